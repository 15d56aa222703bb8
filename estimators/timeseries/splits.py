"""Moves that look like splits. Prices alone cannot tell a split from a crash, so each answer is a doubt, not a fact."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

_WHOLE = np.array([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100, 1000])
RATIOS = np.concatenate([[1.5], _WHOLE, 1 / _WHOLE, [1 / 12, 1 / 40]])
"""New shares for one old share. The largest also catch a change of unit, such as pence to pounds."""
SMALLEST_MOVE = 0.35
"""No log return nearer to zero is taken for a split."""
NOISE_DAYS = 60
CALM = 0.06
"""The most daily noise of a share that is calm."""
LEAP = np.log(4)
"""A rise beyond this is more often a reverse split than real. So is a calm share's fall of twice as much a split."""


def daily_noise(earlier: np.ndarray) -> float:
    """The root mean square of the last 60 log returns, or of the last 10 if that is more; at least 1%."""
    earlier = earlier[-NOISE_DAYS:][np.isfinite(earlier[-NOISE_DAYS:])]
    if len(earlier) < 5:
        return 0.02
    return float(np.sqrt(max(np.mean(earlier**2), np.mean(earlier[-10:] ** 2), 1e-4)))


def likely_splits(returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For one share's log returns, oldest first: the split that each resembles, or 1; and whether it does so clearly.

    A move resembles a split if the share was calm and a common ratio explains it to within 12%. Many real falls are
    near a third, so 3-for-2 must fit within twice the daily noise, and 4%. The resemblance is clear if the ratio is
    whole and fits within 2.5 times the noise, and 10%. A leap resembles the nearest whole ratio, though never clearly,
    if it is a rise or the share was calm. Only earlier returns are used, so no verdict changes later.
    """
    returns, ratios, is_clear = returns.copy(), np.ones(len(returns)), np.zeros(len(returns), bool)
    for day in np.flatnonzero(np.abs(returns) > SMALLEST_MOVE):
        noise, misses = daily_noise(returns[:day]), np.abs(returns[day] + np.log(RATIOS))
        ratio, miss = RATIOS[misses.argmin()], misses.min()
        if noise <= CALM and miss <= (min(2 * noise, 0.04) if ratio == 1.5 else 0.12):
            ratios[day], is_clear[day] = ratio, ratio != 1.5 and miss <= min(2.5 * noise, 0.1)
            returns[day] += np.log(ratio)
        elif returns[day] > LEAP or (returns[day] < -2 * LEAP and noise <= CALM):
            ratios[day] = np.exp(abs(returns[day])).round() ** -np.sign(returns[day])
    return ratios, is_clear


def bad_ticks(returns: np.ndarray, is_settled: np.ndarray) -> list[tuple[int, int]]:
    """The rows of each large log return of a calm share, and of the one that undoes it within five closes, to 15%."""
    large, found = np.flatnonzero(np.abs(returns) > SMALLEST_MOVE).tolist(), list[tuple[int, int]]()
    cleaned = returns.copy()
    for away, back in pairwise(large):
        is_undone = back - away <= 5 and abs(cleaned[away] + cleaned[back]) < np.log(1.15)
        if is_undone and not is_settled[[away, back]].any() and daily_noise(cleaned[:away]) <= CALM:
            found.append((away, back))
            cleaned[[away, back]] = np.nan
    return found


def better_ratio(move: float, left: float, ratio: float, noise: float) -> float | None:
    """A common ratio, or the inverse of the declared one, that explains a log return of which that has `left` much."""
    ratios = np.append(RATIOS, [1 / ratio, 5 / 4, 4 / 3, 5 / 2])
    misses = np.abs(move + np.log(ratios))
    return float(ratios[misses.argmin()]) if abs(left) > max(5 * noise, 0.1) and misses.min() < 2.5 * noise else None


def in_words(ratio: float) -> str:
    new, old = Fraction(ratio).limit_denominator(max(1000, round(1 / ratio))).as_integer_ratio()
    return f"{new}-for-{old}"
