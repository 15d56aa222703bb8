"""A reading of a file: each canonical column, tied to the cells that give it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from nightdesk.feeds.cells import Body, Sheet
from nightdesk.feeds.contract_names import PARTS
from nightdesk.feeds.layouts import Field, Keep, Layout
from nightdesk.feeds.samples import Sample
from nightdesk.feeds.vocabulary import plain
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.table import Input

CANONICAL, MAPPED, BY_MEANING = "canonical", "mapped", "by meaning"
CLOCK = "clock"
"""The operand of a timestamp whose time of day has a column of its own."""


@dataclass(frozen=True)
class Wanted:
    """What a file is to be read as."""

    table: Input
    feed: Feed
    name: str = ""
    """The file's."""
    name_stands_in: bool = False
    """The file's name will be the subject, if the file names none."""

    @property
    def given(self) -> dict[str, str]:
        return self.feed.given(self.table)


@dataclass(frozen=True)
class Tie:
    """A canonical column on one side of a line: the position of its cells, or one text for all."""

    field: Field
    source: int | str
    operands: tuple[tuple[str, int], ...] = ()

    @property
    def yields(self) -> bool:
        """Whether a value that the feed gives takes its place."""
        return bool(self.field.value) or (self.field.is_a_default and isinstance(self.source, str))


Side = dict[str, Tie]


def cells_at(at: int) -> Tie:
    return Tie(Field(), at)


def from_title(text: str) -> Tie:
    """As with a layout's constant, a feed's own value overrules it."""
    return Tie(Field(title=".*", value=text), text)


def from_contract(at: int) -> Side:
    return dict.fromkeys(PARTS, Tie(Field(contract=True), at))


@dataclass(frozen=True)
class Match:
    layout: Layout
    sheet: Sheet
    line: int
    """The last line of the header."""
    header: list[str]
    sides: list[Side]
    keep: Sequence[tuple[int, Keep]] = ()
    helpers: Mapping[str, int] = field(default_factory=dict)
    """Columns that are not stored, but help to read the others."""
    doubts: Sequence[str] = ()
    """Why this is not the only reading. A file does not load while there is one."""
    is_rejected: bool = False
    """Its figures are not of this kind at all, so no mapping is suggested."""
    notes: Sequence[str] = ()
    by_cells: bool = False
    """Some column is known by its cells alone."""
    guesses: Mapping[str, int] = field(default_factory=dict)
    """The likeliest places of columns that have no tie. They only serve a suggestion."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """The keys of a feed that would say what was inferred, or is likeliest."""

    @property
    def is_wide(self) -> bool:
        """An empty cell is then no row."""
        return bool(self.layout.across or self.layout.stacked)

    @property
    def body(self) -> Body:
        ties = [tie for side in self.sides for tie in side.values()]
        wanted = {tie.source for tie in ties if isinstance(tie.source, int)} | {at for at, _ in self.keep}
        wanted |= {at for tie in ties for _, at in tie.operands} | set(self.helpers.values())
        return Body(self.line, len(self.header), sorted(wanted), self.layout.ragged)

    def place(self, name: str) -> int | None:
        """Of a column on the first side, if it has one."""
        source = self.sides[0][name].source if name in self.sides[0] else None
        return source if isinstance(source, int) else None

    def with_ties(self, ties: Side, without: Sequence[str] = ()) -> "Match":
        sides = [{name: tie for name, tie in side.items() if name not in without} | ties for side in self.sides]
        return replace(self, sides=sides)

    def with_layout(self, **settings: Any) -> "Match":
        return replace(self, layout=self.layout.model_copy(update=settings))

    def noting(self, note: str) -> "Match":
        return replace(self, notes=[*self.notes, note])

    def doubting(self, doubt: str, **likeliest: Any) -> "Match":
        units = self.settings.get("units", {}) | likeliest.get("units", {})
        return replace(self, doubts=[*self.doubts, doubt], settings={**self.settings, **likeliest, "units": units})

    def rejecting(self, doubt: str) -> "Match":
        return replace(self, doubts=[doubt], is_rejected=True)

    def _in_words(self, tie: Tie) -> str:
        field = tie.field
        if isinstance(tie.source, int):
            text = self.header[tie.source].strip() or f"column {tie.source + 1}"
        else:
            constant = re.sub(r"^-?\d\.\d{15}e.\d+$", lambda found: f"{float(found[0]):g}", tie.source)
            text = "the title" if field.title else f'"{constant}"'
        text = f"part of {text}" if field.pattern or field.contract else f"|{text}|" if field.absolute else text
        text = f"middle of {text} and {field.mid_with}" if field.mid_with else text
        text = f"({text} - {field.zero:g})" if field.zero else text
        steps = (("x", field.times), ("/", field.over))
        return text + "".join(f" {sign} {by if isinstance(by, str) else f'{by:g}'}" for sign, by in steps if by != 1)

    def describe(self) -> dict[str, str]:
        """Each canonical column's source, in words."""
        sources = {name: list(dict.fromkeys(self._in_words(s[name]) for s in self.sides)) for name in self.sides[0]}
        return {
            name: ", ".join(found[:4]) + (f", ... ({len(found)})" if len(found) > 4 else "")
            for name, found in sources.items()
        }


def position(names: Sequence[str], wanted: str) -> int | None:
    """`wanted` is a header, "#3" for the third column, or "Puts > Bid" for the first Bid to the right of Puts."""
    if re.fullmatch(r"#[1-9]\d{0,5}", wanted):
        return int(wanted[1:]) - 1 if int(wanted[1:]) <= len(names) else None
    anchor, _, name = map(plain, wanted.rpartition(" > "))
    if anchor:
        start = names.index(anchor) if anchor in names else len(names)
        return names.index(name, start) if name in names[start:] else None
    if names.count(name) > 1:
        places = " or ".join(f'"#{at + 1}"' for at, other in enumerate(names[:200]) if other == name)
        raise DeskError(f"has more than one column named {wanted!r}; remove the others, or map the right one: {places}")
    return names.index(name) if name in names else None


def tie_of(field: Field, names: Sequence[str], title: str) -> Tie | None:
    source: int | str | None = next((at for name in field.column if (at := position(names, name)) is not None), None)
    if source is None:
        found = re.search(field.title, title) if field.title else None
        # A spreadsheet leaves a title's decimal point alone, whatever it does to the cells: see `numbers.STORED`.
        source = re.sub(r"^\d+\.\d\d?$", r"\g<0>e0", found[1] or "") if found else field.value
    operands = tuple((name, at) for name in field.operands if (at := position(names, name)) is not None)
    return Tie(field, source, operands) if source is not None and len(operands) == len(field.operands) else None


def with_mapping(match: Match, sample: Sample, feed: Feed) -> Match:
    sides = match.sides
    if any(not isinstance(own, str) for own in feed.columns.values()):
        sides = [sides[at] | {"option_type": Tie(Field(), side)} for at, side in ((0, "C"), (-1, "P"))]
    sides = [dict(side) for side in sides]
    for number, side in enumerate(sides):
        if "close" in feed.columns:
            side.pop("adjusted_for", None)
        for name, own in sorted(feed.columns.items(), key=lambda item: item[0] != "contract"):
            before = side.pop(name, None)
            if (at := position(sample.names, own if isinstance(own, str) else own[number])) is not None:
                # The unit that was found for a mapped column stays with it.
                is_kept = before and before.source == at and not (match.layout.fields or before.field.contract)
                side |= (
                    from_contract(at) if name == "contract" else {name: before if before and is_kept else cells_at(at)}
                )
        for name, pattern in feed.title.items():
            side.pop(name, None)
            side |= {name: tie} if (tie := tie_of(Field(title=pattern), (), sample.title)) else {}
    return replace(match, sides=sides)


def as_set(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """With the feed's settings. Its mapping and units overrule the file; its values serve where the file has none."""
    feed, sides = wanted.feed, with_mapping(match, sample, wanted.feed).sides
    on_its_basis = dict.fromkeys(("high", "low", "dividend"), feed.units["close"]) if "close" in feed.units else {}
    given = {name: Tie(Field(), text) for name, text in wanted.given.items()}
    for side in sides:
        for name, factor in (on_its_basis | feed.units).items():
            if name in side:
                by = (factor, 1) if abs(factor) >= 1 else (1, float(f"{1 / factor:.15g}"))
                update = {"times": by[0], "over": by[1], "unless": None}
                side[name] = Tie(side[name].field.model_copy(update=update), side[name].source, side[name].operands)
        side |= {name: tie for name, tie in given.items() if name not in side or side[name].yields}
    on_all = [name for name in wanted.table.columns if all(name in side for side in sides)]
    return replace(match, sides=[{name: side[name] for name in on_all} for side in sides])


def lacking(match: Match, wanted: Wanted) -> list[list[str]]:
    """What the file must still give, each as a list of alternatives."""
    table, present = wanted.table, {*match.sides[0], *wanted.table.defaults}
    missing = [[name] for name, column in table.columns.items() if not column.nullable and name not in present]
    mapped = [name for name in (*wanted.feed.columns, *wanted.feed.title) if name in table.columns]
    missing += [[name] for name in mapped if name not in match.sides[0] and [name] not in missing]
    for choices in table.required:
        if not any(set(choice) <= present for choice in choices):
            missing.append([" and ".join(choice) for choice in choices])
    return missing


def flag_for(name: str, table: Input) -> str | None:
    """The option of `ingest` that gives a column."""
    if name in ("date", "expiry", "tenor_days", "portfolio", "currency"):
        return "--" + name.replace("_", "-")
    return "--symbol" if name == table.subject else None
