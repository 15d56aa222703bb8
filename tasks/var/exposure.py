"""The table of returns that a book's VaR rests on, after the policies on short, stale and missing histories."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from nightdesk.estimators.market.moves import FACTORS, USUAL_MOVES
from nightdesk.estimators.timeseries.history import PriceHistory
from nightdesk.estimators.timeseries.returns import LEAST_OWN_RETURNS, fill_gaps, stale_closes
from nightdesk.estimators.var.history import LEAST_DAYS, ReturnHistory
from nightdesk.estimators.var.moves import Factor
from nightdesk.estimators.var.revaluation import Revaluation
from nightdesk.estimators.var.short_history import completed, running_volatility
from nightdesk.tasks.engine.contract import Skip
from nightdesk.tasks.history.doubts import Notice
from nightdesk.tasks.var.book import Book
from nightdesk.tasks.var.factors import histories, on_dates, price_factor, revaluation, volatility_moves
from nightdesk.tasks.var.holding import Position

MUCH = 0.05
"""Filled returns are a standing doubt once they are this share of a factor's history."""


@dataclass
class Table:
    """`log_returns` are those of `factors` on the last of `days`. `given` is as in `ReturnHistory`.

    `too_short` gives the reason for each factor that is left out, and `much_filled` names those that are mostly sound
    and yet have many filled returns.
    """

    factors: list[Factor]
    log_returns: np.ndarray
    given: np.ndarray
    notices: list[Notice] = field(default_factory=list)
    too_short: dict[Factor, str] = field(default_factory=dict)
    much_filled: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Exposure:
    """`positions` are those that the VaR covers, in the order of `revaluation`. With no `history`, none can move."""

    day: date
    positions: list[Position]
    revaluation: Revaluation
    history: ReturnHistory | None
    table: Table


def exposure(book: Book, positions: Sequence[Position], day: date, otherwise: Collection[str] = ()) -> Exposure:
    """On the history up to `day`. For the shares in `otherwise`, each move that resembles a split is treated in the way
    in which it is not by default."""
    days = book.composition.calendar.between(book.composition.risk_start(day), day)
    dates, series = np.array(days, "datetime64[D]"), histories(book, positions)
    changes = {factor: _changes(history, dates, factor.name in otherwise) for factor, history in series.items()}
    quoted = {price_factor(book, each.symbol): each.symbol for each in positions if each.symbol in book.prices.moves}
    implied = {
        factor: on_dates(book, symbol, "implied", dates)
        for factor, symbol in quoted.items()
        if factor and symbol and np.isfinite(changes[factor][0]).sum() < LEAST_DAYS
    }
    implied = {factor: values for factor, values in sorted(implied.items()) if np.isfinite(values).any()}
    markets = {price_factor(book, each.symbol): book.foreign(each) or "" for each in positions}
    closes = {factor: each for factor, each in changes.items() if factor not in implied}
    table = _of_closes(closes, np.array([markets.get(each, "rates") for each in closes]), days, bool(implied))
    if (moves := volatility_moves(book, positions, dates)) or implied:
        _extend(table, {factor: (changes[factor][0], values) for factor, values in implied.items()}, moves, day)
    covered = [each for each in positions if price_factor(book, each.symbol) not in table.too_short]
    settings, length = book.job.desk.var, len(table.log_returns)
    fitted_days = bisect_left(days, day.replace(day=1)) - (len(days) - length)
    history = ReturnHistory(
        np.ascontiguousarray(table.log_returns),
        settings.margins,
        fitted_days,
        settings.recalibrate_clayton,
        table.given,
        table.factors,
    )
    return Exposure(
        day, covered, revaluation(book, covered, table.factors, day), history if table.factors else None, table
    )


def _changes(history: PriceHistory, dates: np.ndarray, is_otherwise: bool) -> tuple[np.ndarray, np.ndarray]:
    """The log return since the close before, and whether there is a close."""
    doubted = history.returns + np.log(np.where(history.is_clear, 1, history.likely))
    changes = history.on_days(doubted if is_otherwise else history.risk_returns, dates)
    priced = np.isfinite(history.on_days(history.traded, dates))
    changes[priced.argmax()] = np.nan  # its start lies before the first of the days
    return changes, priced


def _of_closes(
    series: Mapping[Factor, tuple[np.ndarray, np.ndarray]], markets: np.ndarray, days: list[date], may_be_empty: bool
) -> Table:
    empty, factors = Table([], np.zeros((len(days) - 1, 0)), np.zeros(0)), list(series)
    if not series:
        return empty
    changes, priced = (np.column_stack(columns) for columns in zip(*series.values(), strict=True))
    symbols, first = np.array([factor.name for factor in factors]), int(priced.any(axis=1).argmax())
    if (length := len(days) - 1 - first) < LEAST_DAYS:
        if not may_be_empty:
            raise Skip(f"{length} trading days of returns; VaR needs {LEAST_DAYS}")
        empty.too_short = {
            each: f"{each.name} has {length} days of returns, and VaR needs {LEAST_DAYS}." for each in factors
        }
        return empty
    stale = stale_closes(changes, markets)
    sound = np.where(stale, np.nan, changes)
    own = np.isfinite(sound).sum(axis=0)
    is_constant = (own == 0) & (stale.sum(axis=0) >= LEAST_OWN_RETURNS)
    at_risk = own >= LEAST_OWN_RETURNS
    empty.too_short = {
        factors[j]: f"{symbols[j]} has {own[j]} returns{' that are not stale' if stale[:, j].any() else ''}, and "
        f"each {'share' if factors[j].kind == 'price' else 'exchange rate'} needs {LEAST_OWN_RETURNS}."
        for j in np.flatnonzero(~at_risk & ~is_constant)
    }
    if not at_risk.any():
        if not may_be_empty:
            raise Skip(" ".join(empty.too_short.values()) or "stale prices: no close of the portfolio has ever changed")
        return empty
    listed = np.logical_or.accumulate(priced, axis=0)
    gaps = np.vstack([np.zeros(len(factors), bool), listed[:-1]]) & np.isnan(changes)
    notices = list(_filled(symbols, days, gaps & at_risk, stale & at_risk, stale & is_constant))
    for column in np.flatnonzero(~listed[first] & at_risk).tolist():
        start = days[listed[:, column].argmax()]
        # While it has under a year of its own, the share's risk is mostly borrowed, which is news every day.
        message = (
            f"{symbols[column]} has its first close on {start}; earlier returns are filled in from the other shares"
        )
        notices.append(
            Notice("late_listing", symbols[column], days[-1] if own[column] < LEAST_DAYS else start, message)
        )
    return Table(
        [factors[j] for j in np.flatnonzero(at_risk)],
        fill_gaps(sound[first:, at_risk], (priced & ~stale)[first:, at_risk]),
        np.full(at_risk.sum(), np.nan),
        notices,
        empty.too_short,
        set(symbols[(gaps | stale).sum(axis=0) > MUCH * length]),
    )


def _extend(
    table: Table, spots: Mapping[Factor, tuple[np.ndarray, np.ndarray]], moves: Mapping[Factor, np.ndarray], day: date
) -> None:
    """Adds the underlyings with under a year of returns, by their implied volatility, and the volatility factors."""
    length, columns = len(table.log_returns), dict[Factor, tuple[np.ndarray, np.ndarray]]()
    for factor, (changes, implied) in spots.items():
        latest = implied[np.isfinite(implied)][-1]
        scales = np.where(np.isfinite(implied[:-1]), implied[:-1], running_volatility(changes, latest)[1:-1])
        columns[factor] = changes[1:], np.append(scales, latest)
        message = f"{factor.name} has {np.isfinite(changes).sum()} days of returns, so its risk rests on its implied "
        message += "volatility and on usual tails; load its closes, or name a `history_symbol`"
        table.notices.append(Notice("implied_history", factor.name, day, message))
    for factor, changes in moves.items():
        columns[factor] = changes[1:], running_volatility(changes[1:], USUAL_MOVES[FACTORS.index(factor.kind)])
        if (
            factor.kind == "level"
            and (count := np.isfinite(changes).sum()) < LEAST_DAYS
            and Factor("price", factor.name) not in spots
        ):
            message = f"{factor.underlying} has {count} days of moves in implied volatility, "
            message += "so their tails are the usual ones, and not its own"
            table.notices.append(Notice("short_surface", factor.underlying, day, message))
    changes, scales = (np.column_stack(each) for each in zip(*columns.values(), strict=True))
    changes, scales = changes[-length:], scales[-length - 1 :]
    is_short = np.isfinite(changes).sum(axis=0) < LEAST_DAYS
    table.factors += columns
    residuals = completed(table.log_returns, changes / scales[:-1], table.factors)
    table.log_returns = np.hstack([table.log_returns, residuals * np.where(is_short, scales[-1], scales[:-1])])
    table.given = np.append(table.given, np.where(is_short, scales[-1], np.nan))


def _filled(
    symbols: np.ndarray, days: list[date], gaps: np.ndarray, stale: np.ndarray, constant: np.ndarray
) -> Iterator[Notice]:
    filled = "the last on {last}; those returns are filled in from the other shares"
    cases = (
        ("gap", gaps, "{name} has no close on {days}, " + filled),
        ("stale", stale, "{name} has a stale close on {days}, " + filled),
        ("constant", constant, "{name} has a stale price, unchanged for {days}; the position is counted as riskless"),
    )
    for kind, where, message in cases:
        for column in np.flatnonzero(where.any(axis=0)):
            rows = np.flatnonzero(where[:, column])
            last, count = days[rows[-1]], f"{len(rows)} days" if len(rows) > 1 else "1 day"
            yield Notice(kind, symbols[column], last, message.format(name=symbols[column], days=count, last=last))
