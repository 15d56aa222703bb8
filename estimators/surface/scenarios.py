"""Joint moves of the spot and the factors, for stress tests. In every array, column 0 is the spot's log return."""

from collections.abc import Sequence

import numpy as np

from nightdesk.estimators.timeseries.ewma import ewma_variances

TAIL = 0.025
LEAST_MOVES = 10
RANDOM_WALK_DAYS = 60
"""The belief that a factor is a random walk is worth this many days of evidence."""


def simulate_moves(daily: np.ndarray, horizons: Sequence[int], paths: int, rng: np.random.Generator) -> np.ndarray:
    """Moves over each of the horizons, in trading days: shape (horizons, paths, 1 + factors).

    `daily` holds past moves over one day, oldest first. They are drawn as whole days, which keeps their tails and
    their dependence, and rescaled from their own time's volatility to today's. Paths have no drift: an autoregression
    in levels would pull them to a mean that it knows badly, and the scenario away from that mean would be too mild.

    Sums of the factors' moves are scaled by their `variance_ratios`. All sums are widened for the drift that so many
    days cannot rule out, by the usual 1 + horizon / days of a prediction variance.
    """
    shocks = daily - daily.mean(axis=0)
    start = np.mean(shocks**2, axis=0) + 1e-20
    variance = np.maximum(ewma_variances(shocks, start), start / 10)
    shocks = shocks * np.sqrt(variance[-1] / variance[:-1])
    shocks -= shocks.mean(axis=0)
    sums = np.cumsum(shocks[rng.integers(len(shocks), size=(max(horizons), paths))], axis=0)
    scales = (np.r_[1.0, variance_ratios(shocks[:, 1:], days)] * (1 + days / len(shocks)) for days in horizons)
    return np.array([sums[days - 1] * np.sqrt(scale) for days, scale in zip(horizons, scales, strict=True)])


def variance_ratios(shocks: np.ndarray, days: int) -> np.ndarray:
    """For each column of centred shocks, the variance of a sum of so many over that of a random walk's, shrunk to 1.

    It is below 1 where part of a day's move is noise that the next days undo.
    """
    excess = np.zeros(shocks.shape[1])
    for lag in range(1, days):
        excess += 2 * (1 - lag / days) * np.sum(shocks[lag:] * shocks[:-lag], axis=0)
    return 1 + excess / (np.sum(shocks**2, axis=0) + 1e-20) * len(shocks) / (len(shocks) + RANDOM_WALK_DAYS)


def tail_moves(moves: np.ndarray) -> np.ndarray:
    """For each column, the mean of the 2.5% of rows in which it falls most, then of those in which it rises most."""
    count = max(1, round(TAIL * len(moves)))
    order = np.argsort(moves, axis=0, kind="stable").T
    return moves[np.stack([order[:, :count], order[:, -count:]], axis=1)].mean(axis=2).reshape(-1, moves.shape[1])


def worst_moves(levels: np.ndarray, day_numbers: np.ndarray, days: int) -> tuple[np.ndarray, np.ndarray]:
    """For each column, the whole move over exactly `days` trading days in which it fell most, and then rose most.

    `levels` holds the log spot and the factors. Also returns the row on which each move ended. Both are empty if no two
    days are that far apart.
    """
    _, first, last = np.intersect1d(day_numbers + days, day_numbers, return_indices=True)
    moves = levels[last] - levels[first]
    if not len(moves):
        return moves, last
    chosen = np.column_stack([moves.argmin(axis=0), moves.argmax(axis=0)]).ravel()
    return moves[chosen], last[chosen]
