"""A density whose logarithm is a penalised cubic spline, fitted to option prices.

With y the log moneyness and s the at-the-money total volatility, the log density of z = y / s is a spline whose knots
thin out in the tails. Every such density is positive and has mass 1, and an exponential tilt sets its mean to the
forward, so no iterate has a butterfly arbitrage. The penalty is on the third derivative, which spares the lognormal.

The penalty's weight maximises the marginal likelihood, by the Fellner-Schall update, and the size of the errors is
estimated alongside. Restrictions on the shape and on calendar spreads are one-sided quadratic terms.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import nnls

from nightdesk.estimators.spd.expiry import NoDensity, Observations
from nightdesk.estimators.spd.log_spline_loops import option_values, student_loss, tilted_masses

KNOT_STEP = 0.2
"""Knots are equally spaced in asinh(z)."""
NODES_PER_KNOT = 5
TAIL_STIFFNESS = 0.5
"""The penalty at z is weighted by (1 + z^2) to this power."""
USUAL_ROUGHNESS = 2.0
"""Added to the roughness when the penalty is updated, which keeps a few noisy prices from forcing a lognormal."""
TAIL_LENGTH = 0.25
"""Beyond the last strike, the density falls by a factor e within this share of that strike's distance."""
SPREAD_NOISE = 0.4
"""The least error that is assumed of a mid, in half spreads."""
CLOSE_NOISE = 0.02
"""The least error that is assumed of a closing price, in units of its `scale`."""
EDGE, EDGE_STIFFNESS = 1.75, 16.0
"""Beyond this many errors, which is 70% of the way to the bid or the ask, the loss steepens."""
MAX_STEPS = 40


@dataclass(frozen=True)
class Restrictions:
    """The density rises up to the log moneyness `peaks[0]` and falls from `peaks[1]`; with None it has one peak.

    Outside `reach` its logarithm is concave, and falls fast enough to die out within the grid. The time value at each
    `moneyness` should not pass `value`: from above where `weight` is positive, and from below where it is negative.
    The size of `weight` is one over the tolerated error in the logarithm.
    """

    reach: tuple[float, float]
    peaks: tuple[float, float] | None = None
    moneyness: np.ndarray = field(default_factory=lambda: np.empty(0))
    value: np.ndarray = field(default_factory=lambda: np.empty(0))
    weight: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class Solution:
    """`noise` and `errors` are in units of the observations' `scale`. `freedom` is the effective number of terms."""

    coefficients: np.ndarray
    smoothing: float
    noise: float
    freedom: float
    errors: np.ndarray
    converged: bool = False


@dataclass(frozen=True)
class _Point:
    """`shape` is positive for each restriction on the slopes and the tails that is broken."""

    coefficients: np.ndarray
    masses: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    sides: np.ndarray
    bounded: np.ndarray
    shape: np.ndarray
    meets_forward: bool


def tail_starts(reach: tuple[float, float], total_vol: float) -> np.ndarray:
    """The z from which on each tail must die out."""
    return np.array([min(reach[0] / total_vol, -7), max(reach[1] / total_vol, 4 + total_vol)])


class LogSpline:
    """The fit of one expiry, on the log moneyness from `lowest` to `highest`."""

    def __init__(self, observed: Observations, lowest: float, highest: float) -> None:
        self.observed = observed
        first, last = np.arcsinh(np.array([lowest, highest]) / observed.total_vol) / KNOT_STEP
        steps = np.arange(np.floor(first) - 3, np.ceil(last) + 4)
        self.knots = np.sinh(KNOT_STEP * steps)
        self.spline = BSpline(self.knots, np.eye(len(steps) - 4), 3)
        self.line = (self.knots[1:-3] + self.knots[2:-2] + self.knots[3:-1]) / 3
        """The coefficients of z itself."""

        self.z = np.sinh(KNOT_STEP * np.linspace(first, last, int(NODES_PER_KNOT * (last - first)) + 1))
        self.nodes = np.exp(observed.total_vol * self.z)
        self.log_widths = np.log1p(self.z**2) / 2
        self.basis = self.spline(self.z)
        self.values_of = self.pricer(observed.moneyness)

        inner = self.knots[3:-3]
        middles = (inner[1:] + inner[:-1]) / 2
        third = self.spline(middles, 3) * np.sqrt(np.diff(inner) * (1 + middles**2) ** TAIL_STIFFNESS)[:, None]
        self.penalty = third.T @ third
        self.checked = self.z[::2]
        self.slopes = self.spline(self.checked, 1)

    def pricer(self, moneyness: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From masses on the nodes, in columns, to the out-of-the-money prices at `moneyness`."""
        return partial(option_values, moneyness, np.searchsorted(self.nodes, moneyness), self.nodes)

    def start(self) -> Solution:
        """Tails that are fat enough to give every strike a price."""
        z, total_vol = self.line, self.observed.total_vol
        logs = -2.5 * np.log1p(z**2 / 3) - (0.1 + total_vol) * (np.sqrt(1 + z**2) - 1)
        return Solution(logs, 1 / USUAL_ROUGHNESS, np.inf, 0.0, np.empty(0))

    def tabulate(self, solution: Solution, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Moneyness at `count` points, and a multiple of the density there."""
        z = np.sinh(np.linspace(np.arcsinh(self.z[0]), np.arcsinh(self.z[-1]), count))
        logs = BSpline(self.knots, solution.coefficients, 3)(z) - self.observed.total_vol * z
        return np.exp(self.observed.total_vol * z), np.exp(np.maximum(logs - logs.max(), -200))

    def solve(self, start: Solution, restrictions: Restrictions, most_noise: float = np.inf) -> Solution:
        """Gauss-Newton steps, between which the noise and the smoothing are updated, unless other expiries bound it."""
        problem = _Problem(self, restrictions)
        solution, point = start, problem.evaluate(start.coefficients)
        damping, adapts = 0.3, not len(restrictions.weight)
        for count in range(MAX_STEPS):
            noise, smoothing = solution.noise, solution.smoothing
            if adapts:
                estimate = min(self._noise(point.errors, solution.freedom), most_noise)
                noise = min(max(estimate, noise / 4), 1.3 * noise) if count else estimate
            softened = problem.soften(point, 2 * 1.5**count)
            step, freedom = problem.step(point, noise, smoothing, damping)
            before, gain = problem.objective(point, noise, smoothing), 0.0
            for length in 0.4 ** np.arange(8):
                trial = problem.evaluate(point.coefficients + length * step)
                if (after := problem.objective(trial, noise, smoothing)) < before:
                    point, gain = trial, before - after
                    break
            damping = max(damping / 3, 1e-3) if length == 1 else damping / length**2
            wanted = max(freedom, 1.0) / (point.coefficients @ self.penalty @ point.coefficients + USUAL_ROUGHNESS)
            wanted = wanted if adapts and damping < 3 else smoothing
            settled = abs(wanted / smoothing - 1) < 0.15 and abs(noise / solution.noise - 1) < 0.05
            converged = bool(settled and gain < 0.3 and not softened)
            solution = Solution(point.coefficients, wanted, noise, freedom, point.errors, converged)
            if converged:
                break
        return solution if point.meets_forward else replace(solution, converged=False)

    def loss(self, errors: np.ndarray, noise: float) -> tuple[float, np.ndarray, np.ndarray]:
        """A Student loss, so that a wild quote has little pull; half its gradient; and its Gauss-Newton weights."""
        if self.observed.has_spreads:
            return student_loss(errors, noise, EDGE, EDGE_STIFFNESS * (SPREAD_NOISE / noise) ** 2, 30.0)
        return student_loss(errors, noise, EDGE, 0.0, 6.0)

    def _noise(self, errors: np.ndarray, freedom: float) -> float:
        """From the mean absolute error, with wild ones cut down, and never so small that the mids are interpolated."""
        sizes = np.sort(np.abs(errors[~self.observed.capped]))
        typical = 1.25 * np.minimum(sizes, 5 * sizes[len(sizes) // 2]).mean()
        spare = max(len(sizes) - 1.4 * freedom, 1.0)
        least = SPREAD_NOISE if self.observed.has_spreads else CLOSE_NOISE
        return max(float(typical * np.sqrt(len(sizes) / spare)), least)


class _Problem:
    """A spline under one set of restrictions."""

    def __init__(self, model: LogSpline, restrictions: Restrictions) -> None:
        self.model, self.restrictions = model, restrictions
        self.weight = restrictions.weight
        self.bounded_of = model.pricer(restrictions.moneyness)
        total_vol, knots = model.observed.total_vol, model.knots[3:-3]
        low, high = np.divide(restrictions.reach, total_vol)
        bends = knots[(knots < min(low, -1)) | (knots > max(high, 1))]
        self.quoted = (model.line > 1.2 * low) & (model.line < 1.2 * high)
        ends = tail_starts(restrictions.reach, total_vol)
        right = knots[knots > ends[1]][0]
        outer, lengths = np.array([knots[knots < ends[0]][-1], right, 1.2 * right]), ends[[0, 1, 1]]
        rows = [model.spline(bends, 2) * (1 + bends**2)[:, None], model.spline(outer, 1) * lengths[:, None]]
        # Puts die out faster than the density, and calls slower. Further out, the price must keep a fourth moment.
        decay = 1 / TAIL_LENGTH + np.array([2, 1, 5]) * lengths * total_vol
        self.tails, self.tail_offsets = 10 * np.vstack(rows), 10 * np.concatenate([np.zeros(len(bends)), decay])
        self.binding = np.zeros(len(model.checked) + len(self.tails) + len(self.weight), bool)
        self.slope_weights = 200 * np.sqrt(1 + model.checked**2)

    def evaluate(self, coefficients: np.ndarray) -> _Point:
        model, observed, restrictions = self.model, self.model.observed, self.restrictions
        logs = model.basis @ coefficients
        tilt, masses, meets_forward = tilted_masses(
            logs + model.log_widths, model.z, model.nodes, 1e-6 * observed.total_vol
        )
        coefficients = coefficients + tilt * model.line
        values = model.values_of(masses[:, None])[:, 0]
        # Errors are absolute where a price is small beside its scale, and relative where it is large.
        shifted = observed.value + observed.scale
        errors = shifted / observed.scale * np.log((values + observed.scale) / shifted)
        errors[observed.capped & (errors < 0)] = 0

        if restrictions.peaks is None:
            left = right = model.z[np.argmax(logs + (tilt - observed.total_vol) * model.z)]
        else:
            left, right = np.divide(restrictions.peaks, observed.total_vol)
        distance = model.checked - np.minimum(np.maximum(model.checked, left), right)
        sides = self.slope_weights * np.sign(distance) * (np.abs(distance) > 0.15)
        # A least slope, which leaves the top free to be flat, keeps a shelf from turning into a ripple.
        least = (0.45 - 10 / (25 + distance**2)) * distance / (1 + distance**2)
        climbs = sides * (model.slopes @ coefficients - observed.total_vol + least)
        bounded = self.bounded_of(masses[:, None])[:, 0] + 1e-9
        shape = np.concatenate([climbs, self.tails @ coefficients + self.tail_offsets])
        return _Point(coefficients, masses, values, errors, sides, bounded, shape, meets_forward)

    def soften(self, point: _Point, most: float) -> bool:
        """Lower the weight of bounds whose excess is above `most`, lest a first step gives up the quotes for them."""
        full = self.restrictions.weight
        excess = full * np.log(self.restrictions.value / point.bounded)
        self.weight = full * most / np.maximum(excess, most)
        return bool(np.any(excess > most))

    def excess(self, point: _Point) -> np.ndarray:
        """Positive for each restriction that is broken."""
        return np.concatenate([point.shape, self.weight * np.log(self.restrictions.value / point.bounded)])

    def objective(self, point: _Point, noise: float, smoothing: float) -> float:
        roughness = point.coefficients @ self.model.penalty @ point.coefficients
        broken = np.maximum(self.excess(point), 0)
        return float(self.model.loss(point.errors, noise)[0] + smoothing * roughness + broken @ broken)

    def step(self, point: _Point, noise: float, smoothing: float, damping: float) -> tuple[np.ndarray, float]:
        """The minimum of the linearised problem, and the freedom that the quotes use."""
        model, observed = self.model, self.model.observed
        _, pull, weight = model.loss(point.errors, noise)
        centre = point.masses @ model.basis
        scores = point.masses[:, None] * (model.basis - centre)
        slope = (observed.value + observed.scale) / (observed.scale * (point.values + observed.scale))
        jacobian = slope[:, None] * model.values_of(scores)
        information = jacobian.T @ (weight[:, None] * jacobian)
        gradient = jacobian.T @ pull + smoothing * (model.penalty @ point.coefficients)
        # A step changes neither the mean nor the constant, which the masses do not depend on.
        drift = model.nodes @ scores
        fixed = (np.outer(drift, drift) / (drift @ drift) + 1 / len(drift)) * (100 * np.trace(information) + 1e7)
        hessian = information + smoothing * model.penalty + fixed
        # Prices are far from linear in the log density, so its change is damped wherever it has any weight.
        moves = (np.eye(len(drift)) - centre)[self.quoted | (centre > 1e-9)]
        hessian += damping * (moves.T @ moves) + 1e-14 * hessian.max() * np.eye(len(drift))

        bound_rows = -(self.weight / point.bounded)[:, None] * self.bounded_of(scores)
        rows = np.vstack([point.sides[:, None] * model.slopes, self.tails, bound_rows])
        step, self.binding = _minimise(hessian, gradient, rows, self.excess(point), self.binding)
        held = rows[self.binding]
        inverse = _inverse_root(hessian + held.T @ held)
        return step, float(np.vdot(inverse @ information, inverse))


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    root, failure = dpotrf(matrix, lower=True)
    if failure:
        raise NoDensity("the fit of the smooth density is singular")
    return np.asarray(dtrtri(root, lower=True)[0])


def _minimise(
    hessian: np.ndarray, gradient: np.ndarray, rows: np.ndarray, excess: np.ndarray, likely: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The x that minimises x'Hx + 2g'x + |max(excess + rows x, 0)|^2, and which rows then bind.

    The dual is non-negative least squares, which is solved on a set of rows that grows from the `likely` ones.
    """
    inverse = _inverse_root(hessian)
    free, white = -inverse @ gradient, rows @ inverse.T
    point, working, binding = free, np.convolve(likely, [1, 1, 1], "same") > 0, np.zeros(len(rows), bool)
    while True:
        if working.any():
            design = np.vstack([white[working].T, np.eye(working.sum())])
            forces = nnls(design, np.concatenate([free, excess[working]]), maxiter=50 * len(design))[0]
            point, binding[working] = free - forces @ white[working], forces > 0
        missed = np.flatnonzero((excess + white @ point > 0.1) & ~working)
        if not len(missed):
            return point @ inverse, binding
        working[missed[::-1][:: 1 + len(missed) // 12]] = working[missed[0]] = True
