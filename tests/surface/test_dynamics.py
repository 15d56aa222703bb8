from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.api import OLS
from statsmodels.stats.diagnostic import acorr_breusch_godfrey
from statsmodels.tsa.api import VAR

from nightdesk.estimators.surface import Basis, FactorModel, fit_autoregression, fit_variance_curve, replicate_variance
from nightdesk.estimators.surface.autoregression import unit_root_p_value
from nightdesk.estimators.surface.forecast import RESPONSES, SIGNALS, Smile, day_moments, learn, smile_signals
from nightdesk.estimators.surface.scenarios import simulate_moves, tail_moves, worst_moves
from nightdesk.estimators.surface.variance_swaps import VarianceCurve, at_tenors

TENORS = np.array([1.5, 3, 6, 9, 12, 18, 24]) / 12


@pytest.fixture(scope="module")
def series():
    rng = np.random.default_rng(0)
    values, dummies = rng.standard_normal((600, 2)), (rng.random((600, 1)) < 0.1).astype(float)
    for t in range(2, 600):
        values[t] += values[t - 1] @ [[0.5, 0.2], [0, 0.4]] + 0.3 * values[t - 2] + 2 * dummies[t]
    return values, dummies


def test_the_autoregression_and_its_tests_agree_with_statsmodels(series):
    values, dummies = series
    fit, theirs = fit_autoregression(values, dummies=dummies), VAR(values, exog=dummies)
    chosen, result = theirs.select_order(4), theirs.fit(2)
    assert fit.orders == {"aic": chosen.aic, "hq": chosen.hqic, "sc": chosen.bic}
    assert fit.process.coefficients == pytest.approx(result.params)
    assert fit.process.largest_root == pytest.approx(1 / np.abs(result.roots).min())
    assert fit.portmanteau() == pytest.approx(result.test_whiteness(12, adjusted=True).pvalue)
    assert fit.process.predict(values, np.ones(1)) == pytest.approx(result.forecast(values, 1, np.ones((1, 1)))[0])
    assert fit.residuals == pytest.approx(result.resid)


def test_the_multiplier_test_finds_a_missing_lag(series):
    values, dummies = series
    assert fit_autoregression(values, dummies=dummies, max_order=1).lagrange_multiplier() < 1e-6
    assert fit_autoregression(values, dummies=dummies).lagrange_multiplier() > 0.05


def test_no_lag_reaches_across_a_gap(series):
    elapsed = np.where(np.arange(600) == 300, 40, 1)
    assert set(range(2, 600)) - set(fit_autoregression(series[0], elapsed).rows) == {300, 301}
    with pytest.raises(ValueError, match="too few"):
        fit_autoregression(series[0], np.full(600, 5))


def test_simulated_moves_have_no_drift_and_keep_their_spread_and_dependence():
    rng = np.random.default_rng(0)
    daily = np.outer(rng.choice([1.0, -1.0], 4000), [-0.01, 0.05]) + 0.01
    one, ten = simulate_moves(daily, (1, 10), 20_000, rng)
    assert ten.mean(axis=0) == pytest.approx([0, 0], abs=0.003)
    assert one.std(axis=0) == pytest.approx([0.01, 0.05], rel=0.02)
    assert ten.std(axis=0) == pytest.approx(10**0.5 * np.array([0.01, 0.05]), rel=0.06)
    spot_down, spot_up, level_down, level_up = tail_moves(ten)
    assert spot_down[1] > 0 > level_down[1] and spot_up[0] > 0 > level_up[0]


@pytest.mark.parametrize(("days", "root", "noise"), [(25, 1.0, 0.0), (150, 1.0, 0.0), (500, 0.98, 1.0)])
def test_about_two_in_a_hundred_moves_pass_the_ten_day_scenarios(days, root, noise):
    """On a short history, on a random walk, and where noise makes a day's move overstate that of ten."""
    rng, passed = np.random.default_rng(0), []
    for _ in range(100):
        factor = lfilter([1], [1, -root], rng.standard_normal(days))
        daily = np.column_stack([rng.standard_normal(days - 1), np.diff(factor + noise * rng.standard_normal(days))])
        down, up = tail_moves(simulate_moves(daily, (10,), 2000, rng)[0])[2:, 1]
        spread = np.sqrt(np.sum(root ** (2 * np.arange(10))) + 2 * noise**2)
        moves = (root**10 - 1) * factor[-1] + spread * rng.standard_normal(1000)
        passed.append(np.mean((moves < down) | (moves > up)))
    assert 0.01 < np.mean(passed) < 0.035


def test_the_worst_historical_move_is_not_one_across_a_gap():
    levels = np.array([[0.0], [-0.1], [-0.9], [-0.85]])
    moves, ends = worst_moves(levels, np.array([1, 2, 30, 31]), 1)
    assert moves.ravel() == pytest.approx([-0.1, 0.05])
    assert ends.tolist() == [1, 3]
    assert not len(worst_moves(levels, np.array([1, 2, 30, 31]), 10)[0])


def test_a_response_that_makes_up_most_of_the_change_is_not_shrunk_by_the_weights_of_days():
    rng, zone, moments = np.random.default_rng(0), np.arange(12) % 6, []
    shapes = np.zeros((len(RESPONSES), 12))
    shapes[0] = 1 / 0.2
    smile = Smile(np.ones(12), np.full(12, np.log(0.2)), np.zeros((len(SIGNALS), 12)), shapes)
    for move, noise in rng.standard_normal((1000, 2)) * [0.0126, 0.02]:
        moments.append(day_moments(smile, smile, smile.log_iv - 2 * move + noise, zone, move))
    assert learn(np.array(moments)).spot_response(smile) == pytest.approx(-2, abs=0.2)


def test_weights_responses_and_intervals_are_learnt_from_past_errors():
    rng, true, responses = np.random.default_rng(0), np.linspace(0, 0.7, len(SIGNALS)), np.linspace(-1, 1, 5)
    zone, moments = np.arange(120) % 6, []
    for move in 0.01 * rng.standard_normal(500):
        signals, shapes = 0.01 * rng.standard_normal((len(SIGNALS), 120)), rng.standard_normal((len(RESPONSES), 120))
        smile = Smile(np.ones(120), np.full(120, np.log(0.16)), signals, shapes)
        change = true @ signals + move * responses @ shapes + 0.01 * (1 + zone) * rng.standard_normal(120)
        moved = replace(smile, log_iv=smile.log_iv - change)
        moments.append(day_moments(smile, moved, smile.log_iv + change, zone, move))
    learnt = learn(np.array(moments))
    assert learnt.weights == pytest.approx(true, abs=0.07)
    assert learnt.response_weights == pytest.approx(responses, abs=0.05)
    assert learnt.half_width == pytest.approx(0.02 * np.sqrt(np.arange(1, 7) ** 2 + responses @ responses), rel=0.15)
    assert (learnt.moneyness_half_width > 1.9 * learnt.half_width).all()
    assert np.isnan(learn(np.array(moments[:9])).half_width).all()
    split, quiet = (day_moments(smile, smile, smile.log_iv + change, zone, move) for move in (np.log(0.5), 1e-5))
    assert learn(np.array([*moments, split])).response_weights == pytest.approx(responses, abs=0.3)
    assert learn(quiet[None]).response_weights == pytest.approx(learn(np.empty(0)).response_weights, abs=0.01)


def test_a_flat_smile_replicates_its_own_variance_however_narrow():
    variance, share = replicate_variance(np.linspace(0.95, 1.05, 5), np.full(5, 0.3), 0.5)
    assert variance == pytest.approx(0.09, rel=1e-4)
    assert share < 0.4


def test_a_mixture_of_lognormals_replicates_its_mean_variance():
    from nightdesk.estimators.quotes import black_price, implied_volatility

    strike = np.exp(np.linspace(-1.2, 1.2, 150))
    price = sum(black_price(1, strike, 0.25, volatility, strike > 1) for volatility in (0.1, 0.4)) / 2
    variance, share = replicate_variance(strike, implied_volatility(price, 1, strike, 0.25, strike > 1), 0.25)
    assert (variance, share) == pytest.approx((0.085, 1), rel=2e-3)


def test_rates_are_linear_in_total_variance_and_not_made_up_far_from_expiries():
    rates = at_tenors(np.array([0.1, 0.3]), np.array([0.04, 0.08]), np.array([0.01, 0.08, 0.2, 1]))
    assert rates == pytest.approx([np.nan, 0.04, 0.07, np.nan], nan_ok=True)


def test_the_mean_curve_of_detlefsen_and_haerdle_gives_their_mean_factors():
    curve = np.array([2.03, 2.48, 2.75, 2.89, 2.98, 3.14, 3.27])
    assert fit_variance_curve(TENORS, curve).factors == pytest.approx([3.74, -1.74], abs=0.01)
    assert fit_variance_curve(TENORS, curve, "nelson_siegel").factors == pytest.approx([3.27, -1.46, 1.34], abs=0.04)


def test_a_heston_curve_has_no_hump_and_negative_forward_variance_is_flagged():
    heston = VarianceCurve(np.array([0.04, -0.02]))
    assert fit_variance_curve(TENORS, heston(TENORS), "nelson_siegel").factors == pytest.approx([0.04, -0.02, 0])
    assert heston.admissible
    assert not VarianceCurve(np.array([0.04, 0.0, -0.2])).admissible


def test_the_multiplier_test_of_one_series_is_breusch_and_godfreys(series):
    fit = fit_autoregression(pd.Series(series[0][:, 0]))
    regression = OLS(series[0][fit.rows, 0], fit.regressors).fit()
    assert fit.lagrange_multiplier() == pytest.approx(acorr_breusch_godfrey(regression, 4, result_object=False)[1])


def test_a_unit_root_is_rejected_for_a_stationary_series_and_not_for_a_random_walk():
    noise = np.random.default_rng(0).standard_normal(300)
    assert unit_root_p_value(noise, 1) < 0.001 < 0.1 < unit_root_p_value(noise.cumsum(), 1)


def test_the_forecast_beats_no_change_where_quotes_are_noisy():
    """With independent noise, the best forecast halves the squared error of no change."""
    rng, basis = np.random.default_rng(0), Basis.over((0.8, 1.2), (0.05, 0.5))
    model, values = FactorModel(basis, np.vstack([0 * basis.shapes[0], basis.shapes[:2]])), np.array([[-1.6, 0.2]])
    moneyness, zone = np.linspace(0.85, 1.15, 40), np.zeros(40, int)
    quotes = model.log_iv(values[0], moneyness, 0.2) + 0.01 * rng.standard_normal((61, 40))
    dates = np.array(["2024-06-04", "2024-06-05", "2024-08-16"], "datetime64[D]")
    smiles = [smile_signals(model, values, values[0], moneyness, today, (0.2, 0.197), dates) for today in quotes[:-1]]
    smiles, changes = [smile.at(moneyness) for smile in smiles], np.diff(quotes, axis=0)
    forecaster = learn(np.array([day_moments(smiles[t], smiles[t], quotes[t + 1], zone, 0.0) for t in range(30)]))
    found = pd.concat(pd.DataFrame(forecaster.predict(smiles[t], zone)) for t in range(30, 60))
    outcome = np.exp(quotes[31:].ravel())
    assert np.mean(np.log(found["forecast_iv"] / outcome) ** 2) / np.mean(changes[30:] ** 2) < 0.6
    assert np.mean((found["forecast_low"] < outcome) & (outcome < found["forecast_high"])) == pytest.approx(
        0.95, abs=0.025
    )


def test_quotes_may_come_in_any_order():
    assert replicate_variance([1.1, 0.9, 1], [0.15, 0.3, 0.2], 1) == replicate_variance(
        [0.9, 1, 1.1], [0.3, 0.2, 0.15], 1
    )


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: replicate_variance([0.9, 1.1], [22, 18], 0.25), "0.2 for 20%"),
        (lambda: replicate_variance([0.9, 1.1], [0.2, 0.2], 30), "30 / 365"),
        (lambda: replicate_variance([-0.1, 0.1], [0.2, 0.2], 1), "no logarithms"),
        (lambda: fit_variance_curve([30, 90, 180], [0.04] * 3), "30 / 365"),
        (lambda: fit_variance_curve([1, 2], [0.04] * 3), "equally long"),
        (lambda: fit_variance_curve([1, 2], [0.04] * 2, "nelson_siegel"), "tenors needed"),
        (lambda: fit_autoregression(pd.Series(range(50)).diff()), "values needs a finite row"),
        (lambda: fit_autoregression(np.arange(50), np.ones(49)), "elapsed needs"),
        (lambda: Basis.over((80, 120), (0.05, 0.5)), "strike over forward"),
    ],
)
def test_a_probable_slip_is_refused(slip, message):
    with pytest.raises(ValueError, match=message):
        slip()
