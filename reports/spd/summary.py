"""What the market prices about a month ahead, for each underlying."""

from nightdesk.reports.contract import Summary
from nightdesk.reports.render.content import Exhibit, holding
from nightdesk.reports.scoreboard import Morning, extrapolated_labels
from nightdesk.reports.spd.headline import headline_rows

SHOWN = {
    "underlying": "underlying",
    "horizon_days": "days",
    "expiry": "expiry",
    "forward": "forward",
    "q05": "5% quantile",
    "q95": "95% quantile",
    "below_90": "P(10% fall)",
    "volatility": "volatility",
    "inside_spread": "in spread",
    "extrapolated": "extrapolated",
}
MARKED = {"q05": "5%", "q95": "95%", "below_90": "fall"}


def summarise(morning: Morning) -> Summary | None:
    rows = headline_rows(morning, [morning.day]).sort_values("underlying")
    if rows.empty:
        return None
    rows["extrapolated"], days = extrapolated_labels(rows, MARKED), morning.desk.spd.horizon_days[0]
    notes = {
        f"Risk-neutral, from the smooth density at {days} days. Falls are from the forward.": True,
        "Where that horizon has none, the nearest listed expiry stands in.": rows["expiry"].notna().any(),
        "What is extrapolated lies beyond the quoted strikes.": rows["extrapolated"].notna().any(),
    }
    skipped = morning.units(stage="spd", status="skipped").groupby("reason")["subject"]
    notes |= {f"No density for {', '.join(names)}: {reason}.": True for reason, names in skipped}
    left_out = len(morning.read("spd_left_out", method="smooth"))
    remarks = holding({f"Expiries without a density: {left_out}. The view spd_left_out says why.": left_out})
    formats = dict.fromkeys(("forward", "5% quantile", "95% quantile"), ",.2f") | {"days": ".0f"}
    formats |= dict.fromkeys(("P(10% fall)", "volatility", "in spread"), ".1%")
    table = rows[list(SHOWN)].rename(columns=SHOWN).dropna(axis=1, how="all")
    return Summary(Exhibit(f"State price densities on {morning.day}", table, formats, holding(notes)), remarks)
