"""Daily temperature as a seasonal mean and a CAR(3) anomaly with seasonal variance.

Härdle and López Cabrera (2012), "The implied market price of weather risk", section 3. Days are counted from
1970-01-01. A series has one entry for each calendar day, with NaN where there is no measurement.
"""

from dataclasses import dataclass

import numpy as np

YEAR, BINS, ORDER = 365.2425, 365, 3
FEWEST_YEARS, YEARS_FOR_A_TREND = 3, 10
MEAN_BANDWIDTH, VARIANCE_BANDWIDTH = 45, 30
"""Half the width of the Epanechnikov kernel, in days."""


class Unfit(ValueError):
    """The temperatures cannot give a model."""


def season_of(days: np.ndarray) -> np.ndarray:
    return (days % YEAR / YEAR * BINS).astype(int)


@dataclass(frozen=True, eq=False)
class TemperatureModel:
    """`normal` and `sigma` have an entry for each `season_of`. `slope` is in degrees a day.

    `shocks` are the standardised residuals of the days from `first` on.
    """

    first: int
    count: int
    slope: float
    normal: np.ndarray
    sigma: np.ndarray
    beta: np.ndarray
    shocks: np.ndarray

    def mean(self, days: np.ndarray) -> np.ndarray:
        return self.normal[season_of(days)] + self.slope * (days - self.first)

    def volatility(self, days: np.ndarray) -> np.ndarray:
        return self.sigma[season_of(days)]

    @property
    def alpha(self) -> np.ndarray:
        """The CAR(3) process whose Euler steps of one day are the AR(3)."""
        first = 3 - self.beta[0]
        second = 2 * first - 3 - self.beta[1]
        return np.array([first, second, 1 - first + second - self.beta[2]])

    @property
    def eigenvalue(self) -> float:
        """The largest real part among those of the CAR(3)'s matrix."""
        return float(np.roots([1, *self.alpha]).real.max())


def smooth_over_the_year(seasons: np.ndarray, values: np.ndarray, bandwidth: int) -> np.ndarray:
    """A local linear fit at each day of the year. December is January's neighbour."""
    offsets = np.arange(-bandwidth, bandwidth + 1)
    kernel, near = 1 - (offsets / (bandwidth + 1)) ** 2, (np.arange(BINS)[:, None] + offsets) % BINS
    counts, sums = np.bincount(seasons, minlength=BINS)[near], np.bincount(seasons, values, BINS)[near]
    s0, s1, s2 = (counts @ (kernel * offsets**power) for power in range(3))
    return (s2 * (sums @ kernel) - s1 * (sums @ (kernel * offsets))) / (s0 * s2 - s1**2)


def _seasonal_mean(elapsed: np.ndarray, seasons: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray]:
    """The trend and two harmonics come out first, so that smoothing does not flatten summer and winter."""
    angles = 2 * np.pi * np.arange(BINS)[:, None] / BINS * [1, 2]
    waves = np.column_stack([np.ones(BINS), np.cos(angles), np.sin(angles)])
    decades = elapsed / (10 * YEAR) * (len(values) >= YEARS_FOR_A_TREND * BINS)
    design = np.column_stack([decades, waves[seasons]])
    fitted = np.linalg.lstsq(design.T @ design, design.T @ values)[0]
    rest = smooth_over_the_year(seasons, values - design @ fitted, MEAN_BANDWIDTH)
    return float(fitted[0] / (10 * YEAR) * decades.any()), waves @ fitted[1:] + rest


def fit_temperatures(first: int, series: np.ndarray) -> TemperatureModel:
    """`series` starts on day `first`. No lag reaches across a missing day."""
    known = np.flatnonzero(np.isfinite(series))
    seasons = season_of(first + np.arange(len(series)))
    whole = known[np.isin(known - 1, known) & np.isin(known - 2, known) & np.isin(known - 3, known)]
    if len(known) < FEWEST_YEARS * BINS:
        raise Unfit(f"it has {len(known):,} temperatures before this month, and a model needs {FEWEST_YEARS} years")
    if np.bincount(seasons[whole] * 24 // BINS, minlength=24).min() < 15:
        raise Unfit("some part of the year has too few temperatures on consecutive days; a model needs all seasons")
    slope, normal = _seasonal_mean(known, seasons[known], series[known])
    anomaly = series - normal[seasons] - slope * np.arange(len(series))
    lags = anomaly[whole[:, None] - np.arange(1, ORDER + 1)]
    beta = np.linalg.lstsq(lags, anomaly[whole])[0]
    residuals = anomaly[whole] - lags @ beta
    if residuals.std() < 0.05 or np.abs(np.roots([1, *-beta])).max() >= 1:
        raise Unfit("its temperatures do not vary about a seasonal mean, as measurements do")
    variance = smooth_over_the_year(seasons[whole], residuals**2, VARIANCE_BANDWIDTH)
    sigma, shocks = np.sqrt(np.maximum(variance, 0.01 * residuals.var())), np.full(len(series), np.nan)
    shocks[whole] = residuals / sigma[seasons[whole]]
    return TemperatureModel(
        first + int(known[0]), len(known), slope, normal + slope * known[0], sigma, beta, shocks[known[0] :]
    )
