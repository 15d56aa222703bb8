"""Dupire's local variance on a solver's grid, from the day's surface and from its bumps."""

import math

import numpy as np
from numba import njit

from nightdesk.estimators.market.market import Market, density_ratio
from nightdesk.estimators.market.spline import Derivatives

BUMP = 0.002
"""Relative move of implied volatility, and move of the spot in standard deviations."""
BUMPS = np.array(
    [  # spot, volatility, factor 1, factor 2
        [0, 0, 0, 0],
        [1, 0, 0, 0], [-1, 0, 0, 0], [0, 1, 0, 0], [0, -1, 0, 0], [1, 1, 0, 0], [-1, -1, 0, 0],
        [0, 0, 1, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 0, -1],
    ],
    float,
)  # fmt: skip
FLOOR = 0.002
"""Under both terms of Dupire's formula. A fitted surface stays above it. For a shocked one it is the repair: prices
under any positive local variance are free of arbitrage."""


def step_variance(market: Market, spots: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Local variance times the length of each step between `years`: shape (1, steps, spots)."""
    return _variance(np.zeros((1, 2)), years, tuple(_shapes(market, spots, years, 0)))


def bumped_variance(market: Market, spots: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`step_variance` for each row of `BUMPS` (the first seven, without factors), and the size of each kind of bump.

    An arbitrage takes a term of Dupire's formula through zero. So where a bump comes near one, by halving or doubling
    the local variance at any node, the bumped surfaces are repaired by drawing them back toward the day's own.
    """
    shapes = _shapes(market, spots, years, 2 if len(market.surface.factors) >= 2 else 0)
    scale, largest = market.surface.scale, np.abs(shapes.h[1:]).max(axis=(1, 2), initial=1e-9)
    sizes = BUMP * np.array([scale * math.sqrt(years[-1]), scale, *(1 / largest)])
    for _ in range(8):
        variance = _variance(BUMPS[: 3 + 2 * len(sizes), : len(sizes)] * sizes, years, tuple(shapes))
        if (variance.max(axis=0) < 2 * variance[0]).all() and (variance.min(axis=0) > variance[0] / 2).all():
            return variance, sizes
        sizes /= 4
    raise ValueError("the surface is on the edge of an arbitrage, and cannot be bumped")


def scenario_variance(
    market: Market, spots: np.ndarray, years: np.ndarray, returns: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """`step_variance` after each log return, with each strike's volatility moved by that row of `factors` alone."""
    bumps = np.column_stack([returns, np.zeros(len(returns)), factors])
    return _variance(bumps, years, tuple(_shapes(market, spots, years, factors.shape[1])))


def tenor_variance(market: Market, spots: np.ndarray, years: np.ndarray, shares: np.ndarray, size: float) -> np.ndarray:
    """`step_variance` as it is, and then with `size` times each row of `shares` (at `years`) added to volatility."""
    k, h, h_k, h_kk, t_h_t = _shapes(market, spots, years, 0)
    share = ((shares[:, 1:] + shares[:, :-1]) / 2)[..., None] * np.exp(-h)
    rise = (np.diff(shares) / np.diff(years) * (years[1:] + years[:-1]) / 2)[..., None] * np.exp(-h)
    added = share, -share * h_k, share * (h_k**2 - h_kk), rise - share * t_h_t
    planes = (np.concatenate(pair) for pair in zip((h, h_k, h_kk, t_h_t), added, strict=True))
    return _variance(size * np.eye(len(shares) + 2)[1:] * (np.arange(len(shares) + 2) > 1), years, (k, *planes))


def _shapes(market: Market, spots: np.ndarray, years: np.ndarray, factors: int) -> Derivatives:
    """`Surface.splines` in the middle of each step, restated from the surface's clock to calendar time."""
    ends = np.array([years, market.surface.clock(years), market.carry(years)])
    calendar, clock, carry = (ends[:, 1:] + ends[:, :-1]) / 2
    elapsed, ticked = ends[:2, 1:] - ends[:2, :-1]
    shapes = market.surface.splines(np.log(spots / market.spot) - carry[:, None], clock, factors)
    pace = (ticked / elapsed * calendar / clock)[:, None]
    shapes.h[0] += np.log(clock / calendar)[:, None] / 2
    shapes.t_h_t[:] *= pace
    shapes.t_h_t[0] += (pace - 1) / 2
    return shapes


@njit(cache=True, error_model="numpy")
def _variance(bumps: np.ndarray, years: np.ndarray, derivatives: tuple[np.ndarray, ...]) -> np.ndarray:
    """A bump of the spot moves k under a strike's own volatility. One of volatility adds bump / volatility to h."""
    k, h, h_k, h_kk, t_h_t = derivatives
    splines, steps, nodes = h.shape
    out = np.empty((len(bumps), steps, nodes))
    for m in range(steps):
        middle, length = (years[m + 1] + years[m]) / 2, years[m + 1] - years[m]
        for n in range(nodes):
            volatility, slope = math.exp(h[0, m, n]), h_k[0, m, n]
            inverse = 1 / volatility
            for j in range(len(bumps)):
                change = share = bumps[j, 1] * inverse
                skew, tilt = slope * (1 - share), t_h_t[0, m, n] * (1 - share)
                bend = h_kk[0, m, n] * (1 - share) + share * slope * slope
                for factor in range(1, splines):
                    size = bumps[j, factor + 1]
                    change += size * h[factor, m, n]
                    skew += size * h_k[factor, m, n]
                    bend += size * h_kk[factor, m, n]
                    tilt += size * t_h_t[factor, m, n]
                implied = (volatility * (1 + change * (1 + change * (0.5 + change / 6)))) ** 2
                density = density_ratio(k[0, m, n] - bumps[j, 0], implied * middle, skew, bend)
                out[j, m, n] = length * implied * max(1 + 2 * tilt, FLOOR) / max(density, FLOOR)
    return out
