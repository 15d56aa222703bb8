"""The ways to estimate a state price density, and the historical densities that the pricing kernel sets beside it."""

from collections.abc import Callable
from dataclasses import dataclass

from nightdesk.estimators.methods import Method, table
from nightdesk.estimators.spd import constrained, kernel, local_polynomial, smile, smooth
from nightdesk.estimators.spd.density import Density
from nightdesk.estimators.spd.estimate import Estimate
from nightdesk.estimators.spd.expiry import Expiry, NoDensity
from nightdesk.estimators.spd.horizon import Outlook, interpolated


@dataclass(frozen=True)
class DensityMethod(Method[Callable[[Outlook], Estimate]]):
    """`function` gives the density at a fixed horizon, or raises `NoDensity`."""

    listed: Callable[..., list[Estimate | NoDensity]] | None = None
    """Fits a day's `Listed` expiries, if the method can. Its settings come as keyword arguments."""
    alone: Callable[[Expiry], Density] | None = None
    """Fits one chain for `fit_density`, if the method can."""


METHODS = table(
    DensityMethod(
        "constrained", 2, ("prediction_hours",), interpolated, listed=constrained.listed, alone=constrained.alone
    ),
    DensityMethod("smooth", 2, (), interpolated, listed=smooth.listed, alone=smooth.fit_smooth),
    DensityMethod("local_polynomial", 2, (), local_polynomial.at_horizon),
    DensityMethod("dsfm", 2, (), smile.factor_density),
)
HISTORICAL = table(Method("kernel", 1, (), kernel.overlapping_returns), Method("garch", 1, (), kernel.garch_returns))
"""Each takes log closes, the trading days ahead and a random generator, and gives a `Sample` of returns."""
