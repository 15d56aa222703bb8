"""One page of cells becomes canonical columns, and reasons for the rows that cannot."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from unicodedata import normalize
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.feeds import closes, curves, expiries, numbers
from nightdesk.feeds.cells import Cells, as_text, distinct, shown
from nightdesk.feeds.contract_names import part_of
from nightdesk.feeds.dates import Spelling
from nightdesk.feeds.delimited import UNREADABLE
from nightdesk.feeds.magnitudes import COUNTED
from nightdesk.feeds.ties import BY_MEANING, CLOCK, Match
from nightdesk.feeds.vocabulary import choice_of
from nightdesk.schemas.calendar import FIRST, LAST, Calendar
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.table import PANDAS_TYPES, Input

HOLIDAY = "is not a trading day of"
IN_A_MILLION = {"units": 1e6, "thousands": 1e3, "millions": 1.0}
SPELLED: dict[str, Callable[[str], str]] = {
    "strike": lambda cell: re.sub(r"(?<=\d) ?[CP]$", "", cell),
    "tenor_days": lambda cell: str(curves.tenor_in(cell) or cell),
}
"""Numbers that a cell may give in other words: 19.50C, or 3M."""
NO_ACTION = {"split_ratio": (0, 1), "dividend": (0,)}
"""What vendors write on the days without one."""


@dataclass(frozen=True)
class Conventions:
    calendar: Calendar
    order: str
    decimal: str


def _stacked(parts: list[pa.Array]) -> pa.Array:
    if len({part.type for part in parts}) > 1:
        is_text = any(part.type == pa.string() for part in parts)
        parts = [as_text(part) if is_text else part.cast(pa.float64(), safe=False) for part in parts]
    return parts[0] if len(parts) == 1 else pa.concat_arrays(parts)


def cells_of(match: Match, cells: Cells, name: str, once: bool = False) -> pa.Array:
    """A canonical column's cells, one side after another. With `once`, a source that sides share is not repeated."""
    sources = [side[name].source for side in match.sides]
    return _stacked(
        [
            cells.columns[source] if isinstance(source, int) else pa.repeat(source, len(cells.lines))
            for source in (dict.fromkeys(sources) if once else sources)
        ]
    )


def _is(flags: pa.Array) -> np.ndarray:
    return flags.to_numpy(zero_copy_only=False)


class Conversion:
    """`frame` has the table's columns. `reasons` gives the first fault of its rows, and `lines` their lines."""

    def __init__(self, match: Match, table: Input, feed: Feed, conventions: Conventions, cells: Cells) -> None:
        self._match, self._table, self._feed, self._cells = match, table, feed, cells
        self._calendar, self._decimal = conventions.calendar, conventions.decimal
        zone = ZoneInfo(feed.timezone) if feed.timezone else None
        self._spelling = Spelling(
            conventions.order, feed.date_format, zone, self._calendar.exchange.tz, table.first_year
        )
        self._ties = match.sides[0]
        self._faults: list[pd.Series] = []
        self.lines = np.tile(cells.lines, len(match.sides))
        self.undated = pd.Series([], dtype="str")
        """The reasons of rows whose date cannot be read."""
        self.working: dict[str, np.ndarray] = {}
        """Columns that are not stored, but decide between rows."""
        self.notes: set[str] = set()
        self._in_units: dict[str, np.ndarray] = {}
        """For an item of accounts, the cells such as 352.58B, to which the file's scale does not apply."""
        self._screen()
        with np.errstate(all="ignore"):
            columns = {name: self._column(name) for name in self._ties}
            self._complete(columns)
        self.absent = tuple(name for name in table.columns if name not in columns)
        frame = pd.DataFrame({name: self._typed(name, columns.get(name)) for name in table.columns}, copy=False)
        if table.kind == "prices":
            self._settle_prices(frame)
        reasons = pd.concat([pd.Series([], dtype="str"), *self._faults])
        self.reasons = reasons[~reasons.index.duplicated()]
        self.frame = self._without_empty_cells(frame) if match.is_wide else frame

    def _fault(self, positions: np.ndarray, is_bad: np.ndarray, reason: str | Callable[[int], str]) -> pd.Series:
        """`is_bad` and `reason` speak of distinct values, and `positions` gives each row's among them."""
        rows = np.flatnonzero(is_bad[positions]) if is_bad.any() else np.zeros(0, int)
        bad, which = np.unique(positions[rows], return_inverse=True)
        texts = [reason if isinstance(reason, str) else reason(at) for at in bad.tolist()]
        reasons = pd.Series(pa.array(texts, pa.string()).take(which), rows, "str")
        self._faults.append(reasons)
        return reasons

    def _screen(self) -> None:
        if faults := self._cells.faults:
            rows = np.flatnonzero(np.isin(self.lines, list(faults)))
            self._faults.append(pd.Series([faults[line] for line in self.lines[rows].tolist()], rows, "str"))
        for at, rule in self._match.keep:
            texts, positions = distinct(self._cells.columns[at])
            is_kept = _is(pc.match_substring_regex(pc.utf8_normalize(texts, "NFKC"), rule.pattern, ignore_case=True))
            is_kept = is_kept & ~_is(pc.is_in(pc.utf8_trim_whitespace(texts), pa.array(rule.unless, pa.string())))
            self._fault(np.tile(positions, len(self._match.sides)), ~is_kept, rule.otherwise)

    def _settle_prices(self, frame: pd.DataFrame) -> None:
        is_placeholder = closes.placeholders(frame, self._match.layout.zero_is_a_price)
        self._fault(is_placeholder.astype(int), np.array([False, True]), closes.NO_PRICE)
        if "share_class" in self._match.helpers:
            texts, positions = distinct(self._cells.columns[self._match.helpers["share_class"]])
            self.working[closes.SHARE_CLASS] = texts.take(positions).to_numpy(zero_copy_only=False)

    def _texts(self, name: str) -> tuple[pa.Array, np.ndarray]:
        """As `distinct` gives them, after the field's pattern."""
        field = self._ties[name].field
        texts, positions = distinct(cells_of(self._match, self._cells, name))
        if field.contract:
            parts = pa.array([part_of(text, name) for text in texts.to_pylist()], pa.string())
        elif field.pattern:
            parts = pc.struct_field(pc.extract_regex(pc.replace_substring(texts, "\xa0", " "), field.pattern), "part")
        else:
            return texts, positions
        if name not in self._table.defaults and not self._table.columns[name].nullable:
            is_odd = _is(pc.and_(parts.is_null(), pc.not_equal(texts, "")))
            self._fault(
                positions, is_odd, lambda at: f"{shown(texts[at].as_py())} is no name of a contract that gives {name}"
            )
        found, among = distinct(parts)
        return found, among[positions]

    def _column(self, name: str) -> np.ndarray | pa.Array:
        sql = self._table.columns[name].sql
        if sql in ("DATE", "TIMESTAMP") or name == "time":
            return self._moments(name)
        return self._words(name) if sql == "VARCHAR" else self._numbers(name)

    def _words(self, name: str) -> pa.Array:
        texts, positions = self._texts(name)
        words, market = [normalize("NFC", text) for text in texts.to_pylist()], self._match.layout.market
        if choices := self._table.columns[name].choices:
            words = [choice_of(self._feed.aliases.get(word, word), name, choices) for word in words]
        elif unreadable := next((word for word in words if UNREADABLE in word), None):
            raise DeskError(
                f"has a {name} ({shown(unreadable)}) in a code page that cannot be told from the file; "
                "set `encoding` (--encoding), such as cp1251, gbk, cp932 or cp949"
            )
        if name == "currency" and name in self._table.values:
            words = [{"GBp": "GBX", "": self._feed.currency or ""}.get(word, word.upper()) for word in words]
        if name == "underlying":
            words = [market.aliases.get(bare := word.lstrip(market.prefixes), bare) for word in words]
        if name in (self._table.subject, "symbol"):
            words = [self._feed.aliases.get(word, word) for word in words]
        return pa.array([word or None for word in words], pa.large_string()).take(positions)

    def _parsed(self, label: str, cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        has_sign = np.zeros(len(cells), bool)
        if label in self._table.extras:
            values = numbers.with_multiples(cells, self._decimal)[0]
            return np.where(np.isfinite(values) & (values >= 0), values, np.nan), has_sign
        if label in ("ratio", "split_ratio"):
            values, is_bad = numbers.ratios(cells, self._decimal)
        else:
            values, is_bad, has_sign = numbers.parse(cells, self._decimal, per_cent=label == "rate")
        if is_bad.any() and self._takes_multiples(label):
            values, is_bad, self._in_units[label] = numbers.with_multiples(cells, self._decimal)
        if is_bad.any() and label in SPELLED:
            texts, positions = distinct(cells)
            values, is_bad, _ = numbers.parse(
                pa.array(map(SPELLED[label], texts.to_pylist()), pa.string()), self._decimal
            )
            values, is_bad = values[positions], is_bad[positions]
        if is_bad.any():
            texts, positions = distinct(cells)
            among = np.isin(np.arange(len(texts)), positions[is_bad])
            self._fault(positions, among, lambda at: f"{label} {shown(texts[at].as_py())} is not a number")
        return values, has_sign

    def _takes_multiples(self, name: str) -> bool:
        """Sums of money and counts do, unless a header or the feed gives them a factor of their own."""
        kind, tie = self._table.kind, self._ties.get(name)
        is_sum = name in self._table.values if kind == "accounts" else name in COUNTED and kind != "dividends"
        return is_sum and tie is not None and (tie.field.times, tie.field.over) == (1, 1)

    def _operand(self, name: str, label: str) -> pa.Array:
        return _stacked([self._cells.columns[dict(side[name].operands)[label]] for side in self._match.sides])

    def _factor(self, of_sides: list[str | float], operands: dict[str | float, np.ndarray]) -> np.ndarray:
        """A column's values, or each side's own number."""
        return operands[of_sides[0]] if of_sides[0] in operands else np.repeat(of_sides, len(self._cells.lines))

    def _numbers(self, name: str) -> np.ndarray:
        tie, field = self._ties[name], self._ties[name].field
        cells = (
            pc.take(*self._texts(name)) if field.pattern or field.contract else cells_of(self._match, self._cells, name)
        )
        values, has_sign = self._parsed(name, cells)
        labels = [label for label, _ in tie.operands if label not in (field.unless or ())]
        operands: dict[str | float, np.ndarray] = {
            label: self._parsed(label, self._operand(name, label))[0] for label in labels
        }
        if field.mid_with:  # an index has no bid or ask at all in some files
            ask = operands[field.mid_with]
            values = np.where((values > 0) & (ask > 0), np.round((values + ask) / 2, 10), np.nan)
        if field.zero:
            values = np.round(values - field.zero, 10)
        if field.absolute:
            values = np.abs(values)
        if name in NO_ACTION:
            values = np.where(np.isin(values, NO_ACTION[name]), np.nan, values)
        if field.empty is not None:
            values = np.where(np.isnan(values), field.empty, values)
        fields = [side[name].field for side in self._match.sides]
        if any((own.times, own.over) != (1, 1) for own in fields) or has_sign.any():
            times, over = [own.times for own in fields], [own.over for own in fields]
            scaled = values * self._factor(times, operands) / self._factor(over, operands)
            if field.unless:
                is_exempt = pc.match_substring_regex(as_text(self._operand(name, field.unless[0])), field.unless[1])
                scaled = np.where(_is(is_exempt), values, scaled)
            values = np.where(has_sign, values / 100, scaled)
        if name == "rate" and self._match.layout.name == BY_MEANING and self._match.is_wide:
            values = curves.without_unfixed(values, len(self._match.sides))
        if self._table.columns[name].sql == "BIGINT":
            is_odd = ~np.isnan(values) & ~((values == np.round(values)) & (np.abs(values) < 2**53))
            self._fault(is_odd.astype(int), np.array([False, True]), f"{name} is not a whole number")
            values = np.where(is_odd, np.nan, values)
        return values

    def _stamps(self, name: str) -> tuple[pa.Array, np.ndarray, bool]:
        """A date and a time in another zone, in columns of their own, must be converted together."""
        texts, positions = self._texts(name)
        if self._table.columns[name].sql == "TIMESTAMP":
            if self._ties[name].operands:
                clocks = pc.utf8_trim_whitespace(as_text(self._operand(name, CLOCK)))
                texts, positions = distinct(pc.binary_join_element_wise(texts.take(positions), clocks, " "))
            return texts, positions, False
        if name not in ("date", "time") or not {"date", "time"} <= set(self._ties):
            return texts, positions, True
        if isinstance(self._ties["time"].source, str):
            return texts, positions, True
        clocks, among = (texts, positions) if name == "time" else self._texts("time")
        zoned = "" if self._feed.timezone else r"[\d:.,]* ?([ap]m)? ?([+-]\d|z|[a-z]?[a-z]?[a-z][tc]$)"
        joins = _is(pc.match_substring_regex(clocks, rf"^\d\d?:\d\d{zoned}", ignore_case=True))
        if not joins.any():
            return texts, positions, self._ties["date"].source != self._ties["time"].source
        joined = pc.binary_join_element_wise(pc.take(*self._texts("date")), clocks.take(among), " ")
        return *distinct(pc.if_else(joins[among], joined, texts.take(positions))), False

    def _expiry_day(self, month: str) -> str:
        if self._feed.expiry_day:
            return self._feed.expiry_day
        rule, names = expiries.USUAL_DAYS.get(self._calendar.name), self._texts("underlying")[0].to_pylist()
        if not rule or expiries.may_be_a_day(month) or any(re.match(expiries.OWN_DAYS, name) for name in names):
            raise DeskError(
                f"has expiries such as {shown(month)}, whose day is not known; if that is a month and a year, give "
                f'its feed the day, as in `expiry_day = "{rule or "third friday"}"`'
            )
        self.notes.add(
            f"gives only the month of an expiry, which was read as its {rule.title()}, the usual day on "
            f"{self._calendar.name}; `expiry_day` overrules"
        )
        return rule

    def _moments(self, name: str) -> np.ndarray | pa.Array:
        texts, positions, labels = self._stamps(name)
        moments = self._spelling.parse(texts, labels)
        is_stamp = self._table.columns[name].sql == "TIMESTAMP"
        if name != "time" or is_stamp:
            moments = np.where(moments < np.datetime64("1000"), np.datetime64("NaT"), moments)
        is_bad = np.isnat(moments) & ~_is(pc.match_substring_regex(texts, numbers.MISSING))
        if name == "expiry" and is_bad.any():
            for at in np.flatnonzero(is_bad).tolist():
                if month := expiries.month_in(text := texts[at].as_py()):
                    moments[at], is_bad[at] = np.datetime64(expiries.day_in(month, self._expiry_day(text))), False
        what = "time" if name == "time" else "date"
        reasons = self._fault(positions, is_bad, lambda at: f"{name} {shown(texts[at].as_py())} is not a {what}")
        if name == self._table.dated_by[-1]:
            self.undated = reasons
        if is_stamp:
            return moments[positions] + np.timedelta64(self._ties[name].field.later_seconds, "s")
        days = moments.astype("M8[D]")
        if name == "time":
            clocks = pa.array((moments - days).astype(np.int64), mask=np.isnat(moments)).cast(pa.time64("us"))
            return clocks.cast(pa.large_string()).take(positions)
        if self._table.kind == "prices":
            self.working[closes.STAMP] = (moments - days).astype(np.int64)[positions]
        days, among = np.unique(days, return_inverse=True)
        return self._on_calendar(name, days.tolist(), among[positions])

    def _on_calendar(self, name: str, days: list[date | None], positions: np.ndarray) -> np.ndarray:
        calendar = self._calendar
        if name == "expiry":
            days = [calendar.on_or_before(day) if day and FIRST <= day <= LAST else day for day in days]
        if name == "date" and self._table.trading_days_only:
            is_outside = np.array([bool(day and not FIRST <= day <= LAST) for day in days], bool)
            self._fault(positions, is_outside, lambda at: f"date {days[at]} is outside the years 1970 to 2070")
            is_closed = np.array([bool(day and not calendar.is_open(day)) for day in days], bool)
            rule = f"{HOLIDAY} {calendar.name} (a file from another market needs its own `calendar`)"
            self._fault(positions, is_closed, lambda at: f"date {days[at]} {rule}")
        return np.array(days, "M8[D]").astype("M8[us]")[positions]

    def _complete(self, columns: dict[str, np.ndarray | pa.Array]) -> None:
        layout, kind = self._match.layout, self._table.kind
        for name, source in self._table.defaults.items():
            columns[name] = pc.coalesce(columns[name], columns[source]) if name in columns else columns[source]
        if kind == "options" and layout.market.european and "style" not in columns:
            is_index = pc.is_in(columns["underlying"], pa.array(layout.market.european, pa.large_string()))
            columns["style"] = pc.if_else(is_index, "european", "american").cast(pa.large_string())
        if kind == "options" and layout.market.multiplier and "multiplier" not in columns:
            columns["multiplier"] = np.full(len(self.lines), layout.market.multiplier)
            for underlying, multiplier in layout.market.multipliers.items():
                columns["multiplier"][_is(pc.equal(columns["underlying"], underlying).fill_null(False))] = multiplier
        if kind == "rates":
            compounding = self._feed.compounding or layout.compounding
            columns["rate"] = curves.continuous(columns["rate"], columns["tenor_days"], compounding)
        if kind == "accounts":
            for item in set(columns) & set(self._table.values):
                scale = IN_A_MILLION[self._feed.scale or layout.scale]
                columns[item] = columns[item] / np.where(self._in_units.get(item, False), IN_A_MILLION["units"], scale)

    def _typed(self, name: str, values: np.ndarray | pa.Array | None) -> pd.Series:
        sql, count = self._table.columns[name].sql, len(self.lines)
        if values is None and sql == "VARCHAR":
            values = pa.nulls(count, pa.large_string())
        elif values is None and sql == "BIGINT":
            values = pd.arrays.IntegerArray(np.zeros(count, np.int64), np.ones(count, bool))
        elif values is None:
            values = np.full(count, np.datetime64("NaT", "us") if sql in ("DATE", "TIMESTAMP") else np.nan)
        return pd.Series(values, dtype=PANDAS_TYPES[sql], copy=False)

    def _without_empty_cells(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A cell of a wide table with no value in it is no row. A cell that cannot be read is one."""
        figures = [name for name in self._table.values if name not in (*self._table.details, "currency")]
        is_empty = frame[figures].isna().all(axis=1).to_numpy(copy=True)
        unread = self.reasons.str.contains("is not a number$|header has|is not closed$")
        is_empty[self.reasons.index[unread].to_numpy(int)] = False
        self.reasons, self.undated = (
            found[~is_empty[found.index.to_numpy(int)]] for found in (self.reasons, self.undated)
        )
        return frame[~is_empty]
