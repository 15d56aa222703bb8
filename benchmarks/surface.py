"""Implied volatilities beside pyvolr, and both factor fits beside DuckDB's reading of their quotes. All synthetic."""

import os
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from harness import Result, cpu_seconds, report
from threadpoolctl import threadpool_limits

from nightdesk.estimators.quotes import black_price, implied_volatility
from nightdesk.estimators.surface import fit_dsfm

DAYS, QUOTES = 860, 5200


def _implied_volatility() -> list[Result]:
    os.environ.setdefault("RAYON_NUM_THREADS", "1")
    from pyvolr import black76

    rng = np.random.default_rng(1)
    years, volatility = rng.uniform(0.02, 2, 500_000), rng.uniform(0.05, 1, 500_000)
    strike = 100 * np.exp(rng.uniform(-3, 3, len(years)) * volatility * np.sqrt(years))
    is_call = strike > 100
    price, flags = black_price(100, strike, years, volatility, is_call), np.where(is_call, "c", "p")
    ours = partial(implied_volatility, price, 100.0, strike, years, is_call)
    theirs = partial(black76.implied_vol, price, flags, 100.0, strike, years, 0.0)
    errors = [np.abs(solve() - volatility).max() for solve in (ours, theirs)]
    ns = [1e9 * cpu_seconds(solve) / len(years) for solve in (ours, theirs)]
    detail = f"{ns[0]:.0f} ns against {ns[1]:.0f} ns; largest errors {errors[0]:.0e} and {errors[1]:.0e}; synthetic."
    return [Result("implied volatility, speed over pyvolr's", ns[1] / ns[0], "at least 1", ns[1] >= ns[0], detail)]


def _strings() -> tuple[pd.DataFrame, np.ndarray]:
    """Five sliding expiries a day, with trades in no order within a day, and the surface without its noise."""
    rng = np.random.default_rng(2)
    day = np.repeat(np.arange(DAYS), QUOTES)
    years = 0.05 + (rng.integers(1, 6, len(day)) - day % 21 / 21) * 0.09
    moneyness = 0.8 + 0.4 * rng.beta(3, 3, len(day))
    level, skew, term = (np.cumsum(step * rng.standard_normal(DAYS))[day] for step in (0.02, 0.005, 0.005))
    away = (1 - moneyness) / np.sqrt(years)
    true = -1.5 + 0.5 * away**2 + level * (1.2 - years) + (0.5 + 2 * skew) * away + term * np.log(years / 0.2)
    noisy = true + 0.03 * rng.standard_normal(len(day))
    return pd.DataFrame({"day": day, "moneyness": moneyness, "years": years, "log_iv": noisy}), true


def _fits() -> list[Result]:
    quotes, true = _strings()
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(config={"threads": 1}) as connection:
        path = str(Path(folder) / "quotes.parquet")
        connection.from_df(quotes).write_parquet(path)
        reading = cpu_seconds(lambda: connection.read_parquet(path).fetchnumpy())
    columns, results = [quotes[name].to_numpy() for name in quotes], []
    ceiling = 1 - np.var(columns[3] - true) / np.var(columns[3])
    for estimator, limit in (("spline", 10), ("kernel", 30)):
        fit = partial(fit_dsfm, *columns, estimator=estimator)
        explained, seconds = fit().explained, cpu_seconds(fit)
        detail = (
            f"{seconds:.2f} s against {reading:.2f} s for {len(quotes):,} synthetic quotes; explains {explained:.2%}, "
            f"and the true surface {ceiling:.2%}."
        )
        ratio = seconds / reading
        results.append(
            Result(f"{estimator} fit, time over DuckDB's read", ratio, f"at most {limit}", ratio <= limit, detail)
        )
    return results


def measure() -> list[Result]:
    with threadpool_limits(1):
        return [*_implied_volatility(), *_fits()]


if __name__ == "__main__":
    report(measure())
