"""Files of snapshots, such as positions: their lots are summed, and their refused lines are kept with the snapshot."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.schemas.contracts import CASH
from nightdesk.schemas.table import Input
from nightdesk.store import sql, views
from nightdesk.store.batches import codes
from nightdesk.store.known import RANKS
from nightdesk.store.snapshot import Span, loads_of
from nightdesk.store.writer import Writer

UNSUMMABLE = "its lots cannot be summed: they must all give shares or all give an amount, in one currency"
DROPPED = "the file no longer has this line"


def summed(table: Input, rows: pa.Table) -> tuple[pa.Table, pa.Table]:
    """One row for each key, with `lots`; and apart, the rows whose lots cannot be summed.

    A number is summed where every lot gives it. The lots must agree in their words.
    """
    rows = rows.drop_columns([name for name in ("lots", "cash_currency") if name in rows.column_names])
    if "cash_currency" in table.key and "currency" in rows.column_names:
        item, currency = (rows[name].cast(pa.string()) for name in (table.item, "currency"))
        rows = rows.append_column("cash_currency", pc.if_else(pc.equal(item, CASH), currency, None))
    _, first, group, count = np.unique(
        codes(rows, table.key), return_index=True, return_inverse=True, return_counts=True
    )
    totals, has_size, agrees = rows.take(first), np.zeros(len(first), bool), np.ones(len(first), bool)
    for name in (name for name in table.values if name in rows.column_names):
        if table.values[name].sql == "DOUBLE":
            total = np.bincount(group, rows[name].to_numpy())
            totals = totals.set_column(totals.column_names.index(name), name, pa.array(total, from_pandas=True))
            has_size |= ~np.isnan(total)
        else:
            words = codes(rows, [name])
            agrees &= np.bincount(group, words != words[first][group]) == 0
    is_summed = has_size & agrees
    return totals.append_column("lots", pa.array(count)).filter(is_summed), rows.filter(~is_summed[group])


def dropped(writer: Writer, table: Input, place: str, rows: pa.Table, span: Span) -> pd.DataFrame:
    """The keys that a file's earlier versions gave a snapshot of `rows`, and that it now lacks. They have no `line`."""
    if not (loads := loads_of(writer.draft, table, span)):
        return pd.DataFrame()
    stored = views.loaded_rows(writer.layout.root, table, loads)
    current = views.latest(table, f"(FROM {stored} WHERE date BETWEEN $first AND $last)")
    subject, item = sql.name(table.subject), sql.name(table.item or table.subject)
    sizes = sql.names(name for name, column in table.values.items() if column.sql == "DOUBLE")
    writer.draft.register("lots", rows.select([table.subject, "date", table.item]))
    found = writer.draft.execute(
        f"SELECT DISTINCT {subject}, date, {item}, NULL::BIGINT AS line, $reason AS reason FROM {current} "
        f"JOIN {RANKS} USING (_load) SEMI JOIN lots USING ({subject}, date) "
        f"ANTI JOIN lots USING ({subject}, date, {item}) "
        f"WHERE _place = $place AND list_bool_or([size != 0 FOR size IN [{sizes}]]) ORDER BY ALL",
        {"first": span.first, "last": span.last, "place": place, "reason": DROPPED},
    ).df()
    writer.draft.unregister("lots")
    return found


def record_refusals(writer: Writer, table: Input, load_id: int, lines: pd.DataFrame, snapshots: pd.DataFrame) -> None:
    """`lines` have `line`, `reason`, and as far as they can be read `date`, `subject` and `item`. A line that does not
    say which snapshot it belongs to counts against each of the file's that it may belong to."""
    writer.draft.register("lines", lines)
    writer.draft.register("snapshots", snapshots)
    writer.draft.execute(
        "INSERT INTO book.manifest.refusals SELECT ?, s.subject, s.date, ?, line, item, reason FROM lines l JOIN ("
        "SELECT subject::VARCHAR AS subject, date::DATE AS date FROM snapshots UNION SELECT subject, date FROM lines"
        ") s ON coalesce(l.subject = s.subject, s.subject IS NOT NULL) "
        "AND coalesce(l.date = s.date, s.date IS NOT NULL)",
        [table.kind, load_id],
    )
