"""Tensor B-splines in moneyness and maturity, continued smoothly beyond their range."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline


@dataclass(frozen=True, eq=False)
class Axis:
    """B-splines of one variable. `knots` increase strictly, and include both ends."""

    knots: np.ndarray
    degree: int

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree - 1

    @cached_property
    def splines(self) -> BSpline:
        return BSpline(np.pad(self.knots, self.degree, mode="edge"), np.eye(self.size), self.degree)

    def __call__(self, points: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Each spline, or its first or second derivative, at each point: shape (points, size).

        Beyond an end a spline follows its second-order expansion there, in a distance that tanh bounds. So it stays
        twice differentiable, and levels off within a few knot intervals.
        """
        nearest = np.clip(points, self.knots[0], self.knots[-1])
        values = self.splines(nearest, derivative)
        outside = points != nearest
        if outside.any():
            edge, distance = nearest[outside], (points - nearest)[outside, None]
            interval = np.where(distance < 0, self.knots[1] - self.knots[0], self.knots[-1] - self.knots[-2])
            near = _bounded(distance, interval / 4)
            square = (near[0] ** 2 / 2, near[0] * near[1], near[1] ** 2 + near[0] * near[2])
            values[outside] = (
                self.splines(edge) * (derivative == 0)
                + self.splines(edge, 1) * _bounded(distance, 1.5 * interval)[derivative]
                + self.splines(edge, 2) * square[derivative]
            )
        return values


def _bounded(distance: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """width tanh(distance / width) and its first two derivatives."""
    tanh = np.tanh(distance / width)
    return width * tanh, 1 - tanh**2, -2 * tanh * (1 - tanh**2) / width


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of two axes' splines. Coefficients run over maturity fastest."""

    moneyness: Axis
    maturity: Axis

    @classmethod
    def over(cls, moneyness: tuple[float, float], years: tuple[float, float]) -> Self:
        """Cubic by quadratic on 10 by 5 knots, closer together near the money and at short maturities.

        The knots depend on the ranges alone, so that a day's statistics can be stored before later days are seen.
        """
        scale = (moneyness[1] - moneyness[0]) / 6
        low, high = np.arcsinh((np.array(moneyness) - 1) / scale)
        knots = 1 + scale * np.sinh(np.linspace(low, high, 10))
        knots[[0, -1]] = moneyness
        return cls(Axis(knots, 3), Axis(np.geomspace(*years, 5), 2))

    @property
    def size(self) -> int:
        return self.moneyness.size * self.maturity.size

    def evaluate(
        self, coefficients: np.ndarray, moneyness: ArrayLike, years: ArrayLike, d_moneyness: int = 0, d_years: int = 0
    ) -> np.ndarray:
        """One function for each row of `coefficients`, at points that broadcast: shape (rows, *points)."""
        across, along = np.broadcast_arrays(np.asarray(moneyness, float), np.asarray(years, float))
        grids = coefficients.reshape(-1, self.moneyness.size, self.maturity.size)
        partial = self.moneyness(across.ravel(), d_moneyness) @ grids
        values = np.einsum("lpk,pk->lp", partial, self.maturity(along.ravel(), d_years))
        return values.reshape(len(grids), *across.shape)
