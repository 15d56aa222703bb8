"""What a layout declares. The declarations are in layouts.toml."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any, Literal

from pydantic import Field as Default
from pydantic import model_validator

from nightdesk.schemas.feed import Compounding, Scale
from nightdesk.schemas.section import Section


@cache
def _declared() -> dict[str, Any]:
    return tomllib.loads(files("nightdesk.feeds").joinpath("layouts.toml").read_text(encoding="utf-8"))


class Field(Section):
    """Where one canonical column comes from. A name, or a list of names, is short for `column`."""

    column: tuple[str, ...] = ()
    """The first of these that the file has. "Puts > Bid" is the first Bid to the right of Puts."""
    title: str | None = None
    """A regular expression that finds the value in the lines above the header."""
    value: str | None = None
    """The value of every row, unless the feed gives another."""
    pattern: str | None = None
    """A regular expression, or the name of a shared one, whose group `part` is the part of the cell to read."""
    contract: bool = False
    """The cell is an OCC or exchange symbol, and this column is a part of the contract that it names."""
    is_a_default: bool = False
    """The feed's own value overrules the title's."""
    zero: float = 0
    """It is subtracted before any factor applies."""
    times: float | str = 1
    """A number, or another column."""
    over: float | str = 1
    unless: tuple[str, str] | None = None
    """A column and a regular expression: the rows that match it are neither multiplied nor divided."""
    mid_with: str | None = None
    """The column is a bid and this one the ask."""
    absolute: bool = False
    empty: float | None = None
    """What an empty cell stands for."""
    later_seconds: int = 0
    """What is added to a timestamp."""

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, given: Any) -> Any:
        given = dict(given) if isinstance(given, dict) else {"column": given}
        if isinstance(given.get("column"), str):
            given["column"] = [given["column"]]
        return given | {"pattern": _declared()["patterns"].get(given.get("pattern"), given.get("pattern"))}

    @property
    def operands(self) -> list[str]:
        return [
            name for name in (self.times, self.over, self.mid_with, *(self.unless or ())[:1]) if isinstance(name, str)
        ]


class Keep(Section):
    """Rows whose `column`, if the file has it, does not match `pattern` go to quarantine."""

    column: str
    pattern: str
    otherwise: str
    unless: tuple[str, ...] = ()
    """Cells that go to quarantine although they match. Their case counts."""


class Market(Section):
    calendar: str | None = None
    prefixes: str = ""
    """Signs that mark an index, and are dropped from an underlying's name."""
    aliases: dict[str, str] = Default(default_factory=dict)
    """Roots that some vendors give as the underlying."""
    european: tuple[str, ...] = ()
    """If any are listed, options on all other underlyings are American, unless the file says otherwise."""
    multiplier: float | None = None
    """Units of the underlying in one listed option, unless the file says otherwise."""
    multipliers: dict[str, float] = Default(default_factory=dict)
    """The underlyings that have another."""


class Layout(Section):
    name: str
    kind: str
    headers: tuple[str, ...] = ()
    """The layout is recognised by all of these, and none of `unless`. "A > B" asks for B to the right of A."""
    unless: tuple[str, ...] = ()
    market: Market = Market()
    order: Literal["mdy", "dmy"] | None = None
    """How the vendor writes dates, if with slashes."""
    fields: dict[str, Field]
    sides: tuple[dict[str, Field], ...] = ({},)
    """Each line gives one row for each side, such as a call and a put."""
    across: Literal["symbol", "tenor_days", "pair"] | None = None
    """Each column beside the date holds the closes of a symbol, or the rates of a tenor or of a currency pair."""
    tenor: str = ""
    """A regular expression for the header of a tenor, with groups `count` and `unit`: d, w, m or, by default, y."""
    stacked: bool = False
    """The header has a row of fields, a row of symbols and a row with the word Date."""
    with_fields: tuple[str, ...] = ()
    """Those that a stacked header must have."""
    ragged: bool = False
    """Rows may be longer or shorter than the header."""
    keep: tuple[Keep, ...] = ()
    share_class: str | None = None
    """The column that tells apart securities under one ticker."""
    zero_is_a_price: bool = False
    """A close of 0 is believed even if nothing in its row shows trading."""
    scale: Scale = "millions"
    compounding: Compounding = "continuous"


def market_named(name: str) -> Market:
    return Market.model_validate(_declared()["market"][name])


@cache
def vendor_layouts() -> list[Layout]:
    markets = _declared()["market"]
    return [
        Layout.model_validate(layout | {"name": name, "market": markets.get(layout.get("market"), {})})
        for name, layout in _declared().items()
        if name not in ("market", "patterns")
    ]
