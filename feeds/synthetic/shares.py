"""Shares with GARCH volatility and Student t shocks, tied by a Clayton copula that tightens in the crash."""

from datetime import date

import numpy as np
import pandas as pd
from scipy import stats

SYMBOLS = ("ALDER", "BIRCH", "CEDAR", "ELM", "FIR", "HAZEL")
CALM_THETA, STRESSED_THETA = 0.5, 2.0
DEGREES_OF_FREEDOM = 6
CRASH_SHOCK = -5.0


def simulate_shares(days: list[date], crash: date, rng: np.random.Generator) -> pd.DataFrame:
    """Canonical prices, with each day's true `volatility` and `theta`."""
    theta = np.where(np.array(days) < crash, CALM_THETA, STRESSED_THETA)[:, None]
    uniforms = (1 + rng.exponential(size=(len(days), len(SYMBOLS))) / rng.gamma(1 / theta)) ** (-1 / theta)
    shocks = stats.t.ppf(uniforms, DEGREES_OF_FREEDOM) / stats.t.std(DEGREES_OF_FREEDOM)
    shocks[np.array(days) == crash] = CRASH_SHOCK + 0.5 * rng.standard_normal(len(SYMBOLS))
    usual = np.linspace(0.011, 0.019, len(SYMBOLS)) ** 2
    variance = np.tile(usual, (len(days), 1))
    for row in range(1, len(days)):
        variance[row] = 0.02 * usual + (0.92 + 0.06 * shocks[row - 1] ** 2) * variance[row - 1]
    closes = np.round(100 * np.exp(np.cumsum(np.sqrt(variance) * shocks, axis=0)), 4)
    return pd.DataFrame(
        {
            "date": np.repeat(np.array(days), len(SYMBOLS)),
            "symbol": np.tile(SYMBOLS, len(days)),
            "close": closes.ravel(),
            "adj_close": closes.ravel(),
            "volatility": np.sqrt(variance).ravel(),
            "theta": np.repeat(theta, len(SYMBOLS)),
        }
    )
