"""Settings, input and results of the liquidity analytic."""

from typing import Annotated

from pydantic import AfterValidator, Field, PositiveFloat

from nightdesk.schemas.section import Among, Section
from nightdesk.schemas.table import Input, View, integer, moment, real, reals, text

SIDES = ("bid", "ask")
BASIS_POINTS = 1e4


class LiquiditySettings(Section):
    """`[liquidity]`"""

    symbols: tuple[str, ...] = ()
    """The symbols to work on. With none listed, all that have order books."""
    sizes: dict[str, PositiveFloat] = Field(default_factory=dict)
    """By symbol, the size to cost, in the unit of the book's sizes. If unset, about half of the day's usual depth."""
    reach: float = Field(default=0.02, ge=1e-5, le=0.5)
    """Orders count up to this distance from the best quote, as a share of it."""
    window_days: int = Field(default=10, ge=1, le=1000)
    """Trading days in the fit. It needs 100 snapshots."""
    model: Annotated[str, AfterValidator(Among("liquidity.methods:METHODS"))] = "var"
    """`var` forecasts the factors alone. `vecm` adds both quotes' returns, with the spread as error correction."""
    slot_share: float = Field(default=0.5, gt=0, le=1)
    """The schedule trades in this share of the next day's slots: those with the lowest forecast cost."""


class Config(Section):
    liquidity: LiquiditySettings = LiquiditySettings()


_SYMBOL = {"symbol": text("Name of the instrument")}
_SIDE = {**_SYMBOL, "side": text("The side of the book: a sale takes bids, and a purchase asks", choices=SIDES)}

ORDER_BOOKS = Input(
    kind="order_books",
    name="order_books",
    doc="Snapshots of limit order books. The rows of a symbol and a time are its whole book, and not changes to it.",
    subject="symbol",
    key={
        "time": moment("Time of the snapshot, at the exchange"),
        **_SYMBOL,
        "side": text("bid or ask", choices=SIDES),
        "price": real("Limit price", gt=0),
        "order_id": text("Tells apart several orders at one price", nullable=True),
    },
    values={"size": real("Units that rest at this price; 0 withdraws a row sent before", ge=0)},
    dated_by=("time",),
    needs_all_lines=True,
    synonyms={"time": ("date",), "order_id": ("order number", "order ref", "oid"), "price": ("limit price", "limit")},
)

BOOKS = View(
    name="_books",
    doc="The snapshots that are used, with the orders within reach.",
    key={**_SYMBOL, "time": moment("Time of the snapshot")},
    values={
        "extent": real("Distance of the farthest order on the shorter side, within reach or not"),
        **{f"{side}_{what}": reals("From the best quote outwards") for side in SIDES for what in ("prices", "sizes")},
    },
)

SNAPSHOTS = View(
    name="liquidity_snapshots",
    doc="What became of the day's snapshots: `received` is the sum of the next four.",
    key=_SYMBOL,
    values={
        "received": integer("Snapshots in the input", ge=1),
        "used": integer("Those that all other results rest on", ge=0),
        "crossed": integer("Left out, since the best bid is not below the best ask", ge=0),
        "thin": integer("Left out, since a side has fewer than three prices", ge=0),
        "surplus": integer("Left out, since the same minute has a later one", ge=0),
        "last_time": moment("Time of the last one that is used", nullable=True),
        "mid": real("Its middle price", gt=0, nullable=True),
        "spread_bp": real("Its spread, in basis points of that", gt=0, nullable=True),
    },
)

COSTS = View(
    name="liquidity_costs",
    doc="The cost of trading at once against the day's last snapshot, over its middle price. Fees are not in it.",
    key={
        **_SIDE,
        "purpose": text("`size` for the size to cost; `portfolio`, to close its position; `hedge`, for an order"),
        "name": text("The portfolio; for a hedge, the barriers whose orders are netted; and else the symbol"),
    },
    values={
        "size": real("Units to trade", gt=0),
        "depth": real("Units that rest within reach", gt=0),
        "cost": real("In the currency of the book's prices; empty if `size` exceeds `depth`", ge=0, nullable=True),
        "cost_bp": real("The same, in basis points of the value traded", ge=0, nullable=True),
        "median_bp": real("Its median over the day's snapshots; empty if half are too shallow", ge=0, nullable=True),
    },
)

FIT = View(
    name="liquidity_fit",
    doc="How well two factors describe and forecast log cumulative depth, and what the next day should cost.",
    key=_SIDE,
    values={
        "snapshots": integer("In the window", ge=1),
        "reach": real("The curves' range: the setting, or less if the books usually end sooner", gt=0),
        "explained": real("Share of the variance over all snapshots and distances, in sample", le=1, nullable=True),
        "explained_moves": real("Share of the variance about the mean curve, in sample", le=1, nullable=True),
        "lags": integer("Order of the autoregression", ge=1),
        "scored": integer("The day's snapshots that the model of the day before forecast, six snapshots ahead", ge=0),
        "forecast_error": real("Root mean square error of those forecasts, out of sample", ge=0, nullable=True),
        "no_change_error": real("The same for the curve of six snapshots before", ge=0, nullable=True),
        "size": real("The size to cost", gt=0),
        "even_bp": real("Its expected cost on the next trading day, split evenly over the slots", ge=0),
        "schedule_bp": real("Its expected cost under `liquidity_schedule`", ge=0),
    },
)

CURVES = View(
    name="liquidity_curves",
    doc="Each side's cumulative depth, and the factors' functions.",
    key={**_SIDE, "distance": real("From the best quote, as a share of it", gt=0)},
    values={
        "depth": real("Units up to that distance in the day's last snapshot", gt=0),
        "usual": real("The same on the window's mean log curve", gt=0),
        "factor1": real("Change in log depth for one standard deviation of the first factor"),
        "factor2": real("The same for the second"),
    },
)

SCHEDULE = View(
    name="liquidity_schedule",
    doc="Forecasts for up to 48 slots of the next trading day, and when to trade the size to cost.",
    key={**_SIDE, "time": moment("The slot")},
    values={
        "pattern": real("Depth at this time of day, as a multiple of the usual", gt=0),
        "depth": real("Forecast of the units within the curves' range", gt=0),
        "cost_bp": real("Expected cost of the whole size at once", ge=0),
        "share": real("The part of the size that the schedule trades here", ge=0, le=1),
    },
)

INPUTS: tuple[Input, ...] = (ORDER_BOOKS,)
VIEWS: tuple[View, ...] = (BOOKS, SNAPSHOTS, COSTS, FIT, CURVES, SCHEDULE)
