"""The temperature model and its prices, against a simulated truth and the paper's integrals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

from nightdesk.estimators.weather.futures import Contract, Outlook
from nightdesk.estimators.weather.methods import METHODS
from nightdesk.estimators.weather.model import Unfit, fit_temperatures
from nightdesk.estimators.weather.risk_price import implied_theta


@pytest.fixture(scope="module")
def series(made):
    return made.temperatures("1970-01-01", "2020-03-15")["temperature"].to_numpy()


@pytest.fixture(scope="module")
def outlook(series):
    return Outlook(fit_temperatures(0, series), len(series) - 60, series[-60:], len(series) + 240)


def test_the_truth_is_recovered_through_gaps(series, made):
    days = np.arange(len(series))
    model = fit_temperatures(0, np.where((days % 50 == 0) | (days // 1000 == 3) | (days < 400), np.nan, series))
    assert model.beta == pytest.approx(made.BETA, abs=0.02)
    assert 3652.5 * model.slope == pytest.approx(made.TREND, abs=0.1)
    assert model.volatility(np.array([15, 197])) == pytest.approx([2, 1], rel=0.06)
    assert model.mean(np.array([15, 197]) + 9131) == pytest.approx([1.75, 19.75], abs=0.5)


def test_the_papers_berlin_process_follows_from_its_autoregression(outlook):
    berlin = replace(outlook.model, beta=np.array([0.91, -0.2, 0.07]))
    assert (*berlin.alpha, berlin.eigenvalue) == pytest.approx((2.08, 1.37, 0.2, -0.21), abs=0.03)


def test_too_few_years_one_season_or_a_constant_give_no_model(series):
    winters = np.where(np.arange(len(series)) % 365.25 < 90, series, np.nan)
    for cause, values in (("3 years", series[:1000]), ("all seasons", winters), ("do not vary", 0 * series)):
        with pytest.raises(Unfit, match=cause):
            fit_temperatures(0, values)


@pytest.mark.parametrize(("start", "base", "is_fahrenheit"), [(-14, 18, False), (50, 18, False), (50, 65, True)])
def test_prices_are_the_means_of_simulated_indices_and_keep_their_parity(outlook, series, start, base, is_fahrenheit):
    model, days = outlook.model, np.arange(len(series) - 60, len(series) + 81)
    shocks = np.random.default_rng(1).standard_normal((4000, 81))
    lags = [1, *-model.beta]
    known = lfilter(lags, [1], series[-60:] - model.mean(days[:60]))
    future = (shocks + 0.1) * model.volatility(days[60:])
    paths = model.mean(days) + lfilter([1], lags, np.hstack([np.tile(known, (4000, 1)), future]))
    degrees = paths[:, 60 + start : 90 + start] * (1.8 if is_fahrenheit else 1) + 32 * is_fahrenheit
    indices = {"CAT": degrees, "HDD": np.maximum(base - degrees, 0), "CDD": np.maximum(degrees - base, 0)}
    prices = {}
    for name, daily in indices.items():
        contract = Contract(name, len(series) + start, len(series) + start + 29, base, is_fahrenheit)
        prices[name], sums = outlook.price(contract, np.full(len(outlook.days), 0.1)), daily.sum(axis=1)
        assert prices[name] == pytest.approx(sums.mean(), abs=0.06 * sums.std() + 0.01)
        if name == "CAT":
            width = np.ptp(np.quantile(sums, [0.05, 0.95]))
            assert np.ptp(outlook.quantiles(contract, (0.05, 0.95))) == pytest.approx(width, rel=0.2)
    assert prices["CDD"] - prices["HDD"] == pytest.approx(prices["CAT"] - 30 * base, abs=1e-9)


def test_a_price_of_risk_moves_cat_as_the_papers_integral_says(outlook):
    matrix, steps = np.vstack([np.eye(3)[1:], -outlook.model.alpha[::-1]]), np.arange(0.125, 60, 0.25)
    weights = np.array([expm(matrix * step)[0, 2] for step in steps]) / 4
    contract = Contract("CAT", outlook.latest + 100, outlook.latest + 129)
    integral = sum(outlook.model.volatility(day - steps) @ weights for day in range(contract.start, contract.end + 1))
    moved = outlook.price(contract, np.ones(len(outlook.days))) - outlook.price(contract)
    assert moved == pytest.approx(integral, rel=0.01)


@pytest.mark.parametrize("index", ["CAT", "CDD"])
@pytest.mark.parametrize("form", METHODS)
def test_each_form_recovers_a_theta_of_its_own_kind(outlook, form, index):
    today, function = outlook.latest, METHODS[form].function
    ends, ahead = np.array([75, 105, 135, 165, 195]), outlook.days - today
    basis = function(np.maximum(ahead, 0), ends) * (ahead > 0)[:, None]
    theta = basis @ np.linspace(0.2, -0.1, basis.shape[1])
    contracts = [Contract(index, today + end - 29, today + end) for end in ends]
    found = implied_theta(outlook, today, {each: outlook.price(each, theta) for each in contracts}, function)
    assert found == pytest.approx(theta, abs=1e-3)
