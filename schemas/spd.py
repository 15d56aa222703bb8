"""Settings and results of the spd analytic."""

from typing import Annotated

from pydantic import Field

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import Column, View, day, flag, integer, real, text

QUANTILES = {"q01": 0.01, "q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975, "q99": 0.99}
TAILS = {"below_80": 0.8, "below_90": 0.9, "above_110": 1.1, "above_120": 1.2}


class SpdSettings(Section):
    """`[spd]`"""

    horizon_days: Annotated[tuple[Annotated[int, Field(ge=1, le=3650)], ...], Field(min_length=1)] = (30, 45, 90)
    """Fixed horizons, in calendar days. The pricing kernel is at the first."""
    prediction_hours: Annotated[float, Field(gt=0)] = 1.0
    """How far past the last trade the prediction limits of a density from intraday trades look."""
    history_symbol: dict[str, str] = Field(default_factory=dict)
    """By underlying, the symbol in `prices` whose returns stand for it in the pricing kernel and the backtest, such
    as `{ SPX = "SPY" }`. By default its own closes are used, or where there are more of them, the quotes' spots."""


class Config(Section):
    spd: SpdSettings = SpdSettings()


_UNDERLYING = {"underlying": text("Name of the underlying")}
_EXPIRY = {
    **_UNDERLYING,
    "root": text("Series, such as SPX or SPXW"),
    "expiry": day("Expiry"),
    "method": text("Estimator"),
}
_DAYS = {**_UNDERLYING, "horizon_days": integer("Calendar days ahead", ge=1)}
_HORIZON = {**_DAYS, "method": text("Estimator")}
_MODEL = {
    **_DAYS,
    "model": text("Source of the historical density: past returns, or a GARCH model"),
}
_PRICE = {"price": real("Price of the underlying", gt=0)}
_CDF = {"cdf": real("Probability of `price` or less: the running trapezoid integral of `density`")}
_BEYOND = {"extrapolated": flag("Whether `price` lies beyond the strikes that the density rests on", nullable=True)}
_REACH = {
    "lowest_strike": real("The lowest strike that the density rests on; at a horizon, carried to it", nullable=True),
    "highest_strike": real("The highest", nullable=True),
    "extrapolated": text(
        "The quantiles and probabilities that lie beyond those strikes, such as `q01 below_80`; empty if none does",
        nullable=True,
    ),
}
_REASON = {"reason": text("Why there is no density")}


def _limits(of: str) -> dict[str, Column]:
    return {end: real(f"Pointwise 95% {end} confidence limit, {of}", nullable=True) for end in ("lower", "upper")}


_SUMMARY = {
    "years": real("Time to settlement, in years of 365 days", gt=0),
    "forward": real("Forward price", gt=0),
    "discount": real("Discount factor", gt=0),
    "mass": real("Trapezoid integral of the stored density", ge=0.9999, le=1.0001),
    "mean": real("Mean price under the stored density", gt=0),
    "volatility": real("Yearly volatility of the lognormal that has the same variance", gt=0),
    "skewness": real("Skewness of the price"),
    "kurtosis": real("Kurtosis of the price; 3 for a normal"),
    **{name: real(f"The {level:.1%} quantile of the price", gt=0) for name, level in QUANTILES.items()},
    **{
        name: real(f"Probability of a price {name.partition('_')[0]} {level:.0%} of the forward")
        for name, level in TAILS.items()
    },
    "quotes": integer("Out-of-the-money quotes that the fit is judged on, whether or not it used them", ge=0),
    "inside_spread": real("Share of them that the stored density prices within bid and ask", nullable=True),
    "iv_error": real("Root mean square error against their mids or closes, in volatility points", nullable=True),
    "negative_mass": real("Integral of the density's negative part; one with over 0.02 is left out", ge=0),
    "mass_beyond_strikes": real("Probability beyond the quoted strikes, where the shape is extrapolated", ge=0, le=1),
    "early_exercise": text("As in `forwards`: `removed`, `none` or `unknown`", choices=("removed", "none", "unknown")),
}

SPD = View(
    name="spd",
    doc="The state price density of each listed expiry. Integrate it by the trapezoid rule; it is zero off the grid.",
    key={**_EXPIRY, **_PRICE},
    values={
        "density": real("Probability per unit of price, undiscounted", ge=0),
        **_CDF,
        **_limits("at the inner strikes of `constrained`"),
        **{
            f"predicted_{end}": real(f"The 95% {end} limit `prediction_hours` later, from trades", nullable=True)
            for end in ("lower", "upper")
        },
        **_BEYOND,
    },
)

SPD_SUMMARY = View(
    name="spd_summary",
    doc="Moments, quantiles, tail probabilities and fit of each density in `spd`.",
    key=_EXPIRY,
    values={
        **_SUMMARY,
        "calendar_bound": flag("For `smooth`: whether another expiry kept it from its own best fit", nullable=True),
        "trades": integer("For `constrained`: the intraday trades in the covariance model, if used", nullable=True),
        "mass_drift": real("In that model, the variance of a mass's change in one hour", nullable=True),
        "price_noise": real("In that model, the variance of a trade's own error, in price squared", nullable=True),
        **_REACH,
    },
)

SPD_LEFT_OUT = View(name="spd_left_out", doc="Expiries with a forward but no density.", key=_EXPIRY, values=_REASON)

SPD_HORIZON = View(
    name="spd_horizon",
    doc="State price densities at fixed horizons. Integrate them by the trapezoid rule; they are zero off the grid.",
    key={**_HORIZON, **_PRICE},
    values={
        "density": real("Probability per unit of price; `local_polynomial` and `dsfm` can be negative"),
        **_CDF,
        **_limits("from the bootstrap of `local_polynomial`"),
        "delta": real("Of a call struck at `price`, in the forward, when the smile moves with it", nullable=True),
        "gamma": real("The second derivative of the same; both for `local_polynomial` and `dsfm`", nullable=True),
        **_BEYOND,
    },
)

SPD_HORIZON_SUMMARY = View(
    name="spd_horizon_summary",
    doc="The same for `spd_horizon`. The fit is judged on the quotes of the two expiries, interpolated to the horizon.",
    key=_HORIZON,
    values={
        **_SUMMARY,
        "expiry_before": day(
            "The listed expiry at or before the horizon; if none, the first is scaled back", nullable=True
        ),
        "expiry_after": day("The listed expiry at or after the horizon"),
        "raw_mass": real("For `local_polynomial` and `dsfm`: the mass before it was set to 1", nullable=True),
        "raw_mean": real("For the same: the mean before it was set to the forward", nullable=True),
        **_REACH,
    },
)

SPD_HORIZON_LEFT_OUT = View(
    name="spd_horizon_left_out", doc="Horizons and methods without a density.", key=_HORIZON, values=_REASON
)

PRICING_KERNEL = View(
    name="pricing_kernel",
    doc="The `smooth` density over a historical one, only where both have support.",
    key={**_MODEL, "gross_return": real("Price at the horizon over today's spot", gt=0)},
    values={
        "state_density": real("State price density, per unit of `gross_return`", gt=0),
        "historical_density": real("Historical density, per unit of `gross_return`", gt=0),
        "kernel": real("Their ratio, without the discount factor", gt=0),
        "risk_aversion": real("Relative risk aversion: minus the slope of log `kernel` in log `gross_return`"),
        "history_days": integer("Daily returns behind the historical density", ge=1),
    },
)

PRICING_KERNEL_LEFT_OUT = View(
    name="pricing_kernel_left_out",
    doc="A model without a kernel, on a day when the other has one.",
    key=_MODEL,
    values=_REASON,
)

VIEWS: tuple[View, ...] = (
    SPD,
    SPD_SUMMARY,
    SPD_LEFT_OUT,
    SPD_HORIZON,
    SPD_HORIZON_SUMMARY,
    SPD_HORIZON_LEFT_OUT,
    PRICING_KERNEL,
    PRICING_KERNEL_LEFT_OUT,
)
