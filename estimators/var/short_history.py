"""Stand-ins for the days that a risk factor lacks, where its volatility is known from elsewhere."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from nightdesk.estimators.timeseries.ewma import ewma_variances, ewma_volatility
from nightdesk.estimators.var.moves import DEGREES, Factor
from nightdesk.estimators.var.size_response import SIZE_VARIANCE, SizeResponse

PRIOR_DAYS = 10
"""The usual correlation counts as this many days."""
MOST_DRIVERS = 20


def usual_correlation(one: Factor, other: Factor) -> float:
    """Round figures for equities, which a few weeks of data overrule."""
    if one.kind == other.kind:
        return 0.4 if one.kind in ("price", "level") else 0.0
    if {one.kind, other.kind} == {"price", "level"}:
        return -0.3 if one.name == other.name else -0.15
    return 0.0


def running_volatility(moves: np.ndarray, usual: float) -> np.ndarray:
    """For each day and for tomorrow, the EWMA of the moves that are known before it, started from `usual`."""
    is_known = np.isfinite(moves)
    variances = ewma_variances(moves[is_known, None], np.array([usual**2]))[:, 0]
    return np.sqrt(np.maximum(variances, (usual / 20) ** 2))[np.r_[0, np.cumsum(is_known)]]


def _correlation(scores: np.ndarray, factors: Sequence[Factor]) -> np.ndarray:
    """Each pair on the days that both have, drawn toward the usual figure. Fisher's scale spares close hedges."""
    known, clipped = np.isfinite(scores).astype(float), np.nan_to_num(np.clip(scores, -4, 4))
    days, squares = np.maximum(known.T @ known - 3, 0), (clipped**2).T @ known
    seen = np.clip(clipped.T @ clipped / np.sqrt(np.maximum(squares * squares.T, 1e-12)), -0.9995, 0.9995)
    usual = np.array([[usual_correlation(one, other) for one in factors] for other in factors])
    pairs = np.tanh((days * np.arctanh(seen) + PRIOR_DAYS * np.arctanh(usual)) / (days + PRIOR_DAYS))
    np.fill_diagonal(pairs, 1.0)
    sizes, axes = np.linalg.eigh(pairs)
    repaired = (axes * np.maximum(sizes, 1e-3)) @ axes.T
    return repaired / np.sqrt(np.outer(np.diag(repaired), np.diag(repaired)))


def _drivers(scores: np.ndarray, residuals: np.ndarray, factors: Sequence[Factor]) -> np.ndarray:
    """The complete columns that say most about the others, their own underlyings first."""
    own = {factor.name for factor in factors[scores.shape[1] :]}
    closeness = np.abs(scores.T @ np.nan_to_num(residuals)).max(axis=1)
    closeness[[factor.name in own for factor in factors[: scores.shape[1]]]] = np.inf
    return np.sort(np.argsort(-closeness, kind="stable")[: MOST_DRIVERS + len(own)])


def completed(log_returns: np.ndarray, residuals: np.ndarray, factors: Sequence[Factor]) -> np.ndarray:
    """`residuals`, of unit variance, with each NaN filled in. `factors` name the columns of both tables in turn.

    A missing residual is drawn given the day's known ones. The draws of a column are then replaced, rank for rank, by
    the quantiles of Student's t with four degrees of freedom, so that its tails do not depend on the seed.
    """
    complete = ewma_volatility(log_returns).residuals if log_returns.size else log_returns
    drivers = _drivers(complete, residuals, factors)
    given = np.hstack([complete[:, drivers], residuals])
    named = [*(factors[i] for i in drivers), *factors[complete.shape[1] :]]
    response = SizeResponse.of(given, named)
    scores, rest = response.without(given.copy()), np.sqrt(np.maximum(1 - SIZE_VARIANCE * response.slopes**2, 0.25))
    scores[:, response.columns] /= rest
    correlation = _correlation(scores, named)
    missing, days = np.isnan(scores), len(scores)
    mixing = np.sqrt((DEGREES - 2) / np.random.default_rng(2).chisquare(DEGREES, (days, 1)))
    noise = np.random.default_rng(3).standard_normal(scores.shape) * mixing
    patterns, of_pattern = np.unique(missing, axis=0, return_inverse=True)
    for number, lacks in enumerate(patterns):
        if lacks.any():
            rows, has = of_pattern == number, ~lacks
            slopes = np.linalg.solve(correlation[np.ix_(has, has)], correlation[np.ix_(has, lacks)])
            root = np.linalg.cholesky(correlation[np.ix_(lacks, lacks)] - correlation[np.ix_(lacks, has)] @ slopes)
            scores[np.ix_(rows, lacks)] = scores[np.ix_(rows, has)] @ slopes + noise[np.ix_(rows, lacks)] @ root.T
    for column in np.flatnonzero(missing.sum(axis=0) >= 100):
        rows = np.flatnonzero(missing[:, column])
        quantiles = stdtrit(DEGREES, (np.arange(len(rows)) + 0.5) / len(rows)) * np.sqrt(1 - 2 / DEGREES)
        scores[rows[np.argsort(scores[rows, column])], column] = quantiles
    scores[:, response.columns] *= rest
    return np.where(missing, response.put_back(scores), given)[:, len(drivers) :]
