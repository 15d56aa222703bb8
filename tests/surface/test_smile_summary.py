import numpy as np
import pytest

from nightdesk.estimators.market.market import Surface
from nightdesk.estimators.quotes import black_greeks, black_price
from nightdesk.estimators.surface.smile_summary import is_near, is_quoted, miss, quote_smile


@pytest.mark.parametrize(("volatility", "years"), [(0.1, 0.02), (0.2, 0.25), (1.5, 2.0)])
def test_a_flat_smile_has_no_skew_and_its_wings_have_blacks_deltas(volatility, years):
    smile = quote_smile(Surface.flat(volatility), years)
    assert (smile.atm, smile.risk_reversal, smile.butterfly) == pytest.approx((volatility, 0, 0), abs=1e-9)
    deltas = black_greeks(1.0, np.exp(smile.wings), years, volatility, np.array([False, True])).delta
    assert deltas == pytest.approx([-0.25, 0.25])


def test_a_horizon_or_a_wing_beyond_the_quotes_is_extrapolated_and_a_far_horizon_has_no_row():
    years, k = np.repeat([20, 60], 2) / 365, np.array([-0.1, 0.1, -0.2, 0.04])
    assert is_quoted(years, k, 20 / 365, (-0.05, 0.05)) and is_quoted(years, k, 30 / 365, (-0.05, 0.02))
    assert not is_quoted(years, k, 30 / 365, (-0.05, 0.05)) and not is_quoted(years, k, 61 / 365, (-0.01, 0.01))
    assert [is_near(years, days / 365) for days in (10, 15, 85, 95)] == [False, True, True, False]


def test_the_miss_is_that_of_the_expiries_beside_the_horizon_beyond_their_spreads():
    years, iv = np.repeat([14, 30, 70], 3) / 365, np.repeat([0.5, 0.25, 0.25], 3)
    strike = np.tile([98.0, 100, 102], 3)
    quotes = {"years": years, "iv": iv, "strike": strike, "forward": np.full(9, 100.0), "discount": np.ones(9)}
    bid, ask = (black_price(100, strike, years, iv + step, strike >= 100) for step in (-0.01, 0.01))
    found = [miss(Surface.flat(0.25), quotes | {"bid": bid, "ask": ask}, days / 365) for days in (10, 20, 30, 90)]
    assert found == pytest.approx([0.48, 0.48, 0, 0])
    assert miss(Surface.flat(0.3), quotes | {"bid": np.nan * bid, "ask": np.nan * ask}, 0.1) == pytest.approx(0.2)
