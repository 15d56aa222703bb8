"""From a model's output to a probability of default.

The papers squash a score trained on balanced classes, which gives odds a hundred times too high. Here one rising curve
is fitted to out-of-sample scores, with less weight on old years, and then shifted to the default rate of recent ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import expit, log_expit, logit

SLOPES = (0.05, 10.0)
"""Bounds in log-odds per standard deviation of the score. The lower keeps the PD rising with the score."""
KNOTS = (0.6, 0.9, 0.98)
"""The shares of statements below the points at which the curve may bend."""
FIRST_WEIGHT = 0.3
HALF_LIFE_YEARS, PRIOR_DEFAULTS = 2, 10
"""Of the base rate: how fast an outcome fades, and how much the rate of all years weighs."""
SHAPE_HALF_LIFE_YEARS = 4
"""How sharply a score tells defaulters apart drifts too. Four slopes need more defaults than one level does."""


@dataclass(frozen=True)
class Curve:
    """Log-odds of default: straight between the points (`scores`, `log_odds`) and beyond them.

    `caution` is added in proportion to the share of the score's variance that missing ratios leave open. Small odds are
    lognormal then, and that term makes the PD their mean rather than their median.
    """

    scores: list[float]
    log_odds: list[float]
    caution: float
    base_rate: float

    def at(self, score: np.ndarray, unknown: np.ndarray | float = 0.0) -> np.ndarray:
        x, y = np.array(self.scores), np.array(self.log_odds)
        piece = np.searchsorted(x[1:-1], score)
        return y[piece] + (np.diff(y) / np.diff(x))[piece] * (score - x[piece]) + self.caution * unknown

    def rescaled(self, mean: float, spread: float) -> "Curve":
        """For a raw score that is `mean` plus `spread` times this curve's."""
        return Curve([mean + spread * score for score in self.scores], self.log_odds, self.caution, self.base_rate)


def phased_in(years: np.ndarray) -> np.ndarray:
    """The weight of outcomes that have been known for so many years.

    Most firms publish in one season. At full weight, its outcomes would arrive in one refit and reshuffle the grades.
    """
    weights = np.minimum(FIRST_WEIGHT + years, 1)
    return weights / weights.max()


def fit_curve(
    score: np.ndarray, failed: np.ndarray, unknown: np.ndarray, years: np.ndarray, steepening: float = 1.0
) -> Curve:
    """`score` is standardised, and each outcome has been known for `years`. `steepening` multiplies the slopes found.

    Over the recent years, the mean PD is their default rate, drawn toward that of all rows.
    Normal priors hold the slopes near 1 and near each other, so that a handful of defaults gives a straight line and no
    probabilities of 0 or 1.
    """
    knots = np.unique(np.quantile(score, KNOTS).round(6))
    points = np.r_[knots[0] - 1, knots, knots[-1] + 1]
    ends = zip([-np.inf, *knots], [*knots, np.inf], strict=True)
    lengths = np.column_stack([np.clip(score, *each) - start for each, start in zip(ends, points, strict=False)])
    count, counts = lengths.shape[1], phased_in(years) * 0.5 ** (years / SHAPE_HALF_LIFE_YEARS)
    changes = np.diff(np.eye(count), axis=0)
    precision = np.full((count, count), count**-2.0) + changes.T @ changes / 0.35**2

    def spread(slopes: np.ndarray) -> np.ndarray:
        return lengths @ slopes + unknown * slopes.mean() ** 2 / 2

    def loss(guess: np.ndarray) -> tuple[float, np.ndarray]:
        slopes = guess[1:]
        log_odds, pull = guess[0] + spread(slopes), precision @ (slopes - 1)
        errors = counts * (expit(log_odds) - failed)
        gradient = errors @ lengths + errors @ unknown * slopes.mean() / count + pull
        value = (slopes - 1) @ pull / 2 - counts @ log_expit(np.where(failed, log_odds, -log_odds))
        return value, np.r_[errors.sum(), gradient]

    start = np.r_[logit(failed.mean()) - 2, np.ones(count)]
    slopes = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(None, None), *[SLOPES] * count]).x[1:]
    slopes *= steepening
    weights = phased_in(years) * 0.5 ** (years / HALF_LIFE_YEARS)
    rate = float((weights @ failed + PRIOR_DEFAULTS) / (weights.sum() + PRIOR_DEFAULTS / failed.mean()))
    shape = spread(slopes)
    low, high = logit(rate) - shape.max() - 1, logit(rate) - shape.min() + 1
    level = brentq(lambda level: np.log(weights @ expit(level + shape) / weights.sum() / rate), low, high)
    log_odds = level + np.r_[0, np.cumsum(slopes * np.diff(points))]
    return Curve(points.tolist(), log_odds.tolist(), float(slopes.mean() ** 2 / 2), rate)
