"""The forecasters of variance on real data, walking forward, with the development sample apart from the rest."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from harness import Result, at_most, real_data, report
from volatility_tables import LAST_INDEX_YEAR, LAST_SHARE_YEAR, indices, share_returns, spx

from nightdesk.estimators.scoring.comparison import diebold_mariano
from nightdesk.estimators.scoring.variance import qlike
from nightdesk.estimators.timeseries.volatility import FLOOR, filter_variances
from nightdesk.estimators.volatility import forecast_variance
from nightdesk.estimators.volatility.observed import mean_ahead

FIRST_ROW = 1021
"""By then HAR has its 1,000 days."""
PEER_REFIT_DAYS, SLOW_SHARES, SLOW_DAYS = 63, slice(1, None, 12), 2300


def losses(forecasts: pd.DataFrame, variance: pd.Series, horizon: int = 1) -> pd.DataFrame:
    outcome = pd.Series(mean_ahead(variance.to_numpy(), horizon), variance.index).iloc[FIRST_ROW:-horizon]
    return forecasts.loc[outcome.index].apply(lambda column: qlike(outcome, column))


def over_har(found: pd.DataFrame, horizon: int = 1) -> dict[str, float]:
    test = diebold_mariano((found["combination"] - found["har"]).to_numpy(), horizon)
    return {"days": len(found), **(found.mean() / found["har"].mean()).drop("har"), "p": test.p_value}


def from_realized(data: Path) -> Iterator[Result]:
    rows, later = {}, str(int(LAST_INDEX_YEAR) + 1)
    for horizon in (1, 5, 10):
        for symbol, realized in indices(data).items():
            found = losses(forecast_variance(realized=realized, horizon=horizon), realized, horizon)
            rows[horizon, "all", symbol] = over_har(found, horizon)
            rows[horizon, f"from {later}", symbol] = over_har(found[later:], horizon)
    table = pd.DataFrame(rows).T.sort_index()
    print(f"QLIKE over HAR's. The weights were fitted on SPX and GDAXI to {LAST_INDEX_YEAR}.")
    print(table.round(3).to_string(), end="\n\n")
    ratios, series = table.loc[(1, "all"), "combination"], spx(data)
    vix = pd.read_csv(data / "checks/vix.csv.gz", parse_dates=["date"], index_col="date")["vix"]
    given = {"returns": np.log(series["close"]).diff(), "implied": vix.reindex(series.index) ** 2}
    found = losses(forecast_variance(realized=series["rv"], **given), series["rv"])[later:]
    print(f"SPX from {later}, with returns and the VIX\n{pd.Series(over_har(found)).round(3).to_string()}\n")
    yield at_most("One-day QLIKE over HAR's, mean of the indices", ratios.mean(), 0.985)
    yield at_most("The same, worst index", ratios.max(), 1.01)


def peer_garch(returns: np.ndarray) -> np.ndarray:
    """The forecast after each day, by arch's GJR-GARCH on the last 1,000."""
    forecasts = np.full(len(returns), np.nan)
    for refit in range(1000, len(returns), PEER_REFIT_DAYS):
        days = returns[refit - 1000 : refit + PEER_REFIT_DAYS]
        fit = arch_model(100 * days[:1000], mean="Zero", o=1).fit(disp="off", show_warning=False)
        dynamics, start = fit.params.to_numpy()[None] * [1e-4, 1, 1, 1], fit.conditional_volatility[:1] ** 2 / 1e4
        forecasts[refit : refit + PEER_REFIT_DAYS] = filter_variances(days[:, None].copy(), dynamics, start, FLOOR)[
            1001:, 0
        ]
    return forecasts


def from_closes(data: Path) -> Iterator[Result]:
    returns, excess = share_returns(data), {}
    for number, (symbol, own) in enumerate(returns.items()):
        forecasts = forecast_variance(returns=own, models=["ewma", "local_constant"])
        found = losses(forecasts.assign(peer=pd.Series(peer_garch(own.to_numpy()), own.index)), own**2)
        found = found.sub(found.pop("peer"), axis=0)
        excess["all", symbol] = found.mean()
        if number % 3:
            excess["other shares and years", symbol] = found[str(int(LAST_SHARE_YEAR) + 1) :].mean()
    table = pd.DataFrame(excess).T
    print(f"Mean daily QLIKE less that of arch's GJR-GARCH\n{table.groupby(level=0).mean().round(3).to_string()}")
    print(f"Shares on which it is lower\n{(table < 0).groupby(level=0).agg('sum').to_string()}")
    print(f"{table.groupby(level=0).size().to_string()}\n")
    yield at_most("From closes, QLIKE less that of arch's GJR-GARCH", table.loc["all", "combination"].mean(), 0)


def slow_models(data: Path) -> Iterator[Result]:
    returns, excess = share_returns(data).iloc[-SLOW_DAYS:, SLOW_SHARES], []
    for _, own in returns.items():
        models = ["ewma", "local_constant", "local_arch", "local_garch", "svr_garch"]
        forecasts = forecast_variance(returns=own, models=models)
        found = losses(forecasts, own**2)
        is_beyond = forecasts.loc[found.index].mul(2.326**2).lt(own.shift(-1).clip(upper=0)[found.index] ** 2, axis=0)
        excess.append(
            pd.DataFrame(
                {
                    "QLIKE less GARCH's": found.mean() - found["garch"].mean(),
                    "beyond the normal 99% VaR": is_beyond.mean(),
                }
            )
        )
    print(f"{', '.join(returns)}, from {found.index[0]:%Y-%m-%d}\n{(sum(excess) / len(excess)).round(3)}\n")
    return iter(())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (from_realized, from_closes, slow_models)}
    if not (folder := real_data()):
        sys.exit("set NIGHTDESK_REAL_DATA")
    with warnings.catch_warnings(action="ignore"):
        report([result for name in sys.argv[1:] or parts for result in parts[name](folder)])
