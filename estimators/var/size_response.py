"""Implied volatility answers to the size of its underlying's move, whatever the sign. No copula of ours can say so.

So that part of a volatility factor's residual is taken out before a copula is fitted, and put back into its draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nightdesk.estimators.market.moves import FACTORS
from nightdesk.estimators.var.moves import Factor

LARGEST = 4.0
"""Residuals count up to so many standard deviations."""
SIZE_VARIANCE = 1 - 2 / np.pi
"""That of a standard normal's absolute value."""
PRIOR_DAYS = 10
"""No response counts as this many days."""


@dataclass(frozen=True)
class SizeResponse:
    """Each of the `columns` moves by its slope times the size of the residual in `prices`, less its usual size."""

    columns: list[int]
    prices: list[int]
    slopes: np.ndarray
    usual: np.ndarray

    @classmethod
    def of(cls, residuals: np.ndarray, factors: Sequence[Factor]) -> Self:
        """By ridge regression on the move and its size. `residuals` are (days, factors), and may hold NaN."""
        places = {factor.name: place for place, factor in enumerate(factors) if factor.kind == "price"}
        columns = [place for place, each in enumerate(factors) if each.kind in FACTORS and each.name in places]
        prices = [places[factors[column].name] for column in columns]
        slopes, usual = np.zeros((2, len(columns)))
        for number, pair in enumerate(zip(prices, columns, strict=True)):
            known = np.clip(residuals[:, pair], -LARGEST, LARGEST)
            move, response = known[np.isfinite(known).all(axis=1)].T
            if len(move):
                usual[number] = np.abs(move).mean()
                design = np.array([np.abs(move) - usual[number], move - move.mean()])
                prior = PRIOR_DAYS * np.diag([SIZE_VARIANCE, 1])
                slopes[number] = np.linalg.solve(design @ design.T + prior, design @ response)[0]
        return cls(columns, prices, slopes, usual)

    def part(self, residuals: np.ndarray) -> np.ndarray:
        """As (days, columns), and 0 where the price's move is not known."""
        return np.nan_to_num(self.slopes * (np.minimum(np.abs(residuals[:, self.prices]), LARGEST) - self.usual))

    def without(self, residuals: np.ndarray) -> np.ndarray:
        rest = residuals.copy() if self.columns else residuals
        rest[:, self.columns] -= self.part(residuals)
        return rest

    def put_back(self, residuals: np.ndarray) -> np.ndarray:
        """In place."""
        residuals[:, self.columns] += self.part(residuals)
        return residuals
