"""A file in, canonical rows and reasons out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import pandas as pd

from nightdesk.feeds.files import cell_batches
from nightdesk.schemas.calendar import Calendar
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.inputs import ACCOUNT_ITEMS
from nightdesk.schemas.table import Input
from nightdesk.schemas.validation import faults
from nightdesk.store.loading import Batch

MILLIONS = {"units": 1e6, "thousands": 1e3, "millions": 1.0}


@dataclass(frozen=True)
class VendorLayout:
    name: str
    kind: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    date_format: str = "ISO8601"
    patterns: dict[str, str] = field(default_factory=dict)


CBOE_DELAYED = VendorLayout(
    "cboe-delayed",
    "options",
    {
        "quotedate": "date", "underlying": "underlying", "optionroot": "root", "expiration": "expiry",
        "strike": "strike", "type": "option_type", "bid": "bid", "ask": "ask", "underlying_last": "spot",
        "volume": "volume", "openinterest": "open_interest",
    },
    "%m/%d/%Y",
    {"root": r"^(.+?)\d{6}[CP]\d{8}$"},
)  # fmt: skip


def _recognise(table: Input, header: list[str]) -> VendorLayout:
    if table.kind == CBOE_DELAYED.kind and set(CBOE_DELAYED.columns) <= set(header):
        return CBOE_DELAYED
    return VendorLayout("canonical", table.kind, {name: name for name in table.columns if name in header})


def _check_columns(table: Input, header: list[str], present: set[str]) -> None:
    lacking = [
        name for name, c in table.columns.items() if not c.nullable and name not in present | set(table.defaults)
    ]
    for choices in table.required:
        if not any(set(choice) <= present for choice in choices):
            lacking.append(" or ".join(" and ".join(choice) for choice in choices))
    if lacking:
        raise DeskError(f"not a file of {table.kind}: it has {', '.join(header)}, and lacks {'; '.join(lacking)}")


def _parse(table: Input, layout: VendorLayout, cells: pd.DataFrame, feed: Feed, calendar: Calendar) -> Batch:
    reasons = [pd.Series("more cells than the header has", cells.index[cells["_extra"]])]
    parsed = pd.DataFrame(index=cells.index)
    for source, name in layout.columns.items():
        text = cells[source].str.strip().replace("", None)
        if name in layout.patterns:
            text = text.str.extract(layout.patterns[name], expand=False)
        kind = table.columns[name].sql
        if kind == "DATE":
            parsed[name] = pd.to_datetime(text, format=layout.date_format, errors="coerce").dt.normalize()
        else:
            parsed[name] = pd.to_numeric(text, errors="coerce") if kind == "DOUBLE" else text
        unread = text[text.notna() & parsed[name].isna()]
        reasons.append(f"{name} '" + unread + f"' is not a {'date' if kind == 'DATE' else 'number'}")
    for name, given in ((table.subject, feed.symbol), ("date", feed.date)):
        if given and name not in parsed:
            parsed[name] = given
    frame = table.conform(parsed)
    for name, source in table.defaults.items():
        frame[name] = frame[name].fillna(frame[source])
    if table.kind == "options":
        frame["option_type"] = frame["option_type"].str.upper().replace({"CALL": "C", "PUT": "P"})
        moved = {day: pd.Timestamp(calendar.on_or_before(day.date())) for day in frame["expiry"].dropna().unique()}
        frame["expiry"] = frame["expiry"].map(moved).astype(frame["expiry"].dtype)
    if table.kind == "accounts":
        frame[list(ACCOUNT_ITEMS)] /= MILLIONS[feed.scale or "millions"]
    if table.trading_days_only:
        closed = [day for day in frame["date"].dropna().unique() if not calendar.is_open(day.date())]
        days = frame["date"][frame["date"].isin(closed)]
        reasons.append("date " + days.astype("str") + f" is not a trading day of {calendar.name}")
    found = pd.concat([*reasons, faults(table, frame)])
    found = found[~found.index.duplicated()]
    return Batch(frame.drop(found.index), found)


def read(path: Path, table: Input, feed: Feed, calendar: Calendar) -> tuple[str, Iterator[Batch]]:
    """The name of the file's layout, and its rows."""
    batches = (cells.rename(columns=lambda name: name.strip().lower()) for cells in cell_batches(path))
    first = next(batches, None)
    if first is None:
        raise DeskError("has no rows")
    header = list(first.columns[:-1])
    layout = _recognise(table, header)
    given = {name for name, value in ((table.subject, feed.symbol), ("date", feed.date)) if value}
    _check_columns(table, header, {*layout.columns.values(), *given})
    return layout.name, (_parse(table, layout, cells, feed, calendar) for cells in chain([first], batches))
