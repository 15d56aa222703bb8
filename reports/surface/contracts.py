"""Scores `surface_forecast` as it was published: each contract against its own volatility on the next trading day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from nightdesk.estimators.scoring.comparison import diebold_mariano
from nightdesk.estimators.scoring.errors import loss_ratio
from nightdesk.reports.contract import Result
from nightdesk.reports.render.content import Exhibit
from nightdesk.schemas.config import Desk
from nightdesk.store import Store
from nightdesk.tasks.history import stored_instrument

POOLED = "(all)"
LEAST_SPLIT = 0.1
"""Where the spot's log return is this far from the return on one basis, strikes no longer name the same contracts."""
PAIRS = """
WITH quotes AS (
    SELECT date, root, expiry, strike, iv FROM implied_vols WHERE underlying = $1 AND usable AND date BETWEEN $2 AND $3
), days AS (
    SELECT unnest($4::DATE[]) AS made, unnest($5::DATE[]) AS date, unnest($6::DOUBLE[]) AS move
), forecasts AS (
    SELECT * RENAME (date AS made) FROM surface_forecast WHERE underlying = $1 AND date BETWEEN $2 AND $3
)
SELECT underlying, date, count(*) AS contracts, sum(ln(iv / before) ** 2) AS sticky_strike,
    sum(ln(iv / forecast_iv) ** 2) AS forecast, sum((ln(iv / forecast_iv) - spot_response * move) ** 2) AS conditional,
    sum((iv - forecast_iv) ** 2) AS squared_points, count(forecast_low) AS intervals,
    count(*) FILTER (iv BETWEEN forecast_low AND forecast_high) AS inside
FROM forecasts JOIN days USING (made) JOIN quotes USING (date, root, expiry, strike)
JOIN (SELECT * RENAME (date AS made, iv AS before) FROM quotes) USING (made, root, expiry, strike)
GROUP BY ALL ORDER BY date
"""


def daily_errors(store: Store, desk: Desk, name: str, first: date, last: date) -> pd.DataFrame:
    """For each date from `first` to `last`, sums over the contracts that had a forecast and are quoted again.

    They count even if they have left the factors' range.
    """
    calendar = desk.trading_days
    start = calendar.shift(first, -1)
    spots = store.read("forwards", start, last, underlying=name).groupby("date")["spot"].first()
    dates = spots.index.to_numpy("datetime64[D]")
    history = stored_instrument(store.path, calendar, name, start, last).at_spots(dates, spots.to_numpy()).history
    moves, days = np.diff(np.log(spots.to_numpy())), dates.tolist()
    is_split = np.abs(moves - np.diff(history.log_levels(dates))) > LEAST_SPLIT
    kept = [row for row in np.flatnonzero(~is_split) if calendar.shift(days[row], 1) == days[row + 1]]
    pairs = [days[row] for row in kept], [days[row + 1] for row in kept], moves[kept].tolist()
    return store.query(PAIRS, [name, start, last, *pairs])


@dataclass(frozen=True)
class Contracts(Result):
    """`errors` are the `daily_errors` of all underlyings."""

    errors: pd.DataFrame

    def scores(self, column: str) -> pd.DataFrame:
        """Of `forecast` or `conditional`: a row for each underlying, and one for all if there are several."""
        groups, rows = list(self.errors.dropna(subset=column).groupby("underlying")), []
        for name, own in [*groups, *([(POOLED, self.errors.dropna(subset=column))] if len(groups) > 1 else [])]:
            daily = own.drop(columns="underlying").groupby("date").sum()
            test, total = diebold_mariano((daily[column] - daily["sticky_strike"]).to_numpy()), daily.sum()
            row = {
                "underlying": name,
                "days": len(daily),
                "contracts": int(total["contracts"]),
                "mean_squared_error": total[column] / total["contracts"],
                "ratio": loss_ratio(daily[column], daily["sticky_strike"]),
                "diebold_mariano": test.statistic,
                "p_value": test.p_value,
            }
            if column == "forecast":
                row["inside_interval"] = total["inside"] / total["intervals"] if total["intervals"] else np.nan
            rows.append(row)
        return pd.DataFrame(rows)

    def exhibits(self) -> Iterator[Exhibit]:
        title = "One-day forecasts of log IV by contract, walk-forward"
        if self.errors.empty:
            yield Exhibit(title, notes=("No contract with a forecast is quoted on the next trading day.",), leads=True)
            return
        formats = {"mean_squared_error": ".6f", "ratio": ".3f", "diebold_mariano": "+.2f", "p_value": ".3f"}
        formats |= {"contracts": ",d", "inside_interval": ".1%"}
        notes = (
            "The forecast as published, against the same contract's volatility on the next trading day.",
            "The ratio and the two-sided Diebold-Mariano test are against sticky strike, which is no change. A ratio "
            "below 1 is better. The interval should hold 95%.",
        )
        yield Exhibit(title, self.scores("forecast"), formats, notes, leads=True)
        if self.errors["conditional"].notna().any():
            note = "With each contract's published response to the move that followed. Sticky strike does not use it."
            title = "The same, conditional on the spot's move"
            yield Exhibit(title, self.scores("conditional"), formats, (note,), leads=True)
