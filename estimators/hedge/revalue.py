"""A book on other markets than today's: its value, its vega by expiry, and scenarios."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from nightdesk.estimators.hedge.book import Entry
from nightdesk.estimators.hedge.contract import BarrierOption, State
from nightdesk.estimators.hedge.instruments import Close, Instrument, terms
from nightdesk.estimators.hedge.pricer import ROUGH, barrier_price, tenor_shares, vanilla_prices
from nightdesk.estimators.market.fit import shock
from nightdesk.estimators.market.market import Market


@dataclass(frozen=True)
class Night:
    """The state of a barrier option after a close, and each of its books."""

    close: Close
    state: State
    entries: dict[str, Entry]
    is_breach: bool = False


def hedge_vegas(entry: Entry, day: date) -> np.ndarray:
    """Of what the book holds, by `TENORS`."""
    options = [each for each in entry.positions if each is not None]
    vegas = np.array([entry.positions[each] * entry.marks[each].greeks.vega for each in options])
    return tenor_shares(terms(options, day)[1]) @ vegas


def model_prices(instruments: Iterable[Instrument], market: Market, day: date) -> np.ndarray:
    """With every option priced from the surface."""
    listed = list(instruments)
    options = iter(vanilla_prices(market, *terms([each for each in listed if each is not None], day)))
    return np.array([market.spot if each is None else next(options) for each in listed])


def hedge_value(positions: Mapping[Instrument, float], market: Market, day: date) -> float:
    return float(model_prices(positions, market, day) @ list(positions.values())) if positions else 0.0


def last_expiry(instruments: Iterable[Instrument], expiry: date) -> date:
    return max([expiry, *(each.expiry for each in instruments if each is not None)])


def shocked(market: Market, spot: float, shocks: np.ndarray, horizon: float) -> Market:
    """The market at another spot and with its factors moved, for pricing up to `horizon`. Smiles follow the spot."""
    return replace(market, spot=spot, surface=shock(market.surface, shocks, horizon))


def scenario_markets(
    market: Market, horizon: float, log_returns: Iterable[float], shocks: Iterable[np.ndarray], comovement: np.ndarray
) -> list[Market]:
    """`shocks` are moves of the published factors, which `comovement` makes out of the market's own."""
    moves, inverse = zip(log_returns, shocks, strict=True), np.linalg.inv(comovement)
    return [shocked(market, market.spot * np.exp(move), inverse @ each, horizon) for move, each in moves]


def scenario_profits(
    option: BarrierOption, state: State, instruments: list[Instrument], day: date, market: Market, worlds: list[Market]
) -> tuple[np.ndarray, np.ndarray]:
    """Of one unit of the option in each world, and of one unit of each instrument (rows) in each world (columns)."""
    prices = np.array([barrier_price(option, world, state, ROUGH) for world in (market, *worlds)])
    marks = np.array([model_prices(instruments, world, day) for world in (market, *worlds)])
    return prices[1:] - prices[0], (marks[1:] - marks[0]).T
