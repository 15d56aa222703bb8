"""Tells a history of books or chains from one snapshot in which each line has the date of its last trade."""

from collections.abc import Iterator
from itertools import chain

import pandas as pd

from nightdesk.feeds.cells import Body, as_text
from nightdesk.feeds.contract_names import part_of
from nightdesk.feeds.samples import Sample
from nightdesk.feeds.ties import BY_MEANING, Match, Wanted, lacking

MOST_LINES = 2_000_000
"""No snapshot has more."""
FEWEST_SORTED = 6
"""Fewer lines that are in order of date may be so by chance."""


def _pages(sample: Sample, places: list[int]) -> Iterator[pd.DataFrame]:
    for page in sample.sheet.pages(Body(sample.line, len(sample.header), places)):
        cells = page.cells()
        yield pd.DataFrame({at: as_text(cells.columns[at]).to_pandas() for at in places}).set_axis(cells.lines)


def _dated(lines: pd.DataFrame, at: int, sample: Sample) -> pd.DataFrame:
    """Those with a date, which stands under "day" without its time."""
    days = lines[at].str.strip().str.replace(r"(?:T| at | @ |,? |_)\d\d?:\d\d.*", "", regex=True)
    return lines.assign(day=days)[days.isin([day for day in days.unique() if sample.is_date(day)])]


def _unrepeated(sample: Sample, at: int, key: list[int]) -> pd.DataFrame | None:
    """All lines of the file, unless some key has two dates. A history shows that early, and is read no further."""
    places = sorted({at, *key})
    first = pd.DataFrame({place: [row[place] for row in sample.rows] for place in places}, dtype="str")
    parts: list[pd.DataFrame] = []
    days: set[str] = set()
    for page in chain([first], _pages(sample, places)):
        dated = _dated(page, at, sample)
        parts, days = [*parts, dated], days | set(dated["day"].unique())
        if sum(map(len, parts)) > MOST_LINES:
            return None
        if len(days) > 1 and pd.concat(parts).drop_duplicates([*key, "day"]).duplicated(key).any():
            return None
    return pd.concat(parts[1:]).sort_index() if len(days) > 1 < len(parts) else None


def has_dates_of_lines(match: Match, sample: Sample, wanted: Wanted) -> bool:
    """Whether the dates would cut one snapshot in pieces. A history has the same holding or contract on several.

    Or else it is a chain's, in order of date, with other expiries on each date.
    """
    table, at = wanted.table, match.place("date")
    is_inferred = match.layout.name == BY_MEANING and "date" not in wanted.feed.columns
    if at is None or not is_inferred or table.kind not in ("options", "positions"):
        return False
    key = sorted({place for name in table.key.keys() - {"date", "time"} if (place := match.place(name)) is not None})
    is_no_such_file = any(names[0] in ("symbol", "strike") for names in lacking(match, wanted))
    if not key or is_no_such_file or (lines := _unrepeated(sample, at, key)) is None:
        return False

    def column(name: str) -> pd.Series:
        if (place := match.place(name)) is None:
            return pd.Series("", lines.index)
        is_part = match.sides[0][name].field.contract
        return lines[place].map(lambda cell: part_of(cell, name) or "") if is_part else lines[place]

    days = lines["day"].groupby(owners := column(table.subject))
    if table.kind == "positions":
        return bool((days.nunique() > 1).any())
    is_unsorted = (days.shift() != lines["day"]).sum() > days.nunique().sum()
    shares_an_expiry = (lines["day"].groupby([owners, column("expiry")]).nunique() > 1).any()
    return bool(is_unsorted or (shares_an_expiry and len(lines) >= FEWEST_SORTED))
