"""The study of Borak, Fengler and Härdle (2009): buy a barrier option every day, and hedge each to its expiry."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from nightdesk.estimators.hedge.book import Book
from nightdesk.estimators.hedge.contract import BarrierOption, State, after_split
from nightdesk.estimators.hedge.instruments import Close, years_between
from nightdesk.estimators.hedge.methods import METHODS
from nightdesk.estimators.hedge.policy import Policy, Rules
from nightdesk.estimators.hedge.pricer import ROUGH, barrier_exposure, barrier_greeks

DAYS_BEFORE = (0, 1, 5, 25)
LONGEST_GAP = 7
"""In calendar days. No contract is issued whose life would span a longer gap between closes."""
LOTS = 100


@dataclass(frozen=True)
class Trial:
    """One contract. `errors` (strategies, `DAYS_BEFORE`) are shares of the spot at issue; NaN before the issue.

    `fallbacks` counts for each strategy the days on which it fell back or was cut, out of `days_alive`. Its
    `costs` are in the units of the errors, and `orders` counts those in options.
    """

    errors: np.ndarray
    knocked_out: bool
    in_the_money: bool
    days_alive: int
    fallbacks: np.ndarray
    costs: np.ndarray
    orders: np.ndarray


def lives(days: Sequence[date], tenor: int) -> list[slice]:
    """The days of each contract that can be followed to its expiry, the last close within `tenor` calendar days."""
    gaps = np.cumsum(np.diff([day.toordinal() for day in days], prepend=days[0].toordinal()) > LONGEST_GAP)
    found = []
    for first, day in enumerate(days):
        end = day + timedelta(days=tenor)
        last = bisect_right(days, end) - 1
        is_covered = days[last] == end or (last + 1 < len(days) and gaps[last + 1] == gaps[last])
        if last > first and is_covered and gaps[last] == gaps[first]:
            found.append(slice(first, last + 1))
    return found


def hedge_to_expiry(closes: Sequence[Close], relative: BarrierOption, rules: Rules) -> Trial:
    """Buy `relative`, whose strike and barrier are shares of the first close, and keep a book under each strategy.

    What is still held at expiry, for want of a quote, is charged its half spread. Each close needs its `outlook`.
    """
    factor, expiry = closes[0].split_factor, closes[-1].day
    spot, quantity = closes[0].market.spot * factor, LOTS * rules.option_lot / factor
    issued = replace(relative, strike=relative.strike * spot, barrier=relative.barrier * spot)
    books = [Book(Policy(strategy, quantity, expiry, issued.is_up, rules)) for strategy in METHODS]
    errors, fallbacks = np.full((len(books), len(DAYS_BEFORE)), np.nan), np.zeros(len(books), int)
    state: State = "alive"
    days_alive, orders = 0, np.zeros(len(books), int)
    for left, close in zip(range(len(closes) - 1, -1, -1), closes, strict=True):
        option = after_split(replace(issued, years=years_between(close.day, expiry)), close.split_factor)
        greeks = barrier_greeks(option, close.market, state, ROUGH)
        state, paid = option.observe(state, close.market.spot)
        assert close.outlook is not None
        exposure = barrier_exposure(option, close.outlook, state) if state in ("alive", "knocked_in") else None
        entries = [book.step(close, state, greeks, (), exposure) for book in books]
        days_alive += state == "alive"
        fallbacks += [bool(entry.note) and state == "alive" for entry in entries]
        orders += [sum(bool(each.instrument) and each.kind == "booked" for each in entry.orders) for entry in entries]
        if left in DAYS_BEFORE:
            errors[:, DAYS_BEFORE.index(left)] = [entry.error / (quantity * spot) for entry in entries]
    closing = np.array([book.closing_cost(entry) for book, entry in zip(books, entries, strict=True)])
    errors[:, 0] -= closing / (quantity * spot)
    costs = (closing + [entry.costs for entry in entries]) / (quantity * spot)
    return Trial(
        errors, state == "knocked_out", bool(state == "expired" and paid), days_alive, fallbacks, costs, orders
    )


@dataclass(frozen=True)
class Scores:
    """One column for each strategy. Where there are three rows: the estimate, and the ends of its 90% interval."""

    mean: np.ndarray
    deviation: np.ndarray
    over_vega: np.ndarray
    mean_absolute: np.ndarray
    median_absolute: np.ndarray
    root_mean_square: np.ndarray
    rms_over_vega: np.ndarray


def score(errors: np.ndarray, block: int, draws: int = 1000) -> Scores:
    """`errors` are (contracts in order of issue, strategies). Absolute deviations are about the median.

    Contracts that overlap share their luck, so the intervals come from a circular block bootstrap, with a `block` as
    long as a contract's life. They are NaN unless the sample holds two blocks.
    """
    count = len(errors)
    starts = np.random.default_rng(0).integers(count, size=(draws, -(-count // block), 1))
    rows = (starts + np.arange(block)).reshape(draws, -1)[:, :count] % count
    samples = errors[np.vstack([np.arange(count), rows])]
    deviation, size = samples.std(axis=1, ddof=1), np.sqrt(np.mean(samples**2, axis=1))
    with np.errstate(invalid="ignore", divide="ignore"):
        over_vega, size_over_vega = (each / each[:, [list(METHODS).index("vega")]] for each in (deviation, size))

    def with_interval(values: np.ndarray) -> np.ndarray:
        ends = np.quantile(values[1:], [0.05, 0.95], axis=0)
        return np.vstack([values[0], ends if count >= 2 * block else np.full_like(ends, np.nan)])

    distance = np.abs(errors - np.median(errors, axis=0))
    mean, spread, ratio = map(with_interval, (samples.mean(axis=1), deviation, over_vega))
    absolute = distance.mean(axis=0), np.median(distance, axis=0)
    return Scores(mean, spread, ratio, *absolute, size[0], with_interval(size_over_vega))
