"""All models' forecasts of one symbol, and their combination."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nightdesk.estimators.arguments import oldest_first, same_rows
from nightdesk.estimators.volatility.combination import LOSS_DAYS, combination_weights
from nightdesk.estimators.volatility.methods import METHODS, Model, models_in_use
from nightdesk.estimators.volatility.observed import FEWEST_DAYS, FLAT_SHARE, Forecast, Observed

COMBINATION = "combination"
REFIT_DAYS, LONGEST_HORIZON = 21, 31


@dataclass(frozen=True)
class Forecasts:
    """By model, with the combination first. `weights` are its members', and `failures` say why a model is absent."""

    models: dict[str, Forecast]
    weights: dict[str, np.ndarray]
    failures: dict[str, str]


def run_models(observed: Observed, models: Sequence[Model], first: int) -> Forecasts:
    """From row `first` on. The members also run over the days before it, whose losses give their weights."""
    scored_from, found, failures = max(first - LOSS_DAYS - max(observed.horizons), FEWEST_DAYS - 1), {}, {}
    for model in models:
        try:
            found[model.name] = model.function(observed, scored_from if model.is_member else first)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            failures[model.name] = str(error)
    members = {name: forecast.variance for name, forecast in found.items() if METHODS[name].is_member}
    for variance in members.values():
        variance[:scored_from] = np.nan
    weights = combination_weights(observed, members)
    combined = np.sum([weights[name] * np.nan_to_num(variance) for name, variance in members.items()], axis=0)
    return Forecasts({COMBINATION: Forecast(combined), **found}, weights, failures)


def _column(name: str, values: ArrayLike | None, days: int, *, is_whole: bool, is_variance: bool) -> np.ndarray:
    found = np.full(days, np.nan) if values is None else np.array(values, float)
    if found.shape != (days,):
        raise ValueError(f"{name} has the shape {found.shape}; give one value for each of the {days} days")
    if np.isinf(found).any() or (is_whole and np.isnan(found).any()):
        raise ValueError(f"{name} has missing or infinite values; drop those days")
    if is_variance and (found <= 0).any():
        raise ValueError(f"{name} holds {np.nanmin(found):g}; give positive variances, and no logarithms")
    if name == "returns" and (found > 0).all():
        raise ValueError("returns are all positive; give log returns, and not prices")
    if name == "returns" and is_whole and (unchanged := np.mean(found == 0)) > FLAT_SHARE:
        raise ValueError(f"returns are 0 on {unchanged:.0%} of days; give those of a price that moves")
    return found


def forecast_variance(
    *,
    realized: ArrayLike | None = None,
    returns: ArrayLike | None = None,
    implied: ArrayLike | None = None,
    horizon: int = 1,
    models: Collection[str] | None = None,
) -> pd.DataFrame:
    """Walk-forward forecasts of the mean daily variance over the next days, by each model and by their combination.

    Parameters
    ----------
    realized : array_like, optional
        Each session's realized variance, oldest first. If it is given, it is what the models forecast.
    returns : array_like, optional
        Each day's log return. Alone, their squares are forecast. Beside `realized` they may have gaps, and must be in
        the same units: both in fractions, or both in per cent.
    implied : array_like, optional
        Each day's implied variance, in any unit. It may have gaps.
    horizon : int
        In days, from 1 to 31.
    models : collection of str, optional
        The columns wanted beside the combination and its members. From `realized`: "har" and "lar". From `returns`:
        "ewma", "local_constant", "local_arch", "local_garch" and "svr_garch". By default, all but the last two.

    Returns
    -------
    pandas.DataFrame
        A row for each day from the 60th on, with the forecasts made after its close, in the units of the input. Slow
        fits are renewed every 21 days. A model that has too little to go on is NaN, or has no column.

    Examples
    --------
    >>> import numpy as np
    >>> from nightdesk.estimators.volatility import forecast_variance
    >>> realized = 1e-4 * np.random.default_rng(0).lognormal(-0.045, 0.3, 500)
    >>> forecasts = forecast_variance(realized=realized, horizon=5)
    >>> list(forecasts), round(float(forecasts["combination"].iloc[-1]) ** 0.5, 2)
    (['combination', 'components', 'weighted_lags', 'har', 'lar'], 0.01)
    """
    same_rows(realized=realized, returns=returns, implied=implied)
    oldest_first(realized=realized, returns=returns)
    main, source = (returns, "closes") if realized is None else (realized, "realized")
    if main is None or (days := np.size(main)) < FEWEST_DAYS:
        raise ValueError(f"give realized or returns, for at least {FEWEST_DAYS} days")
    if horizon not in range(1, LONGEST_HORIZON + 1):
        raise ValueError(f"horizon is {horizon!r}; give whole days from 1 to {LONGEST_HORIZON}")
    known = {model.name: model for model in models_in_use([source], METHODS)}
    if unknown := set(models or ()) - {*known, COMBINATION}:
        raise ValueError(f"no model {min(unknown)!r} works from {source}; choose from {', '.join(known)}")
    observed = Observed(
        None if realized is None else _column("realized", realized, days, is_whole=True, is_variance=True),
        _column("returns", returns, days, is_whole=realized is None, is_variance=False),
        _column("implied", implied, days, is_whole=False, is_variance=True),
        np.arange(0, days, REFIT_DAYS),
        (int(horizon),),
    )
    chosen = [m for m in known.values() if m.is_member or (not m.is_slow if models is None else m.name in models)]
    found = run_models(observed, chosen, FEWEST_DAYS - 1)
    for name, reason in found.failures.items():
        raise ArithmeticError(f"{name}: {reason}")
    columns = {name: forecast.variance[:, 0] for name, forecast in found.models.items()}
    table = pd.DataFrame(columns, main.index if isinstance(main, pd.Series) else None)
    return table.iloc[FEWEST_DAYS - 1 :].dropna(axis=1, how="all")
