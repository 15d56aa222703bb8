"""Runs a table's pandera schema, and says for each bad row what is wrong with it."""

import string

import pandas as pd
import pandera.errors
import pandera.pandas

from nightdesk.schemas.table import Table


def _shown(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "f":
        return values.map("{:.12g}".format)
    return values.astype("str").fillna("")


def _reasons(error: pandera.errors.SchemaError, frame: pd.DataFrame) -> pd.Series:
    cases = error.failure_cases
    if not isinstance(cases, pd.DataFrame) or "index" not in cases or cases["index"].isna().any():
        raise error
    rows = frame.loc[cases["index"].unique()]
    column = error.schema.name
    if error.reason_code == pandera.errors.SchemaErrorReason.SERIES_CONTAINS_NULLS:
        return pd.Series(f"{column} is empty", index=rows.index)
    rule = error.check.error or error.check.name
    if isinstance(error.schema, pandera.pandas.Column):
        return f"{column} " + _shown(rows[column]) + f" {rule}"
    reasons = pd.Series("", index=rows.index)
    for words, field, _, _ in string.Formatter().parse(rule):
        reasons += words + (_shown(rows[field]) if field in rows else "")
    return reasons


def faults(table: Table, frame: pd.DataFrame) -> pd.Series:
    """The first fault of each bad row, by the frame's index, which must be unique."""
    try:
        table.schema.validate(frame, lazy=True, inplace=True)
    except pandera.errors.SchemaErrors as errors:
        found = pd.concat([_reasons(error, frame) for error in errors.schema_errors])
        return found[~found.index.duplicated()].sort_index()
    return pd.Series([], dtype="str")
