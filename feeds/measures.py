"""A quantity that files give in several units. It knows a kind only by the `Measure` that the kind declares."""

import re
from dataclasses import replace

from nightdesk.feeds.cells import shown
from nightdesk.feeds.layouts import Field, Keep
from nightdesk.feeds.samples import Sample
from nightdesk.feeds.ties import Match, Wanted
from nightdesk.feeds.vocabulary import words_of
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.table import Measure

QUALITY = {"quality", "flag", "flags", "q", "qc", "qflag", "attributes", "qualitat"}
MOST_CODES = 4
"""A file has a few codes for a missing value. More different values than this out of range tell of another unit."""


def _units_in(text: str, measure: Measure, *, is_label: bool) -> list[str]:
    """A label, such as a header, may name a unit by one letter. A title may not."""
    words = set(words_of(text)) if is_label else set()
    return [
        name for name, unit in measure.units.items() if re.search(unit.pattern, text.lower()) or words & set(unit.words)
    ]


def _stated(match: Match, sample: Sample, at: int, measure: Measure) -> tuple[Match, list[str]]:
    """The units that the header or the row under it names, or else a column of units, or else the title."""
    below = [cell for _, row in sample.sheet.top[sample.at + 1 : sample.at + 2] for cell in row[at : at + 1]]
    for label in (match.header[at], *below):
        if found := _units_in(label, measure, is_label=True):
            return match, found
    for place, header in enumerate(match.header):
        cells = sample.cells(place) if {"unit", "units", "einheit"} & set(words_of(header)) else []
        if cells and (found := _units_in(cells[0], measure, is_label=True)):
            pattern, reason = rf"^\s*{re.escape(cells[0])}\s*$", f"its unit is not {cells[0]}, as on the first line"
            rule = Keep(column=header, pattern=pattern, otherwise=reason)
            return replace(match, keep=[*match.keep, (place, rule)]), found
    return match, _units_in(sample.title, measure, is_label=False)


def in_unit(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """With the conversion from the unit that the feed names or the file states. The feed's `units` overrule both."""
    measure, feed = wanted.table.measure, wanted.feed
    if not measure or (at := match.place(measure.column)) is None:
        return match
    name, header = measure.column, shown(match.header[at].strip())
    if name not in feed.columns and set(words_of(match.header[at])) & set(measure.other_words):
        return match.doubting(f"has {header}, which is not {measure.what}")
    for place, other in enumerate(match.header if not match.layout.headers else ()):
        if place not in match.body.wanted and QUALITY & set(words_of(other)):
            match = match.noting(f"has {shown(other.strip())}, whose codes are not known, so no row was left out by it")
    if name in feed.units or (match.layout.headers and not feed.unit):
        return match
    match, found = (match, [feed.unit]) if feed.unit else _stated(match, sample, at, measure)
    canonical = next(iter(measure.units))
    if len(found) > 1 and any(measure.units[each].is_fraction for each in found):
        found = [each for each in found if each != canonical]
    if len(found) > 1:
        return match.doubting(f"names both {' and '.join(found)} as the unit of {header}; check `unit`", unit=found[0])
    unit = measure.units[found[0] if found else canonical]
    if found and found != [canonical] and not feed.unit:
        match = match.noting(f"has {header} in {found[0]}, which was converted; `unit` overrules")
    return match.with_ties({name: replace(match.sides[0][name], field=Field(zero=unit.zero, over=unit.step))})


def check_unit(measure: Measure, outside: list[str], rows: int) -> None:
    """Refuse a whole file, since those of its values that are in range would be wrong too."""
    if len(set(outside)) > MOST_CODES and len(outside) > rows / 100:
        raise DeskError(
            f"seems to be in another unit: on {len(outside):,} of {rows:,} lines the {measure.column} is outside "
            f"{measure.low:g} to {measure.high:g}. Give its feed a `unit`: {', '.join(measure.units)}"
        )
