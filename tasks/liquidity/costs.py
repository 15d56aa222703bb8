"""What it costs to trade at once: the size to cost, each portfolio's position, and the hedge order."""

from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from nightdesk.schemas.config import Desk
from nightdesk.schemas.hedge import HEDGE_ORDERS
from nightdesk.schemas.liquidity import BASIS_POINTS, COSTS, SIDES
from nightdesk.schemas.var import Portfolio
from nightdesk.store.snapshot import Span
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, ever
from nightdesk.tasks.liquidity.books import BooksStage, SymbolStage, books_of, size_to_cost
from nightdesk.tasks.var.lines import Lines

REFUSED, SPLITS = "refused positions", "splits of any source"
FARTHEST_CLOSE = 1.1


def _splits(held: Held, span: Span) -> pd.DataFrame:
    """A declared split overrules a vendor's of the same date."""
    of_vendor = held.rows("prices", span, "split_ratio").rename(columns={"split_ratio": "ratio"})
    both = pd.concat(rows[["date", "ratio"]] for rows in (held.rows("splits", span), of_vendor))
    return both.drop_duplicates("date").sort_values("date")


def _barriers(desk: Desk, symbol: str) -> tuple[str, ...]:
    return tuple(sorted(name for name, barrier in desk.barrier.items() if barrier.underlying == symbol))


def _own_units(job: Job, lines: Lines, day: date, mid: float) -> float:
    """A count is carried through the splits that are loaded. An amount is turned into one at the middle price."""
    name, line = lines.name, lines.on(day).get(job.subject)
    if snapshot := lines.snapshot(day):
        refused = job.read(REFUSED).on(snapshot)
        if ((refused["subject"] == name) & (refused["item"].isna() | (refused["item"] == job.subject))).any():
            message = f"a line of {name} was refused, so its position may be wrong"
            job.caveat("refused_line", message, item=name, incomplete=True)
    if not line:
        return 0.0
    if pd.isna(line.shares):
        message = f"{name} holds an amount, which is taken to be in the currency and unit of the book's prices"
        job.caveat("amount", f"{message}; give a count to be sure", item=name)
        return line.amount / mid
    splits = job.read(SPLITS).window()
    return line.shares * splits.loc[splits["date"] > pd.Timestamp(lines.counted_on(day) or day), "ratio"].prod()


def _orders(job: Job, portfolios: Mapping[str, Lines], day: date, mid: float) -> Iterator[tuple[str, str, float]]:
    """The purpose, the name and the units to buy, which are negative for a sale."""
    own = {name: _own_units(job, lines, day, mid) for name, lines in portfolios.items()}
    for name in portfolios:
        yield "portfolio", name, -sum(own.get(part, 0.0) for part in job.desk.parts_of(name))
    if _barriers(job.desk, job.subject):
        orders = job.read(HEDGE_ORDERS.name).on(day)
        orders = orders[orders["headline"] & (orders["instrument"] == job.subject) & (orders["kind"] != "settled")]
        yield "hedge", ", ".join(sorted(set(orders["barrier"]))), round(orders["quantity"].sum(), 9)


def _compare_with_close(job: Job, day: date, mid: float) -> None:
    for close in job.read("prices").on(day)["close"].dropna():
        if not mid / FARTHEST_CLOSE < close < mid * FARTHEST_CLOSE:
            message = f"its book is at {mid:,.6g} and its close is {close:,.6g}; unless the close is adjusted, the "
            job.caveat("other_unit", message + "book's currency or lot differs, and so do those of its costs")


class CostsStage(SymbolStage):
    name = "liquidity_costs"
    views = (COSTS,)
    inherits = ("hedge",)

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        held = {
            f"portfolio.{name}": [own.positions.get(subject), own.shares.get(subject), own.as_of, own.includes]
            for name, own in desk.portfolio.items()
            if subject in {*own.positions, *own.shares} or own.includes
        }
        return super().settings(desk, subject) | held

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        files = tuple(held["positions"])
        snapshots = [Lines(name, Portfolio(), held).snapshot for name in files]

        def since(day: date) -> date:
            return min((snapshot(day) or day for snapshot in snapshots), default=day)

        return [
            Need(BooksStage.name, (subject,), daily=True),
            Need("prices", (subject,)),
            Need("hedge", _barriers(desk, subject)),
            Need("positions", files, since),
            Need(REFUSED, files, since, derive=partial(held.refused, "positions")),
            Need(SPLITS, (subject,), ever, derive=partial(_splits, held)),
        ]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        names = sorted({*job.desk.portfolio, *job.held["positions"]})
        portfolios = {name: Lines(name, job.desk.portfolio.get(name, Portfolio()), job.held) for name in names}

        def compute(day: date) -> DayResult:
            books, rows = books_of(job, day), []
            last, size = books[-1], size_to_cost(job, books)
            _compare_with_close(job, day, last.mid)
            orders = [("size", job.subject, -size), ("size", job.subject, size)]
            for purpose, name, units in (*orders, *_orders(job, portfolios, day, last.mid)):
                if not units:
                    continue
                side, units = int(units > 0), abs(units)
                costs = np.array([book.cost(side, units) for book in books])
                now, median = (cost if np.isfinite(cost) else np.nan for cost in (costs[-1], np.median(costs)))
                if np.isnan(now):
                    message = (
                        f"the last {SIDES[side]}s hold {last.sizes[side].sum():,.6g} within reach, and cannot fill "
                        f"{units:,.6g} for {'the size to cost' if purpose == 'size' else f'{purpose} {name}'}"
                    )
                    job.caveat("too_large", message, item=f"{name} {SIDES[side]}s")
                rows.append(
                    {"symbol": job.subject, "side": SIDES[side], "purpose": purpose, "name": name, "size": units}
                    | {"depth": last.sizes[side].sum(), "cost": now * units * last.mid}
                    | {"cost_bp": BASIS_POINTS * now, "median_bp": BASIS_POINTS * median}
                )
            return {COSTS: pd.DataFrame(rows)}

        return compute
