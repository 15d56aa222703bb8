"""What a book names on each date, with all that it includes, and so what its VaR must read."""

from collections.abc import Callable, Sequence
from datetime import date
from difflib import get_close_matches
from functools import cache, lru_cache, partial
from typing import NamedTuple, Self

import pandas as pd

from nightdesk.estimators.timeseries.splits import NOISE_DAYS
from nightdesk.schemas.config import Desk
from nightdesk.schemas.var import Portfolio, currency_code
from nightdesk.store.snapshot import Span
from nightdesk.tasks.engine.contract import Need, pick
from nightdesk.tasks.engine.held import Held, spelling
from nightdesk.tasks.history import all_tickers, history_needs
from nightdesk.tasks.history.exchange_rates import major, rates_behind
from nightdesk.tasks.var.currencies import home_currency
from nightdesk.tasks.var.lines import Lines
from nightdesk.tasks.var.snapshots import OVERDUE, OVERLAPS, UNSPLIT, overdue, unsplit

REFUSED, TERMS, CASH_ALONE = "refused positions", "terms of underlyings", "days of cash alone"
LONGEST_ABSENCE = 5
"""With no close, quotes or rate for more trading days than this, something is halted or its feed has stopped."""


class Names(NamedTuple):
    """The shares of a book, the roots of its options, and the currencies that its lines give."""

    shares: frozenset[str]
    roots: frozenset[str]
    currencies: frozenset[str]


class Composition:
    """`parts` are the book's own lines, and then those of each portfolio that it includes."""

    def __init__(self, desk: Desk, parts: Sequence[Lines], held: Held, *, for_stress: bool = False) -> None:
        self.desk, self.calendar, self.parts, self.held, self._for_stress = (
            desk,
            desk.trading_days,
            parts,
            held,
            for_stress,
        )
        self.barriers = {name: desk.barrier[name] for part in parts for name in part.portfolio.barriers}
        self._names, self._lookalike = lru_cache(256)(self._name), cache(self._find_lookalikes)
        self.previous, self._markets_on = lru_cache(4096)(self._previous), lru_cache(4096)(self._find_markets)

    @classmethod
    def of(cls, desk: Desk, name: str, held: Held, *more: Lines, for_stress: bool = False) -> Self:
        parts = [Lines(part, desk.portfolio.get(part, Portfolio()), held) for part in desk.parts_of(name)]
        return cls(desk, [*parts, *more], held, for_stress=for_stress)

    def names(self, day: date) -> Names:
        return self._names(tuple(part.snapshot(day) for part in self.parts))

    def underlying_of(self, root: str, day: date) -> str | None:
        """None if no such options are in the store by `day`."""
        if self.held.first_dates("options").get(root, date.max) <= day:
            return root
        known = self.held.identifiers("options", "root")
        return next((underlying for underlying, other, first in known if other == root and first <= day), None)

    def underlyings(self, day: date) -> frozenset[str]:
        """Those whose quotes the book needs, on `day` or on the date of the VaR before."""
        return self._markets_on(day) | self._markets_on(self.previous(day))

    def symbols(self, day: date) -> set[str]:
        """Those whose closes the book needs, likewise."""
        underlyings, stand_ins = self.underlyings(day), self.desk.spd.history_symbol
        shares = self.names(day).shares | self.names(self.previous(day)).shares
        return {*shares, *underlyings, *(stand_ins[name] for name in underlyings if name in stand_ins)}

    def risk_start(self, day: date) -> date:
        """1,000 residuals and 30 days to start the variances. The start moves once a month, so that what is fitted on
        the days before the month is the same all month."""
        return self.calendar.shift(day.replace(day=1), -1031)

    def history_start(self, day: date) -> date:
        """Counts are carried from their own date, however long ago. Stress looks at every day in the store."""
        if self._for_stress:
            return date.min
        previous = self.previous(day)
        counted = min(part.counted_on(previous) or previous for part in self.parts)
        return min(self.risk_start(previous), self.calendar.shift(counted, -NOISE_DAYS))

    def quotes_start(self, day: date) -> date:
        return self.calendar.shift(self.previous(day), -LONGEST_ABSENCE)

    def moves_start(self, day: date) -> date:
        first = min(self.held.first_dates("options").values(), default=day)
        return min(max(self.history_start(day), first), day)

    def lookalike(self, symbol: str, day: date) -> str | None:
        """Another symbol with closes by `day` that this one may be a slip for."""
        first = self.held.first_dates("prices")
        names = self._lookalike(symbol, first.get(symbol, date.max) <= day)
        return next((name for name in names if first[name] <= day), None)

    @staticmethod
    def settings(desk: Desk, name: str) -> dict[str, object]:
        """Of all the parts."""
        return {
            key if part == name else f"{part}.{key}": value
            for part in desk.parts_of(name)
            for key, value in pick(desk.portfolio.get(part, Portfolio()), but={"limit"}).items()
        }

    def needs(self) -> list[Need]:
        held, files = self.held, tuple(part.name for part in self.parts)

        def symbols(day: date) -> set[str]:
            named = self.symbols(day)
            return named | set(filter(None, (self.lookalike(symbol, day) for symbol in named - self.underlyings(day))))

        def rates(day: date) -> set[str]:
            return self._rates(day) | self._unlinked(day)

        def quoted(day: date) -> frozenset[str]:
            return self.underlyings(day) | self._unquoted(day)

        def snapshots_since(day: date) -> date:
            previous = self.previous(day)
            return min(part.snapshot(previous) or previous for part in self.parts)

        def of_barriers(subject: Callable[[str], str]) -> tuple[str, ...]:
            return tuple(sorted({subject(name) for name in self.barriers}))

        def barriers_since(day: date) -> date:
            return min((barrier.start for barrier in self.barriers.values()), default=day)

        return [
            *history_needs(held, self.calendar, symbols, self.history_start, lambda day: not self._markets_on(day)),
            Need("positions", files, snapshots_since),
            Need(REFUSED, files, snapshots_since, derive=partial(held.refused, "positions")),
            Need(OVERLAPS, files, snapshots_since, derive=partial(held.overlaps, "positions")),
            Need(OVERDUE, files, derive=partial(overdue, self.parts, self.calendar)),
            Need(UNSPLIT, lambda day: self.names(day).shares, derive=partial(unsplit, self.parts, held, self.calendar)),
            Need("fx", rates, self.history_start, daily=lambda day: bool(self._unlinked(day))),
            Need("options", quoted, self.quotes_start, daily=lambda day: bool(self._unquoted(day))),
            Need("vols", self.underlyings, self.quotes_start),
            Need("var_moves", self.underlyings, self.moves_start),
            Need(CASH_ALONE, files, derive=self._cash_alone),
            Need(TERMS, self.underlyings, derive=partial(_terms, self.desk)),
            *(Need(stage, of_barriers(str), self.previous) for stage in ("hedge", "hedge_values")),
            Need("hedge_market", of_barriers(lambda name: self.barriers[name].underlying), barriers_since),
        ]

    def _has_no_other_input(self, day: date) -> bool:
        """Then what the config names and the store lacks is missing data, since no result could carry a caveat."""
        is_filed_or_early = any(part.snapshot(day) or part.is_early(day) for part in self.parts)
        return not (self.names(day).shares or self._markets_on(day) or is_filed_or_early)

    def _cash_alone(self, span: Span) -> pd.DataFrame:
        """Cash in the config needs no input, and a date with no input at all would be skipped."""
        has_cash = any(part.portfolio.cash for part in self.parts)
        days = self.calendar.between(span.first, span.last) if has_cash else []
        return pd.DataFrame({"date": pd.to_datetime([day for day in days if self._has_no_other_input(day)])})

    def _unquoted(self, day: date) -> frozenset[str]:
        return self.names(day).roots if self._has_no_other_input(day) else frozenset()

    def _unlinked(self, day: date) -> set[str]:
        """The currencies of such a book's cash, if it needs a rate and the store has none at all."""
        if self.held["fx"] or not self._has_no_other_input(day):
            return set()
        own = self.parts[0].portfolio.currency or home_currency(self.desk.calendar) or ""
        return {major(code) for part in self.parts for code in part.portfolio.cash} - {major(own)}

    def _previous(self, day: date) -> date:
        """The last earlier date that can have a VaR: the trading day before, unless nothing in the book had a price."""
        if self._for_stress:  # It has no P&L, so it needs no earlier book.
            return day
        before = self.calendar.shift(day, -1)
        tickers = all_tickers(self.held, self.names(before).shares, before)
        sources = {"prices": tickers, "options": self._markets_on(before)}
        priced = [self.held.last_date(kind, sorted(names), before) for kind, names in sources.items() if names]
        if not any(priced):
            return before
        snapshots = (part.snapshot(before) for part in self.parts)
        return min(
            max(self.calendar.on_or_before(max(filter(None, priced))), *filter(None, snapshots), date.min), before
        )

    def _name(self, snapshots: tuple[date | None, ...]) -> Names:
        lines = [
            each
            for part, snapshot in zip(self.parts, snapshots, strict=True)
            for each in part.of_snapshot(snapshot).items()
        ]
        currencies = [*(line.currency for _, line in lines), *(part.portfolio.currency for part in self.parts)]
        return Names(
            frozenset(name for name, line in lines if line.is_share),
            frozenset(line.option.root for _, line in lines if line.option),
            frozenset(filter(None, currencies)),
        )

    def _find_markets(self, day: date) -> frozenset[str]:
        """The underlyings of options and of running barriers, and shares whose only prices are quotes' spots."""
        names, quoted, closed = self.names(day), self.held.first_dates("options"), self.held.first_dates("prices")
        found = {self.underlying_of(root, day) for root in names.roots}
        found |= {name for name in names.shares & quoted.keys() if quoted[name] <= day < closed.get(name, date.max)}
        found |= {barrier.underlying for barrier in self.barriers.values() if barrier.start <= day <= barrier.expiry}
        return frozenset(filter(None, found))

    def _rates(self, day: date) -> set[str]:
        if not self.held["fx"]:
            return set()
        symbols, priced = self.symbols(day), self.held.identifiers("prices", "currency")
        named = {currency for symbol, currency, first in priced if symbol in symbols and first <= day}
        named |= self.names(day).currencies | self.names(self.previous(day)).currencies
        named |= {self.desk.settings_of(name).currency for name in self.underlyings(day)}
        if any(not part.portfolio.currency for part in self.parts) and (home := home_currency(self.desk.calendar)):
            named.add(home)
        return rates_behind(self.held, set(map(currency_code, named)), day)

    def _find_lookalikes(self, symbol: str, is_known: bool) -> list[str]:
        """Those that differ only in case and punctuation; for an unknown symbol, also those that are nearly it."""
        spellings = self.held.spellings("prices")
        keys = (
            [spelling(symbol)] if is_known else get_close_matches(spelling(symbol), spellings, len(spellings) or 1, 0.7)
        )
        return [name for key in keys for name in spellings.get(key, ()) if name != symbol]


def _terms(desk: Desk, span: Span) -> pd.DataFrame:
    """The settings of the underlyings that a book holds, as dated rows, since the store tells which those are."""
    terms = [
        (
            name,
            repr(name in desk.underlying and desk.underlying[name].model_dump(include={"multiplier", "currency"})),
            desk.spd.history_symbol.get(name),
        )
        for name in span.subjects or ()
    ]
    days = desk.trading_days.between(span.first, span.last) if terms else []
    rows = pd.DataFrame([(day, *each) for day in days for each in terms], columns=["date", "name", "terms", "history"])
    return rows.astype({"date": "M8[us]"})
