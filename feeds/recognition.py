"""Finds a file's header, and the one reading of it: a vendor's layout, the canonical one, or that of its meaning."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from nightdesk.feeds import advice, measures, statements, wide
from nightdesk.feeds.cells import Sheet, check_width
from nightdesk.feeds.interpretation import completed, interpreted
from nightdesk.feeds.layouts import Field, Layout, vendor_layouts
from nightdesk.feeds.samples import Sample, filled, is_data, usual_width, with_blank_header
from nightdesk.feeds.ties import (
    BY_MEANING,
    CANONICAL,
    MAPPED,
    Match,
    Side,
    Wanted,
    as_set,
    flag_for,
    lacking,
    position,
    tie_of,
)
from nightdesk.feeds.vocabulary import meanings, plain
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.tables import INPUTS

MOST_HEADERS = 30
"""Rows of a sheet that are tried as a header by their meaning."""
WORD = re.compile(r"[^\W\d_]")

Reading = tuple[Match, Sample]


def _fit(layout: Layout, sample: Sample, wanted: Wanted) -> Match | None:
    names, line = sample.names, sample.line
    if not all(position(names, name) is not None if " > " in name else plain(name) in names for name in layout.headers):
        return None
    if any(plain(name) in names for name in layout.unless):
        return None

    def ties(fields: dict[str, Field]) -> Side:
        title = sample.title if layout.headers else ""
        return {name: tie for name, field in fields.items() if (tie := tie_of(field, names, title))}

    if layout.stacked:
        sides, line = wide.stacked(layout, sample, wanted), sample.sheet.top[sample.at : sample.at + 3][-1][0]
    elif layout.across:
        across = wide.pairs if layout.across == "pair" else wide.tenors
        sides = [ties(layout.fields) | side for side in across(layout, sample.header)]
    else:
        sides = [ties(layout.fields | side) for side in layout.sides]
    keep = [(at, rule) for rule in layout.keep if (at := position(names, rule.column)) is not None] if sides else []
    at = position(names, layout.share_class) if layout.share_class else None
    helpers = {} if at is None else {"share_class": at}
    match = Match(layout, sample.sheet, line, sample.header, sides, keep, helpers)
    return None if not sides else match if match.is_wide else completed(match, sample, wanted)


def _may_be_a_header(sample: Sample) -> bool:
    """It is about as wide as the rows below. Blanks separate cells only if it is just as wide."""
    sheet, width = sample.sheet, len(sample.header)
    usual = usual_width(sheet.top[sample.at + 1 : sample.at + 4]) or width
    if sheet.separator == " " and usual != width:
        return False
    is_wide = len(filled(sample.header)) > 1 or usual == 1 or (width > 1 and sample.heads_data)
    return is_wide and not is_data(sample.header)


def _readings_of(sample: Sample, wanted: Wanted, by_meaning: bool = True) -> Iterator[Match | None]:
    table, feed = wanted.table, wanted.feed
    if feed.across == "symbol":
        yield wide.panel(sample, wanted) if by_meaning else None
        return
    yield from (_fit(layout, sample, wanted) for layout in vendor_layouts() if layout.kind == table.kind)
    if by_meaning:
        yield wide.blocks(sample, wanted) if table.kind == "prices" and not feed.columns else None
        yield interpreted(sample, wanted)


def _samples(sheet: Sheet, feed: Feed) -> Iterator[tuple[Sample, bool]]:
    """Each row with words in it, and whether it is worth reading by its meaning."""
    tried = 0
    for at, (_, row) in enumerate(sheet.top):
        if WORD.search("".join(row[:200])):
            sample = Sample(sheet, at, feed.date_format)
            is_worth = tried < MOST_HEADERS and _may_be_a_header(sample)
            tried += is_worth
            yield sample, is_worth


def _readings(sheet: Sheet, wanted: Wanted) -> Iterator[Reading]:
    """Those that need no telling header come last, so that a title is not taken for one."""
    table, feed, headers = wanted.table, wanted.feed, []

    def found(sample: Sample, matches: Iterable[Match | None]) -> Iterator[Reading]:
        yield from ((measures.in_unit(as_set(m, sample, wanted), sample, wanted), sample) for m in matches if m)

    for sample, is_worth in _samples(sheet, feed) if feed.across != "period_end" else ():
        yield from found(sample, _readings_of(sample, wanted, is_worth))
        headers += [sample] if is_worth else []
    if table.kind == "prices" and not feed.symbol:
        first = Sample(sheet, 0, feed.date_format)
        is_numbered = bool(sheet.top) and "date" in meanings(first.header[0], table)  # symbols such as 7203
        for sample in [first] if is_numbered and not headers else headers:
            yield from found(sample, [wide.panel(sample, wanted)])
    for at in range(min(len(sheet.top), MOST_HEADERS)) if table.kind == "prices" and not feed.columns else ():
        sample = Sample(sheet, at, feed.date_format)
        yield from found(sample, [wide.dates_across(sample, wanted)])
    if table.kind == "accounts" and (turned := statements.transposed(sheet, wanted)):
        match = interpreted(turned, wanted)
        yield from found(turned, [replace(match, settings={"across": "period_end", **match.settings})])
    if blank := with_blank_header(sheet):
        sample = Sample(*blank, feed.date_format)
        yield from found(sample, [interpreted(sample, wanted)])


def _only_lacks_flags(match: Match, wanted: Wanted) -> bool:
    return all(flag_for(names[0], wanted.table) for names in lacking(match, wanted))


def _explained(match: Match) -> int:
    return len(match.body.wanted)


def _rival(match: Match, sample: Sample, wanted: Wanted) -> Match | None:
    """A reading of the same header as another kind of input, if it explains more of it."""
    feed = wanted.feed
    if feed.columns or feed.across or feed.downloads or wanted.table.kind not in INPUTS:
        return None
    least = _explained(match) + len(match.guesses)
    if match.layout is wide.PANEL:
        least = 2 * least // 3
    rivals = []
    # Whatever reads as intraday prices also reads as closes, which may be stamped with a time.
    for table in (table for table in INPUTS.values() if table is not wanted.table and table.kind != "intraday"):
        other = Wanted(table, Feed(kind=table.kind, path=""))
        with suppress(DeskError):
            for found in filter(None, _readings_of(sample, other)):
                # Canonical names are believed, unless a strike, an expiry and a type stand beside them.
                is_named = match.layout.name == CANONICAL and (wanted.table.kind, table.kind) != ("prices", "options")
                is_weaker = found.layout.name == BY_MEANING and (is_named or not table.values)
                if not is_weaker and not found.by_cells and _only_lacks_flags(found, other) and _explained(found) > 1:
                    rivals.append(found)
    if not (best := max(rivals, key=_explained, default=None)) or _explained(best) > least:
        return best
    # A reading that is a guess, or lacks its figures, also yields to the only kind whose names explain as much.
    is_the_only = len({found.layout.kind for found in rivals if _explained(found) == least}) == 1
    return best if is_the_only and not _only_lacks_flags(match, wanted) else None


def _first_whole(sheet: Sheet, wanted: Wanted, near: list[Reading]) -> Reading | None:
    """`near` gains the readings that lack something."""
    for match, sample in _readings(sheet, wanted):
        if not lacking(match, wanted) and not match.doubts and match.body.wanted:
            return match, sample
        near.append((match, sample))
        if match.layout.headers and _only_lacks_flags(match, wanted):
            break
    return None


def _nearest(near: list[Reading], wanted: Wanted) -> Reading:
    def merit(found: Reading) -> tuple[bool, int, bool, int]:
        match, sample = found
        is_vendors = bool(match.layout.headers) and _only_lacks_flags(match, wanted)
        is_a_guess = match.layout is wide.PANEL and not match.is_rejected
        explained = 1 if is_a_guess else _explained(match) + len(match.guesses)
        return is_vendors, explained, sample.heads_data, len(match.header) if match.sheet.separator != " " else 1

    return max(near, key=merit)


def _search(sheets: list[Sheet], wanted: Wanted) -> tuple[list[Reading], list[Reading]]:
    """The whole readings, one a sheet, and those that lack something. Text has one true separator at most."""
    found: list[Reading] = []
    near: list[Reading] = []
    for sheet in sheets:
        found += filter(None, [_first_whole(sheet, wanted, near)])
        is_table = any(_explained(match) > 1 and _only_lacks_flags(match, wanted) for match, _ in near)
        if sheet.separator and (found or is_table):
            break
    told = [(match, sample) for match, sample in found if match.layout.name not in (BY_MEANING, wide.PANEL.name)]
    return told or found, near


def _check_kind(match: Match, sample: Sample, wanted: Wanted) -> None:
    is_vendors = match.layout.name not in (BY_MEANING, CANONICAL, MAPPED, wide.PANEL.name) or match.sheet.layout
    is_all_named = match.layout.name == CANONICAL and _explained(match) >= len(filled(match.header))
    if not (is_vendors or is_all_named) and (rival := _rival(match, sample, wanted)):
        raise advice.another_kind(rival, wanted)


def recognise(sheets: list[Sheet], tries: list[Wanted], as_configured: Feed) -> tuple[Match, Feed]:
    """The reading under the first of `tries` that has one. A suggested mapping starts from `as_configured`."""
    if not any(sheet.top for sheet in sheets):
        raise DeskError("is empty")
    for wanted in tries:
        found, near = _search(sheets, wanted)
        if found:
            break
    if len(found) > 1:
        names = ", ".join(repr(match.sheet.name) for match, _ in found)
        raise DeskError(f"has {wanted.table.kind} on several sheets ({names}); choose one with the feed's `sheet`")
    if not found and not near:
        raise advice.no_header(sheets)
    match, sample = found[0] if found else _nearest(near, wanted)
    check_width(len(match.header))
    _check_kind(match, sample, wanted)
    if not found:
        raise advice.refusal(match, wanted, as_configured)
    return match, wanted.feed
