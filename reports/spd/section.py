"""The densities' section."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from nightdesk.reports.render.charts import BLUE, GREEN, GREY, INK, ORANGE, Axis, Chart, Series, Zone
from nightdesk.reports.render.page import Panel, Section
from nightdesk.reports.scoreboard import (
    HISTORY_DAYS,
    Measure,
    Morning,
    Scoreboard,
    by,
    is_extrapolated,
    money_format,
    on,
    short,
)
from nightdesk.reports.spd.headline import headline_rows, term

SHOWN_TAIL = 0.004
MEASURES = (
    Measure("below_90", "Chance of a 10% fall", ".1%", "points"),
    Measure("q05", "5% quantile", change="relative"),
    Measure("q95", "95% quantile", change="relative"),
    Measure("skewness", "Skewness", "z.2f", "absolute"),
    Measure("inside_spread", "Priced inside the spread", ".0%", remark="of quotes"),
)
SPOTS = "SELECT date, underlying, min(spot) AS spot FROM forwards WHERE date BETWEEN ? AND ? GROUP BY ALL ORDER BY ALL"


def _densities(rows: pd.DataFrame, days: list[date], title: str, today: pd.Series) -> Chart:
    bulk = rows.loc[rows["cdf"].between(SHOWN_TAIL, 1 - SHOWN_TAIL / 4), "price"]
    prices = np.linspace(bulk.min(), bulk.max(), 200)
    step = 10 ** np.floor(np.log10(prices.mean() / 20))
    series: list[Series] = []
    lacking = []
    for day, name, colour in zip(days, ("today", "the day before", "a month ago"), (BLUE, ORANGE, GREY), strict=True):
        if (nodes := on(rows, day)).empty:
            lacking.append(name)
            continue
        density = step * np.interp(prices, nodes["price"], nodes["density"], 0, 0)
        series.append(Series(f"{name}, {short(day)}", prices, density, "line" if series else "area", colour))
    caption = "The state price density: what the options price, risk premia included."
    if lacking:
        caption += f" None is stored for {' or '.join(lacking)}."
    beyond = (prices[0], today["lowest_strike"]), (today["highest_strike"], prices[-1])
    zones = [Zone("extrapolated", start, end, GREY) for start, end in beyond if start < end]
    if zones:
        caption += " Shading lies beyond today's quoted strikes."
    x = Axis("Price of the underlying", money_format(prices))
    return Chart(title, caption, series, x, Axis(f"Probability per {step:,g} of price", ".2%"), 6, zones)


def corridor(name: str, quantiles: pd.DataFrame, spots: pd.DataFrame, horizon: int) -> Chart:
    title = "Quantile corridor"
    if quantiles.empty:
        return Chart(title, f"No two expiries bracket {horizon} days, so there is no density at that horizon.")
    spots = spots[spots["date"] >= quantiles["date"].min()]
    due = quantiles["date"] + pd.Timedelta(days=horizon)
    series = [
        Series(name, spots["date"], spots["spot"], colour=INK),
        Series("5% to 95%", due, quantiles["q95"], "band", BLUE, quantiles["q05"]),
        Series("median", due, quantiles["q50"], "dashed", BLUE),
    ]
    for column in ("q05", "q50", "q95"):
        if (beyond := is_extrapolated(quantiles, column)).any():
            series.append(Series("extrapolated", due[beyond], quantiles[column][beyond], "points", ORANGE))
    caption = f"What was priced {horizon} days earlier for each date, and the path that followed."
    return Chart(title, caption, series, y=Axis("Price", money_format(spots["spot"])))


def _kernel(rows: pd.DataFrame, horizon: int) -> Chart:
    models = (("garch", "against a GARCH model", BLUE), ("kernel", "against past returns", GREEN))
    series = [
        Series(label, part["gross_return"] - 1, part["kernel"], colour=colour)
        for model, label, colour in models
        if len(part := rows[rows["model"] == model])
    ]
    caption = "State price over historical density. Above 1, the market pays a premium."
    absent = f"It needs a density at {horizon} days, and about a year of the underlying's closes."
    x, y = Axis(f"Return over {horizon} days", ".1%"), Axis("Ratio of densities", ".2f")
    return Chart("Pricing kernel", caption if series else absent, series, x, y)


def section(morning: Morning) -> Section:
    store, horizon = morning.store, morning.desk.spd.horizon_days[0]
    month_ago = morning.desk.trading_days.on_or_before((morning.day - pd.DateOffset(months=1)).date())
    days = [morning.day, morning.ago(1), month_ago]
    summaries = morning.read("spd_horizon_summary", HISTORY_DAYS, horizon_days=horizon, method="smooth")
    densities = by(headline_rows(morning, days, grids=True), "underlying")
    board = Scoreboard(morning, headline_rows(morning, days[:2]), "underlying", MEASURES)
    quantiles = by(summaries, "underlying")
    paths = by(store.query(SPOTS, [morning.ago(HISTORY_DAYS), morning.day]), "underlying")
    kernels = by(morning.read("pricing_kernel"), "underlying")
    terms = pd.Series({name: term(morning, expiry) for name, expiry in board.today["expiry"].items()}, dtype="str")
    panels = [
        Panel(
            name,
            board.figures(name),
            [
                _densities(densities[name], days, f"The price {when}", board.today.loc[name]),
                corridor(name, quantiles[name], paths[name], horizon),
                _kernel(kernels[name], horizon),
            ],
            f"risk-neutral, {when}; falls are from the forward",
        )
        for name, when in terms.items()
    ]
    stand_ins = terms[board.today["expiry"].notna()]
    headlines = [
        replace(each, label=f"{each.label}, {stand_ins[each.subject]}") if each.subject in stand_ins else each
        for each in board.headlines()
    ]
    return Section(headlines, board.overview(Horizon=terms), panels)
