"""Runs units as Prefect tasks on a Dask cluster."""

import logging
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import suppress
from graphlib import TopologicalSorter
from typing import Any, TypeVar

import distributed
from prefect import get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.logging.handlers import APILogHandler
from prefect.states import Crashed
from prefect.utilities.annotations import quote
from prefect_dask import DaskTaskRunner

from nightdesk.flows import artifacts
from nightdesk.flows.night import Request
from nightdesk.schemas.errors import DeskError
from nightdesk.store.parts import find_receipt, save_receipt
from nightdesk.tasks.unit import Unit, describe, log, run_unit

T = TypeVar("T")


class _ToRunLog(logging.Handler):
    """Sends nightdesk's log to the Prefect run that is current, on whichever worker that is."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(RuntimeError):  # there is no run
            get_run_logger().log(record.levelno, record.getMessage(), exc_info=record.exc_info)


log.addHandler(_ToRunLog())
log.setLevel(logging.INFO)


class Sealed:
    """A unit's arguments. Prefect searches and rebuilds dataclasses and models, slowly, but leaves this alone."""

    def __init__(self, request: Request, unit: Unit) -> None:
        self.root, self.desk, self.unit = request.root, request.desk, unit


@task(name="unit", task_run_name="{work.unit.name}", cache_policy=NO_CACHE, persist_result=False)
def compute_unit(work: Sealed) -> None:
    unit = work.unit
    receipt = run_unit(work.root, work.desk, unit)
    for outcome in receipt.outcomes:
        if outcome.status == "skipped" and outcome.day in unit.fingerprints:
            log.info("%s skipped: %s", outcome.day, outcome.reason)
    if receipt.failures:
        APILogHandler().flush()  # Logs go out in batches, and the worker's next unit may kill it.
        raise DeskError(f"{receipt.failures[0].day}: {receipt.failures[0].reason}")


class OnDask:
    """A `Runner` for use inside a flow."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._done: list[Any] = []

    def step(self, name: str, work: Callable[[], T]) -> T:
        @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
        def run() -> quote:
            return quote(work())

        state: Any = run(wait_for=self._done, return_state=True)
        self._done = [state]
        return state.result().unquote()

    def compute(self, request: Request, units: list[Unit]) -> Iterator[Unit]:
        """A unit is submitted once those before it have ended, well or not: it reads which from their receipts.

        Dask blames a worker's death on every task that waited there. So a blamed unit gets one more try, alone.
        """
        by_key = {unit.key: unit for unit in units}
        order = TopologicalSorter({unit.key: [key for key in unit.after if key in by_key] for unit in units})
        order.prepare()
        succeeded: dict[str, Any] = {}
        running: dict[str, tuple[Unit, Any]] = {}
        blamed: list[Unit] = []
        progress = artifacts.Progress(len(units)) if request.command == "backfill" else None
        with DaskTaskRunner(address=self._address) as runner:
            try:
                ending = distributed.as_completed(loop=runner.client.loop)
            except OSError as fault:
                raise DeskError(f"the Dask scheduler at {self._address} cannot be reached: {fault}") from None
            while order.is_active():
                ready = [by_key[key] for key in order.get_ready()]
                is_last_try = not ready and not running
                for unit in [blamed.pop()] if is_last_try else ready:
                    before = [succeeded[key] for key in unit.after if key in succeeded] or self._done
                    future = runner.submit(compute_unit, {"work": Sealed(request, unit)}, wait_for=before)
                    running[future.wrapped_future.key] = unit, future
                    ending.add(future.wrapped_future)
                unit, future = running.pop(next(ending).key)
                state, error = _outcome(unit, future)
                if isinstance(error, distributed.KilledWorker) and not is_last_try:
                    blamed.append(unit)
                    continue
                if error is None:
                    succeeded[unit.key] = state
                elif find_receipt(request.root, unit.key) is None:
                    save_receipt(request.root, unit.key, unit.failure(error))
                order.done(unit.key)
                if progress:
                    progress.advance()
                yield unit
        needed = {key for unit in units for key in unit.after}
        self._done = [state for key, state in succeeded.items() if key not in needed]


def _outcome(unit: Unit, future: Any) -> tuple[Any, BaseException | None]:
    """The state of a task that succeeded, or the error of one that did not."""
    try:
        future.result()
        return future.wrapped_future.result(), None
    except (Exception, CancelledError) as error:
        if future.wrapped_future.status != "finished":  # its worker died, so nobody has told Prefect
            log.error("%s: %s", unit.name, describe(error))
            with suppress(Exception), get_client(sync_client=True) as client:
                client.set_task_run_state(future.task_run_id, Crashed(message=describe(error)), force=True)
        return None, error
    finally:
        future.wrapped_future.release()  # or Dask would compute it again when its worker dies
