"""Settings of the process that must be made before Prefect is imported. The user's own values win."""

import gc
import os

QUIET = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
}


def collect_rarely() -> None:
    """The libraries make a million lasting objects, which the collector would otherwise search again and again."""
    gc.set_threshold(200_000)


def prepare(*, silent_console: bool = False) -> None:
    """With `silent_console`, Prefect's log goes to its UI alone."""
    for name, value in QUIET.items():
        os.environ.setdefault(name, value)
    if silent_console:
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
        os.environ.setdefault("PREFECT_LOGGING_HANDLERS_DEBUG_LEVEL", "CRITICAL")
