"""A session's realized variance from its prices, by the flat-top kernel of Chen, Härdle and Pigorsch (2010)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter, uniform_filter1d

from nightdesk.estimators.arguments import oldest_first, same_rows

FEWEST_PRICES = 12
SPARSE_MINUTES = 15
NEIGHBOURS, SCALE_PRICES, BAD_TICK = 7, 31, 10.0
"""A price is bad if it lies 10 usual moves from the median of the 7 around it. A jump that lasts moves that median."""


@dataclass(frozen=True)
class RealizedKernel:
    """What `realized_kernel` finds.

    Parameters
    ----------
    variance : float
        Of the log return from the first price to the last. It is 0 if the price never moves.
    log_return : float
        That return.
    bandwidth : int
        The autocovariances in the kernel. With 0, the variance is the plain sum of squares.
    is_bad : numpy.ndarray
        For each price, whether it was left out as a bad tick.

    Examples
    --------
    >>> from nightdesk.estimators.volatility import realized_kernel
    >>> prices = [100.0, 100.1] * 10 + [10.0] + [100.0, 100.1] * 10
    >>> realized_kernel(prices).is_bad.nonzero()[0].tolist()
    [20]
    """

    variance: float
    log_return: float
    bandwidth: int
    is_bad: np.ndarray


def _bad_ticks(logs: np.ndarray) -> np.ndarray:
    """The usual move is the larger of the day's and the neighbourhood's, so a wild half hour keeps its prices."""
    moves = np.abs(np.diff(logs, prepend=logs[1]))
    typical = np.median(moves[moves > 0]) if np.count_nonzero(moves) >= FEWEST_PRICES else 1e-4
    local = median_filter(moves, SCALE_PRICES, mode="mirror")
    is_off = np.abs(logs - median_filter(logs, NEIGHBOURS, mode="mirror"))
    # Real moves are largest at the open and the close, where a price also has neighbours on one side only.
    is_inner = uniform_filter1d(np.ones(len(logs)), NEIGHBOURS, mode="constant") > 0.99
    return is_off > BAD_TICK * np.maximum(local, typical) * np.where(is_inner, 1, 3)


def _kernel(logs: np.ndarray, least: int) -> tuple[float, int]:
    """Of a log price for each minute. The paper prints the bandwidth without its square root, which would make it 0."""
    returns = np.diff(logs)
    squares = float(returns @ returns)
    sparse = np.sum(np.diff(np.append(logs[:-1:SPARSE_MINUTES], logs[-1])) ** 2)
    noise = squares / (2 * len(returns))
    papers = round(5.74 * np.sqrt(noise / sparse * len(returns))) if sparse else len(returns)
    bandwidth = min(max(papers, least), len(returns) // 4)
    weights = np.sin(np.pi / 2 * (1 - np.arange(bandwidth) / max(bandwidth, 1)) ** 2) ** 2
    variance = squares + 2 * float(weights @ [returns[lag:] @ returns[:-lag] for lag in range(1, bandwidth + 1)])
    return (variance, bandwidth) if variance > 0 else (squares, 0)


def realized_kernel(prices: ArrayLike, minutes: ArrayLike | None = None, least_bandwidth: int = 15) -> RealizedKernel:
    """One session's variance of log returns, robust to the noise in prices.

    Bad ticks are left out, and each minute takes the last price so far. With g(h) the sum of products of one-minute
    returns h apart, the variance is g(0) + 2 sum of k((h - 1) / H) g(h) over h = 1..H, where
    k(x) = sin^2(pi / 2 (1 - x)^2). If that is not positive, it is g(0).

    Parameters
    ----------
    prices : array_like
        At least 12, in order of time.
    minutes : array_like, optional
        The time of each, in minutes since the open. By default they are a minute apart.
    least_bandwidth : int
        The least H. The paper's rule gives about 4, and 0 leaves it alone. The default also takes in prices that
        lag or revert over a quarter of an hour, and comes nearer to published kernels, at the cost of some noise.

    Returns
    -------
    RealizedKernel

    Examples
    --------
    >>> import numpy as np
    >>> from nightdesk.estimators.volatility import realized_kernel
    >>> prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01 / 390**0.5, 391)))
    >>> round(realized_kernel(prices).variance ** 0.5, 2)
    0.01
    """
    same_rows(prices=prices, minutes=minutes)
    oldest_first(prices=prices)
    values = np.asarray(prices, float)
    if values.ndim != 1 or len(values) < FEWEST_PRICES or not np.all((values > 0) & np.isfinite(values)):
        raise ValueError(f"prices must be a sequence of at least {FEWEST_PRICES} positive numbers")
    times = np.arange(len(values)) if minutes is None else np.asarray(minutes, float)
    if times.shape != values.shape or not (np.all(np.diff(times) >= 0) and 1 <= times[-1] - times[0] <= 10_080):
        raise ValueError("minutes must give a time for each price, in order, and span from a minute to a week")
    is_bad = _bad_ticks(logs := np.log(values))
    logs, times = logs[~is_bad], times[~is_bad]
    grid = np.append(np.arange(np.floor(times[0]) + 1, times[-1]), times[-1])
    variance, bandwidth = _kernel(np.append(logs[0], logs[times.searchsorted(grid, "right") - 1]), least_bandwidth)
    return RealizedKernel(variance, float(logs[-1] - logs[0]), bandwidth, is_bad)
