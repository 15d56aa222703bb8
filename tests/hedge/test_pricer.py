from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from nightdesk.estimators.hedge import BarrierOption, Market, barrier_greeks, barrier_price, barrier_theta, fit_market
from nightdesk.estimators.hedge.local_variance import BUMP, bumped_variance
from nightdesk.estimators.hedge.pde import grid_for
from nightdesk.estimators.hedge.pricer import price_on
from nightdesk.estimators.market.fit import shock
from nightdesk.estimators.quotes import black_price, implied_volatility

KINDS = [
    f"{side}-and-{knock} {right}" for side, knock, right in product(("up", "down"), ("in", "out"), ("call", "put"))
]
PUT = BarrierOption.of("down-and-out put", 110, 80, 1.0)
CALL = BarrierOption.of("up-and-out call", 80, 140, 1.0)


def vanilla_terms(option):
    return np.array([float(option.strike)]), np.array([option.years]), np.array([option.is_call])


@pytest.mark.parametrize("kind", KINDS)
@given(
    volatility=st.floats(0.05, 1.2),
    days=st.integers(1, 1500),
    strike=st.floats(60, 160),
    deviations=st.floats(0.002, 7),
    rate=st.floats(-0.005, 0.1),
    dividend_yield=st.floats(0, 0.06),
    rebate=st.sampled_from([0.0, 3.0]),
)
def test_a_flat_surface_gives_the_closed_form(
    closed_form, kind, volatility, days, strike, deviations, rate, dividend_yield, rebate
):
    distance = deviations * volatility * np.sqrt(days / 365) * (1 if kind.startswith("up") else -1)
    option = BarrierOption.of(kind, strike, 100 * np.exp(distance), days / 365, rebate)
    terms = (100.0, volatility, rate, dividend_yield)
    assert barrier_price(option, Market.flat(*terms)) == pytest.approx(closed_form(option, *terms), abs=1e-3)


@pytest.mark.parametrize(
    ("option", "spot"),
    [
        (PUT, 100),
        (CALL, 100),
        (replace(PUT, barrier=90), 90.001),
        (replace(CALL, years=2 / 365), 139.5),
        (replace(PUT, knocks_in=True, rebate=2.0), 81),
    ],
)
def test_greeks_match_the_closed_form_even_next_to_the_barrier_and_expiry(closed_form, option, spot):
    def exact(move=0.0, shift=0.0):
        return closed_form(option, spot + move, 0.25 + shift, 0.04, 0.01)

    ds, dv, market = 9e-4, 1e-4, Market.flat(spot, 0.25, 0.04, 0.01)
    delta, gamma = (exact(ds) - exact(-ds)) / (2 * ds), (exact(ds) - 2 * exact() + exact(-ds)) / ds**2
    vega = (exact(0, dv) - exact(0, -dv)) / (2 * dv)
    vanna = (exact(ds, dv) - exact(-ds, dv) - exact(ds, -dv) + exact(-ds, -dv)) / (4 * ds * dv)
    theta = 0.04 * exact() - 0.03 * spot * delta - 0.25**2 / 2 * spot**2 * gamma
    found = barrier_greeks(option, market)
    assert found[:5] == pytest.approx((exact(), delta, gamma, vega, vanna), rel=1e-3, abs=2e-5)
    assert barrier_theta(option, market) == pytest.approx(theta, rel=1e-3, abs=1e-3)
    assert np.isnan(found.zeta1)


def test_the_error_on_one_grid_is_of_second_order(closed_form):
    market, exact = Market.flat(100, 0.25, 0.04), closed_form(PUT, 100, 0.25, 0.04)
    errors = np.array([price_on(PUT, market, grid_for(PUT, market, each)) - exact for each in (1, 2, 4)])
    assert errors[:-1] / errors[1:] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_a_skew_from_displaced_diffusion_gives_its_closed_form(closed_form, kind):
    """If spot + 100 is lognormal without drift, a barrier option is the lognormal one with all levels moved by 100."""
    years, z = (grid.ravel() for grid in np.meshgrid([0.02, 0.1, 0.3, 0.6, 1.0], np.linspace(-4, 4, 41)))
    strike, ones = 100 * np.exp(0.25 * z * np.sqrt(years)), np.ones_like(z)
    volatility = implied_volatility(black_price(200, strike + 100, years, 0.125, z > 0), 100, strike, years, z > 0)
    market = fit_market(100.0, years, 100 * ones, np.exp(-0.03 * years), strike, volatility)
    option = BarrierOption.of(kind, 102, 125 if kind.startswith("up") else 82, 219 / 365, 1.0)
    moved = replace(option, strike=option.strike + 100, barrier=option.barrier + 100)
    assert barrier_price(option, market) == pytest.approx(closed_form(moved, 200, 0.125, 0.03, 0.03), abs=3e-3)


def test_an_index_skew_with_a_dividend_matches_a_simulation(skewed, smile):
    """The simulation takes its local variance from differences of the true call prices, and bridges between steps."""

    def call(moneyness, years):
        return black_price(1, moneyness, years, smile(np.log(moneyness), years), True)

    rng, steps, paths = np.random.default_rng(0), 200, 60_000
    x, alive, dt = np.zeros(paths), np.ones(paths), 0.5 / steps
    for t in (np.arange(steps) + 0.5) * dt:
        k = np.linspace(-1.0, 0.6, 201) * np.sqrt(t)
        at, h = np.exp(k), 0.002 * np.sqrt(t)
        bend = (call(at * (1 + h), t) - 2 * call(at, t) + call(at * (1 - h), t)) / h**2
        variance = np.interp(x, k, (call(at, t + 1e-6) - call(at, t - 1e-6)) / 1e-6 / bend) * dt
        moved, level = x - variance / 2 + np.sqrt(variance) * rng.normal(size=paths), np.log(85 / skewed.forward(t))
        alive *= -np.expm1(-2 * np.maximum(x - level, 0) * np.maximum(moved - level, 0) / variance)
        x = moved
    paid = np.exp(-0.02) * alive * np.maximum(105 - skewed.forward(0.5) * np.exp(x), 0)
    price = barrier_price(BarrierOption.of("down-and-out put", 105, 85, 0.5), skewed)
    assert price == pytest.approx(paid.mean(), abs=3 * paid.std() / np.sqrt(paths))


@pytest.mark.parametrize("closes", [None, tuple(np.linspace(0, 0.5, 27)[1:])])
@pytest.mark.parametrize(("kind", "barrier"), [("down-and-out put", 85), ("up-and-out call", 112)])
def test_in_plus_out_is_the_vanilla_in_price_and_every_greek(skewed, kind, barrier, closes):
    out = replace(BarrierOption.of(kind, 101, barrier, 0.5), closes=closes)
    total = np.add(barrier_greeks(out, skewed), barrier_greeks(replace(out, knocks_in=True), skewed))
    assert total == pytest.approx(skewed.vanillas(*vanilla_terms(out))[0], rel=2e-3, abs=1e-3)


@pytest.mark.parametrize(("strike", "years"), list(product((80, 100, 110), (0.1, 0.4, 1.5))))
def test_local_volatility_returns_the_vanillas_across_a_dividend(skewed, strike, years):
    option = BarrierOption(strike > 100, strike <= 100, False, strike, 1e-3 if strike > 100 else 1e6, years)
    forward, discount = skewed.forward(years), np.exp(-skewed.interest(years))
    found = implied_volatility(barrier_price(option, skewed), forward, strike, years, option.is_call, discount)
    assert found == pytest.approx(skewed.surface.volatility(np.log(strike / forward), years)[0], abs=2e-4)


def test_zetas_are_the_slopes_of_the_price_in_the_factors(skewed):
    def price(shocks):
        return barrier_price(PUT, replace(skewed, surface=shock(skewed.surface, shocks, 1.0)))

    slopes = [(price(step) - price(-step)) / 0.01 for step in 0.005 * np.eye(2)]
    assert barrier_greeks(PUT, skewed)[-2:] == pytest.approx(slopes, rel=5e-3)


def test_a_bump_that_would_be_an_arbitrage_is_drawn_back(skewed):
    rough = np.ones_like(skewed.surface.factors) * (-1.0) ** np.arange(skewed.surface.factors.shape[2])
    market = replace(skewed, surface=replace(shock(skewed.surface, np.array([0.3, 0.3]), 1.0), factors=rough))
    grid = grid_for(PUT, market, 1)
    variance, sizes = bumped_variance(market, grid.spots, grid.years(PUT))
    assert sizes[1] < BUMP * market.surface.scale
    assert np.abs(np.log(variance / variance[0])).max() < np.log(2)


def test_with_one_close_left_the_barrier_only_cuts_the_payoff():
    option = BarrierOption(True, True, False, 90, 100.5, 1 / 365, rebate=1.0, closes=(1 / 365,))
    total_vol = 0.25 / np.sqrt(365)
    beyond = norm.cdf(np.log(100 / 100.5) / total_vol - total_vol / 2)
    exact = np.subtract(*black_price(100, [90, 100.5], 1 / 365, 0.25, True)) - (10.5 - 1) * beyond
    assert barrier_price(option, Market.flat(100, 0.25)) == pytest.approx(exact, abs=1e-3)


def test_daily_closes_match_a_simulation_and_the_shifted_barrier_rule(closed_form):
    option = replace(PUT, barrier=90, years=73 / 365, closes=tuple(np.arange(1, 74) / 365))
    steps = np.random.default_rng(1).normal(-(0.25**2) / 730, 0.25 / np.sqrt(365), (200_000, 73))
    paths = 100 * np.exp(steps.cumsum(axis=1))
    paid = np.maximum(110 - paths[:, -1], 0) * (paths.min(axis=1) > 90)
    price = barrier_price(option, Market.flat(100, 0.25))
    assert price == pytest.approx(paid.mean(), abs=3 * paid.std() / np.sqrt(len(paid)))
    shifted = replace(option, barrier=90 * np.exp(-0.5826 * 0.25 / np.sqrt(365)))
    assert price == pytest.approx(closed_form(shifted, 100, 0.25), rel=0.01)
    assert price > 1.1 * closed_form(option, 100, 0.25)


def test_a_breach_is_for_good_and_pays_once():
    option, state, seen = BarrierOption.of("down-and-out put", 100, 90, 0.5, rebate=2.0), "alive", []
    for close in (100, 89, 95):
        state, paid = option.observe(state, close)
        seen.append((state, paid))
    assert seen == [("alive", None), ("knocked_out", 2.0), ("knocked_out", None)]


@pytest.mark.parametrize(("state", "close", "paid"), [("alive", 95, 2), ("alive", 90, 10), ("knocked_in", 95, 5)])
def test_a_knock_in_pays_its_rebate_only_if_never_breached(state, close, paid):
    assert BarrierOption.of("down-and-in put", 100, 90, 0.0, 2.0).observe(state, close) == ("expired", paid)


def test_gamma_on_a_chain_with_sharp_short_smiles_is_that_of_a_finer_grid():
    """A grid that ignores the spline's knots misses by 2%."""
    years, z = (grid.ravel() for grid in np.meshgrid([2 / 365, 5 / 365, 0.03, 0.1, 0.25, 0.5], np.linspace(-6, 3, 61)))
    volatility = 0.12 * np.sqrt((1 - 0.56 * z + np.hypot(0.7 * z - 0.8, 0.6)) / 2) * (1 + 0.02 * np.sin(3 * z))
    market = fit_market(100, years, 100, 1, 100 * np.exp(0.12 * z * np.sqrt(years)), volatility)
    option = BarrierOption.of("down-and-out put", 100, 77, 0.5)
    assert barrier_greeks(option, market).gamma == pytest.approx(barrier_greeks(option, market, "alive", 4).gamma, 2e-3)
