"""Trading days of an exchange, as plain dates."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cache, cached_property

import exchange_calendars
import numpy as np
import pandas as pd

FIRST, LAST = date(1970, 1, 1), date(2070, 12, 31)


@dataclass(frozen=True, eq=False)
class Calendar:
    """Covers 1970 to 2070. In years for which an exchange's holidays are not recorded, every weekday trades."""

    name: str
    days: list[date]
    exchange: exchange_calendars.ExchangeCalendar
    known_until: date = LAST
    """The last date whose holidays are recorded, by the exchange's calendar or by the config."""
    is_live: bool = False
    """The desk takes its own snapshots of a market that never closes, so a day is as good as closed once it begins."""

    @cached_property
    def dates(self) -> np.ndarray:
        """`days` as datetime64."""
        return np.array(self.days, "datetime64[D]")

    def are_open(self, dates: np.ndarray) -> np.ndarray:
        return self.dates.take(self.dates.searchsorted(dates), mode="clip") == dates

    def count(self, after: date, until: np.ndarray | date) -> np.ndarray:
        """The trading days after one date, up to and including each of some others."""
        return self.dates.searchsorted(np.asarray(until, "datetime64[D]"), "right") - bisect_right(self.days, after)

    def between(self, first: date, last: date) -> list[date]:
        """Both ends included."""
        return self.days[bisect_left(self.days, first) : bisect_right(self.days, last)]

    def is_open(self, day: date) -> bool:
        return bool(self.between(day, day))

    def shift(self, day: date, count: int) -> date:
        """The trading day `count` days after (or before, if negative) the last one on or before `day`."""
        return self.days[min(max(bisect_right(self.days, day) - 1 + count, 0), len(self.days) - 1)]

    def on_or_before(self, day: date) -> date:
        return self.shift(day, 0)

    def on_or_after(self, day: date) -> date:
        return self.shift(day - timedelta(days=1), 1)

    def last_closed(self, now: datetime) -> date:
        """The latest trading day whose close has passed at `now`, which must carry a time zone."""
        day = self.on_or_before(now.astimezone(self.exchange.tz).date())
        return day if self.is_live or self._close(day) <= now else self.shift(day, -1)

    def today(self) -> date:
        """At the exchange."""
        return datetime.now(self.exchange.tz).date()

    def hours(self, day: date) -> tuple[datetime, datetime] | None:
        """The open and the close on the exchange's clock, if they are recorded and both lie within the day."""
        if (opens := self.exchange.opens.get(pd.Timestamp(day))) is None:
            return None
        opens, closes = (each.astimezone(self.exchange.tz).replace(tzinfo=None) for each in (opens, self._close(day)))
        return (opens, closes) if opens.date() == closes.date() else None

    def _close(self, day: date) -> datetime:
        """The recorded one, or else the regular one."""
        if (close := self.exchange.closes.get(pd.Timestamp(day))) is not None:
            return close
        _, regular = self.exchange.close_times[-1]
        return datetime.combine(day + timedelta(self.exchange.close_offset), regular, self.exchange.tz)


def calendar_names() -> list[str]:
    return list(exchange_calendars.get_calendar_names())


@cache
def trading_calendar(name: str, holidays: tuple[date, ...] = ()) -> Calendar:
    """With `holidays` closed too. They are taken to be all that their years have."""
    whole = _of_exchange(name)
    known_until, years = whole.known_until, {day.year for day in holidays}
    while (year := (known_until + timedelta(1)).year) in years:
        known_until = date(year, 12, 31)
    return replace(whole, days=sorted(set(whole.days) - set(holidays)), known_until=known_until) if holidays else whole


@cache
def live(calendar: Calendar) -> Calendar:
    return replace(calendar, is_live=True)


@cache
def _of_exchange(name: str) -> Calendar:
    try:
        exchange = exchange_calendars.get_calendar(name, start=FIRST.isoformat(), end=LAST.isoformat())
        return Calendar(name, list(exchange.sessions.date), exchange)
    except ValueError:
        limits = exchange_calendars.get_calendar(name)
    first = max(limits.bound_min() or pd.Timestamp(FIRST), pd.Timestamp(FIRST))
    last = min(limits.bound_max() or pd.Timestamp(LAST), pd.Timestamp(LAST))
    exchange = exchange_calendars.get_calendar(name, start=first, end=last)
    weekdays = pd.bdate_range(FIRST, LAST)
    unrecorded = weekdays[(weekdays < first) | (weekdays > last)]
    return Calendar(name, list(np.union1d(exchange.sessions.date, unrecorded.date)), exchange, last.date())
