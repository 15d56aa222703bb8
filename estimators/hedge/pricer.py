"""Barrier options under local volatility, with the greeks of Borak, Fengler and Härdle (2009).

As in the paper, the greeks come from repricing on eleven surfaces and one fixed grid. Unlike there, the bumps are
small, and a bump of the spot only rebuilds the local volatility: the slope in the spot is read from the solution. So
the greeks are true derivatives, no bump crosses the barrier, and Black's greeks of the vanillas match them exactly.
Each figure is solved on two grids, and the error of second order is extrapolated away (Richardson).
"""

from dataclasses import replace

import numpy as np

from nightdesk.estimators.hedge.contract import BarrierOption, State
from nightdesk.estimators.hedge.market import Market, Sensitivities, density_ratio
from nightdesk.estimators.hedge.pde import Grid, grid_for, read_off, roll_back, smoothed_payoff

BUMP = 0.002
"""Relative move of implied volatility, and move of the spot in deviations."""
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


def barrier_price(option: BarrierOption, market: Market, state: State = "alive", resolution: float = 1.0) -> float:
    """The value of one unit after a close at the market's spot; what is paid, if that close ends the option."""
    state, paid = option.observe(state, market.spot)
    if state == "alive":
        return max(_price(option, market, grid_for(option, market, resolution)), 0.0)
    return float(vanilla_prices(market, *_as_vanilla(option))[0]) if state == "knocked_in" else paid or 0.0


def barrier_greeks(
    option: BarrierOption, market: Market, state: State = "alive", resolution: float = 1.0
) -> Sensitivities:
    """`barrier_price` and its derivatives. Doubling `resolution` halves the steps in both spot and time."""
    state, paid = option.observe(state, market.spot)
    if state != "alive":
        return market.vanillas(*_as_vanilla(option))[0] if state == "knocked_in" else Sensitivities(paid or 0.0)
    grid = grid_for(option, market, resolution)
    price, *greeks = ((4 * _greeks(option, market, grid) - _greeks(option, market, grid.coarser())) / 3).tolist()
    return Sensitivities(max(price, 0.0), *greeks)


def barrier_theta(option: BarrierOption, market: Market, state: State = "alive", resolution: float = 1.0) -> float:
    """The change in value a year as time passes in the sense of `Market.aged`."""
    state, _ = option.observe(state, market.spot)
    if state not in ("alive", "knocked_in"):
        return 0.0
    step = 1e-4 * min((option.years, *(option.closes or ())))
    pairs = ((option, market), (option.aged(step), market.aged(step)))
    if state == "alive":
        grid = grid_for(option, market, resolution)
        now, later = (_price(*pair, grid) for pair in pairs)
    else:
        now, later = (barrier_price(*pair, state) for pair in pairs)
    return (later - now) / step


def vanilla_prices(market: Market, strike: np.ndarray, years: np.ndarray, is_call: np.ndarray) -> np.ndarray:
    """By Black's formula; or, if the surface needs repair, under the same local variance as a barrier option."""
    prices = market.vanilla_prices(strike, years, is_call)
    for i in np.flatnonzero(years > 0) if market.surface.needs_repair else ():
        out_of_reach = 1e-100 if is_call[i] else 1e100
        option = BarrierOption(is_call[i], not is_call[i], False, strike[i], out_of_reach, years[i])
        prices[i] = barrier_price(option, market, resolution=0.5)
    return prices


def _as_vanilla(option: BarrierOption) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.array([option.strike], float), np.array([option.years], float), np.array([option.is_call])


def _price(option: BarrierOption, market: Market, grid: Grid) -> float:
    return (4 * price_on(option, market, grid) - price_on(option, market, grid.coarser())) / 3


def price_on(option: BarrierOption, market: Market, grid: Grid) -> float:
    """The price on one grid, with an error of second order."""
    grid = _trimmed(option, grid)
    years = grid.years(option)
    return float(_solve(option, market, grid, _step_variance(_shapes(market, grid.spots, years, 0), years))[0, 0])


def _greeks(option: BarrierOption, market: Market, grid: Grid) -> np.ndarray:
    grid = _trimmed(option, grid)
    variance, (by_spot, by_volatility, *by_factor) = bumped_variance(market, grid.spots, grid.years(option))
    value, slope, curve = _solve(option, market, grid, variance)
    by_spot *= market.spot
    skew_delta = (value[1] - value[2]) / (2 * by_spot)
    skew_gamma = (value[1] - 2 * value[0] + value[2]) / by_spot**2 - skew_delta / market.spot
    cross = (value[5] + value[6] + 2 * value[0] - value[1:5].sum()) / by_spot
    zetas = (value[7::2] - value[8::2]) / (2 * np.array(by_factor)) if by_factor else (np.nan, np.nan)
    return np.array(
        [
            value[0],
            slope[0] + skew_delta,
            curve[0] + (slope[1] - slope[2]) / by_spot + skew_gamma,
            (value[3] - value[4]) / (2 * by_volatility),
            (slope[3] - slope[4] + cross) / (2 * by_volatility),
            *zetas,
        ]
    )


def bumped_variance(market: Market, spots: np.ndarray, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Local variance over each step for each row of `BUMPS`, and the size of each kind of bump.

    An arbitrage takes a term of Dupire's formula through zero. So where a bump comes near one, by halving or doubling
    the local variance at any node, the bumped surfaces are repaired by drawing them back toward the day's own.
    """
    shapes = _shapes(market, spots, years, 2 if len(market.surface.factors) >= 2 else 0)
    base, functions = shapes[:, :1], shapes[1:, 1:]
    _, h, h_k, h_kk, tilt = shapes[:, 0]
    directions = np.zeros((5, shapes.shape[1] + 1, *h.shape))
    directions[0, 0] = -1.0
    directions[1:, 1] = np.exp(-h) * np.array([np.ones_like(h), -h_k, h_k * h_k - h_kk, -tilt])
    directions[1:, 2:] = functions
    scale = market.surface.scale
    sizes = BUMP * np.array(
        [scale * np.sqrt(years[-1]), scale, *(1 / max(np.abs(f).max(), 1e-9) for f in functions[0])]
    )
    bumps = BUMPS[: 3 + 2 * len(sizes), : len(sizes)]
    for _ in range(8):
        moves = (bumps * sizes) @ directions.reshape(5, len(sizes), -1)
        moves += base.reshape(5, 1, -1)
        variance = _step_variance(moves.reshape(5, -1, *h.shape), years)
        if (variance.max(axis=0) < 2 * variance[0]).all() and (variance.min(axis=0) > variance[0] / 2).all():
            return variance, sizes
        sizes /= 4
    raise ValueError("the surface is on the edge of an arbitrage, and cannot be bumped")


def _shapes(market: Market, spots: np.ndarray, years: np.ndarray, factors: int) -> np.ndarray:
    """`Surface.splines` in the middle of each step, restated from the surface's clock to calendar time."""
    clock, carry = market.surface.clock(years), market.carry(years)
    middle, calendar = _middles(clock), _middles(years)
    shapes = market.surface.splines(np.log(spots / market.spot) - _middles(carry)[:, None], middle, factors)
    pace = (np.diff(clock) / np.diff(years) * calendar / middle)[:, None]
    shapes[1, 0] += np.log(middle / calendar)[:, None] / 2
    shapes[4] *= pace
    shapes[4, 0] += (pace - 1) / 2
    return shapes


def _middles(ends: np.ndarray) -> np.ndarray:
    return (ends[1:] + ends[:-1]) / 2


def _step_variance(shapes: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Dupire's local variance, times the length of each step."""
    k, h, h_k, h_kk, tilt = shapes
    implied = np.exp(2 * h)
    density = np.maximum(density_ratio(k, implied * _middles(years)[:, None], h_k, h_kk), FLOOR)
    return implied * np.maximum(1 + 2 * tilt, FLOOR) / density * np.diff(years)[:, None]


def _live_side(option: BarrierOption, grid: Grid) -> slice:
    return slice(grid.barrier + 1) if option.is_up else slice(grid.barrier, None)


def _trimmed(option: BarrierOption, grid: Grid) -> Grid:
    """The grid without the nodes that a knock-out never reaches."""
    if option.knocks_in or option.closes is not None:
        return grid
    return replace(grid, spots=grid.spots[_live_side(option, grid)], barrier=grid.barrier if option.is_up else 0)


def _solve(option: BarrierOption, market: Market, grid: Grid, variance: np.ndarray) -> np.ndarray:
    """Value, slope and curvature at the spot, for each surface.

    A knock-in is the vanilla less a knock-out that pays the payoff less the rebate, both on the same grid.
    """
    years = grid.years(option)
    rates = np.diff(market.carry(years)), np.diff(market.interest(years))
    payoff = smoothed_payoff(option, grid.spots)
    survives = (1 + np.sign(np.arange(len(payoff)) - grid.barrier) * (-1 if option.is_up else 1)) / 2
    final, rebate = (payoff - option.rebate, 0.0) if option.knocks_in else (payoff, float(option.rebate))
    never = np.zeros(len(years) - 1, bool)
    if option.closes is None:
        nodes, watched, final = _live_side(option, grid), never, np.where(survives < 1, rebate, final)
    else:
        nodes, watched = slice(None), grid.times[1:] % 1 == 0
    live = np.ascontiguousarray(variance[:, :, nodes])
    values = roll_back(grid.spots[nodes], final[nodes], live, *rates, watched, survives[nodes], rebate)
    knock_out = read_off(grid.spots[nodes], values, market.spot)
    if not option.knocks_in:
        return knock_out
    vanilla = roll_back(grid.spots, payoff, variance, *rates, never, survives, 0.0)
    return read_off(grid.spots, vanilla, market.spot) - knock_out
