"""Measures of a rating system. `failed` is true for defaulters, and a higher score is riskier."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, bdtrc, ndtri


def _share_below(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each value, the share of `others` below it, a tie counting half."""
    ordered = np.sort(others)
    return (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / (2 * len(others))


def accuracy_ratio(failed: ArrayLike, score: ArrayLike) -> float:
    """The area between the CAP curve and the diagonal, over that of a perfect ranking: exactly 2 AUC - 1.

    Equation (13) of Chen, Härdle and Moro (2011). A tie counts half.

    Parameters
    ----------
    failed : array_like
        True or 1 for a firm that defaulted; False, 0 or -1 for the others.
    score : array_like
        Higher is riskier. Only the order matters.

    Returns
    -------
    float
        From -1 to 1. NaN unless both classes are present and every score is a number.

    Examples
    --------
    >>> from nightdesk.estimators.default import accuracy_ratio
    >>> accuracy_ratio([0, 0, 1, 1], [0.1, 0.4, 0.3, 0.9])
    0.5
    """
    labels, score = np.asarray(failed, float), np.asarray(score, float)
    if labels.shape != score.shape:
        raise ValueError(f"failed has shape {labels.shape} and score {score.shape}; they must be equally long")
    if (odd := labels[labels != np.round(labels)]).size:
        raise ValueError(f"failed holds {odd[0]:g}; give the outcomes first, as 1 or 0, and then the scores")
    failed = labels > 0
    if failed.all() or not failed.any() or np.isnan(score).any():
        return np.nan
    return float(2 * _share_below(score[failed], score[~failed]).mean() - 1)


def accuracy_interval(failed: np.ndarray, score: np.ndarray, firm: np.ndarray) -> tuple[float, float]:
    """A 95% interval of the accuracy ratio; NaN with fewer than two of a class, or with no overlap between them.

    The variance is DeLong's, with each firm's rows summed first since its years are not independent. The interval is
    symmetric in artanh of the ratio, which keeps it inside (-1, 1) and covers better with few defaults.
    """
    ratio = accuracy_ratio(failed, score)
    if min(failed.sum(), (~failed).sum()) < 2 or abs(ratio) == 1:
        return np.nan, np.nan
    influence = np.empty(len(score))
    for own, sign in ((failed, 1), (~failed, -1)):
        share, count = _share_below(score[own], score[~own]), own.sum()
        influence[own] = sign * (share - share.mean()) / np.sqrt(count * (count - 1.0))
    error = 2 * np.linalg.norm(np.bincount(firm, influence))
    lower, upper = np.tanh(np.arctanh(ratio) + np.array([-1, 1]) * ndtri(0.975) * error / (1 - ratio**2))
    return float(lower), float(upper)


def cap_curve(failed: np.ndarray, score: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The share of all defaulters found among each of the riskiest `shares` of firms; linear across ties."""
    if not failed.any():
        return np.full(len(shares), np.nan)
    _, rank = np.unique(-score, return_inverse=True)
    firms, found = np.cumsum(np.bincount(rank)), np.cumsum(np.bincount(rank, failed))
    return np.interp(shares, np.r_[0, firms / firms[-1]], np.r_[0, found / found[-1]])


def error_rates(failed: np.ndarray, flagged: np.ndarray) -> tuple[float, float]:
    """Type I, the share of defaulters that passed, and Type II, the share of sound firms that were flagged."""
    missed, refused = ~flagged[failed], flagged[~failed]
    return missed.mean() if missed.size else np.nan, refused.mean() if refused.size else np.nan


def binomial_p_value(defaults: np.ndarray, firms: np.ndarray, probability: np.ndarray) -> np.ndarray:
    """Two-sided, as twice the smaller tail. It takes defaults as independent, so it rejects too readily in a crisis."""
    at_most, at_least = bdtr(defaults, firms, probability), bdtrc(defaults - 1, firms, probability)
    return np.minimum(1, 2 * np.minimum(at_most, at_least))


def binomial_interval(firms: ArrayLike, probability: ArrayLike) -> np.ndarray:
    """The lowest and highest default rate that `binomial_p_value` does not reject at 5%."""
    from scipy.stats import binom  # slow to import

    return np.array(binom.interval(0.95, firms, probability)) / np.asarray(firms)


def population_stability(before: np.ndarray, after: np.ndarray) -> float:
    """sum (q - p) log(q / p) over the shares of two sets of counts. An empty class counts as half a firm."""
    used = (before + after) > 0
    p, q = (np.maximum(counts[used], 0.5) / counts.sum() for counts in (before, after))
    return float(np.sum((q - p) * np.log(q / p)))
