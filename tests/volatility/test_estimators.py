"""The estimators of volatility against outside references, invariants and simulated truths."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.signal import fftconvolve, lfilter
from scipy.stats import norm

from nightdesk.estimators.scoring.comparison import diebold_mariano
from nightdesk.estimators.timeseries import local_garch
from nightdesk.estimators.timeseries.methods import METHODS as MARGINS
from nightdesk.estimators.timeseries.svr import fit_svr_garch
from nightdesk.estimators.volatility import fit_switching_arfima, forecast_variance, realized_kernel, switching
from nightdesk.estimators.volatility.closes import over_horizons
from nightdesk.estimators.volatility.lar import WINDOWS, calibrate, lar
from nightdesk.estimators.volatility.lar_critical_values import CRITICAL_VALUES
from nightdesk.estimators.volatility.observed import Observed


def market(days, seed=0):
    """Realized variance, returns and implied variance, where falls raise the variance and options know it."""
    shocks, noise, other = np.random.default_rng(seed).standard_normal((3, days))
    variance = 1e-4 * np.exp(lfilter([0, 1], [1, -0.95], 0.1 * other - 0.25 * shocks))
    realized = variance * np.exp(0.4 * noise - 0.08)
    return {"realized": realized, "returns": np.sqrt(variance) * shocks, "implied": 300 * np.roll(variance, -1)}


def garch_returns(days, seed=0):
    returns, variance = np.random.default_rng(seed).standard_normal(days), 1.0
    for day in range(days):
        returns[day] *= np.sqrt(variance)
        variance = 0.1 + 0.15 * returns[day] ** 2 + 0.75 * variance
    return returns / 100


def test_the_kernel_sees_through_noise_quiet_minutes_and_a_bad_tick():
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        logs = np.cumsum(rng.normal(0, 0.01 / np.sqrt(390), 391)) + rng.normal(0, 4e-4, 391)
        logs[200] += 0.05
        minutes = np.flatnonzero(rng.random(391) < 0.8)
        found.append(realized_kernel(np.exp(logs[minutes]), minutes).variance)
    assert np.mean(found) == pytest.approx(1e-4, rel=0.08)  # The plain sum of squares is twice that, with no bad tick.


def test_a_jump_that_lasts_is_no_bad_tick_and_a_wrong_first_price_is():
    logs = np.cumsum(np.random.default_rng(0).normal(0, 3e-4, 391)) + 0.05 * (np.arange(391) > 100)
    fit = realized_kernel(np.exp(logs - (np.arange(391) == 0)))
    assert fit.is_bad.nonzero()[0].tolist() == [0] and fit.variance == pytest.approx(0.05**2, rel=0.2)


def test_har_is_least_squares_on_the_last_thousand_known_outcomes():
    realized = pd.Series(market(1200)["realized"])
    features = np.column_stack([np.ones(1200), *(np.log(realized.rolling(span).mean()) for span in (1, 5, 21))])
    outcomes = np.log(realized.rolling(5).mean().shift(-5))
    slopes, (squares,), *_ = np.linalg.lstsq(features[-1005:-5], outcomes[-1005:-5])
    expected = np.exp(features[-1] @ slopes + squares / 996 / 2)
    assert forecast_variance(realized=realized, horizon=5)["har"].iloc[-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("names", [("realized", "returns", "implied"), ("returns", "implied")])
def test_no_forecast_changes_when_later_days_are_added(names, horizon):
    given = {name: values for name, values in market(330).items() if name in names}
    models = None if "realized" in names else ["ewma", "local_constant", "svr_garch"]
    whole = forecast_variance(**given, horizon=horizon, models=models)
    part = forecast_variance(**{name: each[:300] for name, each in given.items()}, horizon=horizon, models=models)
    pd.testing.assert_frame_equal(part, whole.loc[:299], rtol=1e-9, atol=0)
    assert part.iloc[-1].notna().all() and part["combination"].notna().all()


def test_the_combination_is_unbiased_and_learns_from_signs_and_options():
    given = market(2000)
    forecasts = forecast_variance(**given).loc[500:1998]
    ratios = forecasts.rdiv(given["realized"][501:], axis=0)
    loss = (ratios - np.log(ratios) - 1).mean()
    assert ratios["combination"].mean() == pytest.approx(1, abs=0.05)
    assert max(loss[["leverage", "implied"]]) < 0.9 * loss["har"] and loss["combination"] < 1.02 * loss.min()


def test_forecasts_are_in_the_units_of_the_input():
    given = market(300)
    in_per_cent = forecast_variance(realized=1e4 * given["realized"], returns=100 * given["returns"])
    plain = forecast_variance(realized=given["realized"], returns=given["returns"])
    pd.testing.assert_frame_equal(in_per_cent / 1e4, plain, rtol=1e-6, atol=0)


def test_lar_has_the_critical_values_of_its_calibration_and_shortens_its_window_after_a_break():
    critical, risk = calibrate(0.8, 1, 2000, np.random.default_rng(1))
    assert risk == pytest.approx(1.13, abs=0.04)  # the mean root of half a chi-square with three degrees
    assert critical[4:] == pytest.approx(CRITICAL_VALUES[0][2][3:], rel=0.12)
    logs = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(0, 0.5, 1400)) + 3 * (np.arange(1400) >= 1330)
    windows = [
        lar(Observed(np.exp(each), each, each, np.zeros(0), (1,)), len(each) - 1).windows[0]
        for each in (logs[:1330], logs)
    ]
    assert windows[0] >= WINDOWS[4] and windows[1] <= WINDOWS[1]


@pytest.mark.parametrize("with_beta", [False, True])
def test_a_local_fit_reaches_the_likelihood_that_scipy_finds(with_beta):
    squares = (100 * garch_returns(400)) ** 2

    def cost(x):
        later, _ = lfilter([1], [1, -x[2]], x[0] + x[1] * squares[:-1], zi=[x[2] * squares.mean()])
        variances = np.append(squares.mean(), later)
        return np.sum(np.log(variances) + squares / variances) / 2

    best = minimize(cost, [0.2, 0.1, 0.7 * with_beta], bounds=[(1e-3, 5), (0, 1), (0, 0.95 * with_beta)])
    likelihood, dynamics = local_garch.fit_window(squares, with_beta)
    assert likelihood == pytest.approx(-best.fun, abs=1e-3) and dynamics[[0, 1, 3]] == pytest.approx(best.x, abs=5e-3)
    x, found = np.array([0.2, 0.1, 0.8]), np.empty((2, 3, 4))
    compiled, plain = local_garch._scored(squares, 1.0, x, found[0]), local_garch._scored.py_func
    assert compiled == pytest.approx(plain(squares, 1.0, x, found[1])) and found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("with_beta", [False, True])
def test_a_local_window_is_long_without_a_break_and_stops_near_one(with_beta):
    returns = np.random.default_rng(0).normal(0, 0.01, 800)
    assert local_garch.fit_local(returns, with_beta).window == 569
    returns[-100:] /= 8
    assert 76 <= local_garch.fit_local(returns, with_beta).window <= 149


def test_garch_over_several_days_is_the_mean_of_its_recursion():
    assert over_horizons(np.array([4.0]), np.array([0.1, 0.1, 0.2, 0.7]), (1, 3))[0] == pytest.approx([4, 11.13 / 3])


def test_the_svr_is_far_too_low_until_it_is_rescaled():
    returns = garch_returns(600)
    fit = fit_svr_garch(returns[:400])
    raw, rescaled = (np.mean(returns[400:] ** 2 / each(returns)[400:-1]) for each in (fit.raw, fit.variances))
    assert fit.converged and raw > 1.8 and rescaled == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", ["local_arch", "local_garch", "svr_garch"])
def test_the_new_margins_standardise_returns_and_survive_a_flat_share(name):
    returns = np.column_stack([garch_returns(305), np.zeros(305)])
    found = MARGINS[name].function(returns, 290)
    assert found.residuals[:, 0].std() == pytest.approx(1, abs=0.2) and found.tomorrow[1] < 1e-4
    earlier = MARGINS[name].function(returns[:-4], 290)
    assert earlier.residuals == pytest.approx(found.residuals[:-4])


def test_without_memory_the_path_is_the_best_of_all_paths():
    series, mean, sigma = np.random.default_rng(3).normal(0.5, 1, 9), np.array([0.0, 1.0]), np.array([0.5, 0.8])
    moves, paths = np.array([[0.7, 0.3], [0.2, 0.8]]), np.array(list(product([0, 1], repeat=9)))
    scores = norm.logpdf(series, mean[paths], sigma[paths]).sum(axis=1) + np.log([0.4, 0.6])[paths[:, 0]]
    scores += np.log(moves[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    fit = switching.decode(series, np.zeros(2), mean, sigma, moves)
    assert fit.path.tolist() == paths[scores.argmax()].tolist() and fit.log_likelihood == pytest.approx(scores.max())


def test_memory_and_regimes_are_recovered_and_the_filtered_state_uses_no_later_day():
    states = np.repeat([0, 1, 0, 1], 200)
    weights = switching.differencing_weights(np.array([-0.3]), 800)[0]
    series = fftconvolve(np.random.default_rng(0).standard_normal(800), weights)[:800] + 4 * states
    fit = fit_switching_arfima(series)
    assert fit.d == pytest.approx(0.3, abs=0.1) and np.mean(fit.path == states) > 0.99
    assert fit_switching_arfima(series, 1).d[0] > fit.d.max() + 0.1  # Shifts of level pass for memory.
    ends = [switching.decode(series[:n], fit.d, fit.mean, fit.sigma, fit.transitions).path[-1] for n in range(198, 206)]
    assert ends == fit.filtered[197:205].tolist()


def test_the_nile_has_the_papers_memory_states_and_switches(real_data):
    nile = pd.read_csv(real_data / "checks/nile-minima.csv.gz", index_col="year")["level"] / 100
    assert fit_switching_arfima(nile, 1).d == pytest.approx(0.3986, abs=1e-3)
    fit = fit_switching_arfima(nile)
    assert (*fit.d, *fit.sigma) == pytest.approx((0.5770, 0.2143, 0.5430, 0.8143), abs=0.02)
    assert nile.index[1:][np.diff(fit.path) != 0].tolist() == pytest.approx([720, 805, 815, 878, 1070], abs=2)


def test_diebold_mariano_keeps_its_size_on_overlapping_forecasts():
    overlapping = lfilter(np.ones(10), [1], np.random.default_rng(0).standard_normal((300, 1000)))
    assert 0.02 < np.mean([diebold_mariano(each, 10).p_value < 0.05 for each in overlapping]) < 0.12


DATED = pd.Series(market(100)["realized"], pd.bdate_range("2024", periods=100))
SLIPS = {
    "give realized or returns": lambda: forecast_variance(realized=DATED[:20]),
    "no logarithms": lambda: forecast_variance(realized=np.log(DATED)),
    "not prices": lambda: forecast_variance(returns=100 + DATED),
    "returns are 0 on 100%": lambda: forecast_variance(returns=0 * DATED),
    "missing or infinite": lambda: forecast_variance(realized=DATED.shift()),
    "dates of realized are not in order": lambda: forecast_variance(realized=DATED[::-1]),
    "no model 'garch' works from realized": lambda: forecast_variance(realized=DATED, models=["garch"]),
    "horizon is 0": lambda: forecast_variance(realized=DATED, horizon=0),
    "is always 1": lambda: fit_switching_arfima(np.ones(100)),
    "with no gaps": lambda: fit_switching_arfima(DATED.shift()),
    "positive numbers": lambda: realized_kernel(np.arange(20)),
    "in order": lambda: realized_kernel(np.ones(20), np.arange(20)[::-1]),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        SLIPS[message]()
