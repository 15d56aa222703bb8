"""Dates and times as people write them. Day and month are told apart by evidence, or not at all."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.schemas.errors import DeskError

ORDERS = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar jän janv janvier ene enero gen gennaio januari janeiro",
            "feb february februar févr fév fev février febrero febbraio februari fevereiro",
            "mar march mär mrz märz mars marzo mrt maart março", "apr april avr avril abr abril aprile",
            "may mai mayo mag maggio mei maio maj", "jun june juni juin junio giu giugno junho",
            "jul july juli juil juillet julio lug luglio julho", "aug august août ago agosto augustus",
            "sep sept september septembre septiembre set settembre setembro",
            "oct october okt oktober octobre octubre ott ottobre out outubro",
            "nov november novembre noviembre novembro",
            "dec december dez dezember déc décembre dic diciembre dicembre dezembro",
        ),
        1,
    )
    for name in names.split()
}  # fmt: skip
ZONES = {
    "z": "UTC", "utc": "UTC", "gmt": "UTC", "et": "America/New_York", "est": "America/New_York",
    "edt": "America/New_York", "cet": "Europe/Berlin", "cest": "Europe/Berlin", "jst": "Asia/Tokyo",
    "ct": "America/Chicago",
}  # fmt: skip
CLOCK = re.compile(
    r"(?:^|t| at | @ |,? |_)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([ap]m)?"
    rf" ?({'|'.join(ZONES)})? ?(?:([+-])(\d\d):?(\d\d)?)?$"
)
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? ")
NUMERIC = r"^(\d\d?)([-/. ]) ?(\d\d?)[-/. ] ?(\d{4}|\d\d)"
"""The spellings that need an order."""
SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<y>\d{4})[-/. 年] ?(?P<m>\d\d?|[a-z]{3})[-/. 月] ?(?P<d>\d\d?)[.日]?",
        r"(?P<y>(1[789]|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)(\.0*)?",
        r"(?P<d>\d\d?)(st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-zäéûç]{3,10})[.,]?[-/ ]?(?P<y>\d{4}|\d\d)",
        r"(?P<m>[a-zäéûç]{3,10})\.?[-/ ]?(?P<d>\d\d?)(st|nd|rd|th)?(, ?|[-/ ])(?P<y>\d{4}|\d\d)",
    )
]
COUNT = r"\d+(\.\d+)?(e0)?|\d\.\d{9,}e\+?\d\d"
WITHIN_WORDS = re.compile(
    r"(?<![\d.])(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?\.?[-/ ]?[^\W\d]{3,10}\.?[-/ ,]{0,2}\d{2,4}"
    r"|\b[^\W\d]{3,10}\.?[-/ ]\d\d?(st|nd|rd|th)?,?[-/ ]\d{4}|(19|20)\d{6})(?![\d:])"
)
YEARS = range(1700, 2200)
USUAL_FIRST_YEAR = 1900


def day_of(y: str, m: str, d: str) -> date | None:
    """The month is a number, or its name in lower case."""
    year = int(y) + (0 if len(y) == 4 else 1900 if int(y) >= 70 else 2000)
    try:
        return date(year, int(m) if m.isdigit() else MONTHS[m], int(d)) if year in YEARS else None
    except (ValueError, KeyError):
        return None


def _day(text: str, order: str) -> date | None:
    if numeric := re.fullmatch(NUMERIC, text):
        return day_of(**dict(zip(order, numeric.group(1, 3, 4), strict=True)))
    text = WEEKDAY.sub("", text)
    found = next(filter(None, (spelling.fullmatch(text) for spelling in SPELLINGS)), None)
    return day_of(**found.groupdict()) if found else None


def _clock(found: re.Match[str]) -> time:
    hour, minute, second, fraction, half, zone, sign, hours, minutes = found.groups("")
    offset = timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes or 0))) if sign else None
    hour24 = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    where = offset or (ZoneInfo(ZONES[zone]) if zone else None)
    return time(hour24, int(minute), int(second or 0), int(fraction.ljust(6, "0")[:6]), where)


def _counted(text: str) -> datetime | None:
    """A spreadsheet's serial day, or the seconds since 1970 or a thousandth, millionth or billionth of them."""
    number = float(text)
    if 20_000 <= number < 66_000:
        return datetime(1899, 12, 30) + timedelta(seconds=round(number * 86_400))
    for unit in (1, 10**3, 10**6, 10**9):
        if 3e8 <= number / unit < 4e9:
            return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=round(number * (10**6 / unit)))
    return None


@dataclass(frozen=True)
class Spelling:
    order: str
    pattern: str | None
    """The user's strptime format."""
    written_in: tzinfo | None
    exchange: tzinfo
    first_year: int = USUAL_FIRST_YEAR

    def _moment(self, text: str) -> datetime | None:
        if self.pattern:
            with suppress(ValueError):
                moment = datetime.strptime(text, self.pattern)
                return moment if moment.year in YEARS else None
        text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
        text = re.sub(r"^(\d{8})[ t]?(\d\d)(\d\d)(\d\d)$", r"\1 \2:\3:\4", text)
        clock = CLOCK.search(text)
        if day := _day(text[: clock.start()] if clock else text, self.order):
            return datetime.combine(day, _clock(clock) if clock else time())
        if clock and not clock.start():
            return datetime.combine(date.min, _clock(clock).replace(tzinfo=None))
        return _counted(text) if re.fullmatch(COUNT, text) else None

    def local(self, text: str, labels: bool) -> datetime | None:
        try:
            moment = self._moment(text) if len(text) < 80 else None
        except ValueError:
            return None
        if moment and 1 < moment.year < self.first_year:
            return None
        if moment and moment.year > 1 and (zone := moment.tzinfo or self.written_in):
            is_label = labels and moment.time() == time()
            return (moment if is_label else moment.replace(tzinfo=zone).astimezone(self.exchange)).replace(tzinfo=None)
        return moment

    def parse(self, texts: pa.Array, labels: bool = True) -> np.ndarray:
        """The exchange's local time; NaT if unreadable, and in the year 1 for a time with no date.

        With `labels`, midnight in any zone names that day and is not converted, as in daily bars stamped 00:00 UTC.
        """
        if len(texts) > 100 and not (self.pattern or self.written_in):
            with suppress(pa.ArrowInvalid):
                moments = texts.cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
                first, end = np.datetime64(str(self.first_year)), np.datetime64(str(YEARS[-1]))
                if first <= moments.min() and moments.max() < end:
                    return moments
        moments = pa.array([self.local(text, labels) for text in texts.to_pylist()], pa.timestamp("us"))
        return moments.to_numpy(zero_copy_only=False)


@lru_cache(maxsize=20_000)
def _spelled(text: str) -> datetime | None:
    """A written date in any order, and not a count of days or seconds."""
    if len(text) < 6 or (re.fullmatch(r"(?!\d{8}$|(19|20)\d{12}$)[\d.]+(e.*)?", text) and text.count(".") < 2):
        return None
    moments = (Spelling(order, None, None, UTC).local(text, True) for order in ("mdy", "dmy"))
    return next(filter(None, moments), None)


def is_date(text: str) -> bool:
    return (moment := _spelled(text)) is not None and moment.year > 1


def is_counted(text: str) -> bool:
    return bool(re.fullmatch(COUNT, text[:40]) and _counted(text[:40]))


def serial_day(text: str) -> date | None:
    """The day of a spreadsheet's whole serial number."""
    moment = _counted(text) if re.fullmatch(r"\d{5}(\.0+)?(e0)?", text) else None
    return moment and moment.date()


def has_clock(text: str) -> bool:
    """Whether it has a time of day. Midnight only names a day."""
    moment = _counted(text) if is_counted(text) else _spelled(text)
    return moment is not None and (moment.time() != time() or moment.year == 1)


def dates_in(text: str) -> list[str]:
    """The different dates within a line of words."""
    return list(dict.fromkeys(found[0] for found in WITHIN_WORDS.finditer(text[:2000]) if is_date(found[0])))


def unambiguous(text: str) -> date | None:
    days = {day for order in ("mdy", "dmy") if (day := _day(text.lower(), order)) and day.year >= USUAL_FIRST_YEAR}
    return days.pop() if len(days) == 1 else None


def period_end(text: str) -> str | None:
    """The date in a period's header. A month stands for its last day; a year alone does not tell."""
    if len(found := dates_in(text)) == 1 and len(text) < len(found[0]) + 20:
        return found[0]
    month = re.fullmatch(r"(?P<m>[a-z]{3,9})[ '.-]+(?P<y>\d{4}|\d\d)|(?P<year>\d{4})[-/](?P<month>\d\d)", text.lower())
    first = day_of(month["y"] or month["year"], month["m"] or month["month"], "1") if month else None
    return str((first + timedelta(days=31)).replace(day=1) - timedelta(days=1)) if first else None


def order_of_format(pattern: str) -> str:
    order = "".join(re.findall("%([dmyY])", pattern)).lower()
    return order if order in ORDERS else "ymd"


def needing_order(columns: Iterable[pa.Array]) -> set[str]:
    """The different dates among the texts that are three short numbers."""
    found = (
        pc.extract_regex(texts, r"^(?P<day>\d\d?[-/. ] ?\d\d?[-/. ] ?(?:\d{4}|\d\d))(?:\D|$)") for texts in columns
    )
    return {text for days in found for text in pc.struct_field(days, 0).drop_null().unique().to_pylist()}


def _two_way(texts: Collection[str], orders: Collection[str]) -> list[str]:
    return sorted(text for text in texts if len({_day(text, order) for order in orders} - {None}) > 1)


def possible_orders(texts: Collection[str]) -> list[str]:
    """The orders in which the most of `texts` are dates. Year first needs dashes, or to be the only one that fits."""
    valid = {order: {text for text in texts if _day(text, order)} for order in ORDERS}
    best = max(map(len, valid.values()))
    orders = [order for order in ORDERS if len(valid[order]) == best]
    if any(re.search(r"\d{4}", text) for text in texts) or not all("-" in text for text in texts):
        orders = [order for order in orders if order != "ymd"] or orders
    only = [valid["mdy"] - valid["dmy"], valid["dmy"] - valid["mdy"]]
    if 10 * min(map(len, only)) > max(map(len, only)) and _two_way(texts, ("mdy", "dmy")):
        raise DeskError(f"has dates with the month first ({min(only[0])}) and with the day first ({min(only[1])})")
    return orders if _two_way(texts, orders) else orders[:1]


def order_of_month_ends(texts: Collection[str]) -> str | None:
    """The one order in which most of these dates fall late in a month, as the ends of periods do."""
    late = {
        order: sum(day.day > 24 for text in texts if (day := _day(text, order))) for order in possible_orders(texts)
    }
    fitting = [order for order, count in late.items() if 2 * count > len(texts)]
    return fitting[0] if len(fitting) == 1 < len(late) else None


def decide_order(texts: Collection[str], weekdays: Collection[str], usual: str | None) -> tuple[str, str | None]:
    """The order of a whole file's dates, and why, if the dates alone do not tell.

    `weekdays` are those that should not fall on a weekend. Holidays prove nothing, since vendors send files on them.
    `usual` is the layout's order. A spreadsheet may have changed that, so it counts only if nothing speaks against it.
    """
    orders = possible_orders(texts)
    if len(orders) == 1:
        return orders[0], None
    days = {order: [day for text in weekdays if (day := _day(text, order))] for order in orders}
    fitting = [order for order in orders if all(day.weekday() < 5 for day in days[order])] or orders
    if all("." in text for text in texts):
        usual = "dmy"
    elif not all("/" in text for text in texts):
        usual = None
    if len(fitting) == 1 and usual in (None, fitting[0]):
        return fitting[0], "otherwise some would fall on a weekend"
    spans = {order: max(found) - min(found) for order, found in days.items() if len(found) > 1}
    if usual in fitting and spans.get(usual) == min(spans.values(), default=None):
        return usual, "that is usual for this layout and spelling"
    example = _two_way(texts, orders)[0]
    parts = re.fullmatch(NUMERIC, example)
    assert parts
    year = "%Y" if len(parts[4]) == 4 else "%y"
    formats = {order: parts[2].join(year if part == "y" else f"%{part}" for part in order) for order in orders}
    choices = " or ".join(f'"{formats[order]}" for {_day(example, order)}' for order in orders)
    raise DeskError(f"nothing tells day from month in {example}; set `date_format` (--date-format) to {choices}")
