"""Weather: its targets on a backfilled store, the paper's prices beside ours, and electricity demand."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Result, at_most

from nightdesk.estimators.weather import difference_regression
from nightdesk.reports.weather.backtest import backtest
from nightdesk.schemas.config import Desk
from nightdesk.store import Store

BERLIN = (0.91, -0.20, 0.07)
"""The AR(3) of Härdle and López Cabrera (2012)."""


def scores(store: Store, data: Path) -> Iterator[Result]:
    beta = store.read("weather_fit", station="berlin-tempelhof")[["beta1", "beta2", "beta3"]].to_numpy()
    yield at_most("Berlin's AR(3), off the paper's", np.abs(beta[0] - BERLIN).max(), 0.02, str(beta[0].round(3)))
    futures = store.read("weather_futures")
    prices = futures.pivot(
        index=["date", "station", "start", "end"], columns="index", values="fair_price"
    ).reset_index()
    gap = prices["CDD"] - prices["HDD"] - prices["CAT"] + 18 * ((prices["end"] - prices["start"]).dt.days + 1)
    yield at_most("Parity of the three indices, largest gap", gap.abs().max(), 1e-9, f"{len(gap):,} periods")
    paper = pd.read_csv(data / "weather/berlin-futures-2007.csv", parse_dates=["date", "start", "end"]).merge(futures)
    print(paper[["date", "start", "price", "fair_price", "theta", "paper_zero_theta", "paper_realized"]].to_string())
    _, next_month, *_ = backtest(store, Desk(), date(2009, 12, 31), None)[0].exhibits()
    for row in next_month.table.query("`index` == 'CAT'").itertuples():
        yield at_most(f"CAT's error over the ten-year mean's, {row.station}", row.error / row.ten_year_error, 1)
        yield Result(f"CAT in its range, {row.station}", row.in_range, "0.85 to 0.95", 0.85 <= row.in_range <= 0.95)


def electricity(data: Path) -> None:
    """Log demand on weekdays and years, with an unknown response to temperature."""
    days = pd.read_csv(data / "checks/de-electricity-2006-2017.csv.gz", parse_dates=["date"]).dropna()
    dates = days["date"].dt
    x = pd.get_dummies(pd.DataFrame({"day": dates.day_of_week, "year": dates.year}).astype(str), drop_first=True)
    x["christmas"] = (dates.month == 12) & (dates.day >= 24) | (dates.day_of_year == 1)
    for name, setting in (("plain", {}), ("ridge", {"ridge": 0.001}), ("liu", {"liu": 0.95})):
        fit = difference_regression(np.log(days["consumption_gwh"]), x, days["temperature"], lags=14, **setting)
        sunday = list(x).index("day_6")
        error = np.trace(fit.covariance) + np.sum((fit.beta - fit.plain) ** 2)
        response = np.interp([-5, 0, 5, 10, 20, 25], fit.t, fit.curve) - np.interp(15, fit.t, fit.curve)
        print(
            f"{name}: Sunday {fit.beta[sunday]:.4f} ({fit.standard_errors[sunday]:.4f}), summed MSE {error:.4g}, "
            f"dominance {fit.dominance:.2g}; demand at -5, 0, 5, 10, 20, 25 °C over 15: {np.expm1(response).round(3)}"
        )
