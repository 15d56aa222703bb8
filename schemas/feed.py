"""Settings of a feed."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from datetime import date as Date
from difflib import get_close_matches
from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, StrictFloat, StrictInt, model_validator

from nightdesk.schemas.calendar import calendar_names
from nightdesk.schemas.download import OF_ONE_DAY, Downloading, Label
from nightdesk.schemas.section import suggestion
from nightdesk.schemas.table import Input
from nightdesk.schemas.tables import INPUTS


def _known_calendar(name: str) -> str:
    if name not in calendar_names():
        raise ValueError(f"unknown calendar {name!r}; {suggestion(name.upper(), calendar_names())}")
    return name


def _known_kind(kind: str) -> str:
    if kind not in INPUTS:
        raise ValueError(f"unknown kind {kind!r}; {suggestion(kind, list(INPUTS))}")
    return kind


def _known_zone(name: str) -> str:
    if name not in available_timezones():
        close = get_close_matches(name, available_timezones(), n=1) or ["Europe/Berlin"]
        raise ValueError(f"unknown time zone {name!r}; write it like {close[0]!r}")
    return name


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"unknown encoding {name!r}; examples are cp1250, cp1251, gbk and cp932") from None
    return name


def _whole_date_format(pattern: str) -> str:
    day = datetime(2001, 2, 3, tzinfo=UTC)
    with suppress(ValueError, re.error):
        if datetime.strptime(day.strftime(pattern), pattern).date() == day.date():
            return pattern
    raise ValueError(f"{pattern!r} is not a strptime format with day, month and year, such as '%d/%m/%Y'")


def _day_of_a_month(rule: str) -> str:
    if not re.fullmatch("(first|second|third|fourth|last) (mon|tues|wednes|thurs|fri)day", rule.lower()):
        raise ValueError(f"{rule!r} is not a day of a month, such as 'third friday' or 'last thursday'")
    return rule.lower()


def _has_a_group(pattern: str) -> str:
    with suppress(re.error):
        if re.compile(pattern).groups:
            return pattern
    raise ValueError(f"{pattern!r} is not a regular expression with a group in brackets, such as 'as of (.*)'")


def _currency_code(code: str) -> str:
    if not re.fullmatch("[A-Za-z]{3,4}", code):
        raise ValueError(f"{code!r} is not a currency's code, such as EUR, or GBX for pence")
    return "GBX" if code == "GBp" else code.upper()


CalendarName = Annotated[str, AfterValidator(_known_calendar)]
Scale = Literal["units", "thousands", "millions"]
Compounding = Literal["continuous", "annual", "semiannual", "simple-360", "simple-365"]


class Feed(Downloading):
    """`[[feed]]`"""

    kind: Annotated[str, AfterValidator(_known_kind)]
    """Which canonical input the files hold."""
    path: str
    """A file, a folder or a glob, relative to the config file."""
    calendar: CalendarName | None = None
    """The calendar of these files. By default, that of the layout's market, or else the desk's."""
    symbol: str | None = None
    """The underlying, symbol, currency or firm, for files that do not name it. "{name}" is each file's own name."""
    date: Date | None = None
    """The date, for files that do not give it. For accounts, the date of publication."""
    currency: Annotated[str, AfterValidator(_currency_code)] | None = None
    """The currency of prices, positions or rates, for files that do not say. GBX is pence."""
    constants: dict[str, str | StrictInt | StrictFloat | Date] = Field(default_factory=dict)
    """The value of each canonical column that the files lack, as in `{ tenor_days = 1 }`. For a date, "{name}" is the
    date in each file's own name."""
    columns: dict[str, str | tuple[str, str]] = Field(default_factory=dict)
    """The file's name for each canonical column that it names otherwise, as in `{ close = "Kurs" }`. "#3" is the third
    column. For options, a pair names the call's column and the put's, and `contract` an OCC or exchange symbol."""
    title: dict[str, Annotated[str, AfterValidator(_has_a_group)]] = Field(default_factory=dict)
    """For a column whose value stands above the header, a regular expression with a group around that value, as in
    `{ date = "as of (.*)" }`."""
    across: Literal["symbol", "period_end"] | None = None
    """What the headers of a wide table are: symbols over their closes, or periods over their accounts."""
    units: dict[str, float] = Field(default_factory=dict)
    """What to multiply a column by, as in `{ rate = 0.01 }` for per cent. It replaces the layout's own factor."""
    unit: str | None = None
    """The unit of files that do not state it. Temperatures are in "celsius", "fahrenheit", "kelvin" or "tenths" of a
    degree Celsius."""
    scale: Scale | None = None
    """The scale of account items in the files. The store keeps millions, which is also the canonical scale."""
    compounding: Compounding | None = None
    """How rates in the files compound. The store keeps continuous rates, which are also the canonical ones."""
    aliases: dict[str, str] = Field(default_factory=dict)
    """Other names for a symbol, underlying, firm or option type, as in `{ FB = "META" }`."""
    date_format: Annotated[str, AfterValidator(_whole_date_format)] | None = None
    """A strptime format such as "%d/%m/%Y", where the file does not tell day from month."""
    expiry_day: Annotated[str, AfterValidator(_day_of_a_month)] | None = None
    """The day on which options expire whose file gives only the month, such as "last thursday". By default, the usual
    one of the calendar's market."""
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of timestamps that name none, such as "UTC". By default, the exchange's."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file does not tell it from a thousands separator."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The code page, such as "cp1251", of files that are neither Unicode nor Western European."""
    sheet: str | None = None
    """The sheet to read, where several in a workbook hold this kind of input."""

    def given(self, table: Input) -> dict[str, str]:
        """What the feed says of canonical columns, as the text of a cell. With an exponent, 1.234 is no thousand."""
        values = {table.subject: self.symbol, table.dated_by[0]: self.date} | self.constants
        values["currency"] = values.get("currency") or self.currency
        return {
            name: f"{value:.15e}" if isinstance(value, float) else str(value)
            for name, value in values.items()
            if value not in (None, "") and name in table.columns
        }

    def for_file(self, name: str, archive: str = "") -> Self:
        """With what the name of a file, or of the downloaded archive that holds it, may stand in for."""
        if (label := Label.of(archive or name)) and label.source in OF_ONE_DAY:
            day = self.date or (label.last if self.kind in OF_ONE_DAY[label.source] else None)
            symbol = (self.symbol or "{name}").replace("{name}", label.symbol) or None
            return self.model_copy(update={"symbol": symbol, "date": day})
        return self.model_copy(update={"symbol": self.symbol and self.symbol.replace("{name}", name)})

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        columns = INPUTS[self.kind].columns
        numbers = [name for name, column in columns.items() if column.sql == "DOUBLE"]
        mappable = [*columns, "contract"] if self.kind == "options" else list(columns)
        settings = {"columns": mappable, "constants": list(columns), "title": list(columns), "units": numbers}
        for setting, known in settings.items():
            for name in getattr(self, setting):
                if name not in known:
                    raise ValueError(f"{setting}: {name!r} is no such column of {self.kind}; {suggestion(name, known)}")
        if self.kind != "options" and not all(isinstance(own, str) for own in self.columns.values()):
            raise ValueError("columns: a pair of names is for calls and puts, and so for options only")
        if self.across and self.kind != {"symbol": "prices", "period_end": "accounts"}[self.across]:
            raise ValueError(f"across: {self.across!r} does not apply to {self.kind}")
        if self.unit is not None:
            if not (measure := INPUTS[self.kind].measure) or measure.column in self.units:
                raise ValueError(f"unit: it does not apply {'beside `units`' if measure else f'to {self.kind}'}")
            if self.unit not in measure.units:
                raise ValueError(f"unit: unknown unit {self.unit!r}; {suggestion(self.unit.lower(), [*measure.units])}")
        if not all(self.units.values()):
            raise ValueError("units: a factor cannot be 0")
        return self
