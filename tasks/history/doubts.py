"""What is doubtful in an instrument's history, in words."""

import shlex
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from nightdesk.estimators.timeseries.history import ANNOUNCED
from nightdesk.estimators.timeseries.splits import SMALLEST_MOVE, in_words
from nightdesk.tasks.engine.contract import Job
from nightdesk.tasks.history.instruments import Instrument

_MESSAGES = {
    "split_moved": "{name} has a {ratio} split declared a few days from {day}, when its close jumps; it counts then",
    "split_unseen": "{name} has a {ratio} split declared on {day} that its closes contradict, so it is not applied; "
    "load it again with the right date and ratio, and the wrong row with a ratio of 1, or if it is right and the rest "
    "of the day's move is real, run {vouching}",
    "split_twice": "{name} has a {ratio} split declared on {day} with no jump in its close, and the same split on a "
    "date nearby, so it counts once; load the wrong row again with a ratio of 1",
    "split_misfit": "{name} has a {ratio} split declared on {day}, which is applied, but leaves a move of {left:+.0%} "
    "that another ratio would explain; load it again with the right ratio, or if it is right, run {vouching}",
    "split_and_move": "{name} has a {ratio} split on {day}, and beside it a move of {left:+.0%} that is declared real",
    "dividend_twice": "{name} has a dividend of {size:.6g} on {day}, and the same on {other}, so it counts once; "
    "load the wrong row again with an amount of 0",
    "dividend_date": "{name} has a dividend of {size:.6g} on {day}, which is in that day's return of {left:+.1%}, but "
    "its close does not fall by it{instead}; if the date is not the ex-date, load it under that, and this row again "
    "with an amount of 0",
    "last_value": "{name} is delisted on {day} at {size:.3g} times its last close, which is booked; check its units",
    "distribution": "the closes of {name} show a spin-off or another distribution on {day}, which is in its return and "
    "in no share count",
    "basis_break": "the adjusted close of {name} moves by {move:+.0%} on {day} and its close does not, so the close is "
    "used; load its whole history from one download",
    "dividend_unseen": "{name} has a dividend of {size:.0%} of its price on {day}, and no such fall, so it is not "
    "applied; check its units",
}
CONFLICTS = ("split_unseen", "split_misfit", "refused_split")
"""A declared split is unreadable or disagrees with the closes, so a count that is carried through it is not known."""


class Notice(NamedTuple):
    """A doubt about one symbol, or another part of a result. `day` is the latest date concerned."""

    kind: str
    subject: str
    day: date
    message: str


def confirming(symbol: str, day: date, answer: str = "--real", also: date | None = None) -> str:
    moves = shlex.join(f"{symbol}@{each}" for each in (day, also) if each)
    return f"`nightdesk confirm {moves} {answer}`"


def vouching(symbol: str, day: date, ratio: float) -> str:
    return confirming(symbol, day, f"--split {ratio:.12g} --real")


def settling(symbol: str, day: date, ratio: float | None = None) -> str:
    as_split = confirming(symbol, day, f"--split {ratio:.12g}" if ratio else "--split RATIO")
    return f"{as_split} or {confirming(symbol, day)} settles it"


def notices(instrument: Instrument) -> Iterator[Notice]:
    """In order of date within each kind."""
    name, history = instrument.symbol, instrument.history
    for kind, day, size, other in sorted(history.doubts, key=lambda doubt: doubt[:3]):
        left = np.expm1(history.returns[history.row(day)])
        sizes = {"ratio": in_words(size), "size": size, "move": size - 1, "left": left}
        dates = {"day": day, "other": other, "instead": f", and does on {other}" if other else ""}
        words = _MESSAGES[kind].format(name=name, vouching=vouching(name, day, size), **sizes, **dates)
        yield Notice(kind, name, max(day, other or day), words)
    for away, back in history.ticks:
        was, far, now = (history.traded[row] for row in (history.row(away) - 1, history.row(away), history.row(back)))
        seen = f"{name} goes from {was:.6g} to {far:.6g} on {away} and back to {now:.6g} on {back}, like a bad tick"
        remedy = "load the right close in a later file, or give it with `nightdesk correct` if `nightdesk flags` has it"
        yield Notice(
            "bad_tick", name, back, f"{seen}; {remedy}. If it is right, run {confirming(name, away, also=back)}"
        )
    for row in np.flatnonzero((np.abs(history.returns) > SMALLEST_MOVE) | np.isin(history.dates, history.unchecked)):
        if np.isnan(history.returns[row]) or any(history.dates[row] in tick for tick in history.ticks):
            continue
        day, ratio, growth = history.dates[row].item(), history.likely[row], np.exp(history.returns[row])
        moves = f"{name} moves by {growth - 1:+.1%} on {day}"
        if ratio != 1:
            resembles = f"{moves}, or by {growth * ratio - 1:+.1%} if that is a {in_words(ratio)} split"
            tick = ", unless the close is wrong: then load the right one" if row == len(history.dates) - 1 else ""
            yield Notice("likely_split", name, day, f"{resembles}; {settling(name, day, ratio)}{tick}")
        elif day != instrument.delisted and not history.is_settled[row]:
            remedy = f"; {settling(name, day)}" if history.dates[row] in history.unchecked else ""
            yield Notice("large_move", name, day, f"{moves}, which is taken as real{remedy}")
    for line in instrument.refused:
        action, day = line.kind.removesuffix("s"), line.date.date()
        lost = f"{name} has a {action} on {day} that is not applied, since {line.file} line {line.line} was refused"
        yield Notice(f"refused_{action}", name, day, f"{lost}: {line.reason}")
    for day in instrument.currency_changes:
        yield Notice(
            "currency_change", name, day, f"{name} changes its currency on {day}, so that day's return is unknown"
        )
    for day in history.worthless_on.tolist():
        if day != instrument.delisted:
            yield Notice("zero_close", name, day, f"{name} closes at 0 on {day}, which is booked as a total loss")
    if instrument.born:
        yield Notice(
            "new_security",
            name,
            instrument.born,
            f"{name} is another security from {instrument.born} on, so its earlier closes are not used",
        )


def assumptions(instrument: Instrument, counted_on: date, day: date) -> Iterator[Notice]:
    """What the value of a count rests on, where nothing says whether the closes are adjusted.

    A split is unproven if its date may as well be wrong: the closes jump elsewhere, or its jump may be yet to come.
    """
    name, history, assumed = instrument.symbol, instrument.history, instrument.history.assumed
    remedy = (
        'If they are adjusted, give their feed `constants = { adjusted_for = "splits" }`; if not, correct the split'
    )
    for when, ratio in zip(assumed.dates.tolist(), assumed.values, strict=True):
        if when > counted_on:
            seen = f"{name} has a {in_words(ratio)} split declared on {when} and no jump in its closes"
            done = f"so they are taken as adjusted, and its count is multiplied by {ratio:.6g}"
            jumps = history.dates[np.isclose(history.likely, ratio)]
            if len(jumps):
                done += f", although they jump like it on {jumps[np.abs(jumps - np.datetime64(when)).argmin()]}"
            elif history.has_jumps:
                done += ", although they jump at another split"
            may_yet_jump = not history.has_adjusted and len(history.dates) - history.row(when) <= ANNOUNCED
            is_open = len(jumps) or history.has_jumps or may_yet_jump
            settle = f"If that is right, run {vouching(name, when, ratio)}; if not, load the split under its right "
            settle += "date, and this row again with a ratio of 1"
            kind = "unproven_split" if is_open else "assumed_split"
            yield Notice(kind, name, day, f"{seen}, {done}. {settle if is_open else remedy}")
    if instrument.assumed_later != 1:
        seen = f"{name} has a later split and no jump in its closes"
        done = (
            f"so they are taken as adjusted, and its count is valued at {instrument.assumed_later:.6g} times the close"
        )
        yield Notice("assumed_split", name, day, f"{seen}, {done}. {remedy}")


def caveat_moves(job: Job, instrument: Instrument, used_for: str) -> None:
    """For a stage that estimates from `risk_returns`: a caveat for each move that may be a split."""
    history = instrument.history
    for kind, name, day, message in notices(instrument):
        if kind in ("likely_split", "bad_tick", "split_unseen", "split_misfit"):
            place = "kept out of" if history.is_clear[history.row(day)] else "in"
            job.caveat(kind, f"{message}. The move is {place} {used_for}.", item=f"{name} {day}")
