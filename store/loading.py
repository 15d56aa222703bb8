"""Adding one file's rows to an input: rows read = stored + duplicates + quarantined."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nightdesk.schemas.table import Input
from nightdesk.store import sql, views
from nightdesk.store.layout import flush
from nightdesk.store.parts import to_arrow
from nightdesk.store.snapshot import Span, loads_of
from nightdesk.store.writer import Writer


@dataclass(frozen=True)
class Source:
    """A file, and the settings that it is read with."""

    file: str
    reading: str
    stat: str
    sha256: Callable[[], str]


@dataclass(frozen=True)
class Batch:
    """Both are indexed by line of the file."""

    good: pd.DataFrame
    reasons: pd.Series


@dataclass(frozen=True)
class Loaded:
    kind: str
    file: str
    layout: str
    rows_read: int
    stored: int
    duplicates: int
    quarantined: int
    corrections: int
    first_date: date | None
    last_date: date | None
    problems: list[str]
    """The first few quarantined rows."""


def is_loaded(writer: Writer, kind: str, source: Source) -> bool:
    """Whether these bytes were loaded with these settings. A file that is changed and changed back loads again."""
    latest = writer.draft.execute(
        "SELECT reading, stat, sha256 FROM book.manifest.loads WHERE kind = ? AND file = ? "
        "ORDER BY load_id DESC LIMIT 1",
        [kind, source.file],
    ).fetchall()
    for reading, stat, sha256 in latest:
        return reading == source.reading and (stat == source.stat or sha256 == source.sha256())
    copies = "FROM book.manifest.loads WHERE kind = ? AND reading = ? AND sha256 = ?"
    return bool(writer.draft.execute(copies, [kind, source.reading, source.sha256()]).fetchall())


def _stage(connection: sql.Connection, table: Input, batches: Iterable[Batch]) -> tuple[int, dict[int, str]]:
    columns = ", ".join(f"{sql.name(name)} {column.sql}" for name, column in table.columns.items())
    connection.execute(f"CREATE OR REPLACE TEMP TABLE arrived ({columns}, _line BIGINT)")
    rows_read = 0
    reasons: dict[int, str] = {}
    for batch in batches:
        rows_read += len(batch.good) + len(batch.reasons)
        reasons |= batch.reasons.to_dict()
        rows = to_arrow(table, batch.good).append_column("_line", pa.array(batch.good.index, pa.int64()))
        connection.from_arrow(rows).insert_into("arrived")
    return rows_read, reasons


def _drop_repeats(connection: sql.Connection, table: Input) -> dict[int, str]:
    """Keep the first of equal rows. Rows that share a key and differ all go, since nothing says which is right."""
    repeats = connection.execute(
        f"SELECT list(_line ORDER BY _line), count(DISTINCT ({sql.names(table.columns)}, 0)) > 1 FROM arrived "
        f"SEMI JOIN (SELECT hash({sql.names(table.key)}) AS _key FROM arrived GROUP BY _key HAVING count(*) > 1) "
        f"ON _key = hash({sql.names(table.key)}) GROUP BY {sql.names(table.key)} HAVING count(*) > 1"
    ).fetchall()
    conflicts = {
        line: f"conflicts with line {lines[line == lines[0]]}: the same key with other values"
        for lines, differ in repeats
        for line in lines * differ
    }
    gone = [*conflicts, *(line for lines, _ in repeats for line in lines[1:])]
    connection.register("gone", pa.table({"line": pa.array(gone, pa.int64())}))
    connection.execute("DELETE FROM arrived WHERE _line IN (FROM gone)")
    return conflicts


def _drop_known(writer: Writer, table: Input, span: Span) -> int:
    """Drop rows that the store has as they are, and count those that correct one."""
    loads = loads_of(writer.draft, table, span)
    if not loads:
        return 0
    current = views.input_rows(writer.layout.root, table, loads)

    def matching(columns: Iterable[str]) -> str:
        same = " AND ".join(f"new.{name} IS NOT DISTINCT FROM old.{name}" for name in map(sql.name, columns))
        return f"FROM arrived new SEMI JOIN {current} old ON {same}"

    writer.draft.execute(f"DELETE FROM arrived WHERE _line IN (SELECT _line {matching(table.columns)})")
    return writer.draft.execute(f"SELECT count(*) {matching(table.key)}").fetchall()[0][0]


def _write_rows(writer: Writer, table: Input, load_id: int) -> str:
    path = writer.layout.new_file("inputs", table.kind)
    writer.draft.execute(
        f"COPY (SELECT *, {load_id:d}::BIGINT AS _load FROM arrived ORDER BY {views.dated(table)}, _line) "
        f"TO {sql.literal(writer.layout.root / path)} (FORMAT parquet, COMPRESSION zstd)"
    )
    flush(writer.layout.root / path)
    writer.draft.execute(
        f"INSERT INTO book.manifest.changes SELECT DISTINCT ?, {sql.name(table.subject)}, {views.dated(table)}, ? "
        "FROM arrived ORDER BY ALL",
        [table.kind, load_id],
    )
    return path


def _write_quarantine(writer: Writer, load_id: int, reasons: dict[int, str], rows: Mapping[int, str]) -> str:
    path = writer.layout.new_file("inputs", "quarantine")
    lines = sorted(reasons)
    columns = {"line": lines, "reason": [reasons[line] for line in lines], "row": [rows[line] for line in lines]}
    pq.write_table(pa.table({"_load": [load_id] * len(lines)} | columns), writer.layout.root / path, compression="zstd")
    flush(writer.layout.root / path)
    return path


def load(
    writer: Writer,
    table: Input,
    source: Source,
    layout: str,
    batches: Iterable[Batch],
    written: Callable[[Sequence[int]], Mapping[int, str]],
) -> Loaded:
    """`written` gives lines as they stand in the file. If `batches` or `written` raises, nothing is stored."""
    connection = writer.draft
    rows_read, reasons = _stage(connection, table, batches)
    dated = views.dated(table)
    first, last = connection.execute(f"SELECT min({dated}), max({dated}) FROM arrived").fetchall()[0]
    reasons |= _drop_repeats(connection, table)
    refused = written(sorted(reasons)) if reasons else {}
    corrections = _drop_known(writer, table, Span(None, first, last)) if first else 0
    stored, load_id = connection.execute(
        "SELECT count(*), (SELECT coalesce(max(load_id), 0) + 1 FROM book.manifest.loads) FROM arrived"
    ).fetchall()[0]
    counts = {
        "kind": table.kind,
        "file": source.file,
        "layout": layout,
        "rows_read": rows_read,
        "stored": stored,
        "duplicates": rows_read - stored - len(reasons),
        "quarantined": len(reasons),
        "corrections": corrections,
        "first_date": first,
        "last_date": last,
    }
    record = counts | {
        "load_id": load_id,
        "run_id": writer.run_id,
        "sha256": source.sha256(),
        "reading": source.reading,
        "stat": source.stat,
        "columns": ",".join(table.columns),
        "path": _write_rows(writer, table, load_id) if stored else None,
        "quarantine_path": _write_quarantine(writer, load_id, reasons, refused) if reasons else None,
    }
    sql.insert(connection, "book.manifest.loads", record)
    connection.execute("DROP TABLE arrived")
    return Loaded(**counts, problems=[f"line {line}: {reasons[line]}" for line in sorted(reasons)[:3]])
