"""Inputs, settings and results of the volatility analytic."""

from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from nightdesk.schemas.section import Among, Section
from nightdesk.schemas.table import Input, View, day, flag, integer, moment, real, text

HORIZONS = (1, 5, 10)
SESSION, CLOSE_TO_CLOSE = "session", "close to close"
BENCHMARKS = {SESSION: "har", CLOSE_TO_CLOSE: "garch"}


class VolatilitySettings(Section):
    """`[volatility]`"""

    symbols: tuple[str, ...] = ()
    """Symbols that have realized variance, intraday prices or closes. With none listed, those that have `realized` or
    `intraday` rows."""
    models: tuple[Annotated[str, AfterValidator(Among("volatility.methods:METHODS"))], ...] = ()
    """More models to run. All but `local_garch` and `svr_garch` always do, where a symbol has their input. They leave
    the headline as it is."""
    regimes: bool = True
    """Whether to fit the Markov-switching ARFIMA, once a quarter."""

    @model_validator(mode="after")
    def _has_no_repeats(self) -> Self:
        if repeated := [symbol for symbol in self.symbols if self.symbols.count(symbol) > 1]:
            raise ValueError(f"symbols has {repeated[0]!r} twice; list it once")
        return self


class Config(Section):
    volatility: VolatilitySettings = VolatilitySettings()


_SYMBOL = {"symbol": text("Name of the share or index")}

REALIZED = Input(
    kind="realized",
    name="realized",
    doc="Daily realized variance. Each symbol may keep the trading days of its own market.",
    subject="symbol",
    key={"date": day("Day of the session"), **_SYMBOL},
    values={"rv": real("The session's variance of log returns: a day that moves by about 1% has 0.0001", gt=0)},
    synonyms={
        "rv": ("realized variance", "realised variance", "rv5", "rv5 ss", "rv10", "realized kernel", "rk parzen", "rk")
    },
)

INTRADAY = Input(
    kind="intraday",
    name="intraday",
    doc="Prices within the day: trades, or the closes of bars.",
    subject="symbol",
    key={"time": moment("Time at the exchange of the trade, or of the bar's end"), **_SYMBOL},
    values={"close": real("Price", gt=0)},
    dated_by=("time",),
    synonyms={"time": ("date",)},
)

INPUTS = (REALIZED, INTRADAY)

REALIZED_VARIANCE = View(
    name="realized_variance",
    doc="Each session's realized variance: from a `realized` file, or else by the kernel from `intraday` prices.",
    key=_SYMBOL,
    values={
        "rv": real("Variance of log returns from the open to the close, without the night", gt=0),
        "source": text("The input that it comes from", choices=("realized", "intraday")),
        "session_share": real("The session's length over a regular one's: under 1 on a half day", gt=0, nullable=True),
        "coverage": real(
            "Share of the session from the first price to the last, less a frozen end. The kernel is divided by it",
            gt=0,
            nullable=True,
        ),
        "session_return": real("Log return from the first price to the last", nullable=True),
        "prices": integer("Prices within the session", ge=1, nullable=True),
        "bad_ticks": integer("Those of them that were left out", ge=0, nullable=True),
        "bandwidth": integer("Of the kernel, in minutes", ge=0, nullable=True),
    },
)

FORECASTS = View(
    name="volatility_forecasts",
    doc="Forecasts of variance, from what was known after the date's close.",
    key={
        **_SYMBOL,
        "model": text("`combination`, or one of the models"),
        "horizon_days": integer("The symbol's own sessions ahead: 1, 5 or 10", ge=1),
    },
    values={
        "headline": flag("Whether this is the combination"),
        "variance": real("The mean daily variance of log returns expected over the days after `date`", gt=0),
        "volatility": real("Its root a year, of 252 days, or 365 for a symbol that trades at weekends", gt=0),
        "measure": text(
            "What is forecast: a full `session`'s realized variance, or the squared return from `close to close`",
            choices=(SESSION, CLOSE_TO_CLOSE),
        ),
        "weight": real("In the combination, for its members", ge=0, le=1, nullable=True),
        "window_days": integer("The window that `lar`, `local_arch` or `local_garch` chose", ge=1, nullable=True),
        "observed_on": day("The last session that the forecast has seen"),
    },
)

REGIMES = View(
    name="volatility_regimes",
    doc="The state of a two-state ARFIMA of log variance, as known on the date. Its parameters are fitted on the days "
    "before the quarter, so a state's number can change at a refit.",
    key=_SYMBOL,
    values={
        "state": integer("0 for the state whose days were the calmer in the fit, and 1 for the other", ge=0, le=1),
        "memory": real("That state's d. At 0 a shock is gone the next day, and from 0.5 on the level wanders"),
        "volatility": real("Typical of that state's days in the fit, a year", gt=0),
        "days_in_state": integer("Since the last switch, as it looks on the date", ge=1),
        "single_memory": real("The d of a fit with one state"),
        "likelihood_gain": real("The log likelihood less that of one state. Under 10, the two states are not distinct"),
    },
)

PREMIUM = View(
    name="variance_risk_premium",
    doc="Implied less forecast variance over the next 30 calendar days, for symbols that have options.",
    key=_SYMBOL,
    values={
        "premium": real("`implied` less `forecast`"),
        "implied": real("The 30-day rate of `variance_swaps`, as a variance a year", gt=0),
        "forecast": real("The combination's variance a year, from close to close", gt=0),
        "overnight_factor": real(
            "What a session's forecast was multiplied by: squared returns over realized variance in the last 500 days",
            gt=0,
            nullable=True,
        ),
    },
)

VIEWS: tuple[View, ...] = (REALIZED_VARIANCE, FORECASTS, REGIMES, PREMIUM)
