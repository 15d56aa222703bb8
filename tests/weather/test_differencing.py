"""Difference-based ridge and Liu regression, against the paper's formulas and a simulated truth."""

import doctest
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from nightdesk.estimators.weather import difference_regression
from nightdesk.estimators.weather.differencing import difference_weights

BETA = np.array([1.0, -2.0])


def sample(seed=0, count=400, memory=0.0):
    rng = np.random.default_rng(seed)
    t, (a, b, noise) = rng.uniform(-2, 2, count), lfilter([1], [1, -memory], rng.standard_normal((3, count)))
    x = np.column_stack([a + t**2, a + 0.3 * b])
    return x @ BETA + t**2 / 2 + 0.5 * noise, x, t


def test_the_weights_are_the_published_ones():
    weights = difference_weights(5)
    assert weights == pytest.approx([0.9064, -0.2600, -0.2167, -0.1774, -0.1420, -0.1103], abs=1e-4)
    assert np.sum(np.correlate(weights, weights, "full")[6:] ** 2) == pytest.approx(0.05)
    for weights in map(difference_weights, (1, 2, 25)):
        assert (weights.sum(), weights @ weights) == pytest.approx((0, 1), abs=1e-9)


def test_the_estimators_are_the_papers_matrices_and_shrinking_nothing_changes_nothing():
    y, x, t = sample()
    d = sum(weight * np.eye(395, 400, lag) for lag, weight in enumerate(difference_weights(5)))
    z, w, one = d @ x[t.argsort()], d @ y[t.argsort()], np.eye(2)
    inverse = np.linalg.inv(gram := z.T @ z)
    plain, rest = inverse @ z.T @ w, np.eye(395) - z @ inverse @ z.T
    fit = difference_regression(y, x, t, ridge=0, liu=1)
    assert fit.beta == pytest.approx(plain) and np.isnan(fit.dominance)
    assert fit.variance == pytest.approx(w @ rest @ w / np.trace(d.T @ rest @ d))
    assert fit.covariance == pytest.approx(fit.variance * inverse @ z.T @ d @ d.T @ z @ inverse)
    assert difference_regression(y, x, t, ridge=3).beta == pytest.approx(np.linalg.solve(gram + 3 * one, z.T @ w))
    liu = np.linalg.solve(gram + one, z.T @ w + 0.4 * plain)
    assert difference_regression(y, x, t, liu=0.4).beta == pytest.approx(liu)


@pytest.mark.parametrize("setting", [{"ridge": 0.01}, {"ridge": 2}, {"liu": 0.99}, {"liu": 0}])
def test_dominance_is_at_most_one_exactly_when_shrinking_lowers_the_matrix_error(setting):
    plain, shrunk = difference_regression(*sample()), difference_regression(*sample(), **setting)
    bias = shrunk.beta - plain.beta
    gain = plain.covariance - shrunk.covariance - np.outer(bias, bias)
    assert (
        (np.linalg.eigvalsh(gain).min() >= 0)
        == (shrunk.dominance <= 1)
        == (0.01 in setting.values() or 0.99 in setting.values())
    )


@pytest.mark.parametrize(("memory", "lags"), [(0.0, None), (0.7, 12)])
def test_the_truth_is_recovered_and_the_standard_errors_are_its_spread(memory, lags):
    fits = [difference_regression(*sample(seed, memory=memory), lags=lags) for seed in range(100)]
    betas = np.array([fit.beta for fit in fits])
    assert betas.mean(axis=0) == pytest.approx(BETA, abs=0.06)
    assert np.mean([fit.standard_errors for fit in fits], axis=0) == pytest.approx(betas.std(axis=0), rel=0.25)
    assert np.mean([fit.curve - fit.t**2 / 2 for fit in fits]) == pytest.approx(0, abs=0.1)


def test_a_trend_in_time_is_no_function_of_a_t_with_ties():
    t, time = np.random.default_rng(0).integers(0, 5, 400), np.arange(400.0)
    assert difference_regression(2 * time + np.sin(t), time, t).beta == pytest.approx([2], abs=0.01)


def test_slips_are_refused():
    y, x, t = sample()
    for cause, arguments, settings in (
        ("collinear", (y, np.column_stack([x, np.ones(400)]), t), {}),
        ("column 0 of x is a function of t", (y, np.column_stack([np.maximum(t, t.mean()), x]), t), {}),
        ("not finite", (y, x, np.r_[np.nan, t[1:]]), {}),
        ("shapes", (y[1:], x, t), {}),
        ("either a ridge", (y, x, t), {"ridge": 1, "liu": 0.5}),
    ):
        with pytest.raises(ValueError, match=cause):
            difference_regression(*arguments, **settings)


def test_the_manuals_example_runs():
    failed, tried = doctest.testfile(str(Path(__file__).parents[2] / "docs/weather.md"), module_relative=False)
    assert (failed, tried > 5) == (0, True)
