"""The localized autoregression of Chen, Härdle and Pigorsch (2010): an AR(1) of log variance on an adaptive window.

We depart from the paper in three ways. The windows start at 21 days, since the paper's first has four pairs for three
parameters. A pair counts only once its outcome is known. Beyond one day, the outcome is the log of the mean variance
over the horizon, and not of its last day.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from nightdesk.estimators.volatility.lar_critical_values import CRITICAL_VALUES, HORIZONS, SLOPES
from nightdesk.estimators.volatility.observed import Forecast, Observed, mean_ahead

WINDOWS = np.array([21, 63, 126, 252, 378, 504, 630, 756, 882, 1008, 1134, 1260])
"""In days. Each has one pair fewer."""


@dataclass(frozen=True)
class WindowFits:
    """Least squares of y on x, as (cases, windows). `sums` has those of 1, x, y, xx, xy and yy along its first axis."""

    sums: np.ndarray
    parameters: np.ndarray
    """Intercept, slope and residual variance, along the first axis."""

    @classmethod
    def of(cls, sums: np.ndarray) -> "WindowFits":
        n, x, y, xx, xy, yy = sums
        slope = (xy - x * y / n) / np.maximum(xx - x * x / n, 1e-9)
        intercept = (y - slope * x) / n
        return cls(sums, np.array([intercept, slope, np.maximum((yy - intercept * y - slope * xy) / n, 1e-9)]))

    def distance(self, window: int, parameters: np.ndarray) -> np.ndarray:
        """The root of the log likelihood that the window loses under other parameters: the paper's T with r = 1/2."""
        (n, x, y, xx, xy, yy), (a, b, variance) = self.sums[..., window], parameters
        squares = yy + n * a * a + b * b * xx + 2 * (a * b * x - a * y - b * xy)
        return np.sqrt(np.abs(n * np.log(variance / self.parameters[2, :, window]) + squares / variance - n) / 2)

    def choose(self, critical: np.ndarray) -> np.ndarray:
        """For each case, the last window before the first that rejects its predecessor's fit."""
        steps = range(1, self.sums.shape[-1])
        accepted = [self.distance(k, self.parameters[..., k - 1]) <= critical[..., k] for k in steps]
        return np.cumprod(accepted, axis=0).sum(axis=0)


def _products(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.array([np.ones(x.shape), x, y, x * x, x * y, y * y])


def calibrate(
    slope: float, horizon: int, paths: int, rng: np.random.Generator, windows: np.ndarray = WINDOWS
) -> tuple[np.ndarray, float]:
    """The critical value of each window, and the risk xi, from AR(1) paths without a break.

    Each value in turn is the least for which stopping early costs no later window more than its share of xi. Level and
    scale do not matter at one day. Beyond it, the mean of the logs stands in for the log of the mean.
    """
    parts = []
    for count in np.diff([*range(0, paths, 500), paths]):
        x = lfilter([1.0], [1.0, -slope], rng.standard_normal((windows[-1] + horizon, count)), axis=0)
        products = _products(x[:-horizon], mean_ahead(x, horizon)[:-horizon])
        parts.append(np.cumsum(products[:, ::-1], axis=1)[:, windows - 2].swapaxes(1, 2))
    fits, last = WindowFits.of(np.concatenate(parts, axis=1)), len(windows) - 1
    responses = np.cumsum(slope ** np.arange(horizon)) / horizon
    risk = float(fits.distance(last, np.array([0.0, slope * responses[-1], responses @ responses])).mean())
    critical, is_open, spent = np.full(len(windows), np.inf), np.ones(paths, bool), np.zeros(len(windows))
    for k in range(1, len(windows)):
        losses = np.array([fits.distance(later, fits.parameters[..., k - 1]) for later in range(k, len(windows))])
        order = np.flatnonzero(is_open)[np.argsort(-losses[0, is_open])]
        totals = spent[k:, None] + np.cumsum(losses[:, order], axis=1) / paths
        stopped = min(int((totals.max(axis=0) <= risk * k / last).sum()), len(order) - 1)
        critical[k], is_open[order[:stopped]] = losses[0, order[stopped]], False
        spent[k:] += losses[:, order[:stopped]].sum(axis=1) / paths
    return critical, risk


def _critical_values(slopes: np.ndarray, horizon: int) -> np.ndarray:
    """As (cases, windows), from the nearest horizon of the table, and linear in the slope."""
    table = np.array(CRITICAL_VALUES)[np.abs(np.log(HORIZONS) - np.log(horizon)).argmin()]
    return np.column_stack([np.full(len(slopes), np.inf), *(np.interp(slopes, SLOPES, each) for each in table.T)])


def _fits(x: np.ndarray, y: np.ndarray, ends: np.ndarray) -> WindowFits:
    """On the pairs before each of `ends`. A window that is longer than the history has all of it."""
    sums = np.cumulative_sum(_products(x, np.nan_to_num(y)), axis=1, include_initial=True)
    return WindowFits.of(sums[:, ends, None] - sums[:, np.maximum(ends[:, None] - WINDOWS + 1, 0)])


def lar(observed: Observed, first: int) -> Forecast:
    """The critical values are those of the AR(1) slope of the last five years, as known on each day."""
    unit, rows = observed.variance[0], np.arange(max(first, WINDOWS[0] + max(observed.horizons)), len(observed))
    x, forecasts, windows = np.log(observed.variance / unit), observed.blank(), []
    slopes = _fits(x, mean_ahead(x, 1), rows).parameters[1, :, -1]
    for column, horizon in enumerate(observed.horizons):
        fits = _fits(x, np.log(observed.outcomes[:, column] / unit), rows - horizon + 1)
        chosen = fits.choose(_critical_values(slopes, horizon))
        intercept, slope, variance = fits.parameters[:, np.arange(len(rows)), chosen]
        forecasts[rows, column] = unit * np.exp(intercept + slope * x[rows] + variance / 2)
        windows.append(fits.sums[0, -1, chosen[-1]] + 1)
    return Forecast(forecasts, np.array(windows))
