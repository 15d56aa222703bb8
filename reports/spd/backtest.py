"""Stored densities at one horizon against the prices that followed, beside historical simulation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import cycle
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Option

from nightdesk.estimators.scoring.densities import BINS, CORRIDOR, Calibration, calibration, interval_score
from nightdesk.estimators.spd.expiry import NoDensity
from nightdesk.estimators.spd.kernel import overlapping_returns
from nightdesk.estimators.spd.methods import METHODS
from nightdesk.reports.contract import Result
from nightdesk.reports.render.charts import COLOURS, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit
from nightdesk.reports.render.page import Panel
from nightdesk.reports.scoreboard import by, is_extrapolated
from nightdesk.reports.spd.section import SPOTS, corridor
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.store import Store
from nightdesk.tasks.history import stored_instrument
from nightdesk.tasks.spd.history import fullest, history_start, steps_ahead
from nightdesk.tasks.spd.rows import stored_densities

HISTORICAL = "historical"


@dataclass(frozen=True)
class Densities(Result):
    """One underlying's densities at one horizon, and the `spots` that followed their `quantiles`.

    `scored` has a row for each date and method. `common` has those of the days common to the methods that are there
    on at least half of all days, and `calibrations` rest on these.
    """

    name: str
    horizon: int
    quantiles: pd.DataFrame
    spots: pd.DataFrame
    scored: pd.DataFrame
    common: pd.DataFrame
    calibrations: dict[str, Calibration]

    def exhibits(self) -> list[Exhibit]:
        title = f"{self.name}, {self.horizon} days ahead"
        if self.scored.empty:
            return [Exhibit(title, notes=("No close is known at the end of any horizon yet.",))]
        return [_yearly(title, self.scored), *(_overall(title, self) if self.calibrations else ())]

    def panels(self) -> Iterator[Panel]:
        charts = [replace(corridor(self.name, self.quantiles, self.spots, self.horizon), width=6)]
        tenths = [f"{place / BINS:.0%}" for place in range(1, BINS + 1)]
        series = [
            Series(method, tenths, found.shares, "bars", colour)
            for (method, found), colour in zip(self.calibrations.items(), cycle(COLOURS))
        ]
        caption = "Where in its own density each outcome fell. Right densities give bars of one height."
        axes = Axis("Probability of a lower outcome, up to"), Axis("Share of days", ".1%")
        if series:
            charts.append(Chart("Probability integral transform", caption, series, *axes, 6))
        yield Panel(self.name, (), charts)


def backtest(
    store: Store,
    desk: Desk,
    first: date | None,
    last: date | None,
    *,
    horizon: Annotated[int | None, Option(help="Calendar days. By default, the first configured horizon.")] = None,
) -> list[Densities]:
    """Densities against the prices that followed: coverage of the 95% corridor, and the integral transform."""
    horizon = desk.spd.horizon_days[0] if horizon is None else horizon
    summaries = store.read("spd_horizon_summary", first, last)
    held = sorted(set(summaries["horizon_days"]))
    if horizon not in held:
        remedy = f"choose from {', '.join(map(str, held))}" if held else "run `nightdesk backfill` first"
        raise DeskError(f"there are no densities at {horizon} days on these dates; {remedy}")
    results, spots = [], by(store.query(SPOTS, [first or date.min, last or date.max]), "underlying")
    for name, rows in summaries[summaries["horizon_days"] == horizon].groupby("underlying"):
        scored = _scored(store, desk, name, horizon, rows)
        counts = scored["method"].value_counts()
        frequent = counts.index[counts >= counts.max() / 2]
        common = scored[scored["method"].isin(frequent)]
        common = common[common.groupby("start")["method"].transform("size") == len(frequent)]
        calibrations = {
            method: calibration(*(own[column].to_numpy() for column in ("transform", "start", "end")))
            for method, own in common.groupby("method", observed=True)
        }
        quantiles = rows[rows["method"] == "smooth"]
        results.append(Densities(name, horizon, quantiles, spots[name], scored, common, calibrations))
    return results


def _scored(store: Store, desk: Desk, underlying: str, horizon: int, summaries: pd.DataFrame) -> pd.DataFrame:
    """A row for each date and method whose outcome is known. Corridor and outcome are log returns from the spot."""
    first, last = (summaries["date"].iloc[end].date() for end in (0, -1))
    calendar, symbol = desk.trading_days, desk.spd.history_symbol.get(underlying)
    days = calendar.between(history_start(first), last + timedelta(days=horizon + 10))
    forwards = store.read("forwards", days[0], days[-1], underlying=underlying)
    instrument = stored_instrument(store.path, calendar, symbol or underlying, days[0], days[-1])
    levels = fullest(instrument, None if symbol else forwards).history.log_levels(np.array(days, "datetime64[D]"))
    grids = store.read("spd_horizon", first, last, underlying=underlying, horizon_days=horizon)
    densities = stored_densities(grids, summaries, ["date", "method"])
    spots, numbers = forwards.groupby("date")["spot"].first(), {day: number for number, day in enumerate(days)}

    ends = summaries.set_index(["date", "method"])
    is_beyond = (is_extrapolated(ends, "q025") | is_extrapolated(ends, "q975")).to_dict()

    rows = []
    for stamp in summaries["date"].unique():
        start, steps = numbers[stamp.date()], steps_ahead(calendar, stamp.date(), horizon)
        if np.isnan(outcome := levels[start + steps] - levels[start]):
            continue
        shared = (stamp.year, start, start + steps, outcome)
        for method in METHODS:
            if density := densities.get((stamp, method)):
                bounds = np.log(density.quantile(CORRIDOR) / spots[stamp])
                transform = float(density.cdf(spots[stamp] * np.exp(outcome)))
                rows.append((method, *shared, *bounds, transform, is_beyond[stamp, method]))
        try:
            oldest = numbers[calendar.on_or_after(history_start(stamp.date()))]
            past = overlapping_returns(levels[oldest : start + 1], steps).returns
        except NoDensity:
            continue
        rows.append((HISTORICAL, *shared, *np.quantile(past, CORRIDOR), np.mean(past <= outcome), np.nan))
    columns = ["method", "year", "start", "end", "outcome", "low", "high", "transform", "extrapolated"]
    scored = pd.DataFrame(rows, columns=columns).astype({"extrapolated": float})
    return scored.assign(method=pd.Categorical(scored["method"], [*METHODS, HISTORICAL]).remove_unused_categories())


def _yearly(title: str, scored: pd.DataFrame) -> Exhibit:
    inside = scored["outcome"].between(scored["low"], scored["high"])
    table = inside.groupby([scored["year"], scored["method"]]).mean().unstack()
    table.columns = methods = list(table.columns)
    table.insert(0, "days", scored.groupby("year")["start"].nunique())
    return Exhibit(
        f"{title}: outcomes inside the 95% corridor",
        table.reset_index(),
        {"year": "d", **dict.fromkeys(methods, ".1%")},
        ("Each method on the days on which it has a corridor. Historical simulation uses the two years before.",),
    )


def _overall(title: str, found: Densities) -> list[Exhibit]:
    rows = []
    shares: dict[str, object] = {"transform": [f"{k / BINS:.1f} to {(k + 1) / BINS:.1f}" for k in range(BINS)]}
    for method, own in found.common.groupby("method", observed=True):
        low, high, outcome = (own[name].to_numpy() for name in ("low", "high", "outcome"))
        result = found.calibrations[method]
        shares[method] = result.shares
        rows.append(
            {
                "method": method,
                "days": len(own),
                "inside": result.coverage,
                "below": np.mean(outcome < low),
                "above": np.mean(outcome > high),
                "width": np.mean(high - low),
                "interval score": interval_score(low, high, outcome).mean(),
                "p uniform": result.p_value,
                "extrapolated": own["extrapolated"].mean(),
            }
        )
    notes = [
        "Right densities would cover {:.1%} to {:.1%} of these overlapping periods, 19 times in 20.".format(
            *result.coverage_band
        ),
        "Width and interval score are in log returns; a lower score is better.",
        "Extrapolated is the share of corridors with an end beyond the quoted strikes.",
        "State prices hold risk premia: expect corridors that are too wide, and outcomes above their middle.",
    ]
    if rare := [method for method in found.scored["method"].cat.categories if method not in found.calibrations]:
        notes.append(f"Left out, since they have under half of the days: {', '.join(rare)}.")
    formats = dict.fromkeys(
        ("inside", "below", "above", "width", "interval score", "extrapolated", *list(shares)[1:]), ".1%"
    )
    band = "With right densities, 19 in 20 such shares would lie between {:.1%} and {:.1%}.".format(*result.share_band)
    return [
        Exhibit(f"{title}: on common days", pd.DataFrame(rows), formats | {"p uniform": ".3f"}, tuple(notes)),
        Exhibit(f"{title}: probability integral transform", pd.DataFrame(shares), formats, (band,)),
    ]
