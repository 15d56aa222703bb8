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
    """`day` counts from 0. Every point must lie within the basis's range, and degrees are at most 3."""
    days, across, along = int(day.max()) + 1, basis.moneyness, basis.maturity
    # One set of argument types, so that each kernel is compiled once.
    moneyness, years, log_iv = (np.require(column, float, ["C", "W"]) for column in (moneyness, years, log_iv))
    quotes = np.require(day, np.int64, ["C", "W"]), moneyness, years, log_iv
    gram = np.zeros((days, across.size + 2, along.size + 2, across.size + 2, along.size + 2))
    moment = np.zeros(gram.shape[:3])
    _add_products(*quotes, across.knots, across.pieces, along.knots, along.pieces, along.degree + 1, gram, moment)
    bins = None
    if binned:
        axes = bin_axes(basis)
        bins = np.zeros((days, 3, *map(len, axes)))
        _add_to_bins(*quotes, axes[0], axes[1], bins)
    return DayStatistics(
        basis,
        gram[:, :-2, :-2, :-2, :-2].reshape(days, basis.size, basis.size),
        moment[:, :-2, :-2].reshape(days, basis.size),
        np.bincount(day, np.square(log_iv)),
        bins,
    )


@njit(cache=True, inline="always")
def _interval(knots: np.ndarray, point: float) -> int:
    found = 0
    for i in range(1, len(knots) - 1):
        found += point >= knots[i]
    return found


@njit(cache=True)
def _add_products(
    day: np.ndarray,
    moneyness: np.ndarray,
    years: np.ndarray,
    log_iv: np.ndarray,
    across_knots: np.ndarray,
    across_pieces: np.ndarray,
    along_knots: np.ndarray,
    along_pieces: np.ndarray,
    alive: int,
    gram: np.ndarray,
    moment: np.ndarray,
) -> None:
    """Quotes in a row that share a day and a maturity are summed along moneyness alone, and then spread out once."""
    size = gram.shape[1]
    band, weighted, values = np.zeros((size, 4)), np.zeros(size), np.empty(4)
    low, high = size, 0
    for n in range(len(day)):
        i = _interval(across_knots, moneyness[n])
        low, high, x = min(low, i), max(high, i + 4), moneyness[n] - across_knots[i]
        for a in range(4):
            values[a] = _cubic(across_pieces, i, a, x)
        for a in range(4):
            weighted[i + a] += values[a] * log_iv[n]
            for b in range(a, 4):
                band[i + a, b - a] += values[a] * values[b]
        if n + 1 < len(day) and day[n + 1] == day[n] and years[n + 1] == years[n]:
            continue
        j, t = _interval(along_knots, years[n]), day[n]
        for c in range(alive):
            values[c] = _cubic(along_pieces, j, c, years[n] - along_knots[j])
        for a in range(low, high):
            for c in range(alive):
                moment[t, a, j + c] += weighted[a] * values[c]
                for b in range(max(low, a - 3), min(high, a + 4)):
                    product = band[min(a, b), abs(a - b)] * values[c]
                    for d in range(alive):
                        gram[t, a, j + c, b, j + d] += product * values[d]
        for a in range(low, high):
            weighted[a] = band[a, 0] = band[a, 1] = band[a, 2] = band[a, 3] = 0.0
        low, high = size, 0


@njit(cache=True, inline="always")
def _cubic(pieces: np.ndarray, i: int, j: int, x: float) -> float:
    return pieces[i, j, 0] + x * (pieces[i, j, 1] + x * (pieces[i, j, 2] + x * pieces[i, j, 3]))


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
