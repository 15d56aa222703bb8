"""What trading costs now, and on the next day."""

import pandas as pd

from nightdesk.reports.contract import Summary
from nightdesk.reports.render.content import Exhibit, counted, holding
from nightdesk.reports.scoreboard import Morning, money_format

MOST_ROWS = 20
LABELS = {"cost_bp": "now, bp", "median_bp": "day's median", "even_bp": "even split", "schedule_bp": "schedule"}
COSTS = (
    "Costs are over the middle price, without fees: at once against the last snapshot, the median of that over the "
    "day, and as expected on the next day, split evenly or by the schedule."
)


def costs(morning: Morning) -> Exhibit:
    """Orders first, and then each symbol's size to cost."""
    fits = morning.read("liquidity_fit")[["symbol", "side", "even_bp", "schedule_bp"]].assign(purpose="size")
    rows = morning.read("liquidity_costs").merge(fits, "left", ["symbol", "side", "purpose"])
    rows = rows.sort_values(["purpose", "symbol", "name", "side"])
    rows["trade"] = rows["side"].map({"bid": "sell", "ask": "buy"})
    rows["for"] = (rows["purpose"] + " " + rows["name"]).where(rows["purpose"] != "size", "the size to cost")
    table = rows[["symbol", "for", "trade", "size", "cost", *LABELS]].rename(columns=LABELS)
    formats = dict.fromkeys(LABELS.values(), ",.1f") | {"size": ",.8g", "cost": money_format(rows["cost"])}
    return Exhibit("The cost of trading", table, formats, (COSTS,))


def snapshots(counts: pd.DataFrame) -> str:
    total = counts[["received", "used", "crossed", "thin", "surplus"]].sum()
    return (
        f"Of {counted(total.received, 'snapshot')}, {total.used:,} are used. Left out: {total.crossed:,} crossed or "
        f"locked, {total.thin:,} thin, and {total.surplus:,} with a later one in the same minute."
    )


def summarise(morning: Morning) -> Summary | None:
    exhibit, fits = costs(morning), morning.read("liquidity_fit")
    if exhibit.table.empty:
        return None
    count, remarks = len(exhibit.table), [snapshots(morning.read("liquidity_snapshots"))]
    if len(fits):
        least = fits["explained"].min() * 100 // 1
        remarks.append(f"Two factors explain at least {least:.0f}% of each side's log depth, in sample.")
    notes = (COSTS, *holding({f"These are {MOST_ROWS} of {count} rows; see `liquidity_costs`.": count > MOST_ROWS}))
    unknown = sorted(morning.desk.liquidity.sizes.keys() - set(morning.units(analytic="liquidity")["subject"]))
    return Summary(
        Exhibit(f"The cost of trading on {morning.day}", exhibit.table.head(MOST_ROWS), exhibit.formats, notes),
        remarks,
        [f"`sizes` under [liquidity] names {name!r}, which is no symbol that is costed" for name in unknown],
    )
