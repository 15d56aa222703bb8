"""What a forecaster of variance is given, and what it gives back.

Rows are a symbol's own sessions, oldest first. Variances are those of log returns, per day, and not in per cent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from nightdesk.estimators.timeseries.volatility import FLOOR

FEWEST_DAYS = 60
"""No model forecasts from fewer."""
FLAT_SHARE = 0.5
"""Nor from a price that is unchanged on more of its days."""


@dataclass(frozen=True)
class Observed:
    """`realized`, `returns` and `implied` have a value for each row, or NaN. The first two cannot both be empty.

    With `realized`, which then has no gaps, the forecasts are of that. Otherwise they are of squared `returns`.
    `implied` is a variance in any unit. `refits` are the rows before which slow fits are renewed.
    """

    realized: np.ndarray | None
    returns: np.ndarray
    implied: np.ndarray
    refits: np.ndarray
    horizons: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.returns)

    @cached_property
    def variance(self) -> np.ndarray:
        """Each day's measure of its own variance."""
        return np.maximum(self.returns**2 if self.realized is None else self.realized, FLOOR)

    @cached_property
    def outcomes(self) -> np.ndarray:
        """What each row's forecasts aim at, as (days, horizons). A row's outcome is known a horizon later."""
        return np.column_stack([mean_ahead(self.variance, horizon) for horizon in self.horizons])

    def when_known(self, values: np.ndarray) -> np.ndarray:
        """Values as (days, horizons) that depend on `outcomes`, moved to the rows on which those become known."""
        moved = np.full(values.shape, np.nan)
        for column, horizon in enumerate(self.horizons):
            moved[horizon:, column] = values[:-horizon, column]
        return moved

    def blank(self) -> np.ndarray:
        return np.full((len(self), len(self.horizons)), np.nan)


@dataclass(frozen=True)
class Forecast:
    """`variance` is (days, horizons): the mean daily variance expected after each row, from the rows up to it.

    It is NaN where the model has too little to go on, and may be before the first row that was asked for.
    `windows` has, for each horizon, the days that an adaptive model chose on the last row.
    """

    variance: np.ndarray
    windows: np.ndarray | None = None
    converged: bool = True


def mean_ahead(values: np.ndarray, days: int) -> np.ndarray:
    """The mean of the next so many values, along the first axis; NaN where they are not all there."""
    means = np.full(values.shape, np.nan)
    means[:-days] = trailing_sum(values, days)[days:] / days
    return means


def trailing_sum(values: np.ndarray, days: int) -> np.ndarray:
    """Of the last so many values along the first axis, or of all while there are fewer."""
    sums = np.cumsum(values, axis=0, dtype=float)
    sums[days:] = sums[days:] - sums[:-days]
    return sums


def weighted_mean(values: np.ndarray, half_life: float) -> np.ndarray:
    """Of the values so far, with weights that halve every so many days. A half-life of 0 gives the last value."""
    decay = 0.5 ** (1 / half_life) if half_life else 0.0
    total, weight = lfilter([1.0], [1.0, -decay], [values, np.ones(len(values))])
    return total / weight
