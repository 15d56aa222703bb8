"""Runs a table's pandera checks, and says for each bad row what is wrong with it."""

import string
from functools import cache

import pandas as pd
import pandera.errors
import pandera.pandas

from nightdesk.schemas.table import Table


def _shown(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "f":
        return values.map("{:.12g}".format)
    return values.astype("str").fillna("")


def _column_reasons(error: pandera.errors.SchemaError, frame: pd.DataFrame) -> pd.Series:
    cases = error.failure_cases
    if not isinstance(cases, pd.DataFrame) or "index" not in cases or cases["index"].isna().any():
        raise error
    column = error.schema.name
    values = frame[column].loc[cases["index"].unique()]
    if error.reason_code == pandera.errors.SchemaErrorReason.SERIES_CONTAINS_NULLS:
        return pd.Series(f"{column} is empty", index=values.index)
    return f"{column} " + _shown(values) + f" {error.check.error or error.check.name}"


def _row_reasons(check: pandera.pandas.Check, rows: pd.DataFrame) -> pd.Series:
    reasons = pd.Series("", index=rows.index)
    for words, field, _, _ in string.Formatter().parse(check.error or check.name or ""):
        reasons += words + (_shown(rows[field]) if field in rows else "")
    return reasons


@cache
def _columns_of(table: Table, empty: tuple[str, ...]) -> pandera.pandas.DataFrameSchema:
    columns = {name: column for name, column in table.schema.columns.items() if name not in empty}
    return pandera.pandas.DataFrameSchema(columns, strict=not empty, name=table.name)


def faults(table: Table, frame: pd.DataFrame, empty: tuple[str, ...] = ()) -> pd.Series:
    """The first fault of each bad row, by the frame's index, which must be unique.

    `empty` names nullable columns that are known to hold nothing, and so need no check of their own.
    """
    found = []
    try:
        _columns_of(table, empty).validate(frame, lazy=True, inplace=True)
    except pandera.errors.SchemaErrors as errors:
        found = [_column_reasons(error, frame) for error in errors.schema_errors]
    # Within a schema, a check across columns would list every cell of every row that fails it, which is slow.
    for check in table.checks:
        result = check(frame)
        if not result.check_passed:
            found.append(_row_reasons(check, frame[~result.check_output]))
    reasons = pd.concat(found) if found else pd.Series([], dtype="str")
    return reasons[~reasons.index.duplicated()].sort_index()
