"""The parts of `min_variance`: the outlook, an instrument's exposure to it, and the choice of trades."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from nightdesk.estimators.hedge import BarrierOption, Market, barrier_greeks
from nightdesk.estimators.hedge.least_variance import CLOSING, Menu, least_variance
from nightdesk.estimators.hedge.outlook import Dynamics, Outlook, dynamics
from nightdesk.estimators.hedge.pricer import TENORS, barrier_exposure, barrier_vegas, tenor_shares

MOVES = Dynamics(0.012, np.array([-0.04, 0.01, 0.005]), np.diag([0.03, 0.02, 0.01]) ** 2)


def test_the_dynamics_of_a_simulation_are_recovered_and_a_day_without_moves_is_left_out():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        surprises = rng.normal(size=90)
        moves = np.outer(surprises, MOVES.response) + rng.multivariate_normal(np.zeros(3), MOVES.covariance, 90)
        moves[40] = np.nan
        found.append(dynamics(0.012, surprises, moves))
    assert np.mean([each.response for each in found], axis=0) == pytest.approx(MOVES.response, rel=0.2)
    assert np.mean([np.diag(each.covariance) for each in found], axis=0) ** 0.5 == pytest.approx(
        [0.03, 0.02, 0.01], 0.2
    )


def test_the_ladder_of_a_barrier_is_that_of_closed_forms_with_its_kink(closed_form):
    option = BarrierOption.of("down-and-out put", 110, 98, 31 / 365, 0.5)
    outlook = Outlook(Market.flat(100, 0.25), 1 / 365, MOVES._replace(response=np.zeros(3)))
    values = [closed_form(option.aged(1 / 365), spot, 0.25) if spot > 98 else 0.5 for spot in outlook.spots]
    expected, found = outlook.exposure(np.array(values)), barrier_exposure(option, outlook, "alive")
    assert found[:13] == pytest.approx(expected[:13], abs=2e-4)


def test_a_knock_in_and_a_knock_out_are_together_exposed_as_the_vanilla_is(skewed):
    out, outlook = BarrierOption.of("down-and-out put", 105, 97, 0.5), Outlook(skewed, 1 / 365, MOVES)
    both = sum(barrier_exposure(each, outlook, "alive") for each in (out, replace(out, knocks_in=True)))
    assert both == pytest.approx(barrier_exposure(replace(out, knocks_in=True), outlook, "knocked_in"), abs=0.004)


def test_vega_by_expiry_is_a_vanillas_own_and_a_barriers_reaches_back(skewed):
    def vegas(barrier):
        option = BarrierOption.of("down-and-out put", 105, barrier, 130 / 365)
        vega = barrier_greeks(option, skewed).vega
        return barrier_vegas(option, skewed, "alive", vega) / vega

    assert vegas(1e-3) == pytest.approx(tenor_shares(np.array([130 / 365]))[:, 0], abs=0.005)
    assert abs(vegas(92)[TENORS.index(30)]) > 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_trades_are_those_of_a_general_solver(seed):
    rng, count, price = np.random.default_rng(seed), 8, 3.0
    exposure, columns, spreads = 5 * rng.normal(size=5), rng.normal(size=(count, 5)), rng.uniform(0.1, 0.6, count)
    held, closing = rng.normal(size=count) * (np.arange(count) < 4), CLOSING * (np.arange(count) > 0)

    def loss(trades, size=np.abs):
        return np.sum((exposure + trades @ columns) ** 2) + 2 * price * spreads @ (
            size(trades) + closing * size(held + trades)
        )

    wide = np.full(count, 1e3)
    found = least_variance(exposure, Menu(columns, spreads, held, 1e-12 * wide, wide, wide), price, 0.0)
    best = minimize(loss, np.zeros(count), (lambda x: np.hypot(x, 1e-5),), tol=1e-10).x
    assert loss(found) == pytest.approx(loss(best), rel=1e-3)
