"""The barrier options' section, and the day's orders."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.hedge.explain import CAUSES
from nightdesk.reports.hedge.summary import figures, over_the_cap
from nightdesk.reports.render.charts import BLUE, COLOURS, GREY, INK, ORANGE, RED, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit, holding
from nightdesk.reports.render.page import Block, Figure, Finding, Panel, Section
from nightdesk.reports.scoreboard import HISTORY_DAYS, Measure, Morning, Scoreboard, by, money_format, on, short
from nightdesk.reports.var.whole_book import stress_blocks
from nightdesk.schemas.contracts import parse_option
from nightdesk.schemas.hedge import Barrier

NEAR = 0.03
MOST_SCENARIOS = 6
GREEKS = {
    "delta": ("Delta, in units of the underlying", 1.0),
    "vega": ("Vega, money per volatility point", 0.01),
    "vanna": ("Vanna, delta per volatility point", 0.01),
    "zeta1": ("Level factor, money per 0.01", 0.01),
    "zeta2": ("Skew factor, money per 0.01", 0.01),
}
MEASURES = (
    Measure("error", "Hedged P&L", change="absolute"),
    Measure("distance", "To the barrier", ".1%", "points"),
    Measure("price", "Price a unit", "z,.2f", "absolute"),
    Measure("costs", "Costs", remark="since the start"),
    Measure("worst", "Worst 1-day stress", remark="hedged"),
)


def _size(order: Any) -> str:
    if np.isnan(order.lots):
        count, noun = order.quantity, "unit"
    else:
        count, noun = order.lots, "lot" if order.instrument == order.underlying else "contract"
    count = round(abs(count), 2)
    return f"{count:,.12g} {noun}{'' if count == 1 else 's'}"


def _orders(title: str, rows: pd.DataFrame) -> Exhibit:
    marks = np.where(rows["quoted"], "", " †")
    table = pd.DataFrame(
        {
            "Order": np.where(rows["quantity"] > 0, "Buy ", "Sell ") + rows["instrument"].to_numpy(str) + marks,
            "Size": [_size(order) for order in rows.itertuples()],
            "Units": rows["quantity"].abs().round(4),
            "Price": rows["price"],
        }
    )
    notes = holding(
        {
            "No trade is needed.": rows.empty,
            "† Priced from the surface, for want of a quote.": any(marks),
            "The size of a contract is unknown; set the underlying's `multiplier`.": rows["lots"].isna().any(),
        }
    )
    prices = ",.2f" if (rows["price"] >= 0.1).all() else ",.4f"
    return Exhibit(title, table, {"Units": ",.12g", "Price": prices}, notes)


def _positions(rows: pd.DataFrame, follows_fills: bool) -> Exhibit:
    rows = rows.assign(order=rows["instrument"].map(_in_order)).sort_values("order")
    table = pd.DataFrame(
        {
            "Position": np.where(rows["quantity"] > 0, "Long ", "Short ")
            + rows["instrument"].to_numpy(str)
            + np.where(rows["quoted"], "", " †"),
            "Size": [_size(position) for position in rows.itertuples()],
            "Mark": rows["price"],
            "Value": rows["quantity"] * rows["price"],
        }
    )
    notes = holding(
        {
            "Nothing is held.": rows.empty,
            "The fills, before the orders proposed.": follows_fills and not rows.empty,
            "After the day's orders.": not follows_fills and not rows.empty,
            "† Marked from the surface, and not traded, for want of a quote.": not rows["quoted"].all(),
        }
    )
    return Exhibit("Positions held", table, {"Mark": "z,.2f", "Value": "z,.0f"}, notes)


def _in_order(instrument: str) -> tuple[date, float]:
    option = parse_option(instrument)
    return (option.expiry, option.strike) if option else (date.min, 0.0)


def _vega(rows: pd.DataFrame) -> Exhibit:
    rows = rows.sort_values("tenor_days")
    money = {"Option alone": rows["option_vega"] / 100, "Hedged": rows["net_vega"] / 100}
    table = pd.DataFrame({"Expiry": [f"{days} days" for days in rows["tenor_days"]], **money})
    note = "Money per volatility point. An expiry between two of these is shared between them."
    return Exhibit("Vega by expiry", table, dict.fromkeys(money, money_format(money["Option alone"])), (note,))


def net_orders(morning: Morning) -> Exhibit:
    rows, units = morning.read("hedge_net_orders"), morning.units(analytic="hedge")
    orders = _orders("Orders to send", rows)
    orders = replace(orders, alerts=over_the_cap(morning))
    booked = set(units.loc[(units["stage"] == "hedge") & (units["status"] == "done"), "subject"])
    doubted = morning.read("caveats", analytic="hedge", severity="incomplete")["subject"]
    if lacking := sorted({*units.loc[units["is_gap"], "subject"], *doubted} & set(morning.desk.barrier) - booked):
        alert = f"Incomplete: there is no result for {', '.join(lacking)}."
        orders = replace(orders, notes=orders.notes if len(orders.table) else (), alerts=(*orders.alerts, alert))
    return replace(orders, key="orders")


def _greeks(today: pd.Series, barrier: Barrier) -> Exhibit:
    before = [barrier.quantity * today[greek] * unit for greek, (_, unit) in GREEKS.items()]
    after = [today[f"net_{greek}"] * unit for greek, (_, unit) in GREEKS.items()]
    table = pd.DataFrame({"Greek": [label for label, _ in GREEKS.values()], "Option alone": before, "Hedged": after})
    held = "holds the fills, before any orders proposed" if today["follows_fills"] else "is after the day's orders"
    formats = dict.fromkeys(["Option alone", "Hedged"], money_format(before))
    return Exhibit("Greeks before and after the hedge", table.dropna(), formats, (f"The hedged book {held}.",))


def _distance(rows: pd.DataFrame, barrier: Barrier) -> Chart:
    breach = rows[rows["state"].isin(["knocked_in", "knocked_out"]) & (rows["state"].shift() == "alive")]
    series = [
        Series(barrier.underlying, rows["date"], rows["spot"], colour=INK),
        Series("barrier", rows["date"], np.full(len(rows), barrier.barrier), "line", RED),
        Series("strike", rows["date"], np.full(len(rows), barrier.strike), "dashed", GREY),
    ]
    if len(breach):
        series.append(Series("breach", breach["date"], breach["breach"].fillna(breach["spot"]), "marks", RED))
    y = Axis("Price", money_format([barrier.barrier]))
    adjusted = " Closes before a split are in today's shares." if rows["split_factor"].nunique() > 1 else ""
    seen = "a close, or a high or low in the prices," if barrier.monitoring == "continuous" else "a close"
    return Chart("Distance to the barrier", f"Only {seen} can show a breach.{adjusted}", series, y=y)


def strategies_chart(books: pd.DataFrame) -> Chart:
    headline = books.loc[books["headline"], "strategy"].iloc[-1]
    colours = iter(COLOURS[1:])
    series = [
        Series(f"{name}, the headline", rows["date"], rows["error"])
        if name == headline
        else Series(str(name), rows["date"], rows["error"], "dashed", next(colours))
        for name, rows in books.groupby("strategy")
    ]
    y = Axis("Gain, in money", money_format(books["error"]))
    return Chart("Hedged P&L by strategy", "Option, hedge and cash since the start. Zero is perfect.", series, y=y)


def _explained(rows: pd.DataFrame) -> Chart:
    if rows.empty:
        return Chart("P&L explained", "This day's results are older than these causes. Run it again.")
    parts = rows.set_index("cause")["pnl"].reindex(list(CAUSES))
    parts, total = parts if parts["opening"] else parts.drop("opening"), parts.sum()
    series = [
        Series("cause", parts, list(parts.index), "rows"),
        Series("total", np.array([total]), ["total"], "rows", INK),
    ]
    x = Axis("Gain, in money", money_format(parts))
    return Chart("P&L explained", f"The day's {total:{x.format}}, by repricing one cause after another.", series, x)


def _stress(rows: pd.DataFrame) -> Chart:
    if rows.empty:
        return Chart(
            "Scenarios of the surface",
            "There are no scenarios until the surface has factors and a history of their moves.",
        )
    rows = rows.nsmallest(MOST_SCENARIOS, "pnl")
    names = rows["scenario"] + ", " + rows["kind"]
    series = [
        Series("hedged", rows["pnl"], names, "rows", BLUE),
        Series("option alone", rows["option_pnl"], names, "rows", ORANGE),
    ]
    x = Axis("Gain, in money", money_format(rows["option_pnl"]))
    return Chart(
        "Scenarios of the surface", f"The {len(rows)} one-day scenarios that are worst for the hedged book.", series, x
    )


def _after_split(barrier: Barrier, factor: float) -> Barrier:
    levels = {name: getattr(barrier, name) / factor for name in ("strike", "barrier")}
    return barrier.model_copy(update=levels | {"quantity": barrier.quantity * factor})


def section(morning: Morning) -> Section:
    rows, books = figures(morning, HISTORY_DAYS), morning.read("hedge_pnl", HISTORY_DAYS)
    rows = rows[rows["barrier"].isin(morning.desk.barrier)]
    factors = rows.groupby("barrier")["split_factor"].last()
    barriers = {name: _after_split(morning.desk.barrier[name], factor) for name, factor in factors.items()}
    to_today = rows["split_factor"] / rows["barrier"].map(factors).astype(float)
    rows = rows.assign(spot=rows["spot"] * to_today, price=rows["price"] * to_today, breach=rows["breach"] * to_today)
    scenarios = morning.read("hedge_scenarios", headline=True, horizon_days=1)
    levels = rows["barrier"].map({name: barrier.barrier for name, barrier in barriers.items()}).astype(float)
    rows["distance"] = (levels / rows["spot"] - 1).abs().where(rows["state"] == "alive")
    board = Scoreboard(morning, rows, "barrier", MEASURES)
    orders = morning.read("hedge_orders", headline=True).query("kind != 'settled'")
    explained = morning.read("hedge_causes", headline=True)
    held, vegas = (by(morning.read(view, headline=True), "barrier") for view in ("hedge_positions", "hedge_vega"))
    paths, strategies, trades, causes, stresses = (
        by(f, "barrier") for f in (rows, books, orders, explained, scenarios)
    )
    standard, shortfalls = (by(morning.read(view), "portfolio") for view in ("stress_pnl", "stressed_shortfall"))
    states = board.today["state"].str.replace("_", " ")
    is_open = board.today["state"].isin(["alive", "knocked_in"])
    panels, findings = [], []
    for name in is_open.sort_values(ascending=False, kind="stable").index:
        barrier, today = barriers[name], board.today.loc[name]
        blocks: list[Block] = [_distance(paths[name], barrier)]
        if len(on(strategies[name], morning.day)):
            blocks.append(strategies_chart(strategies[name]))
            sent = [_orders("Orders", trades[name]), _positions(held[name], bool(today["follows_fills"]))]
            if is_open[name]:
                risks = [_greeks(today, barrier), *([_vega(vegas[name])] if len(vegas[name]) else [])]
                blocks = [*sent, *risks, *blocks, _explained(causes[name]), _stress(stresses[name])]
                label = f"barrier {name}" if f"barrier {name}" in standard else name
                blocks += stress_blocks(standard[label], shortfalls[label])
            elif len(trades[name]) or len(held[name]):
                blocks = [*sent, _explained(causes[name]), *blocks]
        terms = (
            f"{'bought' if barrier.quantity > 0 else 'sold'} {abs(barrier.quantity):,.10g} {barrier.underlying} "
            f"{barrier.type}, strike {barrier.strike:,.10g}, barrier {barrier.barrier:,.10g}, "
            f"expiry {short(barrier.expiry)} {barrier.expiry.year}"
        )
        panels.append(Panel(name, [Figure("State", states[name].capitalize()), *board.figures(name)], blocks, terms))
        if today["distance"] < NEAR:
            text = f"{name} is {today['distance']:.1%} from its barrier of {barrier.barrier:,.10g}"
            findings.append(Finding("watch", "Near barrier", text, "hedge", name))
    ranking = board.today["error"].abs().rank(pct=True) + is_open
    return Section(board.headlines(ranking), board.overview(State=states), panels, findings)
