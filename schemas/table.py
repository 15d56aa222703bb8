"""How a table is declared. One declaration gives its pandera schema, its DuckDB types and its reference page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pandera.pandas as pa

PANDAS_TYPES = {
    "VARCHAR": "str",
    "DATE": "datetime64[us]",
    "TIMESTAMP": "datetime64[us]",
    "DOUBLE": "float64",
    "BIGINT": "Int64",
    "BOOLEAN": "boolean",
    "DOUBLE[]": "object",
}


@dataclass(frozen=True)
class Column:
    sql: str
    doc: str
    nullable: bool = False
    checks: tuple[pa.Check, ...] = ()
    choices: tuple[str, ...] = ()


def _is_finite(values: pd.Series) -> pd.Series:
    return np.isfinite(values)


def _bounds(ge: float | None, gt: float | None, le: float | None) -> list[pa.Check]:
    rules = ((pa.Check.ge, ge, "is below"), (pa.Check.gt, gt, "is not above"), (pa.Check.le, le, "is above"))
    return [check(limit, error=f"{fault} {limit:g}") for check, limit, fault in rules if limit is not None]


def text(doc: str, *, choices: Sequence[str] = (), nullable: bool = False) -> Column:
    checks = (pa.Check.isin(choices, error=f"is not one of {', '.join(choices)}"),) if choices else ()
    return Column("VARCHAR", doc, nullable, checks, tuple(choices))


def real(
    doc: str, *, ge: float | None = None, gt: float | None = None, le: float | None = None, nullable: bool = False
) -> Column:
    """A finite number. NaN is stored as NULL."""
    return Column("DOUBLE", doc, nullable, (pa.Check(_is_finite, error="is not finite"), *_bounds(ge, gt, le)))


def integer(doc: str, *, ge: int | None = None, le: int | None = None, nullable: bool = False) -> Column:
    return Column("BIGINT", doc, nullable, tuple(_bounds(ge, None, le)))


def day(doc: str, *, nullable: bool = False) -> Column:
    return Column("DATE", doc, nullable)


def moment(doc: str, *, nullable: bool = False) -> Column:
    """A date and a time of day, at the exchange."""
    return Column("TIMESTAMP", doc, nullable)


def flag(doc: str, *, nullable: bool = False) -> Column:
    return Column("BOOLEAN", doc, nullable)


def reals(doc: str, *, nullable: bool = False) -> Column:
    """A one-dimensional array in each cell, for the coefficients of a fitted model and the like."""
    return Column("DOUBLE[]", doc, nullable)


def _cast(frame: pd.DataFrame, types: dict[str, str]) -> pd.DataFrame:
    """`astype` is slow even for a column that it leaves as it is."""
    frame = frame.reindex(columns=list(types))
    for name, found in frame.dtypes.items():
        if str(found) != types[name]:
            frame[name] = frame[name].astype(types[name])
    return frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """`checks` span columns: each returns one boolean a row, and its `error` says what is wrong."""

    name: str
    doc: str
    key: Mapping[str, Column]
    values: Mapping[str, Column]
    checks: tuple[pa.Check, ...] = ()

    @property
    def columns(self) -> dict[str, Column]:
        return {**self.key, **self.values}

    @cached_property
    def schema(self) -> pa.DataFrameSchema:
        """Checks each row by itself. Keys are checked apart, since inputs and results treat a repeat differently."""
        columns = {
            name: pa.Column(PANDAS_TYPES[column.sql], list(column.checks), nullable=column.nullable)
            for name, column in self.columns.items()
        }
        return pa.DataFrameSchema(columns, checks=list(self.checks), strict=True, name=self.name)

    def conform(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The declared columns in their order and types. Those that `frame` lacks are null."""
        return _cast(frame, {name: PANDAS_TYPES[column.sql] for name, column in self.columns.items()})

    def plain(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Like `conform`, for rows known to be valid: integers and flags that cannot be null get NumPy types."""
        exact = PANDAS_TYPES | {"BIGINT": "int64", "BOOLEAN": "bool"}
        return _cast(frame, {name: (PANDAS_TYPES if c.nullable else exact)[c.sql] for name, c in self.columns.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class View(Table):
    """A result. It also has `date` and `run_id`, which the store adds.

    A name that starts with an underscore marks working data that stages pass on, outside the public contract.
    A view with `sql` is not stored but selected from the current version of views declared before it; that query
    must give `date` and `run_id` too.
    """

    sql: str | None = None

    @property
    def columns(self) -> dict[str, Column]:
        return {"date": day("Business date"), **self.key, **self.values}


@dataclass(frozen=True)
class Unit:
    """A value in it becomes canonical as (value - `zero`) / `step`.

    `pattern` finds it in lower-case text, and any of `words` names it in a header.
    """

    pattern: str
    words: tuple[str, ...]
    zero: float = 0.0
    step: float = 1.0

    @property
    def is_fraction(self) -> bool:
        """Whether it is a part of the canonical unit, and so is named together with it."""
        return self.zero == 0 and self.step != 1


@dataclass(frozen=True, kw_only=True)
class Measure:
    """A column that files give in several `units`, of which the first is canonical.

    A value outside `low` to `high` is a code for a missing one, or tells of another unit. A header with any of
    `other_words` holds something else than `what`.
    """

    column: str
    what: str
    units: Mapping[str, Unit]
    low: float
    high: float
    other_words: tuple[str, ...] = ()

    @property
    def fault(self) -> str:
        return f"is outside {self.low:g} to {self.high:g}: a code for a missing value, or in another unit"

    def declared(self, doc: str) -> Column:
        return Column("DOUBLE", doc, checks=(pa.Check.in_range(self.low, self.high, error=self.fault),))


@dataclass(frozen=True, eq=False, kw_only=True)
class Input(Table):
    """A canonical input.

    `required` lists what a file must have: each entry is a tuple of alternatives, each alternative a tuple of columns.
    `dated_by` gives the date from which a row can matter: the first of these columns that is not null.
    `defaults` fills a column's empty cells from another column.
    `item` marks an input of snapshots, where a subject's rows of a date are one whole. It is the column that tells them
    apart. The lots of an item in one file are summed, and a refused line counts against its snapshot.
    `is_action` marks corporate actions. A refused line of those counts against its subject on its date.
    `needs_all_lines` asks the same for another kind, whose results would be wrong without the line.
    `extras` are values that never cost a row: one that is unreadable or negative is left empty.
    `details` are values that a file may lack without correcting a stored row that has them.
    `synonyms` are other names that a column has in files, beside those in `feeds/vocabulary.toml`.
    `measure` is the column, if any, that has a choice of units. A date before `first_year` is a slip.
    """

    kind: str
    subject: str
    required: tuple[tuple[tuple[str, ...], ...], ...] = ()
    dated_by: tuple[str, ...] = ("date",)
    defaults: Mapping[str, str] = field(default_factory=dict)
    trading_days_only: bool = False
    item: str | None = None
    is_action: bool = False
    needs_all_lines: bool = False
    extras: tuple[str, ...] = ()
    details: tuple[str, ...] = ()
    synonyms: Mapping[str, Sequence[str]] = field(default_factory=dict)
    measure: Measure | None = None
    first_year: int = 1900
