"""Format 1 kept no record of the rows that a file repeated. They are found again from the file, where it still is."""

from collections.abc import Collection

import pyarrow as pa

from nightdesk.schemas.table import Input
from nightdesk.store import known, sql, views
from nightdesk.store.layout import flush
from nightdesk.store.snapshot import Span
from nightdesk.store.writer import Writer

_UNRECORDED = "kind = $kind AND origin IS NULL AND unloaded_in IS NULL AND repeats_path IS NULL AND duplicates > 0"


def unrecorded(writer: Writer, table: Input, span: Span, start: int, without: Collection[int]) -> dict[str, int]:
    """The places of the files after the load `start` that may repeat rows of the span, with their last such load."""
    found = writer.draft.execute(
        f"SELECT place, max(load_id) FROM book.manifest.loads WHERE {_UNRECORDED} AND load_id > $start "
        "AND layout != 'by hand' AND NOT list_contains($without, load_id) AND first_date <= $last "
        "AND last_date >= $first GROUP BY place",
        {"kind": table.kind, "start": start, "without": list(without), "first": span.first, "last": span.last},
    )
    return dict(found.fetchall())


def record(writer: Writer, table: Input, place: str, rows: pa.Table) -> None:
    """Each of the file's `rows` that another file had brought goes to its first version that can have repeated it."""
    draft, versions = writer.draft, f"FROM book.manifest.loads WHERE {_UNRECORDED} AND place = $place"
    others = known.sent(writer, table, "place != ? AND unloaded_in IS NULL", [place])
    own = known.sent(writer, table, "place = ?", [place]) or views.repeats(writer.layout.root, table, [])
    given = {name: f"new.{sql.name(name)}" if name in rows.column_names else "NULL" for name in table.columns}
    same_key = " AND ".join(f"{given[name]} IS NOT DISTINCT FROM old.{sql.name(name)}" for name in table.key)
    # Today's reader may find columns that the earlier one did not, so the values are the stored ones.
    values = {name: f"old.{sql.name(name)}" for name in table.values if name in rows.column_names}
    agrees = " AND ".join(["true", *(f"coalesce({given[name]} = {old}, true)" for name, old in values.items())])
    chosen = [f"old.{sql.name(name)}" for name in table.key]
    chosen += [f"if({given[name]} IS NULL, NULL, {old}) AS {sql.name(name)}" for name, old in values.items()]
    parameters, path = {"kind": table.kind, "place": place}, writer.layout.new_file("inputs", "repeats", table.kind)
    draft.register("reread", rows)
    draft.execute(
        f"CREATE OR REPLACE TEMP TABLE repeated AS SELECT {', '.join(chosen)}, new._line, old._load AS _since, "
        f"load_id AS _load FROM (FROM reread new ANTI JOIN {own} old ON {same_key} AND {agrees}) new "
        f"JOIN {others or views.repeats(writer.layout.root, table, [])} old ON {same_key} AND {agrees} "
        f"JOIN (SELECT load_id, first_date, last_date {versions}) ON load_id > old._load "
        f"AND coalesce({', '.join(given[name] for name in table.dated_by)})::DATE BETWEEN first_date AND last_date "
        f"QUALIFY row_number() OVER (PARTITION BY {', '.join(chosen[: len(table.key)])} "
        "ORDER BY load_id, old._load DESC) = 1",
        parameters,
    )
    draft.unregister("reread")
    if draft.execute("FROM repeated LIMIT 1").fetchall():
        draft.execute(f"COPY repeated TO {sql.literal(writer.layout.root / path)} (COMPRESSION zstd)")
        flush(writer.layout.root / path)
    draft.execute(
        "UPDATE book.manifest.loads SET repeats_path = if(load_id IN (SELECT _load FROM repeated), $path, '') "
        f"WHERE load_id IN (SELECT load_id {versions})",
        parameters | {"path": path},
    )
