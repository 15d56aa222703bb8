"""Settings of a feed."""

from datetime import date as Date
from typing import Annotated, Literal

from pydantic import AfterValidator

from nightdesk.schemas.calendar import calendar_names
from nightdesk.schemas.section import Section, suggestion
from nightdesk.schemas.tables import INPUTS


def _known_calendar(name: str) -> str:
    if name not in calendar_names():
        raise ValueError(f"unknown calendar {name!r}; {suggestion(name.upper(), calendar_names())}")
    return name


def _known_kind(kind: str) -> str:
    if kind not in INPUTS:
        raise ValueError(f"unknown kind {kind!r}; {suggestion(kind, list(INPUTS))}")
    return kind


CalendarName = Annotated[str, AfterValidator(_known_calendar)]


class Feed(Section):
    """`[[feed]]`"""

    kind: Annotated[str, AfterValidator(_known_kind)]
    """Which canonical input the files hold."""
    path: str
    """A file, a folder or a glob, relative to the config file."""
    calendar: CalendarName | None = None
    """The calendar of these files, if it is not the desk's."""
    symbol: str | None = None
    """The underlying, symbol, currency or firm, for files that do not name it."""
    date: Date | None = None
    """The date, for files that do not give it."""
    scale: Literal["units", "thousands", "millions"] | None = None
    """The scale of account items in the files. The store keeps millions, which is also the canonical scale."""
