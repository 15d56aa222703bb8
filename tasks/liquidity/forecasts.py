"""The factor model of a symbol's depth: its fit, its score on the day, and the next day's costs."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache, partial
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nightdesk.estimators.methods import Method, table_at
from nightdesk.schemas.config import Desk
from nightdesk.schemas.liquidity import BASIS_POINTS, BOOKS, CURVES, FIT, SCHEDULE, SIDES
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip, pick
from nightdesk.tasks.liquidity.books import BooksStage, SymbolStage, as_books, books_of, size_to_cost

if TYPE_CHECKING:
    from nightdesk.estimators.liquidity.books import Book
    from nightdesk.estimators.liquidity.model import DepthModel, NextDay

LEAST_EXPLAINED, MOST_UNFILLED = 0.85, 0.05
LARGEST_MOVE = 1.4
"""From one day's median price to the next's. A split of three for two is beyond it."""
EARLY = np.timedelta64(2, "h")


def window_start(desk: Desk, day: date, before: int = 0) -> date:
    return desk.trading_days.shift(day, 1 - desk.liquidity.window_days - before)


def _doubts(job: Job, day: date, model: "DepthModel", forecast: "NextDay", size: float) -> None:
    if (explained := model.explained()[0].min()) < LEAST_EXPLAINED:
        job.caveat("poor_fit", f"two factors explain only {explained:.0%} of one side's log depth")
    if not model.converged or model.dynamics.process.largest_root >= 1:
        job.caveat("unstable", "the fit did not settle, so its forecasts are held within the depths that were seen")
    if (unfilled := np.mean(forecast.depth[..., -1] < size, axis=(0, 1)).max()) > MOST_UNFILLED:
        message = (
            f"{unfilled:.0%} of the next day's books are expected to hold less than {size:,.6g} within "
            f"{model.reach:.2%} of the best quote; the rest is costed at that distance, so forecast costs are too low"
        )
        job.caveat("shallow", message)
    last, usual = model.books[-1].time, np.timedelta64(round(1440 * forecast.clock[-1]), "m")
    if last < np.datetime64(day) + usual - EARLY:
        job.caveat(
            "early_end", f"the last usable snapshot is of {pd.Timestamp(last):%H:%M}, hours before the usual end"
        )
    _doubts_across_days(job, model.books)


def _doubts_across_days(job: Job, books: Sequence["Book"]) -> None:
    days = [list(own) for _, own in groupby(books, lambda book: book.time.astype("M8[D]"))]
    for before, after in pairwise(days):
        old, new = (np.median([book.mid for book in own]) for own in (before, after))
        if max(old / new, new / old) > LARGEST_MOVE:
            message = (
                f"its price went from {old:,.6g} to {new:,.6g} on {pd.Timestamp(after[0].time):%Y-%m-%d}; if that is a "
                "split, the forecasts mix old and new units until it leaves the window"
            )
            job.caveat("price_break", message)
            break
    if len(days) > 1 and len(days[-1]) == len(days[-2]) and all(a.is_same(b) for a, b in zip(*days[-2:], strict=True)):
        job.caveat("copied", "the day's snapshots are those of the day before")


def _rows(job: Job, day: date, model: "DepthModel", errors: tuple[np.ndarray, np.ndarray], size: float) -> DayResult:
    from nightdesk.estimators.liquidity.books import schedule

    forecast, (explained, of_moves) = model.next_day(), model.explained()
    _doubts(job, day, model, forecast, size)
    slots = len(forecast.clock)
    times = pd.Timestamp(job.desk.trading_days.shift(day, 1)) + pd.to_timedelta(np.round(forecast.clock * 1440), "min")
    deviations = model.factors(model.adjusted).std(axis=0).reshape(2, -1)
    fits, curves, plans = [], [], []
    for at, side in enumerate(SIDES):
        key, at_once = {"symbol": job.subject, "side": side}, forecast.costs(at, np.full(slots, size))
        splits = {"even_bp": np.full(slots, 1 / slots), "schedule_bp": schedule(at_once, job.desk.liquidity.slot_share)}
        scores = zip(("forecast_error", "no_change_error"), errors, strict=True)
        fits.append(
            key
            | {"snapshots": len(model.books), "reach": model.reach, "lags": model.dynamics.process.order}
            | {"explained": explained[at], "explained_moves": of_moves[at], "scored": len(errors[0]), "size": size}
            | {name: np.sqrt(np.mean(misses[:, at] ** 2)) for name, misses in scores if len(misses)}
            | {name: BASIS_POINTS * parts @ forecast.costs(at, size * parts) for name, parts in splits.items()}
        )
        curves.append(
            key
            | {"distance": model.distances, "depth": np.exp(model.curves[-1, at])}
            | {"usual": np.exp(model.functions[at, 0])}
            | {f"factor{n}": model.functions[at, n] * deviations[at, n - 1] for n in (1, 2)}
        )
        plans.append(
            key
            | {"time": times, "pattern": np.exp(model.pattern(forecast.clock)[:, at])}
            | {"depth": np.exp(np.log(forecast.depth[:, :, at, -1]).mean(axis=1))}
            | {"cost_bp": BASIS_POINTS * at_once, "share": splits["schedule_bp"]}
        )
    return {
        FIT: pd.DataFrame(fits),
        CURVES: pd.concat(map(pd.DataFrame, curves)),
        SCHEDULE: pd.concat(map(pd.DataFrame, plans)),
    }


class ForecastStage(SymbolStage):
    name = "liquidity"
    views = (FIT, CURVES, SCHEDULE)

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return super().settings(desk, subject) | pick(desk.liquidity, but={"symbols", "sizes"})

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        return [table_at("liquidity.methods:METHODS")[desk.liquidity.model]]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        """One day more than the window, for the model of the day before."""
        return [Need(BooksStage.name, (subject,), partial(window_start, desk, before=1), daily=True)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.estimators.liquidity.model import DepthModel, Unfit

        desk, dynamics = job.desk, self.methods(job.desk, job.subject)[0].function

        @lru_cache(2)
        def model_of(day: date) -> DepthModel:
            books = as_books(job.read(BOOKS.name).between(window_start(desk, day), day))
            return DepthModel(books, desk.liquidity.reach, dynamics)

        def compute(day: date) -> DayResult:
            books = books_of(job, day)
            try:
                errors = model_of(desk.trading_days.shift(day, -1)).errors(books)
            except Unfit:
                errors = np.zeros(0), np.zeros(0)
            try:
                return _rows(job, day, model_of(day), errors, size_to_cost(job, books))
            except Unfit as error:
                job.caveat("no_model", f"there is no forecast, since {error}")
                raise Skip(str(error)) from None

        return compute
