"""A file in, canonical rows and reasons out."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.feeds import closes, containers, dates, file_names, headings, holdings, measures, strays
from nightdesk.feeds.cells import Cells, Page, distinct
from nightdesk.feeds.conversion import HOLIDAY, Conventions, Conversion, cells_of
from nightdesk.feeds.files import Document
from nightdesk.feeds.numbers import Marks
from nightdesk.feeds.recognition import recognise
from nightdesk.feeds.ties import BY_MEANING, Match, Wanted
from nightdesk.schemas.calendar import Calendar, trading_calendar
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.inputs import RATE_UNITS
from nightdesk.schemas.table import Input
from nightdesk.schemas.tables import INPUTS
from nightdesk.schemas.validation import faults
from nightdesk.store.batches import ahead, without
from nightdesk.store.loading import Batch, Parsed, set_aside
from nightdesk.store.parts import ARROW_TYPES

WIDE_ROW_KEPT = 1000
"""Characters of a wide table's line that go to quarantine with each of its cells."""
SAMPLE = 300
"""Cells of each column that are looked at first, to find the decimal mark."""


def no_good_row(rows: int, example: str) -> str:
    return f"is refused, since none of its rows ({rows:,}) can be stored; {example}"


@dataclass
class _Reader:
    """Each page settles its own conventions where it can. Where it cannot, the whole file is consulted."""

    match: Match
    table: Input
    feed: Feed
    calendar: Calendar
    notes: set[str]
    orders: set[str] = field(default_factory=set)
    """That pages have proved."""

    def pages(self) -> Iterator[Page]:
        return self.match.sheet.pages(self.match.body)

    def _names(self, sql: str) -> list[str]:
        names = [name for name in self.match.sides[0] if name not in self.table.extras]
        return [name for name in names if self.table.columns[name].sql.replace("TIMESTAMP", "DATE") == sql]

    def _date_texts(self, cells: Cells, names: Sequence[str]) -> set[str]:
        return dates.needing_order(distinct(cells_of(self.match, cells, name, once=True))[0] for name in names)

    def _numbers(self, cells: Cells) -> list[pa.Array]:
        ties = [side[name] for name in self._names("DOUBLE") for side in self.match.sides]
        positions = {tie.source for tie in ties} | {at for tie in ties for _, at in tie.operands}
        return [column for at, column in cells.columns.items() if at in positions]

    @cached_property
    def _order_of_file(self) -> str:
        texts, weekdays, ends = set(), set(), set()
        is_daily = self.table.trading_days_only or self.table.kind == "rates"
        rests_at_weekends = all(day.weekday() < 5 for day in self.calendar.days[-7:])
        for cells in (page.cells() for page in self.pages()):
            texts |= self._date_texts(cells, self._names("DATE"))
            weekdays |= self._date_texts(cells, ["date"] if is_daily and rests_at_weekends else [])
            ends |= self._date_texts(cells, ["period_end"] if self.table.kind == "accounts" else [])
        if (order := dates.order_of_month_ends(ends)) and order in dates.possible_orders(texts):
            why: str | None = "periods then end with their months"
        else:
            order, why = dates.decide_order(texts, weekdays, self.match.layout.order)
        if why:
            self.notes.add(f"has dates that were read {dates.ORDERS[order]}, since {why}; `date_format` overrules")
        return order

    def _order(self, cells: Cells) -> str:
        if self.feed.date_format:
            return dates.order_of_format(self.feed.date_format)
        texts = self._date_texts(cells, self._names("DATE"))
        orders = dates.possible_orders(texts)
        if texts and len(orders) == 1:
            self.orders.add(orders[0])
        return orders[0] if len(orders) == len(self.orders | set(orders)) == 1 or not texts else self._order_of_file

    @cached_property
    def _decimal_of_file(self) -> str | None:
        below = pa.array(
            [cell for line, row in self.match.sheet.top if line > self.match.line for cell in row], pa.string()
        )
        evidence = chain([[below]], (self._numbers(page.cells()) for page in self.pages()))
        return next(filter(None, (Marks.of(columns).decimal() for columns in evidence)), None)

    def _decimal_of_extras(self, cells: Cells) -> str:
        extras = [
            cells_of(self.match, cells, name)[:SAMPLE] for name in self.table.extras if name in self.match.sides[0]
        ]
        marks = Marks.of(extras)
        return "," if marks.commas > marks.points else "."

    def _decimal(self, cells: Cells) -> str:
        columns = self._numbers(cells)
        if decimal := self.feed.decimal or Marks.of(column[:SAMPLE] for column in columns).decimal():
            return decimal
        marks = Marks.of(columns)
        if decimal := marks.decimal() or (self._decimal_of_file if marks.ambiguous else self._decimal_of_extras(cells)):
            return decimal
        if self.match.sheet.separator in ("", ",", "|", " ") and "." in (marks.ambiguous or ""):
            return "."
        if self.table.kind == "rates" and (self.match.place("tenor_days") is None or "%" in (marks.ambiguous or "")):
            decimal = "," if "," in (marks.ambiguous or "") else "."
            self.notes.add(f"has rates such as {marks.ambiguous}, whose mark was read as decimal; `decimal` overrules")
            return decimal
        has_dollars = any(re.match(r"\W*[$£]", cell) for _, row in self.match.sheet.top for cell in row[:200])
        if self.match.sheet.separator == "," and (has_dollars or self.table.kind == "accounts"):
            self.notes.add("has commas within its figures, which were read as thousands; `decimal` overrules")
            return "."
        raise DeskError(
            f'nothing tells a fraction from thousands in {marks.ambiguous}; set `decimal` (--decimal) to "." or ","'
        )

    def _convert(self, page: Page) -> tuple[Page, Conversion]:
        cells = page.cells()
        conventions = Conventions(self.calendar, self._order(cells), self._decimal(cells))
        return page, Conversion(self.match, self.table, self.feed, conventions, cells)

    def _written(self, page: Page, lines: np.ndarray) -> pa.Array:
        if not self.match.is_wide:
            return page.written(lines)
        different, which = np.unique(lines, return_inverse=True)
        return pc.utf8_slice_codeunits(page.written(different), 0, WIDE_ROW_KEPT).take(which)

    def batches(self) -> Iterator[Batch]:
        rows = kept = undated = too_high = 0
        first_fault: tuple[int, str] | None = None
        example, measure, outside = "", self.table.measure, list[str]()
        for page, converted in ahead(self._convert, self.pages()):
            frame, reasons = converted.frame, converted.reasons
            self.notes.update(converted.notes)
            rest = frame.drop(reasons.index) if len(reasons) else frame
            invalid = faults(self.table, rest, converted.absent)
            reasons = pd.concat([reasons, invalid])
            given = [name for name in self.table.columns if name not in converted.absent]
            columns = {name: pa.array(frame[name]).cast(ARROW_TYPES[self.table.columns[name].sql]) for name in given}
            rejected = reasons.index.to_numpy(int)
            working = {name: values[frame.index] for name, values in converted.working.items()}
            good = pa.table(columns | working | {"_line": converted.lines[frame.index]})
            good = without(good, frame.index.get_indexer(rejected) if len(rejected) else rejected)
            lines = converted.lines[rejected]
            keys = None
            if self.table.item or self.table.is_action or self.table.needs_all_lines:
                keys = frame.loc[rejected, list(self.table.key)].assign(line=lines, reason=reasons.array)
                keys = keys[~keys["reason"].astype("str").str.startswith(holdings.ASIDE)]
            yield Batch(good, set_aside(lines, pa.array(reasons, pa.string()), self._written(page, lines)), keys)
            rows, kept = rows + len(frame), kept + len(good)
            faulty = ~reasons.astype("str").str.contains(HOLIDAY).to_numpy(bool)
            if not first_fault and faulty.any():
                first_fault = min(zip(lines[faulty].tolist(), reasons[faulty], strict=True))
            undated += len(converted.undated)
            example = example or next(iter(converted.undated), "")
            if self.table.kind == "rates":
                high = invalid[invalid.str.endswith(RATE_UNITS)]
                too_high, example = too_high + len(high), next(iter(high), example)
            if measure:
                outside += invalid[invalid.str.endswith(measure.fault)].tolist()
        if measure:
            measures.check_unit(measure, outside, rows)
        if rows and undated == rows:
            raise DeskError(f"has no date that can be read: {example}; set `date_format` (--date-format)")
        if 2 * too_high > rows or too_high > max(10, rows / 20):
            raise DeskError(f"{example}. If the file is in per cent, give its feed `units = {{ rate = 0.01 }}`")
        # Two kinds are loaded all the same, and reported as refused once. The lines of a snapshot must count against
        # it, and a vendor's file for a holiday must not fail every later night.
        if first_fault and not kept and not self.table.item and self.table.kind in INPUTS:
            raise DeskError(no_good_row(rows, "line {}: {}".format(*first_fault)))

    def written(self, lines: np.ndarray) -> pa.Array:
        """`lines` are in order."""
        found, start = [], 0
        for page in self.pages():
            end = int(np.searchsorted(lines, page.last, "right"))
            if end > start:
                found.append(self._written(page, lines[start:end]))
            if (start := end) == len(lines):
                break
        return pa.concat_arrays(found)


def _recognised(document: Document, table: Input, feed: Feed, stack: ExitStack, notes: set[str]) -> tuple[Match, Feed]:
    """The reading, and the feed as it applies to this file. A file's name stands in only if the file names nothing."""
    name = document.stem
    own = file_names.with_dates(feed, name, table)
    named = own.for_file(name, document.path.name)
    sheets = containers.sheets(document, named, stack, notes)
    unnamed = Wanted(table, own.model_copy(update={"symbol": None}), name, name_stands_in=True)
    tries = [Wanted(table, named, name)] if named == own else [unnamed, Wanted(table, named, name)]
    match, used = recognise(sheets, tries, feed)
    if used is named and file_names.NAME in (feed.symbol or "") and match.place(table.subject) is None:
        file_names.check_as_subject(name, named, table, notes)
    return match, used


def _remarks(match: Match, table: Input, feed: Feed) -> Iterator[str]:
    yield from match.notes
    if match.layout.name == BY_MEANING:
        yield "was read by its meaning: " + "; ".join(f"{name} from {own}" for name, own in match.describe().items())
    for name, given in feed.given(table).items():
        if match.place(name) is not None and not (match.sheet.layout or feed.url or name == "currency"):
            yield f"gives its own {name}, so {given} was not used"
    if feed.currency and "currency" not in table.columns:
        yield f"holds {table.kind}, which have no currency of their own, so {feed.currency} was not used"


def read(document: Document, table: Input, feed: Feed, desk_calendar: str, stack: ExitStack) -> Parsed:
    """Recognise a file. Its rows are read as they are asked for, which must be before `stack` closes."""
    notes: set[str] = set()
    match, feed = _recognised(document, table, feed, stack, notes)
    notes.update(_remarks(match, table, feed))
    calendar = trading_calendar(feed.calendar or match.layout.market.calendar or desk_calendar)
    wanted = Wanted(table, feed)
    rows = holdings.rewritten(match, wanted, notes) if table.kind == "positions" else headings.followed(match, wanted)
    reader = _Reader(rows, table, feed, calendar, notes)
    layout = match.sheet.layout or match.layout.name
    mapping = match.describe()
    if table.kind == "accounts":
        mapping["(scale)"] = feed.scale or f"{match.layout.scale}, unless `scale` says otherwise"
    batches = strays.refused(table, reader.batches(), reader.written) if table.kind == "positions" else reader.batches()
    parsed = Parsed(layout, calendar.name, batches, reader.written, mapping, notes, match.header)
    return replace(parsed, settled=closes.settled) if table.kind == "prices" else parsed
