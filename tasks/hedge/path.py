"""An underlying's closes over a barrier's life, with its splits and dividends as they are known on one date."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nightdesk.estimators.hedge.actions import SMALLEST_SPLIT, RunOff, relisted_ratio, run_off, shown_dividends
from nightdesk.estimators.hedge.instruments import years_between
from nightdesk.estimators.market.market import Curve
from nightdesk.estimators.timeseries.history import NEARBY, PriceHistory
from nightdesk.tasks.engine.history import Table, take
from nightdesk.tasks.history import Instrument

LOOK_BACK = timedelta(days=400)
"""Long enough to see a yearly dividend."""


class Suspect(NamedTuple):
    """A move that may be an undeclared split. If the strikes listed before it stayed, it `looks_real`."""

    day: date
    growth: float
    ratio: float
    looks_real: bool


@dataclass(frozen=True)
class Path:
    """`instrument` is at the closes as they traded. `shown` has the dividends that only the forwards tell of.

    `other_spots` has the quotes' own spot, on the days when it disagrees with the close. `ranges` has the day's low and
    high, or NaN. On the `rescaled` days those are not as they traded, but put on the basis of the quotes' spot.
    """

    start: date
    instrument: Instrument
    spots: dict[date, float]
    shown: dict[date, float]
    suspects: list[Suspect]
    other_spots: dict[date, float]
    ranges: dict[date, tuple[float, float]]
    rescaled: set[date]

    def split_factor(self, day: date) -> float:
        """The shares that one share of the start has become."""
        return self.instrument.history.carry(self.start, day)

    def extreme(self, day: date, is_up: bool) -> float:
        """The high or the low, or else the close. The range of the start came before the trade."""
        price = self.ranges[day][is_up]
        return float(price) if price > 0 and day > self.start else self.spots[day]

    def last_split(self) -> date | None:
        dates = self.instrument.history.splits.dates
        return dates[-1].item() if len(dates) and dates[-1].item() > self.start else None

    def dividends(self, day: date) -> float:
        """The cash that one share of the start has been paid."""
        known = self.instrument.history.dividends
        paid = [*zip(known.dates.tolist(), known.values, strict=True), *self.shown.items()]
        return sum(cash * self.split_factor(ex_date) for ex_date, cash in paid if ex_date <= day)


def path_of(instrument: Instrument, rows: Table, start: date, run_offs: dict[date, RunOff]) -> Path:
    """`rows` are those of `_hedge_market` from `start` on. `run_offs` keeps what need not be worked out again."""
    rows = _as_traded(rows)
    instrument = instrument.at_spots(rows["date"], rows["spot"])
    spots = dict(zip(rows["date"].tolist(), rows["spot"].tolist(), strict=True))
    shown = dict(_shown(instrument.history, take(rows, np.isfinite(rows["scale"])), run_offs))
    others = {day: other for day, other in zip(spots, rows["other_spot"].tolist(), strict=True) if other > 0}
    ranges = dict(zip(spots, zip(rows["low"] * rows["spot"], rows["high"] * rows["spot"], strict=True), strict=True))
    rescaled = set(rows["date"][rows["is_adjusted"] | (np.abs(rows["basis"] - 1) > 1e-9)].tolist())
    return Path(start, instrument, spots, shown, list(_suspects(instrument.history, rows)), others, ranges, rescaled)


def _as_traded(rows: Table) -> Table:
    """A close without quotes takes the basis of the last one with quotes. An adjusted one is of no use before that."""
    has_basis = np.isfinite(rows["basis"])
    last = np.maximum.accumulate(np.where(has_basis, np.arange(len(has_basis)), -1))
    is_bare = ~has_basis & ~rows["has_spot"]
    spot = rows["spot"] * np.where(is_bare & (last >= 0), rows["basis"][last], 1.0)
    return take(rows | {"spot": spot}, ~(is_bare & rows["is_adjusted"] & (last < 0)))


def _shown(history: PriceHistory, fits: Table, run_offs: dict[date, RunOff]) -> Iterator[tuple[date, float]]:
    def payouts(row: int) -> Curve:
        return Curve(np.array(fits["years"][row]), np.subtract(fits["interest"][row], fits["carry"][row]))

    days = fits["date"].tolist()
    for row, (before, day) in enumerate(pairwise(days)):
        if day not in run_offs:
            run_offs[day] = run_off(payouts(row), payouts(row + 1), years_between(before, day))
    shares, margin = shown_dividends([run_offs[day] for day in days[1:]]), timedelta(days=NEARBY)
    for row in np.flatnonzero(shares).tolist():
        before, day = days[row : row + 2]
        if not len(history.dividends.after(before - margin, day + margin)):
            yield day, shares[row] * fits["spot"][row] / history.carry(before, day)


def _suspects(history: PriceHistory, rows: Table) -> Iterator[Suspect]:
    listed = np.flatnonzero(np.isfinite(rows["lowest_listed"]))
    for row in np.flatnonzero((np.abs(history.returns) > SMALLEST_SPLIT) & ~history.is_settled):
        move, shift, place = history.returns[row], np.nan, listed.searchsorted(row)
        if 0 < place < len(listed):
            around = listed[place - 1 : place + 1]
            old, new = rows["highest_listed" if move < 0 else "lowest_listed"][around]
            shift = np.log(new / old * history.carry(*rows["date"][around].tolist()))
        ratio = history.likely[row] if history.likely[row] != 1 else relisted_ratio(move, shift)
        if ratio != 1:
            yield Suspect(history.dates[row].item(), np.exp(move), ratio, shift / move < 0.25)
