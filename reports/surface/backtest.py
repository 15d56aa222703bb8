"""Scores the stored fits and forecasts."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import product

import numpy as np
import pandas as pd

from nightdesk.estimators.scoring.comparison import diebold_mariano
from nightdesk.estimators.scoring.errors import explained_variance, loss_ratio
from nightdesk.estimators.surface.dsfm import fit_statistics
from nightdesk.estimators.surface.statistics import DayStatistics
from nightdesk.reports.contract import Result
from nightdesk.reports.render.charts import ORANGE, Chart, Series
from nightdesk.reports.render.content import Exhibit, holding
from nightdesk.reports.render.page import Panel
from nightdesk.reports.surface.contracts import Contracts, daily_errors, spot_moves
from nightdesk.reports.surface.section import VOLATILITY, history, history_charts
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.surface import FACTOR_NAMES
from nightdesk.store import Store
from nightdesk.tasks.engine.history import as_table
from nightdesk.tasks.history import stored_instrument
from nightdesk.tasks.surface.known import LEAST_DAYS, Refit, stored_factors

FORECASTS = {
    "forecast_iv": "nightdesk",
    "var_forecast_iv": "plain VAR",
    "sticky_strike": "sticky strike",
    "sticky_moneyness": "sticky moneyness",
}
OVERLAP = "Up and down together; about 2% if the simulated law were right. Ten-day moves overlap, so theirs is rough."
LEFT_OUT = """
SELECT reason, count(*) AS quotes
FROM quotes_left_out LEFT JOIN forwards USING (date, underlying, root, expiry)
WHERE underlying = ? AND date BETWEEN ? AND ? AND (option_type = 'C') = (strike >= forward)
    AND strike / forward BETWEEN ? AND ? AND years BETWEEN ? AND ?
GROUP BY ALL ORDER BY quotes DESC, reason
"""


@dataclass(frozen=True)
class Fit(Result):
    """How well the factors fit one underlying. `jumps` has a row for each refit, and the last two one a date."""

    name: str
    quotes: pd.DataFrame
    explained: pd.DataFrame
    left_out: pd.Series
    jumps: list[np.ndarray]
    factors: pd.DataFrame
    history: pd.DataFrame
    errors: pd.DataFrame

    def exhibits(self) -> Iterator[Exhibit]:
        dates, share = self.quotes["date"], self.left_out.sum() / (self.left_out.sum() + len(self.quotes))
        reasons = ", ".join(f"{reason} ({count:,})" for reason, count in self.left_out.items())
        notes = [
            f"{len(dates):,} quotes on {dates.nunique():,} days.",
            f"Left out: {share:.2%} of out-of-the-money quotes in the range" + (f": {reasons}." if reasons else "."),
        ]
        if self.jumps:
            refits, daily = (
                ", ".join(f"{size:.3f}" for size in np.nanmedian(np.abs(moves), axis=0))
                for moves in (self.jumps, self.factors.diff())
            )
            notes.append(f"Median size of the factors' moves: {refits} from a refit alone, {daily} from day to day.")
        title = f"{self.name}: variance of log IV explained, {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
        yield Exhibit(title, self.explained, {"explained": ".2%"}, tuple(notes))

    def panels(self) -> Iterator[Panel]:
        fit = np.sqrt(((self.quotes["fitted_iv"] - self.quotes["iv"]) ** 2).groupby(self.quotes["date"]).mean())
        forecast = np.sqrt(self.errors["squared_points"] / self.errors["contracts"])
        series = [
            Series("forecast of the day before", self.errors["date"], forecast, colour=ORANGE),
            Series("the day's fit", fit.index, fit),
        ]
        chart = Chart("Daily errors", "Root mean square, over the day's quotes.", series, y=VOLATILITY, width=6)
        yield Panel(self.name, (), [chart, *history_charts(self.history)])


def backtest(store: Store, desk: Desk, first: date | None, last: date | None) -> list[Result]:
    """Explained variance, one-day forecast errors by contract beside sticky strike's, and moves past the scenarios."""
    names = store.read("surface_summary", first, last)["underlying"].drop_duplicates().sort_values()
    if names.empty:
        raise DeskError("there are no surface results in that range; run `nightdesk backfill FROM TO --only surface`")
    results: list[Result] = []
    errors = []
    for name in names:
        before = desk.trading_days.shift(first, -1) if first else None
        quotes = _with_sticky_forecasts(store.read("surface_fit", before, last, underlying=name), desk)
        quotes = quotes[quotes["date"] >= pd.Timestamp(first or date.min)]
        moves = spot_moves(store, desk, name, quotes["date"].min().date(), quotes["date"].max().date())
        quotes = quotes.assign(sticky_strike=quotes["sticky_strike"].where(quotes["date"].dt.date.isin(moves["date"])))
        errors.append(daily_errors(store, name, moves))
        fit = _fit(store, name, quotes, errors[-1])
        results += [fit, _forecasts(name, quotes), _scenarios(store, desk, name, first, last)]
    return [*results, Contracts(pd.concat(errors, ignore_index=True))]


def _with_sticky_forecasts(quotes: pd.DataFrame, desk: Desk) -> pd.DataFrame:
    rows = quotes.groupby(["date", "root", "expiry"]).indices
    before = {day: pd.Timestamp(desk.trading_days.shift(day.date(), -1)) for day in quotes["date"].drop_duplicates()}
    log_iv = np.log(quotes["iv"].to_numpy())
    for axis in ("strike", "moneyness"):
        places, found = quotes[axis].to_numpy(), np.full(len(quotes), np.nan)
        for (day, *series), today in rows.items():
            if (earlier := rows.get((before[day], *series))) is not None:
                found[today] = np.interp(places[today], places[earlier], log_iv[earlier], np.nan, np.nan)
        quotes[f"sticky_{axis}"] = np.exp(found)
    return quotes


def _fit(store: Store, name: str, quotes: pd.DataFrame, errors: pd.DataFrame) -> Fit:
    first, last = quotes["date"].min().date(), quotes["date"].max().date()
    model = stored_factors(store, name, last)[0].model
    ranges = [float(end) for axis in (model.basis.moneyness, model.basis.maturity) for end in axis.knots[[0, -1]]]
    explained = explained_variance(np.log(quotes["iv"]), np.log(quotes["fitted_iv"]))
    rows = [("as published, walk-forward", model.factors, explained)]
    stored = list(store.read("_surface_days", first, last, underlying=name)["sums"])
    stored = [sums for sums in stored if len(sums) == len(stored[-1])]
    if len(stored) >= LEAST_DAYS:
        days = DayStatistics.unpack(model.basis, np.stack(stored))
        fits = ((count, fit_statistics(days, count, identification="variance")) for count in range(1, 6))
        rows += [("one spline fit, in sample", count, fit.explained) for count, fit in fits]
    table = pd.DataFrame(rows, columns=["fit", "factors", "explained"])
    left_out = store.query(LEFT_OUT, [name, first, last, *ranges]).set_index("reason")["quotes"]
    factors, past = _factors(store, name, first, last), history(store, first, last)
    jumps = _refit_jumps(store.read("_surface_model", first, last, underlying=name), factors)
    return Fit(name, quotes, table, left_out, jumps, factors, past[past["underlying"] == name], errors)


def _refit_jumps(models: pd.DataFrame, published: pd.DataFrame) -> list[np.ndarray]:
    """A refit's reading of its last day, against what was published on that day."""
    jumps = []
    for _, rows in models.groupby("date"):
        refit = Refit.from_rows(as_table(rows))
        day = pd.Timestamp.fromordinal(int(refit.observations.ordinal[-1]))
        if day in published.index and day < rows["date"].iloc[0] and refit.values.shape[1] == published.shape[1]:
            jumps.append(refit.values[-1] - published.loc[day].to_numpy())
    return jumps


def _factors(store: Store, name: str, first: date | None, last: date | None) -> pd.DataFrame:
    return store.read("surface_factors", first, last, underlying=name).pivot(
        index="date", columns="factor", values="value"
    )


@dataclass(frozen=True)
class Forecasts(Result):
    """The papers' test. `scores` rest on so many `quotes` and `days`. `coverage` is NaN without any intervals."""

    name: str
    scores: pd.DataFrame
    quotes: int
    days: int
    coverage: float

    def exhibits(self) -> list[Exhibit]:
        title = f"{self.name}: one-day forecasts of log IV, walk-forward"
        if not self.quotes:
            return [Exhibit(title, notes=("No expiry is quoted on two trading days in a row.",))]
        notes = (
            "This is the papers' test of the smile, and no score of the forecast by contract.",
            "All but sticky strike are read at the next day's moneyness, and so use the forward's move. They lose to "
            "sticky strike where the smile does not travel with the forward.",
            f"On the same {self.quotes:,} quotes of {self.days:,} days: those within the strikes and the moneyness of "
            "their expiry on the day before.",
            "The ratio and the two-sided Diebold-Mariano test are against sticky moneyness; below zero is better.",
            *holding({f"The 95% intervals hold {self.coverage:.1%} of quotes.": pd.notna(self.coverage)}),
        )
        formats = {"mean_squared_error": ".6f", "ratio": ".3f", "diebold_mariano": "+.2f", "p_value": ".3f"}
        return [Exhibit(title, self.scores, formats, notes)]


def _forecasts(name: str, quotes: pd.DataFrame) -> Forecasts:
    common, bounded = quotes.dropna(subset=list(FORECASTS)), quotes.dropna(subset="forecast_low")
    errors = np.log(common[list(FORECASTS)].div(common["iv"], axis=0)) ** 2
    daily = errors.groupby(common["date"]).sum()
    rows, benchmark = [], daily["sticky_moneyness"]
    for column, label in FORECASTS.items():
        test = diebold_mariano((daily[column] - benchmark).to_numpy())
        rows.append((label, errors[column].mean(), loss_ratio(daily[column], benchmark), test.statistic, test.p_value))
    table = pd.DataFrame(rows, columns=["forecast", "mean_squared_error", "ratio", "diebold_mariano", "p_value"])
    coverage = bounded["iv"].between(bounded["forecast_low"], bounded["forecast_high"]).mean()
    return Forecasts(name, table, len(common), len(daily), coverage)


@dataclass(frozen=True)
class Scenarios(Result):
    """For each horizon, the share of moves of the spot and of each factor that went beyond their scenarios."""

    name: str
    shares: pd.DataFrame

    def exhibits(self) -> Iterator[Exhibit]:
        title = f"{self.name}: share of moves beyond the simulated scenarios"
        yield Exhibit(title, self.shares, dict.fromkeys(("spot", *FACTOR_NAMES, "pooled"), ".1%"), (OVERLAP,))


def _scenarios(store: Store, desk: Desk, name: str, first: date | None, last: date | None) -> Scenarios:
    factors = _factors(store, name, first, last)
    spot = store.read("_surface_days", first, last, underlying=name).set_index("date")["spot"]
    dates = factors.index.to_numpy("datetime64[D]")
    instrument = stored_instrument(store.path, desk.trading_days, name, dates[0].item(), dates[-1].item())
    history = instrument.at_spots(dates, spot.reindex(factors.index).to_numpy()).history
    levels = np.column_stack([history.log_levels(dates), factors])
    names = ("spot", *FACTOR_NAMES)[: levels.shape[1]]
    scenarios = store.read("surface_scenarios", first, last, underlying=name, kind="simulated")
    rows: dict[int, dict[str, float]] = {}
    for days, (column, what), way in product(sorted(set(scenarios["horizon_days"])), enumerate(names), ("down", "up")):
        made = scenarios[(scenarios["horizon_days"] == days) & (scenarios["scenario"] == f"{what} {way}")]
        ends = pd.to_datetime([desk.trading_days.shift(day.date(), days) for day in made["date"]])
        start, end = factors.index.get_indexer(made["date"]), factors.index.get_indexer(ends)
        if (seen := end >= 0).any():
            stress = (
                made["spot_return"].to_numpy() if column == 0 else np.array([z[column - 1] for z in made["shocks"]])
            )
            excess = (levels[end, column] - levels[start, column] - stress)[seen]
            row = rows.setdefault(days, {"horizon_days": days, "days": int(seen.sum()), **dict.fromkeys(names, 0.0)})
            row[what] += np.mean(excess > 0 if way == "up" else excess < 0)
    table = pd.DataFrame(rows.values())
    return Scenarios(name, table.assign(pooled=table[list(names)].mean(axis=1)) if rows else table)
