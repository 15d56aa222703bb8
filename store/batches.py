"""Tools for working through more rows than fit in memory."""

import os
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

CHUNK_ROWS = 250_000
THREADS = min(os.cpu_count() or 1, 4)

Item = TypeVar("Item")
Result = TypeVar("Result")


def ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, with the next few results worked out in threads meanwhile."""
    with ThreadPoolExecutor(THREADS) as pool:
        waiting: deque[Future[Result]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > THREADS:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def whole(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def without(rows: pa.Table, positions: np.ndarray) -> pa.Table:
    if not len(positions):
        return rows
    is_kept = np.ones(len(rows), bool)
    is_kept[positions] = False
    return rows.filter(is_kept)


def _ranks(column: pa.Array) -> tuple[np.ndarray, int]:
    """Small integers in the order of the values, and a number above them all."""
    if column.type == pa.date32() and not column.null_count:
        days = column.view(pa.int32()).to_numpy()
        return days - days.min(), int(np.ptp(days)) + 1
    encoded = column.dictionary_encode(null_encoding="encode")
    order, indices = pc.sort_indices(encoded.dictionary).to_numpy(), encoded.indices.to_numpy()
    return indices if (np.diff(order) == 1).all() else np.argsort(order)[indices], len(order)


def codes(rows: pa.Table, names: Iterable[str], within: np.ndarray | None = None) -> np.ndarray:
    """One integer a row, which is equal and ordered as the rows are in these columns. Null is a value like any.

    `within` are the codes of earlier columns. A column that `rows` lack counts as null.
    """
    found = np.zeros(len(rows), np.int64) if within is None else within.copy()
    limit = int(found.max(initial=0)) + 1
    columns = (whole(rows[name]) for name in names if name in rows.column_names)
    for ranks, count in (_ranks(column) for column in columns if column.null_count < len(rows)):
        if limit * count >= 2**62:
            found, limit = np.unique(found, return_inverse=True)[1], len(rows)
        if count > 1:
            found *= count
            found += ranks
            limit *= count
    return found


def starts(sorted_values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, sorted_values[1:] != sorted_values[:-1])[: len(sorted_values)])


def ranges(counts: Mapping[Item, int]) -> Iterator[tuple[Item, Item]]:
    """First and last of neighbouring dates that together have about `CHUNK_ROWS` rows. No date is split."""
    first, total = None, 0
    for position, day in enumerate(sorted(counts), 1):  # type: ignore[type-var]
        first, total = day if first is None else first, total + counts[day]
        if total >= CHUNK_ROWS or position == len(counts):
            yield first, day
            first, total = None, 0


class Spool:
    """Takes rows in any order, and gives them back in chunks of whole dates. What is too much waits in `folder`."""

    def __init__(self, folder: Path, dated_by: Iterable[str]) -> None:
        self._folder, self._dated_by = folder, tuple(dated_by)
        self._pieces: list[tuple[pa.Table | Path, np.ndarray, np.ndarray]] = []
        self._counts: Counter[int] = Counter()

    def dates(self, rows: pa.Table) -> pa.ChunkedArray:
        return pc.coalesce(*(rows[name] for name in self._dated_by if name in rows.column_names)).cast(pa.date32())

    def _in_order(self, rows: pa.Table) -> tuple[pa.Table, np.ndarray]:
        days = self.dates(rows).cast(pa.int32()).to_numpy()
        if (days[1:] >= days[:-1]).all():
            return rows, days
        order = np.argsort(days, kind="stable")
        return rows.take(order), days[order]

    def add(self, rows: pa.Table) -> None:
        rows, days = self._in_order(rows)
        offsets = np.append(starts(days), len(days))
        self._counts.update(dict(zip(days[offsets[:-1]].tolist(), np.diff(offsets).tolist(), strict=True)))
        if self._counts.total() > 2 * CHUNK_ROWS:
            path = self._folder / f"{len(self._pieces)}.arrow"
            with pa.ipc.new_file(str(path), rows.schema) as file:
                file.write_table(rows)
            rows = path
        self._pieces.append((rows, days[offsets[:-1]], offsets))

    def ranges(self) -> Iterator[tuple[int, int]]:
        return ranges(self._counts)

    def chunk(self, first: int, last: int) -> pa.Table:
        parts = []
        for rows, days, offsets in self._pieces:
            start, end = offsets[np.searchsorted(days, [first, last + 1])]
            if end > start:
                table = pa.ipc.open_file(pa.memory_map(str(rows))).read_all() if isinstance(rows, Path) else rows
                parts.append(table.slice(start, end - start))
        return self._in_order(pa.concat_tables(parts).combine_chunks())[0]
