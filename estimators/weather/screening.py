"""Signs that temperatures within the possible range are still no measurements, or are in another unit.

A series has one entry for each calendar day, with NaN where there is none. Each function marks the doubtful days.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SHORTEST_RUN, FEWEST_CODES = 7, 10
MOST_DEVIATIONS, MOST_SPELL_DEVIATIONS = 7, 6
SPELLS = (7, 30)
"""In days."""


def _beyond(values: np.ndarray, deviations: float) -> np.ndarray:
    """The standard deviation is taken from the mean absolute value, which the outliers move less."""
    sizes = np.nan_to_num(np.abs(values))
    return sizes > deviations * 1.25 * sizes.sum() / max(np.isfinite(values).sum(), 1)


def outliers(anomaly: np.ndarray) -> np.ndarray:
    """`anomaly` is over its season's volatility."""
    return _beyond(anomaly, MOST_DEVIATIONS)


def shifts(anomaly: np.ndarray) -> np.ndarray:
    """Days that end a jump, a week or a month too far from the normal. In a cold winter, a change to Fahrenheit may
    leave every single day within reach of it.
    """
    found = _beyond(np.diff(anomaly, prepend=np.nan), MOST_DEVIATIONS)
    for span in SPELLS:
        spells = sliding_window_view(np.pad(anomaly, (span - 1, 0), constant_values=np.nan), span)
        counts = np.isfinite(spells).sum(axis=1)
        means = np.nansum(spells, axis=1) / np.where(2 * counts > span, counts, np.nan)
        found |= _beyond(means, MOST_SPELL_DEVIATIONS)
    return found & np.isfinite(anomaly)


def repeats(series: np.ndarray) -> np.ndarray:
    """Runs of one value that are too long for chance. Whole degrees in the tropics repeat often, and so may longer."""
    known = np.flatnonzero(np.isfinite(series))
    is_new = np.diff(series[known], prepend=np.nan) != 0
    runs = np.cumsum(is_new)
    lengths, found = np.bincount(runs)[runs], np.zeros(len(series), bool)
    log_chance = np.log(max(np.mean(~is_new), 0.01)) * (lengths - 1) + np.log(len(known))
    found[known] = (lengths >= SHORTEST_RUN) & (log_chance < np.log(1e-6))
    return found


def codes(series: np.ndarray) -> np.ndarray:
    """Days with a value, such as 0 or -9.9, that is both commoner than the next values and unlike the days around."""
    jumps = np.abs(series - (np.r_[np.nan, series[:-1]] + np.r_[series[1:], np.nan]) / 2)
    judged = np.flatnonzero(np.isfinite(jumps))
    if not len(judged):
        return np.zeros(len(series), bool)
    values, places, counts = np.unique(series[judged], return_inverse=True, return_counts=True)
    nearby = np.median(sliding_window_view(np.pad(counts, 3), 7), axis=1)
    far = np.bincount(places, jumps[judged] > 4 * max(np.median(jumps[judged]), 0.5))
    return np.isin(series, values[(counts >= FEWEST_CODES) & (counts > 2 * nearby) & (2 * far > counts)])


def is_too_hot(normal: np.ndarray) -> bool:
    """No climate has these normals in Celsius. Polar ones have them in Fahrenheit, with hardly a day over 50."""
    return bool(normal.mean() > 33 or normal.max() > 42 or (normal.max() > 35 and normal.min() < -5))
