"""The second stage: a barrier option's state, value and greeks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nightdesk.estimators.hedge.actions import RunOff
from nightdesk.estimators.hedge.contract import State, after_split
from nightdesk.estimators.hedge.instruments import years_between
from nightdesk.estimators.hedge.pricer import barrier_exposure, barrier_greeks, barrier_theta, barrier_vegas
from nightdesk.estimators.market.market import Sensitivities
from nightdesk.estimators.methods import Method
from nightdesk.schemas.config import Desk
from nightdesk.schemas.hedge import BARRIER_VALUES, RISKS, Barrier
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, NoData, Skip, ever, pick
from nightdesk.tasks.hedge.doubts import caveat_actions, caveat_breach, caveat_terms, caveat_value
from nightdesk.tasks.hedge.market import Markets
from nightdesk.tasks.hedge.path import LOOK_BACK, Path, path_of
from nightdesk.tasks.hedge.terms import BarrierStage, expiry_of, option_on, refuse_untradable, since_start
from nightdesk.tasks.history import HISTORY, history_needs, read_instruments


class ValuesStage(BarrierStage):
    name = "hedge_values"
    version, revision = 3, "the grid follows the surface's knots, and a day's high or low can breach a barrier"
    views = (BARRIER_VALUES, RISKS)

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return pick(desk.barrier[subject], but={"quantity", "premium"})

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        return [HISTORY]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        barrier = desk.barrier[subject]
        name, first = barrier.underlying, barrier.start - LOOK_BACK
        history = history_needs(held, desk.trading_days, lambda day: [name], lambda day: first)
        # The trade itself is an input, so that an underlying of which nothing is known is reported as missing.
        trade = Need("trade", since=ever, derive=lambda span: pd.DataFrame({"date": pd.to_datetime([barrier.start])}))
        return [since_start(barrier, "hedge_market", name), *history, trade]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        desk, barrier, stored = job.desk, job.desk.barrier[job.subject], job.read("_hedge_market")
        markets, run_offs = Markets(stored, barrier.start), dict[date, RunOff]()

        def compute(day: date) -> DayResult:
            with _needed(job, "untradable"):
                refuse_untradable(barrier.underlying)
            (closes,) = read_instruments(job, [barrier.underlying], barrier.start - LOOK_BACK, day).values()
            path = path_of(closes, stored.arrays(barrier.start, day), barrier.start, run_offs)
            state, paid, missed, watched_until, breach = _watch(desk, barrier, path, day)
            caveat_actions(job, closes, path, day, watched_until)
            caveat_breach(job, barrier, path, breach[0] if breach else None, watched_until)
            caveat_terms(job, barrier, path, breach[0] if breach else None)
            spot, factor = path.spots.get(day), path.split_factor(day)
            row: dict[str, Any] = {"barrier": job.subject, "underlying": barrier.underlying, "spot": spot}
            row |= {"state": state, "missed_closes": missed, "split_factor": factor, "dividends": path.dividends(day)}
            row["split_date"] = np.datetime64(path.last_split(), "us")
            row["breach"] = breach[1] if breach and breach[0] == day else np.nan
            if state in ("knocked_out", "expired"):
                return {BARRIER_VALUES: row | Sensitivities(paid)._asdict() | {"theta": 0.0}}
            if spot is None:
                is_due = day == expiry_of(desk, barrier)
                unsettled = ", so the option cannot be settled; load its close as a price" if is_due else ""
                raise NoData(f"no close and no quotes of {barrier.underlying}{unsettled}")
            with _needed(job, "no_surface"):
                market, fit = markets.on(day, spot), markets.fit_before(day)
            option, quoted = option_on(desk, barrier, day, factor), fit.strikes * path.split_factor(fit.date)
            levels = (barrier.strike, barrier.barrier) if state == "alive" else (barrier.strike,)
            is_inside = quoted[0] <= min(levels) and max(levels) <= quoted[1]
            row |= barrier_greeks(option, market, state)._asdict()
            row |= {
                "theta": barrier_theta(option, market, state),
                "surface_date": np.datetime64(fit.date, "us"),
                "fit_error": fit.fit_error,
                "beyond_quotes": not is_inside or option.years > fit.years[-1] + 1 / 365,
            }
            caveat_value(job, row, day)
            exposure = barrier_exposure(option, markets.outlook(day, market, desk.trading_days), state)
            vegas = barrier_vegas(option, market, state, row["vega"])
            return {BARRIER_VALUES: row, RISKS: {"barrier": job.subject, "exposure": [exposure], "vegas": [vegas]}}

        return compute


@contextmanager
def _needed(job: Job, kind: str) -> Iterator[None]:
    """A `Skip` in here leaves a live option out of the desk's book."""
    try:
        yield
    except Skip as reason:
        job.caveat(kind, f"It has no value and no hedge: {reason}.", incomplete=True)
        raise


class _Watched(NamedTuple):
    """The state after a day, what that day pays, and the closes missed. `until` is the last day on which the option
    was open, and `breach` has the day and the price of one."""

    state: State
    paid: float
    missed: int
    until: date
    breach: tuple[date, float] | None


def _watch(desk: Desk, barrier: Barrier, path: Path, day: date) -> _Watched:
    terms, expiry = option_on(desk, barrier, barrier.start), expiry_of(desk, barrier)
    state: State = "alive"
    missed, breach = 0, None
    for each in desk.trading_days.between(barrier.start, day):
        if each not in path.spots:
            missed += state == "alive"
            continue
        option = after_split(replace(terms, years=years_between(each, expiry)), path.split_factor(each))
        seen = path.spots[each]
        if barrier.monitoring == "continuous" and each not in path.rescaled and not option.is_breached(seen):
            seen = path.extreme(each, option.is_up)
        if state == "alive" and option.is_breached(seen):
            breach = each, seen
            if not option.knocks_in:
                return _Watched("knocked_out", option.rebate if each == day else 0.0, missed, each, breach)
            state = "knocked_in"
        state, paid = option.observe(state, path.spots[each])
        if paid is not None:
            return _Watched(state, paid if each == day else 0.0, missed, each, breach)
    return _Watched(state, 0.0, missed, day, breach)
