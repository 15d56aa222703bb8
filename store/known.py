"""Which of a file's rows are no news, and the record of those repeats, which count once the rows they repeat are gone.

A repeat with `_since` is a mistake sent again: it gives way to whatever another file or a user said after that load.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nightdesk.schemas.table import Input
from nightdesk.store import sql, views
from nightdesk.store.snapshot import Span, loads_of
from nightdesk.store.writer import Writer

RANKS = (
    "(SELECT own.load_id AS _load, first.load_id AS _origin, first.place AS _place FROM book.manifest.loads own "
    "JOIN book.manifest.loads first ON first.load_id = coalesce(own.origin, own.load_id))"
)
"""For each load, the load of the file that its rows stem from. That is their rank in the order of arrival."""


@dataclass(frozen=True)
class Memory:
    """What a file is known to have sent before."""

    place: str
    """Rows that its last version had are no news. Empty if it is to count as new."""
    kin: Sequence[str] = ()
    """The places of files that are gone, of which it may be a later version."""
    origin: int | None = None
    """Marks rows that the store has made from those of this load. They are not looked up; their `_since` stands."""


@dataclass(frozen=True)
class Sorted:
    news: pa.Table
    """With `_corrects`, which marks the rows whose key is in the store."""
    repeats: pa.Table
    """With `_since`. They leave out what the file's own last version had."""
    differs: bool
    """Whether any row, news or not, differs from the store's."""


def sent(writer: Writer, table: Input, condition: str, parameters: Sequence[object] = ()) -> str | None:
    """The stored rows and the repeats of the loads that meet a condition, with `_since`; None if there are none."""
    root = writer.layout.root
    found = writer.draft.execute(
        f"SELECT repeats_path, {views.LOAD_FIELDS} FROM book.manifest.loads WHERE kind = ? AND ({condition}) "
        "AND (path IS NOT NULL OR repeats_path != '')",
        [table.kind, *parameters],
    ).fetchall()
    loads = [(path, views.Load(*load)) for path, *load in found]
    stored = views.loaded_rows(root, table, [load for _, load in loads if load.path])
    repeated = views.repeats(root, table, [(load.load_id, path) for path, load in loads if path])
    return f"(SELECT *, NULL::BIGINT AS _since FROM {stored} UNION ALL FROM {repeated})" if found else None


def _remembered(writer: Writer, table: Input, memory: Memory, span: Span) -> list[str]:
    """Queries for the rows that were sent before, each with `_since` and `_is_own`."""
    overlaps = f"origin IS NULL AND first_date <= '{span.last}' AND last_date >= '{span.first}'"
    own = sent(writer, table, f"{overlaps} AND place = ? AND unloaded_in IS NULL", [memory.place])
    former = sent(
        writer,
        table,
        f"{overlaps} AND (place = ? AND unloaded_in IS NOT NULL OR list_contains(?::VARCHAR[], place))",
        [memory.place, list(memory.kin)],
    )
    corrected = "SEMI JOIN book.manifest.flags ON _load = load_id AND _line = line AND status = 'corrected'"
    columns, dates = sql.names(table.columns), f"{views.dated(table)} BETWEEN $first AND $last"
    queries = [f"SELECT {columns}, _load AS _since, false AS _is_own FROM stored {corrected}"]
    for rows, is_own in ((own, True), (former, False)):
        if rows:
            last = views.latest(table, f"(FROM {rows} WHERE {dates})")
            queries.append(f"SELECT {columns}, coalesce(_since, _load), {is_own} FROM {last}")
    return queries


def sort(writer: Writer, table: Input, memory: Memory, rows: pa.Table, span: Span) -> Sorted:
    """A row is no news if the store has it as it is, or if the last version of the same file had it. Nor is one that
    was sent before and has been corrected since: sending an old mistake again does not undo its correction."""
    given, rows = rows, rows.drop_columns([name for name in ("_since",) if name in rows.column_names])
    loads = loads_of(writer.draft, table, span)
    if not loads:
        return Sorted(rows.append_column("_corrects", pa.repeat(False, len(rows))), rows[:0], False)
    stored = views.loaded_rows(writer.layout.root, table, loads)
    own = {name: f"new.{sql.name(name)}" for name in rows.column_names}

    def same(names: Iterable[str]) -> list[str]:
        return [f"{own.get(name, 'NULL')} IS NOT DISTINCT FROM old.{sql.name(name)}" for name in names]

    # A file that says less of a row than the store has, but nothing else, corrects nothing.
    values, covered = same(name for name in table.values if name in own or name not in table.details), []
    if views.is_merged(table):
        items = [name for name in table.values if name in own]
        values = [f"({test} OR {own[name]} IS NULL)" for name, test in zip(items, same(items), strict=True)]
        covered = [f"(old.{sql.name(name)} IS NOT NULL OR {own[name]} IS NULL)" for name in items]
    same_key, same_values = " AND ".join(same(table.key)), " AND ".join(["true", *values])
    since = "_since" if "_since" in given.column_names else "NULL::BIGINT"
    before = f"SELECT _row, {since} AS since, false AS is_own FROM arrived"
    if memory.origin is None:
        before = (
            "SELECT _row, min(_since) AS since, bool_or(_is_own) AS is_own FROM arrived new "
            f"JOIN ({' UNION ALL '.join(_remembered(writer, table, memory, span))}) old "
            f"ON {same_key} WHERE {same_values} GROUP BY _row"
        )
    writer.draft.register("arrived", given.append_column("_row", pa.array(np.arange(len(rows)))))
    found = writer.draft.sql(
        f"WITH stored AS MATERIALIZED (FROM {stored} WHERE {views.dated(table)} BETWEEN $first AND $last) "
        f"SELECT new._row, {same_values} AS is_equal, coalesce(is_own, false) AS is_own, since, "
        f"coalesce({' AND '.join(['_origin > since', 'NOT list_contains($places::VARCHAR[], _place)', *covered])}, "
        f"false) AS gives_way FROM arrived new JOIN (FROM {views.latest(table, 'stored')} JOIN {RANKS} USING (_load)) "
        f"old ON {same_key} LEFT JOIN ({before}) USING (_row) ORDER BY 1",
        params={"first": span.first, "last": span.last, "places": [memory.place, *memory.kin]},
    ).to_arrow_table()
    writer.draft.unregister("arrived")
    at, is_equal, is_own, gives_way = (found[name].to_numpy() for name in ("_row", "is_equal", "is_own", "gives_way"))
    corrects, is_known = np.zeros((2, len(rows)), bool)
    corrects[at], is_known[at] = True, is_equal | is_own | gives_way
    is_repeat = (is_equal | gives_way) & ~is_own
    return Sorted(
        rows.append_column("_corrects", pa.array(corrects)).filter(~is_known),
        rows.take(at[is_repeat]).append_column("_since", found["since"].filter(is_repeat)),
        not is_equal.all(),
    )
