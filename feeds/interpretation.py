"""The reading of a table that no vendor's layout describes, and the rest of one that a layout describes in part."""

from collections.abc import Sequence

import numpy as np

from nightdesk.feeds import (
    chains,
    currency_pairs,
    curves,
    holdings,
    last_trades,
    magnitudes,
    meaning,
    sessions,
    statements,
)
from nightdesk.feeds.layouts import Field, Layout
from nightdesk.feeds.samples import RETURNS, Sample
from nightdesk.feeds.ties import BY_MEANING, CANONICAL, MAPPED, Match, Tie, Wanted, as_set, lacking, with_mapping
from nightdesk.feeds.vocabulary import currency_in, plain

FEWEST_EVENTS = 5


def _refined_prices(match: Match, sample: Sample, wanted: Wanted) -> Match:
    for name in ("dividend", "split_ratio"):
        if (at := match.place(name)) is not None and name not in wanted.feed.columns:
            values = sample.values([at])
            events = np.count_nonzero((values > 0) & ((values != 1) | (name == "dividend")))
            if events >= max(FEWEST_EVENTS, len(values) / 2):
                match = match.with_ties({}, without=[name])
                match = match.noting(
                    f"has {match.header[at].strip()} on most days, so that is no {name} of the day and was not read"
                )
    close = match.place("close")
    if (
        match.layout.name == BY_MEANING
        and close is not None
        and not wanted.feed.columns
        and sample.are_changes([close])
    ):
        return match.rejecting(RETURNS)
    if close is not None and "currency" not in match.sides[0] and (code := currency_in(match.header[close])):
        is_pence = (code, wanted.feed.currency) == ("GBP", "GBX")  # vendors often write the one for the other
        match = match if is_pence else match.with_ties({"currency": Tie(Field(), code)})
    return match


REFINERS = {
    "prices": _refined_prices,
    "options": chains.refined,
    "rates": curves.refined,
    "fx": currency_pairs.refined,
    "accounts": statements.refined,
    "positions": holdings.refined,
    "intraday": sessions.refined_intraday,
    "realized": sessions.refined_realized,
}
"""What a kind adds to the reading that its declaration gives. A kind needs none."""


def _by_name(match: Match, also: Sequence[str] = ()) -> Match:
    """With only the columns that have their canonical names."""
    places = {name: match.place(name) for name in match.sides[0] if name not in also}
    others = [name for name, at in places.items() if at is None or plain(match.header[at]) != plain(name)]
    return match.with_ties({}, without=others)


def _is_canonical(match: Match, wanted: Wanted) -> bool:
    """All that is needed has its canonical name, or is not in the file and is the feed's to give."""
    named = _by_name(match)
    from_feed = {*wanted.given, wanted.table.subject, "date"} - match.sides[0].keys()
    return bool(named.body.wanted) and all(names[0] in from_feed for names in lacking(named, wanted))


def interpreted(sample: Sample, wanted: Wanted) -> Match:
    """Canonical names and the feed's mapping come first, then what headers mean, what cells hold and the title says."""
    table, feed = wanted.table, wanted.feed
    headers = chains.sides_of(sample, table) if table.kind == "options" else []
    found = [meaning.by_headers(sample, header, wanted) for header in headers or [sample.header]]
    sides = [meaning.as_ties(places, table) for places, _ in found]
    if headers:
        sides = [side | {"option_type": Tie(Field(), name)} for side, name in zip(sides, "CP", strict=True)]
    helpers = {name: at for name, at in found[0][0].items() if name not in table.columns and table.item}
    match = Match(
        Layout(name=BY_MEANING, kind=table.kind, fields={}),
        sample.sheet,
        sample.line,
        sample.header,
        sides,
        helpers=helpers,
    )
    if feed.columns or feed.title:
        named = _by_name(match, table.details)
        if not lacking(as_set(named, sample, wanted), wanted):
            match = named.with_layout(name=MAPPED, zero_is_a_price=True)
        match = with_mapping(match, sample, feed)
    elif _is_canonical(match, wanted):
        match = match.with_layout(name=CANONICAL, zero_is_a_price=True)
    if table.kind == "rates" and match.layout.name == BY_MEANING:
        match = curves.across(match, sample)
    if table.kind == "fx":
        match = currency_pairs.paired(match, sample, wanted)
    for _, rivals in found:
        match = meaning.with_rivals(match, rivals, wanted)
    if sample.heads_data:
        match = meaning.by_cells(match, sample, wanted)
    stale = match.place("date") if last_trades.has_dates_of_lines(match, sample, wanted) else None
    match = match if stale is None else match.with_ties({}, without=["date"])
    match = meaning.with_clock(meaning.by_title(match, sample, wanted), sample, table)
    if refine := REFINERS.get(table.kind):
        match = refine(match, sample, wanted)
    if stale is not None:
        said = f"has dates in column {stale + 1} that differ from line to line, like those of last trades"
        is_dated = "date" in (*match.sides[0], *wanted.given)
        match = match.noting(f"{said}, and they were not read") if is_dated else match.doubting(said)
    return magnitudes.as_stated(match, sample, wanted)


def completed(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """A vendor's layout, with the subject and the date that users add as columns, and the rest of a bar."""
    table = wanted.table
    open_to = (*(table.columns if table.kind == "prices" else ()), table.subject, "date")
    if names := [name for name in open_to if name not in match.sides[0] and name in table.columns]:
        header = ["" if at in match.body.wanted else text for at, text in enumerate(sample.header)]
        ties = meaning.as_ties(meaning.by_headers(sample, header, wanted)[0], table)
        unmapped = [name for name in names if not wanted.feed.columns or name in table.details]
        match = match.with_ties({name: ties[name] for name in unmapped if name in ties})
    if table.kind == "prices" and lacking(match, wanted) and "date" not in (*match.sides[0], *wanted.given):
        dated = meaning.by_cells(match, sample, wanted)
        if (at := dated.place("date")) is not None and "date" not in wanted.feed.columns:
            match = match.with_ties({"date": dated.sides[0]["date"]}).noting(f"has its dates in column {at + 1}")
    match = magnitudes.as_stated(meaning.with_clock(match, sample, table), sample, wanted)
    return _refined_prices(match, sample, wanted) if table.kind == "prices" else match
