"""Lines of a snapshot whose date or portfolio is valid and yet mistyped. Each would leave its book without a word."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from nightdesk.feeds.cells import shown
from nightdesk.feeds.vocabulary import plain
from nightdesk.schemas.table import Input
from nightdesk.store.loading import Batch, set_aside

YEAR = pd.Timedelta(days=366)
MANY = 5
"""A date with so many times the lines of another is a snapshot, where that one may be a slip."""


def _among(lines: pd.DataFrame, dates: pd.Series) -> np.ndarray:
    """Whether each line's item has a line on the date given for it."""
    held = pd.MultiIndex.from_frame(lines[["date", "item"]])
    return np.asarray(pd.MultiIndex.from_arrays([dates, lines["item"]]).isin(held))


def _lone(lines: pd.DataFrame) -> pd.Series:
    """Those of a date with hardly any others. A book may truly shrink to one line, so the item must tell too."""
    dates, items = lines["date"], lines["item"]
    sizes = dates.map(dates.value_counts())
    if sizes.max() == 1:  # The first date is kept, so that the doubt marks every result from then on.
        is_no_history = items.is_unique and (len(lines) > 2 or dates.max() - dates.min() > YEAR)
        return pd.Series(dates.min(), lines.index)[(dates > dates.min()) & is_no_history]
    is_few = sizes <= max(1, sizes.median() / MANY)
    hosts = dates.mask(is_few).ffill().bfill()
    is_lacking, is_large = ~_among(lines, hosts), hosts.map(dates.value_counts()) >= MANY
    may_follow = (hosts.map(dates.value_counts()) <= 2) & (dates > hosts) & (dates - hosts <= YEAR)
    is_slip = (is_lacking & ~may_follow) | is_large  # A book of two lines may well be one line later on.
    if hosts.nunique() > 1:
        is_slip = is_lacking & ((items.isin(items[~is_few]) & is_large) | ((dates - hosts).abs() > YEAR))
    is_once = dates.where(is_few).groupby(items).transform("nunique") == 1
    return hosts[is_few & is_once & is_slip]


def _out_of_place(lines: pd.DataFrame) -> pd.Series:
    """Those that stand within another date's lines, in a file that otherwise keeps each date's together."""
    dates = lines["date"]
    hosts = dates.shift()
    is_within = (hosts == dates.shift(-1)) & (hosts != dates)
    is_within &= ~is_within.shift(fill_value=False)
    rest = dates[~is_within]
    is_grouped = (rest != rest.shift()).sum() == rest.nunique() and is_within.sum() <= len(lines) / MANY
    return hosts[is_within & is_grouped & ~(_among(lines, hosts) & dates.isin(rest))]


def _misspelt(lines: pd.DataFrame, subject: str) -> pd.DataFrame:
    """Those whose portfolio differs only in case or punctuation from one that has more of the date's lines."""
    names = lines[subject]
    spellings = names.map({name: plain(name) for name in names.unique()})
    sizes = names.groupby([lines["date"], names]).transform("size")
    usual = names[sizes.groupby([lines["date"], spellings]).transform("idxmax")].set_axis(names.index)
    odd = lines[names != usual]
    reasons = [
        f"{subject} {shown(own)} is spelt {shown(other)} on other lines; spell it alike, or give it another name"
        for own, other in zip(odd[subject], usual[odd.index], strict=True)
    ]
    return odd[["date", "item", "line"]].assign(**{subject: usual[odd.index]}, reason=reasons)


def _strays(table: Input, rows: pa.Table) -> pd.DataFrame:
    """The key of each such line in the snapshot that it seems to belong to, with its `line` and `reason`."""
    sizes = [name for name in table.values if table.values[name].sql == "DOUBLE" and name in rows.column_names]
    frame = rows.select([table.subject, "date", table.item, "_line", *sizes]).to_pandas(date_as_object=False)
    lines = frame.rename(columns={table.item: "item", "_line": "line"}).sort_values("line")
    lines = lines[lines[sizes].fillna(0).any(axis=1)]  # A size of 0 withdraws a row of that very date.
    misspelt = _misspelt(lines, table.subject)
    lines = lines.drop(misspelt.index)
    lines = lines[lines.groupby(table.subject)["date"].transform("nunique") > 1]
    found = [find(own) for _, own in lines.groupby(table.subject) for find in (_out_of_place, _lone)]
    hosts = pd.concat([lines["date"][:0], *found]).groupby(level=0).first()
    lines = lines.loc[hosts.index]
    reasons = [
        f"date {own:%Y-%m-%d} stands alone among lines of {host:%Y-%m-%d}; correct it, or if it is right, move the "
        "line to a file of its own"
        for own, host in zip(lines["date"], hosts, strict=True)
    ]
    keys = lines[[table.subject, "item", "line"]].assign(date=hosts, reason=reasons)
    return pd.concat([keys, misspelt]).rename(columns={"item": table.item}).sort_values("line")


def refused(table: Input, batches: Iterable[Batch], written: Callable[[np.ndarray], pa.Array]) -> Iterator[Batch]:
    """The batches without such lines, which count against the snapshot that they stand in."""
    batches = list(batches)
    keys = _strays(table, pa.concat_tables(batch.good for batch in batches)) if batches else pd.DataFrame()
    if keys.empty:
        yield from batches
        return
    lines = keys["line"].to_numpy()
    for batch in batches:
        yield Batch(batch.good.filter(~np.isin(batch.good["_line"].to_numpy(), lines)), batch.rejected, batch.keys)
    yield Batch(batches[0].good[:0], set_aside(lines, pa.array(keys["reason"].tolist()), written(lines)), keys)
