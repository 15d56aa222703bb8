"""Variance swap rates replicated from options, and the curves of Detlefsen and Härdle (2013) through them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.quotes.black import black_price

CurveModel: TypeAlias = Literal["heston", "nelson_siegel"]

MEAN_REVERSION = 2.0
"""The paper's kappa, a year."""


def replicate_variance(moneyness: np.ndarray, iv: np.ndarray, years: float) -> tuple[float, float]:
    """One expiry's fair variance a year, and the share of it that comes from between the outermost strikes.

    That is 2 / T times the integral of undiscounted out-of-the-money prices over the squared strike. Volatility is
    linear in log strike between the quotes, which come sorted, and flat beyond them. Real wings rise, so the rate is
    biased low where the share is low.
    """
    quoted, deviation = np.log(moneyness), iv * np.sqrt(years)
    reach = max(np.abs(quoted).max(), 7 * deviation.max() + deviation.max() ** 2)
    scale = np.interp(0.0, quoted, deviation) / 4
    steps = np.linspace(-1, 1, 600) * np.arcsinh(reach / scale)
    log_strike = scale * np.sinh(steps)
    strike = np.exp(log_strike)
    prices = black_price(1.0, strike, years, np.interp(log_strike, quoted, iv), log_strike > 0)
    parts = prices / strike * scale * np.cosh(steps) * (steps[1] - steps[0])
    inside = (log_strike >= quoted[0]) & (log_strike <= quoted[-1])
    return float(2 * parts.sum() / years), float(parts[inside].sum() / parts.sum())


def at_tenors(years: np.ndarray, variance: np.ndarray, tenors: np.ndarray) -> np.ndarray:
    """Linear in total variance between expiries, which come sorted, as Cboe's index is; the paper smooths instead.

    The rate is flat out to half the first expiry and a tenth beyond the last, and NaN further.
    """
    inside = np.clip(tenors, years[0], years[-1])
    rates = np.interp(inside, years, years * variance) / inside
    return np.where((tenors >= years[0] / 2) & (tenors <= 1.1 * years[-1]), rates, np.nan)


@dataclass(frozen=True)
class VarianceCurve:
    """Variance = z1 + z2 f + z3 (f - exp(-kappa T)), with f = (1 - exp(-kappa T)) / (kappa T). Heston has no z3."""

    factors: np.ndarray

    def __call__(self, years: ArrayLike) -> np.ndarray:
        return _shapes(years)[..., : len(self.factors)] @ self.factors

    @property
    def admissible(self) -> bool:
        """Whether forward variance is positive at every maturity, which least squares does not ensure."""
        level, slope, hump = np.r_[self.factors, 0.0][:3]
        decay = np.linspace(0, 20, 201)
        return bool(np.all(level + (slope + hump * decay) * np.exp(-decay) > 0))


def fit_variance_curve(years: ArrayLike, variance: ArrayLike, model: CurveModel = "heston") -> VarianceCurve:
    """Unweighted least squares in variance a year, with kappa fixed."""
    shapes = _shapes(years)[:, : {"heston": 2, "nelson_siegel": 3}[model]]
    return VarianceCurve(np.linalg.lstsq(shapes, np.asarray(variance, float))[0])


def _shapes(years: ArrayLike) -> np.ndarray:
    decay = MEAN_REVERSION * np.asarray(years, float)
    average = -np.expm1(-decay) / decay
    return np.stack([np.ones(decay.shape), average, average - np.exp(-decay)], axis=-1)
