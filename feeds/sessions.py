"""What intraday prices and realized variance add to a reading: when a bar ends, and whether a variance is one."""

import re
from dataclasses import replace
from datetime import UTC

import numpy as np

from nightdesk.feeds import dates
from nightdesk.feeds.samples import RETURNS, Sample
from nightdesk.feeds.ties import Match, Wanted
from nightdesk.feeds.vocabulary import plain

LONGEST_BAR = 3600
"""In seconds."""
BAR_START = re.compile(r"open(ing)?time|starttime|timestart|barstart")
LARGEST_USUAL_VARIANCE = 0.03
"""That of a price which moves by 17% on an ordinary day."""


def _seconds(cells: list[str]) -> np.ndarray:
    """The different times of day, in order."""
    moments = (dates.Spelling(order, None, None, UTC).local(cell, False) for cell in cells for order in ("mdy", "dmy"))
    return np.unique([3600 * each.hour + 60 * each.minute + each.second for each in moments if each])


def refined_intraday(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """Bars with no header are stamped at their start, as HistData's and MetaTrader's are. A close is a bar later."""
    if (at := match.place("time")) is None or (close := match.place("close")) is None:
        return match
    tie = match.sides[0]["time"]
    if sample.are_changes([close]):
        return match.rejecting(RETURNS)
    seconds = _seconds(sample.cells(tie.operands[0][1] if tie.operands else at))
    if seconds.tolist() == [0] and len(set(sample.cells(at))) > 1:
        return match.rejecting("has dates with no time of day; daily closes are of the kind `prices`")
    is_bare = not any(sample.names) and close >= at + 4  # The close follows an open, a high and a low.
    is_at_start = is_bare or BAR_START.fullmatch(plain(match.header[at]))
    if not is_at_start or "time" in wanted.feed.columns or len(seconds) < 2:
        return match
    if (length := int(np.diff(seconds).min())) > LONGEST_BAR:
        return match
    later = replace(tie, field=tie.field.model_copy(update={"later_seconds": length}))
    return match.with_ties({"time": later}).noting(
        f"has bars stamped at their start, so closes were put {length} seconds later; a `time` in `columns` overrules"
    )


def refined_realized(match: Match, sample: Sample, wanted: Wanted) -> Match:
    if (at := match.place("rv")) is None or "rv" in wanted.feed.units:
        return match
    if re.search(r"(?i)volatil|\bvol\b|_vol\b|annual|\blog", match.header[at]) and "rv" not in wanted.feed.columns:
        return match.rejecting(f"has {match.header[at].strip()!r}, which is no daily variance; give that as `rv`")
    values = sample.values([at])
    if len(values := values[values > 0]) and (usual := np.median(values)) > LARGEST_USUAL_VARIANCE:
        return match.doubting(
            f"has an rv of about {usual:.3g}, where a day that moves by 1% has 0.0001; if it is in squared per cent, "
            "`units` converts it",
            units={"rv": 1e-4},
        )
    return match
