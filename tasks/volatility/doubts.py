"""Which series a forecast rests on, and what is doubtful in it."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nightdesk.schemas.volatility import SESSION
from nightdesk.tasks.engine.contract import Job, Skip
from nightdesk.tasks.engine.history import Table
from nightdesk.tasks.volatility.realized import FULL_COVERAGE
from nightdesk.tasks.volatility.series import Series, overnight_factor

LONGEST_SILENCE = 10
"""Trading days without a value, after which there is no forecast. Another market's holidays are shorter."""
SHORT_HISTORY, RECENT_DAYS, MONTH = 250, 5, 22
STALE_SHARE = 0.2
FAR_FROM_USUAL, STEP_DAYS, MATERIAL_CHANGE = 50.0, 10, 0.05
"""In March 2020 the median of ten days rose 28 times over that of the ten before. Other units are 100 times or more."""
USUAL_VOLATILITY, USUAL_FACTOR = (0.005, 1.0), (0.4, 4.0)
HIGH_VOLATILITY, LEAST_SCATTER = 0.6, 0.4
"""Daily changes in the log of an index's variance have a deviation over 0.4. Those of its volatility have half that."""
UNITS_REMEDY = "check that `rv` is a daily variance, and not in per cent, a year or a volatility"


def _noun(series: Series) -> str:
    return "realized variance" if series.measure == SESSION else "returns"


def _silence(job: Job, series: Series, day: date) -> int:
    return int(job.desk.trading_days.count(series.last, day))


def _why_unusable(job: Job, series: Series, day: date) -> str | None:
    from nightdesk.estimators.volatility.observed import FEWEST_DAYS, FLAT_SHARE

    if len(series) and _silence(job, series, day) > LONGEST_SILENCE:
        return f"its last day of {_noun(series)} is {series.last}"
    if len(series) < FEWEST_DAYS:
        return f"it has {len(series)} days of {_noun(series)}, and a forecast needs {FEWEST_DAYS}"
    if (unchanged := np.mean(series.variance[-SHORT_HISTORY:] == 0)) > FLAT_SHARE:
        return f"its price is unchanged on {unchanged:.0%} of days"
    return None


def chosen(job: Job, sessions: Series, closes: Series, day: date) -> Series:
    """Realized variance if it will do, and else the closes. A listed symbol whose input has stopped is incomplete."""
    if not (reason := _why_unusable(job, sessions, day)):
        return sessions
    if not (otherwise := _why_unusable(job, closes, day)):
        if len(sessions):
            job.caveat("stand_in", f"the forecasts are from closes, and so include the night, since {reason}")
        return closes
    reason = reason if len(sessions) or not len(closes) else otherwise
    if job.desk.volatility.symbols:
        has_stopped = all(not len(each) or _silence(job, each, day) > LONGEST_SILENCE for each in (sessions, closes))
        job.caveat("no_forecast", f"there is no forecast, since {reason}", incomplete=has_stopped)
    raise Skip(reason)


def caveat_series(job: Job, series: Series, day: date) -> None:
    noun, month = _noun(series), series.variance[-MONTH:]
    if series.last < day:
        job.caveat("stale", f"its last day of {noun} is {series.last}, so the forecasts have seen nothing since")
    if len(series) < SHORT_HISTORY:
        job.caveat("short_history", f"it has only {len(series)} days of {noun}, so some models are rough or absent")
    if (missing := job.desk.trading_days.count(series.dates[-MONTH].item(), series.last) + 1 - MONTH) > MONTH / 2:
        job.caveat("gaps", f"{missing} trading days are missing among its last {MONTH} days of {noun}")
    if series.measure == SESSION:
        if month[-1] == month[-2]:
            job.caveat("repeated", f"its {noun} of {series.last} repeats that of the day before, and may be a copy")
    elif (unchanged := np.mean(series.variance[-SHORT_HISTORY:] == 0)) > STALE_SHARE:
        job.caveat("unchanged", f"its price is unchanged on {unchanged:.0%} of days, so its variance comes in bursts")
    elif not month[-RECENT_DAYS:].any():
        job.caveat("unchanged", f"its price has not changed for {RECENT_DAYS} days, so the forecasts may be too low")


def _furthest(ratios: np.ndarray) -> int:
    return int(np.abs(np.log(ratios)).argmax())


def _is_far(ratios: np.ndarray) -> np.ndarray:
    return np.abs(np.log(ratios)) > np.log(FAR_FROM_USUAL)


def caveat_wild_days(job: Job, sessions: Series, headline: Callable[[Series], np.ndarray]) -> None:
    """A day far from the month around it is told while it is recent, and for as long as it moves the headline."""
    medians = np.median(sliding_window_view(sessions.variance, MONTH + 1), axis=1)
    usual = np.pad(medians, MONTH // 2, "edge")
    if not (is_wild := _is_far(ratios := sessions.variance / usual)).any():
        return
    calm = replace(sessions, variance=np.where(is_wild, usual, sessions.variance))
    effects = np.sqrt(headline(sessions) / headline(calm))
    effect = effects[_furthest(effects)]
    if is_wild[-RECENT_DAYS:].any() or abs(effect - 1) > MATERIAL_CHANGE:
        row, count = np.flatnonzero(is_wild)[-1], is_wild.sum()
        others = f" (the last of {count} such days)" if count > 1 else ""
        job.caveat(
            "outlier",
            f"its realized variance of {sessions.dates[row]} is {ratios[row]:.3g} times the usual{others}, and is "
            f"taken as real, which changes the forecast volatility by up to {effect - 1:+.0%}; if it is wrong, load "
            "the right value as a `realized` row",
        )


def _doubt_about_units(sessions: Series, closes: Series, is_given: bool) -> str | None:
    medians = np.median(sliding_window_view(sessions.variance, STEP_DAYS), axis=1)
    if _is_far(steps := medians[STEP_DAYS:] / medians[:-STEP_DAYS]).any():
        row = _furthest(steps)
        return f"its realized variance steps to {steps[row]:.3g} times its level near {sessions.dates[row + STEP_DAYS]}"
    if (factor := overnight_factor(sessions, closes)) is not None:
        is_usual = USUAL_FACTOR[0] < factor < USUAL_FACTOR[1]
        return None if is_usual else f"its squared returns are {factor:.3g} times its realized variance"
    year = sessions.variance[-SHORT_HISTORY:]
    volatility = np.sqrt(np.median(year) * sessions.days_a_year)
    highest = HIGH_VOLATILITY if np.diff(np.log(year)).std() < LEAST_SCATTER else USUAL_VOLATILITY[1]
    if is_given and not USUAL_VOLATILITY[0] < volatility < highest:
        return f"its usual realized variance is a volatility of {volatility:.1%} a year"
    return None


def caveat_sessions(job: Job, sessions: Series, closes: Series, given: Table, measured: Table, day: date) -> None:
    """The stage that measures a day raises that day's own doubts."""
    if doubt := _doubt_about_units(sessions, closes, len(given["rv"]) > 0):
        job.caveat("units", f"{doubt}; {UNITS_REMEDY}")
    if 0 < np.isin(sessions.dates[-MONTH:], given["date"]).sum() < MONTH:
        job.caveat("mixed_sources", "its last month is partly from `realized` and partly from `intraday` prices")
    is_recent = (measured["date"] >= sessions.dates[-RECENT_DAYS]) & (measured["date"] < np.datetime64(day))
    if len(thin := measured["date"][is_recent & (measured["coverage"] < FULL_COVERAGE)]):
        job.caveat("after_thin_day", f"the forecasts lean on {thin[-1]}, whose prices cover only part of the session")
