"""What is doubtful in a barrier option's value and in its book, in words."""

from collections.abc import Mapping
from datetime import date
from math import isnan, log
from typing import Any

from nightdesk.estimators.hedge.book import Entry
from nightdesk.estimators.timeseries.splits import in_words
from nightdesk.schemas.hedge import Barrier
from nightdesk.tasks.engine.contract import Job, Skip
from nightdesk.tasks.hedge.path import Path
from nightdesk.tasks.history import Instrument
from nightdesk.tasks.history.doubts import confirming, notices, settling

UNADJUSTED = ("distribution", "currency_change", "zero_close", "new_security")
"""Events for which a contract would be adjusted or settled, in a way that prices do not tell."""
WILDEST_RANGE = 0.1
"""A high or low that lies this far, in logs, from both the day's close and the one before may be a bad tick."""
ODD_PRICE, ODD_PRICE_LATER = 10, 30
"""A traded price that is so many times the value, that day or on a later one, may be in other units."""


def caveat_actions(job: Job, closes: Instrument, path: Path, day: date, watched_until: date) -> None:
    """Those from the start to `watched_until`. Raises `Skip` from a move on that is more likely a split than not."""
    name, suspects = closes.symbol, [each for each in path.suspects if each.day <= watched_until]
    for kind, _, when, message in (*notices(closes), *notices(path.instrument)):
        is_plain_move = kind == "large_move" and when == day and all(each.day != day for each in suspects)
        if path.start < when <= watched_until and (is_plain_move or kind not in ("large_move", "likely_split")):
            unadjusted = " The option's terms are not adjusted." if kind in UNADJUSTED else ""
            is_incomplete = kind in (*UNADJUSTED, "split_misfit", "refused_split")
            job.caveat(kind, f"{message}.{unadjusted}", item=f"{name} {when}", incomplete=is_incomplete)
    if closes.delisted and closes.delisted <= watched_until:
        message = f"{name} is delisted on {closes.delisted}. Settle the option, and remove it from the config."
        job.caveat("delisted", message, incomplete=True)
    for when, growth, ratio, looks_real in suspects:
        if looks_real:
            outcome = "The listed strikes stayed, so the move is taken as real"
        else:
            outcome = "The barrier is not tested, and there is no value and no order from that day on"
        message = f"{name} moves by {growth - 1:+.1%}, like a {in_words(ratio)} split that is not declared. {outcome}"
        job.caveat(
            "undeclared_split", f"{message}; {settling(name, when, ratio)}.", item=f"{name} {when}", incomplete=True
        )
        if not looks_real:
            raise Skip(f"{name} may have split on {when}")
    if shown := [(when, cash) for when, cash in path.shown.items() if when <= watched_until]:
        paid = ", ".join(f"{cash:.4g} on {when}" for when, cash in shown)
        message = f"The book earns a dividend that only the forwards of {name} show: {paid}. Load it as `dividends`."
        job.caveat("implied_dividend", message)


def caveat_breach(job: Job, barrier: Barrier, path: Path, breach: date | None, watched_until: date) -> None:
    """A breach that only one of a day's prices shows."""
    name, is_up = barrier.underlying, barrier.type.startswith("up")
    extreme = "high" if is_up else "low"

    def is_beyond(price: float, on: date) -> bool:
        return (1 if is_up else -1) * (price - barrier.barrier / path.split_factor(on)) >= 0

    days = [day for day in sorted(path.rescaled) if day <= watched_until and day < (breach or date.max)]
    unsure = [day for day in days if barrier.monitoring == "continuous" and is_beyond(path.extreme(day, is_up), day)]
    if unsure:
        seen = f"On the basis of the quotes' spot, the adjusted {extreme} of {unsure[0]} is beyond the barrier"
        remedy = f"Load the prices of {name} as they traded."
        job.caveat("possible_breach", f"{seen}. No breach is booked. {remedy}", incomplete=True)
    if not breach or breach in path.instrument.real_moves.tolist():
        return
    close, other = path.spots[breach], path.other_spots.get(breach)
    remedy = f"Load the right prices before sending orders, or if they are right, run {confirming(name, breach)}."
    if not is_beyond(close, breach):
        price, closes = path.extreme(breach, is_up), [spot for day, spot in path.spots.items() if day <= breach][-2:]
        seen = f"The {extreme} of {price:g} on {breach} breaches the barrier, and the close of {close:g} does not"
        is_wild = min(abs(log(price / each)) for each in closes) > WILDEST_RANGE
        kind = "disputed_breach" if is_wild else "intraday_breach"
        job.caveat(kind, f"{seen}. The breach is booked. {remedy}", incomplete=is_wild)
    elif other and not is_beyond(other, breach):
        seen = f"The close of {close:g} on {breach} breaches the barrier, and the quotes' spot of {other:g} does not"
        job.caveat("disputed_breach", f"{seen}. The breach is booked. {remedy}", incomplete=True)


def caveat_terms(job: Job, barrier: Barrier, path: Path, breach: date | None) -> None:
    """Terms that do not suit the price at the start."""
    if not (spot := path.spots.get(barrier.start)):
        return
    factor, away = path.split_factor(max(path.spots)), log(barrier.strike / spot)
    if abs(away) > log(1.8) and abs(away + log(factor)) < log(1.25):
        seen = f"Its strike of {barrier.strike:g} is far from the close of {spot:g} at its start, and near it after"
        remedy = "Give the terms as they were at `start`, since splits adjust them."
        job.caveat("adjusted_terms", f"{seen} the {in_words(factor)} split. {remedy}", incomplete=True)
    elif breach == barrier.start:
        job.caveat("breached_at_start", f"The close of {spot:g} at its start is beyond the barrier; check the terms.")


def caveat_value(job: Job, row: Mapping[str, Any], day: date) -> None:
    """For a row of `barrier_values` of an option that has not ended."""
    if (fitted := row["surface_date"].item().date()) < day:
        job.caveat("old_surface", f"There are too few quotes, so it is valued on the surface of {fitted}.")
    if row["beyond_quotes"]:
        job.caveat("beyond_quotes", "Its barrier, strike or expiry lies beyond the quotes, so the value extrapolates.")
    if row["state"] == "alive" and (missed := row["missed_closes"]):
        remedy = f"Load the closes of {row['underlying']} as `prices`."
        job.caveat("missed_closes", f"A breach would go unseen on the days with no close: {missed}. {remedy}")


def caveat_book(job: Job, entry: Entry, is_last: bool) -> None:
    """For the headline book. After the `is_last` day it has no more results."""
    if entry.note:
        job.caveat("fallback", f"The hedge is not the one asked for: {entry.note}.")
    if job.desk.hedge.frictionless:
        if any(order.instrument for order in entry.orders):
            job.caveat("frictionless", "The options are not listed ones, so their orders cannot be sent.")
        return
    if unquoted := sum(not entry.marks[each].quoted for each in entry.positions):
        message = f"Options of the hedge that have no quote are priced from the surface, and not traded: {unquoted}."
        job.caveat("unquoted", message)
    traded = [entry.marks[order.instrument] for order in entry.orders if order.instrument and order.kind != "settled"]
    if any(isnan(mark.half_spread) for mark in traded):
        job.caveat("assumed_spread", "An order has no bid and ask. Its price is the close and half of `option_spread`.")
    ordered = {order.instrument: order.quantity for order in entry.orders if order.kind == "proposed"}
    if is_last and (left := sum(abs(size + ordered.get(each, 0.0)) > 1e-9 for each, size in entry.positions.items())):
        message = f"The book ends today, with positions that no order closes: {left}. Move them to a portfolio."
        job.caveat("left_open", message, incomplete=True)


def caveat_opening(job: Job, barrier: Barrier, opened: date, first_value: float) -> None:
    """For a book whose first day is `opened`, when one unit of the start was worth `first_value`."""
    premium, is_late = barrier.premium, opened > job.desk.trading_days.on_or_after(barrier.start)
    if premium is None:
        if is_late:
            message = f"There is no surface before {opened}, so profit counts from that day's value. Give `premium`."
            job.caveat("no_premium", message)
        return
    remedy = "Give it in money, for one unit of the underlying."
    spots = job.read("_hedge_market").arrays(barrier.start, opened)["spot"]
    odd = ODD_PRICE_LATER if is_late else ODD_PRICE
    if premium > max(barrier.strike, barrier.barrier, *spots) + barrier.rebate:
        seen = f"The premium of {premium:,.10g} is above the strike, the barrier and the spot"
        job.caveat("odd_premium", f"{seen}, so the profit cannot be right. {remedy}", incomplete=True)
    elif first_value > 0 and not first_value / odd <= premium <= first_value * odd:
        seen = f"The premium of {premium:,.10g} is far from the value of {first_value:.4g} on {opened}"
        job.caveat("odd_premium", f"{seen}. {remedy}")


def doubt_of_fill(price: float, mark: float, spot: float, is_earlier: bool) -> str:
    """Empty unless the price seems to be in other units. A fill that `is_earlier` than the book has a later `mark`."""
    is_far = abs(price - mark) > (0.5 if is_earlier else 0.02) * spot
    if is_far and max(price, mark) > ODD_PRICE * min(price, mark):
        return f"is at {price:,.10g}, far from its mark of {mark:,.6g}. Give the price of one unit of the underlying."
    return ""
