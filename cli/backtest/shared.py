"""The options and the output that all backtests have."""

from collections.abc import Callable
from datetime import date
from enum import StrEnum
from typing import Annotated, Any

import typer

from nightdesk.cli.common import Place, date_option
from nightdesk.schemas.errors import DeskError


class Format(StrEnum):
    table = "table"
    json = "json"


First = Annotated[date | None, date_option("--from", "First date. By default, the first with results.")]
Last = Annotated[date | None, date_option("--to", "Last date. By default, the last with results.")]
Shown = Annotated[Format, typer.Option("--format", help="json prints nothing else on standard output.")]


def present(
    context: typer.Context,
    backtest: Callable[..., Any],
    first: date | None,
    last: date | None,
    format: Format,
    **options: Any,
) -> None:
    """Call `backtest(store, desk, first, last, **options)` and print the exhibits that it returns."""
    from nightdesk.reports.rows import print_exhibits_as_json
    from nightdesk.reports.terminal import show

    if first and last and first > last:
        raise DeskError(f"--from {first} is after --to {last}")
    place: Place = context.obj
    with place.store() as store:
        exhibits = backtest(store, place.desk(optional=True), first, last, **options)
    (show if format == Format.table else print_exhibits_as_json)(exhibits)
