import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.distributions.copula.api import ClaytonCopula

from nightdesk.estimators.timeseries import svr
from nightdesk.estimators.timeseries.adaptive import local_variances
from nightdesk.estimators.timeseries.garch import fit_garch
from nightdesk.estimators.timeseries.methods import METHODS as MARGINS
from nightdesk.estimators.var import Forecaster
from nightdesk.estimators.var.ghica import SIZES, WEIGHTS, local_scales
from nightdesk.estimators.var.margins import empirical_quantiles, fit_margins, ranks
from nightdesk.estimators.var.measures import scenario_risk
from nightdesk.estimators.var.methods import METHODS
from nightdesk.estimators.var.nig import fit_nig, lower_tail

LEVELS = np.array([0.95, 0.975, 0.99])
MODELS = list(METHODS)


@pytest.fixture
def rng():
    return np.random.default_rng(2)


def fit_volatility(returns, kind, fitted_days=None):
    return MARGINS[kind].function(returns, fitted_days)


def garch_path(days, rng):
    returns, variance = np.empty(days), 1e-4
    for day, shock in enumerate(rng.standard_t(6, days) / np.sqrt(1.5)):
        returns[day] = np.sqrt(variance) * shock
        variance = 2e-6 + (0.03 + 0.1 * (shock < 0)) * returns[day] ** 2 + 0.9 * variance
    return returns


def normal_returns(rng, days=1030):
    covariance = 1e-4 * (0.5 + 0.5 * np.eye(3))
    return rng.multivariate_normal(np.zeros(3), covariance, days), covariance


def test_ewma_agrees_with_pandas(rng):
    returns = 0.01 * rng.standard_normal((500, 2))
    expected = pd.DataFrame(returns**2).ewm(alpha=0.06, adjust=False).mean().to_numpy()
    found = fit_volatility(returns, "ewma")
    assert found.tomorrow**2 == pytest.approx(expected[-1])
    assert found.residuals[-1] == pytest.approx(returns[-1] / np.sqrt(expected[-2]))


def test_garch_recovers_the_truth_and_agrees_with_arch():
    found = fit_garch(garch_path(8000, np.random.default_rng(5)))
    assert found[1:] == pytest.approx([0.03, 0.1, 0.9], abs=0.025)
    # arch 9.0.0: arch_model(100 * returns, mean="Zero", o=1, dist="t").fit(), which also fits the degrees of freedom
    assert found * [1e4, 1, 1, 1] == pytest.approx([0.0178, 0.0321, 0.1032, 0.9016], abs=0.003)


def test_local_volatility_follows_a_jump_and_averages_long_without_one(rng):
    returns = rng.standard_normal(900) * np.where(np.arange(900) < 860, 0.01, 0.04)
    volatility = np.sqrt(local_variances(returns))
    assert np.median(np.abs(volatility[600:860] / 0.01 - 1)) < 0.06
    assert volatility[-1] == pytest.approx(0.04, rel=0.3)


@pytest.mark.parametrize("kind", MARGINS)
def test_a_residual_uses_the_forecast_of_the_day_before(rng, kind):
    """The local models search on every tenth past day, so only there does the past repeat that evening's forecast."""
    returns = garch_path(401 if kind.startswith("local_") else 400, rng)[:, None]
    yesterday, today = fit_volatility(returns[:-1], kind, 380), fit_volatility(returns, kind, 380)
    assert today.residuals[-1] == pytest.approx(returns[-1] / yesterday.tomorrow, rel=1e-12)
    assert np.array_equal(today.residuals[:-1], yesterday.residuals)
    assert np.array_equal(today.residuals[:-5], fit_volatility(returns[:-5], kind, 380).residuals)


@pytest.mark.parametrize("kind", ["ewma", "blend"])
def test_a_path_equals_the_filter_run_forward(rng, kind):
    returns, shocks = garch_path(400, rng)[:, None], np.array([[-3.0], [1.0], [-0.5]])
    path = fit_volatility(returns, kind).compound(shocks, np.arange(3, dtype=np.uint32)[:, None], False)
    for shock in shocks:
        returns = np.vstack([returns, shock * fit_volatility(returns, kind, 400).tomorrow])
    assert path[0, 0] == pytest.approx(np.prod(1 + returns[-3:]) - 1)


def test_a_margin_that_stops_at_its_cap_is_told(rng, monkeypatch):
    monkeypatch.setattr(svr, "MOST_EPOCHS", 1)
    monkeypatch.setattr(svr, "_fitted", svr._fitted.__wrapped__)
    forecaster = Forecaster(garch_path(300, rng)[:, None], margins="svr_garch")
    with pytest.warns(UserWarning, match="lcp_student stopped at its cap"):
        assert not forecaster.forecast("lcp_student", [1.0], LEVELS, 1000, rng).converged


def test_tails_rise_past_the_worst_residual_and_match_a_known_law(rng):
    residuals = rng.standard_t(4, (20_000, 1))
    u = np.concatenate([[1e-8], np.linspace(0.001, 0.999, 999), [1 - 1e-8]])[:, None]
    quantiles = fit_margins(residuals).quantiles(u)
    assert (np.diff(quantiles[:, 0]) > 0).all()
    assert quantiles[0] < residuals.min() < residuals.max() < quantiles[-1]
    assert quantiles[1:-1] == pytest.approx(stats.t.ppf(u[1:-1], 4), rel=0.08, abs=0.03)


def test_the_papers_margins_are_the_empirical_inverse(rng):
    residuals, u = rng.standard_normal((250, 1)), rng.random((50, 1))
    assert np.array_equal(empirical_quantiles(residuals, u), np.quantile(residuals, u, method="inverted_cdf"))


def test_ties_do_not_make_shares_look_dependent():
    assert abs(np.corrcoef(ranks(np.zeros((1000, 2))).T)[0, 1]) < 0.1


def test_the_99_percent_quantile_of_500_losses_is_the_fifth_worst():
    risk = scenario_risk(-np.arange(1.0, 501)[:, None], np.ones(1), np.array([0.99, 0.975]))
    assert risk.var.tolist() == [496, 488]
    assert risk.es == pytest.approx([498, (sum(range(489, 501)) + 488 / 2) / 12.5])


def test_fourier_inversion_agrees_with_scipy():
    alpha, beta, delta, mu = law = np.array([1.01, 0.05, 1.11, -0.03])
    # Two independent halves add up to the law itself.
    quantiles, means = lower_tail(np.tile(law * [1, 1, 0.5, 0.5], (2, 1)), np.ones(2), np.array([0.01, 0.005]))
    reference = stats.norminvgauss(alpha * delta, beta * delta, mu, delta)
    assert quantiles == pytest.approx(reference.ppf([0.01, 0.005]), abs=1e-3)
    assert means[0].sum() == pytest.approx(reference.expect(ub=quantiles[0], conditional=True), abs=2e-3)


def test_a_short_exposure_reads_the_other_tail_of_a_skewed_law():
    quantiles, means = lower_tail(np.array([[1.21, -0.21, 1.21, 0.24]]), np.array([-2.0]), np.array([0.01]))
    reference = stats.norminvgauss(1.21**2, -0.21 * 1.21, 0.24, 1.21)
    assert quantiles[0] == pytest.approx(-2 * reference.ppf(0.99), abs=2e-3)
    assert means[0, 0] == pytest.approx(reference.expect(lb=reference.ppf(0.99), conditional=True), abs=2e-3)


def test_the_nig_fit_recovers_the_truth(rng):
    values = stats.norminvgauss(1.5, -0.4, 0.2, 1.0).rvs(20_000, rng)
    assert fit_nig(values) == pytest.approx([1.5, -0.4, 1.0, 0.2], abs=0.1)


def test_ghica_keeps_long_memory_under_constant_volatility_and_follows_a_jump(rng):
    assert np.count_nonzero(WEIGHTS[-1]) == 260
    values = rng.standard_normal(3000) * np.where(np.arange(3000) < 2970, 1, 5)
    scales = local_scales(values)
    middling = np.convolve(np.abs(values) ** 0.5, WEIGHTS[7, ::-1] / SIZES[7])[300:2970] ** 2
    assert np.log(scales[300:2970]).std() < np.log(middling).std()
    assert scales[-1] / np.median(scales) == pytest.approx(5, rel=0.4)


@pytest.fixture(scope="module")
def ordinary_history():
    """Normal returns whose recent days are as volatile as the truth. Otherwise an EWMA's own noise is about 12%."""
    rng, weights = np.random.default_rng(2), 0.06 * 0.94 ** np.arange(1030)[::-1]
    while True:
        returns, covariance = normal_returns(rng)
        if np.abs((returns.T * weights) @ returns - covariance).max() < 5e-6:
            return returns, covariance


@pytest.mark.parametrize("model", MODELS)
def test_every_model_is_near_the_truth_and_its_parts_add_up(rng, ordinary_history, model):
    returns, covariance = ordinary_history
    amounts = np.array([1e6, 2e6, 1e6])
    truth = np.sqrt(amounts @ covariance @ amounts) * stats.norm.ppf(LEVELS)
    forecast = Forecaster(returns).forecast(model, amounts, LEVELS, 40_000, rng)
    day, fortnight = forecast.risk(1), forecast.risk(10)
    if model in ("riskmetrics", "lcp_gaussian", "fixed_gaussian", "lcp_student", "fixed_student"):
        assert day.var == pytest.approx(truth, rel=0.05)
    # The other laws have heavier tails than these data, which matters least at 95% and over ten days. GHICA's
    # volatility has a memory of its own, and the Clayton margins rest on only 250 days.
    if model == "lcp_clayton":  # A million independent draws give this.
        assert day.var[0] / truth[0] == pytest.approx(1.123, abs=0.005)
    else:
        assert day.var[0] == pytest.approx(truth[0], rel=0.12 if model in ("ghica", "fixed_clayton") else 0.04)
    assert (np.diff(day.var) > 0).all() and (day.es > day.var).all()
    assert day.contributions.sum(axis=1) == pytest.approx(day.es, rel=1e-12)
    assert day.contributions[-1].argmax() == 1
    assert fortnight.var == pytest.approx(truth * np.sqrt(10), rel=0.15 if model == "ghica" else 0.08)


def ewma_residuals(returns):
    volatility = np.sqrt(pd.DataFrame(returns**2).ewm(alpha=0.06, adjust=False).mean().to_numpy())
    return returns[1:] / volatility[:-1], volatility[-1]


def test_filtered_historical_is_a_quantile_of_rescaled_days(rng):
    log_returns, amounts = normal_returns(rng, 1400)[0], np.array([1.0, -2.0, 0.5])
    residuals, tomorrow = ewma_residuals(np.expm1(log_returns))
    losses = np.sort(-(residuals[-1000:] * tomorrow) @ amounts)
    risk = Forecaster(log_returns).forecast("filtered_historical", amounts, LEVELS, 0, rng).risk(1)
    assert risk.var == pytest.approx(losses[[-50, -25, -10]])
    assert risk.es[-1] == pytest.approx(losses[-10:].mean())
    assert not risk.var_error.any()


def test_the_clayton_var_agrees_with_draws_from_statsmodels(rng):
    log_returns, amounts = normal_returns(rng)[0], np.array([1.0, 2.0, 1.0])
    forecast = Forecaster(log_returns).forecast("fixed_clayton", amounts, LEVELS, 200_000, rng)
    residuals, tomorrow = ewma_residuals(log_returns)
    uniforms = ClaytonCopula(forecast.fit.copula.parameter, 3).rvs(200_000, (), rng)
    drawn = np.array([np.quantile(residuals[-250:, j], uniforms[:, j], method="inverted_cdf") for j in range(3)]).T
    assert forecast.risk(1).var == pytest.approx(np.quantile(-np.expm1(drawn * tomorrow) @ amounts, LEVELS), rel=0.02)


def test_riskmetrics_is_the_normal_formula(rng):
    returns, amounts = normal_returns(rng)[0], np.array([1.0, -2.0, 0.5])
    covariance = np.eye(3) * 1e-4
    for row in returns:
        covariance = 0.94 * covariance + 0.06 * np.outer(row, row)
    law = stats.norm(scale=np.sqrt(amounts @ covariance @ amounts))
    risk = Forecaster(returns).forecast("riskmetrics", amounts, LEVELS, 0, rng).risk(1)
    assert risk.var == pytest.approx(law.ppf(LEVELS))
    assert risk.es[-1] == pytest.approx(law.expect(lb=risk.var[-1], conditional=True))


@pytest.mark.parametrize(("model", "least", "most"), [("lcp_student", 0.0, 0.6), ("lcp_gumbel", 0.75, 1.25)])
def test_draws_are_unbiased_and_their_reported_error_is_that_of_independent_ones(rng, model, least, most):
    forecaster, amounts = Forecaster(normal_returns(rng)[0]), np.array([1.0, -1.0, 0.5])
    plain, _ = forecaster.scenarios(model, 400_000, rng)
    truth = scenario_risk(plain.returns(), amounts, LEVELS)
    runs = [forecaster.forecast(model, amounts, LEVELS, 2000, rng).risk(1) for _ in range(100)]
    for figure in ("var", "es"):
        values, errors = (np.array([getattr(run, name) for run in runs]) for name in (figure, f"{figure}_error"))
        assert values.mean(axis=0) == pytest.approx(getattr(truth, figure), rel=0.012)
        assert values.std(axis=0) / errors.mean(axis=0) == pytest.approx((least + most) / 2, abs=(most - least) / 2)


def test_a_full_matrix_sees_a_hedge_that_one_clayton_parameter_misses(rng):
    correlation = np.kron(np.eye(2), [[1, 0.9], [0.9, 1]])
    forecaster = Forecaster(rng.multivariate_normal(np.zeros(4), 1e-4 * correlation, 1030))
    amounts, truth = np.array([1.0, -1, 1, -1]), 0.01 * np.sqrt(0.4) * 2.326
    var = {m: forecaster.forecast(m, amounts, LEVELS, 10_000, rng).risk(1).var[-1] for m in MODELS[:5]}
    assert var["lcp_student"] == pytest.approx(truth, rel=0.25)
    assert var["lcp_nested"] == pytest.approx(truth, rel=0.4)
    assert var["lcp_clayton"] > 2 * truth
