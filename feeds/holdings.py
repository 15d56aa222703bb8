"""Brokers' and funds' statements of positions: accounts in blocks, cash, options, totals and small print."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from nightdesk.feeds import dates, long_short, numbers
from nightdesk.feeds.cells import Body, Cells, Page, Rewritten, as_text, shown
from nightdesk.feeds.headings import Headings
from nightdesk.feeds.layouts import Field
from nightdesk.feeds.samples import Sample, filled, is_data
from nightdesk.feeds.statement_lines import SIGNS, TOTAL, Line, is_a_section, is_prose
from nightdesk.feeds.ties import Match, Tie, Wanted, cells_at, from_title
from nightdesk.feeds.vocabulary import currency_in, meanings
from nightdesk.schemas.table import Input

ASIDE = "not a position: "
"""Starts the reason of a line that is quarantined without making its snapshot incomplete."""
COLUMNS = ("date", "portfolio", "symbol", "shares", "amount", "currency")
IS_A_TRADE = re.compile(r"(?i)buy|sell|bought|sold|kauf")
IS_A_SUMMARY = re.compile(r"(?i)summary|position|total|aggregate")
IS_A_LOT = re.compile(r"(?i)(tax ?|open ?)?lot|detail")
MOST_LOTS = 500


def _date_below(sample: Sample) -> list[str]:
    """The dates of the last lines that say when the statement was made."""
    *_, page = [None, *sample.sheet.pages(Body(sample.line, len(sample.header), [0], ragged=True))]
    lines = page.written(np.sort(page.cells().lines)[-10:]).to_pylist() if page else []
    said = (re.search(r"(?i)\b(downloaded|generated|as of)\b.{0,40}", line) for line in lines)
    return sorted({day for found in said if found for day in dates.dates_in(found[0])})


def _with_portfolio(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """Each account is a portfolio, unless the feed names one for them all."""
    at = match.place("portfolio")
    if "portfolio" in wanted.given:
        is_own = at is not None and (sample.names[at] == "portfolio" or "portfolio" in wanted.feed.columns)
        return match if is_own else match.with_ties({}, without=["portfolio"])
    if "portfolio" in match.sides[0]:
        return match
    if found := re.search(r"(?i)\bfor (?:account|portfolio) (.{1,80}?) as of\b", sample.title):
        return match.with_ties({"portfolio": from_title(found[1])})
    heading = filled(sample.above[-1]) if sample.above else []
    if len(heading) != 1 or dates.dates_in(heading[0]) or is_a_section(heading[0]):
        return match
    has_blocks = any(row == sample.header for _, row in sample.sheet.top[sample.at + 1 :])
    is_account = has_blocks or re.search(r"[X*.]{3}-?\d{3}", heading[0])
    return match.with_ties({"portfolio": from_title(heading[0])}) if is_account else match


def _with_marks(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """With the column that tells a holding from its lots, and the share's currency apart from that of the amounts."""
    helpers, currency = dict(match.helpers), match.place("currency")
    for at in (at for at in range(min(len(sample.header), 200)) if at not in match.body.wanted):
        cells = sample.cells(at)
        if any(map(IS_A_SUMMARY.fullmatch, cells)) and any(map(IS_A_LOT.fullmatch, cells)):
            helpers["detail"] = at
        is_own = re.fullmatch("(market|local|trading)currency", sample.names[at])
        if is_own and currency is not None and "currency" not in wanted.feed.columns:
            match, helpers["valued_in"] = match.with_ties({"currency": cells_at(at)}), currency
    return replace(match, helpers=helpers)


def refined(match: Match, sample: Sample, wanted: Wanted) -> Match:
    is_a_brokers = not wanted.feed.columns and "portfolio" not in sample.names
    if "trade" in match.helpers and is_a_brokers:
        action = match.helpers["trade"]
        if sample.holds(action, IS_A_TRADE.search, 0.2):
            return match.rejecting(f"seems to list trades, not positions, by its column {shown(match.header[action])}")
    match = long_short.with_side(long_short.paired(_with_marks(match, sample, wanted), sample, wanted), sample)
    values = [at for at, text in enumerate(sample.header) if meanings(text, wanted.table).get("amount")]
    at = match.place("amount")
    is_odd = at is not None and values and at not in values and "short_amount" not in match.helpers
    if at is not None and is_odd and "shares" not in match.sides[0] and is_a_brokers:
        match = match.with_ties({"shares": cells_at(at), "amount": cells_at(values[0])})  # "Amount" beside "Value"
    match = _with_portfolio(match, sample, wanted)
    if "date" not in (*match.sides[0], *wanted.given) and match.body.wanted and len(below := _date_below(sample)) == 1:
        match = match.with_ties({"date": from_title(below[0])})
    is_american = any("$" in cell for row in sample.rows for cell in row)
    return match.with_layout(order="mdy") if is_american else match


@dataclass
class _Statement:
    """Goes through the lines in order, and knows the block that each stands in."""

    match: Match
    table: Input
    notes: set[str]
    dollar: str
    headings: Headings
    decimal: str | None
    side: long_short.Section
    portfolio: str = ""
    section: str = ""
    foreign: str = ""
    """Why the lines under another table's header are not read."""
    sums: dict[str, float] = field(default_factory=dict)
    """Of the amounts since the last total, of each portfolio, and of all."""
    counted: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """The sum of the counts since the last total, with their signs and without."""
    summaries: set[tuple[str, str, str]] = field(default_factory=set)
    """The date, portfolio and symbol of the lines that are marked as the sum of their lots."""
    run: list[Line] = field(default_factory=list)
    """The latest lines, if they are of one holding."""

    @cached_property
    def _currency_of_amounts(self) -> str | None:
        header = "" if (at := self.match.place("amount")) is None else self.match.header[at]
        return currency_in(header) or next((code for sign, code in SIGNS.items() if sign in header), None)

    def _factor(self, name: str) -> float:
        tie = self.match.sides[0].get(name)
        return float(tie.field.times) / float(tie.field.over) if tie else 1

    def _is_counted_already(self, line: Line) -> bool:
        """Some statements list a holding, and then its lots."""
        key = (line.date, line.portfolio, line.symbol)
        if IS_A_SUMMARY.fullmatch(line.detail):
            self.summaries.add(key)
        if line.detail:
            return key in self.summaries and bool(IS_A_LOT.fullmatch(line.detail))
        is_same = self.run and key == (self.run[0].date, self.run[0].portfolio, self.run[0].symbol)
        self.run = [*self.run[:MOST_LOTS], line] if is_same else [line]
        if len(self.run) > 2 and np.isclose(self.run[0].count, sum(lot.count for lot in self.run[1:])):
            self.notes.add(
                f"has a line of {line.symbol} that is the sum of the next ones, and all were added up; "
                "if those are its lots, export the file without them"
            )
        return False

    @staticmethod
    def _sums_of(line: Line) -> tuple[str, ...]:
        return "since", f"of {line.portfolio}", "all"

    def _is_total(self, line: Line, cells: list[str]) -> bool:
        """A share may be called Total, so the line must also lack something, or hold the sum.

        So must a subtotal that has only the name of its section.
        """
        label = next(filter(TOTAL.fullmatch, [line.symbol] if line.symbol else cells[:2]), "")
        if not label and (line.symbol.isupper() or line.symbol == "Cash" or not is_a_section(line.symbol)):
            return False
        sums = [self.sums.get(key, np.nan) for key in self._sums_of(line)]
        adds_up = np.isclose(line.value, sums, rtol=0.002, atol=self._factor("amount")).any()
        lacks = any(not getattr(line, name) for name in COLUMNS[:4] if self.match.place(name) is not None)
        counts_up = np.isnan(line.value) and np.isclose(line.count, self.counted).any()
        if not (adds_up or counts_up or (label and lacks) or " " in label):
            if label:
                self.notes.add(f"has a line {shown(label)} that is not the sum of those above, and was read as a share")
            return False
        if not adds_up and np.isfinite([line.value, sums[0]]).all():
            self.notes.add(f"has a total of {line.value:,.2f} under lines that add up to {sums[0]:,.2f}; check it")
        self.sums.pop("since", None)
        self.counted[:] = 0
        return True

    def _other_than_a_position(self, line: Line, cells: list[str], is_misfit: bool) -> str | None:
        if self._is_total(line, cells):
            return "a total"
        if np.isnan([line.count, line.value]).all() and not is_data(cells):
            meant = [meanings(cell, self.table) for cell in cells]
            if sum(map(bool, meant)) >= 3:
                is_trades = any("trade" in names for names in meant)
                self.foreign = f"{ASIDE}a trade" if is_trades else "it stands under another header than the first"
                return "another header"
        if len(cells) == 1 and is_a_section(cells[0]):
            self.section = cells[0]
            self.side.start(cells[0])
            return "a heading"
        return "a line of text" if not cells or is_prose(cells, is_misfit) else None

    def _settled(self, line: Line, cells: list[str], fault: str | None) -> tuple[Line, str | None]:
        """The line with canonical cells, and the reason if it goes to quarantine."""
        if other := self._other_than_a_position(line, cells, bool(fault)):
            return line, ASIDE + other
        if self.foreign or fault:
            return line, self.foreign or fault
        has_counts = self.match.place("shares") is not None
        line, fault = (line, None) if line.is_cash(has_counts) else self.side.applied(line)
        if fault:
            return line, fault
        line = line.signed()
        if self._is_counted_already(line):
            return line, f"{ASIDE}a lot of a holding above"
        for key in self._sums_of(line) if np.isfinite(line.value) else ():
            self.sums[key] = self.sums.get(key, 0) + line.value
        self.counted += np.nan_to_num([line.count, abs(line.count)])
        of_amounts = line.valued_in or self._currency_of_amounts
        if not line.is_cash(has_counts):
            line, fault = line.as_security()
            if (settled := line.in_one_currency(of_amounts)) is not line:
                self.notes.add(
                    f"gives amounts in {of_amounts} for shares in other currencies; such a line keeps only its count, "
                    f"or if it has none, is stored in {of_amounts}"
                )
            return settled, fault
        if line.shares and self._factor("amount") != self._factor("shares") and np.isfinite(line.count):
            line = replace(line, shares=f"{line.count / self._factor('amount'):.15e}")  # it becomes an amount
        return line.as_cash(of_amounts, self.dollar), None

    def _line(self, row: list[str], count: float, value: float) -> Line:
        sources = {name: tie.source for name, tie in self.match.sides[0].items()} | dict(self.match.helpers)
        sources = {name: at for name, at in sources.items() if name in Line.__annotations__}
        texts = {name: row[at] if isinstance(at, int) else at for name, at in sources.items()}
        # A dash stands for what the line does not have, and #N/A for what is not known.
        texts |= {name: "" for name in ("symbol", "shares", "currency") if not texts.get(name, "").strip("-")}
        texts["portfolio"] = self.portfolio or texts["portfolio"]
        texts["asset_class"] = texts.get("asset_class") or self.section
        texts |= self.headings.values
        if count < 0 and "short_shares" in self.match.helpers:  # The one value beside two counts may have no sign.
            texts["side"] = "short"
        return Line(count=count * self._factor("shares"), value=value * self._factor("amount"), **texts)

    def _start_block(self, heading: str) -> None:
        self.foreign = ""
        if heading and not is_a_section(heading):
            self.side = long_short.Section()
            self.portfolio, self.section = heading if self.match.sides[0]["portfolio"].field.title else "", ""

    def cells(self, raw: Cells) -> Cells:
        order, header = np.argsort(raw.lines), [name.strip() for name in self.match.header[: len(raw.columns)]]
        texts = [as_text(cells).take(order) for cells in raw.columns.values()]
        places = (self.match.place("shares"), self.match.place("amount"))
        columns = [cells.to_pylist() for cells in texts]
        is_header = [[cell.strip() for cell in row] == header for row in zip(*columns, strict=True)]
        for name, at in zip(long_short.SIZES, places, strict=True):
            if at is not None and (short := self.match.helpers.get(long_short.SHORT[name])) is not None:
                texts[at] = long_short.netted(
                    texts[at], texts[short], self.decimal or numbers.Marks.of(texts).decimal()
                )
                columns[at] = texts[at].to_pylist()
        sizes = [pa.repeat("", len(order)) if at is None else texts[at] for at in places]
        marks = numbers.Marks.of(sizes)
        decimal = self.decimal or ("," if marks.commas > marks.points else ".")
        counts, values = (numbers.with_multiples(cells, decimal)[0] for cells in sizes)
        lines: dict[int, tuple[Line, str | None]] = {}
        before: list[str] = []
        for number, is_repeat, count, value, *row in zip(
            raw.lines[order].tolist(), is_header, counts, values, *columns, strict=True
        ):
            row = [cell.strip() for cell in row]
            if self.headings.take(number, row):
                self.sums.clear()
                self.side = long_short.Section()
                row = []
            elif not is_repeat:
                lines[number] = self._settled(self._line(row, count, value), filled(row), raw.faults.get(number))
            else:  # Like the first header and its title, a later one and its heading are no rows.
                self._start_block(before[0] if len(before) == 1 else "")
                if len(before) == 1 and lines:
                    lines.popitem()
            before = filled(row)
        made = [pa.array([getattr(line, name) for line, _ in lines.values()], pa.string()) for name in COLUMNS]
        faults = {number: reason for number, (_, reason) in lines.items() if reason}
        return Cells(np.array(list(lines), np.int64), dict(enumerate(made)), faults)


def rewritten(match: Match, wanted: Wanted, notes: set[str]) -> Match:
    """The same file as a table of canonical cells, in which each line keeps its number."""
    width = max(at + 1 for at, name in enumerate(match.header) if name.strip() or at in match.body.wanted)
    title = " ".join(cell for line, row in match.sheet.top if line < match.line for cell in row)

    above = [filled(row) for line, row in match.sheet.top if line < match.line][-1:]

    def pages(_: Body) -> Iterator[Page]:
        side = long_short.Section()
        side.start(" ".join(above[0]) if above else "")
        dollar = "USD" if re.search(r"\bE[SD]?T\b", title) else ""
        statement = _Statement(
            match, wanted.table, notes, dollar, Headings(match, wanted, ["date"]), wanted.feed.decimal, side
        )
        for page in match.sheet.pages(Body(match.line, width, range(width))):
            if len((made := statement.cells(page.cells())).lines):
                yield Rewritten(page, made)

    side = {
        name: Tie(match.sides[0][name].field if name in match.sides[0] else Field(), at)
        for at, name in enumerate(COLUMNS)
    }
    return replace(match, sheet=replace(match.sheet, pages=pages), header=list(COLUMNS), sides=[side], helpers={})
