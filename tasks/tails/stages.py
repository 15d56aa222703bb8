"""The month's tests of causality, and each date's copy of them."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from nightdesk.estimators.methods import Method, table_at
from nightdesk.schemas.config import Desk
from nightdesk.schemas.tails import DOUBTS, FEWEST_DAYS, SPILLOVERS, TESTS
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip, Stage, pick
from nightdesk.tasks.history import HISTORY, history_needs
from nightdesk.tasks.tails.returns import testable_pairs, window_start

SUBJECT = "symbols"


def month_start(day: date) -> date:
    return day.replace(day=1)


def refresh_day(desk: Desk, day: date) -> date:
    return desk.trading_days.on_or_after(month_start(day))


class MonthlyTests(Stage):
    name = "tails_tests"
    views = (TESTS, DOUBTS)
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return [SUBJECT] if desk.tails.symbols else []

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return pick(desk.tails, but={"symbols"}) | {"symbols": sorted(desk.tails.symbols)}

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        return [table_at("tails.methods:METHODS")[desk.tails.test], HISTORY]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return history_needs(held, desk.trading_days, lambda day: desk.tails.symbols, partial(window_start, desk))

    def runs_on(self, desk: Desk, subject: str, day: date) -> bool:
        return day == refresh_day(desk, day)

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.estimators.tails.spillovers import spillovers

        settings = job.desk.tails

        def compute(day: date) -> DayResult:
            month = replace(job, caveats={})  # The next stage raises them, on every date that shows these tests.
            returns, pairs = testable_pairs(month, day)
            if settings.test == "asymptotic":
                message = "the asymptotic test does not allow for changing volatility, so its p-values are unreliable"
                month.caveat("wrong_size", f'{message}; test = "filtered" has the right size')
            doubts = [(*key, *doubt) for key, doubt in month.caveats.items()]
            result = {DOUBTS: pd.DataFrame(doubts, columns=[*DOUBTS.key, *DOUBTS.values])}
            if pairs:
                rng_of = partial(job.rng, day)
                tests = spillovers(returns, pairs, settings.levels, settings.test, settings.significance, rng_of)
                result[TESTS] = tests.assign(tested_on=pd.Timestamp(day))
            return result

        return compute


class Spillovers(Stage):
    name = "tails"
    views = (SPILLOVERS,)
    months = 12

    subjects = MonthlyTests.subjects

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return [Need(MonthlyTests.name, (SUBJECT,), since=month_start)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        def compute(day: date) -> DayResult:
            refreshed = refresh_day(job.desk, day)
            for doubt in job.read(DOUBTS.name).on(refreshed).itertuples():
                job.caveat(doubt.kind, doubt.message, item=doubt.item, incomplete=doubt.severity == "incomplete")
            tests = job.read(TESTS.name).on(refreshed)
            if tests.empty:
                raise Skip(f"no two of the symbols have {FEWEST_DAYS} days of returns in common by {refreshed}")
            return {SPILLOVERS: tests[[*SPILLOVERS.key, *SPILLOVERS.values]]}

        return compute
