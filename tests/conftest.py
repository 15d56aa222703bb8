import io
import os
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from subprocess import CompletedProcess

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("NIGHTDESK_REAL_DATA")
    if not folder:
        pytest.skip("NIGHTDESK_REAL_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def market():
    """A small synthetic market with its truth."""
    from nightdesk.feeds.synthetic.market import simulate

    return simulate(option_days=50, price_days=600, firms=400, years=10)


@pytest.fixture
def desk_folder(market, tmp_path):
    """That market as files in inbox/, with nightdesk.toml."""
    from nightdesk.feeds.synthetic.market import write

    return write(market, tmp_path / "desk").parent


@pytest.fixture(scope="session")
def nightdesk():
    """nightdesk(folder, "query", ...) runs a command in this process on the desk in `folder`."""
    from nightdesk.cli.app import main

    def call(folder, *arguments):
        out, err = io.StringIO(), io.StringIO()
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
            main(["--config", str(Path(folder) / "nightdesk.toml"), *map(str, arguments)])
        return CompletedProcess(arguments, stop.value.code or 0, out.getvalue(), err.getvalue())

    return call
