from dataclasses import replace

import numpy as np
import pytest

from nightdesk.estimators.hedge import BarrierOption, Market, barrier_price
from nightdesk.estimators.hedge.explain import factor_moves
from nightdesk.estimators.hedge.pricer import vanilla_prices
from nightdesk.estimators.market.fit import TooFewQuotes, _Dupire, fit_surface, shock
from nightdesk.estimators.market.market import MESH
from nightdesk.estimators.quotes import black_price

EXPIRIES = np.array([0.03, 0.1, 0.2, 0.45, 0.7])


def worst_arbitrage(surface):
    """From prices alone: the most negative butterfly or calendar spread, far beyond any quotes too."""
    strikes, years = np.linspace(0.3, 2.5, 441), np.geomspace(0.002, 5, 120)
    prices = np.array([black_price(1, strikes, t, surface.volatility(np.log(strikes), t), True) for t in years])
    return min(np.diff(prices, 2, axis=1).min(), np.diff(prices, axis=0).min())


def sparse_closes(smile, seed):
    rng = np.random.default_rng(seed)
    years = rng.choice(EXPIRIES, 100)
    k = rng.uniform(-1, 1, 100) * np.minimum(0.1, 0.5 * np.sqrt(years))
    return k, years, smile(k, years) * np.exp(rng.normal(0, 0.03, 100))


@pytest.mark.parametrize("seed", range(3))
def test_sparse_noisy_closes_with_wild_ones_give_the_truth_and_no_arbitrage(smile, seed):
    k, years, volatility = sparse_closes(smile, seed)
    volatility[:3] *= (2.0, 0.4, 1.5)
    surface = fit_surface(k, years, volatility)
    assert np.sqrt(np.mean(np.log(surface.volatility(k, years) / smile(k, years)) ** 2)) < 0.02
    assert worst_arbitrage(surface) > -1e-9


def test_quotes_whose_variance_falls_with_time_still_give_no_arbitrage(smile):
    k, years, volatility = sparse_closes(smile, 0)
    assert worst_arbitrage(fit_surface(k, years, volatility * np.where(years == 0.2, 0.5, 1))) > -1e-9


def test_an_event_between_two_close_expiries_is_kept():
    years, k = (grid.ravel() for grid in np.meshgrid(np.array([7, 14, 16, 30, 60]) / 365, np.linspace(-0.1, 0.1, 41)))
    volatility = np.sqrt(0.3**2 + (years > 15 / 365) * 0.03**2 / years)
    assert fit_surface(k, years, volatility).volatility(k, years) == pytest.approx(volatility, abs=1e-3)


def test_one_flat_expiry_gives_black_and_scholes_at_any_life():
    surface, flat = fit_surface(np.linspace(-0.1, 0.1, 5), np.full(5, 0.2), np.full(5, 0.25)), Market.flat(100, 0.25)
    option = BarrierOption.of("down-and-out put", 110, 80, 2.0)
    assert barrier_price(option, replace(flat, surface=surface)) == pytest.approx(barrier_price(option, flat), abs=1e-6)


def test_three_quotes_are_too_few():
    with pytest.raises(TooFewQuotes, match="there are 3"):
        fit_surface(np.array([-0.1, 0, 0.1]), np.full(3, 0.2), np.full(3, 0.25))


def test_the_jacobian_is_the_derivative(skewed):
    point, scale = skewed.surface.coefficients, skewed.surface.scale
    step = 1e-7 * np.random.default_rng(0).normal(size=point.shape)
    change = (_Dupire(MESH, point + step, scale).logs() - _Dupire(MESH, point - step, scale).logs()) / 2
    assert _Dupire(MESH, point, scale).jacobian() @ step.ravel() == pytest.approx(change, rel=1e-4, abs=1e-12)


def test_a_mild_shock_is_applied_as_it_is_and_measured_back(skewed):
    surface = shock(skewed.surface, np.array([0.1, -0.03]), 1.0)
    assert not surface.needs_repair
    assert factor_moves(skewed, replace(skewed, surface=surface), (0.8, 1.2), (0.05, 0.5)) == pytest.approx(
        [0.1, -0.03]
    )


def test_a_shock_that_makes_an_arbitrage_is_repaired_and_stays_near(skewed):
    market = replace(skewed, surface=shock(skewed.surface, np.array([0.3, 0.3]), 0.5))
    calls = np.linspace(50, 110, 13), np.full(13, 0.5), np.full(13, True)
    wanted, repaired = market.vanilla_prices(*calls), vanilla_prices(market, *calls)
    assert market.surface.needs_repair
    assert np.diff(wanted, 2).min() < -0.01
    assert np.diff(repaired, 2).min() > 0
    assert np.abs(repaired - wanted).max() < 0.15 * np.abs(wanted - skewed.vanilla_prices(*calls)).max()
