"""A Prefect server as a child process: a temporary one for a single command, or one with the UI for `serve`.

Both keep their records in Prefect's own home, so a UI started later shows every run.
"""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import httpx

from nightdesk.deployments.children import child, follow_parent
from nightdesk.deployments.environment import collect_rarely

LOOPBACK = "127.0.0.1"
SECONDS_TO_START = 300


@dataclass(frozen=True)
class Server:
    api_url: str
    process: subprocess.Popen[bytes]

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + SECONDS_TO_START
        with httpx.Client(trust_env=False) as client:
            while self.process.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    if client.get(f"{self.api_url}/health").is_success:
                        return
                time.sleep(0.2)
        raise ConnectionError("the Prefect server did not start; its own message, if any, is above")


@contextmanager
def server(host: str = LOOPBACK, port: int = 0, *, with_ui: bool = False) -> Iterator[Server]:
    """Returns at once; the server takes some seconds to be ready. Port 0 is any free one."""
    with socket.create_server((host, port)) as trial:
        port = trial.getsockname()[1]
    api_url = f"http://{LOOPBACK if host == '0.0.0.0' else host}:{port}/api"
    environment = {"PREFECT_API_URL": api_url, "PREFECT_SERVER_UI_API_URL": "/api"}
    with child(__name__, host, str(port), "ui" if with_ui else "temporary", environment=environment) as process:
        yield Server(api_url, process)


def _serve(host: str, port: str, kind: str) -> None:
    follow_parent()
    collect_rarely()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=kind == "temporary", final=True)
    uvicorn.run(app, host=host, port=int(port), log_level="error", timeout_graceful_shutdown=3)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        _serve(*sys.argv[1:])
