"""Settings and results of the hedge analytic."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from nightdesk.schemas.inputs import OPTIONS
from nightdesk.schemas.section import Among, Section
from nightdesk.schemas.table import Input, View, day, flag, integer, real, reals, text

BarrierType = Literal[
    "down-and-out put", "down-and-out call", "down-and-in put", "down-and-in call",
    "up-and-out put", "up-and-out call", "up-and-in put", "up-and-in call",
]  # fmt: skip


class Barrier(Section):
    """`[barrier.NAME]`"""

    underlying: str
    """Name of the underlying, as in the option quotes and, if it has closes of its own, in the prices."""
    type: BarrierType
    """Such as "down-and-out put": up or down, in or out, call or put. Exercise is European."""
    strike: PositiveFloat
    """Strike. Give it, the barrier, the quantity and the rebate as they were at `start`: later splits adjust them."""
    barrier: PositiveFloat
    """A price at or beyond this level is a breach."""
    start: date
    """The option is traded at this day's close, and watched from then on. It may lie before the first quotes."""
    expiry: date
    """Moved to the trading day before when it is not one itself. At most ten years after `start`."""
    quantity: float
    """In units of the underlying. Negative means sold."""
    rebate: NonNegativeFloat = 0.0
    """Per unit. A knock-out pays it at the breach; a knock-in pays it at expiry if there was none."""
    monitoring: Literal["continuous", "close"] = "continuous"
    """How the barrier is watched. A `continuous` one is also breached by a day's `high` or `low` in the prices."""
    premium: NonNegativeFloat | None = None
    """Per unit, as really traded at `start`. If unset, the model's price on the first day with a surface."""

    @model_validator(mode="after")
    def _is_a_trade(self) -> Self:
        if not 0 < (self.expiry - self.start).days <= 3653:
            raise ValueError(f"expiry {self.expiry} must be after start {self.start}, by at most ten years")
        if self.quantity == 0:
            raise ValueError("quantity is 0; give the units bought, or minus the units sold")
        return self


class HedgeSettings(Section):
    """`[hedge]`"""

    barriers_file: Path | None = None
    """A CSV or xlsx file of more barriers: a `name` column, and a column for each key of `[barrier.NAME]`."""
    strategy: Annotated[str, AfterValidator(Among("hedge.methods:METHODS"))] = "vega"
    """The headline strategy. All are kept side by side. After costs, `min_variance` did best in our backtests."""
    frictionless: bool = False
    """The paper's set-up: options are struck afresh each day at the wanted strikes and the barrier's expiry, and
    trade at the surface's price in any size, with no cost and no band."""
    wing: float | None = Field(default=None, gt=0, lt=1)
    """Distance of the risk reversal's strikes from the spot, as a share of it. The paper uses 0.2. If unset, one
    at-the-money standard deviation to the barrier's expiry, and at most 0.2."""
    position_limit: PositiveFloat = 10.0
    """No leg of a hedge is larger than this multiple of the barrier's quantity."""
    band: NonNegativeFloat = 0.02
    """Risk too small to trade, as a share of the barrier's quantity: in units of the underlying for delta, and in
    at-the-money options for the other greeks."""
    option_band: float = Field(default=0.2, ge=0, lt=1)
    """Options are also left alone while their greeks are off by no more than this share of what they should match."""
    drift: NonNegativeFloat = 0.5
    """A held contract is kept until it is this many standard deviations further from the wanted one than the nearest
    quoted contract is."""
    cost_aversion: PositiveFloat = 0.08
    """How much `min_variance` minds the spread, against the variance that a trade removes. More means fewer trades."""
    market_share: PositiveFloat = 0.25
    """No order of a barrier is larger than this share of the contract's open interest or volume, whichever is larger,
    where the quotes give them."""
    underlying_lot: PositiveFloat | None = None
    """Units in a lot of the underlying itself. If unset, the multiplier of its options."""
    option_spread: float = Field(default=0.005, ge=0, le=0.2)
    """Ask less bid, in volatility (0.005 is half a point), of an option that has no bid and ask of its own."""
    underlying_spread: float = Field(default=0.0002, ge=0, le=0.2)
    """Ask less bid of the underlying, as a share of its price."""


class Config(Section):
    barrier: dict[str, Barrier] = Field(default_factory=dict)
    """Barrier options to value and hedge."""
    hedge: HedgeSettings = HedgeSettings()


_INSTRUMENT = text("The underlying's name, or an option as root, expiry, strike and type: `SPX 2012-09-21 1300 P`")
_QUANTITY = "Units of the underlying, not contracts; negative is "

FILLS = Input(
    kind="fills",
    name="fills",
    doc="The hedge trades really done. From a barrier's first fill on, its headline book holds these and no others.",
    subject="barrier",
    key={
        "date": day("Trade date"),
        "barrier": text("Name of the barrier option that the trade hedges"),
        "instrument": text(f"{_INSTRUMENT.doc}, or by its OCC symbol"),
        "trade_id": text("Tells apart several fills of one instrument on one day", nullable=True),
    },
    values={
        "quantity": real(f"{_QUANTITY}sold. Correct a fill to 0 to cancel it"),
        "price": real("Per unit", ge=0),
    },
)

_UNDERLYING = {"underlying": text("Name of the underlying")}
_BARRIER = {"barrier": text("Name of the barrier option")}
_BOOK = {**_BARRIER, "strategy": text("What is hedged beside delta")}
_HEADLINE = {"headline": flag("Whether this is the strategy that the desk acts on")}
_LOTS = {"lots": real("`quantity` in contracts or lots; empty if their size is unknown", nullable=True)}
_MARKET_SHARE = {
    "market_share": real("The order over the larger of open interest and volume, where those are known", nullable=True)
}

MARKET = View(
    name="_hedge_market",
    doc="The close of an underlying and, on a day with quotes, its curves and arbitrage-free surface.",
    key=_UNDERLYING,
    values={
        "spot": real("The close", gt=0),
        "has_spot": flag("Whether the quotes give a spot", nullable=True),
        "other_spot": real("The quotes' spot, where the close is used although they disagree", nullable=True),
        "is_adjusted": flag("Whether the day's price is adjusted for dividends", nullable=True),
        "basis": real("`spot` over that price, on a day with both", nullable=True),
        "lowest_listed": real("Lowest strike that is not set aside, whether or not it is priced", nullable=True),
        "highest_listed": real("Highest such strike", nullable=True),
        "multiplier": real("That of most quotes", nullable=True),
        "is_american": flag("Whether some options are", nullable=True),
        "high": real("The day's high over its close", nullable=True),
        "low": real("The day's low over its close", nullable=True),
        "dividend_yield": real("What the underlying earns overnight, beside dividends on ex-dates", nullable=True),
        **{
            name: reals(doc, nullable=True)
            for name, doc in {
                "years": "Times to the expiries",
                "carry": "Log of forward over spot",
                "interest": "Minus the log of the discount factor",
                "clock_years": "Times at which the surface's clock is set",
                "clock": "The surface's clock",
                "splines": "Coefficients of the surface, then of each factor function",
                "strikes": "Lowest and highest strike quoted",
                "dynamics": "The fields of `Dynamics`, end to end",
            }.items()
        },
        "scale": real("The spline's typical volatility", nullable=True),
        "fit_error": real("Median absolute error in implied volatility", nullable=True),
    },
)

QUOTES = View(
    name="_hedge_quotes",
    doc="The quotes in which an order can be sent, at their real prices.",
    key={**_UNDERLYING, **{name: OPTIONS.key[name] for name in ("root", "expiry", "strike", "option_type")}},
    values={
        "price": real("The mid, or else the closing price", gt=0),
        "bid": real("Empty for a closing price", nullable=True),
        "ask": real("Empty for a closing price", nullable=True),
        "depth": real("The larger of open interest and volume", nullable=True),
        "has_volatility": flag("Whether it is in `implied_vols`"),
    },
)

RISKS = View(
    name="_barrier_risks",
    doc="Of one unit of each barrier option that has not ended.",
    key=_BARRIER,
    values={"exposure": reals("See `Outlook`"), "vegas": reals("By `TENORS`")},
)

BARRIER_VALUES = View(
    name="barrier_values",
    doc="The local-volatility value and greeks of one unit of each barrier option, from its start to its expiry.",
    key=_BARRIER,
    values={
        **_UNDERLYING,
        "state": text("After the day's close", choices=("alive", "knocked_in", "knocked_out", "expired")),
        "price": real("Value; on the day of a knock-out or of expiry, what is paid; after a knock-out, 0", ge=0),
        "delta": real("Derivative in the spot, with each strike's implied volatility held"),
        "gamma": real("Second derivative in the spot, likewise"),
        "theta": real("Change in value a year as time passes, with the spot and the shape of the surface held"),
        "vega": real("Derivative in implied volatility added to the whole surface, per 1.00"),
        "vanna": real("Derivative of delta in the same"),
        "zeta1": real(
            "Derivative in the level factor, with the others' usual moves; empty while no factors are known",
            nullable=True,
        ),
        "zeta2": real("Derivative in the skew factor likewise, with the level held", nullable=True),
        "spot": real("The day's close; empty if there is none, after a knock-out", gt=0, nullable=True),
        "surface_date": day("Date of the quotes behind the value: earlier, on a day with a close only", nullable=True),
        "fit_error": real("Median distance of the surface from those quotes, in volatility", ge=0, nullable=True),
        "beyond_quotes": flag("Whether the barrier, strike or expiry lies beyond all those quotes", nullable=True),
        "missed_closes": integer("Trading days with no close while alive, on which a breach would go unseen", ge=0),
        "split_factor": real(
            "Units of the day for each unit at the start. The configured strike, barrier and rebate are divided by it, "
            "and the quantity is multiplied",
            gt=0,
            nullable=True,
        ),
        "split_date": day("That of the last split since the start", nullable=True),
        "dividends": real("Cash paid on ex-dates since the start, for each unit at the start", ge=0, nullable=True),
        "breach": real("On the day of a breach, the close, high or low that shows it", gt=0, nullable=True),
    },
)

HEDGE_POSITIONS = View(
    name="hedge_positions",
    doc="What each book holds after the close.",
    key={**_BOOK, "instrument": _INSTRUMENT},
    values={
        **_HEADLINE,
        **_UNDERLYING,
        "quantity": real(f"{_QUANTITY}short"),
        **_LOTS,
        "price": real("Mark per unit: the mid or close if `quoted`, and else the surface's price", ge=0),
        "quoted": flag("False if the instrument had no usable quote that day"),
    },
)

HEDGE_ORDERS = View(
    name="hedge_orders",
    doc="The day's trades of each book.",
    key={**_BOOK, "instrument": _INSTRUMENT},
    values={
        **_HEADLINE,
        **_UNDERLYING,
        "quantity": real(f"{_QUANTITY}a sale"),
        **_LOTS,
        "price": real("Per unit: the mark, and half the spread against us", ge=0),
        "quoted": flag("False if the price comes from the surface"),
        "kind": text(
            "`booked` as done at this price; only `proposed`, in a book that follows fills; or `settled`, for an "
            "expired option, which is no order to send",
            choices=("booked", "proposed", "settled"),
        ),
        **_MARKET_SHARE,
    },
)

HEDGE_NET_ORDERS = View(
    name="hedge_net_orders",
    doc="What to send: the headline orders of all barriers, netted. Orders that cancel out have no row.",
    key={**_UNDERLYING, "instrument": _INSTRUMENT},
    values={
        "quantity": real(f"{_QUANTITY}a sale"),
        **_LOTS,
        "price": real("Per unit, on the side of the net order", ge=0),
        "quoted": flag("False if the price comes from the surface"),
        **_MARKET_SHARE,
    },
    sql="""
        SELECT date, underlying, instrument, sum(o.quantity) AS quantity, sum(o.lots) AS lots,
            CASE WHEN sum(o.quantity) > 0 THEN max(o.price) ELSE min(o.price) END AS price,
            bool_and(o.quoted) AS quoted, abs(sum(o.quantity)) * max(o.market_share / abs(o.quantity)) AS market_share,
            max(o.run_id) AS run_id
        FROM hedge_orders o WHERE headline AND kind <> 'settled'
        GROUP BY date, underlying, instrument HAVING abs(sum(o.quantity)) > 1e-9 * sum(abs(o.quantity))
    """,
)

HEDGE_PNL = View(
    name="hedge_pnl",
    doc="The value of each book after the close, in money, and the risk left in it.",
    key=_BOOK,
    values={
        **_HEADLINE,
        "error": real("Profit since the start: `option_value` + `hedge_value` + `cash`"),
        "costs": real("Paid beyond the marks since the start; part of `error`"),
        "financing": real("Interest on cash and dividends on the underlying since the start; part of `cash`"),
        "option_value": real("Of the barrier option; 0 once it has paid"),
        "hedge_value": real("Of `hedge_positions`"),
        "cash": real("Premium, trades, financing, and what the barrier option paid"),
        **{
            f"net_{greek}": real(f"The {greek} of the option and its hedge together", nullable=True)
            for greek in ("delta", "vega", "vanna", "zeta1", "zeta2")
        },
        "follows_fills": flag("Whether the book holds the fills, and not its own orders"),
        "used": text("The strategy that the day's orders meet"),
        "note": text("Why that is a fallback, or what was cut to the position limit", nullable=True),
    },
)

HEDGE_VEGA = View(
    name="hedge_vega",
    doc="Each book's vega by expiry, in money per 1.00 of volatility. The rows add up to `hedge_pnl.net_vega`.",
    key={
        **_BOOK,
        "tenor_days": integer("7, 30, 91, 182, 365 or 730. An expiry between two is shared between them", ge=1),
    },
    values={
        **_HEADLINE,
        "option_vega": real("Of the barrier option, which depends on earlier expiries as well as its own"),
        "net_vega": real("Of the option and its hedge together"),
    },
)

HEDGE_EXPLAIN = View(
    name="hedge_explain",
    doc="Each book's profit since its previous close, by repricing what it held then, one cause after another.",
    key=_BOOK,
    values={
        **_HEADLINE,
        "pnl": real("The change in `error`: the sum of the other columns"),
        "time": real("From the passing of time"),
        "spot": real("Then from the spot, with each strike's volatility held, as in the greeks"),
        "factors": real("From the moves of those volatilities: `factors` and `smile` in `hedge_causes`"),
        "financing": real("Interest and dividends"),
        "trading": real("Minus the day's costs"),
        "residual": real("`opening`, `rates`, `marking` and `unexplained` in `hedge_causes`"),
    },
)

HEDGE_CAUSES = View(
    name="hedge_causes",
    doc="`hedge_explain` in finer parts, which tell the noise of the marks from what is unexplained.",
    key={
        **_BOOK,
        "cause": text(
            "`opening`, `time`, `spot`, `rates`, `factors`, `smile`, `financing`, `trading`, `marking` or `unexplained`"
        ),
    },
    values={**_HEADLINE, "pnl": real("The causes add up to `hedge_explain.pnl`")},
)

HEDGE_SCENARIOS = View(
    name="hedge_scenarios",
    doc="Each book repriced at once, with no trading, under each of `surface_scenarios`.",
    key={
        **_BOOK,
        "horizon_days": integer("As in `surface_scenarios`", ge=1),
        "kind": text("As in `surface_scenarios`"),
        "scenario": text("As in `surface_scenarios`"),
    },
    values={
        **_HEADLINE,
        "pnl": real("Profit of option and hedge, in money"),
        "option_pnl": real("Of the barrier option alone"),
        "breached": flag("Whether the scenario's spot breaches the barrier"),
        "repaired": flag("Whether the shocked surface had an arbitrage, which was removed"),
    },
)

INPUTS: tuple[Input, ...] = (FILLS,)
VIEWS: tuple[View, ...] = (
    MARKET, QUOTES, RISKS, BARRIER_VALUES, HEDGE_POSITIONS, HEDGE_ORDERS, HEDGE_NET_ORDERS, HEDGE_PNL, HEDGE_VEGA,
    HEDGE_EXPLAIN, HEDGE_CAUSES, HEDGE_SCENARIOS,
)  # fmt: skip
