"""What every forecaster of volatility returns, and the recursion that most of them share.

Returns are daily, have zero mean, and come as (days, assets) with the oldest day first. Variances are per day.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit

START_DAYS = 30
"""Recursions start from the mean square of this many first days."""
FLOOR = 1e-10
"""No variance is lower, so that a run of unchanged prices cannot divide by zero."""


@dataclass(frozen=True)
class Volatility:
    """The variance is the mean of one or two recursions, each that of Glosten, Jagannathan and Runkle (1993):

        variance' = omega + (alpha + gamma [return < 0]) return^2 + beta variance.

    `dynamics` is (recursions, assets, 4) in that order, and `states` is (recursions, assets), for tomorrow.
    `residuals` are returns over the volatility that was forecast for their day. `converged` is false if an asset's
    fit stopped at its cap.
    """

    residuals: np.ndarray
    states: np.ndarray
    dynamics: np.ndarray
    converged: bool = True

    @property
    def tomorrow(self) -> np.ndarray:
        return np.sqrt(self.states.mean(axis=0))

    def compound(self, residuals: np.ndarray, paths: np.ndarray, logarithmic: bool) -> np.ndarray:
        """Simple returns as (paths, assets). `paths` is (days, paths), and picks a row of `residuals` for each."""
        states, terms = self.states[[0, -1]].T, np.hstack([self.dynamics[0], self.dynamics[-1]])
        assets = zip(np.ascontiguousarray(residuals.T), map(tuple, states), map(tuple, terms), strict=True)
        totals = np.array([_compound(one, paths, state, term, logarithmic) for one, state, term in assets]).T
        return np.expm1(totals) if logarithmic else totals


def filtered(returns: np.ndarray, *recursions: np.ndarray) -> Volatility:
    """Run one or two recursions, each with dynamics as (assets, 4), over the returns."""
    start = np.maximum(np.mean(returns[:START_DAYS] ** 2, axis=0), FLOOR)
    variances = np.array([filter_variances(np.ascontiguousarray(returns), one, start, FLOOR) for one in recursions])
    return Volatility(returns / np.sqrt(variances.mean(axis=0)[:-1]), variances[:, -1].copy(), np.array(recursions))


def each_asset(estimate: Callable[[np.ndarray], np.ndarray], returns: np.ndarray) -> np.ndarray:
    """A row for each asset. The work is remembered, so days that stay the same from date to date are fitted once."""
    return np.array([_remembered(estimate, column.tobytes()) for column in returns.T])


@lru_cache(maxsize=2048)
def _remembered(estimate: Callable[[np.ndarray], np.ndarray], returns: bytes) -> np.ndarray:
    return estimate(np.frombuffer(returns))


@njit(cache=True)
def filter_variances(returns: np.ndarray, dynamics: np.ndarray, start: np.ndarray, floor: float) -> np.ndarray:
    """The variance forecast for each day and for tomorrow, as (days + 1, assets)."""
    days, assets = returns.shape
    variances = np.empty((days + 1, assets))
    variances[0] = start
    for t in range(days):
        for j in range(assets):
            reaction = dynamics[j, 1] + dynamics[j, 2] * (returns[t, j] < 0)
            following = dynamics[j, 0] + reaction * returns[t, j] ** 2 + dynamics[j, 3] * variances[t, j]
            variances[t + 1, j] = max(following, floor)
    return variances


@njit(cache=True, error_model="numpy")
def _compound(
    residuals: np.ndarray, paths: np.ndarray, states: tuple[float, ...], terms: tuple[float, ...], logarithmic: bool
) -> np.ndarray:
    """One asset, with two recursions that may be the same. Paths are the inner loop, which then vectorises."""
    count = paths.shape[1]
    first, second, total = np.full(count, states[0]), np.full(count, states[1]), np.zeros(count)
    drawn = np.empty(count)
    carried, floor = (0.0, -1e9) if logarithmic else (1.0, -1.0)
    for day in range(len(paths)):
        for path in range(count):
            drawn[path] = residuals[paths[day, path]]
        for path in range(count):
            move = np.sqrt((first[path] + second[path]) / 2) * drawn[path]
            square, fall = move * move, min(move, 0.0) * move
            first[path] = terms[0] + terms[1] * square + terms[2] * fall + terms[3] * first[path]
            second[path] = terms[4] + terms[5] * square + terms[6] * fall + terms[7] * second[path]
            total[path] += (1 + carried * total[path]) * max(move, floor)
    return total
