"""Statements of positions that give the long and the short side of a holding in two columns."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.feeds import numbers
from nightdesk.feeds.cells import shown
from nightdesk.feeds.samples import Sample
from nightdesk.feeds.statement_lines import negative
from nightdesk.feeds.ties import Match, Wanted, cells_at
from nightdesk.feeds.vocabulary import meanings, words_of
from nightdesk.schemas.inputs import PRICES

SIZES = ("shares", "amount")
SHORT = {"shares": "short_shares", "amount": "short_amount"}
"""The helper that holds each size's short column."""
IS_YES_OR_NO = re.compile(r"(?i)y(es)?|no?|true|false|x")


def _named(sample: Sample, side: str) -> dict[str, int]:
    """The place of each header that has this word, by the rest of its words."""
    headers = {at: [word.removesuffix("s") if word in ("longs", "shorts") else word for word in words_of(text)]
               for at, text in enumerate(sample.header[:200])}  # fmt: skip
    return {" ".join(word for word in words if word != side): at for at, words in headers.items() if side in words}


def paired(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """Each size is read from its long column, with the short one as a helper. A column of net sizes comes first."""
    longs, shorts, helpers = _named(sample, "long"), _named(sample, "short"), dict(match.helpers)
    mapped = [name for name in SIZES if name in wanted.feed.columns]
    for rest, short in sorted(shorts.items(), reverse=True):  # A bare Short comes last.
        meant, long = [name for name in SIZES if name in meanings(rest, wanted.table)], longs.get(rest)
        if long is None:
            if rest in ("", "is", "flag") and sample.holds(short, IS_YES_OR_NO.fullmatch, 1):
                helpers.setdefault("side", short)
            elif (meant or not rest) and not mapped and np.nan_to_num(sample.values([short])).any():
                said = f"has a column {shown(sample.header[short])} with no long one of the same words"
                match = match.doubting(f"{said}; name the two alike, or map the column of net sizes")
            continue
        name = next((name for name in SIZES if match.place(name) in (long, short)), None)
        if not name and not mapped and (meant or not rest) and (meant or SIZES)[0] not in match.sides[0]:
            name = (meant or SIZES)[0]
            is_valued = "amount" in match.sides[0] or any("close" in meanings(text, PRICES) for text in sample.header)
            if not meant and not is_valued:
                match = match.doubting("does not say whether Long and Short are counts (`shares`) or money (`amount`)")
        if name:
            sizes = " less ".join(sample.header[at].strip() for at in (long, short))
            match = match if match.place(name) == long else match.with_ties({name: cells_at(long)})
            match, helpers[SHORT[name]] = match.noting(f"has its {name} read as {sizes}"), short
    return replace(match, helpers=helpers)


def netted(long: pa.Array, short: pa.Array, decimal: str | None) -> pa.Array:
    """A short size counts against the long one, whatever its sign. Where one side is empty, the other keeps its text.

    With no `decimal`, two sizes such as 1,200 give a cell that is no number.
    """
    cells = []
    sides = [pc.utf8_trim_whitespace(side) for side in (long, short)]
    (longs, is_bad), (shorts, is_odd) = (numbers.with_multiples(side, decimal or ".")[:2] for side in sides)
    for at, (one, other) in enumerate(zip(*(side.to_pylist() for side in sides), strict=True)):
        is_long, is_short = (
            bad or bool(np.nan_to_num(size)) or text.startswith("#")
            for text, size, bad in ((one, longs[at], is_bad[at]), (other, shorts[at], is_odd[at]))
        )
        net = longs[at] - abs(shorts[at])
        if not (is_long and is_short):
            cells.append(negative(other) if is_short else one if is_long or not np.isnan(longs[at]) else other)
        elif np.isnan(net) or (not decimal and any(re.match(numbers.AMBIGUOUS, text) for text in (one, other))):
            cells.append(f"{one} less {other}")
        else:
            cells.append(f"{net:.15e}")
    return pa.array(cells, pa.string())
