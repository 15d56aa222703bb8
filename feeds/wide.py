"""Tables with a column, or a block of columns, for each symbol, tenor or currency pair."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nightdesk.feeds import dates
from nightdesk.feeds.cells import shown
from nightdesk.feeds.currency_pairs import pair_of
from nightdesk.feeds.curves import DAYS
from nightdesk.feeds.layouts import Field, Keep, Layout
from nightdesk.feeds.meaning import as_ties, by_headers
from nightdesk.feeds.samples import RETURNS, TICKER, Sample, filled, is_data, is_number
from nightdesk.feeds.ties import Match, Side, Tie, Wanted, cells_at, position, tie_of
from nightdesk.feeds.vocabulary import CURRENCIES, meanings, other_meanings, plain
from nightdesk.schemas.inputs import PRICES

NOT_A_SYMBOL = re.compile(
    r"^(px)?(open|high|low|last|bid|ask|mid|vol|value|name|id|isin|kurs|rate|ret|returns?|shares|weight)$|clos|price"
    r"|volume|symbol|ticker|change|currency|^\d+(d|w|m|y|mo|yr)$"
)
"""Words that show a table to be about one share, or no table of prices at all."""
SUMMARY = re.compile(
    r"(grand|sub|row|daily|weighted)?(totals?|totale|sum|summe|somme|suma|gesamt|average|avg|mean|median|mittelwert"
    r"|durchschnitt|moyenne|promedio|min|max|minimum|maximum|count|index|portfolio|basket|合计|平均)(value|price)?"
)
"""Headers of a column that is worked out from the others, or that counts the rows."""
SUMMARY_ROWS = ("Total", "Totals", "Grand total", "Subtotal", "Sum", "Summe", "Gesamt", "Average", "Mean", "Median")
PANEL = Layout(name="panel", kind="prices", across="symbol", fields={})
DATES_ACROSS = Layout(name="dates across", kind="prices", across="symbol", fields={})
BLOCKS = Layout(name="blocks", kind="prices", stacked=True, fields={})


def tenors(layout: Layout, header: list[str]) -> list[Side]:
    sides = []
    for at, name in enumerate(header):
        found = re.fullmatch(layout.tenor, name.strip().lower())
        if found and re.fullmatch(r"\d{1,4}(\.\d+)?", found["count"]):
            days = round(float(found["count"]) * DAYS[found["unit"] or "y"])
            sides.append({"tenor_days": Tie(Field(), str(days)), "rate": Tie(layout.fields.get("rate", Field()), at)})
    return sides


def pairs(layout: Layout, header: list[str]) -> list[Side]:
    found = {at: pair_of(name, layout.fields.get("base", Field()).value) for at, name in enumerate(header)}
    return [
        {"base": Tie(Field(), pair[0]), "quote": Tie(Field(), pair[1]), "rate": cells_at(at)}
        for at, pair in found.items()
        if pair
    ]


def stacked(layout: Layout, sample: Sample, wanted: Wanted) -> list[Side]:
    """pandas writes the names of the header's levels, and then of its index, in the column of dates."""
    rows = [row for _, row in sample.sheet.top[sample.at : sample.at + 3]]
    corners = [plain(row[0]) for row in rows]
    if sorted(corners) != ["date", "price", "ticker"] or corners[2] != "date":
        return []
    fields, symbols = (rows[corners.index(level)] for level in ("price", "ticker"))
    if not set(map(plain, layout.with_fields)) <= set(map(plain, fields)):
        return []
    owned = defaultdict(list)
    for at, symbol in enumerate(symbols[1 : min(len(fields), len(sample.header))], 1):
        owned[symbol].append(at)
    sides = []
    for symbol, places in owned.items():
        names = [plain(fields[at]) for at in places]
        side = {name: cells_at(at) for at in places for name in meanings(fields[at], PRICES) if name in PRICES.details}
        for name, field in layout.fields.items():
            if tie := tie_of(field, names, ""):
                side[name] = replace(tie, source=places[tie.source]) if isinstance(tie.source, int) else tie
        if "close" in side and symbol.strip():
            sides.append(side | {"date": cells_at(0), "symbol": Tie(Field(), symbol)})
    return sides


def _is_a_word(text: str) -> bool:
    return bool(NOT_A_SYMBOL.search(plain(text)) or meanings(text, PRICES) or other_meanings(text))


def _split(text: str) -> tuple[str, str]:
    """A header such as AAPL.Close or Close_AAPL, as its symbol and its field."""
    for cut in re.finditer(r"[._ ]", text[:60]):
        before, after = text[: cut.start()], text[cut.end() :]
        for symbol, field in ((before, after), (after, before)):
            if (
                TICKER.fullmatch(symbol)
                and not _is_a_word(symbol)
                and meanings(field, PRICES)
                and not meanings(text, PRICES)
            ):
                return symbol, field
    return "", text


def _filled_rightwards(row: list[str], width: int) -> list[str]:
    """A symbol may stand over the first of its columns only."""
    names = [""]
    for cell in [*row, *[""] * width][:width]:
        names.append(cell or names[-1])
    return names[1:]


def _owners(sample: Sample) -> tuple[list[str], list[str]] | None:
    """Each column's symbol and field. The symbols stand in a row near the header, or within its names."""
    header, top = sample.header, sample.sheet.top
    closes = [at for at, text in enumerate(header) if meanings(text, PRICES).keys() & {"close", "adj_close"}]
    is_repeated = len({sample.names[at] for at in closes}) < len(closes)
    for at in (sample.at - 1, sample.at - 2, sample.at + 1) if closes else ():
        row = [cell.strip() for cell in top[at][1]] if 0 <= at < len(top) else []
        row = _filled_rightwards(row, len(header))
        names = [row[place] for place in closes]
        is_bloomberg = all(re.search(r"\S (Equity|Index|Comdty|Curncy)$", name) for name in names)
        is_named = all(name and not is_number(name) and not _is_a_word(name) for name in names) and len(set(names)) > 1
        if is_bloomberg or (is_repeated and is_named and not is_data(top[at][1] if row else [])):
            return row, header
    symbols, fields = map(list, zip(*(_split(text.strip()) for text in header), strict=True))
    return (symbols, fields) if not closes and any(symbols) else None


def blocks(sample: Sample, wanted: Wanted) -> Match | None:
    """Several fields for each symbol, as Bloomberg's spreadsheets have them. A block may have dates of its own."""
    if len(sample.header) < 2 or not (found := _owners(sample)):
        return None
    symbols, fields = found
    below = sample.sheet.top[sample.at + 1 : sample.at + 4]
    last = replace(sample, at=sample.at + next((n for n, (_, row) in enumerate(below) if is_data(row)), 0))
    if len(last.header) != len(fields):
        return None
    days = [at for at in range(len(fields)) if last.holds(at, last.is_date)]
    sides = []
    for symbol in filter(None, dict.fromkeys(symbols)):
        own = [field if owner == symbol else "" for field, owner in zip(fields, symbols, strict=True)]
        places, rivals = by_headers(last, own, wanted)
        close = places.get("close", places.get("adj_close"))
        if rivals:
            return None
        if close is not None and (before := [at for at in days if at < close]):
            sides.append(as_ties(places, PRICES) | {"date": cells_at(before[-1]), "symbol": Tie(Field(), symbol)})
    return Match(BLOCKS, sample.sheet, last.line, sample.header, sides) if sides else None


def _panel_doubt(sample: Sample, columns: dict[int, str]) -> str | None:
    tickers = sum(bool(TICKER.fullmatch(name.strip())) for name in columns.values())
    short = sum(bool(re.fullmatch(r"[A-Z0-9]{1,5}(\.\w+)?", name.strip())) for name in columns.values())
    if len(columns) == 1 and not tickers:
        return "has one column beside its dates, whose header may be a symbol or a word for the close"
    if short < len(columns) <= 12 and sample.bars(list(columns)):
        return "has columns that move like the high and the low of one share"
    if (
        not tickers
        and len(columns) == 2
        and sum(sample.holds(at, re.compile(r"\d{5,}").fullmatch) for at in columns) == 1
    ):
        return "has columns that may be the close and the volume of one share"
    return None


def _other_than_shares(labels: dict[int, str], values: Callable[[list[int]], np.ndarray], wanted: Wanted) -> list[int]:
    """A share may be called Total or SUM. So such a label must be a word among tickers, or its figures must tell.

    `values` gives a row for each date, and a column for each of some labels' places.
    """
    names = {at: name.strip() for at, name in labels.items() if name.strip() not in wanted.feed.aliases}
    words = [at for at, name in names.items() if SUMMARY.fullmatch(plain(name)) or _is_a_word(name)]
    others = [at for at in labels if at not in words]
    if not words or not others:
        return []
    is_among_tickers = 2 * sum(bool(TICKER.fullmatch(labels[at].strip())) for at in others) > len(others)
    closes = np.ma.masked_invalid(values(others))
    summaries = [f(closes, axis=1).filled(np.nan) for f in (np.ma.sum, np.ma.mean, np.ma.median, np.ma.min, np.ma.max)]

    def is_worked_out(at: int) -> bool:
        own = values([at]).ravel()
        counts = len(own) > 2 and (np.diff(own) == 1).all()
        return counts or any(np.isclose(own, each, rtol=1e-4, atol=0.006).mean() > 0.8 for each in summaries)

    return [at for at in words if (is_among_tickers and not TICKER.fullmatch(names[at])) or is_worked_out(at)]


def _without_summaries(sample: Sample, at: int, days: list[int], wanted: Wanted) -> Keep:
    """A summary row may lie below the sample, where only its spelling can tell: a ticker is in capitals."""
    rows = [row for _, row in sample.sheet.top[sample.at + 1 :] if len(row) > days[-1]]
    values = sample.values(days[:50], rows).T
    labels = {n: row[at].strip() for n, row in enumerate(rows)}
    found = [labels[n] for n in _other_than_shares(labels, lambda places: values[:, places], wanted)]
    if 2 * sum(bool(TICKER.fullmatch(name)) for name in labels.values()) > len(labels):
        found += [name for word in SUMMARY_ROWS for name in (word, word.lower(), word.title())]
    names = tuple(name for name in dict.fromkeys(found) if name not in wanted.feed.aliases)
    reason = "a summary of other rows; if it is a share, name it in `aliases`"
    return Keep(column=sample.header[at], pattern="", unless=names, otherwise=reason)


def panel(sample: Sample, wanted: Wanted) -> Match | None:
    """A date, and a symbol's closes in each other column. Nothing may speak against it, unless the feed asks for it."""
    places = range(min(len(sample.header), 3))
    days = [at for at in places if "date" in meanings(sample.header[at], PRICES) or sample.holds(at, sample.is_date)]
    if isinstance(mapped := wanted.feed.columns.get("date"), str):
        days = [at for at in [position(sample.names, mapped)] if at is not None]
    if not days or not sample.heads_data:
        return None
    columns = {
        at: name for at, name in enumerate(sample.header) if sample.names[at] not in ("", "unnamed0") and at != days[0]
    }
    left_out = {at: columns[at].strip() for at in _other_than_shares(columns, sample.values, wanted)}
    sides = [
        {"date": cells_at(days[0]), "symbol": Tie(Field(), name), "close": cells_at(at)}
        for at, name in columns.items()
        if at not in left_out
    ]
    match = Match(PANEL, sample.sheet, sample.line, sample.header, sides, settings={"across": "symbol"})
    for name in left_out.values():
        match = match.noting(f"has a column {shown(name)} that was not read; if it is a share, name it in `aliases`")
    if wanted.feed.across or not sides:
        return match if sides else None
    cells = [row[at] for row in sample.rows[:20] for at in columns if row[at] and not row[at].startswith("#")]
    words = sum(bool(re.search(r"[^\W\d]{4}|\d[-/:]\d", cell)) for cell in cells)
    fields = sum(_is_a_word(name) and not SUMMARY.fullmatch(plain(name)) for name in columns.values())
    if 3 * fields >= len(columns) or 10 * words > len(cells):
        return None
    if sample.are_changes(list(columns)):
        return match.rejecting(RETURNS)
    if len(columns) > 1 and all(name.strip() in CURRENCIES for name in columns.values()):
        return match.rejecting("has currencies for headers, so it seems to belong in a feed of fx")
    doubt = _panel_doubt(
        sample, {at: name for at, name in columns.items() if not SUMMARY.fullmatch(plain(left_out.get(at, "")))}
    )
    return match.doubting(doubt) if doubt else match


def dates_across(sample: Sample, wanted: Wanted) -> Match | None:
    """A row for each symbol, with its closes under their dates."""
    days = [at for at, text in enumerate(sample.header) if sample.is_date(text.strip())]
    days = days or [at for at, text in enumerate(sample.header) if dates.serial_day(text.strip())]
    if len(days) < 2 or 2 * len(days) < len(filled(sample.header)) or not sample.holds(days[-1], is_number):
        return None
    places = by_headers(sample, sample.header[: days[0]], wanted)[0]
    if "symbol" not in places or sample.are_changes(days):
        return None
    shared = {name: cells_at(at) for name, at in places.items() if name in ("symbol", "currency")}
    sides = [shared | {"date": Tie(Field(), sample.header[at].strip()), "close": cells_at(at)} for at in days]
    keep = [(places["symbol"], _without_summaries(sample, places["symbol"], days, wanted))]
    return Match(DATES_ACROSS, sample.sheet, sample.line, sample.header, sides, keep).noting(
        "has dates across its columns, and the figures under them were read as closes"
    )
