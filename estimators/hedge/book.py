"""The self-financing book of one barrier option under one strategy: the option, its hedge and cash.

Quantities are in units of the underlying, positive if bought. Cash starts at zero, and takes the premium on the first
day. Overnight it earns interest and the underlying earns its steady yield, both as implied at the earlier close. A cash
dividend is earned on its ex-date. A split multiplies every quantity and divides every strike, and is no trade.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from nightdesk.estimators.hedge.contract import State
from nightdesk.estimators.hedge.instruments import Close, Instrument, Mark, years_between
from nightdesk.estimators.hedge.policy import Policy
from nightdesk.estimators.market.market import Sensitivities


class Fill(NamedTuple):
    instrument: Instrument
    quantity: float
    price: float

    def after_split(self, ratio: float) -> "Fill":
        instrument = self.instrument.after_split(ratio) if self.instrument else None
        return Fill(instrument, self.quantity * ratio, self.price / ratio)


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
    """Call `step` for each close in order. A book that `follows_fills` only proposes its orders.

    `premium` is for one unit of the policy's quantity. By default it is the value at the first close.
    """

    policy: Policy
    follows_fills: bool = False
    premium: float | None = None

    def __post_init__(self) -> None:
        self._held: dict[Instrument, float] = {}
        self._cash = self._costs = self._financing = self._accrued = 0.0
        self._last: Close | None = None
        self._is_over = False

    def take_over(self, fills: Sequence[Fill]) -> None:
        """Trades from before the first close, in the policy's shares. Their marks are unknown, so they have no cost."""
        for instrument, quantity, price in fills:
            self._cash -= quantity * price
            self._add(instrument, quantity)

    def step(
        self,
        close: Close,
        state: State,
        greeks: Sensitivities,
        fills: Sequence[Fill] = (),
        exposure: np.ndarray | None = None,
    ) -> Entry:
        """`greeks` and `exposure` are those of one unit. On the day that ends the option, the price is what it pays.

        They and the `fills` are in the shares of this close. The policy starts in those with a `split_factor` of 1.
        """
        if self._last:
            self._accrue(self._last, close)
        self._split(close, close.split_factor / (self._last.split_factor if self._last else 1.0))
        if self._last is None:
            premium = greeks.price if self.premium is None else self.premium / close.split_factor
            self._cash -= self.policy.quantity * premium
        self._last = close
        if state in ("knocked_out", "expired") and not self._is_over:
            self._cash += self.policy.quantity * greeks.price
            self._is_over = True

        marks = close.marks([*self._held, *(fill.instrument for fill in fills)])
        for fill in fills:
            self._trade(*fill, marks)
        expired = [each for each in self._held if each is not None and each.expiry <= close.day]
        orders = [Order(each, -self._held[each], marks[each].price, "settled") for each in expired]
        for order in orders:
            self._trade(*order[:3], marks)

        policy, held = self.policy, self._held
        target, used, note = (
            policy.unwound(close, held) if self._is_over else policy.target(close, greeks, held, exposure)
        )
        target = target if close.has_spot else held
        marks = close.marks(target)
        for each in dict.fromkeys([*self._held, *target]):
            if abs(change := target.get(each, 0.0) - self._held.get(each, 0.0)) > self._dust:
                price = marks[each].price + math.copysign(self._half_spread(each, marks[each]), change)
                orders.append(Order(each, change, max(price, 0.0), "proposed" if self.follows_fills else "booked"))
        for order in orders:
            if order.kind == "booked":
                self._trade(*order[:3], marks)

        option, money = Sensitivities(0.0) if self._is_over else greeks, (self._cash, self._costs, self._financing)
        return Entry(dict(self._held), orders, marks, option, self.policy.quantity, *money, used, note)

    @property
    def is_open(self) -> bool:
        return bool(self._held)

    def closing_cost(self, entry: Entry) -> float:
        """The half spreads of all that is still held."""
        return sum(abs(held) * self._half_spread(each, entry.marks[each]) for each, held in entry.positions.items())

    @property
    def _dust(self) -> float:
        return 1e-12 * abs(self.policy.quantity)

    def _accrue(self, last: Close, close: Close) -> None:
        """A dividend takes the place of the yield that was accrued toward it, so that none is earned twice."""
        interest, steady = (math.expm1(rate * years_between(last.day, close.day)) for rate in last.rates)
        shares = self._held.get(None, 0.0)
        income = shares * last.market.spot * steady
        self._accrued += income
        if close.dividends != last.dividends:
            paid = shares * (close.dividends - last.dividends) / last.split_factor
            income += paid - float(np.clip(self._accrued, min(paid, 0.0), max(paid, 0.0)))
            self._accrued = 0.0
        earned = self._cash * interest + income
        self._cash += earned
        self._financing += earned

    def _split(self, close: Close, ratio: float) -> None:
        if ratio == close.split_factor == 1:
            return
        self.policy = replace(self.policy, quantity=self.policy.quantity * ratio)
        held, self._held = self._held, {}
        for each, quantity in held.items():
            listed = close.as_listed(each.after_split(ratio)) if each else None
            self._held[listed] = self._held.get(listed, 0.0) + quantity * ratio

    def _trade(self, instrument: Instrument, quantity: float, price: float, marks: Mapping[Instrument, Mark]) -> None:
        self._costs += quantity * (price - marks[instrument].price)
        self._cash -= quantity * price
        self._add(instrument, quantity)

    def _add(self, instrument: Instrument, quantity: float) -> None:
        self._held[instrument] = self._held.get(instrument, 0.0) + quantity
        if abs(self._held[instrument]) <= self._dust:
            del self._held[instrument]

    def _half_spread(self, instrument: Instrument, mark: Mark) -> float:
        rules = self.policy.rules
        if rules.frictionless:
            return 0.0
        if instrument is None:
            return rules.underlying_spread / 2 * mark.price
        return float(rules.half_spread(mark.half_spread, mark.greeks.vega))
