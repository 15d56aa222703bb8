"""Settings and results of the surface analytic."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PositiveFloat

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import View, day, flag, integer, real, text


def _is_increasing(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"{ends[0]:g} is not below {ends[1]:g}; write the lower end first")
    return ends


def _holds_the_forward(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] < 1 < ends[1]:
        raise ValueError(f"[{ends[0]:g}, {ends[1]:g}] does not hold 1; moneyness is strike over forward")
    return ends


Range = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_is_increasing)]


class Underlying(Section):
    """`[underlying.NAME]`"""

    currency: str = "USD"
    """Currency of the quotes, and so of the rate curve."""
    multiplier: PositiveFloat = 1.0
    """Units of the underlying in one contract."""
    moneyness: Annotated[Range, AfterValidator(_holds_the_forward)] = (0.8, 1.2)
    """Range of strike over forward that the factors cover."""
    maturity_years: Range = (0.05, 0.5)
    """Range of time to expiry that the factors cover."""
    style: Literal["european", "american"] | None = None
    """Exercise style of quotes whose file gives none. If unset they are taken as European, and `forwards` says so."""
    settles_hours_early: dict[str, Annotated[float, Field(gt=-24, lt=24)]] = Field(default_factory=dict)
    """By root, how many hours before the time of day of the quotes a series settles. In a chain that tells roots
    apart, SPX, NDX, RUT, DJX, VIX and VIXW default to 6.5; all else defaults to 0."""


class SurfaceSettings(Section):
    """`[surface]`"""

    volatility_range: Range = (0.01, 5.0)
    """Quotes with an implied volatility outside this range are left out. The papers use [0.04, 0.8]."""


_UNDERLYING = {"underlying": text("Name of the underlying")}
_SERIES = {**_UNDERLYING, "root": text("Series, such as SPX or SPXW"), "expiry": day("Expiry")}
_STRIKE = {**_SERIES, "strike": real("Strike", gt=0)}
_CONTRACT = {**_STRIKE, "option_type": text("C or P", choices=("C", "P"))}
_TERMS = {
    "years": real("Time to settlement, in years of 365 days", gt=0),
    "forward": real("Forward price", gt=0),
    "discount": real("Discount factor", gt=0),
}

FORWARDS = View(
    name="forwards",
    doc="The forward and discount factor of each expiry, and how they were found.",
    key=_SERIES,
    values={
        **_TERMS,
        "spot": real("The file's price of the underlying; without one, the nearest forward, discounted", gt=0),
        "pairs": integer("Strikes with both a call and a put price", ge=0),
        "forward_source": text(
            "Put-call `parity`; the `neighbours` among expiries; or `spot` grown at the rate, with no dividend",
            choices=("parity", "neighbours", "spot"),
        ),
        "discount_source": text(
            "Put-call `parity`; the rate `curve`; the `neighbours` among expiries; or else a `zero` rate",
            choices=("parity", "curve", "neighbours", "zero"),
        ),
        "early_exercise": text(
            "`removed` from American quotes; `none` in European ones; `unknown`, and not removed, if no style is given",
            choices=("removed", "none", "unknown"),
        ),
    },
)

IMPLIED_VOLS = View(
    name="implied_vols",
    doc="Black volatilities of the quotes that determine one. Every other quote is in `quotes_left_out`.",
    key=_CONTRACT,
    values={
        **_TERMS,
        "iv": real("Implied volatility of `price`, as a fraction a year", gt=0),
        "price": real("The mid, or else the closing price, less any value of early exercise", gt=0),
        "bid": real("The bid, less the same; empty for a closing price", nullable=True),
        "ask": real("The ask, less the same; empty for a closing price", nullable=True),
        "usable": flag(
            "Whether this quote stands for its strike in the smile: it is out of the money, or the day's chain has "
            "only calls or only puts"
        ),
    },
)

QUOTES_LEFT_OUT = View(
    name="quotes_left_out",
    doc="Each quoted contract that has no row in `implied_vols`.",
    key=_CONTRACT,
    values={"reason": text("Why it was left out")},
)

VIEWS: tuple[View, ...] = (FORWARDS, IMPLIED_VOLS, QUOTES_LEFT_OUT)
