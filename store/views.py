"""The SQL behind every view, built from a manifest that is attached as `book`."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from nightdesk.schemas.table import Input, View
from nightdesk.schemas.tables import INPUTS, VIEWS
from nightdesk.store import sql
from nightdesk.store.layout import is_shared

LOAD_COLUMNS = {"_load": "BIGINT", "_line": "BIGINT"}
LATEST = 2**62
LOAD_FIELDS = "path, columns, revises, load_id"


class Load(NamedTuple):
    """The `LOAD_FIELDS` of a row of the manifest. Compaction puts many loads in one file: use `loaded_rows`."""

    path: str
    columns: str
    revises: bool
    load_id: int


def is_merged(table: Input) -> bool:
    """A statement may come in parts, so an empty item of accounts corrects nothing."""
    return table.kind == "accounts"


def latest(table: Input, rows: str, across_publications: bool = False) -> str:
    """The last version of each row. Accounts are merged item by item, and may inherit from earlier publications."""
    is_last = f"row_number() OVER (PARTITION BY {sql.names(table.key)} ORDER BY _load DESC) = 1"
    if not is_merged(table):
        return f"(FROM {rows} QUALIFY {is_last})"
    items = ", ".join(f"last_value({item} IGNORE NULLS) OVER known AS {item}" for item in map(sql.name, table.values))
    period = "firm, period_end, coalesce(months, 12)"
    versions = period if across_publications else f"{period}, published"
    is_last = f"row_number() OVER (PARTITION BY {period}, published ORDER BY _load DESC, _line DESC) = 1"
    return (
        f"(SELECT * REPLACE ({items}) FROM {rows} "
        f"WINDOW known AS (PARTITION BY {versions} ORDER BY published NULLS FIRST, _load, _line) QUALIFY {is_last})"
    )


def loaded_rows(root: Path, table: Input, loads: Iterable[Load]) -> str:
    """Every row that these loads stored, and none of another load that shares a file with them."""
    loads = list(loads)
    files = dict.fromkeys((load.path, load.columns) for load in loads)
    rows = sql.scan(root, table, files, LOAD_COLUMNS)
    if not any(is_shared(path) for path, _ in files):
        return rows
    return f"(FROM {rows} WHERE _load IN (SELECT unnest('{[load.load_id for load in loads]}'::BIGINT[])))"


def repeats(root: Path, table: Input, files: Iterable[tuple[int, str]]) -> str:
    """The rows of these loads that were no news, with `_since`. Each load is given with its file of them."""
    import pyarrow.parquet as pq  # it is slow to import, and no query needs it

    files, columns = list(files), cache(lambda path: ",".join(pq.read_schema(root / path).names))
    listed = dict.fromkeys((path, columns(path)) for _, path in files)
    rows = sql.scan(root, table, listed, LOAD_COLUMNS | {"_since": "BIGINT"})
    return f"(FROM {rows} WHERE _load IN (SELECT unnest('{[load_id for load_id, _ in files]}'::BIGINT[])))"


def input_rows(root: Path, table: Input, loads: Iterable[Load], without: str | None = None) -> str:
    """The current rows among `loads`.

    `without` is a query for the `subject` and `date` of rows to leave out.
    """
    loads = list(loads)
    rows = loaded_rows(root, table, loads)
    if without:
        rows = (
            f"(FROM {rows} ANTI JOIN ({without}) gone(_subject, _date) "
            f"ON _subject = {sql.name(table.subject)} AND _date = {dated(table)})"
        )
    return latest(table, rows, across_publications=True) if any(load.revises for load in loads) else rows


def left_out(kind: str, manifest: str = "book.manifest", as_of: int = LATEST, held: bool = False) -> str:
    """A query for the subjects and dates that a user dropped and, with `held`, those that wait for a decision."""
    return (
        f"SELECT subject, date FROM {manifest}.flags WHERE kind = {sql.literal(kind)} "
        f"AND coalesce(cleared_in > {as_of:d}, true) "
        f"AND if(decided_in <= {as_of:d}, status = 'dropped', holds AND {held})"
    )


def dated(table: Input) -> str:
    if table.columns[table.dated_by[0]].sql == "TIMESTAMP":
        return f"{sql.name(table.dated_by[0])}::DATE"
    return f"coalesce({sql.names(table.dated_by)})" if len(table.dated_by) > 1 else sql.name(table.dated_by[0])


def result_rows(root: Path, view: View, files: Iterable[tuple[str, str]]) -> str:
    return sql.scan(root, view, files, {"_part": "BIGINT"})


def is_current(run_id: int) -> str:
    return f"run_id <= {run_id:d} AND coalesce(replaced_by > {run_id:d}, true)"


def _counts(run_id: int) -> str:
    """The condition that a load was not taken back by then."""
    return f"coalesce(unloaded_in > {run_id:d}, true)"


def _input_views(connection: sql.Connection, root: Path, manifest: str, as_of: int) -> dict[str, str]:
    taken_back = f"SELECT load_id FROM book.manifest.loads WHERE NOT {_counts(as_of)}"
    unloaded = {load_id for (load_id,) in connection.execute(taken_back).fetchall()}
    of_kind, views = defaultdict(list), {}
    stored = f"SELECT kind, {LOAD_FIELDS} FROM book.manifest.loads WHERE stored > 0 AND run_id <= {as_of:d}"
    for kind, *load in connection.execute(f"{stored} ORDER BY load_id").fetchall():
        of_kind[kind].append(Load(*load))
    for table in INPUTS.values():
        loads, columns = of_kind[table.kind], sql.names(table.columns)
        has_dropped = loads and connection.execute(left_out(table.kind, as_of=as_of)).fetchall()
        dropped = left_out(table.kind, manifest, as_of) if has_dropped else None
        current = [load for load in loads if load.load_id not in unloaded]
        views[table.name] = f"SELECT {columns} FROM {input_rows(root, table, current, dropped)}"
        views[f"history.{table.name}"] = (
            f"SELECT {columns}, run_id, file, _line AS line "
            f"FROM {loaded_rows(root, table, loads)} "
            f"JOIN (SELECT load_id, run_id, file FROM {manifest}.loads) ON load_id = _load"
        )
    return views


def _result_views(connection: sql.Connection, root: Path, manifest: str, as_of: int) -> dict[str, str]:
    current, every = defaultdict(list), defaultdict(list)
    for view_name, path, columns, is_in_use in connection.execute(
        f"SELECT view, path, columns, bool_or({is_current(as_of)}) FROM book.manifest.parts "
        f"JOIN book.manifest.units USING (part) WHERE run_id <= {as_of:d} GROUP BY ALL ORDER BY min(date), path"
    ).fetchall():
        every[view_name].append((path, columns))
        if is_in_use:
            current[view_name].append((path, columns))

    def select(view: View, files: list[tuple[str, str]], condition: str) -> str:
        return (
            f"SELECT {sql.names(view.columns)}, run_id FROM {result_rows(root, view, files)} JOIN ("
            f"SELECT part AS _part, date, run_id FROM {manifest}.units WHERE {condition}) USING (_part, date)"
        )

    views = {}
    for view in VIEWS.values():
        if view.sql:
            views[view.name] = f"SELECT {sql.names(view.columns)}, run_id FROM ({view.sql})"
            continue
        views[view.name] = select(view, current[view.name], is_current(as_of))
        if not view.name.startswith("_"):
            views[f"history.{view.name}"] = select(view, every[view.name], f"run_id <= {as_of:d}")
    return views


def _record_views(connection: sql.Connection, root: Path, manifest: str, as_of: int) -> dict[str, str]:
    until = f"run_id <= {as_of:d}"
    refused = connection.execute(f"SELECT quarantine_path FROM book.manifest.loads WHERE quarantined > 0 AND {until}")
    paths = list(dict.fromkeys(root / path for (path,) in refused.fetchall()))
    rows = sql.parquet(paths) if paths else "(SELECT 0::BIGINT _load, 0::BIGINT line, '' reason, '' AS row WHERE false)"
    files = (
        "SELECT run_id, kind, file, sha256, layout, first_date, last_date, rows_read, stored, duplicates, "
        "quarantined, corrections, place"
    )
    return {
        "runs": "SELECT * EXCLUDE (format), epoch(finished_at - started_at) AS seconds "
        f"FROM {manifest}.runs WHERE {until}",
        "alerts": f"SELECT * FROM {manifest}.alerts WHERE {until}",
        "units": "SELECT run_id, analytic, stage, subject, date, status, reason, missing, seconds, version, "
        f"{is_current(as_of)} AS is_current, if(is_current, NULL, replaced_by) AS replaced_by "
        f"FROM {manifest}.units WHERE {until}",
        "files": f"{files} FROM {manifest}.loads WHERE {until} AND {_counts(as_of)}",
        "history.files": f"{files}, held, if({_counts(as_of)} OR held IS NOT NULL, NULL, unloaded_in) AS unloaded_in "
        f"FROM {manifest}.loads WHERE {until}",
        "quarantine": f'SELECT kind, file, line, reason, "row", run_id FROM {rows} '
        f"JOIN {manifest}.loads ON load_id = _load WHERE {until} AND {_counts(as_of)}",
        "flags": "SELECT flag, kind, subject, date, rule, reason, "
        f"CASE WHEN decided_in <= {as_of:d} THEN status WHEN cleared_in <= {as_of:d} THEN 'cleared' "
        f"WHEN holds THEN 'held' ELSE 'open' END AS status, file, line, run_id FROM {manifest}.flags "
        f"JOIN (SELECT load_id, file, unloaded_in FROM {manifest}.loads) USING (load_id) "
        f"WHERE {until} AND ({_counts(as_of)} OR coalesce(cleared_in > {as_of:d}, true))",
    }


def definitions(connection: sql.Connection, root: Path, manifest: str, as_of: int = LATEST) -> dict[str, str]:
    """Each view's query as it stood after run `as_of`. `manifest` is the name by which they reach the manifest."""
    views: dict[str, str] = {}
    for family in (_input_views, _result_views, _record_views):
        views |= family(connection, root, manifest, as_of)
    return views


def used_by(statement: str, views: dict[str, str]) -> dict[str, str]:
    """Those of `views` that a statement may name, and those that they are selected from, in their order."""
    words = set(re.findall(r"\w+", statement.lower()))
    for view in reversed(VIEWS.values()):
        if view.sql and view.name in words:
            words.update(re.findall(r"\w+", view.sql))
    return {name: query for name, query in views.items() if words.issuperset(name.split("."))}


def create(connection: sql.Connection, views: dict[str, str]) -> None:
    statements = [f"CREATE VIEW {name} AS {query}" for name, query in views.items()]
    connection.begin()
    try:
        connection.execute(";\n".join(["CREATE SCHEMA IF NOT EXISTS history", *statements]))
    except Exception:
        connection.rollback()
        raise
    connection.commit()


def describe(connection: sql.Connection, views: dict[str, str] | None = None) -> None:
    """Give each view and column its description as a comment, which DuckDB's clients show.

    That takes longer than creating them. So given the `views`' queries, it passes over the columns of empty results.
    """
    comments = []
    filled = {name: query for name, query in (views or {}).items() if "read_parquet(" in query}
    for table in (table for table in (*INPUTS.values(), *VIEWS.values()) if not table.name.startswith("_")):
        comments.append(f"COMMENT ON VIEW {table.name} IS {sql.literal(table.doc)}")
        if views and isinstance(table, View) and not used_by(table.name, filled):
            continue
        for name, column in table.columns.items():
            comments.append(f"COMMENT ON COLUMN {table.name}.{sql.name(name)} IS {sql.literal(column.doc)}")
    connection.execute(";".join(["BEGIN", *comments, "COMMIT"]))
