"""What a book should hold after a close: which contracts, how many of each, and when to leave things alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.hedge.instruments import Close, Instrument, Mark, Vanilla, Wanted, years_between
from nightdesk.estimators.hedge.least_variance import Menu
from nightdesk.estimators.hedge.methods import METHODS, hedge_ratios
from nightdesk.estimators.market.market import Sensitivities

WIDEST_WING = 0.2
LEAST_SPREAD = 1e-5
"""No option is planned with as costing less than this share of its vega, so that the choice among them is unique."""
LONGEST_USE = 90
"""With fewer days than this left, a trade has less time to earn its cost, which then weighs more."""
NO_QUOTES = "no quotes: options left as they were"
Positions = Mapping[Instrument, float]


@dataclass(frozen=True)
class Rules:
    """How to trade. The fields are described with the `[hedge]` settings; lots are in units of the underlying."""

    frictionless: bool = True
    wing: float | None = None
    position_limit: float = 10.0
    option_lot: float = 1.0
    underlying_lot: float = 1.0
    band: float = 0.0
    option_band: float = 0.0
    drift: float = 0.0
    option_spread: float = 0.0
    underlying_spread: float = 0.0
    market_share: float = math.inf
    cost_aversion: float = 0.08

    def room(self, depth: ArrayLike) -> np.ndarray:
        """The largest order in a quoted contract of this depth, in units."""
        with np.errstate(invalid="ignore"):
            contracts = np.floor(self.market_share * np.asarray(depth) + 1e-9)
        return self.option_lot * np.where(np.isnan(contracts), np.inf, contracts)

    def half_spread(self, quoted: ArrayLike, vega: ArrayLike) -> np.ndarray:
        """Of options: that of the quote, or else the configured one."""
        return np.where(np.isnan(quoted), self.option_spread / 2 * np.asarray(vega), quoted)


class Target(NamedTuple):
    """`used` is the strategy that the positions meet, and `note` says why it is not the one asked for."""

    positions: Positions
    used: str
    note: str = ""


@dataclass(frozen=True)
class Policy:
    """For `quantity` units of a barrier option. An up barrier is hedged with a put at the money, a down with a call."""

    strategy: str
    quantity: float
    expiry: date
    is_up: bool
    rules: Rules
    root: str = ""

    def target(
        self, close: Close, greeks: Sensitivities, held: Positions, exposure: np.ndarray | None = None
    ) -> Target:
        """`greeks` and `exposure` are those of one unit of the barrier option."""
        if not METHODS[self.strategy].trades:
            return self._with_underlying(close, greeks, held, self._options(close, greeks, _of_options(held)))
        assert exposure is not None
        return self._chosen(close, held, exposure)

    def unwound(self, close: Close, held: Positions) -> Target:
        """Once the barrier option has ended. The underlying goes on hedging the options that cannot be closed."""
        if not (left := self._stuck(close, _of_options(held))):
            return Target({}, self.strategy)
        note = "options are left open for want of a quote, or of open interest and volume"
        return self._with_underlying(close, Sensitivities(0.0), held, Target(left, self.strategy, note))

    def _with_underlying(self, close: Close, greeks: Sensitivities, held: Positions, hedge: Target) -> Target:
        """Against the delta that the options leave."""
        rules, (options, used, note) = self.rules, hedge
        exposure, marks = METHODS[self.strategy].delta, close.marks(options)
        delta = self.quantity * exposure(greeks, close.market)
        delta += sum(size * exposure(marks[each].greeks, close.market) for each, size in options.items())
        if abs(delta) > (limit := rules.position_limit * abs(self.quantity)):
            delta = math.copysign(limit, delta)
            note = _joined(note, "underlying cut to the position limit")
        units = held.get(None, 0.0)
        if rules.frictionless:
            units = -delta
        elif abs(units + delta) > rules.band * abs(self.quantity):
            units = _in_lots(-delta, units, rules.underlying_lot)
        return Target({**options, None: units}, used, note)

    def _room(self, mark: Mark) -> float:
        return math.inf if self.rules.frictionless else float(self.rules.room(mark.depth)) if mark.quoted else 0.0

    def _stuck(self, close: Close, held: Positions) -> Positions:
        """What today's orders cannot close of these options."""
        marks = close.marks(held)
        left = {each: abs(size) - self._room(marks[each]) for each, size in held.items()}
        return {each: math.copysign(size, held[each]) for each, size in left.items() if size > 0}

    def _options(self, close: Close, greeks: Sensitivities, held: Positions) -> Target:
        rules = self.rules
        if not (matches := METHODS[self.strategy].matches):
            return Target(self._stuck(close, held), self.strategy)
        if close.chain is None and not rules.frictionless:
            return Target(held, "delta", NO_QUOTES)
        marks = close.marks(held)
        legs = self._legs(close, [each for each in held if each and self._room(marks[each])], 2 * len(matches) - 1)
        marks, stuck = close.marks(legs), self._stuck(close, {each: held[each] for each in held if each not in legs})
        if stuck:
            of_stuck = np.dot(list(stuck.values()), [marks[each].greeks for each in stuck])
            greeks = Sensitivities(*(greeks + of_stuck / self.quantity).tolist())
        used, ratios = hedge_ratios(self.strategy, greeks, [marks[leg].greeks for leg in legs], rules.position_limit)
        wanted = dict(stuck)
        for leg, amount in zip(legs, (ratios.at_the_money, ratios.risk_reversal, -ratios.risk_reversal), strict=False):
            wanted[leg] = wanted.get(leg, 0.0) - self.quantity * amount
        if rules.frictionless:
            return Target(wanted, used, ratios.note)

        units = self._units(close, METHODS[used].matches)
        goal, now = ([_exposure(each, marks, name) / unit for name, unit in units.items()] for each in (wanted, held))
        size, negligible = math.hypot(*goal), rules.band * abs(self.quantity)
        if math.dist(goal, now) <= max(rules.option_band * size, negligible):
            return Target(held, used, ratios.note)
        if size <= negligible and not stuck:
            return Target(self._stuck(close, held), used, ratios.note)
        positions, is_cut = dict(stuck), False
        for leg in legs:
            before, room = held.get(leg, 0.0), self._room(marks[leg])
            order = _in_lots(wanted[leg], before, rules.option_lot) - before
            positions[leg], is_cut = before + min(max(order, -room), room), is_cut or abs(order) > room
        return Target(positions, used, _joined(ratios.note, "an order is cut to `market_share`" if is_cut else ""))

    def _legs(self, close: Close, held: list[Vanilla], count: int) -> list[Vanilla]:
        """The first `count` of the at-the-money option, and the risk reversal's call and put."""
        rules, spot, years = self.rules, close.market.spot, years_between(close.day, self.expiry)
        total_vol = close.total_volatility(years)
        wing = rules.wing or min(total_vol, WIDEST_WING)
        wanted = [(spot, not self.is_up), (spot * (1 + wing), True), (spot * (1 - wing), False)]
        depth = abs(self.quantity) / rules.option_lot / rules.market_share
        legs: list[Vanilla] = []
        for strike, is_call in wanted[:count]:
            if rules.frictionless:
                legs.append(Vanilla(self.root, self.expiry, strike, is_call))
            else:
                free = [each for each in held if each not in legs]
                legs.append(close.choose(Wanted(strike, years, is_call, total_vol), free, rules.drift, depth))
        return legs

    def _chosen(self, close: Close, held: Positions, exposure: np.ndarray) -> Target:
        """By the strategy's `trades`. Without friction it starts afresh each day, from the other strategies' legs."""
        rules, size, choose = self.rules, abs(self.quantity), METHODS[self.strategy].trades
        assert choose is not None and close.outlook is not None
        held = {None: 0.0} | (dict.fromkeys(self._legs(close, [], 3), 0.0) if rules.frictionless else dict(held))
        instruments: list[Instrument] = list(held)
        marks, exposures = close.marks(held), close.exposures(instruments)
        quotes = np.array(
            [(marks[each].half_spread, marks[each].greeks.vega, self._room(marks[each])) for each in held]
        )
        amounts, rows = np.array(list(held.values())), np.empty(0, int)
        book = self.quantity * exposure + amounts @ exposures
        if (chain := close.chain) and not rules.frictionless:
            is_new = ~np.isin(close.offers.rows, np.array([chain.row_of(each) for each in held if each], float))
            rows, offered, vegas = (column[is_new] for column in close.offers)
            quotes = np.vstack(
                [quotes, np.column_stack([chain.spread[rows] / 2, vegas, rules.room(chain.depth[rows])])]
            )
            exposures, amounts = np.vstack([exposures, offered]), np.r_[amounts, np.zeros(len(rows))]
        spreads, vegas, room = quotes.T
        spreads, lots = (
            np.maximum(rules.half_spread(spreads, vegas), LEAST_SPREAD * vegas),
            np.full(len(room), rules.option_lot),
        )
        spreads[0], lots[0] = rules.underlying_spread / 2 * close.market.spot, rules.underlying_lot
        if rules.frictionless:
            lots[:] = 1e-12 * size
        limit = np.full(len(room), rules.position_limit * size)
        haste = math.sqrt(max(LONGEST_USE / (self.expiry - close.day).days, 1))
        price = rules.cost_aversion * haste * size * close.market.spot * close.outlook.dynamics.volatility
        trades = choose(book, Menu(exposures, spreads, amounts, lots, room, limit), price, rules.band * size)
        positions = dict(zip(instruments, (amounts + trades).tolist(), strict=False))
        if chain:
            new = trades[len(instruments) :]
            positions |= {chain.contract(row): order for row, order in zip(rows[new != 0], new[new != 0], strict=True)}
        if close.chain is None and not rules.frictionless:
            return Target(positions, "delta", NO_QUOTES)
        notes = {
            "underlying cut to the position limit": abs(amounts[0] + trades[0]) > limit[0] - lots[0],
            "no option has the open interest or volume for an order": not room[1:].any(),
        }
        return Target(positions, self.strategy, _joined(*(note for note, holds in notes.items() if holds)))

    def _units(self, close: Close, greeks: tuple[str, ...]) -> dict[str, float]:
        """What restates each greek in at-the-money options, of at least three months so that it lasts to expiry."""
        years = max(years_between(close.day, self.expiry), 0.25)
        spot, total_vol = close.market.spot, close.total_volatility(years)
        vega = spot * math.sqrt(years / (2 * math.pi))
        units = {"vega": vega, "vanna": vega / (spot * total_vol)}
        return {name: units.get(name, vega * total_vol / math.sqrt(years)) for name in greeks}


def _of_options(positions: Positions) -> Positions:
    return {each: size for each, size in positions.items() if each}


def _joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def _exposure(positions: Positions, marks: Mapping[Instrument, Mark], greek: str) -> float:
    return sum(size * getattr(marks[each].greeks, greek) for each, size in positions.items())


def _in_lots(wanted: float, held: float, lot: float) -> float:
    """The position nearest to `wanted` that an order in whole lots reaches."""
    return held + lot * round((wanted - held) / lot)
