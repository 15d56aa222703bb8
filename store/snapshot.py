"""What the planner and the units read. Only the files that hold the wanted dates are opened."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import duckdb
import pandas as pd

from nightdesk.schemas.table import Input, Table, View
from nightdesk.schemas.tables import INPUTS
from nightdesk.store import sql, views
from nightdesk.store.answers import Answers, answers_of, remembered, state_of
from nightdesk.store.damage import IS_LOST
from nightdesk.store.layout import Layout
from nightdesk.store.parts import Receipt
from nightdesk.store.reader import attach

UNLOADED = "unloaded "
"""Goes before the kind in the `changes` of a load that was taken back."""
_CHANGES = """
    FROM book.manifest.changes
    WHERE kind = $kind AND date BETWEEN $first AND $last
        AND ($subjects::VARCHAR[] IS NULL OR subject IN (SELECT unnest($subjects::VARCHAR[])))
"""

NIGHT_FAILED = "(kind = 'missing-feed' OR (kind = 'failure' AND subject = 'run'))"
"""Holds for the alerts of a night that has to be run again."""


@dataclass(frozen=True)
class Span:
    """Some subjects (None for all) from one date to another, both included."""

    subjects: Sequence[str] | None
    first: date
    last: date

    def __hash__(self) -> int:
        return hash((tuple(self.subjects or ()), self.first, self.last))

    @property
    def parameters(self) -> dict[str, object]:
        subjects = None if self.subjects is None else list(self.subjects)
        return {"subjects": subjects, "first": self.first, "last": self.last}


@dataclass(frozen=True)
class Recorded:
    """The current state of one stage, subject and date."""

    status: str
    fingerprint: int
    run_id: int
    setup: int | None


def loads_of(connection: sql.Connection, table: Input, span: Span, before: int = views.LATEST) -> list[views.Load]:
    """The loads, earlier than `before`, that the span's rows are made from."""
    found = connection.execute(
        f"SELECT {views.LOAD_FIELDS} FROM book.manifest.loads "
        f"WHERE load_id < {before:d} AND load_id IN (SELECT load_id {_CHANGES}) ORDER BY load_id",
        span.parameters | {"kind": table.kind, "first": date.min if views.is_merged(table) else span.first},
    )
    return [views.Load(*row) for row in found.fetchall()]


def within(table: Input) -> str:
    """The condition that a row lies in the span whose `parameters` are given."""
    subject, subjects = sql.name(table.subject), "$subjects::VARCHAR[]"
    # DuckDB skips row groups by the range, and cannot by the list.
    return (
        f"{views.dated(table)} BETWEEN $first AND $last AND ({subjects} IS NULL OR {subject} BETWEEN "
        f"list_min({subjects}) AND list_max({subjects})) "
        f"AND ({subjects} IS NULL OR {subject} IN (SELECT unnest({subjects})))"
    )


_NO_REFUSALS = pd.DataFrame(columns=["date", "subject", "item", "file", "line", "reason"]).astype({"date": "M8[us]"})
_idle: list[sql.Connection] = []
"""Connections with nothing attached. Making one takes longer than all the reading of a light unit."""


def _connection() -> sql.Connection:
    try:
        return _idle.pop()
    except IndexError:
        connection = sql.connect(threads=1)
        # Without the second setting, DuckDB keeps the memory of its largest query for as long as it is open.
        connection.execute("SET enable_external_file_cache = false; SET allocator_background_threads = true")
        return connection


@cache
def _no_rows(table: Table) -> pd.DataFrame:
    return table.plain(pd.DataFrame()).assign(_dated=pd.Series([], dtype="datetime64[us]"))


class Snapshot:
    def __init__(self, root: Path) -> None:
        self._root, layout = root, Layout(root)
        state = state_of(layout.manifest)
        self._connection = attach(layout, _connection())
        self.answers = answers_of(state) if state == state_of(layout.manifest) else Answers()

    def close(self) -> None:
        with suppress(duckdb.Error):
            _idle.append(self._connection.execute("DETACH book"))
        del self._connection

    @remembered
    def _kinds(self) -> set[tuple[str, str]]:
        """The kinds that have `loads`, and those that have `refusals`. Most have neither, and need no query."""
        both = (f"SELECT '{name}', kind FROM book.manifest.{name}" for name in ("loads", "refusals"))
        return set(self._connection.execute(" UNION ".join(both)).fetchall())

    @remembered
    def first_dates(self, kind: str) -> dict[str, date]:
        """Each subject of an input, in order, with the first date on which it has rows or refused lines."""
        if ("loads", kind) not in self._kinds():
            return {}
        dated = "SELECT kind, subject, date FROM book.manifest"
        return dict(
            self._connection.execute(
                f"SELECT subject, min(date) FROM ({dated}.changes UNION ALL {dated}.refusals) WHERE kind = ? "
                "GROUP BY subject ORDER BY subject",
                [kind],
            ).fetchall()
        )

    def first_date(self) -> date:
        """Of all inputs."""
        first = "SELECT min(first_date) FROM book.manifest.loads WHERE unloaded_in IS NULL"
        return self._connection.execute(first).fetchall()[0][0] or date.max

    @remembered
    def versions(self, kind: str, span: Span) -> list[tuple[date, int]]:
        """For each date with rows, a number that changes whenever any of them does, or is left out or let in."""
        if ("loads", kind) not in self._kinds():
            return []
        return self._connection.execute(
            f"SELECT date, sum(coalesce(mark, load_id)) FROM ({_CHANGES}) "
            f"ANTI JOIN ({views.left_out(kind, held=True)}) USING (subject, date) GROUP BY date ORDER BY date",
            span.parameters | {"kind": kind},
        ).fetchall()

    def sources(self, kind: str, span: Span) -> pd.DataFrame:
        """The files that brought rows, with those that were taken back since."""
        files = (
            "SELECT kind, file, sha256, run_id, unloaded_in, first, last FROM book.manifest.loads JOIN (SELECT "
            f"load_id, min(date) AS first, max(date) AS last {_CHANGES} GROUP BY 1) USING (load_id) ORDER BY load_id"
        )
        kinds = (kind, UNLOADED + kind)
        return pd.concat(self._connection.execute(files, span.parameters | {"kind": each}).df() for each in kinds)

    def recorded(self, stage: str, subject: str, first: date, last: date) -> dict[date, Recorded]:
        rows = self._connection.execute(
            "SELECT date, status, fingerprint, run_id, setup FROM book.manifest.units "
            "WHERE replaced_by IS NULL AND stage = ? AND subject = ? AND date BETWEEN ? AND ?",
            [stage, subject, first, last],
        )
        return {day: Recorded(*state) for day, *state in rows.fetchall()}

    def failed_nights(self) -> set[date]:
        """The dates of the nights that crashed, gave up or went on without a feed."""
        failed = f"SELECT date FROM book.manifest.alerts WHERE {NIGHT_FAILED}"
        return {day for (day,) in self._connection.execute(failed).fetchall()}

    def asked_since(self, day: date) -> list[tuple[date, date]]:
        """The first and the last date of each run or backfill that reached as far as `day`."""
        asked = "SELECT DISTINCT first_date, last_date FROM book.manifest.runs WHERE last_date >= ?"
        return self._connection.execute(asked, [day]).fetchall()

    def lost(self) -> dict[tuple[str, str], list[date]]:
        """By stage and subject, the dates whose current results were in a damaged file."""
        lost = f"FROM book.manifest.units WHERE replaced_by IS NULL AND {IS_LOST} GROUP BY ALL"
        rows = self._connection.execute(f"SELECT stage, subject, list(date ORDER BY date) {lost}")
        return {(stage, subject): days for stage, subject, days in rows.fetchall()}

    def setup(self, setup: int | None, run_id: int) -> str:
        """As JSON, a unit's versions and settings; for a unit of format 1, the whole config of its run."""
        return self._connection.execute(
            "SELECT coalesce((SELECT content FROM book.manifest.setups WHERE setup = ?), settings) "
            "FROM book.manifest.runs WHERE run_id = ?",
            [setup, run_id],
        ).fetchall()[0][0]

    def configs_of_format_1(self) -> list[str]:
        """Those that its runs computed with, the latest first."""
        runs = "FROM book.manifest.runs WHERE format IS NULL AND first_date IS NOT NULL AND status != 'unpublished'"
        found = self._connection.execute(f"SELECT settings {runs} GROUP BY settings ORDER BY max(run_id) DESC")
        return [config for (config,) in found.fetchall()]

    @remembered
    def identifiers(self, kind: str, column: str) -> list[tuple[str, str, date]]:
        """Each subject with each value that it has in a column, and the first date of that."""
        table, span = INPUTS[kind], Span(None, date.min, date.max)
        pairs = f"SELECT {sql.names([table.subject, column])}, min({views.dated(table)})"
        if not (loads := self._loads(table, span, column)):
            return []
        found = f"{pairs} {self._current(table, loads, column)} GROUP BY 1, 2 ORDER BY 3, 1, 2"
        return self._connection.execute(found, span.parameters).fetchall()

    @remembered
    def refused(self, table: Input, span: Span) -> pd.DataFrame:
        """Lines of a snapshot that went to quarantine. One is made good by a later version of its file that has its
        date, or by a later row with its key; if it names no item, by any later row of its snapshot.

        A corporate action is made good by any later version of its file."""
        if ("refusals", table.kind) not in self._kinds():
            return _NO_REFUSALS.copy()
        lines = self._connection.execute(
            "SELECT r.date, r.subject, item, parse_filename(file) AS file, line, reason, load_id "
            "FROM book.manifest.refusals r JOIN book.manifest.loads own USING (load_id) "
            "WHERE r.kind = $kind AND r.date BETWEEN $first AND $last "
            "AND r.subject IN (SELECT unnest($subjects::VARCHAR[])) AND NOT EXISTS (FROM book.manifest.loads later "
            "WHERE later.load_id > own.load_id AND later.place = own.place AND later.kind = own.kind "
            "AND later.unloaded_in IS NULL AND ($is_action OR r.date BETWEEN later.first_date AND later.last_date)) "
            "ORDER BY 1, 2, 4, 5",
            span.parameters | {"kind": table.kind, "is_action": table.is_action},
        ).df()
        if len(lines):
            self._connection.register("lines", lines)
            after = "SELECT load_id FROM book.manifest.loads WHERE coalesce(origin, load_id) > lines.load_id"
            later = f"{self._current(table, self._loads(table, span))} AND _load IN ({after})"
            later += f" AND {views.dated(table)} = lines.date"
            subject, item = sql.name(table.subject), sql.name(table.item or table.subject)
            same = f"{subject} = lines.subject AND coalesce({item} = lines.item::VARCHAR, true)"
            kept = f"FROM lines WHERE NOT EXISTS ({later} AND {same}) ORDER BY 1, 2, 4, 5"
            lines = self._connection.execute(kept, span.parameters).df()
        return lines.drop(columns="load_id")

    @remembered
    def rewritten(self, table: Input, span: Span) -> pd.DataFrame:
        """The periods of accounts in which a row with no `published` changed a figure of an earlier load."""
        loads = loads_of(self._connection, table, span)
        rows = views.loaded_rows(self._root, table, loads if any(load.revises for load in loads) else [])
        differs = " OR ".join(f"new.{item} != old.{item}" for item in map(sql.name, table.values))
        return self._connection.execute(
            f"SELECT DISTINCT period_end AS date, firm, period_end FROM (FROM {rows} WHERE published IS NULL "
            f"AND {within(table)}) new JOIN {rows} old USING (firm, period_end) WHERE old._load < new._load "
            f"AND coalesce(old.months, 12) = coalesce(new.months, 12) AND ({differs}) ORDER BY ALL",
            span.parameters,
        ).df()

    @remembered
    def overlaps(self, table: Input, span: Span) -> pd.DataFrame:
        """Each `file` that gives `items` of a snapshot which an `earlier` file gives too, and the items that are `kept`
        from that. It may be a correction or a further part. One that only repeats all of the other is neither, and a
        size of 0 can only be a correction."""
        found = (
            self._connection.execute(
                f"SELECT place, repeats_path, {views.LOAD_FIELDS} FROM book.manifest.loads WHERE kind = ? "
                "AND unloaded_in IS NULL AND first_date <= ? AND last_date >= ?",
                [table.kind, span.last, span.first],
            ).fetchall()
            if ("loads", table.kind) in self._kinds()
            else []
        )
        loads = [views.Load(*load) for _, _, *load in found if load[0]]
        repeated = [(load[-1], path) for _, path, *load in found if path]
        if len({place for place, *_ in found}) < 2 or not (repeated or any(load.revises for load in loads)):
            return pd.DataFrame({"date": pd.to_datetime([])})
        sizes = sql.names(name for name, column in table.values.items() if column.sql == "DOUBLE")
        rest = sql.names(name for name in table.key if name not in ("date", table.subject))
        columns = f"date, {sql.name(table.subject)} AS subject, _load, "
        columns += f"concat_ws(' ', {rest}) AS name, [{sizes}] AS sizes"
        return self._connection.execute(
            f"WITH given AS (SELECT {columns} FROM {views.loaded_rows(self._root, table, loads)} WHERE {within(table)} "
            f"UNION ALL SELECT {columns} FROM {views.repeats(self._root, table, repeated)} "
            f"WHERE {within(table)} AND _since IS NULL), "
            "sent AS (SELECT given.*, place, parse_filename(file) AS file, "
            "max(_load) OVER (PARTITION BY date, subject, place) AS turn FROM given JOIN book.manifest.loads "
            "ON load_id = _load "
            "QUALIFY row_number() OVER (PARTITION BY date, subject, name, place ORDER BY _load DESC) = 1), "
            "files AS (SELECT date, subject, turn, arg_max(file, _load) AS file FROM sent GROUP BY ALL) "
            "SELECT old.date, old.subject, later.file, min(old.file) AS earlier, string_agg(old.name, ', ' ORDER BY "
            "old.name) FILTER (list_bool_or([size != 0 FOR size IN new.sizes])) AS items, "
            "string_agg(old.name, ', ' ORDER BY old.name) FILTER (new.name IS NULL) AS kept FROM sent old "
            "JOIN files later ON (later.date, later.subject) = (old.date, old.subject) AND later.turn > old.turn "
            "LEFT JOIN sent new "
            "ON (new.date, new.subject, new.turn, new.name) = (old.date, old.subject, later.turn, old.name) "
            "GROUP BY old.date, old.subject, old.turn, later.turn, later.file "
            "HAVING items IS NOT NULL AND bool_or(new.sizes IS DISTINCT FROM old.sizes) ORDER BY ALL",
            span.parameters,
        ).df()

    @remembered
    def _loads(self, table: Input, span: Span, given: str | None = None) -> list[views.Load]:
        loads = loads_of(self._connection, table, span) if ("loads", table.kind) in self._kinds() else []
        return loads if not given or any(given in load.columns.split(",") for load in loads) else []

    def _current(self, table: Input, loads: list[views.Load], given: str | None = None) -> str:
        rows = views.input_rows(self._root, table, loads, views.left_out(table.kind, held=True))
        return f"FROM {rows} WHERE {within(table)}" + (f" AND {sql.name(given)} IS NOT NULL" if given else "")

    def inputs(self, table: Input, span: Span, given: str | None = None) -> tuple[pd.DataFrame, pd.Series]:
        """Current rows, and the date from which each can matter. With `given`, only those with a value there."""
        rows = self._inputs(table, span, given)
        return rows, rows.pop("_dated")

    @remembered
    def _inputs(self, table: Input, span: Span, given: str | None) -> pd.DataFrame:
        if not (loads := self._loads(table, span, given)):
            return _no_rows(table).copy(deep=False)
        frame = self._connection.execute(
            f"SELECT {sql.names(table.columns)}, {views.dated(table)} AS _dated {self._current(table, loads, given)} "
            f"ORDER BY _dated, {sql.names(table.key)}",
            span.parameters,
        ).df()
        return table.plain(frame).assign(_dated=frame["_dated"])

    def results(self, stage: str, view: View, span: Span, fresh: Sequence[Receipt]) -> pd.DataFrame:
        """Published rows, except on dates that the `fresh` receipts of this run cover: there, theirs."""
        chosen = self._published(stage, view, span)
        for receipt in fresh:
            for day in (outcome.day for outcome in receipt.outcomes if span.first <= outcome.day <= span.last):
                chosen.pop((receipt.subject, day), None)
                if view.name in receipt.files:
                    chosen[receipt.subject, day] = (receipt.part, *receipt.files[view.name])
        return self._results(view, tuple((day, *place) for (_, day), place in chosen.items()))

    @remembered
    def _published(self, stage: str, view: View, span: Span) -> dict[tuple[str, date], tuple[int, str, str]]:
        """By subject and date, the part that holds the current rows, with its file and the columns in that."""
        published = self._connection.execute(
            "SELECT subject, date, part, path, columns FROM book.manifest.units JOIN book.manifest.parts USING (part) "
            "WHERE replaced_by IS NULL AND stage = $stage AND view = $view AND date BETWEEN $first AND $last "
            "AND subject IN (SELECT unnest($subjects::VARCHAR[]))",
            span.parameters | {"stage": stage, "view": view.name},
        ).fetchall()
        return {(subject, day): (part, path, columns) for subject, day, part, path, columns in published}

    @remembered
    def _results(self, view: View, places: tuple[tuple[date, int, str, str], ...]) -> pd.DataFrame:
        if not places:
            return _no_rows(view).drop(columns="_dated")
        days, parts, paths, columns = map(list, zip(*places, strict=True))
        rows = views.result_rows(self._root, view, sorted(set(zip(paths, columns, strict=True))))
        frame = self._connection.execute(
            f"SELECT {sql.names(view.columns)} FROM {rows} "
            "SEMI JOIN (SELECT unnest(?::BIGINT[]) AS _part, unnest(?::DATE[]) AS date) USING (_part, date) "
            f"WHERE _part BETWEEN {min(parts):d} AND {max(parts):d} AND date BETWEEN '{min(days)}' AND '{max(days)}' "
            f"ORDER BY {sql.names(['date', *view.key])}",
            [parts, days],
        ).df()
        return view.plain(frame)
