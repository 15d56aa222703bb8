"""ARCH(1) and GARCH(1,1) on the longest window that shows no break, after Čížek, Härdle and Spokoiny (2009).

Every fit is by the normal likelihood, and its variance starts at the mean square of its own days.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numba import njit

from nightdesk.estimators.timeseries.adaptive import LOCAL_WINDOWS
from nightdesk.estimators.timeseries.volatility import FLOOR, START_DAYS, Volatility, each_asset, filter_variances

# The paper's critical values at 10 and 570 days, for r = 1 and rho = 1. Those of ARCH are for alpha = 0, 0.1, ..., 0.9.
GARCH_CRITICAL = (16.0, 14.0)
ARCH_CRITICAL = (
    (15.5, 16.3, 16.7, 18.5, 22.1, 26.2, 33.0, 41.1, 66.2, 88.6),
    (5.5, 8.6, 9.4, 9.7, 9.9, 10.7, 12.7, 16.8, 31.5, 60.9),
)
GARCH_WINDOWS = LOCAL_WINDOWS[3:]
"""GARCH takes 20 days untested, as the paper suggests, and ARCH 10."""
PERSISTENCE, LEAST_OMEGA = 0.999, 1e-3
MOST_STEPS, ROUGH, FINE = 200, 1e-3, 1e-7
"""A fit stops once a step gains less log likelihood than `ROUGH` in a test, or `FINE` on the chosen window."""
SEARCH_DAYS = 10


@dataclass(frozen=True)
class LocalFit:
    """`dynamics` are as in `Volatility`, and `variance` is for the day after the returns."""

    window: int
    dynamics: np.ndarray
    variance: float


def fit_local(returns: np.ndarray, with_beta: bool) -> LocalFit:
    """Section 3 of the paper, for one asset. Without beta, the longest window's alpha picks the critical values."""
    squares = np.maximum(returns[-LOCAL_WINDOWS[-1] :] ** 2, FLOOR)
    windows, ends = GARCH_WINDOWS if with_beta else LOCAL_WINDOWS, list(GARCH_CRITICAL)
    if not with_beta:
        alpha = fit_window(squares, with_beta)[1][1]
        ends = [np.interp(alpha, np.arange(10) / 10, values) for values in ARCH_CRITICAL]
    critical = np.interp(np.log(windows), np.log([10, 570]), ends)
    window = int(_search(squares, windows, critical, _starts(with_beta)[0], with_beta))
    own = squares[-window:]
    dynamics = fit_window(own, with_beta)[1]
    variances = filter_variances(np.sqrt(own)[:, None], dynamics[None], own.mean(keepdims=True), FLOOR)
    return LocalFit(window, dynamics, float(variances[-1, 0]))


def _starts(with_beta: bool) -> np.ndarray:
    return np.array([[0.1, 0.1, 0.9], [0.02, 0.04, 0.98], [0.7, 0.2, 0.1]] if with_beta else [[0.8, 0.2, 0.0]])


def fit_window(squares: np.ndarray, with_beta: bool) -> tuple[float, np.ndarray]:
    """The log likelihood of squared returns, up to a constant, and (omega, alpha, 0, beta)."""
    fits = [(_fit(squares, x, with_beta, FINE), x) for x in _starts(with_beta)]
    likelihood, (omega, alpha, share) = max(fits, key=lambda fit: fit[0])
    return likelihood, np.array([omega * squares.mean(), alpha, 0.0, share * (PERSISTENCE - alpha)])


def _daily_rows(returns: np.ndarray, with_beta: bool) -> np.ndarray:
    """The variance of each day, from a search on every tenth. The first 30 days share their mean square."""
    variances = np.full(len(returns), max(np.mean(returns[:START_DAYS] ** 2), FLOOR))
    for start in range(START_DAYS, len(returns), SEARCH_DAYS):
        variances[start : start + SEARCH_DAYS] = _held(returns, start, with_beta)
    return variances


def _held(returns: np.ndarray, start: int, with_beta: bool) -> np.ndarray:
    fit, days = fit_local(returns[:start], with_beta), np.array(returns[start : start + SEARCH_DAYS, None])
    return filter_variances(days, fit.dynamics[None], np.array([fit.variance]), FLOOR)[:-1, 0]


_PAST = {with_beta: partial(_daily_rows, with_beta=with_beta) for with_beta in (False, True)}


def local_volatility(returns: np.ndarray, fitted_days: int | None = None, *, with_beta: bool) -> Volatility:
    """Tomorrow has a search of its own. Past days share one in tens, and `fitted_days` only saves work."""
    settled = START_DAYS + max(len(returns[:fitted_days]) - START_DAYS, 0) // SEARCH_DAYS * SEARCH_DAYS
    later = range(settled, len(returns), SEARCH_DAYS)
    parts = [each_asset(_PAST[with_beta], returns[:settled])]
    parts += [np.array([_held(column, start, with_beta) for column in returns.T]) for start in later]
    fits = [fit_local(column, with_beta) for column in returns.T]
    states, dynamics = np.array([[fit.variance for fit in fits]]), np.array([[fit.dynamics for fit in fits]])
    return Volatility(returns / np.sqrt(np.hstack(parts).T), states, dynamics)


@njit(cache=True)
def _search(squares: np.ndarray, windows: np.ndarray, critical: np.ndarray, start: np.ndarray, with_beta: bool) -> int:
    """Each fit starts from that of the split next to it, which differs by one day."""
    count, whole, recent = len(squares), start.copy(), start.copy()
    for k in range(2, len(windows)):
        if windows[k] > count:
            return min(windows[k - 1], count)
        first = count - windows[k]
        whole = (whole + start) / 2  # A fit that has reached a corner would stay there.
        joint = _fit(squares[first:], whole, with_beta, ROUGH)
        older, recent = whole.copy(), whole.copy()
        for n in range(windows[k - 2], windows[k - 1]):
            apart = _fit(squares[first : count - n], older, with_beta, ROUGH)
            if apart + _fit(squares[count - n :], recent, with_beta, ROUGH) - joint > critical[k]:
                return windows[k - 1]
    return windows[-1]


@njit(cache=True, error_model="numpy")
def _scored(squares: np.ndarray, level: float, x: np.ndarray, found: np.ndarray) -> float:
    """The log likelihood. `found` gets Fisher's information, and the gradient as its last column.

    `x` is omega over the mean square `level`, alpha, and beta's share of the room that alpha leaves.
    """
    omega, alpha, room = x[0], x[1], PERSISTENCE - x[1]
    beta, variance, product, total = x[2] * room, 1.0, 1.0, 0.0
    a = b = c = ga = gb = gc = aa = ab = ac = bb = bc = cc = 0.0
    for square in squares:
        y, inverse = square / level, 1 / variance
        total, product = total + y * inverse, product * variance
        if not 1e-100 < product < 1e100:  # One logarithm serves many days.
            total, product = total + np.log(product), 1.0
        p, q, r, error = a * inverse, b * inverse, c * inverse, y * inverse - 1
        ga, gb, gc = ga + error * p, gb + error * q, gc + error * r
        aa, ab, ac, bb, bc, cc = aa + p * p, ab + p * q, ac + p * r, bb + q * q, bc + q * r, cc + r * r
        a, b, c = 1 + beta * a, y - x[2] * variance + beta * b, room * variance + beta * c
        variance = omega + alpha * y + beta * variance
    sums = (aa, ab, ac, ga, ab, bb, bc, gb, ac, bc, cc, gc)
    for at in range(12):
        found[at // 4, at % 4] = sums[at] / 2
    return -(total + np.log(product) + len(squares) * np.log(level)) / 2


@njit(cache=True, error_model="numpy")
def _fit(squares: np.ndarray, x: np.ndarray, with_beta: bool, tolerance: float) -> float:
    """Moves `x` to the maximum within its box, by Fisher scoring with Marquardt's damping. Returns that maximum."""
    low, high = (LEAST_OMEGA, 0.0, 0.0), (10.0, PERSISTENCE - 1e-3, 1.0 if with_beta else 0.0)
    level, damping, trial = squares.sum() / len(squares), 1e-4, np.empty(3)
    here, there, system = np.empty((3, 4)), np.empty((3, 4)), np.empty((3, 4))
    best = _scored(squares, level, x, here)
    for _ in range(MOST_STEPS):
        for i in range(3):
            is_held = (x[i] <= low[i] and here[i, 3] <= 0) or (x[i] >= high[i] and here[i, 3] >= 0)
            for j in range(4):
                system[i, j] = 0.0 if is_held else here[i, j]
            system[i, i] += damping * here[i, i] + 1e-9
        for i in range(3):
            for j in range(3):
                factor = system[j, i] / system[i, i] if j != i else 0.0
                for column in range(4):
                    system[j, column] -= factor * system[i, column]
        promised = 0.0
        for i in range(3):
            step = system[i, 3] / system[i, i]
            trial[i], promised = min(max(x[i] + step, low[i]), high[i]), promised + step * here[i, 3] / 2
        if promised < tolerance:
            break
        value = _scored(squares, level, trial, there)
        if value > best:
            best, damping, here, there = value, damping / 3, there, here
            x[0], x[1], x[2] = trial[0], trial[1], trial[2]
        else:
            damping = max(10 * damping, 1e-3)
    return best
