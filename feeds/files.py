"""Finds files, and reads their cells as text, by line."""

import bz2
import csv
import glob
import gzip
import io
import lzma
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nightdesk.schemas.errors import DeskError

BATCH_ROWS = 200_000
OPENERS = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def matching(pattern: str) -> list[Path]:
    """The files that a path or glob names, and those in the folders that it names. Hidden files are left out."""
    found = [Path(pattern)] if Path(pattern).exists() else map(Path, glob.glob(pattern, recursive=True))  # noqa: PTH207
    files = (file for path in found for file in (path.rglob("[!.]*") if path.is_dir() else [path]))
    return sorted({file.resolve() for file in files if file.is_file()})


@contextmanager
def _text(path: Path) -> Iterator[IO[str]]:
    try:
        with OPENERS.get(path.suffix, open)(path, "rb") as stream:  # type: ignore[operator]
            yield io.TextIOWrapper(stream, encoding="utf-8-sig", newline="")
    except (OSError, EOFError, UnicodeError, csv.Error, lzma.LZMAError) as error:
        raise DeskError(f"cannot be read as UTF-8 CSV: {error}") from None


def _csv_batches(path: Path) -> Iterator[pd.DataFrame]:
    with _text(path) as text:
        reader = csv.reader(text)
        header = next(reader, [])
        width = len(header)
        numbered = ((reader.line_num, row) for row in reader if any(row))
        while chunk := list(islice(numbered, BATCH_ROWS)):
            rows = [row if len(row) == width else (row + [""] * width)[:width] for _, row in chunk]
            frame = pd.DataFrame(rows, [line for line, _ in chunk], header, dtype="str")
            yield frame.assign(_extra=[any(row[width:]) for _, row in chunk])


def _parquet_batches(path: Path) -> Iterator[pd.DataFrame]:
    start = 1
    try:
        for batch in pq.ParquetFile(path).iter_batches(BATCH_ROWS):
            frame = batch.to_pandas().astype("str").fillna("").set_axis(range(start, start + len(batch)))
            yield frame.assign(_extra=False)
            start += len(batch)
    except (OSError, pa.ArrowException) as error:
        raise DeskError(f"cannot be read as Parquet: {error}") from None


def cell_batches(path: Path) -> Iterator[pd.DataFrame]:
    """Indexed by line (by row, for Parquet). The column `_extra` marks rows with more cells than the header."""
    return _parquet_batches(path) if path.suffix == ".parquet" else _csv_batches(path)


def lines_as_written(path: Path, lines: Sequence[int]) -> Mapping[int, str]:
    wanted = set(lines)
    if path.suffix == ".parquet":
        frames = (frame.drop(columns="_extra") for frame in _parquet_batches(path))
        return {row[0]: ",".join(row[1:]) for frame in frames for row in frame.itertuples() if row[0] in wanted}
    with _text(path) as text:
        return {number: line.rstrip("\r\n") for number, line in enumerate(text, 1) if number in wanted}
