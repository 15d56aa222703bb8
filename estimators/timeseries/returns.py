"""From log returns with gaps and stale stretches to a full table of daily ones.

Tables are (trading days, shares), oldest first, with NaN where there is no close. A change is the log return since the
share's previous close, however long ago.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

STALE_RUN = 5
STALE_SHARE = 0.2
"""Unchanged closes are stale in a run of `STALE_RUN`, or anywhere if they are this share of the latest 250."""
STALE_TOGETHER = 3
"""A day on which none of at least this many shares of a market moves is a copy of the day before."""
ROUNDS = 3
LEAST_OWN_RETURNS = 60
"""A share with fewer cannot be tied to the others."""


def _previous_rows(present: np.ndarray) -> np.ndarray:
    """The latest earlier row that is present, or -1."""
    latest = np.maximum.accumulate(np.where(present, np.arange(len(present))[:, None], -1), axis=0)
    return np.vstack([np.full(present.shape[1], -1), latest[:-1]])


def stale_closes(changes: np.ndarray, markets: np.ndarray | None = None) -> np.ndarray:
    """The closes that repeat the one before too often or for too long to be prices of their day.

    `markets` labels the columns that share their holidays.
    """
    unchanged = changes == 0
    stale = unchanged & (unchanged[-250:].sum(axis=0) > STALE_SHARE * (~np.isnan(changes[-250:])).sum(axis=0))
    each_market = [] if markets is None else [markets == market for market in np.unique(markets)]
    for columns in (np.ones(changes.shape[1], bool), *each_market):
        if columns.sum() >= STALE_TOGETHER:
            stale[np.ix_(unchanged[:, columns].all(axis=1), columns)] = True
    for share in np.flatnonzero(unchanged.sum(axis=0) >= STALE_RUN):
        run = np.cumsum(~unchanged[:, share] & ~np.isnan(changes[:, share]))
        stale[:, share] |= unchanged[:, share] & (np.bincount(run, unchanged[:, share])[run] >= STALE_RUN)
    return stale


def fill_gaps(changes: np.ndarray, priced: np.ndarray) -> np.ndarray:
    """Daily log returns for every row but the first. Returns between closes on adjacent days are kept as they are.

    A share with gaps is regressed on its closest complete neighbour and on the mean of the complete shares. A missing
    return is that regression plus seeded noise of the local size, shifted so that the returns across a gap add up to
    the move between its two closes. Zeros instead would lower every correlation, and dropping the day would hide
    what the other shares did. Shares are filled in order of completeness, and then count as complete. If several have
    gaps, the round is repeated, so that the first of them also learn from the later ones.
    """
    returns = changes[1:].copy()
    missing = np.isnan(returns).sum(axis=0)
    done = missing == 0
    if done.all():
        return returns
    order, previous = np.argsort(missing, kind="stable")[done.sum() :], _previous_rows(priced)
    known = np.nan_to_num(returns)
    closeness = np.abs(known[:, order].T @ known) / np.maximum(np.linalg.norm(known, axis=0), 1e-12)
    total = returns[:, done].sum(axis=1)
    for round_ in range(ROUNDS if len(order) > 1 else 1):
        for share, to_others in zip(order, closeness, strict=True):
            if done[share]:
                total, done[share] = total - returns[:, share], False
            drivers = np.zeros((len(returns), 2))
            if done.any():
                drivers = np.column_stack([returns[:, np.where(done, to_others, -1).argmax()], total / done.sum()])
            noise = np.random.default_rng([share, round_]).standard_t(5, len(returns)) * np.sqrt(3 / 5)
            returns[:, share] = _bridged(changes[:, share], previous[:, share], drivers, noise)
            total, done[share] = total + returns[:, share], True
    return returns


def _bridged(changes: np.ndarray, previous: np.ndarray, drivers: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """One share's daily returns. A change over k days enters the regression divided by the root of k."""
    ends = np.flatnonzero(~np.isnan(changes))
    starts, observed = previous[ends], changes[ends]
    spans = ends - starts

    def over_spans(daily: np.ndarray) -> np.ndarray:
        levels = np.cumulative_sum(daily, axis=0, include_initial=True)
        return levels[ends] - levels[starts]

    explaining, explained = over_spans(drivers) / np.sqrt(spans)[:, None], observed / np.sqrt(spans)
    slopes = np.linalg.lstsq(explaining, explained, rcond=1e-8)[0]
    squares = (explained - explaining @ slopes) ** 2
    local = np.maximum(uniform_filter1d(squares, 41), 0)
    filled = drivers @ slopes + noise * np.sqrt(np.interp(np.arange(len(noise)) + 1, ends, local, left=squares.mean()))
    spanned = np.repeat(ends - np.cumsum(spans), spans) + np.arange(spans.sum())
    filled[spanned] += np.repeat((observed - over_spans(filled)) / spans, spans)
    filled[starts[spans == 1]] = observed[spans == 1]
    return filled
