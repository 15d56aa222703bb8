"""Simulated order books and temperatures, whose truth is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

BETA, TREND = (0.9, -0.2, 0.07), 0.3
LEVELS = np.r_[:21, 25] / 1000
SHAPES = np.array([np.ones(22), 1 - 50 * LEVELS])
"""The two factors' functions, at those distances from the best quote."""


def temperatures(first, last, station="town", seed=0):
    """Winters are colder, and twice as volatile as summers."""
    dates = pd.date_range(first, last)
    winter = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 15) / 365.25)
    shocks = (1.5 + 0.5 * winter) * np.random.default_rng(seed).standard_normal(len(dates))
    values = 10 - 9 * winter + TREND * np.arange(len(dates)) / 3652.5 + lfilter([1], [1, *-np.array(BETA)], shocks)
    return pd.DataFrame({"date": dates, "station": station, "temperature": values.round(2)})


def order_books(days, symbol="ABC", seed=0):
    """Sixty snapshots a day from 10:00, with most depth at 12:27. Each side's factors are autoregressions."""
    rng, minutes = np.random.default_rng(seed), 600 + 5 * np.arange(60)
    times = (np.array(days, "M8[m]")[:, None] + minutes).ravel()
    pattern = np.tile(-0.4 * np.cos(2 * np.pi * np.arange(60) / 59), len(days))
    factors = lfilter([0.15], [1, -0.6], rng.standard_normal((2, 2, len(times)))).transpose(0, 2, 1)
    mid = 100 * np.exp(np.cumsum(2e-4 * rng.standard_normal(len(times))))
    sides = []
    for side, sign, own in zip(("bid", "ask"), (-1, 1), factors, strict=True):
        depth = 1000 * (1 + 1000 * LEVELS) * np.exp(pattern[:, None] + own @ SHAPES)
        prices = (mid * (1 + sign * rng.uniform(1e-4, 3e-4, len(times))))[:, None] * (1 + sign * 0.999 * LEVELS)
        sizes = np.diff(np.maximum.accumulate(depth, axis=1), prepend=0).round() + 1
        rows = {"time": times.repeat(len(LEVELS)), "price": prices.ravel().round(6), "size": sizes.ravel()}
        sides.append(pd.DataFrame(rows).assign(symbol=symbol, side=side))
    return pd.concat(sides).sort_values("time", kind="stable", ignore_index=True)
