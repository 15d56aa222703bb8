"""Forecasts of variance against the variance that followed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from nightdesk.estimators.scoring.comparison import diebold_mariano
from nightdesk.estimators.scoring.errors import loss_ratio
from nightdesk.reports.contract import Result
from nightdesk.reports.render.charts import COLOURS, GREY, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit, counted, holding
from nightdesk.reports.render.page import Panel
from nightdesk.reports.volatility.outcomes import stored_series
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.volatility import BENCHMARKS, HORIZONS
from nightdesk.store import Store

HEADLINE, SIGNIFICANCE = "combination", 0.05
FORMATS = {"days": ",", "qlike": ".4f", "qlike_p": ".3f", "squared_p": ".3f", "bias": ".2f"}
FORMATS |= dict.fromkeys(["qlike_ratio", "squared_ratio"], ".3f")
NOTES = (
    "A ratio is the model's QLIKE or squared error over the benchmark's on the same days: under 1 is better. Each p is "
    "Diebold and Mariano's, two-sided. Bias is the mean of outcome over forecast: over 1, forecasts were too low.",
    "Squared error is ruled by a few wild days. From closes, much of QLIKE is the noise of a squared return, so its "
    "ratios lie near 1.",
)


@dataclass(frozen=True)
class Scores(Result):
    """Of one symbol and measure. `rows` are its forecasts, each with its `outcome`."""

    symbol: str
    measure: str
    rows: pd.DataFrame
    table: pd.DataFrame
    doubtful: int
    """Dates with a caveat."""

    @property
    def benchmark(self) -> str:
        return BENCHMARKS[self.measure]

    def verdict(self) -> tuple[str, bool]:
        """In words, and whether it needs attention."""
        row = self.table[self.table["model"] == HEADLINE].iloc[0]
        start = f"{self.symbol}: on {counted(row.days, 'day')}, the headline's one-day QLIKE"
        if np.isnan(row.qlike_ratio):
            return f"{start} has no benchmark, since the history is too short for {self.benchmark}.", False
        is_worse = row.qlike_ratio > 1
        start += f" is {abs(row.qlike_ratio - 1):.1%} {'above' if is_worse else 'below'} that of {self.benchmark}."
        if np.isnan(row.qlike_p):
            return f"{start} Those are too few days for a test.", False
        if row.qlike_p >= SIGNIFICANCE:
            return f"{start} That could be chance (p = {row.qlike_p:.2g}).", False
        return f"{start} It is significantly {'worse' if is_worse else 'better'} (p = {row.qlike_p:.2g}).", is_worse

    def exhibits(self) -> Iterator[Exhibit]:
        first, last = self.rows["date"].agg(["min", "max"]).dt.date
        title = f"Volatility of {self.symbol} ({self.measure}) against {self.benchmark}, {first} to {last}"
        alerts = holding(
            {f"{self.symbol} has caveats on {counted(self.doubtful, 'date')}; see `caveats`.": self.doubtful}
        )
        yield Exhibit(title, self.table, FORMATS, alerts=alerts)

    def panels(self) -> Iterator[Panel]:
        day = self.rows[self.rows["horizon_days"] == 1]
        own = day[day["model"] == HEADLINE]
        lines = [
            Series(
                "outcome", own["date"], own["volatility"] * np.sqrt(own["outcome"] / own["variance"]), "points", GREY
            ),
            Series("headline", own["date"], own["volatility"]),
        ]
        charts = [Chart("The next day", "By the date of the forecast.", lines, y=Axis("Volatility a year", ".0%"))]
        if self.benchmark in (losses := day.pivot(index="date", columns="model", values="qlike")):
            gains = losses.rsub(losses.pop(self.benchmark), axis=0).cumsum()
            names = sorted(gains, key=lambda name: name != HEADLINE)
            lines = [Series(name, gains.index, gains[name], "line", c) for name, c in zip(names, COLOURS, strict=False)]
            caption = f"One-day QLIKE of {self.benchmark} less the model's, added up. A rising line beats it."
            charts.append(Chart("Gain over the benchmark", caption, lines, y=Axis("QLIKE", ".1f")))
        yield Panel(f"{self.symbol} ({self.measure})", (), charts)


@dataclass(frozen=True)
class Verdicts(Result):
    scores: list[Scores]

    def exhibits(self) -> Iterator[Exhibit]:
        verdicts = [each.verdict() for each in self.scores]
        notes, alerts = (tuple(words for words, is_bad in verdicts if is_bad == wanted) for wanted in (False, True))
        yield Exhibit("Verdict", notes=notes, alerts=alerts, leads=True)
        yield Exhibit("How to read the tables", notes=NOTES)


def _with_outcomes(store: Store, desk: Desk, symbol: str, measure: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Each session is scored once, by the first date that saw it. One that is followed by a long gap is not."""
    from nightdesk.estimators.scoring.variance import qlike
    from nightdesk.estimators.volatility.observed import mean_ahead

    rows = rows.drop_duplicates(["observed_on", "model", "horizon_days"])
    first, last = rows["observed_on"].min().date() - timedelta(30), rows["date"].max().date() + timedelta(60)
    series, parts = stored_series(store, desk, symbol, measure, first, last), []
    for horizon in HORIZONS:
        own, outcomes = rows[rows["horizon_days"] == horizon], mean_ahead(series.variance, horizon)
        outcomes[:-horizon][series.dates[horizon:] - series.dates[:-horizon] > np.timedelta64(2 * horizon + 14)] = (
            np.nan
        )
        parts.append(own.assign(outcome=pd.Series(outcomes, series.dates).reindex(own["observed_on"]).to_numpy()))
    rows = pd.concat(parts).dropna(subset="outcome")
    return rows.assign(
        qlike=qlike(rows["outcome"], rows["variance"]), squared=(rows["outcome"] - rows["variance"]) ** 2
    )


def _table(rows: pd.DataFrame, benchmark: str) -> pd.DataFrame:
    records = []
    for (horizon, _, model), own in rows.assign(rank=~rows["headline"]).groupby(["horizon_days", "rank", "model"]):
        other = rows[(rows["horizon_days"] == horizon) & (rows["model"] == benchmark)]
        both = own.merge(other, on="date", suffixes=("", "_benchmark"))
        own = both if len(both) else own
        record = {"horizon_days": horizon, "model": model, "days": len(own), "qlike": own["qlike"].mean()}
        for loss in ("qlike", "squared"):
            ours, theirs = both[loss].to_numpy(), both[f"{loss}_benchmark"].to_numpy()
            record[f"{loss}_ratio"] = loss_ratio(ours, theirs)
            record[f"{loss}_p"] = diebold_mariano(ours - theirs, horizon).p_value
        records.append(record | {"bias": (own["outcome"] / own["variance"]).mean()})
    return pd.DataFrame(records)


def backtest(store: Store, desk: Desk, first: date | None, last: date | None) -> list[Result]:
    """QLIKE and squared error of each model, with tests against HAR, or from closes against GARCH."""
    forecasts = store.read("volatility_forecasts", first, last)
    if forecasts.empty:
        raise DeskError(
            "no forecasts of volatility are stored in these dates; list symbols under [volatility], and backfill"
        )
    doubtful, scores = (
        store.read("caveats", first, last, analytic="volatility").groupby("subject")["date"].nunique(),
        [],
    )
    for (symbol, measure), own in forecasts.groupby(["symbol", "measure"]):
        if len(rows := _with_outcomes(store, desk, symbol, measure, own)):
            scores.append(
                Scores(symbol, measure, rows, _table(rows, BENCHMARKS[measure]), int(doubtful.get(symbol, 0)))
            )
    if not scores:
        raise DeskError("no stored forecast of volatility in these dates has an outcome yet; backfill a longer range")
    return [*scores, Verdicts(scores)]
