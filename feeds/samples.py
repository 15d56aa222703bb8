"""A header and the first rows under it: what each column's cells hold, and what the title says."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import pyarrow as pa

from nightdesk.feeds import dates, numbers
from nightdesk.feeds.cells import Body, Row, Sheet, as_text
from nightdesk.feeds.vocabulary import plain

SAMPLE_ROWS = 100
TICKER = re.compile(r"[\^$.]?[A-Z0-9][A-Z0-9.:=&/^_-]{0,14}( [A-Z0-9]{1,4})?( (Equity|Index|Comdty|Curncy))?")
TOTALS = ("total", "totals", "grandtotal", "summe", "gesamt")
RETURNS = "has figures on both sides of 0, which look like returns or changes, not prices"
_NUMBER = re.compile(
    r"[^\w]{0,4}([A-Z]{1,3}\$?|Rs\.?)? ?(?<![A-Za-z])[\d.,'’ \xa0\u202f]*\d([eE][+-]?\d+)?\W{0,3}[\w]{0,3}"
)


def is_number(cell: str) -> bool:
    """Loosely, with a sign of a currency or a short unit."""
    return len(cell) < 40 and ":" not in cell and bool(_NUMBER.fullmatch(cell)) and not dates.is_date(cell)


def is_missing(cell: str) -> bool:
    return bool(re.match(numbers.MISSING, cell))


def filled(row: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def is_data(row: Sequence[str]) -> bool:
    """A row with a date or with many bare numbers, as no header has."""
    cells = filled(row[:50])
    bare = sum(is_number(cell) and not re.search(r"[^\W\de]", cell) for cell in cells)
    return 3 * bare >= len(cells) > 0 or any(map(dates.is_date, cells))


def _is_a_header(row: Sequence[str]) -> bool:
    return all(cell[:1].isalpha() and not re.search(r"\d", cell) and not is_missing(cell) for cell in filled(row))


def usual_width(rows: Iterable[Row]) -> int:
    widths = Counter(len(row) for _, row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def with_blank_header(sheet: Sheet) -> tuple[Sheet, int] | None:
    """For a table that starts with its data: the sheet with an empty header put in, and the place of that."""
    width = usual_width(sheet.top)
    for at, (line, row) in enumerate(sheet.top):
        if len(row) >= width > 1 and 2 * len(filled(row)) > width:
            top = [*sheet.top[:at], (line - 1, [""] * width), *sheet.top[at:]]
            return (replace(sheet, top=top), at) if is_data(row) else None
    return None


@dataclass(frozen=True)
class Sample:
    sheet: Sheet
    at: int
    """The place of the header among the sheet's first rows."""
    date_format: str | None = None

    @property
    def line(self) -> int:
        return self.sheet.top[self.at][0]

    @property
    def header(self) -> list[str]:
        return self.sheet.top[self.at][1]

    @cached_property
    def names(self) -> list[str]:
        return [plain(name[:200]) for name in self.header]

    @property
    def above(self) -> list[list[str]]:
        return [row for _, row in self.sheet.top[: self.at]]

    @cached_property
    def title(self) -> str:
        return "\n".join("\t".join(row) for row in self.above)

    @cached_property
    def rows(self) -> list[list[str]]:
        """Those that are about as wide as the header, filled up to its width. They end at a total or another table."""
        width, below = len(self.header), [row for _, row in self.sheet.top[self.at + 1 :]]
        if not below and not self.line:  # Parquet and JSON have a header of their own.
            for page in self.sheet.pages(Body(0, width, range(width))):
                columns = [as_text(cells[:SAMPLE_ROWS]).to_pylist() for cells in page.cells().columns.values()]
                below = list(map(list, zip(*columns, strict=True)))
                break
        rows = [row for row in below if 2 * len(row) > width and len(filled(row)) >= min(width, 2)]
        rows = [row for row in rows if row != self.header]
        end = next((at for at, row in enumerate(rows) if at and _is_a_header(row)), len(rows))
        if end > 1 and plain(rows[end - 1][0][:20]) in TOTALS and rows[end - 1][0] != rows[end - 2][0]:
            end -= 1
        return [[*map(str.strip, row), *[""] * (width - len(row))] for row in rows[:end]]

    @property
    def heads_data(self) -> bool:
        below = self.sheet.top[self.at + 1 : self.at + 2]
        return bool(self.rows) and all(is_data(row) for _, row in below)

    def cells(self, at: int) -> list[str]:
        """Those with a value."""
        return [row[at] for row in self.rows if not is_missing(row[at])]

    def holds(self, at: int, test: Callable[[str], object], share: float = 0.8) -> bool:
        cells = self.cells(at)[:30]
        return bool(cells) and sum(map(bool, map(test, cells))) >= share * len(cells)

    def is_date(self, cell: str) -> bool:
        with suppress(ValueError):
            return bool(self.date_format and datetime.strptime(cell, self.date_format)) or dates.is_date(cell)
        return dates.is_date(cell)

    @cached_property
    def _decimal(self) -> str:
        marks = numbers.Marks.of([pa.array([cell for row in self.rows for cell in row[:200]], pa.string())])
        return "," if marks.commas > marks.points else "."

    def values(self, places: Sequence[int], rows: list[list[str]] | None = None) -> np.ndarray:
        """A row for each of `rows` and a column for each place, with NaN for what is no number."""
        rows = self.rows if rows is None else rows
        cells = pa.array([row[at].strip() for row in rows for at in places], pa.string())
        values = numbers.parse(cells, self._decimal, per_cent=True)[0]
        return np.where(np.isfinite(values), values, np.nan).reshape(len(rows), len(places))

    def are_changes(self, places: Sequence[int]) -> bool:
        """Many are negative, and not with one mark for a missing price, such as -1."""
        values = self.values(places[:50])
        return len(np.unique(values[values < 0])) >= max(2, np.isfinite(values).sum() / 5)

    def bars(self, places: Sequence[int]) -> tuple[int, int, list[int]] | None:
        """If some of these columns are the prices of one share's day: its high, its low, and those in between."""
        values = self.values(places[:12])
        values = values[(values > 0).sum(axis=1) >= 3]
        for first in range(values.shape[1] if len(values) else 0):
            with np.errstate(all="ignore"):
                near = np.flatnonzero((np.abs(np.log(values / values[:, [first]])) < 0.1).mean(axis=0) > 0.6)
            if len(near) >= 3:
                prices = values[:, near]
                highs = near[(prices >= np.fmax.reduce(prices, axis=1)[:, None]).mean(axis=0) >= 0.9]
                lows = near[(prices <= np.fmin.reduce(prices, axis=1)[:, None]).mean(axis=0) >= 0.9]
                if len(highs) and len(lows):
                    high, low = (
                        second if second in found else found[0]
                        for second, found in ((first + 1, highs), (first + 2, lows))
                    )
                    return places[high], places[low], [places[at] for at in near.tolist() if at not in (high, low)]
        return None
