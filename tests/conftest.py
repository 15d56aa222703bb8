import gc
import io
import os
import re
import runpy
import shutil
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from subprocess import CompletedProcess
from types import SimpleNamespace

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
# Hypothesis also draws literals from the modules imported so far, which would make a test depend on those before it.
providers._get_local_constants = lambda: providers._local_constants


def pytest_collection_modifyitems(items):
    """The longest files start first, so that the workers end together."""
    first = [
        "test_prefect",
        "test_installed",
        "test_golden",
        "test_faults",
        "test_real_desks",
        "test_report",
        "test_planning",
    ]
    items.sort(key=lambda item: first.index(item.path.stem) if item.path.stem in first else len(first))


def pytest_collection_finish():
    """The libraries' objects last to the end, so the collector need not keep looking at them."""
    gc.freeze()
    gc.set_threshold(20_000)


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


@pytest.fixture
def browse():
    """browse(address, width) opens a page in Chromium. `page.faults` lists errors, dialogs and outside requests."""
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")

    def open_page(address, width=1366):
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.faults = faults = []
        page.on(
            "console",
            lambda message: message.type == "error" and faults.append(message.location["url"] or message.text),
        )
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        outside = re.compile(r"^https?://(?!127\.0\.0\.1[:/])")
        page.route(outside, lambda route: (faults.append(route.request.url), route.abort()))
        page.goto(address)
        return page

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        yield open_page


@pytest.fixture(scope="session")
def made():
    """Simulated `order_books` and `temperatures`, with their truth."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("books_and_weather.py"))))
