"""Options, barriers and currencies under scenarios, against closed forms and full repricing."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from nightdesk.estimators.hedge import BarrierOption, Market, barrier_greeks, barrier_price, fit_market
from nightdesk.estimators.market.moves import CELLS, USUAL_MOVES, ResidualRisk, day_moves, loadings
from nightdesk.estimators.quotes import black_price
from nightdesk.estimators.var import Forecaster, duration_test, listed
from nightdesk.estimators.var.barriers import BarrierRisk
from nightdesk.estimators.var.copulas import copula
from nightdesk.estimators.var.draws import standard_stream
from nightdesk.estimators.var.history import ReturnHistory, Simulation
from nightdesk.estimators.var.listed import Listed, ListedOptions
from nightdesk.estimators.var.moves import Factor, Moves
from nightdesk.estimators.var.short_history import completed
from nightdesk.estimators.var.stress import with_stand_ins, worst_year

USUAL = ResidualRisk.of(np.zeros((0, np.prod(CELLS))))
DRAWS = np.random.default_rng(0).standard_t(4, (2000, 4)) / np.sqrt(2) * [0.015, *USUAL_MOVES]
A_DAY = Moves(np.expm1(DRAWS), 1, 1 / 365, has_residuals=True)


def contract(strike, is_call, days=73, is_american=False):
    years = days / 365
    return Listed(
        "X", strike, is_call, is_american, 100, 100 * np.exp(0.05 * years), np.exp(-0.05 * years), years, days, 0.3
    )


@given(st.floats(60, 150), st.booleans(), st.integers(2, 700))
def test_a_european_option_is_repriced_by_blacks_formula_at_the_moved_volatility(strike, is_call, days):
    own = contract(strike, is_call, days)
    moves = replace(A_DAY, has_residuals=False, added_volatility=0.02)
    distance = np.log(strike / own.forward) / (0.3 * np.sqrt(own.years))
    volatility, left = 0.3 * np.exp(DRAWS[:, 1:] @ loadings(distance, np.array(own.years))) + 0.02, (days - 1) / 365
    forward = 100 * np.exp(DRAWS[:, 0] + 0.05 * left)
    expected = black_price(forward, strike, left, volatility, is_call, np.exp(-0.05 * left))
    assert ListedOptions([own], USUAL, 0, 1).prices(moves)[0] == pytest.approx(expected, abs=1e-4)


def test_the_compiled_loops_equal_their_plain_twins():
    weights, ones = np.array([1, 0.5, -1, 0.02, 0.01]), np.ones(len(DRAWS))
    given = 0.3, weights, np.ascontiguousarray(DRAWS[:, 1:].T), ones, -ones, 0 * ones
    assert listed._moved(*given) == pytest.approx(listed._moved.py_func(*given))
    prices = np.empty((2, len(DRAWS)))
    for loop, out in zip((listed._black, listed._black.py_func), prices, strict=True):
        loop(100.0, 95.0, 0.99, False, DRAWS[:, 0].copy(), np.exp(DRAWS[:, 0]), 0.1 * ones, out)
    assert prices[0] == pytest.approx(prices[1])
    given = (100.0, 101.0, 0.99, 105.0, False), DRAWS[:5, 0].copy(), -2 * ones[:5]
    assert listed._on_trees(*given) == pytest.approx(listed._on_trees.py_func(*given))


def test_a_call_less_a_put_is_a_forward_in_every_scenario_while_other_strikes_move_apart():
    options = ListedOptions([contract(100, True), contract(100, False), contract(100.01, True)], USUAL, 0, 1)
    call, put, neighbour = options.gains(A_DAY)
    interest = 100 * (np.exp(-0.05 * 72 / 365) - np.exp(-0.05 * 73 / 365))
    assert call - put == pytest.approx(100 * A_DAY.of(0) - interest, abs=1e-4)
    own, _ = USUAL.deviations(np.zeros(1), np.array([0.2]))
    assert np.std(call - neighbour) == pytest.approx(np.sqrt(2) * own[0] * 0.3 * 17.5, rel=0.15)


def test_an_american_put_follows_quantlib_on_the_grid():
    options, today = ListedOptions([contract(112, False, is_american=True)], USUAL, 0, 1), ql.Date(5, 1, 2026)
    ql.Settings.instance().evaluationDate = today
    ours, volatilities = options.prices(A_DAY)[0], options.volatilities(A_DAY)[0]
    for row in np.argsort(DRAWS[:, 0])[[5, 20, 1000, -20, -5]]:
        curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (0, 0.05))
        surface = ql.BlackConstantVol(today, ql.NullCalendar(), volatilities[row], ql.Actual365Fixed())
        spot = ql.QuoteHandle(ql.SimpleQuote(100 * np.exp(DRAWS[row, 0])))
        put = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 112), ql.AmericanExercise(today, today + 72))
        process = ql.BlackScholesMertonProcess(spot, *curves, ql.BlackVolTermStructureHandle(surface))
        put.setPricingEngine(ql.QdFpAmericanEngine(process))
        assert ours[row] == pytest.approx(put.NPV(), abs=0.02)


def test_a_barrier_knocks_out_where_a_scenario_or_its_path_crosses_and_is_else_repriced():
    option, market = BarrierOption.of("down-and-out put", 105, 96, 0.2, rebate=0.5), Market.flat(100, 0.25, 0.03)
    risk = BarrierRisk(option, "alive", market, 73, "X", 0.0, USUAL, 0, 1)
    returns = np.array([[-0.05, 0, 0, 0], [0.03, 0, 0, 0]])
    today, later = barrier_price(option, market), barrier_price(option, Market.flat(103, 0.35, 0.03))
    assert risk.gains(Moves(returns, added_volatility=0.1))[0] == pytest.approx([0.5 - today, later - today], abs=2e-3)
    assert risk.gains(Moves(returns, extremes=(returns - 0.08, returns)))[0] == pytest.approx(0.5 - today, abs=2e-3)


def test_a_barriers_scenarios_hold_each_strikes_volatility_and_its_grid_errs_by_under_a_hundredth_of_the_var():
    years, distance = (each.ravel() for each in np.meshgrid([0.05, 0.25, 0.5], np.linspace(-2.5, 2, 12)))
    market = fit_market(100, years, 100, 1.0, 100 * np.exp(distance * np.sqrt(years) / 4), 0.25 - 0.025 * distance)
    option = BarrierOption.of("up-and-in call", 98, 104, 0.2)
    delta = barrier_greeks(option, market).delta
    risk = BarrierRisk(option, "alive", market, 73, "X", delta, USUAL, 0, 1)
    down, up = risk.gains(Moves(np.array([[-0.002, 0, 0, 0], [0.002, 0, 0, 0]])))[0]
    assert (up - down) / 0.4 == pytest.approx(delta, abs=0.005)
    moves = replace(A_DAY, returns=A_DAY.returns[:300])
    quick, exact = (risk.gains(moves, most)[0] for most in (100, 300))
    assert 0 < np.quantile(np.abs(quick - exact), 0.99) < 0.01 * np.quantile(exact, 0.99)


def test_the_volatility_factors_and_their_residuals_are_recovered():
    rng = np.random.default_rng(0)
    years, distance = (each.ravel() for each in np.meshgrid([0.03, 0.1, 0.3, 1], np.linspace(-2, 2, 30)))
    design, truth = loadings(distance, years), np.array([0.08, -0.03, 0.02])
    days = [
        day_moves(design @ truth + 0.04 * design[:, 0] * rng.standard_normal(120), distance, years) for _ in range(99)
    ]
    assert np.mean([day.factors for day in days], axis=0) == pytest.approx(truth, abs=0.003)
    own, common = ResidualRisk.of(np.array([day.squares for day in days])).deviations(distance, years)
    assert own == pytest.approx(0.04 * design[:, 0], rel=0.12) and (common < own / 3).all()


def test_a_short_history_keeps_its_days_and_its_tie_to_a_long_one_and_gets_heavy_tails():
    rng = np.random.default_rng(0)
    long = rng.standard_normal((1000, 1))
    short = np.where(np.arange(1000)[:, None] < 940, np.nan, -0.95 * long + 0.31 * rng.standard_normal((1000, 1)))
    filled = completed(0.01 * long, short, [Factor("price", "A"), Factor("level", "A", "A")])
    assert filled[940:] == pytest.approx(short[940:]) and np.corrcoef(long.T, filled.T)[0, 1] < -0.85
    assert np.quantile(filled[:940], 0.99) == pytest.approx(2.65, rel=0.03)


@pytest.mark.parametrize("known_days", [1000, 200])
def test_a_volatility_that_rises_with_moves_of_either_sign_does_so_in_the_scenarios(known_days):
    rng, factors = np.random.default_rng(0), [Factor("price", "A"), Factor("level", "A", "A")]
    price, own = rng.standard_normal((2, 1000))
    residuals = np.column_stack([price, np.abs(price) - 0.8 + 0.8 * own])
    residuals[:-known_days] = np.nan
    filled = completed(np.zeros((1000, 0)), residuals, factors)
    history = ReturnHistory(0.01 * filled, "ewma", None, False, np.full(2, 0.01), factors)
    drawn = copula(history, Simulation(5000, standard_stream(), None), "student", adaptive=True).residuals
    for side in (1, -1):
        assert drawn[np.abs(side * drawn[:, 0] - 2) < 0.5, 1].mean() == pytest.approx(1.1, abs=0.25)
    assert drawn[:, 1].std() == pytest.approx(1, abs=0.1)


def test_the_worst_year_and_the_stand_ins_of_a_replay():
    profits = np.zeros(900)
    profits[[10, 20]], profits[400:407] = -9, [-8, -7, -6, -5, -4, -3, -2]
    assert worst_year(profits) == (pytest.approx((33 + 2 / 4) / 6.25), 157)
    factors = [Factor("price", "A"), Factor("price", "B"), Factor("currency", "EUR"), Factor("level", "A", "A")]
    changes = np.vstack([[-0.1, np.nan, np.nan, np.nan], np.outer(np.linspace(-0.01, 0.01, 30), [1, 2, 3, -4])])
    assert with_stand_ins(changes, factors)[0] == pytest.approx([-0.1, -0.1, 0, 0.4])


def test_on_the_same_draws_a_days_change_in_the_var_has_little_noise():
    rng = np.random.default_rng(1)
    returns = 0.007 * (rng.standard_t(5, (620, 1)) + rng.standard_t(5, (620, 4)))

    def logs(draws):
        days = (Forecaster(returns[:end], "ewma") for end in range(610, 620))
        found = (day.forecast("lcp_student", [1, 1, -1, 2], [0.99], draws, standard_stream()) for day in days)
        return np.log([each.risk(1).var[0] for each in found])

    errors = logs(5_000) - logs(100_000)
    assert np.diff(errors).std() < 0.01 and abs(errors.mean()) < 0.015


def test_the_duration_test_rejects_a_perfect_model_about_as_often_as_it_should():
    rng = np.random.default_rng(0)
    p_values = np.array([duration_test(rng.random(800) < 0.05).p_value for _ in range(60)])
    assert np.mean(p_values < 0.05) < 0.12 and 0.4 < p_values.mean() < 0.6
