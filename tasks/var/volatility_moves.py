"""The stage that sums up each day's quotes of an underlying in the few numbers that a book's history needs."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.schemas.calendar import Calendar
from nightdesk.schemas.config import Desk
from nightdesk.schemas.var import VOLATILITY_MOVES
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Stage
from nightdesk.tasks.engine.history import Table, take

LONGEST_STEP = 5
"""Trading days between two days of quotes, beyond which their difference is not taken."""
LARGEST_STEP = 0.35
"""Across a larger log move of the forward, as at a split, equal strikes are no longer the same contract."""


class VolatilityMoves(Stage):
    name = "var_moves"
    views = (VOLATILITY_MOVES,)
    months = 6
    is_on_demand = True

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return held["options"]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        def since(day: date) -> date:
            last = held.last_date("options", [subject], day - timedelta(1))
            return max(last or date.min, desk.trading_days.shift(day, -LONGEST_STEP))

        return [Need("vols", (subject,), since, daily=True)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        calendar, vols, forwards = job.desk.trading_days, job.read("implied_vols"), job.read("forwards")

        def compute(day: date) -> DayResult:
            spots = forwards.window()
            if not len(today := spots[spots["date"] == pd.Timestamp(day)]):
                return {}
            row = moves_between(vols.arrays, spots["date"].iloc[0].date(), day, calendar)
            return {VOLATILITY_MOVES: {"underlying": job.subject, "spot": today["spot"].iloc[0]} | row}

        return compute


def moves_between(vols: Callable[[date], Table], earlier: date, day: date, calendar: Calendar) -> dict[str, Any]:
    """The columns of `_volatility_moves` that two days' `implied_vols` give. There is no move unless they differ."""
    from nightdesk.estimators.market.moves import CELLS, FACTORS, FARTHEST, day_moves

    now = _smiles(vols(day), day, calendar)
    row, squares = {"implied": _implied(now)}, np.full(np.prod(CELLS), np.nan)
    if earlier < day:
        both = _smiles(vols(earlier), earlier, calendar).join(now.add_suffix("_now"), how="inner")
        is_near = both[["distance", "distance_now"]].abs().max(axis=1) < FARTHEST
        both = both[is_near & (np.log(both["forward_now"] / both["forward"]).abs() < LARGEST_STEP)]
        if len(both):
            changes = np.log(both["daily_now"] / both["daily"])
            found = day_moves(changes.to_numpy(), both["distance"].to_numpy(), both["years"].to_numpy())
            row, squares = row | dict(zip(FACTORS, found.factors, strict=True)), found.squares
    return row | {"squares": [np.nan_to_num(squares, nan=-1.0)]}


def _smiles(quotes: Table, day: date, calendar: Calendar) -> pd.DataFrame:
    """By series and strike, with `daily`: the volatility of each trading day that is left."""
    quotes = take(quotes, quotes["usable"])
    total, days = quotes["iv"] * np.sqrt(quotes["years"]), np.maximum(calendar.count(day, quotes["expiry"]), 1)
    found = {"distance": np.log(quotes["strike"] / quotes["forward"]) / total, "daily": total / np.sqrt(days)}
    index = pd.MultiIndex.from_arrays([quotes[name] for name in ("root", "expiry", "strike")], names=["a", "b", "c"])
    frame = pd.DataFrame(found | {"days": days, "years": quotes["years"], "forward": quotes["forward"]}, index)
    return frame[~index.duplicated()]


def _implied(smiles: pd.DataFrame) -> float:
    """At the forward of the first expiry that has three days to run and a quote near the money."""
    near = smiles[(smiles["days"] >= 3) & (smiles["distance"].abs() < 1)]
    near = near if len(near) else smiles
    first = near[near["days"] == near["days"].min()].sort_values("distance")
    return float(np.interp(0, first["distance"], first["daily"])) if len(first) else np.nan
