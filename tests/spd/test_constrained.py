import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import minimize

from nightdesk.estimators.spd.constrained import _nodes, fit_constrained
from nightdesk.estimators.spd.expiry import payoffs

STRIKES = np.array([70, 80, 85, 90, 92.5, 95, 97.5, 100, 102.5, 105, 110, 115, 125])


def butterflies(truth, strikes):
    """The true density, averaged between each inner strike's neighbours."""
    slopes = np.diff(truth.prices(strikes, True)) / np.diff(strikes) / truth.discount
    return np.diff(slopes) / ((strikes[2:] - strikes[:-2]) / 2)


def test_exact_prices_give_butterflies_over_the_uneven_spacing_and_are_repriced(lognormals, quote):
    truth = lognormals()
    chain = quote(truth, STRIKES)
    density = fit_constrained(chain).density
    assert density.pdf(STRIKES[1:-1]) == pytest.approx(butterflies(truth, STRIKES), abs=1e-7)
    assert density.option_prices(chain.strike, chain.is_call) == pytest.approx(chain.price, abs=1e-6)


def test_no_general_solver_finds_a_better_fit(lognormals, quote):
    chain = quote(lognormals(), STRIKES, spread=0.8, seed=3)
    seen = chain.observations
    moneyness, value, scale = (column[~seen.capped] for column in (seen.moneyness, seen.value, seen.scale))
    nodes = _nodes(np.unique(moneyness), seen.total_vol)
    design, target = payoffs(moneyness, nodes) / scale[:, None], value / scale
    rival = minimize(
        lambda masses: (np.sum((design @ masses - target) ** 2), 2 * design.T @ (design @ masses - target)),
        np.full(len(nodes), 1 / len(nodes)),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(nodes),
        constraints={"type": "eq", "fun": lambda masses: [masses.sum() - 1, masses @ nodes - 1]},
    )
    ours = np.sum(((fit_constrained(chain).density.time_values(moneyness) - value) / scale) ** 2)
    assert ours == pytest.approx(rival.fun, rel=1e-4)


@given(st.integers(0, 10**6), st.floats(0, 0.6), st.sampled_from([(60, 140), (94, 106), (101, 120), (80, 99)]))
def test_mass_is_one_and_the_mean_is_the_forward_by_the_trapezoid_rule(lognormals, quote, seed, noise, ends):
    strikes = np.sort(np.random.default_rng(seed).choice(np.linspace(*ends, 30), 16, replace=False))
    density = fit_constrained(quote(lognormals(), strikes, noise=noise, seed=seed)).density
    assert density.values.min() >= 0 and density.grid[0] > 0
    assert np.trapezoid(density.values, density.grid) == pytest.approx(1, abs=1e-9)
    assert np.trapezoid(density.values * density.grid, density.grid) == pytest.approx(100, rel=1e-6)


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_fall_far_beyond_the_strikes_is_never_impossible(lognormals, quote, noise):
    truth, strikes = lognormals(years=0.1, parts=((0.25, 94.0, 0.3), (0.75, 102.0, 0.15))), np.arange(92.0, 109, 2)
    chances = [fit_constrained(quote(truth, strikes, noise=noise, seed=seed)).density.cdf(80) for seed in range(20)]
    true = quad(truth.pdf, 30, 80)[0]
    assert min(chances) > 1e-4 and np.median(chances) == pytest.approx(true, rel=0.6)


@pytest.mark.parametrize(
    ("step", "errors"),
    [(5, {"noise": 0.01, "repeats": 5}), (5, {"noise": 0.05}), (2.5, {"spread": 0.1}), (1, {"spread": 0.2})],
)
def test_limits_cover_at_their_stated_rate_and_stay_positive(lognormals, quote, step, errors):
    truth, strikes, hits = lognormals(), np.arange(80, 116, step), []
    for seed in range(150):
        fit = fit_constrained(quote(truth, strikes, seed=seed, **errors))
        inner = np.isfinite(fit.error)
        lower, upper = (limit[inner] for limit in fit.limits())
        values, true = fit.density.values[inner], butterflies(truth, strikes)
        assert np.all((lower >= 0) & (lower <= values) & (values < upper))
        assert np.all(lower[values > fit.error[inner] / 100] > 0)
        hits.append(np.mean((lower <= true) & (true <= upper)))
    assert 0.93 < np.mean(hits) < 0.98
