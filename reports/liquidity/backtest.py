"""Forecasts of depth against no change, and each day's schedule against an even split."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from nightdesk.reports.contract import Result
from nightdesk.reports.liquidity.section import COLOURS
from nightdesk.reports.render.charts import Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit, counted, holding
from nightdesk.reports.render.page import Panel
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.liquidity import BASIS_POINTS, BOOKS, SIDES
from nightdesk.store import Store
from nightdesk.tasks.liquidity.books import as_books

FEWEST_DAYS = 30
NEAR, LEAST_COVERED = np.timedelta64(1, "h"), 0.9
"""A day is traded if this share of its slots has a snapshot so near."""
OTHER_SHARES = {"tenth_bp": 0.1, "all_bp": 1.0}


def _pooled(rows: pd.DataFrame) -> pd.Series:
    errors = {n: np.average(rows[n] ** 2, weights=rows["scored"]) ** 0.5 for n in ("forecast_error", "no_change_error")}
    ratio = errors["forecast_error"] / errors["no_change_error"] if errors["no_change_error"] else np.nan
    return pd.Series({"days": len(rows), "explained": rows["explained"].mean(), **errors, "ratio": ratio})


def _saving(rows: pd.DataFrame) -> pd.Series:
    from nightdesk.estimators.scoring.comparison import diebold_mariano

    saved = rows["even_bp"] - rows["schedule_bp"]
    means = rows[["at_once_bp", "expected_bp", "even_bp", "schedule_bp", *OTHER_SHARES]].mean().to_dict()
    test = {"saving_bp": saved.mean(), "p_value": diebold_mariano(saved.to_numpy()).p_value}
    return pd.Series({"days": len(rows), **means, **test})


@dataclass(frozen=True)
class Scores(Result):
    """`fits` are the rows of `liquidity_fit` that have a score, and `trades` has each day's realised costs."""

    fits: pd.DataFrame
    trades: pd.DataFrame
    doubtful: int

    def exhibits(self) -> Iterator[Exhibit]:
        errors, savings = (
            rows.groupby(["symbol", "side"]).apply(score).astype({"days": int}).reset_index() if len(rows) else rows
            for rows, score in ((self.fits, _pooled), (self.trades, _saving))
        )
        notes = [
            f"{row.symbol} {row.side}s: over {counted(row.days, 'day')}, the forecasts "
            f"{'beat' if row.ratio < 1 else 'did not beat'} no change, with {row.ratio:.2f} of its error."
            + (" That is too few days to judge." if row.days < FEWEST_DAYS else "")
            for row in errors.itertuples()
        ]
        notes += [
            f"{row.symbol} {row.side}s: the schedule cost {abs(row.saving_bp):.2f} bp "
            f"{'less' if row.saving_bp > 0 else 'more'} than an even split"
            + ("." if row.p_value < 0.05 else ", which may be chance.")
            for row in savings.itertuples()
        ]
        failed = errors[(errors["days"] >= FEWEST_DAYS) & (errors["ratio"] >= 1)]
        alerts = [f"{row.symbol} {row.side}s fail: no change did as well." for row in failed.itertuples()]
        alerts += holding({f"There are caveats on {counted(self.doubtful, 'date')}; see `caveats`.": self.doubtful})
        yield Exhibit("Verdict on the liquidity model", notes=tuple(notes), alerts=tuple(alerts), leads=True)
        formats = {"explained": ".1%"} | dict.fromkeys(["forecast_error", "no_change_error", "ratio"], ".3f")
        note = "Errors are root mean squares of log cumulative depth, out of sample. `explained` is in sample."
        yield Exhibit("Depth six snapshots ahead", errors, formats, (note,))
        note = (
            "Mean costs against the snapshots nearest to the slots, over their middle prices: at once, the even split "
            "as expected and as it came out, the schedule, and schedules in a tenth and in all of the slots. What a "
            "book cannot fill counts at the end of the curve. Fees, lasting impact and price moves are left out."
        )
        if len(savings):
            yield Exhibit("Trading on the next day", savings, dict.fromkeys(savings.columns[3:], "z.2f"), (note,))

    def panels(self) -> Iterator[Panel]:
        for symbol, rows in self.fits[self.fits["no_change_error"] > 0].groupby("symbol"):
            series = [
                Series(f"{side}s", own["date"], own["forecast_error"] / own["no_change_error"], "line", COLOURS[side])
                for side, own in rows.groupby("side")
            ]
            caption = "Each day's forecast error over that of no change. Below 1, the model did better."
            yield Panel(symbol, (), [Chart("Depth six snapshots ahead", caption, series, y=Axis("", ".2f"), width=6)])


def _trades(store: Store, fits: pd.DataFrame, plans: pd.DataFrame) -> Iterator[dict[str, object]]:
    from nightdesk.estimators.liquidity.books import schedule

    for (symbol, day), sides in plans.merge(fits, on=["date", "symbol", "side"]).groupby(["symbol", "date"]):
        traded_on = sides["time"].iloc[0].date()
        books = as_books(store.read(BOOKS.name, traded_on, traded_on, symbol=symbol))
        for side, plan in sides.groupby("side") if books else ():
            apart = np.abs(plan["time"].to_numpy()[:, None] - np.array([book.time for book in books]))
            if np.mean(apart.min(axis=1) <= NEAR) < LEAST_COVERED:
                continue
            met, (size, reach) = [books[at] for at in apart.argmin(axis=1)], plan[["size", "reach"]].iloc[0]

            def cost(sizes: np.ndarray, met: list = met, side: int = SIDES.index(side), reach: float = reach) -> float:
                trades = [(book, units) for book, units in zip(met, sizes, strict=True) if units]
                paid = [units * book.cost(side, units, reach + book.spread / 2) for book, units in trades]
                return BASIS_POINTS * sum(paid) / sizes.sum()

            even = np.full(len(plan), size / len(plan))
            yield (
                {"symbol": symbol, "side": side, "date": day, "expected_bp": plan["even_bp"].iloc[0]}
                | {"at_once_bp": cost(even * len(plan)), "even_bp": cost(even)}
                | {"schedule_bp": cost(size * plan["share"].to_numpy())}
                | {name: cost(size * schedule(plan["cost_bp"].to_numpy(), part)) for name, part in OTHER_SHARES.items()}
            )


def backtest(store: Store, desk: Desk, first: date | None, last: date | None) -> list[Result]:
    """Forecasts of depth beside no change, and what each day's schedule saved over an even split."""
    fits = store.read("liquidity_fit", first, last)
    if not fits["scored"].any():
        raise DeskError("no forecast of depth is scored in these dates; add a feed of order_books, and backfill")
    trades = pd.DataFrame(_trades(store, fits, store.read("liquidity_schedule", first, last)))
    doubtful = store.read("caveats", first, last, analytic="liquidity")["date"].nunique()
    return [Scores(fits[fits["scored"] > 0], trades, doubtful)]
