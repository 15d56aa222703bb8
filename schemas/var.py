"""Settings, input and results of the VaR analytic."""

from datetime import date
from typing import Annotated, Any, Self

import pandas as pd
import pandera.pandas as pa
from pydantic import AfterValidator, Field, field_validator, model_validator

from nightdesk.schemas.contracts import EXAMPLE, parse_option
from nightdesk.schemas.section import Among, Section
from nightdesk.schemas.table import Input, View, day, flag, integer, real, reals, text

LEVELS = (0.95, 0.975, 0.99)
LIMIT_LEVEL = 0.99
HOLDS_NOTHING = "the portfolio holds nothing on this date"


def currency_code(text: str) -> str:
    """In capitals. Vendors write GBp for pence."""
    return "GBX" if text.strip() == "GBp" else text.strip().upper()


Currency = Annotated[str, AfterValidator(currency_code)]
Model = Annotated[str, AfterValidator(Among("var.methods:METHODS"))]


class Portfolio(Section):
    """`[portfolio.NAME]`"""

    positions: dict[str, float] = Field(default_factory=dict)
    """Money amounts by symbol, in the portfolio's currency and held constant from day to day. Negative is short."""
    shares: dict[str, float] = Field(default_factory=dict)
    """Share counts by symbol, valued at each day's close as it traded. With no shares or options listed, they are read
    from files of kind `positions`."""
    options: dict[str, float] = Field(default_factory=dict)
    """Counts of listed contracts, such as `{ "SPX 2019-09-20 2900 P" = -10 }`. An OCC symbol names one too."""
    cash: dict[Currency, float] = Field(default_factory=dict)
    """Amounts by currency, each in that currency. Negative is borrowed."""
    barriers: tuple[str, ...] = ()
    """Names of barrier options. Each comes with its headline hedge."""
    includes: tuple[str, ...] = ()
    """Other portfolios, of which this one is the total."""
    as_of: date | None = None
    """The close at which those positions were held. Counts are carried through later splits, and earlier dates have no
    result. If unset, the counts are taken as they stand on every date."""
    currency: Currency | None = None
    """Of its money amounts and results. By default, that of the desk's exchange if any of its shares is in it, or else
    that of most of them."""
    limit: float | None = Field(default=None, gt=0)
    """The highest one-day 99% VaR allowed, in money."""

    @field_validator("positions", "shares", mode="before")
    @classmethod
    def _has_no_bare_dots(cls, sizes: Any) -> Any:
        for symbol, size in sizes.items() if isinstance(sizes, dict) else ():
            if isinstance(size, dict) and size:
                dotted = f"{symbol}.{next(iter(size))}"
                raise ValueError(f'TOML reads the dot in {dotted} as a table; write it in quotes, as "{dotted}"')
        return sizes

    @field_validator("options")
    @classmethod
    def _names_contracts(cls, options: dict[str, float]) -> dict[str, float]:
        for name in options:
            if not parse_option(name):
                raise ValueError(f'{name!r} is not a contract; write root, expiry, strike and type: "{EXAMPLE}"')
        return options

    @model_validator(mode="after")
    def _names_a_symbol_once(self) -> Self:
        if both := sorted(self.positions.keys() & self.shares.keys()):
            raise ValueError(f"{', '.join(both)} is in both positions and shares; give an amount or a count")
        for name in (name for name in (*self.positions, *self.shares) if parse_option(name)):
            raise ValueError(f"{name!r} is an option; give its count of contracts under `options`")
        for names in (self.barriers, self.includes):
            for name in (name for name in names if names.count(name) > 1):
                raise ValueError(f"{name!r} is listed twice, and would count twice")
        return self


class Stress(Section):
    """`[stress.NAME]`"""

    first: date | None = Field(default=None, alias="from")
    """A replay starts at this day's close."""
    last: date | None = Field(default=None, alias="to")
    """It ends at this day's close. Earlier dates have no result for it."""
    prices: float = Field(default=0.0, ge=-1, le=10)
    """The relative move of every share and underlying: -0.2 is a fall of 20%."""
    volatility: float = Field(default=0.0, ge=-2, le=2)
    """Added to every implied volatility: 0.25 is 25 points."""
    shocks: dict[str, Annotated[float, Field(ge=-1, le=10)]] = Field(default_factory=dict)
    """Relative moves of some symbols, in place of `prices`, or of currencies against all others."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        is_replay, has_shocks = bool(self.first or self.last), bool(self.prices or self.volatility or self.shocks)
        if is_replay == has_shocks:
            raise ValueError("give either `from` and `to`, or some of `prices`, `volatility` and `shocks`")
        if is_replay and not (self.first and self.last and self.first < self.last):
            raise ValueError("a replay runs from the close of `from` to that of a later `to`; give both")
        return self


class VarSettings(Section):
    """`[var]`"""

    headline: Model = "lcp_student"
    """The model that the desk acts on. `lcp_` copulas use the adaptive window, `fixed_` ones 250 days."""
    models: tuple[Model, ...] = ("lcp_clayton",)
    """More models to run. The headline, its copula on a fixed window, `riskmetrics` and `filtered_historical` always
    run."""
    margins: Annotated[str, AfterValidator(Among("timeseries.methods:METHODS"))] = "garch"
    """Each share's volatility under the copulas: EWMA, GARCH with leverage, the mean of those two variances,
    locally constant, ARCH or GARCH, or the SVR-GARCH. The Clayton models always use the paper's EWMA."""
    recalibrate_clayton: bool = False
    """Give `lcp_clayton` critical values simulated for the portfolio's number of shares, not the paper's."""
    draws: int = Field(default=5_000, ge=2_000, le=1_000_000)
    """Monte Carlo draws for each model and date. Four times as many halve the error."""


class Config(Section):
    portfolio: dict[str, Portfolio] = Field(default_factory=dict)
    """Portfolios for VaR and stress."""
    stress: dict[str, Stress] = Field(default_factory=dict)
    """Scenarios for every book, beside the standard ones."""
    var: VarSettings = VarSettings()

    def parts_of(self, name: str) -> list[str]:
        """The portfolio, and all that it includes, directly or not."""
        parts = [name]
        for part in parts:
            for other in self.portfolio.get(part, Portfolio()).includes:
                if other in parts:
                    raise ValueError(f"portfolio.{name} includes {other!r} twice, or itself, by way of {part!r}")
                parts.append(other)
        return parts

    @model_validator(mode="after")
    def _counts_nothing_twice(self) -> Self:
        for name in self.portfolio:
            barriers = [each for part in self.parts_of(name) for each in self.portfolio.get(part, Portfolio()).barriers]
            for barrier in (barrier for barrier in barriers if barriers.count(barrier) > 1):
                raise ValueError(f"portfolio.{name} holds the barrier {barrier!r} twice, by way of what it includes")
        return self


def _has_a_size(positions: pd.DataFrame) -> pd.Series:
    return positions["amount"].notna() | positions["shares"].notna()


POSITIONS = Input(
    kind="positions",
    name="positions",
    doc="Portfolios at a date's close. The rows of a date are the whole portfolio, until a later date has rows.",
    subject="portfolio",
    key={
        "date": day("First close at which it is held"),
        "portfolio": text("Portfolio"),
        "symbol": text("A share, a listed option, or CASH"),
        "cash_currency": text("`currency` again on a line of cash, which keeps two currencies apart", nullable=True),
    },
    values={
        "amount": real("Money amount; negative is short, and 0 withdraws a row sent before", nullable=True),
        "shares": real(
            "Number of shares or contracts. Where both are given this wins, and `amount` checks it", nullable=True
        ),
        "currency": text("Of `amount`; and of the share, where its prices name none", nullable=True),
        "lots": integer("Lines of the file that were summed into this row", nullable=True),
    },
    checks=(pa.Check(_has_a_size, ignore_na=False, error="amount and shares are both empty"),),
    item="symbol",
    required=((("amount",), ("shares",)),),
)

_PORTFOLIO = {"portfolio": text("Portfolio")}
_MODEL = {"model": text("Model")}
_LEVEL = {"level": real("Confidence level: 0.95, 0.975 or 0.99")}
_HEADLINE = {"headline": flag("Whether the desk acts on this model")}
_CURRENCY = {"currency": text("Of the amounts, where anything tells", nullable=True)}
_RISK = {
    "var": real("Value at risk: a loss, positive, in the portfolio's currency"),
    "es": real("Expected shortfall: the mean loss beyond the VaR"),
    "var_error": real(
        "Standard error that `var` would have from independent draws; 0 where nothing is simulated", ge=0
    ),
    "es_error": real("The same of `es`", ge=0),
}

VALUE_AT_RISK = View(
    name="value_at_risk",
    doc="What the positions held at the date's close may lose over the next trading day. See also `var_warnings`.",
    key=_PORTFOLIO | _MODEL | _LEVEL,
    values=_HEADLINE | _RISK | _CURRENCY,
)

TEN_DAYS = View(
    name="value_at_risk_10d",
    doc="What the same positions, left untouched, may lose over ten trading days, by the headline model.",
    key=_PORTFOLIO | _LEVEL,
    values=_MODEL | _RISK | _CURRENCY,
)

CONTRIBUTIONS = View(
    name="es_contributions",
    doc="Each position's part in the headline one-day expected shortfall. The parts sum to it.",
    key=_PORTFOLIO | _LEVEL | {"symbol": text("A share, a contract, cash, a barrier option or its hedge")},
    values={
        "amount": real("Its value at the close; negative is short"),
        "contribution": real("The position's mean loss when the portfolio's is beyond the VaR; negative for a hedge"),
    },
)

COPULA_FITS = View(
    name="copula_fits",
    doc="The copula behind each model. A portfolio of one share has none.",
    key=_PORTFOLIO | _MODEL,
    values=_HEADLINE
    | {
        "window_days": integer("Trading days that the copula was fitted on", ge=1),
        "parameter": real("Theta (at the root, if nested); for Gaussian and Student t, the mean correlation"),
        "degrees_of_freedom": integer("Of the Student t copula", nullable=True),
        "at_boundary": flag("The data ask for a dependence that the family lacks, most often a negative one"),
    },
)

WARNINGS = View(
    name="var_warnings",
    doc="What was filled in, taken out or left out on the way to the date's VaR. `caveats` has those that bear on it.",
    key=_PORTFOLIO
    | {
        "kind": text("Such as gap, late_listing, stale, constant, likely_split, large_move or model_left_out"),
        "subject": text("The share or the model"),
    },
    values={"last_affected": day("The latest day concerned"), "message": text("What was seen and what was done")},
)

PNL = View(
    name="portfolio_pnl",
    doc="What the positions of the trading day before gained by the date's close, with no trading.",
    key=_PORTFOLIO,
    values={
        "var_date": day("The trading day before, or the last on which any share had a close. This tests its VaR"),
        "pnl": real("Gain; negative is a loss. A share with no close on the date counts when it next has one"),
        "gross": real("Sum of the absolute amounts held", ge=0),
        "complete": flag(
            "Whether everything held has a close, quotes or a rate on the date and on the trading day before"
        ),
        **_CURRENCY,
    },
)

BOOKS = View(
    name="portfolio_books",
    doc="Each portfolio reconciled: what came in, what the VaR covers, and what changed since the VaR before.",
    key=_PORTFOLIO,
    values={
        "snapshot_date": day("Date of its rows in `positions`; empty for a portfolio in the config", nullable=True),
        **_CURRENCY,
        "lines": integer("Lines that came in, each lot and each refused line among them", ge=0),
        "lines_used": integer("Lines that the VaR covers", ge=0),
        "covered": real("Their share of the gross amount of the lines whose value is known", nullable=True),
        "gross": real("Sum of the absolute amounts that the VaR covers", ge=0),
        "net": real("Sum of the same, with short ones negative"),
        "opened": integer("Symbols that are new", ge=0),
        "closed": integer("Symbols that have gone", ge=0),
        "traded": real("Sum of the absolute changes in the amounts, at the date's prices", ge=0),
        "gross_before": real("Gross amount of the previous positions, at the date's prices", ge=0),
    },
)

BREACHES = View(
    name="var_breaches",
    doc="Losses beyond the VaR of the trading day before, dated by the day of the loss.",
    key=_PORTFOLIO | _MODEL | _LEVEL,
    values=_HEADLINE | {"var": _RISK["var"], "loss": real("The loss"), "complete": PNL.values["complete"]},
)

BREAKDOWN = View(
    name="es_breakdown",
    doc="The headline one-day expected shortfall, split in other ways than by position. Each way sums to it.",
    key=_PORTFOLIO
    | _LEVEL
    | {
        "split": text(
            "By the positions' `currency`, by `kind` of risk, or by `part` of a total",
            choices=("currency", "kind", "part"),
        ),
        "name": text(
            "The currency; the portfolio; or time, prices, volatility, contracts (their own moves) or currencies"
        ),
    },
    values={"contribution": real("Its mean loss when the portfolio's is beyond the VaR")},
)

DIVERSIFICATION = View(
    name="var_diversification",
    doc="The parts of a total, each on its own. Their sum less the total's figure is the diversification.",
    key=_PORTFOLIO | _LEVEL | {"part": text("An included portfolio, or the total's own name for what it holds itself")},
    values={"var": real("Headline VaR of the part alone, in the total's currency"), "es": real("Likewise")},
)

STEPS = View(
    name="_var_steps",
    doc="The causes of `var_changes` that the models can tell.",
    key=_PORTFOLIO,
    values={cause: real("Its change") for cause in ("positions", "volatility", "dependence")},
)

CHANGES = View(
    name="var_changes",
    doc="Why the headline 99% VaR differs from the one before. The causes add up to the change.",
    key=_PORTFOLIO
    | {
        "cause": text(
            "`volatility` of the factors; then their `dependence`; `other`, mostly the shape of their tails; and last "
            "`positions`, by trades, prices or time",
            choices=("positions", "volatility", "dependence", "other"),
        )
    },
    values={"change": real("In money")},
)

STRESS_PNL = View(
    name="stress_pnl",
    doc="What the positions held at the date's close would gain at once under each scenario.",
    key={"portfolio": text("Portfolio, or a barrier option with its hedge"), "scenario": text("Its name")},
    values={
        "pnl": real("Gain; negative is a loss"),
        "kind": text(
            "A `replay` or `shock` from the config; a step of the `ladder`; or a `worst day` in the store",
            choices=("replay", "shock", "ladder", "worst day"),
        ),
        "first_date": day("The close at which a past move starts", nullable=True),
        "last_date": day("That at which it ends", nullable=True),
        "prices": real("Mean relative move of the book's shares and underlyings", nullable=True),
        "volatility": real("Added to implied volatility, in a shock or on the ladder", nullable=True),
        "stand_ins": text("Factors whose move is not in the store, and was estimated", nullable=True),
        **_CURRENCY,
    },
)

STRESSED_SHORTFALL = View(
    name="stressed_shortfall",
    doc="One-day 97.5% expected shortfall of the date's positions, over their worst 250 days in a row in the store.",
    key={"portfolio": STRESS_PNL.key["portfolio"]},
    values={
        "es": real("A loss, positive"),
        "first_date": day("First of those days"),
        "last_date": day("Last of them"),
        "stand_ins": STRESS_PNL.values["stand_ins"],
        **_CURRENCY,
    },
)

VOLATILITY_MOVES = View(
    name="_volatility_moves",
    doc="An underlying's spot, and how its implied volatilities moved at fixed strikes since its last quotes.",
    key={"underlying": text("Name of the underlying")},
    values={
        "spot": real("Spot", gt=0),
        "implied": real("Standard deviation of the next day's return, from the nearest expiry", nullable=True),
        **{name: real("Its move", nullable=True) for name in ("level", "skew", "term")},
        "squares": reals("DayMoves.squares, with -1 for NaN"),
    },
)

INPUTS: tuple[Input, ...] = (POSITIONS,)
VIEWS: tuple[View, ...] = (
    VALUE_AT_RISK, TEN_DAYS, CONTRIBUTIONS, BREAKDOWN, DIVERSIFICATION, COPULA_FITS, WARNINGS, PNL, BOOKS, BREACHES,
    STEPS, CHANGES, STRESS_PNL, STRESSED_SHORTFALL, VOLATILITY_MOVES,
)  # fmt: skip
