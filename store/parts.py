"""A unit's output: a Parquet file for each view, and a receipt. Nobody sees them until a run merges and publishes."""

import secrets
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter, ValidationError

from nightdesk.schemas.table import Table, View
from nightdesk.store.checksums import sha256
from nightdesk.store.layout import Layout, flush, write_text

ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "DATE": pa.date32(),
    "TIMESTAMP": pa.timestamp("us"),
    "DOUBLE": pa.float64(),
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DOUBLE[]": pa.list_(pa.float64()),
}


@dataclass(frozen=True)
class Outcome:
    day: date
    fingerprint: int
    status: Literal["done", "skipped", "failed"]
    reason: str | None = None
    missing: bool = False
    """Skipped for want of options or prices that were due."""
    seconds: float = 0.0


@dataclass(frozen=True)
class Receipt:
    analytic: str
    stage: str
    version: int
    subject: str
    outcomes: list[Outcome]
    setup: str = ""
    part: int = field(default_factory=lambda: secrets.randbits(63))
    files: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By view: the path, and the list of columns."""
    checksums: dict[str, str] = field(default_factory=dict)
    """By path."""

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if outcome.status == "failed"]


_JSON = TypeAdapter(Receipt)


def new_part(stage: str, subject: str) -> int:
    """Random, but near the others of its stage and subject: in a merged file, their rows share few row groups."""
    return (zlib.crc32(f"{stage} {subject}".encode()) & 0xFFFF) << 47 | secrets.randbits(47)


def to_arrow(table: Table, frame: pd.DataFrame) -> pa.Table:
    def convert(values: pd.Series, sql: str) -> pa.Array:
        if sql == "DOUBLE[]":  # NaN inside an array stays NaN
            cells = [np.asarray(cell, float) if np.ndim(cell) else None for cell in values]
            return pa.array(cells, ARROW_TYPES[sql])
        return pa.array(values, from_pandas=True).cast(ARROW_TYPES[sql])

    return pa.table({name: convert(frame[name], column.sql) for name, column in table.columns.items()})


def write_part(root: Path, receipt: Receipt, frames: Mapping[View, pd.DataFrame]) -> Receipt:
    """The receipt, with the files that now hold these rows."""
    files = {}
    for view, frame in frames.items():
        path = Layout(root).new_file("results", view.name)
        rows = to_arrow(view, frame).append_column("_part", pa.repeat(pa.scalar(receipt.part, pa.int64()), len(frame)))
        pq.write_table(rows, root / path, compression="zstd", row_group_size=131_072, store_schema=False)
        flush(root / path)
        files[view.name] = (path, ",".join(view.columns))
    return replace(receipt, files=files, checksums={path: sha256(root / path) for path, _ in files.values()})


def save_receipt(root: Path, key: str, receipt: Receipt) -> None:
    write_text(Layout(root).pending / f"{key}.json", _JSON.dump_json(receipt).decode())


def find_receipt(root: Path, key: str) -> Receipt | None:
    path = Layout(root).pending / f"{key}.json"
    return _JSON.validate_json(path.read_bytes()) if path.exists() else None


def drop_receipt(root: Path, key: str) -> None:
    (Layout(root).pending / f"{key}.json").unlink(missing_ok=True)


def pending(root: Path) -> dict[str, Receipt]:
    """By key, the receipts that can be read."""
    found = {}
    for path in Layout(root).pending.glob("*.json"):
        with suppress(ValidationError):
            found[path.stem] = _JSON.validate_json(path.read_bytes())
    return found


def keep_receipts(root: Path, keys: Collection[str]) -> None:
    for path in [path for path in Layout(root).pending.glob("*.json") if path.stem not in keys]:
        path.unlink()


def is_whole(root: Path, receipt: Receipt) -> bool:
    paths = [path for path, _ in receipt.files.values()]
    return all((root / path).exists() and sha256(root / path) == receipt.checksums.get(path) for path in paths)


def pending_files(root: Path) -> set[str]:
    """The files of units that an interrupted run finished."""
    return {path for receipt in pending(root).values() for path, _ in receipt.files.values()}
