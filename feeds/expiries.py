"""Expiries that name only their month, and the day of it on which a market's monthly options expire."""

import re
from calendar import monthrange
from datetime import date

from nightdesk.feeds.dates import day_of

USUAL_DAYS = dict.fromkeys(
    "XNYS XNAS NYSE NASDAQ XTSE XEUR XFRA XETR XSWX XLON XPAR XAMS XBRU XMIL XMAD".split(),  # noqa: SIM905
    "third friday",
) | {"XTKS": "second friday", "XKRX": "second thursday"}
"""By calendar."""
OWN_DAYS = r"^[\^$.]?(VIX|VX|V2X|V2TX|VSTOXX|OVS)"
"""Options on volatility expire on other days than their market's."""
PLACES = ("first", "second", "third", "fourth", "last")
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_MONTHS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<m>[a-zäéûç]{3,10})\.?[ '’/-]{0,2}(?P<y>(19|20)\d\d|\d\d)",
        r"(?P<y>(19|20)\d\d)[-/.]?(?P<m>\d\d)(\.0+(e0)?)?",
        r"(?P<m>\d\d?)[-/.](?P<y>(19|20)\d\d)",
    )
]


def month_in(text: str) -> date | None:
    """Its first day, from such as Mar 2024, MAR24, 2024-03 or 202403."""
    found = next(filter(None, (pattern.fullmatch(text[:20].lower()) for pattern in _MONTHS)), None)
    return day_of(found["y"], found["m"], "1") if found else None


def may_be_a_day(text: str) -> bool:
    """Mar 24 and Mar24 may as well be the 24th of March. Exchanges write a month as MAR24."""
    return bool(re.fullmatch(r"\D+[ a-z]([0-2]\d|3[01])", text))


def day_in(month: date, rule: str) -> date:
    """`rule` is such as "third friday"."""
    place, weekday = rule.split()
    first = (WEEKDAYS.index(weekday) - month.weekday()) % 7 + 1
    days = range(first, monthrange(month.year, month.month)[1] + 1, 7)
    return month.replace(day=days[min(PLACES.index(place), len(days) - 1)])
