"""The constrained least-squares density of Härdle and Hlávka (2009), "Dynamics of state price densities".

Calls and puts are priced by one set of non-negative masses on the strikes (sections 2.3 and 3.5). The paper searches
over a softmax of the masses; we solve the same convex problem exactly, as non-negative least squares. The paper moves
one tail afterwards to reach the forward (section 3.6). Here the forward is a constraint, and both tails also price the
outermost options. The paper's tails are points, which make any larger move impossible. Ours decay exponentially.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, nnls
from scipy.special import stdtrit

from nightdesk.estimators.spd.density import Density, trapezoid_weights
from nightdesk.estimators.spd.estimate import Estimate, Listed
from nightdesk.estimators.spd.expiry import Expiry, NoDensity, attempt, payoffs
from nightdesk.estimators.spd.intraday import TradeModel, fit_trades

MIN_REPEATS = 8
"""With this many more prices than strikes, their disagreement gives the size of the errors."""
LEAST_PRICE = 0.1
"""The fit values the outermost option on each side at this share of its price or more, so that no tail is empty."""
LEAST_EXCESS = 0.5
"""The mean distance of a tail from its strike is at least this many at-the-money total volatilities."""
TAIL_STEPS = np.linspace(0, 1, 13) ** 1.5


@dataclass(frozen=True)
class ConstrainedFit:
    """`unconstrained` is the density without the sign constraints, and `error` its standard error, on the same grid.

    Both are NaN in the tails, and `error` everywhere if the prices are too few to estimate it. `freedom` is the
    degrees of freedom of `error`, and `span` the moneyness of the end strikes. `trades` is the covariance model, for
    a fit to intraday trades.
    """

    density: Density
    span: tuple[float, float]
    unconstrained: np.ndarray
    error: np.ndarray
    freedom: float
    trades: TradeModel | None = None

    def limits(self, level: float = 0.95, hours_ahead: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Pointwise limits on the grid, for the density averaged between each strike's neighbours.

        With `hours_ahead`, they are prediction limits (eq. 31). The paper's limits, symmetric in the logarithm
        (section 3.4), explode at small masses and cover too often. We take the exact interval of the unconstrained
        estimate, stretched to hold the constrained one, and use the paper's lower limit where that interval reaches
        zero. So the lower limit is zero only for a mass that is zero, or tiny beside its error.
        """
        error, values = self.error, self.density.values
        if hours_ahead:
            if self.trades is None:
                raise ValueError("prediction limits need a fit to trades with times")
            error = np.sqrt(error**2 + hours_ahead * self.trades.drift / trapezoid_weights(self.density.grid) ** 2)
        reach = stdtrit(self.freedom, (1 + level) / 2) * error
        lower = np.minimum(self.unconstrained - reach, values)
        positive = values * np.exp(-reach / np.maximum(values, 1e-100))
        return np.where(lower > 0, lower, positive), np.maximum(self.unconstrained + reach, values + reach / 4)


def listed(expiries: Sequence[Listed], prediction_hours: float) -> list[Estimate | NoDensity]:
    return [attempt(_with_limits, each, prediction_hours) for each in expiries]


def alone(chain: Expiry) -> Density:
    fit = fit_constrained(chain)
    return replace(fit.density, strikes=(fit.span[0] * chain.forward, fit.span[1] * chain.forward))


def _with_limits(expiry: Listed, prediction_hours: float) -> Estimate:
    fit = fit_constrained_trades(*expiry.trades) if expiry.trades else fit_constrained(expiry.chain)
    columns, facts = dict(zip(("lower", "upper"), fit.limits(), strict=True)), {}
    if fit.trades:
        columns["predicted_lower"], columns["predicted_upper"] = fit.limits(hours_ahead=prediction_hours)
        facts = {"trades": fit.trades.count, "mass_drift": fit.trades.drift, "price_noise": fit.trades.noise}
    return Estimate(fit.density, fit.span, expiry.judged, columns, facts)


def fit_constrained(chain: Expiry) -> ConstrainedFit:
    """From quotes, weighted by their spreads, or from closing prices.

    These have equal weights, as in the paper, unless prices at the same strike show errors that grow with the price.
    """
    observed = chain.observations
    priced = ~observed.capped
    moneyness, place = np.unique(observed.moneyness[priced], return_inverse=True)
    values, scale = observed.value[priced], observed.scale[priced]
    repeats = len(values) - len(moneyness)
    if not observed.has_spreads:
        powers = (0, 1, 2) if repeats >= MIN_REPEATS else (0,)
        scale = scale ** min(powers, key=lambda power: _pool(place, values, scale**power)[3] + 3 * power)
    means, precision, scatter, _ = _pool(place, values, scale)
    design = payoffs(moneyness, nodes := _nodes(moneyness, observed.total_vol))
    masses = _solve(np.sqrt(precision)[:, None] * design, np.sqrt(precision) * means, nodes, means)
    freedom = float(repeats)
    if repeats < MIN_REPEATS:
        scatter += precision @ (design @ masses - means) ** 2
        freedom = len(values) - (np.count_nonzero(masses) - 2.0)
    if freedom >= 2:
        variance = scatter / freedom
    else:
        variance, freedom = (1 / 3 if observed.has_spreads else np.nan), np.inf
    return _assemble(chain, observed.total_vol, nodes, masses, means, np.diag(variance / precision), freedom)


def fit_constrained_trades(chain: Expiry, age_hours: np.ndarray) -> ConstrainedFit:
    """The density at age zero, from trade prices whose errors follow the covariance model of section 4.4.

    The chain's forward is that at age zero. Earlier trades may lie under today's intrinsic value, and are kept.
    """
    traded = chain.select(chain.price > 0)
    total_vol = replace(traded, bid=np.nan * traded.bid, ask=np.nan * traded.ask).observations.total_vol
    model = fit_trades(traded.strike, traded.is_call, traded.time_value(traded.price), age_hours[chain.price > 0])
    moneyness = np.unique(traded.strike) / chain.forward
    nodes = _nodes(moneyness, total_vol)
    masses = _solve(model.root @ payoffs(moneyness, nodes), model.root @ model.values, nodes, model.values)
    inverse = np.linalg.inv(model.root)
    freedom = len(traded.strike) - len(moneyness)
    fit = _assemble(chain, total_vol, nodes, masses, model.values, inverse @ inverse.T, freedom)
    gap = np.median(np.diff(moneyness))
    return replace(fit, trades=replace(model, drift=model.drift / gap**2, noise=model.noise * chain.forward**2))


def _pool(place: np.ndarray, values: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Each strike's weighted mean and its weight, the scatter about them, and the restricted deviance of `scale`."""
    weights = scale**-2.0
    precision = np.bincount(place, weights)
    means = np.bincount(place, weights * values) / precision
    scatter = float(weights @ (values - means[place]) ** 2)
    deviance = (len(values) - len(means)) * np.log(scatter + 1e-300) + np.log(precision).sum() - np.log(weights).sum()
    return means, precision, scatter, deviance


def _nodes(moneyness: np.ndarray, total_vol: float) -> np.ndarray:
    """The strikes, between the farthest points to which a tail may be moved."""
    low, high = min(moneyness[0], 1), max(moneyness[-1], 1)
    left, right = max(2 * total_vol, -np.log(low) / 2), max(2 * total_vol, np.log(high) / 2)
    return np.concatenate([[low * np.exp(-left)], moneyness, [high * np.exp(right)]])


def _solve(design: np.ndarray, target: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares over masses with sum 1 and mean 1. Those two conditions are rows of overwhelming weight.

    `values` are the time values at the strikes, of which the outermost set the least masses of the far nodes.
    """
    size, least = np.abs(design).max(), np.zeros(len(nodes))
    least[[0, -1]] = LEAST_PRICE * np.maximum(values[[0, -1]], 0) / np.diff(nodes)[[0, -1]]
    rows = np.vstack([np.full(len(nodes), 1e4), 1e4 * (nodes - 1) / np.ptp(nodes), design / size])
    try:
        masses = least + nnls(rows, np.r_[1e4, 0, target / size] - rows @ least, maxiter=30 * len(nodes))[0]
    except RuntimeError as error:
        raise NoDensity("the least-squares problem did not converge") from error
    return masses / masses.sum()


def _assemble(
    chain: Expiry,
    total_vol: float,
    nodes: np.ndarray,
    masses: np.ndarray,
    means: np.ndarray,
    covariance: np.ndarray,
    freedom: float,
) -> ConstrainedFit:
    moneyness = nodes[1:-1]
    left, left_masses = _tail(nodes[:2], masses[:2], total_vol)
    right, right_masses = _tail(nodes[:-3:-1], masses[:-3:-1], total_vol)
    grid = chain.forward * np.concatenate([left, moneyness[1:-1], right[::-1]])
    strikes = np.unique(chain.strike)
    nearest = strikes[np.searchsorted((strikes[1:] + strikes[:-1]) / 2, grid)]
    grid = np.where(np.abs(grid / nearest - 1) < 1e-12, nearest, grid)
    widths = trapezoid_weights(grid)
    values = np.concatenate([left_masses, masses[2:-2], right_masses[::-1]]) / widths

    butterflies = np.diff(np.diff(np.eye(len(moneyness)), axis=0) / np.diff(moneyness)[:, None], axis=0)
    free_masses = butterflies @ (means + np.maximum(1 - moneyness, 0))
    errors = np.sqrt(np.sum(butterflies @ covariance * butterflies, axis=1))
    padded = [np.pad(inner, (len(left), len(right)), constant_values=np.nan) for inner in (free_masses, errors)]
    density = Density(grid, values, chain.forward, chain.discount, chain.years)
    return ConstrainedFit(density, (moneyness[0], moneyness[-1]), padded[0] / widths, padded[1] / widths, freedom)


def _tail(nodes: np.ndarray, masses: np.ndarray, total_vol: float) -> tuple[np.ndarray, np.ndarray]:
    """The masses on the far node and the end strike, spread with the same sum and mean, which no quoted price notices.

    They are exponential in the distance from the strike, up to a limit. What a tail of `LEAST_EXCESS` cannot take
    stays on the strike. Grid and masses run from outside in.
    """
    far, end = nodes
    total, paid = masses.sum(), masses[0] * abs(far - end)
    excess = max(paid / total if total > 0 else 0.0, min(LEAST_EXCESS * total_vol * end, abs(far - end) / 2))
    distance = TAIL_STEPS * min(16 * excess, 2 * (far - end) if far > end else end - far / 4)
    widths = np.r_[trapezoid_weights(distance)[:-1], 0.0]

    def shape(decay: float) -> np.ndarray:
        weights = widths * np.exp(-decay * TAIL_STEPS)
        return weights / weights.sum()

    if excess >= distance[-2]:
        raise NoDensity("the lowest put is priced as if the underlying were sure to vanish below its strike")
    spread = paid / excess * shape(brentq(lambda decay: shape(decay) @ distance - excess, -500, 500))
    spread[0] += max(total - paid / excess, 0.0)
    return (end + np.sign(far - end) * distance)[::-1], spread[::-1]
