"""Grids for a barrier option, and the compiled solver of V_t + v S^2 V_SS / 2 + drift S V_S - rate V = 0."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from nightdesk.estimators.hedge.contract import BarrierOption
from nightdesk.estimators.market.market import Market
from nightdesk.estimators.market.spline import SHORT

DEVIATIONS = 5.3
"""How far the grid reaches, in standard deviations at the implied volatility out there."""
SPACING, STEPS = 0.1, 24
"""Of the coarser grid at resolution 1: the spacing in the stretched coordinate, and the number of time steps."""
CORE = 0.25
"""The nodes are even within this share of the narrowest standard deviation of the spline, and spread out beyond."""
STAGE = 1 - math.sqrt(0.5)
_REACHES = np.geomspace(1, 200, 30)


@dataclass(frozen=True)
class Grid:
    """`barrier` indexes `spots`. `times` run from 0 to 1, or to the number of closes, with each close on a node."""

    spots: np.ndarray
    barrier: int
    times: np.ndarray

    def coarser(self) -> "Grid":
        return Grid(self.spots[::2].copy(), self.barrier // 2, self.times[::2])

    def years(self, option: BarrierOption) -> np.ndarray:
        if option.closes is None:
            return self.times * option.years
        return np.interp(self.times, np.arange(len(option.closes) + 1), (0.0, *option.closes))


def grid_for(option: BarrierOption, market: Market, resolution: float) -> Grid:
    """Nodes crowd around the spot and the barrier, and steps around today and expiry. Every other one is a grid too.

    On a full chain, the local volatility of the next few days has as much detail as the surface's spline, whose knots
    crowd there. Gamma at fixed strikes depends on that detail, so from resolution 1 up the nodes and the steps follow
    the spline's own coordinates.

    A barrier beyond the grid's reach is moved to its edge, which is met with a probability of about 1e-7.
    """
    total_vol, follows_spline = market.total_volatility(option.years), resolution >= 1
    low, high = _reach(market, option.years)
    barrier = min(max(math.log(option.barrier / market.spot), low), high)
    if option.closes is None:
        times = np.sin(np.linspace(0, np.pi / 2, 2 * math.ceil(STEPS * resolution) + 1)) ** 2
        if follows_spline:
            times = np.expm1(times * math.log1p(option.years / SHORT)) * SHORT / option.years
        near = 0.3 * total_vol
    else:
        count = len(option.closes)
        early = STEPS / np.arange(1, count + 1) / 2 if follows_spline else np.zeros(count)
        steps = 2 * np.ceil(resolution * np.maximum(early, max(2, STEPS / count))).astype(int)
        times = np.concatenate([*(close + np.arange(each) / each for close, each in enumerate(steps)), [count]])
        near = total_vol * min(0.3, count**-0.5)

    core = min(CORE * market.surface.scale * math.sqrt(SHORT), total_vol) if follows_spline else total_vol

    def stretch(x: np.ndarray) -> np.ndarray:
        return np.arcsinh(x / core) - math.asinh(barrier / core) + np.arcsinh((x - barrier) / near) / 2

    spacing = SPACING / resolution
    below, above = np.ceil(np.abs(stretch(np.array([low, high]))) / spacing).astype(int)
    wanted = np.arange(-2 * below, 2 * above + 1) * spacing / 2
    table = core * np.sinh(np.linspace(math.asinh(low / core), math.asinh(high / core), 200))
    x = np.interp(wanted, stretch(table), table)
    for _ in range(5):
        x -= (stretch(x) - wanted) / (1 / np.hypot(x, core) + 0.5 / np.hypot(x - barrier, near))
    return Grid(market.spot * np.exp(x), 2 * below, times)


def _reach(market: Market, years: float) -> tuple[float, float]:
    """The range of log(price / spot) outside which the underlying almost never goes."""
    k = market.surface.scale * math.sqrt(years) * _REACHES
    sides = market.surface.volatility(np.append(-k, k), years).reshape(2, -1) * math.sqrt(years)
    down, up = (np.interp(DEVIATIONS, np.maximum.accumulate(k / side - side / 2), k) for side in sides)
    carry = market.carry(np.linspace(0, years, 5))
    return carry.min() - down, carry.max() + up


def smoothed_payoff(option: BarrierOption, spots: np.ndarray) -> np.ndarray:
    """The payoff averaged under a hat one cell wide, so that the error does not depend on where the strike falls."""
    gain = spots - option.strike if option.is_call else option.strike - spots
    cell = np.append(spots[1:], spots[-1]) / 2 - np.append(spots[0], spots[:-1]) / 2
    return np.maximum(gain, 0.0) + cell / 6 * np.maximum(1 - np.abs(gain) / cell, 0.0) ** 3


def read_off(spots: np.ndarray, values: np.ndarray, spot: float) -> np.ndarray:
    """Values (nodes, surfaces) and their first two derivatives at `spot`, from a quintic through the nearest nodes."""
    first = min(max(int(np.searchsorted(spots, spot)) - 3, 0), len(spots) - 6)
    near = slice(first, first + 6)
    width = spots[first + 5] - spots[first]
    powers = np.linalg.solve(np.vander((spots[near] - spot) / width, increasing=True), values[near])
    return powers[:3] * np.array([[1], [1 / width], [2 / width**2]])


def read_each(spots: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """`read_off` with a spot for each surface. Beyond the grid, the value goes on in a straight line."""
    inside = np.clip(at, spots[0], spots[-1])
    near = np.clip(spots.searchsorted(inside) - 3, 0, len(spots) - 6)[:, None] + np.arange(6)
    width = np.ptp(spots[near], axis=1)
    design = ((spots[near] - inside[:, None]) / width[:, None])[..., None] ** np.arange(6)
    value, slope, bend = np.linalg.solve(design, np.take_along_axis(values.T, near, 1)[..., None])[:, :3, 0].T
    return np.array([value + slope / width * (at - inside), slope / width, 2 * bend / width**2])


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def roll_back(
    spots: np.ndarray,
    final: np.ndarray,
    variance: np.ndarray,
    carry: np.ndarray,
    interest: np.ndarray,
    closes: tuple[np.ndarray, np.ndarray, float] | None,
) -> np.ndarray:
    """Today's values (nodes, surfaces) of `final`, whose two ends stay as they are.

    `variance` (surfaces, steps, nodes), `carry` and `interest` (steps) are totals over each step. `closes` says which
    steps end at a close, what share of each node survives one, and the rebate that the rest turns into.

    Central differences in the spot, and the two-stage diagonally implicit Runge-Kutta step of order two. Unlike
    Crank-Nicolson it damps the jump at the barrier, after every close too, and both stages share one factorisation.
    """
    surfaces, steps, nodes = variance.shape
    values, stage = np.empty((nodes, surfaces)), np.empty((nodes, surfaces))
    lower, upper, pivot = np.zeros((nodes, surfaces)), np.zeros((nodes, surfaces)), np.empty((nodes, surfaces))
    for i in range(nodes):
        for j in range(surfaces):
            values[i, j] = final[i]
    for n in range(steps - 1, -1, -1):
        if closes is not None:
            watched, survives, rebate = closes
            for i in range(nodes if watched[n] else 0):
                for j in range(surfaces):
                    values[i, j] = rebate + survives[i] * (values[i, j] - rebate)
        for j in range(surfaces):
            stage[0, j], stage[-1, j] = values[0, j], values[-1, j]
        for i in range(1, nodes - 1):
            down, up = 1 - spots[i - 1] / spots[i], spots[i + 1] / spots[i] - 1
            to_lower, to_upper = STAGE / (down * (down + up)), STAGE / (up * (down + up))
            for j in range(surfaces):
                below = to_lower * (variance[j, n, i] - carry[n] * up)
                above = to_upper * (variance[j, n, i] + carry[n] * down)
                inverse = 1 / (1 + STAGE * interest[n] + below + above - below * upper[i - 1, j])
                pivot[i, j], lower[i, j], upper[i, j] = inverse, below * inverse, above * inverse
                stage[i, j] = (values[i, j] + below * stage[i - 1, j]) * inverse
        for i in range(nodes - 2, 0, -1):
            for j in range(surfaces):
                stage[i, j] += upper[i, j] * stage[i + 1, j]
        for i in range(1, nodes - 1):
            for j in range(surfaces):
                start = values[i, j] + (1 / STAGE - 1) * (stage[i, j] - values[i, j])
                values[i, j] = start * pivot[i, j] + lower[i, j] * values[i - 1, j]
        for i in range(nodes - 2, 0, -1):
            for j in range(surfaces):
                values[i, j] += upper[i, j] * values[i + 1, j]
    return values
