"""Lets Dask workers start from one process that has already imported what they need."""

import multiprocessing.forkserver
import sys

WORKER_MODULE = "nightdesk.flows.warm"


def warm_up() -> str:
    """Start those imports in the background, unless they have been. Returns the start method that workers must use.

    Prefect's settings must be in the environment by now. Forking is safe on Linux only.
    """
    if sys.platform != "linux":
        return "spawn"
    multiprocessing.forkserver.set_forkserver_preload([WORKER_MODULE])
    try:
        multiprocessing.forkserver.ensure_running()
    except OSError:  # its socket's path is too long
        return "spawn"
    return "forkserver"
