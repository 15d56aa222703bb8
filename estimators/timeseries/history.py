"""One instrument's closes and corporate actions, as returns on one basis and prices as they traded.

A move is real until a declared split, a vendor's own column or an adjusted close shows otherwise. A move that only
resembles a split is reported, and changes no return, price or count here.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from nightdesk.estimators.timeseries.splits import (
    LEAP,
    SMALLEST_MOVE,
    bad_ticks,
    better_ratio,
    daily_noise,
    likely_splits,
)

NEARBY = 5
"""A split that is declared this many closes or fewer from its jump in the price is that jump's."""
ANNOUNCED, RECORDED = 65, 15
"""An action is announced, and is recorded or paid, within so many closes of its ex-date. Files mix those dates up."""
SUDDEN = 0.18
"""The least log return that a split of 5-for-4 would leave in the closes."""
PLAIN_DIVIDEND, MISDATED = 1.5, 3
"""A dividend of so many times the daily noise should show as a fall, which is looked for so many closes around it."""
LARGEST_DIVIDEND = 0.15
"""Log returns of the adjusted and the traded close that differ by more do so for a split or a spin-off."""


@dataclass(frozen=True)
class Events:
    """Splits as new shares for each old one, or dividends as cash for each share, in order of date."""

    dates: np.ndarray = field(default_factory=lambda: np.zeros(0, "datetime64[D]"))
    values: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def after(self, first: date, last: date) -> np.ndarray:
        """The values dated after `first`, up to and including `last`."""
        return self.values[(self.dates > np.datetime64(first)) & (self.dates <= np.datetime64(last))]


@dataclass(frozen=True)
class Closes:
    """An entry for each close, oldest first. Either price may be NaN, and neither is 0.

    `is_traded`, `has_splits` and `has_dividends` say that the vendor's layout gives `close` as it traded, adjusted for
    splits, and adjusted for dividends too. Where the layout does not say, all three are false.
    """

    dates: np.ndarray
    close: np.ndarray
    adjusted: np.ndarray
    is_traded: np.ndarray
    has_splits: np.ndarray
    has_dividends: np.ndarray


class Doubt(NamedTuple):
    """`size` is a split's ratio, or else the day's growth, yield or cash. `other` may be its right date."""

    kind: Literal[
        "split_moved",
        "split_unseen",
        "split_twice",
        "split_misfit",
        "split_and_move",
        "distribution",
        "basis_break",
        "dividend_unseen",
        "dividend_twice",
        "dividend_date",
        "last_value",
    ]
    day: date
    size: float
    other: date | None = None


@dataclass(frozen=True)
class PriceHistory:
    """An entry for each close. `returns` are log total returns since the close before, and NaN where none is known.

    `traded` are the prices as they traded on their days. `splits` and `dividends` are those that are known, in the
    shares of their own day. `likely` is the ratio of a split that a return resembles, or 1, and `is_clear` says that it
    does so clearly. `is_settled` marks returns that a declaration has confirmed. On each of
    `worthless_on` the price was 0. `unchecked` are the dates of large moves that no adjusted close or declaration
    confirms. `assumed` are the splits for which the closes are taken as adjusted, only because they do not jump.
    `ticks` has the first date of each far price that was soon undone, and the date on which it was.
    """

    dates: np.ndarray
    traded: np.ndarray
    returns: np.ndarray
    likely: np.ndarray
    is_clear: np.ndarray
    is_settled: np.ndarray
    splits: Events
    dividends: Events
    doubts: list[Doubt]
    worthless_on: np.ndarray = field(default_factory=lambda: np.zeros(0, "datetime64[D]"))
    unchecked: np.ndarray = field(default_factory=lambda: np.zeros(0, "datetime64[D]"))
    assumed: Events = field(default_factory=Events)
    ticks: tuple[tuple[date, date], ...] = ()
    has_jumps: bool = False
    """Whether the closes jump at some known split, and so are not all adjusted."""
    has_adjusted: bool = False
    """Whether the last return comes from adjusted closes."""

    @property
    def risk_returns(self) -> np.ndarray:
        """The returns without the clear splits. They serve estimates of risk, and never money, counts or orders."""
        return self.returns + np.log(np.where(self.is_clear, self.likely, 1))

    def row(self, day: date) -> int:
        """That of the last close on or before `day`, or -1."""
        return int(self.dates.searchsorted(np.datetime64(day), "right")) - 1

    def carry(self, first: date, last: date) -> float:
        """How many shares at the close of `last` one share at the close of `first` has become."""
        return float(self.splits.after(first, last).prod())

    def price(self, day: date) -> float:
        """The last price above 0 on or before `day`, for a share of that day; NaN if there is none."""
        row = self.row(day)
        return self.traded[row] / self.carry(self.dates[row].item(), day) if row >= 0 else np.nan

    def is_worthless(self, day: date) -> bool:
        zeros = self.worthless_on[self.worthless_on <= np.datetime64(day)]
        return len(zeros) > 0 and self.row(day) == self.row(zeros[-1].item())

    def gain(self, first: date, last: date) -> float:
        """From the close of `first` to that of `last`, dividends included, for each unit of money at `price(first)`."""
        moved = np.expm1(np.nansum(self.returns[self.row(first) + 1 : self.row(last) + 1]))
        return (-1.0 if self.is_worthless(last) else float(moved)) + self.is_worthless(first)

    def on_days(self, values: np.ndarray, days: np.ndarray) -> np.ndarray:
        """Values of the closes, spread over `days`, with NaN where there is no close."""
        spread, rows = np.full(len(days), np.nan), days.searchsorted(self.dates)
        inside = days[np.minimum(rows, len(days) - 1)] == self.dates
        spread[rows[inside]] = values[inside]
        return spread

    def log_levels(self, days: np.ndarray) -> np.ndarray:
        """The running sum of `risk_returns`, on `days`."""
        return self.on_days(np.nancumsum(self.risk_returns), days)

    def ended(self, day: date, value: float) -> "PriceHistory":
        """With `value` as the last price of a share that is delisted on `day`, after all its closes."""
        if not value or not len(self.dates):
            return replace(self, worthless_on=np.append(self.worthless_on, np.datetime64(day)))
        last: dict[str, Any] = {
            "dates": np.datetime64(day),
            "traded": value,
            "returns": np.log(value / self.price(day)),
        }
        last |= {"likely": 1.0, "is_clear": False, "is_settled": True}
        longer: dict[str, Any] = {name: np.append(getattr(self, name), entry) for name, entry in last.items()}
        odd = [Doubt("last_value", day, value / self.price(day))] if last["returns"] > LEAP else []
        return replace(self, doubts=self.doubts + odd, **longer)


def _log_returns(prices: np.ndarray) -> np.ndarray:
    return np.diff(np.log(prices), prepend=np.nan)


def _shows(move: float, ratio: float) -> bool:
    """Whether a log return is nearer to that of the split than to none."""
    return bool(abs(move + np.log(ratio)) < abs(move))


def _simple_ratio(ratio: float) -> float | None:
    """A ratio such as 5/4, 3 or 1/10, if there is one within 1.5%."""
    simple = float(Fraction(max(ratio, 1 / ratio)).limit_denominator(4 if 0.4 < ratio < 2.6 else 1))
    simple = simple if ratio > 1 else 1 / simple
    return simple if abs(np.log(ratio / simple)) < 0.015 else None


class _Reconciler:
    """Takes the actions out of the two series of log returns, one kind after another."""

    def __init__(self, closes: Closes) -> None:
        self.closes, count = closes, len(closes.dates)
        self.traded, self.total = _log_returns(closes.close), _log_returns(closes.adjusted)
        self.moves = np.where(np.isnan(self.traded), self.total, self.traded)
        self.absorbed = np.ones(count)
        """The splits for which the earlier prices are already adjusted."""
        self.settled = np.zeros(count, bool)
        self.splits: dict[np.datetime64, float] = {}
        self.assumed: list[int] = []
        self.has_jumps = False
        self.doubts: list[Doubt] = []

    def doubt(self, kind: Any, row: Any, size: float, other: Any = None) -> None:
        dates = self.closes.dates
        self.doubts.append(Doubt(kind, dates[row].item(), float(size), None if other is None else dates[other].item()))

    def declare(self, splits: Events, vouched: Collection[date]) -> None:
        """A split counts once, at its jump if that is near, however many sources give it."""
        count, placed, dated = len(self.moves), dict[int, float](), []
        for day, ratio in sorted(
            zip(splits.dates, splits.values, strict=True), key=lambda x: x[0].item() not in vouched
        ):
            row = declared_row = int(self.closes.dates.searchsorted(day))
            if abs(np.log(ratio)) > SMALLEST_MOVE and 0 < row <= count and day.item() not in vouched:
                near = np.arange(max(row - NEARBY, 1), min(row + NEARBY + 1, count))
                jumps = near[np.abs(self.moves[near] + np.log(ratio)) < 0.12]
                row = int(jumps[0]) if len(jumps) and row not in jumps else row
            if any(
                abs(row - other) <= NEARBY and np.isclose(ratio, seen, 0.01)
                for other, seen in placed.items()
                if seen != 1 and other > 0
            ):
                continue
            placed[row] = ratio
            if row != declared_row:
                self.doubt("split_moved", row, ratio)
                day = self.closes.dates[row]
            dated.append((day, row, ratio))
        for day, row, ratio in dated:
            if 0 < row < count and day.item() in vouched:
                self._take_as_told(row, ratio)
                self.splits[day] = ratio
            elif 0 < row < count and self._is_repeat(row, ratio, placed):
                self.doubt("split_twice", row, ratio)
            elif not 0 < row < count or self._take_out(row, ratio):
                self.splits[day] = ratio

    def _is_repeat(self, row: int, ratio: float, declared: dict[int, float]) -> bool:
        """Whether a split with no jump of its own is another date of one nearby that has a jump, or comes first."""
        size, gaps = np.log(ratio), _log_returns(self.closes.adjusted) - _log_returns(self.closes.close)
        if abs(size) <= 4 * daily_noise(self.moves[:row]) or _shows(self.moves[row], ratio):
            return False
        twins = [other for other, seen in declared.items() if np.isclose(seen, ratio, 0.01) and 0 < other < len(gaps)]
        jumps = [other for other in twins if _shows(self.moves[other], ratio)]
        jumps += np.flatnonzero(np.abs(gaps - size) < 0.015).tolist()
        return row not in jumps and (
            any(abs(other - row) <= ANNOUNCED for other in jumps) or any(0 < row - other <= RECORDED for other in twins)
        )

    def _take_out(self, row: int, ratio: float) -> bool:
        """Whether the closes agree with the split, by its jump or as closes that are already adjusted."""
        closes, size, gap = self.closes, abs(np.log(ratio)), self.total[row] - self.traded[row]
        noise = daily_noise(self.moves[:row])
        is_plain = size > 4 * noise
        if (
            ratio != 1
            and abs(gap) > LARGEST_DIVIDEND
            and abs(gap - np.log(ratio)) > 0.05
            and _simple_ratio(np.exp(gap))
        ):
            self.doubt("split_unseen", row, ratio)  # The two closes show another, which `imply` takes.
            return False
        shows = _shows(self.moves[row], ratio)
        if abs(gap) > size / 2:  # The adjusted close tells.
            shows = _shows(-gap, ratio)
        elif not is_plain and np.isnan(self.traded[row]):
            shows = False
        elif not is_plain and (closes.is_traded[row] or closes.has_splits[row]):  # Only the layout can tell.
            shows = bool(closes.is_traded[row])
        is_other_move = abs(self.moves[row]) > SMALLEST_MOVE and abs(self.moves[row] + np.log(ratio)) > SMALLEST_MOVE
        if (
            ratio != 1
            and not abs(gap) > size / 2
            and (is_other_move or (is_plain and closes.is_traded[row] and not shows))
        ):
            self.doubt("split_unseen", row, ratio)
            return False
        is_vouched = abs(gap) > size / 2 or (not shows and (closes.has_splits[row] or np.isnan(self.traded[row])))
        if ratio != 1 and not is_vouched:
            if better_ratio(self.moves[row], self.moves[row] + shows * np.log(ratio), ratio, noise):
                self.doubt("split_misfit", row, ratio)
            elif not shows and is_plain:
                self.assumed.append(row)
        is_in_total = (shows or is_plain) and _shows(self.total[row], ratio) and not (shows and abs(gap) > size / 2)
        self._apply(row, ratio, shows, is_in_total)
        return True

    def _take_as_told(self, row: int, ratio: float) -> None:
        """A split whose day's other move is declared real, however large. The layout then tells the basis if it can."""
        closes, gap, shows = self.closes, self.total[row] - self.traded[row], _shows(self.moves[row], ratio)
        if has_gap := abs(gap) > abs(np.log(ratio)) / 2:
            shows = _shows(-gap, ratio)
        elif closes.is_traded[row] or closes.has_splits[row]:
            shows = bool(closes.is_traded[row])
        self._apply(row, ratio, shows, shows and not has_gap)
        if abs(self.moves[row] + shows * np.log(ratio)) > 5 * daily_noise(self.moves[:row]):
            self.doubt("split_and_move", row, ratio)

    def _apply(self, row: int, ratio: float, is_in_close: bool, is_in_total: bool) -> None:
        self.settled[row] = True
        if is_in_close:
            self.traded[row] += np.log(ratio)
            self.has_jumps |= abs(np.log(ratio)) > SMALLEST_MOVE
        else:
            self.absorbed[row] *= ratio
        if is_in_total:
            self.total[row] += np.log(ratio)

    def by_row(self, dividends: Events) -> np.ndarray:
        count = len(self.moves)
        return np.bincount(self.closes.dates.searchsorted(dividends.dates), dividends.values, count + 1)[:count]

    def imply(self, cash: np.ndarray) -> None:
        """What the two closes show between them, where no split was declared. A dividend in `cash` may explain it."""
        for row in np.flatnonzero((np.abs(self.total - self.traded) > LARGEST_DIVIDEND) & ~self.settled):
            growth = np.exp(self.total[row] - self.traded[row])
            if abs(self.total[row]) > abs(self.traded[row]) and abs(self.traded[row]) < LARGEST_DIVIDEND:
                self.doubt("basis_break", row, np.exp(self.total[row]))
                self.total[row] = self.traded[row]
            elif (ratio := _simple_ratio(growth)) and abs(
                1 - 1 / growth - cash[row] / self.closes.close[row - 1]
            ) > 0.05:
                self.splits[self.closes.dates[row]] = ratio
                self.traded[row] += np.log(ratio)
            else:
                self.doubt("distribution", row, growth)

    def _once(self, declared: np.ndarray, listed: np.ndarray, later: float) -> None:
        """Drops a dividend that is the same as another a few closes away, from the same source or another.

        The first stays, since it may have been booked. So does one that the adjusted close has in it.
        """
        closes, gap = self.closes, self.total - self.traded
        basis = later * np.append(np.cumprod(self.absorbed[::-1])[::-1][1:], 1.0)[: len(gap)]
        shown = np.where(gap > 5e-4 + 0.011 / closes.adjusted, -np.expm1(-gap) * np.roll(closes.close, 1), 0.0)
        sources = np.array([declared / basis, listed, shown])
        has, cash = sources > 0, np.where(declared > 0, declared / basis, np.where(listed > 0, listed, shown))
        rows = np.flatnonzero(cash > 0)
        for row in np.flatnonzero((has[0] | has[1]) & ~has[2]):
            for other in rows[(np.abs(rows - row) <= RECORDED) & ((rows < row) | has[2, rows])]:
                is_same = abs(cash[other] / cash[row] - 1) < (0.1 if has[2, other] else 0.01)
                # One source may well give a small dividend every week, or every day.
                is_regular = abs(other - row) > 3 or cash[row] < 0.002 * np.fmax(closes.close, closes.adjusted)[row]
                if is_same and not (is_regular and (has[:, row] & has[:, other]).any()):
                    self.doubt("dividend_twice", row, cash[row] * basis[row], other)
                    declared[row] = listed[row] = cash[row] = 0.0
                    break

    def pay(self, declared: np.ndarray, listed: np.ndarray, later: float) -> tuple[np.ndarray, np.ndarray]:
        """Add the dividends that the returns lack. Gives the prices as traded, and the cash paid at each close.

        It works backwards, since the price before each action follows from the one after it.
        """
        closes, count = self.closes, len(self.moves)
        stored = np.where(np.isnan(closes.close), closes.adjusted, closes.close)
        includes = closes.has_dividends | np.isnan(closes.close)
        if declared.any() or listed.any():
            self._once(declared, listed, later)
        gap, factors, cash = self.total - self.traded, np.full(count, later), np.zeros(count)
        for row in np.flatnonzero((self.absorbed != 1) | (declared > 0) | (listed > 0))[::-1]:
            if row == 0:
                break
            factor, paid = factors[row], declared[row] or listed[row] * factors[row]
            jump = np.exp(self.traded[row] - self.moves[row]) if np.isfinite(self.traded[row]) else 1.0
            before = stored[row - 1] * factor / jump
            if paid > before / 4 and not includes[row] and not gap[row] > 0.1 and self.traded[row] > -0.1:
                self.doubt("dividend_unseen", row, paid / before)
                paid = 0.0
            factors[:row] = factor * self.absorbed[row] * (1 + paid / before if includes[row - 1] else 1)
            cash[row] = paid
            if paid and not includes[row]:
                bare = self.traded[row]
                if self._add_dividend(row, paid / before, gap[row]) and not listed[row]:
                    self._check_fall(row, paid, bare)
        traded = stored * factors
        implied = (cash == 0) & (gap > 5e-4 + 0.011 / closes.adjusted) & (gap <= LARGEST_DIVIDEND)
        cash[implied] = (traded * (np.exp(-self.traded) - np.exp(-self.total)))[implied]
        return traded, cash

    def _check_fall(self, row: int, cash: float, bare: float) -> None:
        """Doubts the date of a dividend that stands out of the noise, if it leaves a gain since the close did not fall.

        `bare` is the log return without it.
        """
        gain, least = self.traded[row], PLAIN_DIVIDEND * daily_noise(self.moves[:row])
        if (size := gain - bare) > least and gain > max(least, size / 2):
            near = np.arange(max(row - MISDATED, 1), min(row + MISDATED + 1, len(self.moves)))
            falls = near[(self.moves[near] < -max(least, size / 2)) & (near != row)]
            self.doubt("dividend_date", row, cash, min(falls, key=lambda other: abs(other - row), default=None))

    def _add_dividend(self, row: int, share: float, gap: float) -> bool:
        """Whether the day's return gains by it.

        An adjusted close that moves like `close` on an ex-date has the dividend only if `close` has it too.
        """
        with_it = np.log(np.exp(self.traded[row]) + share)
        is_known = self.closes.is_traded[row] or self.closes.has_splits[row]
        is_plain = share > 3 * daily_noise(self.moves[:row]) and abs(with_it) < abs(self.traded[row])
        if is_added := abs(gap) < share / 2 and (is_known or is_plain):
            self.total[row] = with_it
        self.traded[row] = with_it
        return bool(is_added or np.isnan(self.total[row]))


def price_history(
    closes: Closes,
    splits: Events,
    dividends: Events,
    vendor_dividends: Events,
    later: float = 1.0,
    vouched: Collection[date] = (),
) -> PriceHistory:
    """Each return comes from adjusted closes where both of its ends have one, and otherwise from `close`.

    An action applies to the first return that ends on or after its date. A ratio of 1 in `splits` says that the day's
    move is real. `dividends` are as they were paid, and `vendor_dividends` on the basis of `close`. `later` turns the
    last of the closes into the price that traded, where a vendor has adjusted it for actions after it. The splits
    on the dates in `vouched` are applied whatever move they leave.
    """
    series = _Reconciler(closes)
    series.declare(splits, vouched)
    declared, listed = series.by_row(dividends), series.by_row(vendor_dividends)
    series.imply(np.where(declared > 0, declared, listed))
    traded, cash = series.pay(declared, listed, later)
    is_adjusted = np.isfinite(series.total)
    returns = np.where(is_adjusted, series.total, series.traded)
    likely, is_clear = likely_splits(returns)
    known = sorted(day for day, ratio in series.splits.items() if ratio != 1)
    large = np.flatnonzero((np.abs(returns) > SUDDEN) & (likely == 1) & ~is_adjusted & ~series.settled)
    unchecked = [row for row in large if abs(returns[row]) > min(6 * daily_noise(returns[:row]), SMALLEST_MOVE)]
    return PriceHistory(
        closes.dates,
        traded,
        returns,
        np.where(series.settled | (is_adjusted & ~is_clear), 1.0, likely),
        is_clear & ~series.settled & ~is_adjusted,
        series.settled,
        Events(np.array(known, "datetime64[D]"), np.array([series.splits[day] for day in known])),
        Events(closes.dates[cash > 0], cash[cash > 0]),
        series.doubts,
        unchecked=closes.dates[unchecked],
        assumed=Events(closes.dates[series.assumed], series.absorbed[series.assumed]),
        ticks=tuple((closes.dates[a].item(), closes.dates[b].item()) for a, b in bad_ticks(returns, series.settled)),
        has_jumps=series.has_jumps,
        has_adjusted=bool(is_adjusted[-1:].any()),
    )
