"""The Dask cluster that a run starts for itself."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster

from nightdesk.deployments.forking import WORKER_MODULE, warm_up
from nightdesk.deployments.server import LOOPBACK

MOST_WORKERS_BY_DEFAULT = 8


@contextmanager
def cluster(workers: int | None, scheduler: str | None) -> Iterator[str]:
    """The address of `scheduler`, or else of a new cluster on loopback, whose workers start in the background.

    A worker is one process with one thread, since units hold the interpreter's lock.
    """
    if scheduler:
        yield scheduler
        return
    dask.config.set(
        {
            "distributed.worker.multiprocessing-method": warm_up(),
            "distributed.scheduler.work-stealing-interval": "100ms",
            "distributed.worker.profile.enabled": False,
        }
    )
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host=LOOPBACK,
        protocol="tcp://",
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 1},
        memory_limit=None,
        silence_logs=logging.CRITICAL,
        preload=[WORKER_MODULE],
    ) as local:
        local.scale(workers or min(CPU_COUNT, MOST_WORKERS_BY_DEFAULT))
        yield local.scheduler_address
