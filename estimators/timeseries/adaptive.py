"""Locally constant volatility, on the longest window that shows no break."""

import numpy as np
from numba import njit

from nightdesk.estimators.timeseries.volatility import FLOOR, START_DAYS, Volatility, each_asset

# Čížek, Härdle and Spokoiny (2009): windows growing by 1.25 from 10 days, after the 8 that the first test splits at,
# and their critical values for constant volatility at r = 0.5 and rho = 0.5, linear in the log of the length.
LOCAL_WINDOWS = np.array([8, 10, 13, 16, 20, 25, 31, 39, 49, 61, 76, 95, 119, 149, 186, 233, 291, 364, 455, 569])
LOCAL_CRITICAL = np.interp(np.log(LOCAL_WINDOWS), np.log([10, 570]), [10.7, 7.1])


def adaptive_volatility(returns: np.ndarray, fitted_days: int | None = None) -> Volatility:
    """The variance stays as it is along a path. Nothing is fitted, so `fitted_days` only saves work."""
    early = each_asset(local_variances, returns[:fitted_days])
    variances = np.hstack([early, [local_variances(column, early.shape[1]) for column in returns.T]]).T
    return Volatility(returns / np.sqrt(variances[:-1]), variances[-1:], variances[-1:, :, None] * [1.0, 0, 0, 0])


def local_variances(returns: np.ndarray, first: int = 0) -> np.ndarray:
    """One asset's variance forecasts for the days from `first` to tomorrow, each from the days before it.

    Čížek, Härdle and Spokoiny (2009), section 3, with constant volatility: the mean square over the longest window
    in which no likelihood ratio finds a break. The first 30 days, too early for that, share their mean square.
    """
    sums = np.concatenate([[0.0], np.cumsum(np.maximum(returns**2, FLOOR))])
    return _local_variances(sums, first, LOCAL_WINDOWS, LOCAL_CRITICAL)


@njit(cache=True)
def _local_variances(sums: np.ndarray, first: int, windows: np.ndarray, critical: np.ndarray) -> np.ndarray:
    variances = np.empty(len(sums) - first)
    for t in range(first, len(sums)):
        if t < START_DAYS:
            variances[t - first] = sums[START_DAYS] / START_DAYS
            continue
        kept = windows[1]
        for k in range(2, len(windows)):
            m = windows[k]
            if m > t:
                break
            whole, statistic = m * np.log((sums[t] - sums[t - m]) / m), 0.0
            for n in range(windows[k - 2], windows[k - 1]):
                recent = n * np.log((sums[t] - sums[t - n]) / n)
                older = (m - n) * np.log((sums[t - n] - sums[t - m]) / (m - n))
                statistic = max(statistic, (whole - recent - older) / 2)
            if statistic > critical[k]:
                break
            kept = m
        variances[t - first] = (sums[t] - sums[t - kept]) / kept
    return variances
