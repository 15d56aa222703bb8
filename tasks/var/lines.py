"""What one portfolio names on each date, apart from the portfolios that it includes."""

from bisect import bisect_right
from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from nightdesk.schemas.calendar import Calendar
from nightdesk.schemas.contracts import CASH, ListedOption, parse_option
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.var import Portfolio, currency_code
from nightdesk.store.snapshot import Span
from nightdesk.tasks.engine.held import Held


class Line(NamedTuple):
    """An `amount` of money, a count of `shares` or contracts, or both. What is not given is NaN."""

    amount: float
    shares: float
    currency: str | None = None
    lots: int = 1
    option: ListedOption | None = None
    is_cash: bool = False

    @property
    def is_share(self) -> bool:
        return not (self.option or self.is_cash)


def _add(lines: dict[str, Line], name: str, amount: float, count: float, currency: str | None, lots: int) -> None:
    """Under its canonical name. Two spellings of one contract are two lots of it."""
    line = Line(amount, count, currency, lots, parse_option(name))
    words = name.upper().split()
    if words[:1] == [CASH] and len(words) <= 2:
        currency = currency_code(name.split()[1]) if words[1:] else currency
        line = Line(count if pd.isna(amount) else amount, float("nan"), currency, lots, is_cash=True)
    name = str(line.option) if line.option else f"{CASH} {currency or ''}".strip() if line.is_cash else name
    if other := lines.get(name):
        line = line._replace(
            amount=line.amount + other.amount, shares=line.shares + other.shares, lots=lots + other.lots
        )
    lines[name] = line


class Lines:
    """They come from the config, or from the last snapshot in the portfolio's positions files."""

    def __init__(self, name: str, portfolio: Portfolio, held: Held) -> None:
        self.name, self.portfolio, self._held = name, portfolio, held
        self._has_files = name in held["positions"]
        refused = held.refused("positions", Span([name], date.min, date.max))["date"] if self._has_files else []
        self._refused_on = sorted({stamp.date() for stamp in refused})
        self._of_snapshot = lru_cache(8)(self._read)

    def snapshot(self, day: date) -> date | None:
        """The date of the snapshot in force, even if all its lines were refused."""
        if not self._has_files:
            return None
        dates = [
            self._held.last_date("positions", [self.name], day),
            *self._refused_on[: bisect_right(self._refused_on, day)][-1:],
        ]
        return max(filter(None, dates), default=None)

    def usual_gap(self, calendar: Calendar, snapshot: date) -> int:
        """The most trading days between this snapshot and up to three before it; 0 if it is the first."""
        dates = [snapshot]
        while len(dates) < 4 and (earlier := self.snapshot(dates[-1] - timedelta(days=1))):
            dates.append(earlier)
        return max((max(int(calendar.count(a, b)), 1) for b, a in pairwise(dates)), default=0)

    def counted_on(self, day: date) -> date | None:
        """The date at whose close the counts were true. None means that they are taken as true on every date."""
        return self.snapshot(day) or self.portfolio.as_of

    def is_early(self, day: date) -> bool:
        return not self.snapshot(day) and day < (self.portfolio.as_of or day)

    def on(self, day: date) -> Mapping[str, Line]:
        if (snapshot := self.snapshot(day)) and (self.portfolio.positions or self.portfolio.shares):
            raise DeskError(f"{self.name} has positions both in the config and in a positions file; keep one")
        return {} if self.is_early(day) else self.of_snapshot(snapshot)

    def of_snapshot(self, snapshot: date | None) -> Mapping[str, Line]:
        return self._of_snapshot(snapshot)

    def _read(self, snapshot: date | None) -> dict[str, Line]:
        lines, nan, portfolio = dict[str, Line](), float("nan"), self.portfolio
        if snapshot:
            rows = self._held.rows("positions", Span([self.name], snapshot, snapshot))
            for row in rows.assign(lots=rows["lots"].fillna(1)).itertuples():
                currency = currency_code(row.currency) if pd.notna(row.currency) else None
                _add(lines, row.symbol, row.amount, row.shares, currency, int(row.lots))
        for name, amount in [*portfolio.positions.items(), *((f"{CASH} {c}", v) for c, v in portfolio.cash.items())]:
            _add(lines, name, amount, nan, None, 1)
        for name, count in [*portfolio.shares.items(), *portfolio.options.items()]:
            _add(lines, name, nan, count, None, 1)
        return {
            name: line for name, line in sorted(lines.items()) if (line.amount if pd.isna(line.shares) else line.shares)
        }
