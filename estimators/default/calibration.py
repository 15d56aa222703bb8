"""From a model's output to the probability of default within 12 months of a date.

The papers squash a score trained on balanced classes, which gives odds a hundred times too high. Here a logistic map
is fitted to out-of-sample scores at the real base rate. A score is used for a year and more after its statement came
out, and says less as it ages. So each calendar quarter has its own map, fitted on the statements that were current in
the middle of that quarter in past years, against the defaults of the 12 months from there.
"""

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, log_expit, logit

from nightdesk.estimators.default.statements import Statements, months_after

SLOPES = (0.05, 10.0)
"""Bounds in log-odds per standard deviation of the score. The lower keeps the PD rising with the score."""
ENOUGH_DEFAULTS = 10


def logistic_map(score: np.ndarray, failed: np.ndarray, unknown: np.ndarray, rate: float) -> tuple[float, float]:
    """a and b of log-odds = a + b score + unknown b^2 / 2, at which the mean PD is `rate`, exactly.

    The score is standardised, and `unknown` is the variance that missing ratios leave in it: small odds are lognormal
    then, and the last term makes the PD their mean rather than their median.
    A N(1, 1) prior on the slope keeps a handful of well separated defaults from giving probabilities of 0 and 1.
    """
    signs, target = np.where(failed, 1.0, -1.0), logit(rate)

    def fit(slope: float) -> tuple[float, np.ndarray]:
        spread = slope * score + unknown * slope**2 / 2
        low, high = target - spread.max() - 1, target - spread.min() + 1
        intercept = brentq(lambda level: np.log(expit(level + spread).mean() / rate), low, high)
        return intercept, intercept + spread

    def loss(slope: float) -> float:
        return (slope - 1) ** 2 / 2 - log_expit(signs * fit(slope)[1]).sum()

    slope = float(minimize_scalar(loss, bounds=SLOPES, method="bounded", options={"xatol": 1e-3}).x)
    return fit(slope)[0], slope


def base_rate(recent: np.ndarray, everything: np.ndarray) -> float:
    """The default rate of the recent outcomes, drawn toward that of all of them with the weight of 30 defaults."""
    return float((recent.sum() + 30) / (len(recent) + 30 / everything.mean()))


def seasons(held_out: Statements, as_of: np.datetime64) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each calendar quarter, the rows to calibrate on and their outcomes.

    Where a quarter has too few defaults, every row stands in with its outcome from publication.
    """
    years = np.arange(held_out.published.min().astype("datetime64[Y]"), as_of.astype("datetime64[Y]") + 1)
    samples = []
    for quarter in range(4):
        days = years.astype("datetime64[M]") + (3 * quarter + 1) + np.timedelta64(14, "D")
        ends = months_after(days, 12)
        year, rows = np.nonzero([held_out.current(day) & (end <= as_of) for day, end in zip(days, ends, strict=True)])
        failed = held_out.default[rows] <= ends[year]
        is_enough = min(failed.sum(), (~failed).sum()) >= ENOUGH_DEFAULTS
        samples.append((rows, failed) if is_enough else (np.arange(len(held_out.firm)), held_out.failed))
    return samples
