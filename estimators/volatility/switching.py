"""The Markov-switching ARFIMA(0, d, 0) of Tsay and Härdle (2007): regimes and long memory, estimated together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from nightdesk.estimators.arguments import oldest_first

FEWEST_IN_A_STATE, FEWEST_FOR_A_STATE = 10, 25
MEMORY_BOUNDS = (-0.49, 1.49)
LEAST_SIGMA = 0.02
"""As a share of the series' standard deviation. A state of repeated values would otherwise have no bound."""
MOST_ROUNDS, MOST_STEPS = 30, 40
NEARLY_AS_LIKELY = 10.0


@dataclass(frozen=True)
class SwitchingArfima:
    """What `fit_switching_arfima` finds. States are numbered from 0, in order of `mean`.

    Parameters
    ----------
    d, mean, sigma : numpy.ndarray
        By state: the memory, the level, and the standard deviation of a shock. From d = 0.5 on, a state is not
        stationary, and its level is poorly determined.
    transitions : numpy.ndarray
        The probability of each column's state after each row's.
    path : numpy.ndarray
        The likeliest state of each observation, given the whole series.
    filtered : numpy.ndarray
        The same, given the parameters and only the observations up to that one.
    log_likelihood : float
        Of the series and `path` together, so the usual likelihood-ratio tests do not apply.
    converged : bool
        False if the path still changed when the search stopped.

    Examples
    --------
    >>> import numpy as np
    >>> from nightdesk.estimators.volatility import fit_switching_arfima
    >>> fit = fit_switching_arfima(np.random.default_rng(0).standard_normal(500), states=1)
    >>> bool(abs(fit.d[0]) < 0.1), fit.converged
    (True, True)
    """

    d: np.ndarray
    mean: np.ndarray
    sigma: np.ndarray
    transitions: np.ndarray
    path: np.ndarray
    filtered: np.ndarray
    log_likelihood: float
    converged: bool = True


def differencing_weights(d: np.ndarray, count: int) -> np.ndarray:
    """The first coefficients of (1 - L)^d, with a row for each d."""
    lags = np.arange(1, count)
    return np.cumulative_prod((lags - 1 - d[:, None]) / lags, axis=1, include_initial=True)


def decode(
    series: np.ndarray, d: np.ndarray, mean: np.ndarray, sigma: np.ndarray, moves: np.ndarray
) -> SwitchingArfima:
    """The paths of a series under given parameters, of which `moves` are the transition probabilities."""
    weights = np.ascontiguousarray(differencing_weights(d, len(series))[:, ::-1])
    stationary = np.linalg.solve((np.eye(len(d)) - moves + 1).T, np.ones(len(d)))
    path, filtered, score = _viterbi(np.array(series), weights, mean, sigma, np.log(moves), np.log(stationary))
    return SwitchingArfima(d, mean, sigma, moves, path, filtered, score - len(series) * np.log(2 * np.pi) / 2)


@njit(cache=True)
def _viterbi(
    series: np.ndarray, weights: np.ndarray, mean: np.ndarray, sigma: np.ndarray, moves: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """One path survives for each state, with its own deviations from the means. `weights` end with that of lag 0."""
    count, states = len(series), len(mean)
    past, parents = np.zeros((states, count)), np.zeros((count, states), np.int64)
    filtered, path = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for t in range(count):
        following, has_switched = np.full(states, -np.inf), False
        for j in range(states):
            for i in range(states):
                shock = series[t] - mean[j] + (np.dot(past[i, :t], weights[j, count - 1 - t : count - 1]) if t else 0.0)
                score = (scores[i] + moves[i, j] if t else scores[j]) - np.log(sigma[j]) - (shock / sigma[j]) ** 2 / 2
                if score > following[j]:
                    following[j], parents[t, j] = score, i
            has_switched |= parents[t, j] != j
        earlier = past.copy() if has_switched else past
        for j in range(states):
            for k in range(t if parents[t, j] != j else 0):
                past[j, k] = earlier[parents[t, j], k]
            past[j, t] = series[t] - mean[j]
        scores, filtered[t] = following, following.argmax()
    path[-1] = filtered[-1]
    for t in range(count - 1, 0, -1):
        path[t - 1] = parents[t, path[t]]
    return path, filtered, scores.max()


def _differenced(columns: np.ndarray, d: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Each row of `columns`, with each observation differenced by the memory of its own state."""
    size = next_fast_len(2 * len(path), real=True)
    by_state = irfft(rfft(columns, size)[:, None] * rfft(differencing_weights(d, len(path)), size), size)
    return by_state[:, path, np.arange(len(path))]


def _along(series: np.ndarray, path: np.ndarray, d: np.ndarray, mean: np.ndarray, common: bool) -> SwitchingArfima:
    """The best parameters for a path, by Gauss-Newton steps from `d` and `mean`, and then the best path for those."""
    members = (path == np.arange(len(d))[:, None]).astype(float)
    groups = np.ones((1, len(path))) if common else members
    for _ in range(MOST_STEPS):
        deviations = series - mean[path]
        shocks, *by_mean = _differenced(np.vstack([deviations, members]), d, path)
        by_memory = (shocks - _differenced(deviations[None], d + 1e-6, path)[0]) / 1e-6
        sigma = np.broadcast_to(np.sqrt(groups @ shocks**2 / groups.sum(axis=1)), len(d)).clip(LEAST_SIGMA)
        slopes = np.vstack([by_mean, groups * by_memory]) / sigma[path]
        step = np.linalg.solve(slopes @ slopes.T + 1e-6 * np.eye(len(slopes)), slopes @ (shocks / sigma[path]))
        if np.sum((step @ slopes) ** 2) < 1e-4:
            break
        mean, d = mean + step[: len(d)], np.clip(d + step[len(d) :].clip(-0.2, 0.2), *MEMORY_BOUNDS)
    moves = np.maximum(members[:, :-1] @ members[:, 1:].T, 0.5)  # A move that was never seen remains possible.
    return decode(series, d, mean, sigma, moves / moves.sum(axis=1, keepdims=True))


def _starts(series: np.ndarray, shocks: np.ndarray, states: int) -> Iterator[np.ndarray]:
    """Paths that split the series by time, and by its local level, roughness and persistence."""
    signs = (series, np.abs(shocks), shocks * np.roll(shocks, 1))
    spans = (max(len(series) // share, 3) for share in (100, 25, 8))
    for measure in (np.arange(len(series)), *(uniform_filter1d(sign, span) for span in spans for sign in signs)):
        ranks = np.argsort(np.argsort(measure, kind="stable")) / len(series)
        yield from ((ranks**power * states).astype(int) for power in (1, 2.5))


def _climb(series: np.ndarray, path: np.ndarray, single: SwitchingArfima, states: int, common: bool) -> SwitchingArfima:
    fit = _along(series, path, single.d.repeat(states), single.mean.repeat(states), common)
    for _ in range(MOST_ROUNDS):
        if (fit.path == path).all() or np.bincount(fit.path, minlength=states).min() < FEWEST_IN_A_STATE:
            return fit
        path, following = fit.path, _along(series, fit.path, fit.d, fit.mean, common)
        if following.log_likelihood <= fit.log_likelihood:
            return fit
        fit = following
    return replace(fit, converged=False)


def _preferred(fits: list[SwitchingArfima], shortest_spell: int) -> SwitchingArfima:
    """The first and the last spell are cut off by the sample, so their lengths do not count."""
    least = max(fit.log_likelihood for fit in fits) - NEARLY_AS_LIKELY

    def merit(fit: SwitchingArfima) -> tuple[bool, float]:
        spells = np.diff(np.flatnonzero(np.diff(fit.path)))
        return bool(fit.log_likelihood >= least and (spells >= shortest_spell).all()), fit.log_likelihood

    return max(fits, key=merit)


def fit_switching_arfima(
    series: ArrayLike, states: int = 2, *, common: bool = False, shortest_spell: int = 5
) -> SwitchingArfima:
    """Fit (1 - L)^d[s] (w - mean[s]) = sigma[s] e, where the state s is a Markov chain and e is standard normal.

    As in the paper, the series has no past before its first value, and Viterbi's algorithm keeps one path for each
    state. The paper then searches by BFGS from one start. We take turns between the path and the parameters from 20
    starts, since the likelihood has kinks and local optima. There are no ARMA terms.

    Parameters
    ----------
    series : array_like
        Oldest first, with at least 25 values for each state. The time taken grows with the square of its length.
    states : int
        From 1 to 4.
    common : bool
        Whether the states share d and sigma, and differ only in their means.
    shortest_spell : int
        A state that lasts for fewer observations marks outliers more than a regime. A local optimum with no such spell
        is preferred, if its log likelihood is within 10 of the highest. With 1, the highest is always taken.

    Returns
    -------
    SwitchingArfima

    Examples
    --------
    >>> import numpy as np
    >>> from nightdesk.estimators.volatility import fit_switching_arfima
    >>> series = np.random.default_rng(0).standard_normal(300) + np.repeat([0, 5, 0], 100)
    >>> fit = fit_switching_arfima(series)
    >>> fit.mean.round().astype(int).tolist(), (np.flatnonzero(np.diff(fit.path)) + 1).tolist()
    ([0, 5], [100, 200])
    """
    oldest_first(series=series)
    values = np.asarray(series, float)
    if states not in (1, 2, 3, 4):
        raise ValueError(f"states is {states!r}; give 1, 2, 3 or 4")
    if values.ndim != 1 or len(values) < FEWEST_FOR_A_STATE * states or not np.isfinite(values).all():
        raise ValueError(f"series must be a sequence of at least {FEWEST_FOR_A_STATE * states} numbers, with no gaps")
    if np.ptp(values) == 0:
        raise ValueError(f"series is always {values[0]:g}, so it has no memory to estimate")
    centre, scale, states = values.mean(), values.std(), int(states)
    scaled = (values - centre) / scale
    fit = single = _along(scaled, np.zeros(len(values), int), np.array([0.3]), np.zeros(1), common)
    if states > 1:
        shocks = _differenced(scaled[None] - single.mean, single.d, single.path)[0]
        fits = [_climb(scaled, path, single, states, common) for path in _starts(scaled, shocks, states)]
        fit = _preferred(fits, shortest_spell)
    order = np.argsort(fit.mean)
    moves = fit.transitions[np.ix_(order, order)]
    found = decode(values, fit.d[order], centre + scale * fit.mean[order], scale * fit.sigma[order], moves)
    return replace(found, converged=fit.converged)
