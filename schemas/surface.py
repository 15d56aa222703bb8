"""Settings and results of the surface analytic."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_serializer

from nightdesk.schemas.section import Among, Section
from nightdesk.schemas.table import View, day, flag, integer, real, reals, text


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
    """Units of the underlying in one contract. If unset, the quotes' own; if they have none, orders are in units."""
    moneyness: Annotated[Range, AfterValidator(_holds_the_forward)] = (0.8, 1.2)
    """Range of strike over forward that the factors cover."""
    maturity_years: Range = (0.05, 0.5)
    """Range of time to expiry that the factors cover."""
    style: Literal["european", "american"] | None = None
    """Exercise style of quotes whose file gives none. If unset they are taken as European, and `forwards` says so."""
    settles_hours_early: dict[str, Annotated[float, Field(gt=-24, lt=24)]] = Field(default_factory=dict)
    """By root, how many hours before the time of day of the quotes a series settles. In a chain that tells roots
    apart, SPX, NDX, RUT, DJX, VIX and VIXW default to 6.5; all else defaults to 0."""

    @model_serializer(mode="wrap")
    def _as_given(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """These two mean something else when unset, so a run's recorded config must not fill them in."""
        unset = {"currency", "multiplier"} - self.model_fields_set
        return {name: value for name, value in dump(self).items() if name not in unset}


class SurfaceSettings(Section):
    """`[surface]`"""

    estimator: Annotated[str, AfterValidator(Among("surface.methods:METHODS"))] = "spline"
    """How the factor functions are fitted."""
    factors: int = Field(default=3, ge=2, le=5)
    """How many of level, skew, term structure, curvature and twist."""
    window_years: int = Field(default=2, ge=1, le=30)
    """History behind each refit, and behind the historical scenarios."""
    bandwidth: Literal["aic1", "aic2"] | tuple[PositiveFloat, PositiveFloat] = "aic2"
    """The kernel's bandwidths in moneyness and years, or the criterion that picks them at each refit."""
    local_bandwidths: bool = True
    """Whether the kernel's bandwidths widen where quotes are sparse."""
    volatility_range: Range = (0.01, 5.0)
    """Quotes with an implied volatility outside this range are left out. The papers use [0.04, 0.8]."""


class Config(Section):
    underlying: dict[str, Underlying] = Field(default_factory=dict)
    """Underlyings to analyse. With none listed, every underlying in the store is, with default settings."""
    surface: SurfaceSettings = SurfaceSettings()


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

VARIANCE_SWAPS = View(
    name="variance_swaps",
    doc="Variance swap rates replicated from the chain, at 30 days and at 1.5, 3, 6, 9, 12, 18 and 24 months.",
    key={**_UNDERLYING, "tenor_days": integer("Tenor in calendar days")},
    values={
        "volatility": real("Root of the fair variance a year; empty where no expiry is near", gt=0, nullable=True),
        "quoted_share": real(
            "Share of the variance from within the quoted strikes; if low, so is the rate", nullable=True
        ),
    },
)

VOLATILITY_INDEX = View(
    name="volatility_index",
    doc="The 30-day point of `variance_swaps`, in volatility points like the VIX.",
    key=_UNDERLYING,
    values={"value": real("100 times the 30-day rate"), "quoted_share": VARIANCE_SWAPS.values["quoted_share"]},
    sql="SELECT *, 100 * volatility AS value FROM variance_swaps WHERE tenor_days = 30 AND volatility IS NOT NULL",
)

VARIANCE_SWAP_FACTORS = View(
    name="variance_swap_factors",
    doc="Curves through the rates from 1.5 months on, in variance a year. Empty without more rates than factors.",
    key={**_UNDERLYING, "model": text("The curve's form", choices=("heston", "nelson_siegel"))},
    values={
        "tenors": integer("Rates that the day has"),
        "z1": real("Long-run variance", nullable=True),
        "z2": real("Instantaneous less long-run variance", nullable=True),
        "z3": real("Hump; Nelson-Siegel only", nullable=True),
        "error": real("Root mean squared residual", nullable=True),
        "admissible": flag("Whether the curve's forward variance is positive throughout", nullable=True),
    },
)

DAY_STATISTICS = View(
    name="_surface_days",
    doc="All that refits and daily updates need from a day's quotes.",
    key=_UNDERLYING,
    values={
        "spot": real("Spot", gt=0),
        "shortest": real("Years to the first expiry in the factors' range"),
        "sums": reals("DayStatistics.packed"),
    },
)

SURFACE_MODELS = View(
    name="surface_models",
    doc="Each refit of the factor functions and of their autoregression. It serves from its date until the next.",
    key=_UNDERLYING,
    values={
        "estimator": text("How the factor functions were fitted"),
        "first_day": day("First day of quotes in the fit"),
        "last_day": day("Last one: the day before, except in the very first fit"),
        "days": integer("Days of quotes in the fit"),
        "explained": real("Share of the variance of log IV explained, in sample", nullable=True),
        "coverage": real("Share of the range with quotes nearby; elsewhere the functions are extrapolated"),
        "iterations": integer("Steps of the solver"),
        "converged": flag("Whether the solver met its tolerance"),
        "moneyness_bandwidth": real("The kernel's bandwidth", nullable=True),
        "maturity_bandwidth": real("The kernel's bandwidth, in years", nullable=True),
        "var_order": integer(
            "Lags in use, by Schwarz's criterion; empty if too few days follow another", nullable=True
        ),
        "var_order_aic": integer("Lags by Akaike's criterion", nullable=True),
        "var_order_hq": integer("Lags by Hannan and Quinn's criterion", nullable=True),
        "largest_root": real("Largest root of the autoregression; below 1 it is stationary", nullable=True),
        "portmanteau_p": real("p-value of no residual autocorrelation up to 12 lags", nullable=True),
        "lm_p": real("p-value of the same up to 4 lags, by the Lagrange multiplier test", nullable=True),
        "adf_p": reals(
            "For each factor, the p-value of a unit root by the augmented Dickey-Fuller test", nullable=True
        ),
    },
)

MODEL_NUMBERS = View(
    name="_surface_model",
    doc="A refit as plain arrays.",
    key={**_UNDERLYING, "name": text("Which array")},
    values={"shape": reals("Its shape"), "numbers": reals("Its entries")},
)

FACTOR_NAMES = ("level", "skew", "term", "curvature", "twist")

SURFACE_FACTORS = View(
    name="surface_factors",
    doc="The day's state of the surface, in units of log IV.",
    key={**_UNDERLYING, "factor": integer("1, 2, ...", ge=1)},
    values={
        "name": text(
            "`level`: mean log IV near the money. `skew`: half its fall across the moneyness range, at the slope near "
            "the money. `term`: half its rise from the shortest maturity to the longest",
            choices=FACTOR_NAMES,
        ),
        "value": real("Value of the factor"),
        "standard_error": real("Given the factor functions; it widens on thin days"),
    },
)

SURFACE_SCENARIOS = View(
    name="surface_scenarios",
    doc="Joint moves of the spot and the factors from this day's state, for stress tests.",
    key={
        **_UNDERLYING,
        "horizon_days": integer("1 or 10 trading days"),
        "kind": text(
            "`simulated`: the mean of the extreme 2.5% of paths. `historical`: the extreme move in the window",
            choices=("simulated", "historical"),
        ),
        "scenario": text("What is extreme, such as `spot down` or `level up`"),
    },
    values={
        "spot_return": real("Log return of the underlying"),
        "shocks": reals("Change in each factor"),
        "ended": day("Last day of a historical move", nullable=True),
    },
)

SMILES = View(
    name="_surface_smiles",
    doc="Each expiry's forecast for the next trading day, before its signals are weighted.",
    key=_SERIES,
    values={
        "numbers": reals("Smile.packed"),
        "forward": real("The forward behind its moneyness", gt=0, nullable=True),
        "spot": real("Spot", gt=0, nullable=True),
    },
)

ERROR_MOMENTS = View(
    name="_surface_errors",
    doc="How the signals of the day before relate to this day's changes.",
    key=_UNDERLYING,
    values={"numbers": reals("day_moments")},
)

_INTERVAL = {
    "forecast_low": real("Lower end of the 95% interval; empty until ten days of errors are known", nullable=True),
    "forecast_high": real("Upper end", nullable=True),
}

SURFACE_FIT = View(
    name="surface_fit",
    doc="The usable quotes in the factors' range, beside the model and the forecast of the day before.",
    key=_STRIKE,
    values={
        "years": _TERMS["years"],
        "moneyness": real("Strike over forward", gt=0),
        "iv": real("Implied volatility", gt=0),
        "fitted_iv": real("From the day's factors", gt=0),
        "forecast_iv": real(
            "The smile forecast on the trading day before, at this moneyness; empty if the expiry was not quoted then. "
            "For the forecast of this contract, see that day's `surface_forecast`",
            gt=0,
            nullable=True,
        ),
        **_INTERVAL,
        "var_forecast_iv": real("The papers' forecast, from the autoregression alone", gt=0, nullable=True),
    },
)

SURFACE_FORECAST = View(
    name="surface_forecast",
    doc="Each contract's implied volatility on the next trading day.",
    key=_STRIKE,
    values={
        "moneyness": real("Strike over today's forward", gt=0),
        "forecast_iv": real("Forecast, whatever the spot does", gt=0),
        **_INTERVAL,
        "spot_response": real(
            "Given a log return r of the spot, the forecast is `forecast_iv` times exp(`spot_response` times r)",
            nullable=True,
        ),
    },
)

SMILE_SUMMARY = View(
    name="smile_summary",
    doc="The arbitrage-free surface at each of `spd.horizon_days` that lies near the quoted expiries.",
    key={**_UNDERLYING, "horizon_days": integer("Calendar days ahead", ge=1)},
    values={
        "atm": real("Implied volatility at the forward, as a fraction a year", gt=0),
        "risk_reversal_25": real("That of the 25-delta call less that of the 25-delta put, by Black's forward delta"),
        "butterfly_25": real("The mean of those two, less `atm`"),
        "extrapolated": flag("Whether the horizon lies beyond the quoted expiries, or a 25-delta strike beyond theirs"),
    },
)

SURFACE_SUMMARY = View(
    name="surface_summary",
    doc="How well the factors describe the day.",
    key=_UNDERLYING,
    values={
        "quotes": integer("Rows in `surface_fit`"),
        "expiries": integer("Expiries among them; with one, the term factor mostly carries over from the day before"),
        "atm_30d": real("Fitted volatility at the forward and 30 days, if that is in the range", gt=0, nullable=True),
        "error": real("Root mean squared difference of `fitted_iv` and `iv`"),
        "model_date": day("Date of the row of `surface_models` in use"),
    },
)

VIEWS: tuple[View, ...] = (
    FORWARDS, IMPLIED_VOLS, QUOTES_LEFT_OUT, VARIANCE_SWAPS, VOLATILITY_INDEX, VARIANCE_SWAP_FACTORS, DAY_STATISTICS,
    SURFACE_MODELS, MODEL_NUMBERS, SURFACE_FACTORS, SURFACE_SCENARIOS, SMILES, ERROR_MOMENTS, SURFACE_FIT,
    SURFACE_FORECAST, SURFACE_SUMMARY, SMILE_SUMMARY,
)  # fmt: skip
