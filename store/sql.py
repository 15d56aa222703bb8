"""Connections, and the few ways in which we put text into SQL."""

import glob
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import duckdb

from nightdesk.schemas.table import Table

Connection = duckdb.DuckDBPyConnection


def connect(threads: int | None = None) -> Connection:
    """An in-memory database. Files are attached to it, so DuckDB's cache of open files never serves an old one."""
    config: dict[str, Any] = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    connection = duckdb.connect(config=config | ({"threads": threads} if threads else {}))
    connection.execute("SET enable_progress_bar = false; SET temp_directory = ''")
    return connection


def literal(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"


def name(identifier: str) -> str:
    return '"' + identifier.replace('"', '""') + '"'


def names(identifiers: Iterable[str]) -> str:
    return ", ".join(map(name, identifiers))


def insert(connection: Connection, table: str, record: Mapping[str, object]) -> None:
    marks = ", ".join("?" * len(record))
    connection.execute(f"INSERT INTO {table} ({names(record)}) VALUES ({marks})", list(record.values()))


def parquet(paths: Iterable[Path]) -> str:
    listed = ", ".join(literal(glob.escape(str(path))) for path in paths)
    return f"read_parquet([{listed}], hive_partitioning = false)"


def scan(root: Path, table: Table, files: Iterable[tuple[str, str]], extra: dict[str, str]) -> str:
    """The rows of `files`, each a path and its column list, with the table's columns and the `extra` ones.

    A file written before a column was added gives NULL there. Grouping by column list spares DuckDB from opening
    every file to find that out.
    """
    types = {column: spec.sql for column, spec in table.columns.items()} | extra
    groups: dict[str, list[Path]] = defaultdict(list)
    for path, columns in files:
        groups[columns].append(root / path)

    def select(present: list[str]) -> str:
        return "SELECT " + ", ".join(
            name(column) if column in present else f"NULL::{sql} AS {name(column)}" for column, sql in types.items()
        )

    selects = [f"{select([*columns.split(','), *extra])} FROM {parquet(paths)}" for columns, paths in groups.items()]
    return "(" + (" UNION ALL ".join(selects) or f"{select([])} WHERE false") + ")"
