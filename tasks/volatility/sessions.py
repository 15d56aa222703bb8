"""When a symbol's market is open, in the time of its exchange."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd

from nightdesk.schemas.calendar import Calendar
from nightdesk.schemas.config import Desk

MINUTE = np.timedelta64(1, "m")


def calendar_name(desk: Desk, symbol: str) -> str:
    """That of the intraday feeds which name the symbol, or else of those that may hold any, if they agree."""
    feeds = [feed for feed in desk.feed if feed.kind == "intraday"]
    named = [feed for feed in feeds if symbol in (feed.symbol, feed.constants.get("symbol"), *feed.aliases.values())]
    unnamed = [feed for feed in feeds if "{name}" in (feed.symbol or "{name}")]
    names = {feed.calendar or desk.calendar for feed in named or unnamed}
    return names.pop() if len(names) == 1 else desk.calendar


@dataclass(frozen=True)
class Session:
    """Without a break, `pause` is the close twice. `regular` is the length of a full session in minutes."""

    opens: np.datetime64
    closes: np.datetime64
    pause: tuple[np.datetime64, np.datetime64]
    regular: float

    def minutes(self, times: np.ndarray) -> np.ndarray:
        """Of trading since the open. The break takes none."""
        return (times - self.opens - (np.clip(times, *self.pause) - self.pause[0])) / MINUTE

    @property
    def length(self) -> float:
        return float(self.minutes(np.array([self.closes]))[0])


def _regular(calendar: Calendar, day: date) -> list[datetime]:
    """The open, the break's start and end, and the close, by the hours in force on the day."""
    exchange = calendar.exchange

    def at(changes: tuple[tuple[pd.Timestamp | None, time], ...], offset: int = 0) -> datetime:
        clock = [clock for since, clock in changes if since is None or since.date() <= day] or [changes[0][1]]
        return datetime.combine(day + timedelta(offset), clock[-1])

    opens, closes = at(exchange.open_times, exchange.open_offset), at(exchange.close_times, exchange.close_offset)
    breaks = [exchange.break_start_times, exchange.break_end_times]
    has_break = all(breaks) and all(clock is not None for changes in breaks for _, clock in changes)
    return [opens, *(map(at, breaks) if has_break else [closes, closes]), closes]


def session_on(calendar: Calendar, day: date) -> Session:
    """The recorded hours, or else the regular ones."""
    exchange, found = calendar.exchange, _regular(calendar, day)
    regular = (found[3] - found[2] + found[1] - found[0]) / timedelta(minutes=1)
    if (stamp := pd.Timestamp(day)) in exchange.schedule.index:
        recorded = exchange.schedule.loc[stamp, ["open", "break_start", "break_end", "close"]]
        found = [(recorded["close"] if pd.isna(t) else t).tz_convert(exchange.tz).tz_localize(None) for t in recorded]
    opens, pauses, resumes, closes = np.array(found, "datetime64[us]")
    return Session(opens, closes, (min(pauses, closes), min(resumes, closes)), regular)
