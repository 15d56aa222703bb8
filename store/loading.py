"""Adding one file's rows to an input: rows read = stored + duplicates + quarantined."""

import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nightdesk.schemas.table import Input
from nightdesk.store import known, lots, register, sql, views
from nightdesk.store.batches import Spool, ahead, codes, without
from nightdesk.store.known import Memory
from nightdesk.store.layout import replace
from nightdesk.store.parts import to_arrow
from nightdesk.store.snapshot import Span, loads_of
from nightdesk.store.writer import Writer

PROBLEMS_KEPT = 3


@dataclass(frozen=True)
class Source:
    """A file, and the settings that it is read with."""

    file: str
    reading: str = ""
    stat: str = ""
    sha256: Callable[[], str] = str
    check: Callable[[], object] = str
    """Called when all is read and nothing is stored yet. It raises if the file has changed."""
    place: str = ""
    """Where it lies, relative to the config."""
    memory: Memory | None = None
    """By default, that of its place."""
    compare: Callable[[pa.Table, Span], object] | None = None
    """Called with each chunk of rows of which any differs from the store's."""


@dataclass(frozen=True)
class Batch:
    good: pa.Table
    """Those of the table's columns that the file gives, and `_line`."""
    rejected: pa.Table
    keys: pd.DataFrame | None = None
    """For a file of snapshots, the `line` and `reason` of each rejected row, and its key as far as it can be read."""


@dataclass(frozen=True)
class Parsed:
    layout: str
    calendar: str
    batches: Iterable[Batch]
    written: Callable[[np.ndarray], pa.Array]
    """Gives lines, in order, as they stand in the file."""
    mapping: Mapping[str, str] = field(default_factory=dict)
    notes: Collection[str] = ()
    """Complete once the batches are read."""
    header: Sequence[str] = ()
    settled: Callable[[pa.Table], pa.Table] = lambda rows: rows
    """Takes the good rows of whole dates. Those that it leaves out count as duplicates."""


@dataclass(frozen=True)
class Loaded:
    kind: str
    file: str
    layout: str
    calendar: str
    rows_read: int
    stored: int
    duplicates: int
    quarantined: int
    corrections: int
    first_date: date | None
    last_date: date | None
    load_id: int
    problems: list[str]
    """The first few quarantined rows."""
    mapping: Mapping[str, str]
    notes: list[str]
    spans: dict[str, tuple[date, date]]
    """Each subject's first and last date in the file."""
    corrected: set[str]
    """The subjects with corrections."""
    origin: int
    """The load of the file that its rows stem from: its own, unless they were re-adjusted or restored."""


def set_aside(lines: np.ndarray, reasons: pa.Array, rows: pa.Array) -> pa.Table:
    columns = {"line": pa.array(lines, pa.int64()), "reason": reasons.cast(pa.string()), "row": rows.cast(pa.string())}
    return pa.table(columns).sort_by("line")


def without_repeats(table: Input, rows: pa.Table) -> tuple[pa.Table, np.ndarray]:
    """Keep the first of equal rows. Rows that share a key and differ all go, since nothing says which is right.

    Also gives the line of each such row, beside a line that it conflicts with.
    """
    keys = codes(rows, table.key)
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(repeated):
        return rows, np.zeros((0, 2), np.int64)
    at = np.flatnonzero(np.isin(keys, repeated))
    repeats = rows.take(at)
    compared = [name for name in table.values if name not in table.extras]
    found = pd.DataFrame({"key": keys[at], "values": codes(repeats, compared), "line": repeats["_line"]}, at)
    found = found.sort_values("line")
    first = found.groupby("key").transform("first")
    differs = found["values"] != first["values"]
    other = found["line"].where(differs).groupby(found["key"]).transform("min").mask(differs, first["line"])
    gone = found.index[other.notna() | found.duplicated("key")]
    conflicts = np.column_stack([found["line"], other])[other.notna()].astype(np.int64)
    return without(rows, gone), conflicts


class _Output:
    """A Parquet file that is written in the scratch folder, and joins the store only if it has rows."""

    def __init__(self, draft: Path, table: Input, load_id: int, stack: ExitStack) -> None:
        self._searched = [table.subject, *table.dated_by, "_load"]
        self._varied = {"_line", *(name for name, column in table.values.items() if column.sql == "DOUBLE")}
        self.count = 0
        self.columns: list[str] = []
        self.top: list[dict[str, object]] = []
        self._draft, self._load_id, self._stack = draft, load_id, stack
        self._file: pq.ParquetWriter | None = None

    def add(self, rows: pa.Table) -> None:
        if len(rows):
            self.columns = [name for name in rows.column_names if name != "_line"]
            rows = rows.append_column("_load", pa.repeat(self._load_id, len(rows)))
            self._file = self._file or self._stack.enter_context(
                pq.ParquetWriter(
                    self._draft,
                    rows.schema,
                    compression="lz4",
                    write_statistics=self._searched,
                    store_schema=False,
                    use_dictionary=[name for name in rows.column_names if name not in self._varied],
                    column_encoding={"_line": "DELTA_BINARY_PACKED"} if "_line" in rows.column_names else None,
                )
            )
            self._file.write_table(rows, row_group_size=131_072)
            self.count += len(rows)
            self.top += rows[:PROBLEMS_KEPT].to_pylist()

    def publish(self, writer: Writer, *folders: str) -> str | None:
        if self._file is None:
            return None
        self._file.close()
        path = writer.layout.new_file("inputs", *folders)
        replace(self._draft, writer.layout.root / path)
        return path


def mark(numbers: str) -> str:
    """SQL for what a load adds to a fingerprint, from a list of numbers. No two sums of such marks meet."""
    return f"(md5_number_lower(concat_ws(' ', {numbers})) >> 8)::BIGINT"


def _record_changes(writer: Writer, table: Input, load_id: int, file: tuple[str, str]) -> None:
    rows = sql.scan(writer.layout.root, table, [file], {})
    writer.draft.execute(
        f"INSERT INTO book.manifest.changes SELECT DISTINCT ?, {sql.name(table.subject)}, {views.dated(table)}, ?, "
        f"{mark(str(load_id))} FROM {rows} ORDER BY ALL",
        [table.kind, load_id],
    )
    if not views.is_merged(table):
        return
    # Later versions of a statement inherit items from this one, so they have changed too.
    stored = views.loaded_rows(writer.layout.root, table, loads_of(writer.draft, table, Span(None, date.min, date.max)))
    writer.draft.execute(
        f"CREATE OR REPLACE TEMP TABLE versions AS WITH dated AS (SELECT {views.dated(table)} AS day, firm, "
        f"period_end, _load, _line FROM {stored}) SELECT DISTINCT firm, old.day, old.day > new.day AS is_later "
        f"FROM dated old JOIN dated new USING (firm, period_end) WHERE new._load = {load_id:d} "
        "AND (old._load != new._load OR old._line != new._line);"
        f"UPDATE book.manifest.loads SET revises = true WHERE load_id = {load_id:d} AND EXISTS (FROM versions);"
        f"INSERT INTO book.manifest.changes SELECT 'accounts', firm, day, {load_id:d}, {mark(str(load_id))} "
        f"FROM versions WHERE is_later EXCEPT FROM book.manifest.changes WHERE load_id = {load_id:d}"
    )


@lru_cache(64)
def _shared(first: date, last: date) -> tuple[date, date]:
    """One object for equal spans, since a run keeps those of every subject in every file that it loads."""
    return first, last


def load(writer: Writer, table: Input, source: Source, parsed: Parsed) -> Loaded:
    """If anything in `parsed` or `source` raises, nothing is stored."""
    load_id, place = register.next_load(writer), source.place or source.file
    memory = source.memory or Memory(place)
    has_lots = table.item and memory.origin is None
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(dir=writer.layout.scratch)))
        stored, rejected, repeats = (_Output(folder / name, table, load_id, stack) for name in ("1", "2", "3"))
        spool, rows_read, more_lots = Spool(folder, table.dated_by), 0, 0
        refused: list[pd.DataFrame] = []
        snapshots = [pd.DataFrame(columns=["subject", "date"])]
        for batch in parsed.batches:
            rows_read += len(batch.good) + len(batch.rejected)
            spool.add(batch.good)
            rejected.add(batch.rejected)
            if batch.keys is not None and len(batch.keys):
                refused.append(batch.keys)

        def settle(days: tuple[int, int]) -> tuple[pa.Table, np.ndarray, pa.Table]:
            rows = parsed.settled(spool.chunk(*days))
            dated = pa.table({"subject": rows[table.subject], "date": spool.dates(rows)})
            span = dated.group_by("subject", use_threads=False).aggregate([("date", "min"), ("date", "max")])
            kept, pairs = (rows, np.zeros((0, 2), np.int64)) if table.item else without_repeats(table, rows)
            if (table.is_action or table.needs_all_lines) and len(pairs):
                given = [name for name in (*table.key, "_line") if name in rows.column_names]
                lost = rows.select(given).to_pandas(date_as_object=False).rename(columns={"_line": "line"})
                refused.append(lost[lost["line"].isin(pairs[:, 0])].assign(reason="another line gives other values"))
            return kept, pairs, span

        conflicts, corrected = [np.zeros((0, 2), np.int64)], []
        spans: dict[str, tuple[date, date]] = {}
        for rows, pairs, span in ahead(settle, spool.ranges()):
            conflicts.append(pairs)
            if has_lots:
                snapshots.append(
                    rows.group_by([table.subject, "date"]).aggregate([]).rename_columns(["subject", "date"]).to_pandas()
                )
                rows, apart = lots.summed(table, rows)
                if len(apart := apart.sort_by("_line")):
                    lines = apart["_line"].to_numpy()
                    rejected.add(set_aside(lines, pa.repeat(lots.UNSUMMABLE, len(lines)), parsed.written(lines)))
                    refused.append(
                        apart.select([table.subject, "date", table.item])
                        .to_pandas(date_as_object=False)
                        .assign(line=lines, reason=lots.UNSUMMABLE)
                    )
            subjects, firsts, lasts = (span[name].to_pylist() for name in ("subject", "date_min", "date_max"))
            for subject, first, last in zip(subjects, firsts, lasts, strict=True):
                spans[sys.intern(subject)] = _shared(spans.get(subject, (first,))[0], last)
            chunk = Span(subjects, min(firsts), max(lasts))
            if has_lots and len(gone := lots.dropped(writer, table, memory.place, rows, chunk)):
                refused.append(gone)
            found = known.sort(writer, table, memory, rows, chunk)
            if found.differs and source.compare:
                source.compare(rows, chunk)
            if memory.origin is None:
                repeats.add(found.repeats)
            rows = found.news
            corrected.append(rows[table.subject].filter(rows["_corrects"]).value_counts().to_pylist())
            stored.add(rows.drop_columns("_corrects"))
            if has_lots:
                more_lots += int(rows["lots"].to_numpy().sum()) - len(rows)
        if len(pairs := np.concatenate(conflicts)):
            lines, others = pairs[np.argsort(pairs[:, 0], kind="stable")].T
            words = ("conflicts with line ", pa.array(others).cast(pa.string()), ": the same key with other values")
            rejected.add(set_aside(lines, pc.binary_join_element_wise(*words, ""), parsed.written(lines)))
        sha256 = source.sha256()
        source.check()
        path, quarantine_path = stored.publish(writer, table.kind), rejected.publish(writer, "quarantine")
        repeats_path = repeats.publish(writer, "repeats", table.kind) or ""
    dates = [day for span in spans.values() for day in span]
    if refused:
        keys = pd.concat(refused).rename(columns={table.subject: "subject", table.item: "item"})
        keys = keys if table.item else keys.assign(item=None)
        keys = keys.assign(date=keys[table.dated_by[0]].dt.normalize())
        lots.record_refusals(writer, table, load_id, keys, pd.concat(snapshots))
        dates += keys["date"].dropna().dt.date.tolist()
    corrections = [found for chunk in corrected for found in chunk]
    counts: dict[str, Any] = {
        "load_id": load_id,
        "kind": table.kind,
        "file": source.file,
        "layout": parsed.layout,
        "calendar": parsed.calendar,
        "rows_read": rows_read,
        "stored": stored.count + more_lots,
        "duplicates": rows_read - stored.count - more_lots - rejected.count,
        "quarantined": rejected.count,
        "corrections": sum(found["counts"] for found in corrections),
        "first_date": min(dates, default=None),
        "last_date": max(dates, default=None),
    }
    record = {"run_id": writer.run_id, "sha256": sha256, "reading": source.reading, "stat": source.stat, "path": path}
    record |= {"columns": ",".join(stored.columns), "quarantine_path": quarantine_path, "revises": bool(corrections)}
    record |= {"place": place, "origin": memory.origin, "repeats_path": repeats_path}
    sql.insert(writer.draft, "book.manifest.loads", counts | record)
    if path:
        _record_changes(writer, table, load_id, (path, ",".join(stored.columns)))
    problems = sorted({(row["line"], row["reason"]) for row in rejected.top})[:PROBLEMS_KEPT]
    return Loaded(
        **counts,
        problems=[f"line {line}: {reason}" for line, reason in problems],
        mapping=parsed.mapping,
        notes=sorted(parsed.notes) if rows_read else ["has a header, but no rows"],
        spans=spans,
        corrected={found["values"] for found in corrections},
        origin=memory.origin or load_id,
    )


def load_frame(
    writer: Writer, table: Input, name: str, layout: str, calendar: str, frame: pd.DataFrame, origin: int | None = None
) -> Loaded:
    """Valid rows that come from no file, each with a key of its own. `name` says where they do come from."""
    rows = to_arrow(table, table.conform(frame)).append_column("_line", pa.array(np.arange(len(frame)) + 1))
    source = Source(name, memory=Memory("", origin=origin))
    return load(writer, table, source, Parsed(layout, calendar, [Batch(rows, pa.table({}))], pa.array))
