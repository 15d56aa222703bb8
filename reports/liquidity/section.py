"""Order books in the morning report."""

from collections.abc import Mapping

import pandas as pd

from nightdesk.reports.liquidity.summary import costs, snapshots
from nightdesk.reports.render.charts import BLUE, ORANGE, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit
from nightdesk.reports.render.page import Block, Figure, Panel, Section
from nightdesk.reports.scoreboard import MOST_HEADLINES, Morning, by

COLOURS = {"bid": BLUE, "ask": ORANGE}
DISTANCE = Axis("Distance from the best quote", ".2%")
HOUR = Axis("Hour of the day", ".1f")
FIT = {"side": "Side", "explained": "Explained", "explained_moves": "Of its moves", "lags": "Lags", "scored": "Scored"}
ERRORS = {"forecast_error": "Forecast error", "no_change_error": "No change"}


def _sides(rows: pd.DataFrame, x: str, lines: Mapping[str, str]) -> list[Series]:
    """For each side, the first of these columns in full and any other dashed. `lines` gives their labels."""
    return [
        Series(f"{side}s{label}", own[x], own[column], "dashed" if at else "line", COLOURS[side])
        for side, own in rows.groupby("side")
        for at, (column, label) in enumerate(lines.items())
    ]


def _model(fits: pd.DataFrame, curves: pd.DataFrame, plan: pd.DataFrame) -> list[Block]:
    plan = plan.assign(hour=plan["time"].dt.hour + plan["time"].dt.minute / 60)
    depth = _sides(curves, "distance", {"depth": ", last", "usual": ", usual"})
    factors = _sides(curves, "distance", {"factor1": ", first", "factor2": ", second"})
    cost = _sides(plan, "hour", {"cost_bp": ""})
    cost += [
        Series("in the schedule", own["hour"], own["cost_bp"], "points", COLOURS[side])
        for side, own in plan[plan["share"] > 0].groupby("side")
    ]
    pattern = _sides(plan, "hour", {"pattern": ""})
    formats = dict.fromkeys(["Explained", "Of its moves"], ".1%") | dict.fromkeys(ERRORS.values(), ".2f")
    note = "Shares explained are in sample. Errors are of the day's log depth, six snapshots ahead and out of sample."
    whole = f"The expected cost of trading all {fits['size'].iloc[0]:,.8g} at once. Sales take bids."
    return [
        Chart("Cumulative depth", "The last snapshot, and the window's mean.", depth, DISTANCE, Axis("Units", ",.4g")),
        Chart(
            "The factors", "What a standard deviation of each adds to log depth.", factors, DISTANCE, Axis("", ".2f")
        ),
        Chart("Cost through the next day", whole, cost, HOUR, Axis("Basis points", ",.1f")),
        Chart(
            "Time of day",
            "Depth as a multiple of the usual. It is flat if the days disagree.",
            pattern,
            HOUR,
            Axis("", ".2f"),
        ),
        Exhibit("The model", fits[[*FIT, *ERRORS]].rename(columns=FIT | ERRORS), formats, (note,)),
    ]


def section(morning: Morning) -> Section:
    views = ("fit", "curves", "schedule", "costs", "snapshots")
    fits, curves, plans, now, counts = (by(morning.read(f"liquidity_{view}"), "symbol") for view in views)
    panels, headlines = [], []
    for symbol in sorted(now):
        last, figures = counts[symbol].iloc[0], []
        for row in now[symbol].query("purpose == 'size'").itertuples():
            label = f"To {'buy' if row.side == 'ask' else 'sell'} {row.size:,.8g} {symbol}"
            value = f"{row.cost_bp:,.1f} bp" if pd.notna(row.cost_bp) else "too large"
            figures.append(Figure(label, value, remark=f"at once, at {last.last_time:%H:%M}", subject=symbol))
        headlines += figures
        figures.append(Figure("Spread", f"{last.spread_bp:,.1f} bp", remark=f"about {last.mid:,.6g}"))
        blocks = _model(fits[symbol], curves[symbol], plans[symbol]) if len(fits[symbol]) else []
        panels.append(Panel(symbol, figures, blocks, snapshots(counts[symbol]) if len(counts) > 1 else ""))
    return Section(headlines[:MOST_HEADLINES], [costs(morning)], panels)
