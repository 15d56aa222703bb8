"""CSV and its cousins: decoding, and splitting into cells that know their line.

Arrow splits the lines that have the usual number of cells. Python's csv module takes the others, and whole pages in
which a quoted cell spans lines.
"""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nightdesk.feeds.cells import TOP_ROWS, Body, Cells, Page, Row, Sheet, check_width
from nightdesk.feeds.files import MB, Document
from nightdesk.schemas.errors import DeskError
from nightdesk.store.batches import whole

LONGEST_LINE = MB
MOST_LINES_IN_A_CELL = 20
MOST_MISFITS = 50_000
"""Lines of one page, with another number of cells than the rest."""
SEPARATORS = ",;\t| "
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
BLANK = '^[ \t\n,;|"\x00\x1a\xa0]*$'
UNREADABLE = "\ufffd"
WESTERN_NOTE = "is not UTF-8 and was read as Windows-1252; if names look wrong, set `encoding`"


def _encoding_of(start: bytes, given: str | None) -> str:
    marked = next((encoding for mark, encoding in MARKS.items() if start.startswith(mark)), None)
    if marked or given:
        return marked or codecs.lookup(given or "").name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _mended(block: bytes) -> bytes:
    """Single bytes that are not UTF-8 are Western accents. Runs of them are a script that only the user can name."""

    def mend(word: re.Match[str]) -> str:
        raw = word[0].encode("utf-8", "surrogateescape")
        return UNREADABLE if re.search(rb"[\x80-\xff]{3}", raw) else raw.decode("cp1252", "replace")

    text = block.decode("utf-8", "surrogateescape")
    return re.sub("[^\x00-\x7f]+", lambda word: word[0] if word[0].isprintable() else mend(word), text).encode()


def _has_a_long_line(block: bytes) -> bool:
    start = 0
    while len(block) - start > LONGEST_LINE:
        start = block.rfind(b"\n", start, start + LONGEST_LINE + 1) + 1
        if not start:
            return True
    return False


def _end_of_last_record(block: bytes) -> int:
    """Just after a line end that is not inside quotes, if one is near."""
    end = last = block.rfind(b"\n") + 1
    quotes = block.count(b'"', 0, end) if b'"' in block else 0
    for _ in range(MOST_LINES_IN_A_CELL):
        if quotes % 2 == 0:
            return end or last
        before = block.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - block.count(b'"', before, end), before
    return last


@dataclass(frozen=True)
class Text:
    document: Document
    encoding: str
    notes: set[str]

    def _unicode(self, size: int | None) -> Iterator[bytes]:
        blocks = self.document.blocks(size)
        if self.encoding == "utf-8":
            yield from chain([next(blocks, b"").removeprefix(codecs.BOM_UTF8)], blocks)
            return
        try:
            yield from (text.encode() for text in codecs.iterdecode(blocks, self.encoding))
        except UnicodeError as error:
            raise DeskError(f"is not whole {self.encoding} text ({error}); check `encoding`") from None

    def blocks(self, size: int | None = None) -> Iterator[bytes]:
        """Whole records in UTF-8 with plain line ends. Only the last block may lack its line end."""
        rest, source = b"", self._unicode(size)
        more = next(source, None)
        while more is not None:
            block, more = rest + more, next(source, None)
            pending = b"\r" if more is not None and block.endswith(b"\r") else b""
            if b"\r" in block:
                block = block.removesuffix(pending).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if _has_a_long_line(block):
                raise DeskError(f"has a line longer than the limit of {LONGEST_LINE // MB} MB")
            end = len(block) if more is None else _end_of_last_record(block)
            block, rest = block[:end], block[end:] + pending
            if not block.isascii():
                try:
                    block.decode()
                except UnicodeError:
                    self.notes.add(WESTERN_NOTE)
                    block = _mended(block)
            if block:
                yield block


def _split(line: str, separator: str, strict: bool = False) -> list[str]:
    """Quotes that make no sense are part of their cell."""
    if '"' in line or separator == " ":
        try:
            return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True, strict=strict), [])
        except csv.Error:
            if strict:
                return []
    return line.split(separator)


@dataclass
class TextPage:
    block: bytes
    first: int
    last: int
    separator: str
    body: Body
    usual: int
    """The number of cells that most rows have."""
    joined: dict[int, str] = field(default_factory=dict)
    """Records that span lines."""

    @cached_property
    def _lines(self) -> pa.Array:
        """Each with its line end."""
        ends = np.flatnonzero(np.frombuffer(self.block, np.uint8) == ord("\n")) + 1
        offsets = np.concatenate([[0], ends]).astype(np.int32)
        return pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(self.block))

    def written(self, lines: np.ndarray) -> pa.Array:
        rows = pc.utf8_rtrim(self._lines.take(lines - self.first), "\n")
        if not self.joined:
            return rows
        texts = zip(lines.tolist(), rows.to_pylist(), strict=True)
        return pa.array([self.joined.get(line, text) for line, text in texts], pa.string())

    def _is_filled(self) -> np.ndarray:
        return ~pc.match_substring_regex(self._lines, BLANK).to_numpy(zero_copy_only=False)

    def cells(self) -> Cells:
        is_sparse = (self.last - self.first) * self.usual > 2 * len(self.block)
        has_late_quotes = b'"' in self.block and f'{self.separator} "'.encode() in self.block
        fits = max(self.body.wanted) < self.usual and (self.usual <= self.body.width or self.body.ragged)
        is_plain = fits and not (is_sparse or has_late_quotes or self.separator == " ")
        return (self._by_arrow() if is_plain else None) or self._by_python(self._records())

    def _check_misfits(self, count: int) -> None:
        if count > MOST_MISFITS and not self.body.ragged:
            raise DeskError(f"is not one table: from line {self.first} on, most lines do not have {self.usual} cells")

    def _by_arrow(self) -> Cells | None:
        misfits: list[int] = []

        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            misfits.append(row.number - 1)
            return "skip" if len(misfits) <= MOST_MISFITS else "error"

        wanted = [str(position) for position in self.body.wanted]
        names = [str(position) for position in range(self.usual)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(self.block),
                pyarrow.csv.ReadOptions(use_threads=False, block_size=len(self.block) + 1, column_names=names),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, ignore_empty_lines=False, invalid_row_handler=set_aside
                ),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False, include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        lines = np.arange(self.first, self.last + 1)
        if len(table) + len(misfits) != len(lines) or (b'"' in self.block and self._lines[-1].as_py().count('"') % 2):
            return None
        columns = {int(name): whole(table[name]) for name in wanted}
        if not misfits and pc.min(pc.binary_length(pc.ascii_trim_whitespace(table[0]))).as_py():
            return Cells(lines, columns)
        is_filled = self._is_filled()
        odd = self._by_python((self.first + at, self._lines[at].as_py()[:-1]) for at in misfits if is_filled[at])
        kept = np.delete(is_filled, misfits)
        lines = np.concatenate([np.delete(lines, misfits)[kept], odd.lines])
        columns = {at: pa.concat_arrays([cells.filter(kept), odd.columns[at]]) for at, cells in columns.items()}
        return Cells(lines, columns, odd.faults)

    def _records(self) -> Iterator[tuple[int, str]]:
        """A line whose quote is left open takes in the next ones, if that makes a row and they are no rows alone."""
        lines, taken = self._lines, -1
        for at in map(int, np.flatnonzero(self._is_filled())):
            if at <= taken:
                continue
            record = joined = lines[at].as_py()
            for end in range(at + 1, min(at + MOST_LINES_IN_A_CELL, len(lines)) if record.count('"') % 2 else 0):
                more = lines[end].as_py()
                if min(record.count(self.separator), more.count(self.separator)) >= self.usual - 1:
                    break
                joined += more
                if more.count('"') % 2 and len(_split(joined[:-1], self.separator, strict=True)) == self.usual:
                    record, taken = joined, end
                    self.joined[self.first + at] = joined[:-1]
                    break
            yield self.first + at, record[:-1]

    def _by_python(self, records: Iterator[tuple[int, str]]) -> Cells:
        lines, rows, faults, width = [], [], {}, self.body.width
        for line, record in records:
            row = _split(record, self.separator)
            if record.count('"') % 2 and not _split(record, self.separator, strict=True):
                faults[line] = "a quote is not closed"
            elif not self.body.ragged and (len(row) < min(width, self.usual) or "".join(row[width:]).strip()):
                faults[line] = f"{len(row)} cell{'s' * (len(row) > 1)} where the header has {width}"
            self._check_misfits(len(faults))
            lines.append(line)
            rows.append([row[at] if at < len(row) else "" for at in self.body.wanted])
        columns = {at: pa.array([row[n] for row in rows], pa.string()) for n, at in enumerate(self.body.wanted)}
        return Cells(np.array(lines, np.int64), columns, faults)


def _check_last_line(block: bytes, separator: str, usual: int) -> None:
    """Text with no final line end that stops within a row like the one before it was cut short. A footer was not."""
    before, last = (line.decode() for line in [b"", *block.rsplit(b"\n", 2)][-2:])
    shapes = [re.sub(r"\d+", "0", line.partition(separator)[0]) for line in (before, last)]
    is_short = len(_split(last, separator)) < usual == len(_split(before, separator)) or last.count('"') % 2
    if is_short and shapes[1].strip() and shapes[0].startswith(shapes[1]):
        raise DeskError("ends in the middle of a row, so it is cut short or still being written")


def _pages(text: Text, separator: str, top: list[Row], body: Body) -> Iterator[Page]:
    widths = Counter(len(row) for line, row in top if line > body.after and len(row) > 1)
    usual = max(widths, key=lambda width: (widths[width], width == body.width), default=body.width)
    if usual < body.width and widths[body.width]:
        usual = body.width
    check_width(usual)
    last, earlier = 0, b""
    for block in text.blocks():
        first = last + 1
        if first <= body.after:
            *header, block = block.split(b"\n", body.after - last)
            first += len(header)
        if block and not block.endswith(b"\n"):
            _check_last_line(block if b"\n" in block else earlier + block, separator, usual)
            block += b"\n"
        last, earlier = first + block.count(b"\n") - 1, block
        if block and last > body.after:
            yield TextPage(block, first, last, separator, body, usual)


def sheets(document: Document, encoding: str | None, notes: set[str]) -> Iterator[Sheet]:
    """The text split at each separator in turn. `notes` gains what the user should know of its encoding."""
    start = document.start()
    text = Text(document, _encoding_of(start, encoding), notes)
    if text.encoding == "utf-8" and sum(byte < 9 or 13 < byte < 26 for byte in start) > max(8, len(start) / 16):
        raise DeskError("is neither text, Parquet nor an xlsx workbook")
    lines = (line.decode() for block in text.blocks(MB // 16) for line in block.splitlines())
    filled = (
        (number, line) for number, line in enumerate(islice(lines, 100 * TOP_ROWS), 1) if not re.match(BLANK, line)
    )
    first = list(islice(filled, TOP_ROWS))
    separators = list(SEPARATORS)
    if first and (hint := re.fullmatch(r"(?i)\W{0,2}sep=(.)\W*", first[0][1])):  # Excel's, which is no header.
        del first[0]
        if hint[1] in separators and any(hint[1] in line for _, line in first):
            separators = [hint[1]]
    if not first:
        raise DeskError("is empty")
    for separator in separators:
        if separator != " ":
            check_width(min(line.count(separator) + 1 for _, line in first[-2:]))
        top = [(number, _split(line, separator)) for number, line in first]
        yield Sheet(top, partial(_pages, text, separator, top), separator)
