"""How well a density fits the quotes."""

from dataclasses import dataclass

import numpy as np

from nightdesk.estimators.spd.chain import Chain
from nightdesk.estimators.spd.density import Density


@dataclass(frozen=True)
class Quality:
    """Over out-of-the-money quotes. `iv_error` is a root mean square, in volatility points. NaN means no such quote."""

    quotes: int
    inside_spread: float
    iv_error: float
    negative_mass: float
    mass_beyond_strikes: float


def assess(density: Density, chain: Chain, span: tuple[float, float]) -> Quality:
    """`span` is the range of moneyness within which the density rests on quotes."""
    chain = chain.select(chain.out_of_the_money & (chain.mid > 0))
    if chain.two_sided.any():
        chain = chain.select(chain.two_sided)
    prices = density.option_prices(chain.strike, chain.is_call)
    slack = 1e-9 * chain.forward
    inside = (prices >= chain.bid - slack) & (prices <= chain.ask + slack)
    errors = np.nan_to_num(chain.volatility(prices)) - chain.volatility(chain.mid)
    errors = errors[np.isfinite(errors)]
    below, within = density.cdf(np.multiply(span, density.forward))
    return Quality(
        quotes=len(prices),
        inside_spread=float(inside.mean()) if np.any(chain.ask > chain.bid) else np.nan,
        iv_error=100 * float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan,
        negative_mass=float(np.maximum(-density.masses, 0).sum()),
        mass_beyond_strikes=float(np.clip(1 - within + below, 0, 1)),
    )
