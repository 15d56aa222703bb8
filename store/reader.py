"""Reading what was published."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any, Self

import duckdb
import numpy as np
import pandas as pd

from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.section import suggestion
from nightdesk.store import checksums, damage, manifest, questions, recovery, sql, views
from nightdesk.store.answers import Answers
from nightdesk.store.layout import Layout

ASKS_THE_CATALOGUE = re.compile(r"\b(show|describe|information_schema|(duckdb|pg|sqlite|pragma)\w*)\b", re.IGNORECASE)


def attach(layout: Layout, connection: sql.Connection | None = None) -> sql.Connection:
    """A connection that sees the manifest, as `book`, as it is now; later commits do not change it."""
    layout.check_format()
    connection = connection or sql.connect()
    try:
        connection.execute(f"ATTACH {sql.literal(layout.manifest)} AS book (READ_ONLY)")
        if manifest.steps_due(connection):  # An earlier format is migrated in memory, so that reading changes nothing.
            connection.execute(
                f"DETACH book; ATTACH {sql.literal(layout.manifest)} AS earlier (READ_ONLY); ATTACH ':memory:' AS book;"
                "COPY FROM DATABASE earlier TO book; DETACH earlier"
            )
            manifest.migrate(connection)
    except duckdb.Error as error:
        raise recovery.refusal(layout, error) from None
    return connection


def check_run(connection: sql.Connection, run_id: int) -> None:
    """Refuse a run whose state cannot be shown."""
    exists, oldest = connection.execute(
        "SELECT bool_or(run_id = ?), max(CASE WHEN command = 'prune' THEN (settings ->> 'before')::BIGINT END) "
        "FROM book.manifest.runs",
        [run_id],
    ).fetchall()[0]
    if not exists:
        raise DeskError(f"there is no run {run_id}; `nightdesk status` lists the recent ones")
    if oldest and run_id < oldest:
        raise DeskError(f"the versions that run {run_id} saw were pruned; the oldest that is whole is run {oldest}")


class Store:
    """A store as it stood when it was opened, or after the run `as_of`. It never blocks a run, nor waits for one.

    Parameters
    ----------
    path : str or Path
        The store's folder.
    as_of : int, optional
        A `run_id`. By default, the latest run.

    Raises
    ------
    DeskError
        If there is no such store or run, or the store is from a newer release.

    Examples
    --------
    >>> from nightdesk.store import Store
    >>> with Store("store") as store:
    ...     store.read("value_at_risk", headline=True)["level"].unique().tolist()
    [0.95, 0.975, 0.99]
    """

    def __init__(self, path: str | Path, as_of: int | None = None) -> None:
        self.path = Path(path).resolve()
        self._connection = attach(self._layout())
        try:
            if as_of is not None:
                check_run(self._connection, as_of)
            self._views = views.definitions(self._connection, self.path, "book.manifest", as_of or views.LATEST)
            files = checksums.referenced(self._connection)
        except duckdb.Error as error:
            raise damage.explained(self._layout(), error) from None
        self._unmade, self._answers = dict(self._views), Answers()
        questions.confine(self._connection, (self.path / file for file in files))

    def query(self, statement: str, parameters: Sequence[Any] = ()) -> pd.DataFrame:
        """Run a SELECT over the views. It can write nothing, and can read no file but the store's.

        Parameters
        ----------
        statement : str
            In DuckDB's SQL.
        parameters : sequence
            Values for its `?` marks.

        Returns
        -------
        pandas.DataFrame
            Dates come as timestamps at midnight.
        """
        with self._executed(statement, parameters) as cursor:
            return cursor.df()

    def read(self, view: str, first: date | None = None, last: date | None = None, **equal_to: Any) -> pd.DataFrame:
        """A view's rows.

        Parameters
        ----------
        view : str
            Its name, such as "value_at_risk" or "history.prices".
        first, last : datetime.date, optional
            The first and the last date, both included.
        **equal_to
            The values that some columns must have.

        Returns
        -------
        pandas.DataFrame
            Sorted by all its columns, from left to right.
        """
        if view not in self._views:
            raise DeskError(f"unknown view {view!r}; {suggestion(view, [v for v in self._views if v[0] != '_'])}")
        filters = {"date >= ?": first, "date <= ?": last} | {f"{sql.name(c)} = ?": v for c, v in equal_to.items()}
        given = {condition: value for condition, value in filters.items() if value is not None}
        statement = f"FROM {view} WHERE {' AND '.join(['true', *given])} ORDER BY ALL"
        return self._answers.to((view, repr(given)), lambda: self.query(statement, list(given.values())))

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _layout(self) -> Layout:
        return Layout(self.path)

    def _make(self, wanted: dict[str, str]) -> None:
        """Views are made when first used, since making all takes half a second."""
        if wanted:
            views.create(self._connection, wanted)
            self._unmade = {name: query for name, query in self._unmade.items() if name not in wanted}

    @contextmanager
    def _executed(self, statement: str, parameters: Sequence[Any] = ()) -> Iterator[sql.Connection]:
        parameters = [bool(each) if isinstance(each, np.bool_) else each for each in parameters]
        try:
            questions.check(self._connection, statement)
            if ASKS_THE_CATALOGUE.search(statement) and self._unmade:
                self._make(self._unmade)
                views.describe(self._connection)
            self._make(views.used_by(statement, self._unmade))
            try:
                with questions.read_only(self._connection):
                    yield self._connection.execute(statement, list(parameters))
            except duckdb.CatalogException:  # With every view made, the message suggests the right name.
                self._make(self._unmade)
                with questions.read_only(self._connection):
                    yield self._connection.execute(statement, list(parameters))
        except duckdb.PermissionException as error:
            if ".parquet/**" in str(error) and str(self.path) in str(error):  # DuckDB tries a lost file as a folder.
                raise damage.explained(self._layout(), error) from None
            raise DeskError(
                f"a query reads the store's views only. To join other files, open {Layout(self.path).catalogue} "
                "in a DuckDB client"
            ) from None
        except duckdb.Error as error:
            raise damage.explained(self._layout(), error) from None


def answer(store: Store, statement: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Column names and rows as Python values, so that a date stays a date and an integer an integer."""
    with store._executed(statement) as cursor:
        return [column[0] for column in cursor.description], cursor.fetchall()
