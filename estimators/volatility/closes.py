"""The forecasters of `timeseries/`, which need only daily returns, over several days and walking forward."""

from collections.abc import Iterator

import numpy as np

from nightdesk.estimators.timeseries.adaptive import local_variances
from nightdesk.estimators.timeseries.ewma import ewma_variances
from nightdesk.estimators.timeseries.garch import fit_garch
from nightdesk.estimators.timeseries.local_garch import fit_local
from nightdesk.estimators.timeseries.svr import fit_svr_garch
from nightdesk.estimators.timeseries.volatility import FLOOR, START_DAYS, each_asset, filter_variances
from nightdesk.estimators.volatility.observed import Forecast, Observed

FIT_DAYS, FEWEST_TO_FIT = 1000, 250


def over_horizons(tomorrow: np.ndarray, dynamics: np.ndarray, horizons: tuple[int, ...]) -> np.ndarray:
    """Means of v' = omega + (alpha + gamma / 2 + beta) v from each of tomorrow's variances, as (days, horizons)."""
    omega, alpha, gamma, beta = dynamics
    kept = (alpha + gamma / 2 + beta) ** np.arange(max(horizons))
    added, days = omega * (np.cumsum(kept) - kept), np.array(horizons)
    return (tomorrow[:, None] * np.cumsum(kept)[days - 1] + np.cumsum(added)[days - 1]) / days


def _spells(observed: Observed, first: int) -> Iterator[tuple[int, int, int]]:
    """For each fit that serves a row from `first` on: the start of its days, and the rows that it serves."""
    refits = observed.refits[observed.refits >= FEWEST_TO_FIT]
    for refit, end in zip(refits, [*refits[1:], len(observed)], strict=False):
        if end > first:
            yield max(refit - FIT_DAYS, 0), refit, end


def _flat(observed: Observed, first: int, tomorrow: np.ndarray) -> np.ndarray:
    forecasts = observed.blank()
    forecasts[first:] = np.maximum(tomorrow, FLOOR)[:, None]
    return forecasts


def ewma(observed: Observed, first: int) -> Forecast:
    start = observed.variance[:START_DAYS].mean(keepdims=True)
    return Forecast(_flat(observed, first, ewma_variances(observed.returns[:, None].copy(), start)[first + 1 :, 0]))


def garch(observed: Observed, first: int) -> Forecast:
    forecasts = observed.blank()
    for start, refit, end in _spells(observed, first):
        returns = observed.returns[start:end, None].copy()
        dynamics = each_asset(fit_garch, returns[: refit - start])
        level = observed.variance[start : start + START_DAYS].mean(keepdims=True)
        tomorrow = filter_variances(returns, dynamics, level, FLOOR)[refit - start + 1 :, 0]
        forecasts[refit:end] = over_horizons(tomorrow, dynamics[0], observed.horizons)
    return Forecast(forecasts)


def local_constant(observed: Observed, first: int) -> Forecast:
    return Forecast(_flat(observed, first, local_variances(observed.returns, first + 1)))


def local(observed: Observed, first: int, *, with_beta: bool) -> Forecast:
    forecasts = observed.blank()
    for row in range(first, len(observed)):
        fit = fit_local(observed.returns[: row + 1], with_beta)
        forecasts[row] = over_horizons(np.array([fit.variance]), fit.dynamics, observed.horizons)
    return Forecast(forecasts, np.full(len(observed.horizons), fit.window))


def svr_garch(observed: Observed, first: int) -> Forecast:
    """The paper forecasts one day, and that figure stands for the longer horizons too."""
    forecasts, converged = observed.blank(), True
    for start, refit, end in _spells(observed, first):
        fit = fit_svr_garch(observed.returns[start:refit])
        forecasts[refit:end] = fit.variances(observed.returns[start:end])[refit - start + 1 :, None]
        converged = fit.converged
    return Forecast(forecasts, converged=converged)
