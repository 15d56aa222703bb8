"""Barrier options under local volatility, with the greeks of Borak, Fengler and Härdle (2009).

As in the paper, the greeks come from repricing on eleven surfaces and one fixed grid. Unlike there, the bumps are
small, and a bump of the spot only rebuilds the local volatility: the slope in the spot is read from the solution. So
the greeks are true derivatives, no bump crosses the barrier, and Black's greeks of the vanillas match them exactly.
Each figure is solved on two grids, and the error of second order is extrapolated away (Richardson).
"""

from dataclasses import replace

import numpy as np

from nightdesk.estimators.hedge.contract import BarrierOption, State
from nightdesk.estimators.hedge.local_variance import (
    BUMP,
    bumped_variance,
    scenario_variance,
    step_variance,
    tenor_variance,
)
from nightdesk.estimators.hedge.outlook import Outlook, moved_vanillas
from nightdesk.estimators.hedge.pde import Grid, grid_for, read_each, read_off, roll_back, smoothed_payoff
from nightdesk.estimators.market.market import Market, Sensitivities

ROUGH = 0.5
"""A resolution for differences of prices, when many are wanted."""
TENORS = (7, 30, 91, 182, 365, 730)
"""In days: the expiries among which vega is shared out."""


def barrier_price(option: BarrierOption, market: Market, state: State = "alive", resolution: float = 1.0) -> float:
    """The value of one unit after a close at the market's spot; what is paid, if that close ends the option.

    It solves V_t + σ(S, t)² S² V_SS / 2 + (r - q) S V_S - r V = 0 by finite differences, where σ is Dupire's local
    volatility (Borak, Fengler and Härdle 2009, equation 3).

    Parameters
    ----------
    option : BarrierOption
        The contract, seen from today.
    market : Market
        From `fit_market` or `Market.flat`.
    state : str
        Before this close: "alive", "knocked_in", "knocked_out" or "expired".
    resolution : float
        Doubling it halves the steps in both spot and time.

    Returns
    -------
    float
        In the currency of the spot.

    Examples
    --------
    >>> from nightdesk.estimators.hedge import BarrierOption, Market, barrier_price
    >>> option, market = BarrierOption.of("down-and-out put", 110, 80, 1.0), Market.flat(100, 0.25, 0.04)
    >>> round(barrier_price(option, market), 3)
    3.344
    """
    state, paid = option.observe(state, market.spot)
    if state == "alive":
        return max(_price(option, market, grid_for(option, market, resolution)), 0.0)
    return float(vanilla_prices(market, *_as_vanilla(option))[0]) if state == "knocked_in" else paid or 0.0


def barrier_greeks(
    option: BarrierOption, market: Market, state: State = "alive", resolution: float = 1.0
) -> Sensitivities:
    """`barrier_price` and its derivatives, by central differences over bumped surfaces on one grid.

    Parameters
    ----------
    option : BarrierOption
        The contract, seen from today.
    market : Market
        From `fit_market` or `Market.flat`.
    state : str
        Before this close: "alive", "knocked_in", "knocked_out" or "expired".
    resolution : float
        Doubling it halves the steps in both spot and time.

    Returns
    -------
    Sensitivities
        Of one unit, with the implied volatility of each strike held as the spot moves.

    Examples
    --------
    >>> from nightdesk.estimators.hedge import BarrierOption, Market, barrier_greeks
    >>> option, market = BarrierOption.of("down-and-out put", 110, 80, 1.0), Market.flat(100, 0.25, 0.04)
    >>> round(barrier_greeks(option, market).vega, 1)
    -25.2
    """
    state, paid = option.observe(state, market.spot)
    if state != "alive":
        return market.vanillas(*_as_vanilla(option))[0] if state == "knocked_in" else Sensitivities(paid or 0.0)
    grid = grid_for(option, market, resolution)
    price, *greeks = ((4 * _greeks(option, market, grid) - _greeks(option, market, grid.coarser())) / 3).tolist()
    return Sensitivities(max(price, 0.0), *greeks)


def barrier_theta(option: BarrierOption, market: Market, state: State = "alive", resolution: float = ROUGH) -> float:
    """The change in value a year as time passes at the same spot, with every rate and the shape of the surface held.

    It is the derivative as all times shrink in proportion; for a barrier watched at closes, the change to the next one.

    Parameters
    ----------
    option : BarrierOption
        The contract, seen from today.
    market : Market
        From `fit_market` or `Market.flat`.
    state : str
        Before this close: "alive", "knocked_in", "knocked_out" or "expired".
    resolution : float
        Doubling it halves the steps in both spot and time.

    Returns
    -------
    float
        Money a year for one unit; 0 once the option has ended.

    Examples
    --------
    >>> from nightdesk.estimators.hedge import BarrierOption, Market, barrier_theta
    >>> option, market = BarrierOption.of("down-and-out put", 110, 80, 1.0), Market.flat(100, 0.25, 0.04)
    >>> round(barrier_theta(option, market), 1)
    3.5
    """
    state, _ = option.observe(state, market.spot)
    if state not in ("alive", "knocked_in"):
        return 0.0
    if state == "alive" and option.closes:
        step = option.closes[0]
        return (barrier_price(option.aged(step), market.aged(step)) - barrier_price(option, market)) / step
    share = 1e-5
    pairs = ((option, market), (option.aged(share * option.years), market.shrunk(1 - share)))
    grid = grid_for(option, market, resolution) if state == "alive" else None
    now, later = (_price(*pair, grid) if grid else barrier_price(*pair, state) for pair in pairs)
    return (later - now) / (share * option.years)


def moved_prices(
    option: BarrierOption,
    market: Market,
    state: State,
    returns: np.ndarray,
    factors: np.ndarray,
    is_rough: bool = False,
) -> np.ndarray:
    """`barrier_price` after each log return, with each strike's volatility moved by that row of `factors` alone."""
    spots = market.spot * np.exp(returns)
    outcomes = [option.observe(state, spot) for spot in spots]
    prices, states = np.array([paid or 0.0 for _, paid in outcomes], float), np.array([each for each, _ in outcomes])
    if (rows := states == "knocked_in").any():
        prices[rows] = moved_vanillas(market, *_as_vanilla(option), returns[rows], factors[rows])[0]
    if (rows := states == "alive").any():

        def on(grid: Grid) -> np.ndarray:
            grid = _trimmed(option, grid)
            variance = scenario_variance(market, grid.spots, grid.years(option), returns[rows], factors[rows])
            return _solve(option, market, grid, variance, spots[rows])[0]

        grid = grid_for(option, replace(market, spot=float(np.median(spots))), 1.0)
        prices[rows] = on(grid.coarser()) if is_rough else (4 * on(grid) - on(grid.coarser())) / 3
    return prices


def barrier_exposure(option: BarrierOption, outlook: Outlook, state: State) -> np.ndarray:
    """Of one unit that is in `state` after today's close. A scenario beyond the barrier knocks it out, or in."""
    later = option.aged(min(outlook.years, option.years))
    return outlook.exposure(moved_prices(later, outlook.market, state, outlook.returns, outlook.factors, is_rough=True))


def tenor_shares(years: np.ndarray) -> np.ndarray:
    """(`TENORS`, years). An expiry between two tenors is shared between them, in proportion to its nearness."""
    return np.array([np.interp(365 * years, TENORS, row) for row in np.eye(len(TENORS))])


def barrier_vegas(option: BarrierOption, market: Market, state: State, vega: float) -> np.ndarray:
    """Its `vega` by `TENORS`: the response to volatility that is added to the expiries around each.

    These come from one grid. The little by which they then miss `vega` goes to the option's own expiry.
    """
    vegas = np.zeros(len(TENORS))
    if state == "alive":
        grid, size = _trimmed(option, grid_for(option, market, 1.0)), 1e-3 * BUMP * market.surface.scale
        years = grid.years(option)
        prices = _solve(option, market, grid, tenor_variance(market, grid.spots, years, tenor_shares(years), size))[0]
        vegas = (prices[1:] - prices[0]) / size
    return vegas + (vega - vegas.sum()) * tenor_shares(np.array([option.years]))[:, 0]


def vanilla_prices(market: Market, strike: np.ndarray, years: np.ndarray, is_call: np.ndarray) -> np.ndarray:
    """By Black's formula; or, if the surface needs repair, under the same local variance as a barrier option."""
    prices = market.vanilla_prices(strike, years, is_call)
    for expiry in np.unique(years[years > 0]) if market.surface.needs_repair else ():
        rows = years == expiry
        terms = zip(strike[rows], is_call[rows], strict=True)
        options = [BarrierOption(call, True, False, at, np.inf, expiry) for at, call in terms]
        grid = grid_for(options[0], market, ROUGH)
        prices[rows] = (4 * _vanillas_on(options, market, grid) - _vanillas_on(options, market, grid.coarser())) / 3
    return prices


def _vanillas_on(options: list[BarrierOption], market: Market, grid: Grid) -> np.ndarray:
    years = grid.years(options[0])
    variance, rates = step_variance(market, grid.spots, years), _rates(market, years)
    values = [roll_back(grid.spots, smoothed_payoff(each, grid.spots), variance, *rates, None) for each in options]
    return read_off(grid.spots, np.hstack(values), market.spot)[0]


def _rates(market: Market, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.diff(market.carry(years)), np.diff(market.interest(years))


def _as_vanilla(option: BarrierOption) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.array([option.strike], float), np.array([option.years], float), np.array([option.is_call])


def _price(option: BarrierOption, market: Market, grid: Grid) -> float:
    return (4 * price_on(option, market, grid) - price_on(option, market, grid.coarser())) / 3


def price_on(option: BarrierOption, market: Market, grid: Grid) -> float:
    """The price on one grid, with an error of second order."""
    grid = _trimmed(option, grid)
    return float(_solve(option, market, grid, step_variance(market, grid.spots, grid.years(option)))[0, 0])


def _greeks(option: BarrierOption, market: Market, grid: Grid) -> np.ndarray:
    grid = _trimmed(option, grid)
    variance, (by_spot, by_volatility, *by_factor) = bumped_variance(market, grid.spots, grid.years(option))
    value, slope, curve = _solve(option, market, grid, variance)
    price, spot_up, spot_down, vol_up, vol_down, both_up, both_down, *factors = value
    delta, delta_spot_up, delta_spot_down, delta_vol_up, delta_vol_down = slope[:5]
    by_spot *= market.spot
    skew_delta = (spot_up - spot_down) / (2 * by_spot)
    skew_gamma = (spot_up - 2 * price + spot_down) / by_spot**2 - skew_delta / market.spot
    gamma = curve[0] + (delta_spot_up - delta_spot_down) / by_spot + skew_gamma
    cross = (both_up + both_down + 2 * price - (spot_up + spot_down + vol_up + vol_down)) / by_spot
    vega, vanna = np.array([vol_up - vol_down, delta_vol_up - delta_vol_down + cross]) / (2 * by_volatility)
    zetas = np.subtract(factors[::2], factors[1::2]) / (2 * np.array(by_factor)) if by_factor else (np.nan, np.nan)
    return np.array([price, delta + skew_delta, gamma, vega, vanna, *zetas])


def _live_side(option: BarrierOption, grid: Grid) -> slice:
    return slice(grid.barrier + 1) if option.is_up else slice(grid.barrier, None)


def _trimmed(option: BarrierOption, grid: Grid) -> Grid:
    """The grid without the nodes that a knock-out never reaches."""
    if option.knocks_in or option.closes is not None:
        return grid
    return replace(grid, spots=grid.spots[_live_side(option, grid)], barrier=grid.barrier if option.is_up else 0)


def _solve(
    option: BarrierOption, market: Market, grid: Grid, variance: np.ndarray, at: np.ndarray | None = None
) -> np.ndarray:
    """Value, slope and curvature for each surface: at the spot, or `at` one of its own.

    A knock-in is the vanilla less a knock-out that pays the payoff less the rebate, both on the same grid.
    """

    def read(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return read_off(nodes, values, market.spot) if at is None else read_each(nodes, values, at)

    rates, payoff = _rates(market, grid.years(option)), smoothed_payoff(option, grid.spots)
    survives = (1 + np.sign(np.arange(len(payoff)) - grid.barrier) * (-1 if option.is_up else 1)) / 2
    final, rebate = (payoff - option.rebate, 0.0) if option.knocks_in else (payoff, float(option.rebate))
    spots, watched = grid.spots, (grid.times[1:] % 1 == 0, survives, rebate)
    if option.closes is None:
        nodes = _live_side(option, grid)
        spots, live = spots[nodes], np.ascontiguousarray(variance[:, :, nodes])
        values = roll_back(spots, np.where(survives < 1, rebate, final)[nodes], live, *rates, None)
    else:
        values = roll_back(spots, final, variance, *rates, watched)
    knock_out = read(spots, values)
    if not option.knocks_in:
        return knock_out
    return read(grid.spots, roll_back(grid.spots, payoff, variance, *rates, None)) - knock_out
