"""Each symbol's headline forecasts, regime and premium."""

import numpy as np
import pandas as pd

from nightdesk.reports.contract import Summary
from nightdesk.reports.render.content import Exhibit, holding
from nightdesk.reports.scoreboard import Morning
from nightdesk.schemas.volatility import HORIZONS, SESSION

CLEAR_GAIN = 10.0
"""Of log likelihood. A second state gains less on simulated series that have one."""
AHEAD = {days: f"{days} day" if days == 1 else f"{days} days" for days in HORIZONS}
FORMATS = dict.fromkeys([*AHEAD.values(), "implied"], ".1%") | {"memory": ".2f", "premium": "+.1f"}


def headlines(forecasts: pd.DataFrame) -> pd.DataFrame:
    """By date and symbol: the measure, and a column of volatility for each horizon."""
    rows = forecasts[forecasts["headline"]]
    table = rows.pivot(index=["date", "symbol", "measure"], columns="horizon_days", values="volatility")
    return table.rename(columns=AHEAD).rename_axis(columns=None).reset_index()


def regimes_in_words(regimes: pd.DataFrame) -> pd.Series:
    return regimes["state"].map({0: "calmer", 1: "rougher"}).where(regimes["likelihood_gain"] >= CLEAR_GAIN, "unclear")


def in_points(premiums: pd.DataFrame) -> pd.Series:
    """Implied less forecast volatility."""
    return 100 * (np.sqrt(premiums["implied"]) - np.sqrt(premiums["forecast"]))


def summarise(morning: Morning) -> Summary | None:
    forecasts = morning.read("volatility_forecasts")
    if forecasts.empty:
        return None
    regimes, premiums = (morning.read(v).set_index("symbol") for v in ("volatility_regimes", "variance_risk_premium"))
    table = headlines(forecasts).drop(columns="date").set_index("symbol")
    memory = regimes["memory"].where(regimes["likelihood_gain"] >= CLEAR_GAIN, regimes["single_memory"])
    table = table.assign(regime=regimes_in_words(regimes), memory=memory)
    table = table.assign(implied=np.sqrt(premiums["implied"]), premium=in_points(premiums)).dropna(axis=1, how="all")
    is_unclear = "unclear" in set(table.get("regime", ()))
    remarks = {
        "A session's volatility leaves out the night, so it is lower than that from close to close.": SESSION
        in set(table["measure"]),
        "The premium is 30-day implied volatility less that forecast from close to close, in points.": len(premiums),
        "Where two states fit little better than one, the regime is unclear and the memory is that of one.": is_unclear,
    }
    title = f"Volatility expected after {morning.day}, a year"
    return Summary(Exhibit(title, table.reset_index(), FORMATS), holding(remarks))
