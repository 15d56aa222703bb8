"""A smile in the three numbers in which desks quote it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nightdesk.estimators.market.market import Surface
from nightdesk.estimators.quotes.black import implied_volatility

DELTA = 0.25
FARTHEST = 1.5
"""A horizon may lie this factor before the first expiry or after the last."""
MOST_MISS = 0.05
"""How far, as a share of their volatility, the surface may lie outside the spreads of an expiry's central quotes."""


@dataclass(frozen=True)
class SmileQuote:
    """Volatilities are fractions a year. `wings` are log(strike / forward) of the 25-delta put and call."""

    atm: float
    risk_reversal: float
    butterfly: float
    wings: tuple[float, float]


def quote_smile(surface: Surface, years: float) -> SmileQuote:
    """At the money is at the forward. Delta is Black's N(d1) in the forward, at the strike's own volatility.

    Without arbitrage d1 falls with the strike, so each delta has one strike.
    """
    atm = float(surface.volatility(0.0, years)[0])
    total_vol = atm * np.sqrt(years)
    grid = total_vol * (1 + total_vol) * np.sinh(np.linspace(-3, 3, 241))
    total_vols = surface.volatility(grid, years) * np.sqrt(years)
    wings = np.interp(ndtri([DELTA, 1 - DELTA]), grid / total_vols - total_vols / 2, grid)
    put, call = surface.volatility(wings, years).tolist()
    return SmileQuote(atm, call - put, (call + put) / 2 - atm, (wings[0], wings[1]))


def is_near(expiries: np.ndarray, years: float) -> bool:
    return bool(expiries.min() / FARTHEST <= years <= expiries.max() * FARTHEST)


def is_quoted(expiries: np.ndarray, log_moneyness: np.ndarray, years: float, wings: tuple[float, float]) -> bool:
    """Whether the expiries on both sides of `years` quote beyond both wings, with moneyness over the root of time.

    `expiries` and `log_moneyness` have an entry for each quote. Series that settle on one day count as one expiry.
    """
    sides, carried = _beside(expiries, years), log_moneyness * np.sqrt(years / expiries)
    return len(sides) == 2 and all(carried[side].min() <= wings[0] <= wings[1] <= carried[side].max() for side in sides)


def miss(surface: Surface, quotes: Mapping[str, np.ndarray], years: float) -> float:
    """How far the surface is from the quotes beside `years`, as it must be where they hold an arbitrage.

    It is the median distance outside the spread, as a share of the volatility, of an expiry's quotes within a standard
    deviation of the forward; and of two expiries the larger. `quotes` has the columns of `implied_vols`.
    """
    forward, strike, expiries, iv = (quotes[name] for name in ("forward", "strike", "years", "iv"))
    terms, log_moneyness = (forward, strike, expiries, strike >= forward, quotes["discount"]), np.log(strike / forward)
    half_spread = (implied_volatility(quotes["ask"], *terms) - implied_volatility(quotes["bid"], *terms)) / 2
    outside = (np.abs(surface.volatility(log_moneyness, expiries) - iv) - np.nan_to_num(half_spread)) / iv
    central = [side & (np.abs(log_moneyness) < iv * np.sqrt(expiries)) for side in _beside(expiries, years)]
    return max([0.0, *(float(np.median(outside[rows])) for rows in central if rows.any())])


def _beside(expiries: np.ndarray, years: float) -> list[np.ndarray]:
    """Which quotes are of the last expiry up to `years`, and of the first from then on, if there are such."""
    days, horizon = np.ceil(np.round(365 * expiries, 6)), round(365 * years, 6)
    nearest = days[days <= horizon].max(initial=-np.inf), days[days >= horizon].min(initial=np.inf)
    return [days == day for day in nearest if np.isfinite(day)]
