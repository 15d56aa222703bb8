"""The stage that gives each session its realized variance."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np

from nightdesk.schemas.calendar import trading_calendar
from nightdesk.schemas.config import Desk
from nightdesk.schemas.volatility import REALIZED_VARIANCE
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Rows, Skip, Stage, same_day
from nightdesk.tasks.engine.history import Table
from nightdesk.tasks.volatility.sessions import Session, calendar_name, session_on

LEAST_COVERAGE, FULL_COVERAGE = 0.5, 0.9
LONG_SILENCE, SPARSE_PRICES = 60, 26
"""In minutes without a new price, and prices in a session."""
MANY_BAD_TICKS, LARGE_STEP = 0.01, 0.2


def symbols_of(desk: Desk, held: Held) -> list[str]:
    return list(desk.volatility.symbols) or sorted({*held["realized"], *held["intraday"]})


def opening_day(desk: Desk, symbol: str) -> Callable[[date], date]:
    """Futures open on the evening before their session's date."""
    offset = timedelta(min(trading_calendar(calendar_name(desk, symbol)).exchange.open_offset, 0))
    return (lambda day: day + offset) if offset else same_day


class Realized(Stage):
    name = "realized_variance"
    version = 2
    revision = "a frozen price does not cover the session"
    views = (REALIZED_VARIANCE,)
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return [symbol for symbol in symbols_of(desk, held) if symbol in (*held["realized"], *held["intraday"])]

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return {"session_calendar": calendar_name(desk, subject)}

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return [Need("realized", (subject,)), Need("intraday", (subject,), opening_day(desk, subject))]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        calendar, opens_on = trading_calendar(calendar_name(job.desk, job.subject)), opening_day(job.desk, job.subject)

        def compute(day: date) -> DayResult:
            if len(given := job.read("realized").arrays(day)["rv"]):
                return {REALIZED_VARIANCE: {"symbol": job.subject, "rv": given[0], "source": "realized"}}
            if not calendar.is_open(day):
                raise Skip(f"not a trading day of {calendar.name}")
            prices = job.read("intraday").arrays(opens_on(day), day)
            return {REALIZED_VARIANCE: _measured(job, prices, session_on(calendar, day), calendar.name)}

        return compute


def _live(minutes: np.ndarray, prices: np.ndarray) -> slice:
    """The prices but for a long run of one value at either end, which a frozen feed or a halt gives."""
    if not len(moves := np.flatnonzero(np.diff(prices))):
        return slice(None)
    first, last = moves[0], moves[-1] + 1
    return slice(
        first if minutes[first] - minutes[0] > LONG_SILENCE else None,
        last + 1 if minutes[-1] - minutes[last] > LONG_SILENCE else None,
    )


def _measured(job: Job, rows: Table, session: Session, calendar: str) -> Rows:
    from nightdesk.estimators.volatility.kernel import FEWEST_PRICES, realized_kernel

    is_inside = (rows["time"] >= session.opens) & (rows["time"] <= session.closes)
    minutes, prices = session.minutes(rows["time"][is_inside]), rows["close"][is_inside]
    hours = f"the session of {calendar}, {session.opens.item():%H:%M} to {session.closes.item():%H:%M}"
    check = (
        "; if the prices are in another time, set their feed's `timezone` or `calendar`"
        if len(prices) < len(is_inside)
        else ""
    )

    if len(prices[live := _live(minutes, prices)]) < len(prices):
        check = f"; for over {LONG_SILENCE} minutes at its start or end the price is frozen, which does not count"
        minutes, prices = minutes[live], prices[live]

    def unusable(reason: str) -> Skip:
        job.caveat("no_measure", f"the day has no realized variance, since {reason}")
        return Skip(reason)

    if len(prices) < FEWEST_PRICES:
        raise unusable(f"{len(prices)} prices lie within {hours}, and {FEWEST_PRICES} are needed{check}")
    if (coverage := (minutes[-1] - minutes[0]) / session.length) < LEAST_COVERAGE:
        raise unusable(f"its prices cover {coverage:.0%} of {hours}{check}")
    fit = realized_kernel(prices, minutes)
    if fit.variance == 0:
        raise unusable("its price never moves")
    silence = np.diff(minutes[np.diff(prices, prepend=0) != 0]).max()
    step = np.abs(np.diff(np.log(prices[~fit.is_bad]))).max()
    if coverage < FULL_COVERAGE:
        job.caveat("thin_day", f"its prices cover {coverage:.0%} of {hours}, so the variance is scaled up{check}")
    elif silence > LONG_SILENCE or len(prices) < SPARSE_PRICES * session.length / session.regular:
        message = f"it has {len(prices)} prices, and up to {silence:.0f} minutes without a new one"
        job.caveat("thin_day", f"{message}, so its realized variance is rough")
    if fit.is_bad.mean() > MANY_BAD_TICKS:
        job.caveat("bad_ticks", f"{fit.is_bad.sum():,} of its {len(prices):,} prices are left out as bad ticks")
    if step > LARGE_STEP:
        job.caveat("jump", f"one price is {np.exp(step):.3g} times its neighbour, and lasts, so it is taken as real")
    return {
        "symbol": job.subject,
        "rv": fit.variance / coverage,
        "source": "intraday",
        "session_share": session.length / session.regular,
        "coverage": coverage,
        "session_return": fit.log_return,
        "prices": len(prices),
        "bad_ticks": fit.is_bad.sum(),
        "bandwidth": fit.bandwidth,
    }
