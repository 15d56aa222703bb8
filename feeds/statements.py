"""The meaning of financial statements: periods across the columns, and the scale of their figures."""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import date
from itertools import pairwise
from statistics import median

import numpy as np

from nightdesk.feeds import dates, numbers
from nightdesk.feeds.cells import Body, Row, Sheet, as_text
from nightdesk.feeds.containers import WorksheetPage
from nightdesk.feeds.magnitudes import multiples_in, scaled
from nightdesk.feeds.samples import Sample, filled, usual_width
from nightdesk.feeds.ties import BY_MEANING, Match, Wanted
from nightdesk.feeds.vocabulary import meanings, plain
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Scale

MOST_ITEMS = 5000
SCALES: dict[Scale, float] = {"units": 1, "thousands": 1e3, "millions": 1e6}
FLOWS = ("sales", "gross_profit", "operating_income", "ebit", "net_income", "interest_expense", "depreciation")
INTERIM = re.compile(r"(?i)\b(3|6|9|three|six|nine)[ -]months? end|\b(quarter)(?:ly|s? end)|(quartal)|(trimestr)")
IN_UNITS = 5e9
"""The largest balance sheets in dollars or euros are below this in thousands."""
YFINANCE = {"totalliabilitiesnetminorityinterest", "reconcileddepreciation", "endcashposition"}
"""Its own names of items. It gives all figures in units."""


def _periods(row: list[str], wanted: Wanted) -> dict[int, str]:
    """A spreadsheet's serial days look like figures, so all of them must fall within a week of a month's end, whole
    quarters apart, in a row that is no item."""
    if written := {at: day for at, cell in enumerate(row) if at and (day := dates.period_end(cell.strip()))}:
        return written
    serials = {at: end for at, cell in enumerate(row[:200]) if (end := dates.serial_day(cell.strip()))}
    steps = np.diff([day.toordinal() for day in serials.values()]) / 91.31
    is_item = any(meanings(cell, wanted.table).keys() & wanted.table.values.keys() for cell in row[:3])
    is_regular = ((np.abs(steps - steps.round()) < 0.1) & (np.abs(steps) > 0.5) & (np.abs(steps) < 9)).all()
    is_late = all(not 7 < day.day < 24 for day in serials.values()) and 0 not in serials
    return {at: str(day) for at, day in serials.items() if is_regular and is_late and not is_item}


def _all_rows(sheet: Sheet, line: int, width: int) -> list[Row]:
    rows: list[Row] = []
    for cells in (page.cells() for page in sheet.pages(Body(line, width, range(width)))):
        columns = [as_text(column).to_pylist() for column in cells.columns.values()]
        for number, *row in zip(cells.lines.tolist(), *columns, strict=True):
            if number in cells.faults and len(filled(row)) > 1:
                row[1:] = [f"line {number}: {cells.faults[number]}"] * (width - 1)
            rows.append((number, row))
        if len(rows) > MOST_ITEMS:
            raise DeskError(f"has periods across and more than the limit of {MOST_ITEMS:,} items; split it by firm")
    return sorted(rows)


def transposed(sheet: Sheet, wanted: Wanted) -> Sample | None:
    """A table with items down and periods across, turned round. The number of a row is then that of its column."""
    for at, (line, header) in enumerate(sheet.top):
        periods = _periods(header, wanted)
        if not periods or 2 * len(periods) < len(filled(header[1:])) - 1 or len(header) < usual_width(sheet.top) - 1:
            continue
        rows = [row for _, row in _all_rows(sheet, line, len(header))] if line > 0 or sheet.separator == "" else []
        counts = [
            sum(bool(meanings(row[place], wanted.table).keys() & wanted.table.values.keys()) for row in rows)
            for place in range(min(periods))
        ]
        if not max(counts) and wanted.feed.across != "period_end":
            return None
        named = int(np.argmax(counts))
        # A heading such as "Current assets:" has no figures, and must not displace the total that has them.
        mapped = wanted.feed.columns.values()
        rows = [row for row in rows if filled([row[place] for place in periods]) or row[named].strip() in mapped]
        labels = ["Period ending", *(row[named].strip() for row in rows)]
        turned = {place + 1: [day, *(row[place] for row in rows)] for place, day in periods.items()}
        turned = {number: row for number, row in turned.items() if filled(row[1:])}
        title = [(-1, row) for _, row in sheet.top[:at]] + [(-1, header[: min(periods)])]
        top = [*title, (0, labels), *turned.items()]
        pages = lambda body, turned=turned: iter([WorksheetPage(turned, max(turned), body)] if turned else [])  # noqa: E731
        return Sample(replace(sheet, top=top, pages=pages), len(title))
    return None


def _with_scale(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """An item's own header comes before the title. The feed's scale overrules both, unless the items' units differ."""
    places = {name: at for name in wanted.table.values if (at := match.place(name)) is not None}
    stated = {name: multiples_in(sample.header[at]) for name, at in places.items() if name not in wanted.feed.units}
    own = {name: found[0] for name, found in stated.items() if len(found) == 1}
    scale = wanted.feed.scale
    if scale and len(set(own.values())) < 2:
        return match
    said = multiples_in(re.sub(r"(?i)shares in \w+", "", sample.title)) or sorted(set(own.values()))
    largest = np.nan_to_num(np.abs(sample.values(list(places.values())))).max(initial=0)
    has_multiples = any(sample.holds(at, re.compile(numbers.WITH_MULTIPLE).match, 0.5) for at in places.values())
    if scale or len(said) == 1 or len(own) == len(places):
        factors = {name: own.get(name, SCALES[scale] if scale else said[0]) for name in stated}
        scale = scale or ("thousands" if set(factors.values()) == {1e3} else "millions")
        for name, factor in factors.items():
            match = match if factor == SCALES[scale] else scaled(match, name, factor / SCALES[scale])
        units = {name: factor / SCALES[scale] for name, factor in factors.items() if factor != SCALES[scale]}
        match = replace(match, settings={**match.settings, "units": units})
        how = (
            "in the units that it states; `units` overrules" if units else f"in {scale}, as it says; `scale` overrules"
        )
    elif not said and (largest > IN_UNITS or has_multiples or YFINANCE & set(map(plain, sample.header))):
        scale, how = "units", "in units, by their size and names; `scale` overrules"
    else:
        return match.doubting(
            "does not say whether its figures are in units, thousands or millions; pass --scale, or check `scale`",
            scale="units" if largest > 1e7 else "millions",
        )
    match = replace(match, settings={**match.settings, "scale": scale}).with_layout(scale=scale)
    return match.noting(f"has figures that were read {how}")


def _interim_months(match: Match, sample: Sample) -> int | None:
    """The length of the periods, if the title or the steps between a firm's statements show less than a year."""
    if found := INTERIM.search(sample.title):
        return {"6": 6, "six": 6, "9": 9, "nine": 9}.get((found[1] or "").lower(), 3)
    end, firm = match.place("period_end"), match.place("firm")
    ends: dict[str, set[date]] = defaultdict(set)
    for row in sample.rows if end is not None else ():
        if day := dates.unambiguous(row[end or 0].partition(" 00:")[0]):
            ends["" if firm is None else row[firm]].add(day)
    steps = [(later - day).days for days in ends.values() for day, later in pairwise(sorted(days))]
    return max(round(median(steps) / 30.4), 1) if steps and median(steps) < 200 else None


def refined(match: Match, sample: Sample, wanted: Wanted) -> Match:
    has_items = any(match.place(name) is not None for name in wanted.table.values)
    if not has_items or (match.layout.name != BY_MEANING and not wanted.feed.across):
        return match
    match = _with_scale(match, sample, wanted)
    is_open = "months" not in (*match.sides[0], *wanted.given) and match.sides[0].keys() & set(FLOWS)
    if is_open and (months := _interim_months(match, sample)):
        doubt = "has interim statements, and does not say how many months their flows cover; check `months`"
        return match.doubting(doubt, constants={"months": months})
    return match
