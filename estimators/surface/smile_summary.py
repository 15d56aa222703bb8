"""A smile in the three numbers in which desks quote it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nightdesk.estimators.market.market import Surface

DELTA = 0.25
FARTHEST = 1.5
"""A horizon may lie this factor before the first expiry or after the last."""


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
    days, horizon = np.ceil(np.round(365 * expiries, 6)), round(365 * years, 6)
    if not days.min() <= horizon <= days.max():
        return False
    carried = log_moneyness * np.sqrt(years / expiries)
    sides = (carried[days == day] for day in (days[days <= horizon].max(), days[days >= horizon].min()))
    return all(side.min() <= wings[0] and wings[1] <= side.max() for side in sides)
