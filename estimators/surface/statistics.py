"""All that a fit needs from each day's quotes. Days can be stored one by one, and a refit never rereads a quote."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numba import njit

from nightdesk.estimators.surface.basis import Basis


@dataclass(frozen=True, eq=False)
class DayStatistics:
    """The first axis runs over days. With psi the basis at a quote and y its log IV, these are sums over a day.

    `gram` sums psi psi', `moment` psi y, and `squares` y^2. `bins`, which only the kernel estimator needs, sums 1, y
    and y^2 shared linearly among the corners of a cell of `bin_axes`: shape (days, 3, moneyness, maturity).
    """

    basis: Basis
    gram: np.ndarray
    moment: np.ndarray
    squares: np.ndarray
    bins: np.ndarray | None = None

    @cached_property
    def counts(self) -> np.ndarray:
        return self.gram.sum(axis=(1, 2))

    def __getitem__(self, days: slice) -> "DayStatistics":
        bins = None if self.bins is None else self.bins[days]
        return DayStatistics(self.basis, self.gram[days], self.moment[days], self.squares[days], bins)

    def packed(self) -> np.ndarray:
        """A row of plain numbers for each day, without the entries that are zero or repeated by construction."""
        upper, lower = _band(self.basis)
        parts = [self.gram[:, upper, lower], self.moment, self.squares[:, None]]
        return np.hstack(parts if self.bins is None else [*parts, self.bins.reshape(len(self.bins), -1)])

    @classmethod
    def unpack(cls, basis: Basis, rows: np.ndarray) -> "DayStatistics":
        upper, lower = _band(basis)
        band, moment, squares, bins = np.split(rows, np.cumsum([len(upper), basis.size, 1]), axis=1)
        gram = np.zeros((len(rows), basis.size, basis.size))
        gram[:, upper, lower] = gram[:, lower, upper] = band
        binned = bins.reshape(len(rows), 3, *map(len, bin_axes(basis))) if bins.shape[1] else None
        return cls(basis, gram, moment, squares[:, 0], binned)

    def normal_equations(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each day's M and s, where M Z = s gives the least-squares factors for these functions."""
        products = coefficients[1:] @ (self.gram.reshape(-1, self.basis.size) @ coefficients.T).reshape(
            len(self.gram), self.basis.size, -1
        )
        return products[:, :, 1:], self.moment @ coefficients[1:].T - products[:, :, 0]

    def residual_squares(self, surfaces: np.ndarray) -> np.ndarray:
        """Each day's sum of squared residuals about its own row of coefficients."""
        fitted = (self.gram @ surfaces[:, :, None])[:, :, 0]
        return np.maximum(self.squares - np.sum(surfaces * (2 * self.moment - fitted), axis=1), 0.0)

    def explained(self, surfaces: np.ndarray) -> float:
        """1 - RV of Fengler, Härdle and Mammen (2003), equation 20. NaN where log IV does not vary."""
        total = self.squares.sum() - self.moment.sum() ** 2 / self.counts.sum()
        if total <= 1e-10 * self.squares.sum():
            return np.nan
        return float(1 - self.residual_squares(surfaces).sum() / total)


@lru_cache(maxsize=8)
def _band(basis: Basis) -> tuple[np.ndarray, ...]:
    axes = (basis.moneyness, basis.maturity)
    across, along = (np.abs(np.arange(axis.size)[:, None] - np.arange(axis.size)) <= axis.degree for axis in axes)
    return np.nonzero(np.triu(np.kron(across, along)))


def bin_axes(basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    return basis.moneyness.subdivided(6), basis.maturity.subdivided(10)


def day_statistics(
    basis: Basis, day: np.ndarray, moneyness: np.ndarray, years: np.ndarray, log_iv: np.ndarray, binned: bool = False
) -> DayStatistics:
    """`day` counts from 0. Every point must lie within the basis's range."""
    days, across, along = int(day.max()) + 1, basis.moneyness, basis.maturity
    # One set of argument types, so that each kernel is compiled once.
    moneyness, years, log_iv = (np.require(column, float, ["C", "W"]) for column in (moneyness, years, log_iv))
    quotes = np.require(day, np.int64, ["C", "W"]), moneyness, years, log_iv
    # Within a cell of knots the splines are polynomials, so sums of powers are all that the quotes need give.
    plain, weighted = (np.zeros((days, len(across.knots) - 1, len(along.knots) - 1, size, size)) for size in (7, 4))
    _add_powers(*quotes, np.asarray(across.knots, float), np.asarray(along.knots, float), plain, weighted)
    gram = _contract(across.product_pieces, plain, along.product_pieces)
    gram = gram.reshape(days, across.size, across.size, along.size, along.size).transpose(0, 1, 3, 2, 4)
    bins = None
    if binned:
        axes = bin_axes(basis)
        bins = np.zeros((days, 3, *map(len, axes)))
        _add_to_bins(*quotes, axes[0], axes[1], bins)
    return DayStatistics(
        basis,
        gram.reshape(days, basis.size, basis.size),
        _contract(across.pieces, weighted, along.pieces).reshape(days, basis.size),
        np.bincount(day, np.square(log_iv)),
        bins,
    )


def _contract(across: np.ndarray, powers: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Each day's sum of each product of a piecewise polynomial in moneyness with one in maturity."""
    used = powers[..., : along.shape[2], : across.shape[2]].transpose(0, 1, 4, 2, 3)
    return across.reshape(len(across), -1) @ (
        used.reshape(len(used), across[0].size, -1) @ along.reshape(len(along), -1).T
    )


@njit(cache=True)
def _interval(knots: np.ndarray, point: float) -> int:
    found = 0
    for i in range(1, len(knots) - 1):
        found += point >= knots[i]
    return found


@njit(cache=True)
def _add_powers(
    day: np.ndarray,
    moneyness: np.ndarray,
    years: np.ndarray,
    log_iv: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
    plain: np.ndarray,
    weighted: np.ndarray,
) -> None:
    """By day and cell, sum y^b x^a, and log IV times it, where x and y are the distances into the cell."""
    for n in range(len(day)):
        t, i, j = day[n], _interval(across, moneyness[n]), _interval(along, years[n])
        x, y, value, lead = moneyness[n] - across[i], years[n] - along[j], log_iv[n], 1.0
        powers = (1.0, x, x * x, x**3, x**4, x**5, x**6)
        for b in range(7):
            for a in range(7):
                plain[t, i, j, b, a] += lead * powers[a]
            if b < 4:
                for a in range(4):
                    weighted[t, i, j, b, a] += lead * value * powers[a]
            lead *= y


@njit(cache=True)
def _add_to_bins(
    day: np.ndarray,
    moneyness: np.ndarray,
    years: np.ndarray,
    log_iv: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
    bins: np.ndarray,
) -> None:
    for n in range(len(day)):
        i, j = _interval(across, moneyness[n]), _interval(along, years[n])
        right = (moneyness[n] - across[i]) / (across[i + 1] - across[i])
        later = (years[n] - along[j]) / (along[j + 1] - along[j])
        for a in range(2):
            for b in range(2):
                share = (right if a else 1 - right) * (later if b else 1 - later)
                for power in range(3):
                    bins[day[n], power, i + a, j + b] += share
                    share *= log_iv[n]
