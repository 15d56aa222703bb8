"""From a smile and its derivatives to a density.

A smile is three rows over log moneyness y: the total volatility w (volatility times the root of time), w' and w''.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from nightdesk.estimators.quotes.black import ROOT_TWO_PI, black_price
from nightdesk.estimators.spd.density import Density, trapezoid_weights
from nightdesk.estimators.spd.estimate import Estimate
from nightdesk.estimators.spd.expiry import Expiry, NoDensity
from nightdesk.estimators.spd.horizon import Horizon, Outlook

SMILE_NODES = 71
TAIL_NODES = 20
REACH = (-6.0, 4.0)
"""A smile is used to at most this many standard deviations from the forward."""
MAX_MASS_ERROR = 0.2


def smile_grid(span: tuple[float, float], total_vol: float) -> np.ndarray:
    """Log moneyness over `span`, closest near the forward."""
    low, high = np.clip(np.log(span) / total_vol, *REACH)
    if not low < 0 < high:
        raise NoDensity("the quoted strikes do not lie on both sides of the forward")
    return 1.5 * total_vol * np.sinh(np.linspace(np.arcsinh(low / 1.5), np.arcsinh(high / 1.5), SMILE_NODES))


def moneyness_density(y: np.ndarray, smile: np.ndarray) -> np.ndarray:
    """The second strike derivative of Black's price through the smile, per unit of strike over forward."""
    total_vol, slope, curvature = smile
    d2 = -y / total_vol - total_vol / 2
    shape = (1 + (d2 + total_vol) * slope) * (1 + d2 * slope) + total_vol * curvature
    return np.exp(-(d2**2) / 2 - y) / (ROOT_TWO_PI * total_vol) * shape


def smile_density(
    horizon: Horizon, quotes: Expiry, y: np.ndarray, smile: np.ndarray, limits: np.ndarray | None = None
) -> Estimate:
    """Beyond the smile, each tail holds the probability and prices the option that the smile's end implies.

    An end that admits no such tail is moved inward. `limits` are two rows in the units of `moneyness_density`.

    The density may be negative, and is judged on the `quotes` within the smile's range. The columns are NaN outside
    that range; `delta` and `gamma` are a call's, in the forward, when the smile moves with it. `raw_mass` and
    `raw_mean` are the mass and the mean before they were set to 1 and to the forward.
    """
    total_vol, slope, _ = smile
    if not np.all(total_vol > 0):
        raise NoDensity("the fitted smile is not positive")
    moneyness, d2 = np.exp(y), -y / total_vol - total_vol / 2
    bell = np.exp(-(d2**2) / 2) / ROOT_TWO_PI
    beyond = np.where(y < 0, ndtr(-d2) + bell * slope, ndtr(d2) - bell * slope)
    prices = black_price(1.0, moneyness, 1.0, total_vol, y >= 0)
    ends = []
    for side in (np.flatnonzero(y < 0), np.flatnonzero(y >= 0)[::-1]):
        tails = ((end, _tail(y[end], total_vol[end], beyond[end], prices[end])) for end in side)
        ends.append(next(((end, tail) for end, tail in tails if tail is not None), None))
    if ends[0] is None or ends[1] is None:
        raise NoDensity("a whole wing of the fitted smile has an arbitrage")
    (first, left), (last, right) = ends[0], ends[1]
    inner, raw = slice(first, last + 1), moneyness_density(y, smile)
    grid, values = np.hstack([left[:, ::-1], [moneyness[inner], raw[inner]], right])

    masses = values * trapezoid_weights(grid)
    shapes = np.array([np.ones(len(grid)), np.tanh(np.log(grid) / horizon.total_vol)])
    level, tilt = np.linalg.solve([shapes @ masses, shapes @ (masses * grid)], [1, 1])
    if max(abs(level - 1), abs(tilt)) > MAX_MASS_ERROR:
        raise NoDensity(
            f"the smile gives a mass of {masses.sum():.2f} and {masses @ grid / masses.sum():.3f} of the forward"
        )
    factor = (level + tilt * shapes[1]) / horizon.forward

    def padded(row: np.ndarray) -> np.ndarray:
        return np.pad(row[inner], TAIL_NODES, constant_values=np.nan)

    density = Density(horizon.forward * grid, values * factor, horizon.forward, horizon.discount, horizon.years)
    columns = {
        "delta": padded(horizon.discount * (ndtr(d2 + total_vol) - moneyness * bell * slope)),
        "gamma": padded(horizon.discount * moneyness**2 * raw / horizon.forward),
    }
    if limits is not None:
        columns["lower"] = np.minimum(padded(limits[0]) / horizon.forward, density.values)
        columns["upper"] = np.maximum(padded(limits[1]) / horizon.forward, density.values)
    span, quoted = (float(moneyness[first]), float(moneyness[last])), quotes.strike / quotes.forward
    facts = {"raw_mass": masses.sum(), "raw_mean": masses @ grid / masses.sum() * quotes.forward}
    return Estimate(density, span, quotes.select(np.abs(np.clip(quoted, *span) - quoted) < 1e-9), columns, facts)


def _tail(end: float, total_vol: float, probability: float, price: float) -> np.ndarray | None:
    """Moneyness and density outward from the log moneyness `end`; None if no tail has that probability and price.

    The tail is a piece of a lognormal with the end's volatility, or a power law if that would rise at first. Upward,
    it is exponential instead, since a power law there can have any kurtosis.
    """
    if not (0 < probability < 1 and price > 0):
        return None
    start, excess = np.exp(end), price / probability
    if excess > start * min(0.9, 2 * total_vol) or excess < 0.01 * start * total_vol:
        return None
    distance = 10 * excess / start * np.linspace(1e-3, 1, TAIL_NODES) ** 2
    grid = np.exp(end + (distance if end >= 0 else -distance))
    widths, paid = np.abs(trapezoid_weights(grid)), np.abs(grid - start)

    def shape(decay: float, curved: bool) -> np.ndarray:
        outward = distance if curved or end < 0 else np.expm1(distance)
        values = np.exp(-decay * outward - curved * (distance / total_vol) ** 2 / 2) / grid
        return values / (values @ widths)

    for curved in (True, False):
        least = -total_vol if curved else 0.0
        if shape(least, curved) @ (widths * paid) > excess:
            decay = brentq(
                lambda decay, curved: shape(decay, curved) @ (widths * paid) - excess,
                least, 20 * start / excess, args=(curved,), rtol=1e-6,
            )  # fmt: skip
            return np.array([grid, probability * shape(decay, curved)])
    return None


def factor_density(outlook: Outlook) -> Estimate:
    """Giacomini, Härdle and Krätschmer (2009): the density of a factor model's smile.

    The smile is used over the moneyness that is both covered by the model and quoted on the day.
    """
    horizon, (model, values) = outlook.horizon, outlook.factors()
    (shortest, longest), (low, high) = model.basis.maturity.knots[[0, -1]], model.basis.moneyness.knots[[0, -1]]
    if not shortest <= horizon.years <= longest:
        raise NoDensity(f"the factors cover {365 * shortest:.0f} to {365 * longest:.0f} days; see `maturity_years`")
    y = smile_grid((max(low, horizon.span[0]), min(high, horizon.span[1])), horizon.total_vol)
    moneyness = np.exp(y)
    level, first, second = (model.log_iv(values, moneyness, horizon.years, n) * moneyness**n for n in range(3))
    total_vol = np.exp(level) * np.sqrt(horizon.years)
    smile = total_vol * np.array([np.ones(len(y)), first, first**2 + first + second])
    return smile_density(horizon, horizon.quotes, y, smile)
