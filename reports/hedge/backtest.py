"""The paper's hedging study, on the stored quotes and the factors known on each date."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Option

from nightdesk.estimators.hedge.contract import BarrierOption
from nightdesk.estimators.hedge.instruments import Close, Listing
from nightdesk.estimators.hedge.methods import METHODS
from nightdesk.estimators.hedge.study import DAYS_BEFORE, LONGEST_GAP, Trial, hedge_to_expiry, lives, score
from nightdesk.estimators.market.fit import TooFewQuotes
from nightdesk.reports.contract import Result
from nightdesk.reports.hedge.section import strategies_chart
from nightdesk.reports.render.charts import COLOURS, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit, counted
from nightdesk.reports.render.page import Panel
from nightdesk.reports.render.progress import tracked
from nightdesk.schemas.calendar import Calendar
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.section import suggestion
from nightdesk.store import Store
from nightdesk.tasks.engine.contract import Skip
from nightdesk.tasks.engine.history import History
from nightdesk.tasks.hedge.listing import listing_of
from nightdesk.tasks.hedge.market import (
    dynamics_of,
    is_any_american,
    listed_strikes,
    market_of,
    moves_start,
    outlook_of,
    stored,
    with_factors,
)
from nightdesk.tasks.hedge.path import LOOK_BACK, path_of
from nightdesk.tasks.hedge.terms import multiplier_of, refuse_untradable, rules_of, usual_multiplier
from nightdesk.tasks.history import stored_instrument
from nightdesk.tasks.history.doubts import settling
from nightdesk.tasks.surface.known import stored_factors
from nightdesk.tasks.var.volatility_moves import LONGEST_STEP, moves_between


def _level(default: str) -> Any:
    return Option(min=0.01, max=10, metavar="SHARE", help=f"As a share of the spot at issue. By default, {default}.")


@dataclass(frozen=True)
class Study(Result):
    """The `trials` of one kind of contract, bought on the dates `issued`. `block` are bought in the longest life.

    `errors` has a row for each strategy and number of closes before expiry, in percent of the spot at issue.
    """

    kind: str
    terms: str
    issued: list[date]
    trials: list[Trial]
    block: int
    errors: pd.DataFrame

    def exhibits(self) -> Iterator[Exhibit]:
        trials, strategies = self.trials, self.errors["strategy"].unique()
        shares = np.sum([trial.fallbacks for trial in trials], axis=0) / sum(trial.days_alive for trial in trials)
        fallbacks = ", ".join(f"{strategy} {share:.1%}" for strategy, share in zip(strategies, shares, strict=True))
        notes = (
            f"{len(trials)} bought from {self.issued[0]} to {self.issued[-1]}: "
            f"{np.mean([trial.knocked_out for trial in trials]):.0%} knocked out, and "
            f"{np.mean([trial.in_the_money for trial in trials]):.0%} expired in the money. None spans a gap of more "
            f"than {LONGEST_GAP} days in the quotes.",
            "Errors are in percent of the spot at issue, `before` closes ahead of expiry. ratio is sd over the vega "
            "strategy's, and ad is absolute deviation about the median. rms is the root mean square, which counts the "
            "mean too. costs, in the same units, and orders in options are means over a contract's life.",
            f"lo and hi bound a 90% block-bootstrap interval. The sample is {len(trials) / self.block:.1f} lives long: "
            "with fewer than ten the intervals are too narrow, and with fewer than two there are none.",
            f"Days with a fallback or a cut position: {fallbacks}.",
        )
        yield Exhibit(self.terms, self.errors, dict.fromkeys(self.errors.columns[2:], "z.2f"), notes)

    def panels(self) -> Iterator[Panel]:
        series = [
            Series(f"{counted(before, 'close')} before expiry", rows["sd"] / 100, rows["strategy"], "rows", colour)
            for (before, rows), colour in zip(self.errors.groupby("before"), COLOURS, strict=False)
        ]
        x = Axis("Standard deviation, as a share of the spot at issue", ".2%")
        yield Panel(self.kind, (), [Chart("Hedge errors by strategy", f"{self.terms}.", series, x)], "the study")


@dataclass(frozen=True)
class Books(Result):
    """The desk's own books over the same dates, as rows of `hedge_pnl`."""

    rows: pd.DataFrame

    def panels(self) -> Iterator[Panel]:
        for name, books in self.rows.groupby("barrier"):
            yield Panel(name, (), [strategies_chart(books)], "the desk's own book")


def backtest(
    store: Store,
    desk: Desk,
    first: date | None,
    last: date | None,
    *,
    underlying: Annotated[str | None, Option(metavar="NAME", help="Needed if the store has several.")] = None,
    tenor: Annotated[
        int | None,
        Option(min=2, max=3650, metavar="DAYS", help="Calendar days. By default 91, or a quarter of the period."),
    ] = None,
    call_strike: Annotated[float | None, _level("half as far below 1 as the barrier is above")] = None,
    call_barrier: Annotated[float | None, _level("the top of the underlying's moneyness range")] = None,
    put_strike: Annotated[float | None, _level("half as far above 1 as the barrier is below")] = None,
    put_barrier: Annotated[float | None, _level("the bottom of the underlying's moneyness range")] = None,
    listed: Annotated[
        bool, Option("--listed", help="Trade listed contracts in lots and with costs, as the nightly book does.")
    ] = False,
    every: Annotated[int, Option(min=1, metavar="N", help="Buy on every Nth day only, which is faster.")] = 1,
) -> list[Result]:
    """Buy an up-and-out call and a down-and-out put every day, and compare six ways to hedge them."""
    underlying, days = _days_with_factors(store, underlying, first, last)
    try:
        refuse_untradable(underlying)
    except Skip as reason:
        raise DeskError(str(reason)) from None
    low, high = desk.settings_of(underlying).moneyness
    up, down = call_barrier or high, put_barrier or low
    contracts = {
        "up-and-out call": (call_strike or max(1 - (up - 1) / 2, 0.5), up),
        "down-and-out put": (put_strike or 1 + (1 - down) / 2, down),
    }
    if not down < min(1, contracts["down-and-out put"][0]) or not up > max(1, contracts["up-and-out call"][0]):
        raise DeskError("each barrier must lie beyond both 1 and its strike: levels are shares of the spot, as in 0.9")
    tenor = tenor or max(min(91, (days[-1] - days[0]).days // 4), 2)
    if len(lives(days, tenor)[::every]) < 2:
        raise DeskError(
            f"{days[0]} to {days[-1]} holds fewer than two contracts of {tenor} days; try a shorter --tenor"
        )

    closes = _closes(store, desk, underlying, days, listed)
    spans = lives([close.day for close in closes], tenor)[::every]
    of_quotes = usual_multiplier(store.read("option_quotes", days[-1], days[-1], underlying=underlying))
    rules = replace(rules_of(desk, multiplier_of(desk, underlying, of_quotes)), frictionless=not listed)
    setting = "listed contracts, with costs" if listed else "frictionless"
    issued, block = [closes[span.start].day for span in spans], max(span.stop - span.start - 1 for span in spans)
    studies, block = [], -(-block // every)
    for kind, (strike, barrier) in contracts.items():
        option = BarrierOption.of(kind, strike, barrier, 0.0)
        trials = [hedge_to_expiry(closes[span], option, rules) for span in tracked(f"Hedging each {kind}", spans)]
        title = f"{underlying} {kind}, strike {strike:.1%}, barrier {barrier:.1%}, {tenor} days, {setting}"
        studies.append(Study(kind, title, issued, trials, block, _errors(trials, block)))
    return [*studies, Books(store.read("hedge_pnl", days[0], days[-1]))]


def _days_with_factors(
    store: Store, underlying: str | None, first: date | None, last: date | None
) -> tuple[str, list[date]]:
    factors = store.read("surface_factors", first, last, factor=1)
    names = sorted(set(factors["underlying"]))
    if not names:
        raise DeskError(
            "no surface factors are stored for these dates; run `nightdesk backfill FROM TO --only surface`"
        )
    if underlying is None and len(names) > 1:
        raise DeskError(f"give --underlying, one of {', '.join(names)}")
    if (underlying := underlying or names[0]) not in names:
        raise DeskError(f"no surface factors are stored for {underlying!r}; {suggestion(underlying, names)}")
    return underlying, list(factors.loc[factors["underlying"] == underlying, "date"].dt.date)


def _closes(store: Store, desk: Desk, underlying: str, days: list[date], listed: bool) -> list[Close]:
    calendar, first = desk.trading_days, moves_start(desk.trading_days, days[0])
    instrument = stored_instrument(store.path, calendar, underlying, days[0] - LOOK_BACK, days[-1])
    views = ("option_quotes", "implied_vols", "quotes_left_out", "forwards")
    options, vols, left_out, forwards = (
        History(store.read(view, first, days[-1], underlying=underlying)) for view in views
    )
    spots = {day.date(): spot for day, spot in forwards.window().groupby("date")["spot"].first().items()}
    moves = History(pd.DataFrame(_moves(vols, spots, calendar)))
    closes, rows = [], []
    for day in tracked("Fitting surfaces", days):
        quotes = vols.on(day)
        with suppress(TooFewQuotes):
            market = with_factors(market_of(quotes, spots[day]), stored_factors(store, underlying, day)[0])
            row = stored(market, quotes, instrument, day) | {"date": pd.Timestamp(day), "spot": market.spot}
            rows.append(row | listed_strikes(quotes, left_out.on(day)))
            chain = (
                Listing.of(listing_of(options.on(day), quotes, left_out.on(day), forwards.on(day))) if listed else None
            )
            found = dynamics_of(moves.between(moves_start(calendar, day), day), market, calendar)
            outlook, is_american = outlook_of(market, day, found, calendar), is_any_american(forwards.on(day))
            closes.append(Close(day, market, chain, 1.0, 0.0, row["dividend_yield"], outlook, is_american))
    plain = {
        "basis": 1.0,
        "has_spot": True,
        "is_adjusted": False,
    } | dict.fromkeys(("other_spot", "high", "low"), np.nan)
    table = History(pd.DataFrame(rows).assign(**plain)).arrays(days[0], days[-1])
    path = path_of(instrument, table, days[0], {})
    for day, growth, ratio, looks_real in path.suspects:
        if not looks_real:
            move = f"{underlying} moves by {growth - 1:+.1%} on {day}"
            raise DeskError(f"{move}, like a split that is not declared; {settling(underlying, day, ratio)}")
    return [
        replace(each, split_factor=path.split_factor(each.day), dividends=path.dividends(each.day)) for each in closes
    ]


def _moves(vols: History, spots: dict[date, float], calendar: Calendar) -> Iterator[dict[str, Any]]:
    """Rows of `_volatility_moves`, which a store has only for the dates of its own books."""
    for earlier, day in pairwise([min(spots), *spots]):
        moves = moves_between(
            vols.arrays, earlier if calendar.count(earlier, day) <= LONGEST_STEP else day, day, calendar
        )
        yield {"date": pd.Timestamp(day), "spot": spots[day]} | moves


def _errors(trials: list[Trial], block: int) -> pd.DataFrame:
    tables = []
    for days_before, errors in zip(
        DAYS_BEFORE, np.array([trial.errors for trial in trials]).transpose(2, 0, 1), strict=True
    ):
        if len(errors := 100 * errors[~np.isnan(errors).any(axis=1)]) < 2:
            continue
        scores = score(errors, block)
        columns: dict[str, Any] = {"before": days_before, "strategy": list(METHODS)}
        for name, rows in (("mean", scores.mean), ("sd", scores.deviation), ("ratio", scores.over_vega)):
            columns |= dict(zip((name, f"{name} lo", f"{name} hi"), rows, strict=True))
        columns |= {"mean ad": scores.mean_absolute, "median ad": scores.median_absolute}
        columns["rms"] = scores.root_mean_square
        columns |= dict(zip(("rms ratio", "rms lo", "rms hi"), scores.rms_over_vega, strict=True))
        if days_before == 0:
            costs, orders = (np.mean([getattr(each, name) for each in trials], axis=0) for name in ("costs", "orders"))
            columns |= {"costs": 100 * costs, "orders": orders}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
