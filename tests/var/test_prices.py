import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightdesk.estimators.timeseries.returns import fill_gaps, stale_closes


def moves_of(closes):
    """Log returns since each share's previous close, and where there is a close."""
    logs = pd.DataFrame(np.log(closes))
    return (logs - logs.ffill().shift()).to_numpy(), logs.notna().to_numpy()


def correlated_closes(days=1500, seed=0):
    correlation = np.array([[1, 0.8, 0.3], [0.8, 1, 0.3], [0.3, 0.3, 1]])
    returns = np.random.default_rng(seed).multivariate_normal(np.zeros(3), 1e-4 * correlation, days)
    return 100 * np.exp(np.cumsum(returns, axis=0))


@given(st.sets(st.tuples(st.integers(1, 198), st.integers(0, 2)), max_size=60))
def test_filled_returns_pass_through_every_close(holes):
    closes = correlated_closes(200)
    for hole in holes:
        closes[hole] = np.nan
    changes, priced = moves_of(closes)
    rebuilt = closes[0] * np.exp(np.cumsum(fill_gaps(changes, priced), axis=0))
    assert rebuilt[priced[1:]] == pytest.approx(closes[1:][priced[1:]])


@pytest.mark.parametrize("fault", ["gaps", "late listing", "stale"])
def test_filling_keeps_volatility_and_correlation(fault):
    closes, rng = correlated_closes(), np.random.default_rng(1)
    if fault == "gaps":
        closes[rng.random(closes.shape) < 0.2] = np.nan
    elif fault == "late listing":
        closes[:-150, 1] = np.nan
    else:
        closes[1:, 1][rng.random(1499) < 0.6] = np.nan
        closes = pd.DataFrame(closes).ffill().to_numpy()
    changes, priced = moves_of(closes)
    stale = stale_closes(changes)
    returns = fill_gaps(np.where(stale, np.nan, changes), priced & ~stale)
    assert (returns != 0).all()
    assert returns.std(axis=0) == pytest.approx(0.01, rel=0.12)
    assert np.corrcoef(returns.T)[0, 1] == pytest.approx(0.8, abs=0.07)


def test_a_few_unchanged_closes_are_real_but_a_run_is_stale():
    changes = np.full((300, 1), 0.01)
    changes[[10, 11, 50]] = changes[100:105] = 0
    assert np.flatnonzero(stale_closes(changes)).tolist() == [100, 101, 102, 103, 104]


def test_a_day_on_which_no_share_moves_is_stale():
    changes = np.full((300, 3), 0.01)
    changes[7] = changes[20, :2] = 0
    assert np.argwhere(stale_closes(changes)).tolist() == [[7, 0], [7, 1], [7, 2]]


def test_a_holiday_of_one_market_is_stale_although_another_market_and_the_rate_move():
    changes = np.random.default_rng(0).normal(size=(300, 6))
    changes[100, :3] = changes[200, 2:5] = 0
    stale = stale_closes(changes, np.array(["GBP", "GBP", "GBP", "EUR", "EUR", "rates"]))
    assert np.argwhere(stale).tolist() == [[100, 0], [100, 1], [100, 2]]
