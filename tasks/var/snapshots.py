"""Signs that a snapshot of positions is out of date. They come from other snapshots, which a VaR does not read."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cache, partial
from math import isnan

import pandas as pd

from nightdesk.schemas.calendar import Calendar
from nightdesk.store.snapshot import Span
from nightdesk.tasks.engine.held import Held
from nightdesk.tasks.var.lines import Lines

OVERDUE, UNSPLIT, OVERLAPS = "overdue positions", "counts unchanged by a split", "overlapping files of positions"
MONTH, QUARTER = 21, 63
"""In trading days: how far apart snapshots are taken to be if there is only one, and at most."""
AFTER_SPLIT = timedelta(days=100)
"""For so long, a count that is the same as before a split is no coincidence."""


def overdue(parts: Sequence[Lines], calendar: Calendar, span: Span) -> pd.DataFrame:
    """The dates on which a part's snapshot is far older than its last ones were apart, in trading days."""
    found = []
    for part in (part for part in parts if part.snapshot(span.last)):
        usual = cache(partial(part.usual_gap, calendar))
        for day in calendar.between(span.first, span.last):
            if (last := part.snapshot(day)) and calendar.count(last, day) > 1.5 * min(
                usual(last) or MONTH, QUARTER
            ) + 1:
                found.append((day, part.name, usual(last)))
    return pd.DataFrame(sorted(found), columns=["date", "name", "usual"]).astype({"date": "M8[us]"})


def unsplit(parts: Sequence[Lines], held: Held, calendar: Calendar, span: Span) -> pd.DataFrame:
    """The dates on which a count is dated after a declared split, and is the same as in the snapshot `before` it.

    A count with an amount beside it is left to that check.
    """
    found, around = set(), Span(span.subjects, span.first - AFTER_SPLIT, span.last)
    for part in (part for part in parts if part.snapshot(span.last)):
        splits = _splits(held, around)
        for day in calendar.between(span.first, span.last) if splits else ():
            snapshot = part.snapshot(day) or date.min
            for symbol, when in splits:
                if day - AFTER_SPLIT <= when <= snapshot and (line := part.of_snapshot(snapshot).get(symbol)):
                    before = part.snapshot(when - timedelta(days=1))
                    old = part.of_snapshot(before).get(symbol) if before else None
                    if old and old.shares == line.shares and isnan(line.amount):
                        found.add((day, part.name, symbol, before))
    return pd.DataFrame(sorted(found), columns=["date", "name", "symbol", "before"]).astype({"date": "M8[us]"})


def _splits(held: Held, span: Span) -> list[tuple[str, date]]:
    declared, of_vendor = held.rows("splits", span), held.rows("prices", span, "split_ratio")
    rows = pd.concat([declared[declared["ratio"] != 1], of_vendor[~of_vendor["split_ratio"].isin([0, 1])]])
    return [(row.symbol, row.date.date()) for row in rows.itertuples()]
