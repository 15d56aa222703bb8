"""Statements of positions that tell long from short by columns or headings, and not by a sign."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.feeds import numbers
from nightdesk.feeds.cells import shown
from nightdesk.feeds.samples import Sample
from nightdesk.feeds.statement_lines import HEADS_A_SIDE, Line, negative
from nightdesk.feeds.ties import Match, Wanted, cells_at
from nightdesk.feeds.vocabulary import meanings, words_of
from nightdesk.schemas.inputs import PRICES

SIZES = ("shares", "amount")
SHORT = {"shares": "short_shares", "amount": "short_amount"}
"""The helper that holds each size's short column."""
IS_YES_OR_NO = re.compile(r"(?i)y(es)?|no?|true|false|x")
IS_A_SIDE = re.compile(r"(?i)long|short")
IS_A_TERM = re.compile(r"term|period|gain|tax|duration|maturity|horizon|name|frist|dauer")
"""Under such a header, Long and Short are no sides."""


@dataclass
class Section:
    """The side that a heading gives the lines under it."""

    is_short: bool = False
    has_signed: bool = False
    """Whether it has turned a size round, so that the file is known to give no signs."""
    is_open: bool = False
    """A heading of another sort has come since, which may end the short lines or divide them."""

    def start(self, heading: str) -> None:
        if found := HEADS_A_SIDE.fullmatch(heading):
            self.is_short, self.is_open = (found["side"] or "short").lower() == "short", False
        elif self.is_short and self.has_signed:
            self.is_open = True

    def applied(self, line: Line) -> tuple[Line, str | None]:
        """Also why the line's side is not known, if it is not."""
        if line.count < 0 or line.value < 0:
            self.is_short &= self.has_signed
        elif self.is_short and not line.side and self.is_open:
            return line, "it may be long or short, by the headings above it; give it a sign or a column `side`"
        elif self.is_short and not line.side:
            self.has_signed = True
            return replace(line, side="short"), None
        return line, None


def with_side(match: Match, sample: Sample) -> Match:
    """With the column that marks short lines, if only its cells or its Buy and Sell show it."""
    places = [at for at in range(min(len(sample.header), 200)) if at not in match.body.wanted]
    found = [at for at in places if sample.holds(at, IS_A_SIDE.fullmatch) and not IS_A_TERM.search(sample.names[at])]
    trade = match.helpers.get("trade")
    found += [trade] if trade is not None and sample.holds(trade, re.compile("(?i)b|s|buy|sell").fullmatch) else []
    if "side" in match.helpers or not found:
        return match
    noted = match.noting(f"has long told from short by its column {shown(sample.header[found[0]].strip())}")
    return replace(noted, helpers={**match.helpers, "side": found[0]})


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
            cells.append(negative(other) if is_short else one if one.strip("-") else other)
        elif np.isnan(net) or (not decimal and any(re.match(numbers.AMBIGUOUS, text) for text in (one, other))):
            cells.append(f"{one} less {other}")
        else:
            cells.append(f"{net:.15e}")
    return pa.array(cells, pa.string())
