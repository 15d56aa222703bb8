"""The files that the manifest refers to, and their checksums."""

import hashlib
from pathlib import Path

from nightdesk.store import sql


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def referenced(connection: sql.Connection) -> set[str]:
    """By convention, a manifest column holds a file if its name ends in `path`."""
    columns = connection.execute(
        "SELECT table_name, column_name FROM duckdb_columns() "
        "WHERE database_name = 'book' AND schema_name = 'manifest' AND column_name LIKE '%path'"
    ).fetchall()
    paths = " UNION ".join(f"SELECT {column} FROM book.manifest.{table}" for table, column in columns)
    return {path for (path,) in connection.execute(paths).fetchall() if path}


def known(connection: sql.Connection) -> dict[str, str]:
    return dict(connection.execute("SELECT file, sha256 FROM book.manifest.checksums").fetchall())


def record(draft: sql.Connection, root: Path) -> None:
    wanted, present = referenced(draft), known(draft).keys()
    if gone := list(present - wanted):
        draft.execute("DELETE FROM book.manifest.checksums WHERE file IN (SELECT unnest(?))", [gone])
    if new := sorted(wanted - present):
        sums = [sha256(root / path) for path in new]
        draft.execute("INSERT INTO book.manifest.checksums SELECT unnest(?), unnest(?)", [new, sums])
