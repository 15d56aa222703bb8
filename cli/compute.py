"""`run` and `backfill`"""

from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from nightdesk.cli.common import Place, date_option, iso_date
from nightdesk.schemas.errors import DeskError

if TYPE_CHECKING:
    from nightdesk.flows.night import Request

Only = Annotated[str | None, typer.Option(metavar="A,B", help="Only these analytics, and what they need.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Dask workers. By default, one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this existing Dask cluster.")]
Serial = Annotated[bool, typer.Option("--serial", help="Run in this process, without Prefect or Dask.")]


def _names(only: str | None) -> list[str] | None:
    from nightdesk.tasks.registry import chosen

    return [analytic.name for analytic in chosen([name.strip() for name in only.split(",")])] if only else None


def perform(place: Place, request: "Request", workers: int | None, scheduler: str | None, serial: bool) -> int:
    """Run, print the summary, and give the exit status."""
    from nightdesk.flows.night import run_night, serially
    from nightdesk.flows.summary import summarise
    from nightdesk.reports.terminal import show

    if serial + bool(workers) + bool(scheduler) > 1:
        raise DeskError("give at most one of --serial, --workers and --scheduler")
    finished = run_night(request, serially)
    show(summarise(finished))
    return 1 if finished.problems else 0


def run(
    context: typer.Context,
    day: Annotated[date | None, date_option("--date", "By default, the last trading day that has closed.")] = None,
    only: Only = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    serial: Serial = False,
) -> None:
    """Load what is new, compute one business date, and publish."""
    from nightdesk.flows.night import Request

    place: Place = context.obj
    desk = place.desk()
    day = day or desk.trading_days.last_closed(datetime.now(UTC))
    request = Request("run", place.root, desk, day, day, _names(only))
    raise typer.Exit(perform(place, request, workers, scheduler, serial))


def backfill(
    context: typer.Context,
    first: Annotated[date, typer.Argument(metavar="FROM", parser=iso_date, help="First date.")],
    last: Annotated[date, typer.Argument(metavar="TO", parser=iso_date, help="Last date, included.")],
    force: Annotated[bool, typer.Option("--force", help="Also recompute what is up to date.")] = False,
    only: Only = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    serial: Serial = False,
) -> None:
    """The same for a range of dates: only what is missing or stale."""
    from nightdesk.flows.night import Request

    if first > last:
        raise DeskError(f"FROM {first} is after TO {last}")
    place: Place = context.obj
    request = Request("backfill", place.root, place.desk(), first, last, _names(only), force)
    raise typer.Exit(perform(place, request, workers, scheduler, serial))
