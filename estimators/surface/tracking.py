"""Each day's factors, given the factor functions: least squares, shrunk toward the day before by a Kalman filter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.surface.dsfm import DsfmFit
from nightdesk.estimators.surface.model import FactorModel
from nightdesk.estimators.surface.spline import with_constant
from nightdesk.estimators.surface.statistics import DayStatistics

INDEPENDENT_QUOTES = 100
"""Residuals of one day are correlated, so that however many quotes it has, they tell less than this many would."""


@dataclass(frozen=True, eq=False)
class Tracker:
    """The factors follow a random walk whose daily step has covariance `step`; `noise` is a quote's variance."""

    model: FactorModel
    noise: float
    step: np.ndarray

    @property
    def comovement(self) -> np.ndarray:
        """Column l is the usual move of all factors when factor l moves by 1 and those before it stay."""
        root = np.linalg.cholesky(self.step)
        return root / np.diag(root)

    def impulses(self, moneyness: ArrayLike, years: ArrayLike) -> np.ndarray:
        """The change in log IV under each column of `comovement`: shape (factors, *points).

        Level and term structure nearly always move together, so quotes say little of what either does alone. These
        moves are the ones that the quotes have shown, and they are uncorrelated, as the papers' factors are.
        """
        return np.tensordot(self.comovement.T, self.model.functions(moneyness, years)[1:], 1)

    def follow(
        self, days: DayStatistics, elapsed: np.ndarray, values: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each day's factors and their covariance, from those before the first. `elapsed` counts trading days.

        Where the quotes show a move of many standard deviations, the step is taken to be that much wider, as under a
        fat-tailed law: a crash is not smoothed away.
        """
        matrices, scores = days.normal_equations(self.model.coefficients)
        trust = 1 / (self.noise * (1 + days.counts / INDEPENDENT_QUOTES))
        path, covariances = np.empty(scores.shape), np.empty(matrices.shape)
        for t, information in enumerate(trust[:, None, None] * matrices):
            precision = np.linalg.inv(covariance + elapsed[t] * self.step)
            surprise = trust[t] * scores[t] - information @ values
            covariance = np.linalg.inv(precision + information)
            move = covariance @ surprise
            if (excess := move @ precision @ move / (2 * len(move))) > 1:
                covariance = np.linalg.inv(precision / excess + information)
                move = covariance @ surprise
            path[t] = values = values + move
            covariances[t] = covariance
        return path, covariances


def fit_tracker(fit: DsfmFit, days: DayStatistics, elapsed: np.ndarray) -> tuple[Tracker, np.ndarray, np.ndarray]:
    """The tracker, the factors that it gives on the fit's own days, and their covariance on the last.

    In a steady state the filtered steps have the covariance of the true ones, so that is sought as a fixed point.
    """
    surfaces = with_constant(fit.values) @ fit.model.coefficients
    noise = max(days.residual_squares(surfaces).sum() / days.counts.sum(), 1e-10)
    path = fit.values
    for _ in range(2):
        steps = np.diff(path, axis=0) / np.sqrt(elapsed[1:, None])
        tracker = Tracker(fit.model, noise, steps.T @ steps / len(steps) + 1e-6 * np.eye(fit.model.factors))
        path, covariances = tracker.follow(days, elapsed, np.median(fit.values[:5], axis=0), 25 * tracker.step)
    return tracker, path, covariances[-1]
