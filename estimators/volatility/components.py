"""Variance as a sum of exponentially weighted averages of volatility, and three models that correct that sum.

Averaging volatility, and not variance, lets one wild day count for less. None of these models is from a paper.
"""

import numpy as np

from nightdesk.estimators.volatility.observed import Forecast, Observed, trailing_sum, weighted_mean
from nightdesk.estimators.volatility.regression import lognormal_forecasts

FITTED_HORIZONS = (1, 5, 10, 21)
REALIZED_HALF_LIVES = (0, 1, 4, 16, 250)
REALIZED_WEIGHTS = np.array(
    [
        [0.109, 0.682, 0.133, 0.076, 0.069],
        [0.12, 0.522, 0.34, 0.04, 0.098],
        [0.061, 0.544, 0.312, 0.127, 0.115],
        [0.009, 0.571, 0.163, 0.315, 0.155],
    ]
)
RETURN_HALF_LIVES, FALL_HALF_LIVES = (4, 16, 250), (4, 16)
RETURN_WEIGHTS = np.array(
    [
        [0.092, 0.578, 0.337, 0.316, 0.337],
        [0.0, 0.692, 0.346, 0.351, 0.294],
        [0.0, 0.731, 0.351, 0.319, 0.313],
        [0.0, 0.836, 0.361, 0.244, 0.326],
    ]
)
"""Each row is a horizon. They minimise QLIKE on the development sample, as `benchmarks/volatility_tables.py` shows."""

BIAS_DAYS, PRIOR_DAYS, LARGEST_RATIO = 1000, 250, 100.0
LAG_HALF_LIVES, SIGN_HALF_LIVES = (0, 1, 4, 16, 64), (0, 2, 8)
RIDGE = 30.0
IMPLIED_SHARE, IMPLIED_DAYS, FEWEST_IMPLIED = 0.3, 250, 20


def averages(observed: Observed) -> np.ndarray:
    """The squared averages, as (days, components). From closes alone, the last two have only the falls, doubled."""
    volatility = np.sqrt(observed.variance)
    if observed.realized is not None:
        return np.column_stack([weighted_mean(volatility, life) for life in REALIZED_HALF_LIVES]) ** 2
    falls = 2 * volatility * (observed.returns < 0)
    found = [weighted_mean(volatility, life) for life in RETURN_HALF_LIVES]
    return np.column_stack(found + [weighted_mean(falls, life) for life in FALL_HALF_LIVES]) ** 2


def components(observed: Observed, first: int) -> Forecast:
    """Fixed weights, and one estimate: the mean past ratio of outcome to forecast, which is shrunk towards 1."""
    table = RETURN_WEIGHTS if observed.realized is None else REALIZED_WEIGHTS
    weights = [np.interp(np.log(observed.horizons), np.log(FITTED_HORIZONS), column) for column in table.T]
    raw = averages(observed) @ weights
    ratios = np.minimum(observed.outcomes / raw, LARGEST_RATIO)
    ratios[: FITTED_HORIZONS[-1]] = np.nan  # The averages have barely begun.
    known = observed.when_known(ratios)
    excess, count = trailing_sum(np.nan_to_num(known - 1), BIAS_DAYS), trailing_sum(np.isfinite(known), BIAS_DAYS)
    return Forecast(raw * (1 + excess / (count + PRIOR_DAYS)))


def _corrected(observed: Observed, first: int, with_returns: bool) -> np.ndarray:
    base = components(observed, first).variance
    logs, level = np.log(observed.variance), averages(observed) @ REALIZED_WEIGHTS[0]
    features = [weighted_mean(logs, life) - np.log(level) for life in LAG_HALF_LIVES]
    if with_returns:
        shocks = np.clip(np.nan_to_num(observed.returns) / np.sqrt(level), -4, 4)
        features += [weighted_mean(shocks, life) for life in SIGN_HALF_LIVES]
    targets = np.log(observed.outcomes / base)
    return base * lognormal_forecasts(np.transpose(features), targets, observed.horizons, first, len(observed), RIDGE)


def weighted_lags(observed: Observed, first: int) -> Forecast:
    """The log error of `components`, regressed on weighted averages of the symbol's own log variance."""
    return Forecast(_corrected(observed, first, with_returns=False))


def leverage(observed: Observed, first: int) -> Forecast:
    """`weighted_lags` with averages of signed returns too, on days that have a return and 60 before it."""
    is_known = np.isfinite(observed.returns)
    if not (is_usable := is_known & (np.cumsum(is_known) > 60))[first:].any():
        return Forecast(observed.blank())
    return Forecast(np.where(is_usable[:, None], _corrected(observed, first, with_returns=True), np.nan))


def implied(observed: Observed, first: int) -> Forecast:
    """A weighted geometric mean of `components` and implied variance, less the usual gap between the two.

    That gap holds the premium, the hours outside the session and the units, so none of them needs to be known.
    """
    if np.isnan(observed.implied[first:]).all():
        return Forecast(observed.blank())
    base = components(observed, first).variance
    gaps = np.log(observed.implied[:, None] / base)
    count = trailing_sum(np.isfinite(gaps), IMPLIED_DAYS)
    usual = trailing_sum(np.nan_to_num(gaps), IMPLIED_DAYS) / np.where(count >= FEWEST_IMPLIED, count, np.nan)
    return Forecast(base * np.exp(IMPLIED_SHARE * (gaps - usual)))
