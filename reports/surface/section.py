"""The surface's section."""

from datetime import date

import numpy as np
import pandas as pd

from nightdesk.estimators.surface.tracking import Tracker
from nightdesk.reports.render.charts import BLUE, COLOURS, ORANGE, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit, counted
from nightdesk.reports.render.page import Block, Panel, Section
from nightdesk.reports.scoreboard import HISTORY_DAYS, Measure, Morning, Scoreboard, by, on, short
from nightdesk.schemas.surface import FACTOR_NAMES
from nightdesk.store import Store
from nightdesk.tasks.surface.known import NO_FACTORS, stored_factors

MOST_SMILES = 4
MONEYNESS = Axis("Strike over forward", ".1%")
DAYS = Axis("Days to expiry", ".0f")
VOLATILITY = Axis("Volatility a year", ".2%")
MEASURES = (
    Measure("atm_30d", "30-day volatility", ".1%", "points"),
    Measure("swap", "Variance swap", ".1%", "points"),
    Measure("skew", "Skew factor", "z.3f", "absolute"),
    Measure("term", "Term factor", "z.3f", "absolute"),
    Measure("error", "Fit error", ".2%", remark="RMS, in volatility"),
)
LEFT_OUT = """
    SELECT reason AS "Reason", count(*) AS "Quotes" FROM quotes_left_out WHERE date = ? GROUP BY ALL ORDER BY 2 DESC, 1
"""


def _smiles(quotes: pd.DataFrame) -> Chart:
    title = "Quotes and fitted smiles"
    if quotes.empty:
        return Chart(title, "No usable quote lies in the range of moneyness and maturity that is configured.")
    sizes = quotes.groupby(["expiry", "root"]).size()
    fullest = sizes.groupby("expiry").idxmax().tolist()
    shown = np.unique(np.linspace(0, len(fullest) - 1, MOST_SMILES).round().astype(int))
    series, is_fitted = [], "fitted_iv" in quotes
    for place, colour in zip(shown, COLOURS, strict=False):
        expiry, root = fullest[place]
        rows = quotes[(quotes["expiry"] == expiry) & (quotes["root"] == root)].sort_values("moneyness")
        name = f"{short(expiry)}, {rows['years'].iloc[0] * 365:.0f} days"
        series += [Series(name, rows["moneyness"], rows["iv"], "points", colour)]
        series += [Series(name, rows["moneyness"], rows["fitted_iv"], "line", colour)] if is_fitted else []
    caption = "Dots are quotes, and lines the factor model" if is_fitted else "Quotes only, with no factors yet"
    among = counted(len(fullest), "expiry", "expiries") if len(fullest) > 1 else f"expiry, {series[0].name}"
    return Chart(title, f"{caption}; {len(shown)} of {among}.", series, MONEYNESS, VOLATILITY)


def _model_charts(tracker: Tracker, values: np.ndarray) -> list[Chart]:
    model = tracker.model
    moneyness, years = (np.linspace(a.knots[0], a.knots[-1], 41) for a in (model.basis.moneyness, model.basis.maturity))
    middle = years[len(years) // 2]
    volatility = np.exp(model.log_iv(values, moneyness[::2], years[::2, None]))

    def shapes(x: np.ndarray, functions: np.ndarray) -> list[Series]:
        return [Series(n, x, f, colour=c) for n, f, c in zip(FACTOR_NAMES, functions, COLOURS, strict=False)]

    effect, usual = Axis("Log volatility per unit", ".2f"), ", with the later factors moving as they usually do."
    surface = [Series("surface", moneyness[::2], 365 * years[::2], "map", z=volatility)]
    across, along = (
        shapes(moneyness, tracker.impulses(moneyness, middle)),
        shapes(365 * years, tracker.impulses(1, years)),
    )
    return [
        Chart("The surface", "Fitted implied volatility, a year.", surface, MONEYNESS, DAYS),
        Chart("Factor shapes by strike", f"At {365 * middle:.0f} days{usual}", across, MONEYNESS, effect),
        Chart("Factor shapes by maturity", f"At the forward{usual}", along, DAYS, effect),
    ]


def _smile_summary(rows: pd.DataFrame) -> list[Exhibit]:
    labels = {"atm": "At the money", "risk_reversal_25": "25-delta risk reversal", "butterfly_25": "25-delta butterfly"}
    table = rows[["horizon_days", *labels]].rename(columns={"horizon_days": "Days", **labels})
    if rows["extrapolated"].any():
        table["Beyond the quotes"] = np.where(rows["extrapolated"], "extrapolated", "")
    formats = dict.fromkeys(labels.values(), "z.2%")
    return [Exhibit("The smile, from the arbitrage-free surface", table, formats)] if len(rows) else []


def history_charts(rows: pd.DataFrame) -> list[Chart]:
    fitted = rows.dropna(subset="level")
    factors = [
        Series(name, fitted["date"], fitted[name] - fitted[name].mean(), colour=colour)
        for name, colour in zip(FACTOR_NAMES, COLOURS, strict=False)
        if rows[name].notna().any()
    ]
    volatilities = [
        Series(name, rows["date"], rows[column], colour=colour)
        for name, column, colour in (("at the money", "atm_30d", BLUE), ("variance swap", "swap", ORANGE))
        if rows[column].notna().any()
    ]
    caption = "Each factor less its mean over the dates shown."
    charts = [
        Chart("Factor history", caption, factors, y=Axis("Log volatility", ".3f")),
        Chart("30-day volatility", "At the forward, and replicated from the whole chain.", volatilities, y=VOLATILITY),
    ]
    return [chart for chart in charts if chart.series]


def history(store: Store, first: date, last: date) -> pd.DataFrame:
    """A row for each underlying and date with quotes."""
    factors = ", ".join(f"max(value) FILTER (name = '{name}') AS {name}" for name in FACTOR_NAMES)
    return store.query(
        f"""
        SELECT * FROM (
            SELECT date, underlying, volatility AS swap FROM variance_swaps
            WHERE tenor_days = 30 AND date BETWEEN $1 AND $2
        ) FULL JOIN (FROM surface_summary WHERE date BETWEEN $1 AND $2) USING (date, underlying)
        FULL JOIN (
            SELECT date, underlying, {factors} FROM surface_factors WHERE date BETWEEN $1 AND $2 GROUP BY ALL
        ) USING (date, underlying) ORDER BY date
        """,
        [first, last],
    )


def section(morning: Morning) -> Section:
    rows = history(morning.store, morning.ago(HISTORY_DAYS), morning.day)
    board = Scoreboard(morning, rows, "underlying", MEASURES)
    histories, fits = by(rows, "underlying"), by(morning.read("surface_fit"), "underlying")
    is_fitted = board.today["level"].notna()
    unfitted = {} if is_fitted.all() else by(morning.read("implied_vols", usable=True), "underlying")
    panels, quoted = [], by(morning.read("smile_summary"), "underlying")
    for name in board.today.index:
        if is_fitted[name]:
            charts = [_smiles(fits[name]), *_model_charts(*stored_factors(morning.store, name, morning.day))]
            today = on(histories[name], morning.day).iloc[0]
            remark = f"{counted(int(today['quotes']), 'quote')}; factors refitted on {short(today['model_date'])}"
        else:
            quotes = unfitted[name].assign(moneyness=lambda rows: rows["strike"] / rows["forward"])
            ranges = morning.desk.settings_of(name)
            is_inside = quotes["moneyness"].between(*ranges.moneyness) & quotes["years"].between(*ranges.maturity_years)
            charts, remark = [_smiles(quotes[is_inside]), Chart("The surface", f"{NO_FACTORS.capitalize()}.")], ""
        blocks: list[Block] = [*_smile_summary(quoted[name]), *charts, *history_charts(histories[name])]
        panels.append(Panel(name, board.figures(name), blocks, remark))
    return Section(board.headlines(), board.overview(), panels)
