"""What a date's VaR says about itself. All of it goes to `var_warnings`, and what bears on it to `caveats`."""

from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date
from textwrap import shorten
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.timeseries.splits import in_words
from nightdesk.schemas.section import suggestion
from nightdesk.tasks.history import doubts
from nightdesk.tasks.history.doubts import Notice
from nightdesk.tasks.history.exchange_rates import major
from nightdesk.tasks.var.book import Book
from nightdesk.tasks.var.composition import LONGEST_ABSENCE
from nightdesk.tasks.var.currencies import home_currency
from nightdesk.tasks.var.holding import Holding
from nightdesk.tasks.var.snapshots import OVERDUE, OVERLAPS, UNSPLIT

STANDING = (
    "likely_split",
    "bad_tick",
    *doubts.CONFLICTS,
    "split_twice",
    "refused_delisting",
    "share_count",
    "rate_slip",
)
"""These count for as long as they lie in the history. Others count on their own day."""
MOST_REPRICED = 5
"""The VaR is worked out both ways for so many shares with a likely split."""
LEAP = 1.9
WEIGHTS = 3
"""A gross amount up to this is taken for a sum of weights."""


MOST_NAMED = 3
"""Of the contracts that have no quote."""


def of_holdings(book: Book) -> Iterator[Notice]:
    """On what is held, and on the day's moves of the shares that were held the day before."""
    day, prices = book.day, book.prices
    now, before = (
        {each.symbol for part in side for each in part.positions if each.symbol} for side in (book.today, book.before)
    )
    for symbol in sorted(before - now):
        yield from (notice for notice in doubts.notices(prices.instruments[symbol]) if notice.day == day)
    for symbol in sorted(now):
        yield from _of_symbol(book, symbol)
    for holding in book.today:
        yield from _of_lines(book, holding)
        if snapshot := holding.part.snapshot(day):
            yield from _of_snapshot(book, holding, snapshot)
    for symbol in sorted({each.symbol for each in book.live(book.today) if each.terms and each.symbol}):
        if (last := prices.quoted_on(symbol, day)) != day:
            yield Notice(
                "no_quotes", symbol, day, f"{symbol} has no quotes since {last}; its options keep their volatilities"
            )
    for currency in sorted(set(filter(None, map(book.foreign, book.live(book.today))))):
        last = prices.rates.history(currency, major(book.currency or "")).dates[-1].item()
        if absent := prices.absence(last, day):
            message = f"{currency} has no exchange rate since {last}, and keeps that one until its move is known"
            yield Notice("old_rate" if absent > LONGEST_ABSENCE else "no_close", currency, day, message)
    yield from of_rates(book)
    yield from _of_currency(book)
    for line, reason in book.unbooked.items():
        yield Notice("unbooked", line, day, f"{line} is not in the day's P&L: {reason}")


def of_rates(book: Book) -> Iterator[Notice]:
    for currency in sorted(set(filter(None, map(book.foreign, book.live([*book.today, *book.before]))))):
        yield from book.prices.rates.notices(currency, major(book.currency or ""))
        yield from book.prices.rates.inversions(currency, major(book.currency or ""), book.day)


def _of_currency(book: Book) -> Iterator[Notice]:
    """Where a portfolio names no currency, and the one that its shares suggest may not be what was meant."""
    day, own, home = book.day, book.composition.parts[0], home_currency(book.job.desk.calendar)
    if book.currency and book.currency_before and book.currency != book.currency_before:
        message = f"{own.name} names no `currency`, and with its shares it goes from {book.currency_before} to "
        message += f"{book.currency}, so the day's P&L is not set against the VaR before; give it one"
        yield Notice("book_currency", own.name, day, message)
    for holding in (each for each in book.today if each.own and not each.part.portfolio.currency):
        name, is_minor = holding.part.name, holding.own != major(holding.own or "")
        bare = [line for line in holding.lines.values() if np.isnan(line.shares) and not line.currency]
        is_odd = holding.own != home and (holding.own != book.currency or any(line.is_cash for line in bare))
        if (bare and (is_minor or is_odd)) or (is_minor and holding.part.portfolio.limit):
            unit = f"{holding.own}, a hundredth of {major(holding.own or '')}" if is_minor else holding.own
            message = f"{name} names no `currency`, so like its shares its amounts and any limit are in {unit}"
            yield Notice("amounts_currency", name, day, f"{message}; give it one")


def _of_symbol(book: Book, symbol: str) -> Iterator[Notice]:
    instrument, day = book.prices.instruments[symbol], book.day
    last = instrument.history.dates[-1].item()
    yield from doubts.notices(instrument)
    if book.has_ended(symbol, day):
        how = f"was delisted on {instrument.delisted}" if instrument.delisted else "is worthless"
        yield Notice("delisted", symbol, day, f"{symbol} {how}; its last move is in that day's P&L, and it has no risk")
    elif absent := book.prices.absence(last, day):
        other = book.composition.lookalike(symbol, day)
        hint = f"Later closes may be under {other!r}" if other else "If it is delisted, load a `delistings` row"
        message = f"{symbol} has no close since {last}; it keeps its value and risk until its move is known"
        yield Notice("halted" if absent > LONGEST_ABSENCE else "no_close", symbol, day, f"{message}. {hint}")
    if (source := book.prices.source(symbol)[0]) != symbol:
        yield Notice("stand_in", symbol, day, f"{symbol} takes its history of returns from {source}")


def _of_lines(book: Book, holding: Holding) -> Iterator[Notice]:
    day, name = book.day, holding.part.name
    unquoted = [notice for notice in holding.notices if notice.kind == "not_quoted"]
    yield from (notice for notice in holding.notices if notice.kind != "not_quoted" or len(unquoted) <= MOST_NAMED)
    if len(unquoted) > MOST_NAMED:
        message = (
            f"{len(unquoted):,} contracts, such as {unquoted[0].subject}, have no quote, and are marked from the others"
        )
        yield Notice("not_quoted", name, day, message)
    if (
        name
        and name not in book.job.desk.portfolio
        and name not in book.composition.held["positions"]
        and not holding.lines
        and not holding.barriers
    ):
        known = sorted({*book.job.desk.portfolio, *book.composition.held["positions"]})
        yield Notice("unknown_part", name, day, f"there is no portfolio {name!r} to include; {suggestion(name, known)}")
    elif (
        name and holding is not book.today[0] and name not in book.job.desk.portfolio and not holding.part.snapshot(day)
    ):
        yield Notice("empty_part", name, day, f"{name} has no positions yet, and adds nothing to the total")
    for symbol in sorted(holding.counted):
        yield from doubts.assumptions(book.prices.instruments[symbol], holding.counted_on or day, day)
    for symbol in () if holding.counted_on else sorted(holding.counted):
        if len((splits := book.prices.instruments[symbol].history.splits).dates):
            split, ratio = splits.dates[-1].item(), in_words(splits.values[-1])
            message = f"{symbol} had a {ratio} split on {split}, and its count in the config is taken as it stands"
            yield Notice("share_count", symbol, split, f"{message}; `as_of` gives the count a date")
    if 0 < (gross := np.sum([abs(line.amount) for line in holding.lines.values()])) <= WEIGHTS and not holding.counted:
        message = f"the positions add up to {gross:g}, like weights; they are taken as money"
        yield Notice("weights", "", day, f"{message}, so multiply them by the portfolio's value")


def _of_snapshot(book: Book, holding: Holding, snapshot: date) -> Iterator[Notice]:
    day, name = book.day, holding.part.name
    for row in book.job.read(OVERDUE).on(day).itertuples():
        if row.name == name:
            usual = f"and they had come at most {row.usual:.0f} trading days apart"
            message = f"{name} has had no positions since {snapshot}, {usual}; those are still used"
            if not row.usual:
                message = f"{name} has positions only of {snapshot}, which are still used; send newer ones, or list a "
                message += "book that does not change in the config"
            yield Notice("old_positions", name, day, message)
    for row in book.job.read(UNSPLIT).on(day).itertuples():
        if row.name != name or row.symbol not in holding.counted:
            continue
        if (ratio := book.prices.instruments[row.symbol].history.carry(row.before, snapshot)) != 1:
            count = holding.lines[row.symbol].shares
            seen = f"{row.symbol} has the same count of {count:,.10g} on {snapshot} as on {row.before}"
            done = f"before its {in_words(ratio)} split, and it is used as it stands"
            remedy = f"If the file has missed the split, send it again with {count * ratio:,.10g}"
            yield Notice("unsplit_count", row.symbol, day, f"{seen}, {done}. {remedy}")
    for row in book.job.read(OVERLAPS).on(snapshot).itertuples():
        if row.subject == name:
            seen = f"{row.file} and {row.earlier} both give {_some(row.items)} for {name} on {snapshot}"
            done = "Only the later size is used"
            if pd.notna(row.kept):
                done += f", and what only {row.earlier} gives is kept: {_some(row.kept)}"
            remedy = f"If both sizes are held, send their sum; if {row.file} replaces {row.earlier}, unload that"
            yield Notice("two_files", row.file, day, f"{seen}. {done}. {remedy}")


def _some(names: str) -> str:
    return shorten(names, 60, placeholder=" and more")


def of_book(reconciled: Mapping[str, Any], book: Book) -> Iterator[Notice]:
    """A snapshot that is far smaller or larger than the last one may be a cut or a doubled file."""
    gross, before = reconciled["gross"], reconciled["gross_before"]
    if before and reconciled["lines"] == reconciled["lines_used"] and not 1 / LEAP < gross / before < LEAP:
        counts = f"{reconciled['opened']} opened and {reconciled['closed']} closed"
        message = (
            f"the gross amount goes from {before:,.0f} to {gross:,.0f}, with {counts}; check that the file is whole"
        )
        yield Notice("book_changed", "", book.day, message)


def _resembles_a_split(notice: Notice, book: Book) -> bool:
    history = book.prices.instruments[notice.subject].history
    return bool(history.likely[history.row(notice.day)] != 1)


def with_both_figures(
    notices: list[Notice], book: Book, var: float, otherwise: Callable[[Collection[str]], float]
) -> list[Notice]:
    """Adds to each likely split the VaR as it is published, and as it would be on the other reading."""
    live = {each.symbol for each in book.live(book.today)}
    doubted = {
        notice.subject: notice
        for notice in notices
        if notice.kind in ("likely_split", "bad_tick") and notice.subject in live and _resembles_a_split(notice, book)
    }
    worded = {}
    for place, (symbol, notice) in enumerate(doubted.items()):
        history = book.prices.instruments[symbol].history
        is_out = history.is_clear[history.row(notice.day)]
        words = (
            f"P&L and counts follow the closes, and the move is {'kept out of' if is_out else 'in'} the VaR's history"
        )
        if place < MOST_REPRICED:
            other = f"{otherwise([symbol]):,.0f} {'with' if is_out else 'without'} it"
            words += f": the 99% VaR is {var:,.0f}, and would be {other}"
        worded[notice] = notice._replace(message=f"{notice.message}. {words}")
    return [worded.get(notice, notice) for notice in notices]


def _is_counted_before(notice: Notice, book: Book) -> bool:
    return any(
        notice.subject in holding.counted and (holding.counted_on or date.max) < notice.day for holding in book.today
    )


def _is_incomplete(notice: Notice, book: Book) -> bool:
    """A count that is dated before a split which may have happened is not known."""
    if notice.kind in ("likely_split", *doubts.CONFLICTS):
        return _is_counted_before(notice, book) or any(
            each.option and each.symbol == notice.subject and (holding.counted_on or book.previous) < notice.day
            for holding in book.before
            for each in holding.positions
        )
    if notice.kind == "bad_tick":  # It leaves every count as it was, and only its own days' P&L is wrong.
        return notice.day == book.day
    return notice.kind in (
        "unproven_split",
        "inverted_rate",
        "halted",
        "last_value",
        "sizes_conflict",
        "currency_change",
        "book_currency",
        "old_rate",
        "rate_slip",
        "short_rates",
        "unbooked",
        "unknown_part",
    )


def raise_caveats(book: Book, notices: list[Notice], much_filled: Collection[str] = ()) -> None:
    job = book.job
    absent = {notice.subject for notice in notices if notice.kind in ("halted", "no_close", "old_rate")}
    for notice in notices:
        is_current = notice.day == book.day or notice.kind in STANDING
        if notice.kind in ("gap", "stale"):
            is_current = (is_current or notice.subject in much_filled) and notice.subject not in absent
        if notice.kind == "large_move" and _is_counted_before(notice, book):  # It may still have been a split.
            is_current |= np.datetime64(notice.day) in book.prices.instruments[notice.subject].history.unchecked
        if is_current:
            item = f"{notice.subject} {notice.day}" if notice.kind in STANDING else notice.subject
            message = (
                notice.message
                if notice.message.startswith(notice.subject or "\0")
                else notice.message[0].upper() + notice.message[1:]
            )
            job.caveat(notice.kind, f"{message}.", item=item, incomplete=_is_incomplete(notice, book))
    for holding in book.today:
        for row in holding.dropped.itertuples():
            seen = f"{row.file} no longer has the line of {row.item} for {holding.counted_on}"
            message = f"{seen}, whose size is still used; put the line back, with a size of 0 if it is no longer held."
            job.caveat("dropped_line", message, item=f"{row.file} {row.item}", incomplete=True)
    if any(holding.left_out or len(holding.refused) for holding in book.today):
        lines, used, share = book.coverage()
        covers = f"The result covers {used:,} of {lines:,} lines"
        if share < 1:
            covers += f", and {share:.1%} of the gross amount of those with a known value"
        for holding in book.today:
            for symbol, (kind, reason) in holding.left_out.items():
                job.caveat(kind, f"{reason} {covers}.", item=symbol, incomplete=True)
            for line in holding.refused.itertuples():
                place = f"{line.file} line {line.line}"
                job.caveat(
                    "refused_line", f"{place} was refused: {line.reason}. {covers}.", item=place, incomplete=True
                )
