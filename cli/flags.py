"""`flags`, `confirm` and `correct`"""

import math
from datetime import date
from functools import partial
from typing import Annotated

import typer

from nightdesk.cli.common import Place
from nightdesk.reports.options import iso_date
from nightdesk.schemas.errors import DeskError

MOST_LISTED = 50
NEXT = "The next `run` or `backfill` recomputes what this changes."


def flags(
    place: Place,
    everything: Annotated[bool, typer.Option("--all", help="Every flag, settled ones too.")] = False,
) -> None:
    """List the latest doubts that the checks across rows raised."""
    from nightdesk.reports.operations.files import flags_listed
    from nightdesk.reports.render.content import Exhibit, holding
    from nightdesk.reports.render.terminal import show

    with place.store() as store:
        found = flags_listed(store, everything)
    shown = found if everything else found.tail(MOST_LISTED)
    cut = f"{len(found) - len(shown):,} earlier ones: see --all, or the view `flags`."
    show([Exhibit("Flags", shown, notes=holding({cut: len(shown) < len(found), "None are open.": found.empty}))])


def _flag_or_move(name: str) -> int | tuple[str, date]:
    symbol, _, day = name.rpartition("@")
    if symbol:
        return symbol, iso_date(day)
    if not (name.isascii() and name.isdigit() and 0 < int(name) < 2**62):
        raise DeskError(f"{name!r} is neither a flag's number nor a move written like AAPL@2020-08-31")
    return int(name)


def confirm(
    place: Place,
    names: Annotated[
        list[str], typer.Argument(metavar="FLAG...", help="As `flags` lists them, or a move, as AAPL@2020-08-31.")
    ],
    split: Annotated[float | None, typer.Option(metavar="RATIO", help="A split: new shares for each old one.")] = None,
    real: Annotated[
        bool, typer.Option("--real", help="The price really moved. With --split, it did so beside the split.")
    ] = False,
) -> None:
    """Say that flagged rows are right as they are."""
    from nightdesk.flows.night import settle
    from nightdesk.tasks.ingest import review

    desk = place.desk(optional=True)
    decide = partial(review.confirm, split=split, is_real=real, calendar=desk.calendar)
    settle(place.root, desk, "confirm", list(map(_flag_or_move, names)), decide)
    print(f"Confirmed. {NEXT}")


def _value(assignment: str) -> tuple[str, float]:
    name, _, number = assignment.partition("=")
    try:
        if math.isfinite(float(number)):
            return name.strip(), float(number)
    except ValueError:
        pass
    raise DeskError(f"{assignment!r} is not written like close=101.5")


def correct(
    place: Place,
    number: Annotated[int, typer.Argument(metavar="FLAG", min=1, max=2**62, help="As `flags` lists it.")],
    values: Annotated[list[str] | None, typer.Argument(metavar="[COLUMN=VALUE]...", help="The right values.")] = None,
    drop: Annotated[bool, typer.Option("--drop", help="Leave the flagged rows out instead.")] = False,
) -> None:
    """Give a flagged row its right values. The old row stays on record."""
    from nightdesk.flows.night import settle
    from nightdesk.tasks.ingest import review

    if bool(values) == drop:
        raise DeskError("give either values, as in close=101.5, or --drop")
    decide = partial(review.correct, values=dict(map(_value, values))) if values else review.drop
    settle(place.root, place.desk(optional=True), "correct", [number], decide)
    print(f"{'Dropped' if drop else 'Corrected'}. {NEXT}")
