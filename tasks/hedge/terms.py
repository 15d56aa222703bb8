"""A configured barrier as the estimators take it, the names of instruments, and what the barriers' stages share."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime

import pandas as pd

from nightdesk.estimators.hedge.contract import BarrierOption, after_split
from nightdesk.estimators.hedge.instruments import Instrument, Vanilla, years_between
from nightdesk.estimators.hedge.policy import Rules
from nightdesk.estimators.quotes.series import is_volatility_index
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.hedge import Barrier
from nightdesk.tasks.engine.contract import Held, Need, Skip, Stage

_SPELLINGS = (
    (re.compile(r"(.+?)\s+(\d{4}-\d\d-\d\d)\s+(?P<strike>\d+\.?\d*)\s*(?P<type>[CP])"), "%Y-%m-%d", 1),
    (re.compile(r"(\S+?)\s*(\d{6})(?P<type>[CP])(?P<strike>\d{8})"), "%y%m%d", 1000),
)


class BarrierStage(Stage):
    """Runs for each barrier from its start to its expiry."""

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return list(desk.barrier)

    def runs_on(self, desk: Desk, subject: str, day: date) -> bool:
        return desk.barrier[subject].start <= day <= desk.barrier[subject].expiry


def since_start(barrier: Barrier, source: str, subject: str) -> Need:
    return Need(source, (subject,), since=lambda day: barrier.start)


def refuse_untradable(underlying: str) -> None:
    if is_volatility_index(underlying):
        raise Skip(
            f"{underlying} is a volatility index, which cannot be held: its options are on futures, and neither local "
            "volatility nor a hedge in the index applies"
        )


def expiry_of(desk: Desk, barrier: Barrier) -> date:
    return desk.trading_days.on_or_before(barrier.expiry)


def option_on(desk: Desk, barrier: Barrier, day: date, split_factor: float = 1.0) -> BarrierOption:
    expiry = expiry_of(desk, barrier)
    option = BarrierOption.of(barrier.type, barrier.strike, barrier.barrier, years_between(day, expiry), barrier.rebate)
    option = after_split(option, split_factor)
    if barrier.monitoring == "continuous":
        return option
    return replace(
        option, closes=tuple(years_between(day, each) for each in desk.trading_days.between(day, expiry)[1:])
    )


def multiplier_of(desk: Desk, underlying: str, of_quotes: float = math.nan) -> float | None:
    """The config's, or else the quotes' own, which is NaN if they have none."""
    settings = desk.settings_of(underlying)
    if "multiplier" in settings.model_fields_set:
        return settings.multiplier
    return of_quotes if of_quotes > 0 else None


def usual_multiplier(quotes: pd.DataFrame) -> float:
    """That of most of these rows of `option_quotes`, or NaN."""
    return float(quotes["multiplier"].mode().max())


def rules_of(desk: Desk, multiplier: float | None) -> Rules:
    """With no multiplier, options trade in whole units."""
    lot = multiplier or 1.0
    given = desk.hedge.model_dump(exclude={"barriers_file", "strategy", "underlying_lot"})
    return Rules(option_lot=lot, underlying_lot=desk.hedge.underlying_lot or lot, **given)


def name_of(instrument: Instrument, underlying: str) -> str:
    if instrument is None:
        return underlying
    return f"{instrument.root} {instrument.expiry} {instrument.strike:.15g} {'C' if instrument.is_call else 'P'}"


def instrument_of(name: str, underlying: str, desk: Desk) -> Instrument:
    """The reverse of `name_of`. It also reads OCC symbols, and moves an expiry to its trading day."""
    if name == underlying:
        return None
    for pattern, layout, scale in _SPELLINGS:
        if match := pattern.fullmatch(name):
            with suppress(ValueError):
                expiry = desk.trading_days.on_or_before(datetime.strptime(match[2], layout).date())
                if (strike := float(match["strike"]) / scale) > 0:
                    return Vanilla(match[1], expiry, strike, match["type"] == "C")
    raise DeskError(
        f"instrument {name!r} is neither {underlying} nor an option written as '{underlying} 2026-06-19 100 P'"
    )
