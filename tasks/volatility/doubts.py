"""Which series a forecast rests on, and what is doubtful in it."""

from datetime import date

import numpy as np

from nightdesk.schemas.volatility import SESSION
from nightdesk.tasks.engine.contract import Job, Skip
from nightdesk.tasks.engine.history import Table
from nightdesk.tasks.volatility.realized import FULL_COVERAGE
from nightdesk.tasks.volatility.series import Series, overnight_factor

LONGEST_SILENCE = 10
"""Trading days without a value, after which there is no forecast. Another market's holidays are shorter."""
SHORT_HISTORY, RECENT_DAYS, MONTH = 250, 5, 22
STALE_SHARE, FLAT_SHARE = 0.2, 0.5
FAR_FROM_USUAL = 50.0
USUAL_VOLATILITY, USUAL_FACTOR = (0.005, 1.0), (0.4, 4.0)


def _noun(series: Series) -> str:
    return "realized variance" if series.measure == SESSION else "returns"


def _silence(job: Job, series: Series, day: date) -> int:
    return int(job.desk.trading_days.count(series.last, day))


def _why_unusable(job: Job, series: Series, day: date) -> str | None:
    from nightdesk.estimators.volatility.observed import FEWEST_DAYS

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
        ratios = month[-RECENT_DAYS:] / np.median(month)
        if abs(np.log(ratios[row := np.abs(np.log(ratios)).argmax()])) > np.log(FAR_FROM_USUAL):
            when = series.dates[row - RECENT_DAYS]
            job.caveat("outlier", f"its {noun} of {when} is {ratios[row]:.3g} times the usual, and is taken as real")
        if month[-1] == month[-2]:
            job.caveat("repeated", f"its {noun} of {series.last} repeats that of the day before, and may be a copy")
    elif (unchanged := np.mean(series.variance[-SHORT_HISTORY:] == 0)) > STALE_SHARE:
        job.caveat("unchanged", f"its price is unchanged on {unchanged:.0%} of days, so its variance comes in bursts")
    elif not month[-RECENT_DAYS:].any():
        job.caveat("unchanged", f"its price has not changed for {RECENT_DAYS} days, so the forecasts may be too low")


def caveat_sessions(job: Job, sessions: Series, closes: Series, given: Table, measured: Table, day: date) -> None:
    """The stage that measures a day raises that day's own doubts."""
    remedy = "check that `rv` is a daily variance, and not in per cent, a year or a volatility"
    volatility = np.sqrt(np.median(sessions.variance[-SHORT_HISTORY:]) * sessions.days_a_year)
    if (factor := overnight_factor(sessions, closes)) is not None:
        if not USUAL_FACTOR[0] < factor < USUAL_FACTOR[1]:
            job.caveat("units", f"its squared returns are {factor:.3g} times its realized variance; {remedy}")
    elif len(given["rv"]) and not USUAL_VOLATILITY[0] < volatility < USUAL_VOLATILITY[1]:
        job.caveat("units", f"its usual realized variance is a volatility of {volatility:.1%} a year; {remedy}")
    if 0 < np.isin(sessions.dates[-MONTH:], given["date"]).sum() < MONTH:
        job.caveat("mixed_sources", "its last month is partly from `realized` and partly from `intraday` prices")
    is_recent = (measured["date"] >= sessions.dates[-RECENT_DAYS]) & (measured["date"] < np.datetime64(day))
    if len(thin := measured["date"][is_recent & (measured["coverage"] < FULL_COVERAGE)]):
        job.caveat("after_thin_day", f"the forecasts lean on {thin[-1]}, whose prices cover only part of the session")
