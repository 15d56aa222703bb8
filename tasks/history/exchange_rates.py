"""The price of one currency in another, as a history like any share's."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from nightdesk.estimators.timeseries.history import Events, PriceHistory
from nightdesk.schemas.calendar import Calendar
from nightdesk.tasks.engine.held import Held
from nightdesk.tasks.history.doubts import Notice
from nightdesk.tasks.history.instruments import PENCE

Logs = tuple[np.ndarray, np.ndarray]
"""Dates, and the log of a rate on each."""
LARGE_MOVE = 0.1
"""In the log of a rate. It is doubted on its own day."""
OTHER_UNITS = np.log(8)
RECIPROCAL = 0.03
"""A rate that has moved by over twice this, and is within this of the reciprocal of the one before, is upside down."""
PER_DOLLAR = {
    "USD": (1, 1), "EUR": (0.55, 1.35), "GBP": (0.35, 1.0), "CHF": (0.6, 4.5), "CAD": (0.85, 1.8), "AUD": (0.6, 2.3),
    "NZD": (0.6, 2.8), "SGD": (1.05, 3.2), "JPY": (60, 400), "CNY": (1.4, 10), "HKD": (4, 10), "SEK": (3.5, 14),
    "NOK": (4, 14), "DKK": (4, 14), "PLN": (1.7, 6), "CZK": (12, 50), "HUF": (50, 600), "INR": (7, 150),
    "KRW": (300, 2500), "TWD": (20, 45), "THB": (18, 60), "MXN": (2.5, 35), "ZAR": (2, 30), "ILS": (2, 6),
}  # fmt: skip
"""Generous bounds on the price of a dollar. A rate outside them, whose reciprocal is inside, is doubted."""


def major(currency: str) -> str:
    """Pounds for pence."""
    return PENCE.get(currency, currency)


def rates_behind(held: Held, currencies: Collection[str], day: date) -> set[str]:
    """The subjects of the input `fx` that can link these currencies, directly or through one other."""
    if len(wanted := set(map(major, currencies))) < 2:
        return set()
    pairs = [(quote, base) for quote, base, first in held.identifiers("fx", "base") if first <= day]
    links = Counter(name for pair in pairs if wanted & set(pair) for name in pair)
    return {quote for quote, _ in pairs if quote in wanted or links[quote] > 1}


class ExchangeRates:
    """From rows of `fx`. As with closes, a rate counts on its own date, and only on the desk's trading days."""

    def __init__(self, rows: pd.DataFrame, calendar: Calendar) -> None:
        self._pairs: dict[tuple[str, str], Logs] = {}
        self._clashes: dict[tuple[str, str], float] = {}
        """The other log of the last rate of a pair that is given both ways round, if the two disagree."""
        dates, logs = rows["date"].to_numpy("datetime64[D]"), np.log(rows["rate"].to_numpy(float))
        is_open = calendar.are_open(dates)
        for (base, quote), at in rows.groupby(["base", "quote"]).indices.items() if len(rows) else ():
            at = at[is_open[at]]
            self._add(base, quote, dates[at], logs[at])
            self._add(quote, base, dates[at], -logs[at])
        self.history = cache(self._history)

    def _add(self, base: str, quote: str, dates: np.ndarray, logs: np.ndarray) -> None:
        """A pair that is given both ways round is one series."""
        old_dates, old_logs = self._pairs.get((base, quote), (dates[:0], logs[:0]))
        _, here, there = np.intersect1d(old_dates[-5:], dates, assume_unique=True, return_indices=True)
        if len(here) and (np.abs(old_logs[-5:][here] - logs[there]) > 2 * RECIPROCAL).all():
            self._clashes[base, quote] = logs[there[-1]]
        distinct, first = np.unique(np.r_[old_dates, dates], return_index=True)
        self._pairs[base, quote] = distinct, np.r_[old_logs, logs][first]

    def rate(self, currency: str | None, into: str | None, day: date) -> float:
        """Units of `into` for one of `currency`, as last known on `day`, or NaN. None stands for the same currency."""
        if not currency or not into:
            return 1.0
        cents = 100.0 ** ((into in PENCE) - (currency in PENCE))
        return (
            cents if major(currency) == major(into) else cents * self.history(major(currency), major(into)).price(day)
        )

    def notices(self, currency: str, into: str) -> Iterator[Notice]:
        """On each pair that links the two. The rates are used as they are, whatever the doubt."""
        for base, quote in pairwise(self._route(currency, into)[0]):
            dates, logs = self._pairs[base, quote]
            moves = np.abs(np.diff(logs))
            is_inverse = (moves > 2 * RECIPROCAL) & (np.abs(logs[1:] + logs[:-1]) < RECIPROCAL)
            is_slip = is_inverse | (moves > OTHER_UNITS)
            for row in sorted({*np.flatnonzero(is_slip)[:1], *np.flatnonzero(~is_slip & (moves > LARGE_MOVE))}):
                day, (was, now) = dates[row + 1].item(), np.exp(logs[row : row + 2])
                goes = f"{base} goes from {was:.6g} to {now:.6g} {quote} on {day}"
                if is_slip[row]:
                    how = "upside down" if is_inverse[row] else "in other units"
                    remedy = "it is used as it stands, so load the right rates in a later file"
                    yield Notice("rate_slip", f"{base} {quote}", day, f"{goes}, as if a rate were {how}; {remedy}")
                else:
                    yield Notice("large_rate_move", f"{base} {quote}", day, f"{goes}, which is taken as real")

    def inversions(self, currency: str, into: str, day: date) -> Iterator[Notice]:
        """Signs that a pair which links the two is upside down on every date, which no move shows."""
        route, dates, logs = self._route(currency, into)
        remedy = "it is used as it stands, so check base and quote"
        for base, quote in pairwise(route):
            last = self._pairs[base, quote][1][-1:]
            if (other_log := self._clashes.get((base, quote))) is not None:
                seen = f"{base} is at {np.exp(last[0]):.6g} {quote}, and at {np.exp(other_log):.6g} by the same pair"
                yield Notice("inverted_rate", f"{base} {quote}", day, f"{seen} the other way round; {remedy}")
            elif len(last) and base in PER_DOLLAR and quote in PER_DOLLAR:
                low, high = np.log(PER_DOLLAR[quote]) - np.log(PER_DOLLAR[base][::-1])
                if low < -last[0] < high and not low < last[0] < high:
                    seen = f"{base} is at {np.exp(last[0]):.6g} {quote}, which is outside its usual range, and "
                    kind = "inverted_rate" if abs(2 * last[0]) > OTHER_UNITS else "odd_rate"
                    yield Notice(kind, f"{base} {quote}", day, f"{seen}its reciprocal is not; {remedy}")
        for other, other_dates, other_logs in self._routes(currency, into) if len(dates) else ():
            both, here, there = np.intersect1d(dates[-5:], other_dates, assume_unique=True, return_indices=True)
            if len(both) and (np.abs((own := logs[-5:][here]) - other_logs[there]) > 2 * RECIPROCAL).all():
                ways = (f"through {way[1]}" if len(way) > 2 else "directly" for way in (route, other))
                rates = (
                    f"{np.exp(log):.6g} {into} {way}"
                    for log, way in zip((own[-1], other_logs[there][-1]), ways, strict=True)
                )
                seen = f"{currency} is at {' and at '.join(rates)} on {both[-1]}, as if a pair were upside down"
                yield Notice(
                    "inverted_rate",
                    f"{currency} {into}",
                    day,
                    f"{seen}; the first is used, so check each base and quote",
                )

    def _route(self, currency: str, into: str) -> tuple[tuple[str, ...], np.ndarray, np.ndarray]:
        """The currencies on the way, and the rate's `Logs`.

        It is one route throughout, since sources fix their rates at different hours: the one that is most up to date,
        then has the most dates to the nearest year, and then is direct.
        """
        return max(self._routes(currency, into), key=lambda route: (route[1][-1:].tolist(), round(len(route[1]) / 250)))

    def _routes(self, currency: str, into: str) -> list[tuple[tuple[str, ...], np.ndarray, np.ndarray]]:
        direct = self._pairs.get((currency, into))
        routes: list[tuple[tuple[str, ...], np.ndarray, np.ndarray]] = [
            ((currency, into), *direct) if direct else ((), np.zeros(0, "datetime64[D]"), np.zeros(0))
        ]
        for (start, common), (dates, logs) in sorted(self._pairs.items()):
            if start == currency and (onward := self._pairs.get((common, into))):
                both, here, there = np.intersect1d(dates, onward[0], assume_unique=True, return_indices=True)
                routes.append(((currency, common, into), both, logs[here] + onward[1][there]))
        return routes

    def _history(self, currency: str, into: str) -> PriceHistory:
        _, dates, logs = self._route(currency, into)
        no = np.zeros(len(dates), bool)
        return PriceHistory(
            dates, np.exp(logs), np.diff(logs, prepend=np.nan), no + 1.0, no, ~no, Events(), Events(), []
        )
