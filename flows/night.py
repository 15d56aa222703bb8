"""One run from files to publication. Who computes the units is the caller's choice."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from nightdesk.flows.plan import make_plan, work_of
from nightdesk.reports.progress import Progress, say
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.store.parts import Receipt, drop_receipt, find_receipt, save_receipt
from nightdesk.store.snapshot import Snapshot
from nightdesk.store.writer import Run, Writer, locked
from nightdesk.tasks.ingest import Ingested, ingest
from nightdesk.tasks.provenance import code_version
from nightdesk.tasks.registry import chosen
from nightdesk.tasks.unit import Unit, log, run_unit

NO_RECEIPT = "the unit left no result in the store; every worker must see the store at the same path"


@dataclass(frozen=True)
class Request:
    command: str
    """`run` or `backfill`. Only a run counts missing options or prices as a problem."""
    root: Path
    desk: Desk
    first: date
    last: date
    only: Sequence[str] | None = None
    force: bool = False


@dataclass(frozen=True)
class Finished:
    request: Request
    run_id: int
    ingested: Ingested
    resumed: int = 0
    """Units that an interrupted run had already computed."""
    problems: list[str] = field(default_factory=list)


Executor = Callable[[Request, list[Unit]], Iterator[Unit]]
"""Computes units, each after those that it needs, and yields each once its receipt is saved."""


def serially(request: Request, units: list[Unit]) -> Iterator[Unit]:
    for unit in units:
        try:
            run_unit(request.root, request.desk, unit)
        except Exception as error:
            log.exception("%s failed", unit.name)
            save_receipt(request.root, unit.key, unit.failure(error))
        yield unit


def load_files(root: Path, desk: Desk, feeds: Sequence[Feed], dry_run: bool = False) -> Ingested:
    with locked(root, say) as layout:
        with closing(Writer(layout, Run("ingest", code_version(), desk.model_dump_json()))) as writer:
            ingested = ingest(writer, desk, feeds)
            if ingested.loaded and not dry_run:
                writer.commit("partial" if ingested.refused else "done", ingested.refused)
        return ingested


def _left_to_compute(request: Request, units: list[Unit]) -> tuple[list[Unit], int]:
    """Settle the units with nothing to compute, and keep what an interrupted run finished."""
    left, resumed = [], 0
    for unit in units:
        receipt = find_receipt(request.root, unit.key)
        if not unit.fingerprints:
            save_receipt(request.root, unit.key, unit.receipt([]))
        elif receipt and not receipt.failures and not request.force:
            resumed += 1
        else:
            drop_receipt(request.root, unit.key)
            left.append(unit)
    return left, resumed


def _failures(receipts: list[Receipt]) -> list[str]:
    grouped: dict[tuple[str, str], list[tuple[date, str | None]]] = {}
    for receipt in receipts:
        for failure in receipt.failures:
            grouped.setdefault((receipt.stage, receipt.subject), []).append((failure.day, failure.reason))
    return [
        f"{stage} {subject} failed on {min(days)[0]}"
        + (f" and {len(days) - 1} later dates" if len(days) > 1 else "")
        + f": {min(days)[1]}"
        for (stage, subject), days in grouped.items()
    ]


def run_night(request: Request, execute: Executor, flow_run_id: str | None = None) -> Finished:
    """Inputs are committed first, so that workers can read them. All results are then published at once."""
    root, desk = request.root, request.desk
    analytics = chosen(request.only)
    run = Run(request.command, code_version(), desk.model_dump_json(), request.first, request.last, flow_run_id)
    with locked(root, say) as layout, closing(Writer(layout, run)) as writer:
        ingested = ingest(writer, desk, desk.feed)
        if ingested.loaded:
            writer.commit("unpublished", ingested.refused)
        with closing(Snapshot(root)) as snapshot:
            units = make_plan(snapshot, desk, analytics, request.first, request.last, request.force)
            subjects = {(stage.name, subject) for stage, subject in work_of(snapshot, desk, analytics)}
        left, resumed = _left_to_compute(request, units)
        with Progress("Computing units", len(left)) as progress:
            for _ in execute(request, left) if left else ():
                progress.advance()
        receipts = [find_receipt(root, unit.key) or unit.failure(DeskError(NO_RECEIPT)) for unit in units]
        writer.add_results(receipts)
        problems = [*ingested.refused, *_failures(receipts)]
        if request.command == "run":
            gaps = {reason for *subject, reason in writer.missing(request.last) if tuple(subject) in subjects}
            problems += [f"{request.last}: {reason}" for reason in sorted(gaps)]
        writer.commit("partial" if problems else "done", problems)
        for unit in units:
            drop_receipt(root, unit.key)
        return Finished(request, writer.run_id, ingested, resumed, problems)
