"""What a risk manager reads first, and what should wake one."""

from datetime import date

import pandas as pd

from nightdesk.reports.contract import Summary
from nightdesk.reports.render.content import Exhibit, holding
from nightdesk.reports.scoreboard import Morning
from nightdesk.schemas.config import Desk
from nightdesk.store import Store
from nightdesk.tasks.engine.contract import Alert

MOST_ROWS = 12
LABELS = {"error": "hedged profit", "costs": "costs", "worst": "worst day"}


def alerts(store: Store, desk: Desk, first: date, last: date) -> list[Alert]:
    breaches = store.query(
        """
        SELECT date, barrier, state, spot, coalesce(breach, spot), coalesce(split_factor, 1) FROM (
            SELECT *, lag(state, 1, 'alive') OVER (PARTITION BY barrier ORDER BY date) AS before
            FROM barrier_values WHERE date <= $2
        ) WHERE date >= $1 AND before = 'alive' AND state <> 'alive' ORDER BY date, barrier
        """,
        [first, last],
    )
    found = []
    for day, name, state, spot, seen, split_factor in breaches.itertuples(index=False):
        if not (barrier := desk.barrier.get(name)):
            continue
        level = barrier.barrier / split_factor
        is_up = barrier.type.startswith("up")
        if seen >= level if is_up else seen <= level:
            way, price = (
                "out" if state == "knocked_out" else "in",
                "close" if seen == spot else "high" if is_up else "low",
            )
            message = f"{name} knocked {way} on {day.date()}: {price} {seen:,.2f}, barrier {level:,.2f}"
            found.append(Alert(f"knock-{way}", name, message, day.date()))
    return found


def related(desk: Desk, subject: str) -> list[str]:
    """A doubt about an underlying touches its barriers, and one about a barrier touches its underlying's net orders."""
    if subject in desk.barrier:
        return [desk.barrier[subject].underlying]
    return [name for name, barrier in desk.barrier.items() if barrier.underlying == subject]


def figures(morning: Morning, trading_days: int = 0) -> pd.DataFrame:
    """Each barrier's values and headline book, on the day and on so many before, with the day's worst scenario."""
    books = morning.read("hedge_pnl", trading_days, headline=True)
    rows = morning.read("barrier_values", trading_days).merge(books, "left", ["date", "barrier"])
    worst = morning.read("hedge_scenarios", headline=True, horizon_days=1).groupby("barrier")["pnl"].min()
    return rows.assign(worst=rows["barrier"].map(worst).astype(float), split_factor=rows["split_factor"].fillna(1.0))


def over_the_cap(morning: Morning) -> tuple[str, ...]:
    """A warning if net orders pass `market_share`, to which each barrier keeps only its own."""
    rows, cap = morning.read("hedge_net_orders"), morning.desk.hedge.market_share
    large = rows[rows["market_share"] > cap + 1e-9].sort_values(["market_share", "instrument"], ascending=[False, True])
    if large.empty:
        return ()
    listed = ", ".join(f"{row.instrument} ({row.market_share:.0%})" for row in large.itertuples())
    return (f"Several barriers' orders together pass the cap of {cap:.0%} of open interest or volume: {listed}",)


def summarise(morning: Morning) -> Summary | None:
    values = figures(morning).set_index("barrier")
    if values.empty:
        return None
    shown = values.sort_values("option_value", key=abs, ascending=False, kind="stable").head(MOST_ROWS)
    orders = len(morning.read("hedge_net_orders"))
    notes = (
        f"Profit and costs are since the start; the worst day is by scenario. Orders in hedge_net_orders: {orders}.",
        *holding({f"The {len(shown)} largest of {len(values)} barrier options are shown.": len(values) > len(shown)}),
    )
    remarks = {
        "Terms and holdings are adjusted for a split": values["split_factor"] != 1,
        "The headline book follows fills": values["follows_fills"].fillna(False),
    }
    said = [f"{remark}: {', '.join(values.index[which])}." for remark, which in remarks.items() if which.any()]
    unknown = set(morning.read("fills")["barrier"]) - set(morning.desk.barrier)
    warnings = [f"Fills name the barrier {name!r}, which is not configured" for name in sorted(unknown)]
    title = f"Barrier options on {morning.day}, hedged by {morning.desk.hedge.strategy}"
    table = shown[["state", "price", "delta", *LABELS]].rename(columns=LABELS).reset_index()
    formats = {"price": ",.2f", "delta": ".3f"} | dict.fromkeys(LABELS.values(), ",.0f")
    return Summary(Exhibit(title, table, formats, notes), said, [*over_the_cap(morning), *warnings])
