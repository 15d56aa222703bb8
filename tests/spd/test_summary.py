"""The published figures of a density, against SciPy's lognormal and Black's formula."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import lognorm

from nightdesk.estimators.quotes import black_price
from nightdesk.estimators.spd import Density, NoDensity, fit_density, log_spline
from nightdesk.estimators.spd.estimate import Estimate, Listed
from nightdesk.estimators.spd.expiry import Expiry, attempt
from nightdesk.schemas.spd import QUANTILES, TAILS

TRUTH = lognorm(0.15, scale=100 * np.exp(-(0.15**2) / 2))
GRID, STRIKES = np.geomspace(30, 300, 4000), np.array([85.0, 90, 95, 105, 110])
DENSITY = Density(GRID, TRUTH.pdf(GRID), 100.0, 0.99, 0.25)


def quoted(volatility):
    mid = black_price(100, STRIKES, 0.25, volatility, STRIKES > 100, 0.99)
    return Expiry(STRIKES, STRIKES > 100, mid - 0.01, mid + 0.01, mid, 100.0, 0.99, 0.25)


def test_each_figure_of_the_summary_is_the_lognormals():
    found = Estimate(DENSITY, (0.85, 1.1), quoted([0.33, 0.3, 0.3, 0.3, 0.26])).summary(QUANTILES, TAILS)
    levels = {"q01": 0.01, "q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975, "q99": 0.99}
    expected = {name: TRUTH.ppf(level) for name, level in levels.items()}
    expected |= {"below_80": TRUTH.cdf(80), "below_90": TRUTH.cdf(90)}
    expected |= {"above_110": TRUTH.sf(110), "above_120": TRUTH.sf(120)}
    expected |= {"volatility": 0.3, "skewness": TRUTH.stats("s"), "kurtosis": 3 + TRUTH.stats("k")}
    expected |= {"years": 0.25, "forward": 100, "discount": 0.99, "mean": 100, "mass": 1, "negative_mass": 0}
    expected |= {"quotes": 5, "inside_spread": 0.6, "iv_error": np.sqrt((3**2 + 4**2) / 5)}
    expected |= {"lowest_strike": 85, "highest_strike": 110}
    assert found.pop("extrapolated") == "q01 q025 q05 q95 q975 q99 below_80 above_120"
    assert found == pytest.approx(expected | {"mass_beyond_strikes": TRUTH.cdf(85) + TRUTH.sf(110)}, rel=1e-4)


def test_a_density_that_misses_its_forward_is_not_published():
    with pytest.raises(NoDensity, match="not the forward"):
        Estimate(replace(DENSITY, forward=101.0), (0.85, 1.1), quoted(0.3)).summary(QUANTILES, TAILS)


def with_bump(price, mass):
    """The lognormal with so much mass put on the node at that price, and its mean kept."""
    node, values = GRID.searchsorted(price), DENSITY.values.copy()
    values[node] += mass / (GRID[node + 1] - GRID[node - 1]) * 2
    return replace(DENSITY, values=values).normalised()


@pytest.mark.parametrize(
    ("density", "reason"),
    [
        (with_bump(100, -0.04), "negative mass of 4."),
        (with_bump(290, -1e-4), "no distribution has a kurtosis"),
        (with_bump(290, -2e-6).stretched(0.2), "above_120 a probability of -"),
        (with_bump(290, 0.002), None),
        (with_bump(290, 5e-4).stretched(3.0), "mostly from beyond the quoted strikes"),
    ],
)
def test_nonsense_is_left_out_with_its_reason(density, reason):
    found = attempt(Estimate(density, (0.85, 1.1), quoted(0.3)).summary, QUANTILES, TAILS)
    assert reason in str(found) if reason else found["kurtosis"] > 20


def test_a_high_kurtosis_stands_if_the_quoted_strikes_hold_it():
    density = with_bump(290, 5e-4).stretched(3.0)
    assert Estimate(density, (0.1, 30), quoted(0.3)).summary(QUANTILES, TAILS)["kurtosis"] > 100


def test_trades_keep_their_ages_and_a_rejected_contract_is_judged_at_its_latest_price():
    good, ages = quoted(0.3).select(np.arange(4)), np.arange(20.0)[::-1]
    raw = replace(quoted(0.3).select(np.tile(np.arange(5), 4)), price=1 + ages)
    listed = Listed.of(good, raw, ages, (100.0, 0.99, 0.25), american=False)
    assert (listed.chain.strike.tolist(), listed.judged.price[-1]) == ([85, 90, 95, 105], 1)
    assert listed.trades[0].price.tolist() == (1 + listed.trades[1]).tolist() == list(range(1, 21))
    assert Listed.of(good, raw, ages, (100.0, 0.99, 0.25), american=True).trades is None


def test_a_fit_that_stops_at_its_cap_says_so(monkeypatch):
    chain = quoted(0.3)
    terms = STRIKES, np.where(chain.is_call, "C", "P"), 0.25
    assert fit_density(*terms, bid=chain.bid, ask=chain.ask, forward=100, rate=0.04).converged
    monkeypatch.setattr(log_spline, "MAX_STEPS", 1)
    with pytest.warns(UserWarning, match="stopped at its cap"):
        assert not fit_density(*terms, bid=chain.bid, ask=chain.ask, forward=100, rate=0.04).converged


def test_a_fit_whose_mean_does_not_reach_the_forward_has_not_converged(monkeypatch):
    chain, tilted = quoted(0.3), log_spline.tilted_masses
    assert not tilted(np.zeros(3), np.arange(3.0), np.array([2.0, 3, 4]), 1e-6)[2]
    monkeypatch.setattr(log_spline, "tilted_masses", lambda *given: (*tilted(*given)[:2], False))
    with pytest.warns(UserWarning, match="stopped at its cap"):
        fit_density(STRIKES, np.where(chain.is_call, "C", "P"), 0.25, bid=chain.bid, ask=chain.ask, forward=100)
