"""The one density of each underlying that the terminal and the report both show."""

from datetime import date

import pandas as pd

from nightdesk.reports.scoreboard import Morning, on, short

# For an underlying whose expiries do not bracket the horizon: the listed expiry nearest to it, on each of the dates.
_NEAREST = """
    SELECT * FROM (FROM {view} WHERE date BETWEEN $2 AND $1 AND list_contains($3::DATE[], date)) JOIN (
        SELECT underlying, root, expiry, method FROM spd_summary
        WHERE date = $1 AND method = 'smooth' AND NOT list_contains($5::VARCHAR[], underlying)
        QUALIFY row_number() OVER (PARTITION BY underlying ORDER BY abs(365 * years - $4), root, expiry) = 1
    ) USING (underlying, root, expiry, method) ORDER BY ALL
"""


def headline_rows(morning: Morning, days: list[date], grids: bool = False) -> pd.DataFrame:
    """The summaries of `smooth` on these dates, or its `grids`: at the first horizon, where `expiry` is empty.

    An underlying that has no density there on the morning's date gets those of its nearest listed expiry.
    """
    store, horizon = morning.store, morning.desk.spd.horizon_days[0]
    fixed, listed = ("spd_horizon", "spd") if grids else ("spd_horizon_summary", "spd_summary")
    rows = store.query(
        f"FROM {fixed} WHERE date BETWEEN ? AND ? AND list_contains(?::DATE[], date) AND horizon_days = ? "
        "AND method = 'smooth' ORDER BY ALL",
        [min(days), morning.day, days, horizon],
    )
    bracketed = list(on(rows, morning.day)["underlying"].unique())
    nearest = store.query(_NEAREST.format(view=listed), [morning.day, min(days), days, horizon, bracketed])
    return pd.concat([rows[rows["underlying"].isin(bracketed)], nearest], ignore_index=True)


def term(morning: Morning, expiry: pd.Timestamp) -> str:
    return f"in {morning.desk.spd.horizon_days[0]} days" if pd.isna(expiry) else f"at the expiry of {short(expiry)}"
