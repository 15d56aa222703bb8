"""Each day's usable snapshots, and a count of the others."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nightdesk.schemas.config import Desk
from nightdesk.schemas.liquidity import BASIS_POINTS, BOOKS, SIDES, SNAPSHOTS
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip, Stage, pick

if TYPE_CHECKING:
    from nightdesk.estimators.liquidity.books import Book

REFUSED = "refused orders"
MOST_LEFT_OUT = 0.1
WIDEST_SPREAD = 0.2
LONGEST_UNCHANGED, GRACE = np.timedelta64(2, "h"), np.timedelta64(10, "m")
CAUSES = {
    "crossed": "; are bids and asks swapped?",
    "thin": "; a snapshot needs three prices on each side, all with the very same time",
}


def as_books(rows: pd.DataFrame) -> list["Book"]:
    """From rows of the view `_books`."""
    from nightdesk.estimators.liquidity.books import Book

    prices, sizes = (
        zip(*([np.asarray(cell, float) for cell in rows[f"{side}_{what}"]] for side in SIDES), strict=True)
        for what in ("prices", "sizes")
    )
    return [Book(*each) for each in zip(rows["time"].to_numpy(), prices, sizes, rows["extent"], strict=True)]


def books_of(job: Job, day: date) -> list["Book"]:
    if not (books := as_books(job.read(BOOKS.name).on(day))):
        raise Skip("all of the day's snapshots are crossed or thin")
    return books


def size_to_cost(job: Job, books: Sequence["Book"]) -> float:
    from nightdesk.estimators.liquidity.books import usual_size

    return job.desk.liquidity.sizes.get(job.subject) or usual_size(books)


def _doubts(job: Job, day: date, books: Sequence["Book"]) -> None:
    from nightdesk.estimators.liquidity.books import seem_cumulative, unchanged_since

    last, calendar = books[-1], job.desk.trading_days
    if last.spread > WIDEST_SPREAD:
        job.caveat("wide", f"the last spread is {last.spread:.0%} of the price, so the middle price means little")
    if seem_cumulative(books):
        message = (
            "its sizes rise with every step from the best quote; if they are running totals, its costs are too low: "
            "give the size at each price"
        )
        job.caveat("cumulative", message)
    if last.time - (since := unchanged_since(books)) >= LONGEST_UNCHANGED:
        job.caveat("frozen", f"its book has not changed since {pd.Timestamp(since):%H:%M}; the feed may have stalled")
    if hours := calendar.hours(day):
        times = np.array([book.time for book in books])
        outside = (times < np.datetime64(hours[0]) - GRACE) | (times > np.datetime64(hours[1]) + GRACE)
        if (outside[-1] or outside.mean() > MOST_LEFT_OUT) and last.time != np.datetime64(day):
            message = (
                f"{outside.sum():,} of {len(books):,} snapshots lie outside {hours[0]:%H:%M} to {hours[1]:%H:%M}, the "
                f"hours of {calendar.name}, and are used; the last is of {pd.Timestamp(last.time):%H:%M}. If their "
                "times are another zone's, give the feed a `timezone`"
            )
            job.caveat("out_of_hours", message)


class SymbolStage(Stage):
    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return sorted(set(desk.liquidity.symbols) or held["order_books"])

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return {"size": desk.liquidity.sizes[subject]} if subject in desk.liquidity.sizes else {}


class BooksStage(SymbolStage):
    name = "liquidity_books"
    version = 2
    revision = "cumulative, frozen and out-of-hours books are caveats"
    views = (BOOKS, SNAPSHOTS)
    months = 1

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return pick(desk.liquidity, "reach")

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        refused = Need(REFUSED, (subject,), derive=partial(held.refused, "order_books"))
        return [Need("order_books", (subject,), daily=True), refused]

    def is_unlisted(self, desk: Desk, subject: str) -> bool:
        return not desk.liquidity.symbols

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.estimators.liquidity.books import screened

        def compute(day: date) -> DayResult:
            rows, symbol = job.read("order_books").on(day), {"symbol": job.subject}
            time, price, size = (rows[name].to_numpy() for name in ("time", "price", "size"))
            books, fates = screened(time, (rows["side"] == "ask").to_numpy(), price, size, job.desk.liquidity.reach)
            counts = {"received": fates.total()} | {f: fates[f] for f in ("used", "crossed", "thin", "surplus")}
            if fates["crossed"] + fates["thin"] > MOST_LEFT_OUT * (fates.total() - fates["surplus"]):
                message = "of {received:,} snapshots, {crossed:,} are crossed and {thin:,} thin, and so are left out"
                cause = "" if books else CAUSES[max(CAUSES, key=lambda fate: fates[fate])]
                job.caveat("left_out", message.format(**counts) + cause, incomplete=not books)
            if len(refused := job.read(REFUSED).on(day)):
                message = "its books lack the lines in quarantine ({count:,}), such as line {line} of {file}: {reason}"
                job.caveat("refused_orders", message.format(count=len(refused), **refused.iloc[0]))
            if not books:
                return {SNAPSHOTS: symbol | counts}
            last = books[-1]
            _doubts(job, day, books)
            kept = [
                {"time": book.time, "extent": book.extent}
                | {f"{side}_prices": prices for side, prices in zip(SIDES, book.prices, strict=True)}
                | {f"{side}_sizes": sizes for side, sizes in zip(SIDES, book.sizes, strict=True)}
                for book in books
            ]
            latest = {"last_time": last.time, "mid": last.mid, "spread_bp": BASIS_POINTS * last.spread}
            return {BOOKS: pd.DataFrame(kept).assign(**symbol), SNAPSHOTS: symbol | counts | latest}

        return compute
