"""A distribution of the underlying's price, tabulated on a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.arguments import check_is_call

STORED_NODES = 160


def trapezoid_weights(grid: np.ndarray) -> np.ndarray:
    return np.convolve(np.diff(grid), [0.5, 0.5])


@dataclass(frozen=True)
class Moments:
    """Of the price at expiry. `volatility` is that of the lognormal with its variance; a normal has `kurtosis` 3."""

    volatility: float
    skewness: float
    kurtosis: float


@dataclass(frozen=True)
class Density:
    """A state price density: `values` per unit of price at the prices in `grid`, linear between and zero outside.

    Expectations use the trapezoid rule on the grid, under which the mass is 1 and the mean is `forward`.

    Parameters
    ----------
    grid : array_like
        Rising prices of the underlying at expiry.
    values : array_like
        Undiscounted probability per unit of price.
    forward, discount, years : float
        The forward price, the discount factor and the time to expiry.
    converged : bool
        False if the fit stopped at its cap on iterations.
    strikes : (float, float), optional
        The lowest and the highest strike that the fit rests on. `fit_density` sets them.

    Examples
    --------
    >>> from nightdesk.estimators.spd import Density
    >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0)
    >>> density.mean, density.cumulative.tolist()
    (100.0, [0.0, 0.5, 1.0])
    """

    grid: np.ndarray
    values: np.ndarray
    forward: float
    discount: float
    years: float
    converged: bool = True
    strikes: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in ("grid", "values"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), float))

    @cached_property
    def masses(self) -> np.ndarray:
        """The probability that the trapezoid rule puts on each node."""
        return self.values * trapezoid_weights(self.grid)

    @cached_property
    def cumulative(self) -> np.ndarray:
        """The cdf on the grid."""
        return np.concatenate([[0.0], np.cumsum(np.diff(self.grid) * (self.values[1:] + self.values[:-1]) / 2)])

    @property
    def mean(self) -> float:
        """The expected price at expiry."""
        return float(self.masses @ self.grid)

    def pdf(self, price: ArrayLike) -> np.ndarray:
        """The density, linear between the nodes and zero outside them.

        Parameters
        ----------
        price : array_like
            Of the underlying at expiry.

        Returns
        -------
        ndarray
            Probability per unit of price.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0)
        >>> density.pdf([90, 130]).tolist()
        [0.025, 0.0]
        """
        return np.interp(np.asarray(price, float), self.grid, self.values, left=0.0, right=0.0)

    def cdf(self, price: ArrayLike) -> np.ndarray:
        """The exact integral of `pdf`.

        Parameters
        ----------
        price : array_like
            Of the underlying at expiry.

        Returns
        -------
        ndarray
            The probability of `price` or less.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0)
        >>> density.cdf([90, 100]).tolist()
        [0.125, 0.5]
        """
        price = np.clip(np.asarray(price, float), self.grid[0], self.grid[-1])
        cell = np.searchsorted(self.grid, price, "right") - 1
        return self.cumulative[cell] + (price - self.grid[cell]) * (self.values[cell] + self.pdf(price)) / 2

    def quantile(self, probability: ArrayLike) -> np.ndarray:
        """The lowest price at which the cdf reaches `probability`.

        Parameters
        ----------
        probability : array_like
            Between 0 and 1.

        Returns
        -------
        ndarray
            Prices of the underlying.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0)
        >>> density.quantile([0.125, 0.5]).round(6).tolist()
        [90.0, 100.0]
        """
        probability = np.asarray(probability, float)
        if not np.all((probability >= 0) & (probability <= 1)):
            raise ValueError("a probability must lie between 0 and 1: 5% is written 0.05")
        reached = np.maximum.accumulate(self.cumulative)
        cell = np.clip(np.searchsorted(reached, probability) - 1, 0, len(self.grid) - 2)
        width, start = np.diff(self.grid)[cell], self.values[cell]
        slope, rest = (self.values[cell + 1] - start) / width, probability - self.cumulative[cell]
        root = np.sqrt(np.maximum(start**2 + 2 * slope * rest, 0.0))
        return self.grid[cell] + np.minimum(2 * rest / np.maximum(start + root, 1e-100), width)

    def is_extrapolated(self, price: ArrayLike) -> np.ndarray:
        """Whether a price lies beyond `strikes`. There the `pdf`, the `cdf` and a `quantile` rest on an assumed tail.

        Parameters
        ----------
        price : array_like
            Of the underlying at expiry, such as a quantile.

        Returns
        -------
        ndarray of bool
            True throughout if the density has no `strikes`.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0, strikes=(90, 110))
        >>> density.is_extrapolated(density.quantile([0.01, 0.5])).tolist()
        [True, False]
        """
        price, (low, high), slack = np.asarray(price, float), self.strikes or (np.inf, -np.inf), 1e-9 * self.forward
        return ~((price >= low - slack) & (price <= high + slack))

    def price(self, payoff: Callable[[np.ndarray], ArrayLike]) -> float:
        """Today's value of a European claim: the discount factor times the sum of `masses` times the payoff.

        Parameters
        ----------
        payoff : callable
            Maps an array of prices at expiry to what is then paid.

        Returns
        -------
        float
            In the currency of the payoff.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([90, 100, 110], [0.05, 0.05, 0.05], 100, 1.0, 1.0)
        >>> density.price(lambda price: price > 105)
        0.25
        """
        return float(self.discount * np.sum(self.masses * np.asarray(payoff(self.grid), float)))

    def option_prices(self, strike: ArrayLike, is_call: ArrayLike) -> np.ndarray:
        """`price` of many calls and puts at once.

        Parameters
        ----------
        strike : array_like
            In the currency of the grid.
        is_call : array_like of bool
            True for a call, and False for a put.

        Returns
        -------
        ndarray
            Discounted prices.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([90, 100, 110], [0.05, 0.05, 0.05], 100, 1.0, 1.0)
        >>> density.option_prices([100, 110], [True, False]).tolist()
        [2.5, 10.0]
        """
        check_is_call(is_call)
        strike, widths = np.asarray(strike, float), np.diff(self.grid)
        puts = np.concatenate([[0.0], np.cumsum(np.cumsum(self.masses)[:-1] * widths)])
        calls = np.concatenate([[0.0], np.cumsum(np.cumsum(self.masses[::-1])[:-1] * widths[::-1])])[::-1]
        return self.discount * np.where(
            is_call,
            np.interp(strike, self.grid, calls) + np.maximum(self.grid[0] - strike, 0),
            np.interp(strike, self.grid, puts) + np.maximum(strike - self.grid[-1], 0),
        )

    def time_values(self, moneyness: ArrayLike) -> np.ndarray:
        """Undiscounted out-of-the-money prices over the forward. Calendar arbitrage is a fall in these with time.

        Parameters
        ----------
        moneyness : array_like
            Strike over forward.

        Returns
        -------
        ndarray
            Of puts below 1, and of calls from 1 on, as shares of the forward.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([90, 100, 110], [0.05, 0.05, 0.05], 100, 1.0, 1.0)
        >>> density.time_values([1.0]).tolist()
        [0.025]
        """
        moneyness = np.asarray(moneyness, float)
        return self.option_prices(moneyness * self.forward, moneyness >= 1) / (self.discount * self.forward)

    def moments(self) -> Moments:
        """The moments of the price at expiry, about the forward. Volatility is √(log(1 + variance / F²) / years).

        Returns
        -------
        Moments
            `volatility` a year, `skewness` and `kurtosis`; all NaN if there is no variance.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([90, 100, 110], [0.05, 0.05, 0.05], 100, 1.0, 1.0)
        >>> round(density.moments().kurtosis, 6)
        2.0
        """
        returns = self.grid / self.forward - 1
        variance, third, fourth = (float(self.masses @ returns**power) for power in (2, 3, 4))
        if variance <= 0:
            return Moments(np.nan, np.nan, np.nan)
        return Moments(np.sqrt(np.log1p(variance) / self.years), third / variance**1.5, fourth / variance**2)

    def normalised(self) -> Self:
        """Scaled on both axes to a mass of 1 and a mean of `forward`.

        Returns
        -------
        Density
            A new one.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> Density([90, 110], [1, 1], 100, 1.0, 1.0).normalised().values.tolist()
        [0.05, 0.05]
        """
        mass = self.masses.sum()
        stretch = self.forward * mass / self.mean
        return replace(self, grid=self.grid * stretch, values=self.values / (mass * stretch))

    def refined(self) -> Self:
        """The same linear interpolant on four times as many nodes.

        Returns
        -------
        Density
            A new one.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0)
        >>> len(density.refined().grid)
        9
        """
        count = len(self.grid)
        grid = np.interp(np.arange(4 * count - 3) / 4, np.arange(count), self.grid)
        return replace(self, grid=grid, values=self.pdf(grid))

    def stretched(self, power: float) -> Self:
        """The density with all log returns multiplied by `power`, and moved back to its forward.

        Parameters
        ----------
        power : float
            Positive; above 1 it widens the density.

        Returns
        -------
        Density
            A new one, without `strikes`.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0)
        >>> round(density.stretched(2.0).mean, 6)
        100.0
        """
        moneyness = self.grid / self.forward
        grid, values = self.forward * moneyness**power, self.values * moneyness ** (1 - power) / power
        return replace(self, grid=grid, values=values, strikes=None).normalised()

    def coarse_nodes(self, count: int = STORED_NODES) -> np.ndarray:
        """Nodes whose spacing is a function of the density, over all but 1e-10 of each tail.

        On such a grid the trapezoid mean agrees with the mean of the linear interpolant.

        Parameters
        ----------
        count : int
            The most nodes that are wanted.

        Returns
        -------
        ndarray
            Prices, chosen from `grid`.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([80, 100, 120], [0, 0.05, 0], 100, 1.0, 1.0)
        >>> density.refined().coarse_nodes(2).tolist()
        [80.0, 120.0]
        """
        envelope = np.minimum(np.maximum.accumulate(self.values), np.maximum.accumulate(self.values[::-1])[::-1])
        outer = self.masses * np.maximum(self.grid / self.forward, 1)
        kept = np.flatnonzero((np.cumsum(outer) > 1e-10) & (np.cumsum(outer[::-1])[::-1] > 1e-10))
        within = slice(max(kept[0] - 1, 0), kept[-1] + 2)
        grid, crowding = self.grid[within], envelope[within] ** 0.25
        reach = np.concatenate([[0.0], np.cumsum(np.diff(grid) * (crowding[1:] + crowding[:-1]))])
        return np.unique(grid[np.searchsorted(reach, np.linspace(0, reach[-1], count))])

    def coarsened(self, grid: ArrayLike) -> Self:
        """The same distribution on few nodes, with its mass, its mean and the options struck at the nodes unchanged.

        Each mass is shared between the two nodes around it.

        Parameters
        ----------
        grid : array_like
            Rising prices that span the distribution.

        Returns
        -------
        Density
            A new one.

        Examples
        --------
        >>> from nightdesk.estimators.spd import Density
        >>> density = Density([90, 100, 110], [0.05, 0.05, 0.05], 100, 1.0, 1.0)
        >>> density.coarsened([90, 110]).masses.tolist()
        [0.5, 0.5]
        """
        grid = np.asarray(grid, float)
        place = np.interp(self.grid, grid, np.arange(len(grid)))
        cell = np.minimum(place.astype(int), len(grid) - 2)
        upward = self.masses * (place - cell)
        masses = np.bincount(cell, self.masses - upward, len(grid)) + np.bincount(cell + 1, upward, len(grid))
        return replace(self, grid=grid, values=masses / trapezoid_weights(grid)).normalised()
