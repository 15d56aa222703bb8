"""Reads a table from what its headers mean and what its cells hold. It knows a kind only by its declaration."""

import re
from collections import defaultdict
from dataclasses import replace

from nightdesk.feeds import dates, expiries
from nightdesk.feeds.cells import shown
from nightdesk.feeds.contract_names import contract_in
from nightdesk.feeds.headings import labelled
from nightdesk.feeds.layouts import Field
from nightdesk.feeds.samples import TICKER, Sample, is_number
from nightdesk.feeds.ties import CLOCK, Match, Side, Tie, Wanted, cells_at, from_contract, from_title
from nightdesk.feeds.vocabulary import CURRENCIES, choice_of, meanings, other_meanings, plain
from nightdesk.schemas.table import Input

MOMENTS = ("DATE", "TIMESTAMP")
EMPTY = 1000
"""Added to the rank of a column with nothing in its first rows."""
NO_NAME = re.compile(r"|unnamed\d+|index(level\d)?|[vx]?\d|column\d+")
MONEY = ("positions", "splits", "dividends", "delistings", "barriers")
"""Kinds in which a number moves money or counts, and so needs a header that says what it is."""


def _fits(sample: Sample, at: int, name: str, table: Input) -> bool:
    """Whether the cells can be that column's."""
    if name == "contract":
        return sample.holds(at, contract_in, 0.5)
    if (column := table.columns.get(name)) is None or not sample.cells(at):
        return True
    if name == "expiry" and sample.holds(at, lambda cell: expiries.month_in(cell) or sample.is_date(cell)):
        return True
    if column.sql in MOMENTS:
        return sample.holds(at, lambda cell: sample.is_date(cell) or dates.is_counted(cell))
    if name == "time":
        return sample.holds(at, dates.has_clock, 1)
    if column.sql != "VARCHAR":
        return sample.holds(
            at,
            lambda cell: name == "tenor_days" or (re.search(r"\d", cell) and not dates.is_date(cell)) or cell.isdigit(),
            0.5,
        )
    if column.choices:
        return sample.holds(at, lambda cell: choice_of(cell, name, column.choices) in column.choices, 0.5)
    if name == "currency":
        return sample.holds(at, re.compile("[A-Za-z]{3,4}").fullmatch)
    is_no_name = sample.holds(at, lambda cell: re.fullmatch(r"-?\d*[.,]\d+(e0)?|\d+-\d\d-\d\d.*", cell), 0.5)
    return not (is_no_name or (table.kind == "options" and sample.holds(at, contract_in, 0.5)))


def _is_a_second_choice(sample: Sample, at: int, wanted: Wanted) -> bool:
    """A firm's full name or ISIN on every row does not displace the symbol that the user gave."""
    has_symbol = wanted.name_stands_in or wanted.table.subject in wanted.given
    is_ticker = sample.holds(at, lambda cell: TICKER.fullmatch(cell) and len(cell) < 12)
    return has_symbol and len(set(sample.cells(at))) < 2 and not is_ticker


def by_headers(sample: Sample, header: list[str], wanted: Wanted) -> tuple[dict[str, int], dict[str, list[int]]]:
    """The place of each meaning, and apart, the meanings that several columns have with equal right.

    A canonical name is believed whatever its cells hold, so that bad cells are reported as such.
    """
    table, ranked = wanted.table, defaultdict(list)
    for at, text in enumerate(header):
        for name, rank in meanings(text, table).items():
            if name in table.columns and plain(text) == plain(name) and "%" not in text:
                if name != "underlying" or _fits(sample, at, name, table) or not re.search(r"\d", sample.cells(at)[0]):
                    ranked[-1, name].append(at)
            elif _fits(sample, at, name, table) and not (
                name == table.subject and _is_a_second_choice(sample, at, wanted)
            ):
                ranked[rank + (0 if sample.cells(at) else EMPTY), name].append(at)
    places: dict[str, int] = {}
    rivals: dict[str, list[int]] = {}
    for (_, name), found in sorted(ranked.items()):
        shares_with = {"date": "time", "time": "date"}.get(name)
        free = [at for at in found if all(at != used or other == shares_with for other, used in places.items())]
        if free and name not in places and name not in rivals:
            if all(row[at] == row[free[0]] for at in free[1:] for row in sample.rows):
                places[name] = free[0]
            else:
                rivals[name] = free
    return places, rivals


def as_ties(places: dict[str, int], table: Input) -> Side:
    """A contract's name gives what has no column of its own."""
    side = from_contract(places["contract"]) if "contract" in places else {}
    return side | {name: cells_at(at) for name, at in places.items() if name in table.columns}


def with_rivals(match: Match, rivals: dict[str, list[int]], wanted: Wanted) -> Match:
    table = wanted.table
    needed = {name for choices in table.required for choice in choices[:2] for name in choice}
    for name, places in rivals.items():
        if name in table.columns and name not in (*wanted.feed.columns, *match.sides[0]):
            words = " and ".join(f"{shown(match.header[at].strip())} (#{at + 1})" for at in places[:3])
            said = f"has more than one column that may be {name}: {words}"
            is_named = plain(match.header[places[0]]) == plain(name) and name not in table.details
            if is_named or name in needed or not table.columns[name].nullable:
                match = replace(match.doubting(said), guesses={**match.guesses, name: places[0]})
            else:
                match = match.noting(f"{said}; neither was read")
    return match


def _open_columns(match: Match, wanted: Wanted) -> list[str]:
    """The first choice of all that is needed and not yet there."""
    table, present = wanted.table, {*match.sides[0], *wanted.given, *wanted.feed.columns, *match.guesses}
    names = [name for name, column in table.columns.items() if not column.nullable and name not in table.defaults]
    for choices in table.required:
        names += [] if any(set(choice) <= present for choice in choices) else choices[0]
    return [name for name in dict.fromkeys(names) if name not in present]


def _unexplained(match: Match, sample: Sample, wanted: Wanted) -> list[int]:
    mapped = {plain(own) for own in wanted.feed.columns.values() if isinstance(own, str)}
    used = set(match.body.wanted)
    return [
        at
        for at, text in enumerate(sample.header[:200])
        if at not in used and sample.names[at] not in mapped and not other_meanings(text) and sample.cells(at)
    ]


def _is_a_row_number(sample: Sample, at: int) -> bool:
    cells = sample.cells(at)
    return at == 0 and all(map(str.isdecimal, cells)) and len(cells[0]) < 7 and bool(NO_NAME.fullmatch(sample.names[0]))


def _is_an_epoch(sample: Sample, at: int) -> bool:
    """Seconds since 1970 look like a volume, so they count only in the first column, and finer units under a header."""
    shortest = 10 if at == 0 else 13
    is_counted = sample.holds(at, lambda cell: dates.is_counted(cell) and len(cell) >= shortest)
    return is_counted and (at == 0 or (any(sample.names) and sample.holds(at, re.compile(r"\d+000").fullmatch, 1)))


def _candidates(name: str, free: list[int], sample: Sample, table: Input) -> list[int]:
    column = table.columns[name]
    if column.sql in MOMENTS:
        return [at for at in free if sample.holds(at, sample.is_date, 0.9) or _is_an_epoch(sample, at)]
    if name in ("currency", "base", "quote"):
        return [at for at in free if sample.holds(at, CURRENCIES.__contains__, 1)]
    if column.choices:
        return [at for at in free if _fits(sample, at, name, table)]
    figures = [at for at in free if sample.holds(at, is_number) and not _is_a_row_number(sample, at)]
    if column.sql == "VARCHAR":
        words = [at for at in free if at not in figures and sample.holds(at, re.compile(r"[^\W\d]").search)]
        return [at for at in words if not sample.holds(at, sample.is_date) and _fits(sample, at, name, table)]
    return figures


def _is_certain(name: str, at: int, match: Match, sample: Sample, wanted: Wanted) -> bool:
    """Whether the one column that can be `name` must be."""
    table, column, has_no_name = wanted.table, wanted.table.columns[name], bool(NO_NAME.fullmatch(sample.names[at]))
    if column.sql in MOMENTS:  # a chain or a book has other dates too, such as those of trades
        subjects = [] if (place := match.place(table.subject)) is None else sample.cells(place)
        if not has_no_name and len(set(subjects)) == len(subjects) > 1 and len(set(sample.cells(at))) > 1:
            return False  # a list of securities, each with a date of its own, such as that of its listing
        return has_no_name or (
            table.kind not in ("options", "accounts", *MONEY) and not meanings(sample.header[at], table)
        )
    if column.choices:
        return sample.holds(at, lambda cell: choice_of(cell, name, column.choices) in column.choices, 1)
    if column.sql == "VARCHAR":
        varies = len(set(sample.cells(at))) > 1
        return name == table.subject and sample.holds(at, TICKER.fullmatch, 1) and (varies or not any(sample.names))
    figures = [place for place in range(len(sample.header)) if sample.holds(place, is_number)]
    is_alone = all(place == at or place in match.body.wanted or _is_a_row_number(sample, place) for place in figures)
    return is_alone and table.kind not in ("options", "accounts", *MONEY)


def _with_bars(match: Match, sample: Sample, free: list[int], table: Input) -> Match:
    """With no header, four prices are open, high, low and close, if the second and third bound the others."""
    places = _candidates("close", free, sample, table)
    if not (bars := sample.bars(places)) or not bars[2]:
        return match
    high, low, (*_, close) = bars
    if any(sample.names) or places[1:3] != [high, low] or len(places) < 4:
        return replace(match, guesses={**match.guesses, "close": close, "high": high, "low": low})
    ties = zip(("high", "low", "close", "volume"), places[1:] if len(bars[2]) == 2 else places[1:4], strict=False)
    return replace(match.with_ties({name: cells_at(at) for name, at in ties if name in table.columns}), by_cells=True)


def by_cells(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """With the needed columns that only one of the unexplained ones can be."""
    table = wanted.table
    if table.kind == "options" and {"underlying", "expiry", "option_type"} - match.sides[0].keys():
        named = [at for at in _unexplained(match, sample, wanted) if sample.holds(at, contract_in)]
        match = (
            match.with_ties(from_contract(named[0]) | match.sides[0]) if len(named) == len(match.sides) == 1 else match
        )
    names = _open_columns(match, wanted)
    for name in names:
        free = _unexplained(match, sample, wanted)
        found = _candidates(name, free, sample, table)
        is_contested = any(_candidates(other, free, sample, table) == found for other in names if other != name)
        if len(found) == 1 and not is_contested:
            if _is_certain(name, found[0], match, sample, wanted):
                match = replace(match.with_ties({name: cells_at(found[0])}), by_cells=True)
            elif table.columns[name].sql in MOMENTS or table.kind != "options":
                match = replace(match, guesses={**match.guesses, name: found[0]})
        elif name == "close":
            match = _with_bars(match, sample, free, table)
    return match


def with_clock(match: Match, sample: Sample, table: Input) -> Match:
    """The time of day goes with the date: from the same cells, or from a column beside them."""
    if (column := table.columns.get("time")) is None:
        return match
    if column.sql == "VARCHAR":
        at = match.place("date")
        is_stamp = at is not None and sample.holds(at, dates.has_clock, 0.5) and "time" not in match.sides[0]
        return match.with_ties({"time": match.sides[0]["date"]}) if is_stamp else match
    places = range(min(len(sample.header), 200))
    clocks = [at for at in places if sample.holds(at, re.compile(r"\d\d?:\d\d[\d:.,]*( ?[AP]M)?").fullmatch)]
    days = [at for at in places if sample.holds(at, sample.is_date)]
    if len(clocks) == len(days) == 1:
        return match.with_ties({"time": Tie(Field(), days[0], ((CLOCK, clocks[0]),))})
    return match


def by_title(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """With the subject and the dates that the title gives. Its only date is that of a table of one day."""
    table, found = wanted.table, labelled(sample.above, wanted.table)
    others = {
        day
        for line in sample.title.split("\n")
        if not re.search(r"(?i)\bexp|verfall|inception", line)
        for day in dates.dates_in(line)
    }
    others -= set(found.values())
    if "date" not in found and len(others) == 1:
        found["date"] = others.pop()
    if table.kind not in ("options", "positions") and all(match.place(name) is None for name in table.key):
        found.pop("date", None)
    names = [name for name in _open_columns(replace(match, guesses={}), wanted) if name in found]
    if re.search(r"\b[ECP][SD]?T\b", sample.title) and not match.layout.order:
        match = match.with_layout(order="mdy")
    return match.with_ties({name: from_title(found[name]) for name in names})
