"""The self-financing book of one barrier option under one strategy: the option, its hedge and cash.

Quantities are in units of the underlying, positive if bought. Cash starts at zero, and takes the premium on the first
day. Overnight it earns interest and the underlying earns its dividend yield, both as implied at the earlier close.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np

from nightdesk.estimators.hedge.contract import State
from nightdesk.estimators.hedge.instruments import Close, Instrument, Mark, Vanilla, Wanted, years_between
from nightdesk.estimators.hedge.market import Sensitivities
from nightdesk.estimators.hedge.ratios import MATCHED, hedge_ratios

WIDEST_WING = 0.2


@dataclass(frozen=True)
class Rules:
    """How to trade. The fields are described with the `[hedge]` settings; lots are in units of the underlying."""

    frictionless: bool = True
    wing: float | None = None
    position_limit: float = 10.0
    option_lot: float = 1.0
    underlying_lot: float = 1.0
    band: float = 0.0
    drift: float = 0.0
    option_spread: float = 0.0
    underlying_spread: float = 0.0


class Fill(NamedTuple):
    instrument: Instrument
    quantity: float
    price: float


class Order(NamedTuple):
    instrument: Instrument
    quantity: float
    price: float
    kind: Literal["booked", "proposed", "settled"]


@dataclass(frozen=True)
class Entry:
    """The book after a close. `costs` and `financing` are totals since the start."""

    positions: Mapping[Instrument, float]
    orders: Sequence[Order]
    marks: Mapping[Instrument, Mark]
    option: Sensitivities
    quantity: float
    cash: float
    costs: float
    financing: float
    used: str
    note: str

    @property
    def option_value(self) -> float:
        return self.quantity * self.option.price

    @property
    def hedge_value(self) -> float:
        return sum(held * self.marks[each].price for each, held in self.positions.items())

    @property
    def net(self) -> Sensitivities:
        """Of the option and its hedge together."""
        greeks = [self.option, *(self.marks[each].greeks for each in self.positions)]
        return Sensitivities(*np.dot([self.quantity, *self.positions.values()], greeks))

    @property
    def error(self) -> float:
        return self.option_value + self.hedge_value + self.cash


@dataclass(eq=False)
class Book:
    """Call `step` for each close in order. A book that `follows_fills` only proposes its orders."""

    strategy: str
    quantity: float
    expiry: date
    is_up: bool
    rules: Rules
    root: str = ""
    follows_fills: bool = False

    def __post_init__(self) -> None:
        self._held: dict[Instrument, float] = {}
        self._cash = self._costs = self._financing = 0.0
        self._last: Close | None = None
        self._is_over = False

    def step(self, close: Close, state: State, greeks: Sensitivities, fills: Sequence[Fill] = ()) -> Entry:
        """`greeks` are those of one unit. On the day that ends the option, their price is what it pays."""
        if self._last is None:
            self._cash = -self.quantity * greeks.price
        else:
            self._accrue(self._last, close.day)
        self._last = close
        if state in ("knocked_out", "expired") and not self._is_over:
            self._cash += self.quantity * greeks.price
            self._is_over = True

        legs = [] if self._is_over else self._legs(close, fills)
        marks = close.marks([*self._held, *legs, *(fill.instrument for fill in fills)])
        for fill in fills:
            self._trade(*fill, marks)
        expired = [each for each in self._held if each is not None and each.expiry <= close.day]
        orders = [Order(each, -self._held[each], marks[each].price, "settled") for each in expired]
        for order in orders:
            self._trade(*order[:3], marks)

        target, used, note = ({}, self.strategy, "") if self._is_over else self._target(greeks, legs, marks)
        for each in dict.fromkeys([*self._held, *target]):
            if abs(change := target.get(each, 0.0) - self._held.get(each, 0.0)) > self._dust:
                price = marks[each].price + math.copysign(self._half_spread(each, marks[each]), change)
                orders.append(Order(each, change, max(price, 0.0), "proposed" if self.follows_fills else "booked"))
        for order in orders:
            if order.kind == "booked":
                self._trade(*order[:3], marks)

        option, money = Sensitivities(0.0) if self._is_over else greeks, (self._cash, self._costs, self._financing)
        return Entry(dict(self._held), orders, marks, option, self.quantity, *money, used, note)

    @property
    def is_open(self) -> bool:
        return bool(self._held)

    @property
    def _dust(self) -> float:
        return 1e-12 * abs(self.quantity)

    def _accrue(self, last: Close, day: date) -> None:
        interest, dividends = (math.expm1(rate * years_between(last.day, day)) for rate in last.rates)
        earned = self._cash * interest + self._held.get(None, 0.0) * last.market.spot * dividends
        self._cash += earned
        self._financing += earned

    def _trade(self, instrument: Instrument, quantity: float, price: float, marks: Mapping[Instrument, Mark]) -> None:
        self._costs += quantity * (price - marks[instrument].price)
        self._cash -= quantity * price
        self._held[instrument] = self._held.get(instrument, 0.0) + quantity
        if abs(self._held[instrument]) <= self._dust:
            del self._held[instrument]

    def _half_spread(self, instrument: Instrument, mark: Mark) -> float:
        if self.rules.frictionless:
            return 0.0
        if instrument is None:
            return self.rules.underlying_spread / 2 * mark.price
        return self.rules.option_spread / 2 * mark.greeks.vega if math.isnan(mark.half_spread) else mark.half_spread

    def _legs(self, close: Close, fills: Sequence[Fill]) -> list[Vanilla]:
        """The at-the-money option, then the risk reversal's call and put if it is used. None without quotes."""
        if not MATCHED[self.strategy] or (close.chain is None and not self.rules.frictionless):
            return []
        spot, years = close.market.spot, years_between(close.day, self.expiry)
        deviation = close.deviation(years)
        wing = self.rules.wing or min(deviation, WIDEST_WING)
        wanted = [(spot, not self.is_up), (spot * (1 + wing), True), (spot * (1 - wing), False)]
        wanted = wanted[: 2 * len(MATCHED[self.strategy]) - 1]
        if self.rules.frictionless:
            return [Vanilla(self.root, self.expiry, strike, is_call) for strike, is_call in wanted]
        held = dict(self._held)
        for fill in fills:
            held[fill.instrument] = held.get(fill.instrument, 0.0) + fill.quantity
        legs: list[Vanilla] = []
        for strike, is_call in wanted:
            free = [each for each in held if each and held[each] and each.expiry > close.day and each not in legs]
            legs.append(close.choose(Wanted(strike, years, is_call, deviation), free, self.rules.drift))
        return legs

    def _target(
        self, greeks: Sensitivities, legs: list[Vanilla], marks: Mapping[Instrument, Mark]
    ) -> tuple[dict[Instrument, float], str, str]:
        """The positions to hold, the strategy that they meet, and why it is not the book's own."""
        rules, target = self.rules, dict[Instrument, float]()
        used, notes = self.strategy, []
        if legs:
            money, *wings = (marks[leg].greeks for leg in legs)
            reversal = Sensitivities(*(call - put for call, put in zip(*wings, strict=True))) if wings else money
            ratios = hedge_ratios(self.strategy, greeks, money, reversal, rules.position_limit)
            used, notes = ratios.used, [ratios.note]
            for leg, amount in zip(
                legs, (ratios.at_the_money, ratios.risk_reversal, -ratios.risk_reversal), strict=False
            ):
                target[leg] = target.get(leg, 0.0) - self.quantity * amount
            target = {leg: self._tradable(leg, quantity, rules.option_lot) for leg, quantity in target.items()}
        elif MATCHED[self.strategy]:
            target = {each: quantity for each, quantity in self._held.items() if each is not None}
            used, notes = "delta", ["no quotes: options left as they were"]

        delta = self.quantity * greeks.delta + sum(held * marks[each].greeks.delta for each, held in target.items())
        if abs(delta) > (limit := rules.position_limit * abs(self.quantity)):
            delta = math.copysign(limit, delta)
            notes.append("underlying cut to the position limit")
        target[None] = self._tradable(None, -delta, rules.underlying_lot)
        return target, used, "; ".join(filter(None, notes))

    def _tradable(self, instrument: Instrument, wanted: float, lot: float) -> float:
        """The position nearest to `wanted` that whole lots reach; the present one, while that lies within the band."""
        if self.rules.frictionless:
            return wanted
        held = self._held.get(instrument, 0.0)
        if wanted and abs(wanted - held) <= self.rules.band * abs(self.quantity):
            return held
        return held + lot * round((wanted - held) / lot)
