"""The dynamic semiparametric factor model: log IV = m0(x) + sum of Z_l m_l(x), at x = (strike / forward, years)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.surface.basis import Basis


@dataclass(frozen=True, eq=False)
class FactorModel:
    """Row 0 of `coefficients` is m0, and row l is m_l. Outside the basis's range the functions level off smoothly."""

    basis: Basis
    coefficients: np.ndarray

    @property
    def factors(self) -> int:
        return len(self.coefficients) - 1

    def functions(self, moneyness: ArrayLike, years: ArrayLike, d_moneyness: int = 0, d_years: int = 0) -> np.ndarray:
        """m0, m1, ... or their derivatives up to the second, at points that broadcast: shape (factors + 1, *points)."""
        return self.basis.evaluate(self.coefficients, moneyness, years, d_moneyness, d_years)

    def log_iv(
        self, values: ArrayLike, moneyness: ArrayLike, years: ArrayLike, d_moneyness: int = 0, d_years: int = 0
    ) -> np.ndarray:
        """Log implied volatility, or a derivative of it, on a day whose factors have these values."""
        surface = self.coefficients[0] + np.asarray(values, float) @ self.coefficients[1:]
        return self.basis.evaluate(surface, moneyness, years, d_moneyness, d_years)[0]
