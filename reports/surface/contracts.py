"""Scores `surface_forecast` as it was published: each contract against its own volatility on the next trading day."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from nightdesk.estimators.scoring.comparison import diebold_mariano
from nightdesk.estimators.scoring.errors import loss_ratio
from nightdesk.reports.contract import Result
from nightdesk.reports.render.content import Exhibit
from nightdesk.schemas.config import Desk
from nightdesk.store import Store
from nightdesk.tasks.history import stored_instrument
from nightdesk.tasks.surface.days import split_dates

POOLED = "(all)"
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


def spot_moves(store: Store, desk: Desk, name: str, first: date, last: date) -> pd.DataFrame:
    """The spot's log `move` to each `date` from the trading day before, `made`, where no split lies between them."""
    calendar = desk.trading_days
    start = calendar.shift(first, -1)
    spots = store.read("forwards", start, last, underlying=name).groupby("date")["spot"].first()
    dates, prices = spots.index.to_numpy("datetime64[D]"), spots.to_numpy()
    splits = split_dates(stored_instrument(store.path, calendar, name, start, last), dates, prices)
    steps = zip(pairwise(dates.tolist()), np.diff(np.log(prices)), strict=True)
    rows = [(made, day, move) for (made, day), move in steps if calendar.shift(made, 1) == day and day not in splits]
    return pd.DataFrame(rows, columns=["made", "date", "move"])


def daily_errors(store: Store, name: str, moves: pd.DataFrame) -> pd.DataFrame:
    """For each date of the `spot_moves`, sums over the contracts that had a forecast and are quoted again.

    They count even if they have left the factors' range.
    """
    made, days, sizes = (moves[column].tolist() for column in ("made", "date", "move"))
    return store.query(PAIRS, [name, min(made, default=date.max), max(days, default=date.min), made, days, sizes])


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
