"""Taking loads back. Nothing is deleted: they stop counting, and rows that must count again are stored anew.

What an input would hold without them is found by loading the later files again from the store's own record of them,
in a transaction that is then undone.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from nightdesk.schemas.table import Input
from nightdesk.store import known, register, sql, views
from nightdesk.store.batches import CHUNK_ROWS
from nightdesk.store.loading import mark
from nightdesk.store.snapshot import UNLOADED, Span, loads_of, within
from nightdesk.store.writer import Writer


@dataclass(frozen=True)
class Delivery:
    """A load whose rows are wanted again. `rows` must be read before the store is asked anything else."""

    load_id: int
    file: str
    place: str
    layout: str
    calendar: str
    rows: Iterator[pa.Table]


def _among(column: str, load_ids: Collection[int]) -> str:
    return f"{column} IN (SELECT unnest('{sorted(load_ids)}'::BIGINT[]))"


def _ids(writer: Writer, query: str, parameters: object = ()) -> set[int]:
    return {load_id for (load_id,) in writer.draft.execute(query, parameters).fetchall()}


def with_dependents(writer: Writer, load_ids: Collection[int]) -> dict[str, set[int]]:
    """By kind: these loads, the rows that were re-adjusted or restored for them, and what users made of their flags."""
    found: set[int] = set()
    more = set(load_ids)
    while more:
        found |= more
        decisions = f"SELECT 'flag ' || flag FROM book.manifest.flags WHERE {_among('load_id', more)}"
        depends = f"{_among('origin', more)} OR layout = 'by hand' AND file IN ({decisions})"
        more = _ids(writer, f"SELECT load_id FROM book.manifest.loads WHERE unloaded_in IS NULL AND ({depends})")
        more -= found
    kinds = (
        f"SELECT kind, list(load_id) FROM book.manifest.loads WHERE {_among('load_id', found)} GROUP BY 1 ORDER BY 1"
    )
    return {kind: set(load_ids) for kind, load_ids in writer.draft.execute(kinds).fetchall()}


def span_of(writer: Writer, table: Input, load_ids: Collection[int]) -> Span | None:
    """The subjects and dates of all that these loads sent."""
    rows, dated = known.sent(writer, table, _among("load_id", load_ids)), views.dated(table)
    extent = f"SELECT list(DISTINCT {sql.name(table.subject)}), min({dated}), max({dated}) FROM {rows}"
    return Span(*writer.draft.execute(extent).fetchall()[0]) if rows else None


def first_to_replay(writer: Writer, table: Input, load_id: int) -> int:
    """A load from before which the store is as if no file had been taken back: that one, or an earlier one."""
    earlier = _ids(
        writer,
        "SELECT coalesce(origin, load_id) FROM book.manifest.loads WHERE kind = $kind AND rows_read > 0 "
        "AND unloaded_in > (SELECT run_id FROM book.manifest.loads WHERE load_id = $load)",
        {"kind": table.kind, "load": load_id},
    )
    return first_to_replay(writer, table, min(earlier)) if earlier and min(earlier) < load_id else load_id


def _current(writer: Writer, table: Input, span: Span) -> str:
    """The last version of each row, with `_origin`. It needs the span's parameters."""
    rows = views.loaded_rows(writer.layout.root, table, loads_of(writer.draft, table, span))
    return f"(FROM {views.latest(table, f'(FROM {rows} WHERE {within(table)})')} JOIN {known.RANKS} USING (_load))"


def _deliveries(writer: Writer, rows: str, load_column: str, condition: str = "true") -> Iterator[Delivery]:
    loads = writer.draft.execute(
        "SELECT load_id, file, place, layout, calendar FROM book.manifest.loads "
        f"WHERE load_id IN (SELECT {load_column} FROM {rows} WHERE {condition}) ORDER BY 1"
    )

    def batches(load_id: int) -> Iterator[pa.Table]:
        own = writer.draft.sql(f"SELECT * EXCLUDE ({load_column}) FROM {rows} WHERE {load_column} = {load_id:d}")
        yield from (pa.Table.from_batches([batch]) for batch in own.to_arrow_reader(CHUNK_ROWS))

    return (Delivery(n, file, place, layout, market, batches(n)) for n, file, place, layout, market in loads.fetchall())


class Replay:
    """The files from the load `start` on, without those that are taken back, as far as they lie in a span."""

    def __init__(self, writer: Writer, table: Input, span: Span, start: int, without: Collection[int]) -> None:
        self._writer, self._table, self._span, self._start = writer, table, span, start
        self._file = writer.layout.scratch / f"wanted-{table.kind}.parquet"
        counts = f"origin IS NULL AND unloaded_in IS NULL AND NOT {_among('load_id', without)}"
        later = f"SELECT place FROM book.manifest.loads WHERE load_id >= {start:d} AND {counts}"
        overlaps = f"first_date <= '{span.last}' AND last_date >= '{span.first}'"
        rows = known.sent(writer, table, f"{counts} AND {overlaps} AND place IN ({later})")
        rows = rows or views.repeats(writer.layout.root, table, [])
        writer.draft.execute(
            f"CREATE OR REPLACE TEMP TABLE sent AS FROM {rows} WHERE {within(table)} ORDER BY _load", span.parameters
        )

    @contextmanager
    def deliveries(self) -> Iterator[list[Delivery]]:
        """Within this, the input is as it was before `start`. What it holds in the end is noted, and all is undone."""
        draft, first_own = self._writer.draft, register.next_load(self._writer)
        draft.execute("BEGIN")
        try:
            hidden = "DELETE FROM book.manifest.changes WHERE kind = ? AND load_id >= ?"
            draft.execute(hidden, [self._table.kind, self._start])
            yield list(_deliveries(self._writer, "sent", "_load", f"_load >= {self._start:d}"))
            rows = f"SELECT * EXCLUDE (_load, _place) FROM {_current(self._writer, self._table, self._span)}"
            draft.execute(f"COPY ({rows}) TO {sql.literal(self._file)}", self._span.parameters)
            written = draft.execute("SELECT path FROM book.manifest.loads WHERE load_id >= ?", [first_own]).fetchall()
        finally:
            draft.execute("ROLLBACK")
        for path in (path for (path,) in written if path):
            (self._writer.layout.root / path).unlink()

    def columns(self, load_id: int) -> list[str]:
        """Those for which a load sent any value."""
        counts = self._writer.draft.execute(
            "SELECT count(COLUMNS(* EXCLUDE (_load))) FROM sent WHERE _load = ?", [load_id]
        )
        names = [column[0] for column in counts.description]
        return [
            name for name, count in zip(names, counts.fetchall()[0], strict=True) if count or name in self._table.key
        ]

    def spans(self, load_id: int) -> dict[str, tuple[date, date]]:
        """Each subject's first and last date in a file, with the rows that its earlier versions had brought."""
        dated = views.dated(self._table)
        found = self._writer.draft.execute(
            f"SELECT {sql.name(self._table.subject)}, min({dated}), max({dated}) FROM sent "
            "JOIN book.manifest.loads earlier ON _load = earlier.load_id JOIN book.manifest.loads own USING (place) "
            f"WHERE own.load_id = $load AND _load <= $load AND {dated} BETWEEN own.first_date AND own.last_date "
            "GROUP BY 1 HAVING max(_load) = $load",
            {"load": load_id},
        )
        return {subject: (first, last) for subject, first, last in found.fetchall()}

    def settle(self, load_ids: Collection[int]) -> Iterator[Delivery]:
        """Take the loads back. Gives the rows that the input then lacks, by the load that they stem from."""
        writer, table, draft = self._writer, self._table, self._writer.draft
        draft.execute(f"CREATE OR REPLACE TEMP TABLE wanted AS FROM {sql.parquet([self._file])}")
        same_key = " AND ".join(f"own.{name} IS NOT DISTINCT FROM other.{name}" for name in map(sql.name, table.key))
        # Re-adjusted and restored rows cannot stay where they carry on a row, or an item, that is to go.
        derived = f"origin IS NOT NULL AND unloaded_in IS NULL AND load_id > {self._start:d}"
        rows = known.sent(writer, table, f"{derived} AND NOT {_among('load_id', load_ids)}")
        is_unwanted = "true" if views.is_merged(table) else f"NOT EXISTS (FROM wanted other WHERE {same_key})"
        carrying = f"SELECT DISTINCT _load FROM {rows} own WHERE {within(table)} AND {is_unwanted}"
        spent = _ids(writer, carrying, self._span.parameters) if rows else set()
        if others := span_of(writer, table, spent):
            draft.execute(
                f"CREATE OR REPLACE TEMP TABLE others AS FROM {_current(writer, table, others)}", others.parameters
            )
            kept = f"SELECT * EXCLUDE (_load, _place) FROM others WHERE NOT ({within(table)})"
            draft.execute(f"INSERT INTO wanted BY NAME {kept}", self._span.parameters)
        _mark_again(writer, table, {*load_ids, *spent})
        withdraw(writer, load_ids, spent)
        span = self._span
        if others:
            subjects = [*(span.subjects or ()), *(others.subjects or ())]
            span = Span(subjects, min(span.first, others.first), max(span.last, others.last))
        same = " AND ".join(f"own.{name} IS NOT DISTINCT FROM other.{name}" for name in map(sql.name, table.columns))
        draft.execute(
            f"CREATE OR REPLACE TEMP TABLE lacking AS FROM wanted own ANTI JOIN {_current(writer, table, span)} other "
            f"ON {same} ORDER BY _origin",
            span.parameters,
        )
        return _deliveries(writer, "lacking", "_origin")


def _mark_again(writer: Writer, table: Input, load_ids: Collection[int]) -> None:
    """Results that were computed before the loads came find their fingerprints again, unless that could be by chance,
    as with the sums of format 1, or later statements have inherited their items."""
    gone, run_id = _among("load_id", load_ids), writer.run_id
    is_near = "true" if views.is_merged(table) else "c.mark IS NULL AND c.date = lost.date"
    writer.draft.execute(
        f"UPDATE book.manifest.changes c SET mark = {mark(f'load_id, {run_id:d}')} WHERE kind = ? AND EXISTS ("
        f"FROM (FROM book.manifest.changes WHERE {gone}) lost WHERE c.subject = lost.subject "
        f"AND c.load_id > lost.load_id AND c.date >= lost.date AND {is_near})",
        [table.kind],
    )


def withdraw(writer: Writer, own: Collection[int], spent: Collection[int] = ()) -> None:
    """The loads stop counting, with their flags. Decisions that their rows had overtaken stand again."""
    gone, run_id = _among("load_id", {*own, *spent}), writer.run_id
    overtook = (
        f"SELECT bool_and(unloaded_in IS NOT NULL) AND bool_or(unloaded_in = {run_id:d} AND l.run_id = f.cleared_in) "
        "FROM book.manifest.changes c JOIN book.manifest.loads l USING (load_id) "
        "WHERE (l.kind, c.subject, c.date) = (f.kind, f.subject, f.date) AND l.run_id >= f.cleared_in"
    )
    writer.draft.execute(
        f"UPDATE book.manifest.loads SET unloaded_in = {run_id:d} WHERE {gone};"
        f"UPDATE book.manifest.changes SET kind = '{UNLOADED}' || kind WHERE {gone};"
        f"DELETE FROM book.manifest.refusals WHERE {gone};"
        f"UPDATE book.manifest.flags SET cleared_in = {run_id:d} WHERE cleared_in IS NULL "
        f"AND ({_among('load_id', own)} OR {gone} AND status = 'open');"
        "INSERT INTO book.manifest.flags SELECT * REPLACE ((SELECT max(flag) FROM book.manifest.flags) "
        f"+ row_number() OVER (ORDER BY flag) AS flag, {run_id:d} AS run_id, {run_id:d} AS decided_in, "
        f"NULL AS cleared_in) FROM book.manifest.flags f WHERE status IN ('confirmed', 'dropped') AND ({overtook}) "
        "AND load_id IN (SELECT load_id FROM book.manifest.loads WHERE unloaded_in IS NULL) "
        f"AND (kind, subject, date, rule) NOT IN (SELECT (kind, subject, date, rule) FROM book.manifest.flags "
        f"WHERE run_id = {run_id:d})"
    )


def dismiss(writer: Writer, load_ids: Collection[int]) -> None:
    """Held files count as unloaded."""
    writer.draft.execute(
        f"UPDATE book.manifest.loads SET held = NULL, unloaded_in = {writer.run_id:d} "
        f"WHERE {_among('load_id', load_ids)}"
    )


def taken_back(writer: Writer) -> set[int]:
    """The loads that this run has taken back."""
    return _ids(writer, "SELECT load_id FROM book.manifest.loads WHERE unloaded_in = ?", [writer.run_id])


def totals(writer: Writer) -> list[tuple[str, str, int, date | None, date | None]]:
    """What this run has taken back: the kind, the file, and its rows with their first and last date."""
    return writer.draft.execute(
        "SELECT first.kind, first.place, sum(own.stored)::BIGINT, min(own.first_date), max(own.last_date) "
        "FROM book.manifest.loads own JOIN book.manifest.loads first ON first.load_id = coalesce(own.origin, "
        "own.load_id) WHERE own.unloaded_in = $run AND first.unloaded_in = $run GROUP BY 1, 2 ORDER BY 1, 2",
        {"run": writer.run_id},
    ).fetchall()
