"""What a hedge can hold, what it is worth at a close, and which listed contract serves a purpose best."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.hedge.outlook import Outlook
from nightdesk.estimators.market.market import Market, Sensitivities
from nightdesk.estimators.quotes.american import exercise_value
from nightdesk.estimators.quotes.black import black_greeks
from nightdesk.estimators.quotes.chain import Chain

FARTHEST, STRIKE_STEP = 2.5, 0.25
"""New positions are within so many standard deviations of the forward, and sought in steps of this size."""


class Vanilla(NamedTuple):
    root: str
    expiry: date
    strike: float
    is_call: bool

    def after_split(self, ratio: float) -> "Vanilla":
        return self._replace(strike=self.strike / ratio)


Instrument = Vanilla | None
"""None is the underlying."""


class Mark(NamedTuple):
    """`price` is the quote if there is one, and else the surface's. `half_spread` is NaN without a bid and an ask.

    `depth` is as in `Listing`.
    """

    price: float
    half_spread: float
    quoted: bool
    greeks: Sensitivities
    depth: float = np.nan


@dataclass(frozen=True, eq=False)
class Listing(Chain):
    """The quotes in which an order can be sent, at their real prices.

    `depth` is the larger of open interest and volume, in contracts, or NaN. A position is opened only in a contract
    that `has_volatility`: its quote has passed the screen of the smile.
    """

    depth: np.ndarray
    has_volatility: np.ndarray

    @classmethod
    def of(cls, rows: Any, **more: Any) -> Self:
        """From rows of `_hedge_quotes`."""
        flags = np.asarray(rows["has_volatility"], bool)
        return super().of(rows, depth=np.asarray(rows["depth"], float), has_volatility=flags, **more)

    def contract(self, row: int) -> Vanilla:
        return Vanilla(str(self.root[row]), self.expiry[row].item(), float(self.strike[row]), bool(self.is_call[row]))

    def row_of(self, contract: Vanilla) -> int | None:
        rows = np.flatnonzero((self.strike == contract.strike) & (self.is_call == contract.is_call))
        return next((row for row in rows.tolist() if self.contract(row) == contract), None)


class Offers(NamedTuple):
    """Rows of a listing, with the exposure and the vega of one unit of each."""

    rows: np.ndarray
    exposures: np.ndarray
    vegas: np.ndarray


def years_between(first: date, last: date) -> float:
    return (last - first).days / 365


def terms(contracts: list[Vanilla], day: date) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Strikes, years left and which are calls, as `Market` takes them."""
    return (
        np.array([each.strike for each in contracts], float),
        np.array([years_between(day, each.expiry) for each in contracts], float),
        np.array([each.is_call for each in contracts], bool),
    )


@dataclass(frozen=True)
class Wanted:
    """The ideal contract for one leg of a hedge. `total_vol` is at-the-money volatility times the root of `years`."""

    strike: float
    years: float
    is_call: bool
    total_vol: float

    def distance(self, strike: ArrayLike, years: ArrayLike, is_call: ArrayLike) -> np.ndarray:
        """One `total_vol` in strike counts 1, as do the wrong type and e times the life. Less life counts double."""
        life = np.log(np.divide(years, self.years))
        off = np.hypot(np.log(np.divide(strike, self.strike)) / self.total_vol, np.maximum(life, -2 * life))
        return off + np.not_equal(is_call, self.is_call)


@dataclass(frozen=True, eq=False)
class Close:
    """A day's market and its quotes. Without a `chain`, every option is marked from the surface, and none trades.

    One share of some first day has become `split_factor` shares, and has been paid `dividends`. Beside those, a share
    earns `steady_yield` until the next close: by default, all that the forwards imply.
    """

    day: date
    market: Market
    chain: Listing | None = None
    split_factor: float = 1.0
    dividends: float = 0.0
    steady_yield: float | None = None
    outlook: Outlook | None = None
    is_american: bool = False
    has_spot: bool = True
    """False if the market's spot is an earlier day's, at which nothing can trade."""
    _exposures: dict[Instrument, np.ndarray] = field(default_factory=dict, init=False, repr=False)
    _marks: dict[Instrument, Mark] = field(default_factory=dict, init=False, repr=False)
    _total_vols: dict[float, float] = field(default_factory=dict, init=False, repr=False)
    _nearest: dict[tuple[Wanted, float], tuple[Vanilla, float]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def rates(self) -> tuple[float, float]:
        """The interest rate and dividend yield over three months. Shorter ones drown in the noise of the forwards."""
        interest, carry = 4 * float(self.market.interest(0.25)), 4 * float(self.market.carry(0.25))
        return interest, interest - carry if self.steady_yield is None else self.steady_yield

    def total_volatility(self, years: float) -> float:
        if years not in self._total_vols:
            self._total_vols[years] = self.market.total_volatility(years)
        return self._total_vols[years]

    def marks(self, instruments: Iterable[Instrument]) -> dict[Instrument, Mark]:
        """Marks for these instruments and the underlying, among others. An expired option is worth its payoff."""
        marks, spot = self._marks, self.market.spot
        marks.setdefault(None, Mark(spot, np.nan, True, Sensitivities(spot, 1.0)))
        new = [each for each in dict.fromkeys(instruments) if each is not None and each not in marks]
        for each in new:
            if each.expiry <= self.day:
                payoff = max(spot - each.strike if each.is_call else each.strike - spot, 0.0)
                marks[each] = Mark(payoff, 0.0, each.expiry == self.day, Sensitivities(payoff))
        if live := [each for each in new if each.expiry > self.day]:
            for each, greeks in zip(live, self.market.vanillas(*terms(live, self.day)), strict=True):
                marks[each] = self._mark(each, greeks)
        return marks

    def _mark(self, contract: Vanilla, greeks: Sensitivities) -> Mark:
        """A quote that the screen left out counts if it is within two spreads and a volatility point of the surface."""
        chain, row = self.chain, self.chain.row_of(contract) if self.chain else None
        is_sound = chain and row is not None and chain.has_volatility[row]
        model = greeks.price + (0.0 if is_sound else self._early_exercise(contract))
        if chain and row is not None:
            price, spread = float(chain.price[row]), float(chain.ask[row] - chain.bid[row])
            if is_sound or abs(price - model) <= 2 * spread + 0.01 * greeks.vega:
                return Mark(price, spread / 2, True, greeks, float(chain.depth[row]))
        return Mark(model, np.nan, False, greeks)

    def _early_exercise(self, contract: Vanilla) -> float:
        if not self.is_american:
            return 0.0
        market, years = self.market, years_between(self.day, contract.expiry)
        forward, discount = float(market.forward(years)), float(np.exp(-market.interest(years)))
        volatility = market.surface.volatility(np.log(contract.strike / forward), years)[0]
        return exercise_value(market.spot, forward, discount, contract.strike, years, volatility, contract.is_call)

    def exposures(self, instruments: list[Instrument]) -> np.ndarray:
        """Of one unit of each, in rows. See `Outlook`."""
        outlook, known = self.outlook, self._exposures
        assert outlook is not None
        known.setdefault(None, outlook.exposure(outlook.spots))
        if new := [each for each in instruments if each is not None and each not in known]:
            known.update(zip(new, outlook.exposure(outlook.vanilla_values(*terms(new, self.day))), strict=True))
        return np.array([known[each] for each in instruments]).reshape(-1, len(outlook.spots))

    @cached_property
    def offers(self) -> Offers:
        """What is worth opening: of each expiry, side and step of strikes, the contract whose vega costs least.

        Among equals it is the deepest, and then the one that is furthest out of the money.
        """
        chain, market, outlook = self.chain, self.market, self.outlook
        assert chain is not None and outlook is not None
        years = (chain.expiry - np.datetime64(self.day)).astype(float) / 365
        rows = np.flatnonzero(chain.has_volatility & (years > outlook.years) & (chain.depth != 0))
        strike, years, is_call = chain.strike[rows], years[rows], chain.is_call[rows]
        forward = market.forward(years)
        volatility = market.surface.volatility(np.log(strike / forward), years)
        distance = np.log(strike / forward) / (volatility * np.sqrt(years))
        vegas = black_greeks(forward, strike, years, volatility, is_call, np.exp(-market.interest(years))).vega
        cost = np.nan_to_num(chain.spread[rows]) / np.maximum(vegas, 1e-12 * market.spot)
        is_outside, step = is_call == (distance > 0), np.floor(distance / STRIKE_STEP)
        order = np.lexsort((~is_outside, -np.nan_to_num(chain.depth[rows]), cost.round(9), step, years))
        first = order[np.r_[True, (np.diff(step[order]) != 0) | (np.diff(years[order]) != 0)][: len(order)]]
        first = first[np.abs(distance[first]) < FARTHEST]
        values = outlook.vanilla_values(strike[first], years[first], is_call[first])
        return Offers(rows[first], outlook.exposure(values), vegas[first])

    def as_listed(self, contract: Vanilla) -> Vanilla:
        """After a split, the exchange rounds a strike to the cent."""
        if chain := self.chain:
            rows = chain.rows_of(contract.root, contract.expiry)
            if len(rows) and (misses := np.abs(chain.strike[rows] - contract.strike)).min() < 0.0051:
                return contract._replace(strike=float(chain.strike[rows[misses.argmin()]]))
        return contract

    def choose(self, wanted: Wanted, held: list[Vanilla], drift: float, depth: float) -> Vanilla:
        """The nearest quoted contract, unless one already held is no more than `drift` further off.

        A new one that lacks this `depth` counts as further off, by 1 for each factor of e.
        """
        chain = self.chain
        assert chain is not None
        if (wanted, depth) not in self._nearest:
            years = (chain.expiry - np.datetime64(self.day)).astype(float) / 365
            distances = wanted.distance(chain.strike, years, chain.is_call) + np.where(chain.has_volatility, 0, np.inf)
            distances += np.log(np.fmax(depth / np.maximum(chain.depth, 1e-9), 1))
            self._nearest[wanted, depth] = chain.contract(int(distances.argmin())), float(distances.min())
        nearest, least = self._nearest[wanted, depth]
        distances = wanted.distance(*terms(held, self.day))
        return held[int(distances.argmin())] if held and distances.min() <= least + drift else nearest
