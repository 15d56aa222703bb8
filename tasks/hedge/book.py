"""The main stage: each strategy's book, replayed from the barrier's start."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.hedge.book import Book, Entry, Fill
from nightdesk.estimators.hedge.explain import explainer, grouped
from nightdesk.estimators.hedge.instruments import Close, Instrument, Listing
from nightdesk.estimators.hedge.methods import METHODS, Strategy
from nightdesk.estimators.hedge.policy import Policy
from nightdesk.estimators.hedge.pricer import TENORS
from nightdesk.estimators.hedge.revalue import Night, hedge_vegas
from nightdesk.estimators.market.market import Sensitivities
from nightdesk.estimators.timeseries.splits import SMALLEST_MOVE
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.hedge import HEDGE_CAUSES, HEDGE_EXPLAIN, HEDGE_ORDERS, HEDGE_PNL, HEDGE_POSITIONS, HEDGE_VEGA
from nightdesk.schemas.table import View
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip, ever, pick
from nightdesk.tasks.hedge.doubts import caveat_book, caveat_opening, doubt_of_fill
from nightdesk.tasks.hedge.market import Markets
from nightdesk.tasks.hedge.terms import (
    BarrierStage,
    expiry_of,
    instrument_of,
    multiplier_of,
    name_of,
    option_on,
    rules_of,
    since_start,
)


class BookStage(BarrierStage):
    name = "hedge"
    is_netted = True
    version, revision = 3, "orders are in real quotes and within their depth, and profit is explained at fixed strikes"
    views = (HEDGE_POSITIONS, HEDGE_ORDERS, HEDGE_PNL, HEDGE_VEGA, HEDGE_EXPLAIN, HEDGE_CAUSES)

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        barrier = desk.barrier[subject]
        underlying = pick(desk.settings_of(barrier.underlying), "moneyness", "maturity_years")
        of_methods = {key for method in METHODS.values() for key in method.settings}
        return pick(barrier) | pick(desk.hedge, but={"barriers_file", *of_methods}) | underlying

    def methods(self, desk: Desk, subject: str) -> list[Strategy]:
        return list(METHODS.values())

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        barrier = desk.barrier[subject]
        return [
            since_start(barrier, "hedge_values", subject),
            since_start(barrier, "hedge_market", barrier.underlying),
            Need("fills", (subject,), since=ever),
        ]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        replay = _Replay(job)

        def compute(day: date) -> DayResult:
            if job.read("barrier_values").on(day).empty:
                raise Skip("the barrier option has no value on this day")
            before, night = replay.until(day)
            if not night or night.close.day != day:
                raise Skip("the option ended before any surface was known")
            has_fills = not job.read("fills").between(date.min, day).empty
            headline = "fills" if has_fills else job.desk.hedge.strategy
            replay.caveat(headline, night)
            return _rows(job, night, before, replay.multiplier, headline)

        return compute


class _Replay:
    """Steps the books through every valued day in order. A day's books depend on that day and those before it alone.

    There is a book for each strategy, and under `fills` the one that follows them.
    """

    def __init__(self, job: Job) -> None:
        desk, barrier = job.desk, job.desk.barrier[job.subject]
        self._job, self._next_day, self._booked = job, barrier.start, 0
        self._markets = Markets(job.read("_hedge_market"), barrier.start)
        self.multiplier, is_up = multiplier_of(desk, barrier.underlying), barrier.type.startswith("up")
        self._opening: tuple[date, float] | None = None
        self._settled_late: dict[str, date] = {}
        self._odd_fills: dict[str, str] = {}
        self._jumped: date | None = None
        """The day of a move the size of a split after the option's end, when its value no longer doubts one."""
        terms = barrier.quantity, expiry_of(desk, barrier), is_up, rules_of(desk, self.multiplier), barrier.underlying
        self._books = {strategy: Book(Policy(strategy, *terms), premium=barrier.premium) for strategy in METHODS}
        self._books["fills"] = Book(Policy(desk.hedge.strategy, *terms), True, barrier.premium)
        self._nights: tuple[Night | None, Night | None] = None, None
        self._failure: Exception | None = None

    def until(self, day: date) -> tuple[Night | None, Night | None]:
        """The last two nights up to `day`. After a failure no later day can be replayed either."""
        if self._failure:
            raise self._failure
        try:
            for value in self._job.read("barrier_values").between(self._next_day, day).itertuples():
                try:
                    self._nights = self._nights[1], self._step(value.date.date(), value)
                except Skip:  # The option has ended before any surface is known, and this is what it paid.
                    for book in self._books.values():
                        book.premium = None if book.premium is None else book.premium - value.price * value.split_factor
        except Exception as error:
            self._failure = error
            raise
        self._next_day = day + timedelta(days=1)
        return self._nights

    def _step(self, day: date, value: Any) -> Night:
        job, books, fit, before = self._job, self._books, self._markets.fit_before(day), self._nights[1]
        self._set_lots(fit.multiplier)
        has_quotes = fit.date == day and not job.desk.hedge.frictionless
        ratio = value.split_factor / (before.close.split_factor if before else 1.0)
        last_spot = before.close.market.spot / ratio if before else fit.spot
        spot = value.spot if value.spot > 0 else last_spot
        if before and before.state in ("knocked_out", "expired") and abs(math.log(spot / last_spot)) > SMALLEST_MOVE:
            self._jumped = day
        known = job.read("fills").between(date.min, day)
        rows, self._booked = [row for row in known.iloc[self._booked :].itertuples() if row.quantity], len(known)
        new = [_fill(job, row).after_split(ratio if row.date < value.split_date else 1.0) for row in rows]
        fills, old = new, 0
        if not before:
            self._opening, old = (day, value.price * value.split_factor), sum(row.date < value.date for row in rows)
            books["fills"].take_over([fill.after_split(1 / value.split_factor) for fill in new[:old]])
            new = new[old:]
        is_needed = value.state in ("alive", "knocked_in") or new or any(book.is_open for book in books.values())
        chain = Listing.of(job.read("_hedge_quotes").arrays(day)) if has_quotes and is_needed else None
        market, actions = self._markets.on(day, spot), (value.split_factor, value.dividends, fit.dividend_yield)
        outlook = self._markets.outlook(day, market, job.desk.trading_days)
        close = Close(day, market, chain, *actions, outlook, fit.is_american, has_spot=value.spot > 0)
        greeks = Sensitivities(*(getattr(value, name) for name in Sensitivities._fields))
        exposure = next(map(np.array, job.read("_barrier_risks").arrays(day)["exposure"]), None)
        stepped = {
            key: book.step(close, value.state, greeks, new if book.follows_fills else [], exposure)
            for key, book in books.items()
        }
        marks = close.marks(fill.instrument for fill in fills)
        for place, (row, fill) in enumerate(zip(rows, fills, strict=True)):
            if doubt := doubt_of_fill(fill.price, marks[fill.instrument].price, spot, place < old):
                self._odd_fills[f"{row.instrument} on {row.date:%Y-%m-%d}"] = doubt
        for key, entry in stepped.items():
            for order in entry.orders:
                if order.instrument and order.instrument.expiry < day:
                    self._settled_late[key] = order.instrument.expiry
        return Night(close, value.state, stepped, value.breach > 0)

    def caveat(self, headline: str, night: Night) -> None:
        job, barrier, entry = self._job, self._job.desk.barrier[self._job.subject], night.entries[headline]
        caveat_book(job, entry, night.close.day == expiry_of(job.desk, barrier))
        if self._opening:
            caveat_opening(job, barrier, *self._opening)
        for fill, doubt in self._odd_fills.items():
            job.caveat("odd_fill", f"The fill of {fill} {doubt}", item=fill)
        if self._jumped and entry.positions:
            message = f"The hedge is still held, and the close jumps on {self._jumped}. Declare any split."
            job.caveat("undeclared_split", message, incomplete=True)
        if expiry := self._settled_late.get(headline):
            message = f"An option expired on {expiry}, when the book had no close, and is settled at the next one."
            job.caveat("late_settlement", f"{message} Load that day's close, or its settlement as a fill.")

    def _set_lots(self, of_quotes: float) -> None:
        """A day whose quotes give no multiplier keeps the last one."""
        desk = self._job.desk
        multiplier = multiplier_of(desk, desk.barrier[self._job.subject].underlying, of_quotes)
        if multiplier not in (None, self.multiplier):
            self.multiplier = multiplier
            for book in self._books.values():
                book.policy = replace(book.policy, rules=rules_of(desk, multiplier))


def _fill(job: Job, row: Any) -> Fill:
    try:
        instrument = instrument_of(row.instrument, job.desk.barrier[job.subject].underlying, job.desk)
    except DeskError as error:
        raise DeskError(f"fill of {row.date:%Y-%m-%d}: {error}; load it again with quantity 0 to cancel it") from None
    return Fill(instrument, row.quantity, row.price)


def _rows(job: Job, night: Night, before: Night | None, multiplier: float | None, headline_key: str) -> DayResult:
    desk, barrier = job.desk, job.desk.barrier[job.subject]
    domain, option = (
        desk.settings_of(barrier.underlying),
        option_on(desk, barrier, night.close.day, night.close.split_factor),
    )
    option_lot = multiplier or math.nan
    underlying_lot = desk.hedge.underlying_lot or option_lot
    explain = explainer(option, before, night, domain.moneyness, domain.maturity_years)
    vegas = next(map(np.array, job.read("_barrier_risks").arrays(night.close.day)["vegas"]), np.zeros(len(TENORS)))
    rows: dict[View, list[dict[str, Any]]] = defaultdict(list)

    def line(entry: Entry, instrument: Instrument, quantity: float) -> dict[str, Any]:
        return {
            "instrument": name_of(instrument, barrier.underlying),
            "underlying": barrier.underlying,
            "quantity": quantity,
            "lots": quantity / (underlying_lot if instrument is None else option_lot),
            "price": entry.marks[instrument].price,
            "quoted": entry.marks[instrument].quoted,
        }

    for strategy in METHODS:
        headline = strategy == desk.hedge.strategy
        key = headline_key if headline else strategy
        entry, book = night.entries[key], {"barrier": job.subject, "strategy": strategy, "headline": headline}
        rows[HEDGE_POSITIONS] += [book | line(entry, *position) for position in entry.positions.items()]
        rows[HEDGE_ORDERS] += [
            book
            | line(entry, order.instrument, order.quantity)
            | {"price": order.price, "kind": order.kind}
            | {
                "market_share": abs(order.quantity)
                / (multiplier or 1)
                / (entry.marks[order.instrument].depth or math.nan)
            }
            for order in entry.orders
        ]
        money = ("error", "costs", "financing", "option_value", "hedge_value", "cash")
        rows[HEDGE_PNL].append(
            book
            | {name: getattr(entry, name) for name in money}
            | {f"net_{name}": getattr(entry.net, name) for name in ("delta", "vega", "vanna", "zeta1", "zeta2")}
            | {"follows_fills": key == "fills", "used": entry.used, "note": entry.note or None}
        )
        of_option, of_hedge = entry.quantity * vegas, hedge_vegas(entry, night.close.day)
        rows[HEDGE_VEGA] += [
            book | {"tenor_days": tenor, "option_vega": own, "net_vega": own + held}
            for tenor, own, held in zip(TENORS, of_option, of_hedge, strict=True)
            if own or held
        ]
        causes = explain(key)
        rows[HEDGE_EXPLAIN].append(book | grouped(causes))
        rows[HEDGE_CAUSES] += [book | {"cause": cause, "pnl": profit} for cause, profit in causes.items()]
    return {view: pd.DataFrame(found) for view, found in rows.items()}
