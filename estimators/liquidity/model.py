"""Two factors for each side's depth curve: Härdle, Hautsch and Mihoci (2012), "Modelling and forecasting liquidity
supply using semiparametric factor dynamics".

It departs from the paper in three ways. Curves are logs, so that forecasts are positive. The time-of-day pattern is
fitted to the whole curve, since the size at the best quote is mostly noise. And the factors revert to a moving average,
since depth shifts for days when a market maker comes or goes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from nightdesk.estimators.liquidity.books import Book, curve_cost
from nightdesk.estimators.liquidity.dynamics import Fitter
from nightdesk.estimators.surface.basis import Axis, Basis
from nightdesk.estimators.surface.dsfm import fit_statistics
from nightdesk.estimators.surface.statistics import DayStatistics

POINTS, KNOTS, FACTORS = 20, 8, 2
FEWEST_SNAPSHOTS, MOST_SLOTS, SCENARIOS = 100, 48, 100
HORIZON, HALF_LIFE = 6, 12
"""In snapshots."""
GAP = 5
"""No lag reaches across a pause of more than this many usual intervals."""
DAY = np.timedelta64(1, "D")


class Unfit(ValueError):
    """The snapshots cannot give a model."""


def _times(books: Sequence[Book]) -> np.ndarray:
    return np.array([book.time for book in books])


def _clock(times: np.ndarray) -> np.ndarray:
    return (times - times.astype("M8[D]")) / DAY


def _quotes(books: Sequence[Book]) -> np.ndarray:
    return np.log([[prices[0] for prices in book.prices] for book in books])


def _moving_average(values: np.ndarray) -> np.ndarray:
    decay = 0.5 ** (1 / HALF_LIFE)
    return (lfilter([1 - decay], [1, -decay], values.T) / (1 - decay ** np.arange(1, len(values) + 1))).T


def _shrunk_pattern(terms: np.ndarray, levels: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Least squares within days, shrunk as far as the days disagree: one hour of a thin book is no pattern."""
    _, starts, counts = np.unique(days, return_index=True, return_counts=True)
    terms, levels = (
        each - np.repeat(np.add.reduceat(each, starts) / counts[:, None], counts, axis=0) for each in (terms, levels)
    )
    inverse = np.linalg.pinv(terms.T @ terms, rtol=1e-9)
    fitted = inverse @ terms.T @ levels
    scores = np.add.reduceat(terms[:, :, None] * (levels - terms @ fitted)[:, None], starts)
    noise = np.einsum("dis,ij,djs->s", scores, inverse, scores) * len(starts) / max(len(starts) - 1, 1)
    signal = np.sum((terms @ fitted) ** 2, axis=0)
    return fitted * np.clip(1 - noise / np.maximum(signal, 1e-12), 0, 1) * (len(starts) > 2)


def _functions(curves: np.ndarray) -> tuple[np.ndarray, bool]:
    """m0, m1 and m2 at the points, by the surface's estimator. To it, a curve is a surface with one maturity."""
    basis = Basis(Axis(np.linspace(0, 1, KNOTS), 3), Axis(np.array([0, 1]), 1))
    design = np.kron(basis.moneyness(np.linspace(0, 1, POINTS)), basis.maturity(0.5))
    gram = np.tile(design.T @ design, (len(curves), 1, 1))
    statistics = DayStatistics(basis, gram, curves @ design, np.sum(curves**2, axis=1))
    fit = fit_statistics(statistics, FACTORS, identification="variance")
    functions = fit.model.coefficients @ design.T
    functions[1:] *= np.sign(functions[1:, :1])
    return functions, fit.converged


@dataclass(frozen=True, eq=False)
class NextDay:
    """`clock` is each slot's time as a share of the day. `depth` has shape (slots, scenarios, 2, distances)."""

    clock: np.ndarray
    distances: np.ndarray
    depth: np.ndarray
    spread: np.ndarray

    def costs(self, side: int, sizes: np.ndarray) -> np.ndarray:
        """The expected cost of each slot's own size."""
        walked = curve_cost(self.distances, self.depth[:, :, side], np.maximum(sizes, 1e-300)[:, None]).mean(axis=1)
        return self.spread / 2 + walked * (1 + (side - 0.5) * self.spread)


class DepthModel:
    """Fitted to `books`, which are in order of time. Arrays of curves have shape (snapshots, 2, points)."""

    def __init__(self, books: Sequence[Book], reach: float, dynamics: Fitter) -> None:
        if len(books) < FEWEST_SNAPSHOTS:
            raise Unfit(f"the window has {len(books)} usable snapshots, and a model needs {FEWEST_SNAPSHOTS}")
        self.books, times = list(books), _times(books)
        self.reach = min(reach, float(np.median([book.extent for book in books])))
        self.distances = np.linspace(0, self.reach, POINTS + 1)[1:]
        self.curves = self._curves(books)
        if self.curves.std(axis=0).max(axis=1).min() < 1e-6:
            raise Unfit("a side of the book is the same in all snapshots")
        clocks = np.unique(_clock(times))
        pauses = np.diff(clocks, prepend=clocks[-1] - 1)
        self._opens, self._closed = clocks[pauses.argmax()], pauses.max()
        self._mean_terms = self._terms(_clock(times)).mean(axis=0)
        terms = self._terms(_clock(times)) - self._mean_terms
        self._pattern = _shrunk_pattern(terms, self.curves.mean(axis=2), times.astype("M8[D]"))
        self.adjusted = self.curves - self.pattern(_clock(times))[..., None]
        functions, converged = zip(*(_functions(self.adjusted[:, side]) for side in range(2)), strict=True)
        self.functions, self.converged = np.array(functions), all(converged)
        intervals = np.diff(times) / DAY
        elapsed = np.r_[2, np.where(intervals > GAP * np.median(intervals), 2, 1)]
        self.dynamics = dynamics(self.factors(self.adjusted - _moving_average(self.adjusted)), _quotes(books), elapsed)

    def _curves(self, books: Sequence[Book]) -> np.ndarray:
        return np.log([book.depth(self.distances) for book in books])

    def _terms(self, clock: np.ndarray) -> np.ndarray:
        """One harmonic over the session and, in a market that closes, a trend. A session under an hour has none."""
        length = 1 - self._closed
        t = np.minimum((clock - self._opens + 1e-9) % 1 / max(length, 1 / 24), 1)
        terms = np.column_stack([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t), t * (self._closed > 2 / 24)])
        return terms * (length > 1 / 24)

    def pattern(self, clock: np.ndarray) -> np.ndarray:
        """Shape (times, 2): log depth at these times of day, over the usual."""
        return (self._terms(clock) - self._mean_terms) @ self._pattern

    def factors(self, moves: np.ndarray) -> np.ndarray:
        """Shape (snapshots, 4): both sides' factors that come nearest to these changes in the curves."""
        return np.hstack([moves[:, side] @ np.linalg.pinv(self.functions[side, 1:]) for side in range(2)])

    def _moves(self, factors: np.ndarray) -> np.ndarray:
        return np.einsum("...sf,sfp->...sp", factors.reshape(*factors.shape[:-1], 2, FACTORS), self.functions[:, 1:])

    def explained(self) -> tuple[np.ndarray, np.ndarray]:
        """For each side, the share of the variance about the grand mean, as in the paper, and about the mean curve."""
        moves = self.adjusted - self.functions[:, 0]
        unexplained = np.mean((moves - self._moves(self.factors(moves))) ** 2, axis=(0, 2))
        return 1 - unexplained / self.adjusted.var(axis=(0, 2)), 1 - unexplained / self.adjusted.var(axis=0).mean(1)

    def _forecast(
        self, books: Sequence[Book], adjusted: np.ndarray, origins: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Curves without the pattern, shape (origins, steps, 2, points), and spreads."""
        level = _moving_average(adjusted)
        factors, spreads = self.dynamics.forecast(self.factors(adjusted - level), _quotes(books), origins, steps)
        return level[origins, None] + self._moves(factors), spreads

    def errors(self, later: Sequence[Book]) -> tuple[np.ndarray, np.ndarray]:
        """The misses on `later` snapshots from `HORIZON` before: the model's, and those of no change.

        No origin is before the last snapshot of the fit, so they are out of sample.
        """
        books = [*self.books, *later]
        curves, pattern = np.concatenate([self.curves, self._curves(later)]), self.pattern(_clock(_times(books)))
        adjusted, origins = curves - pattern[..., None], np.arange(len(self.books) - 1, len(books) - HORIZON)
        forecast = self._forecast(books, adjusted, origins, HORIZON)[0][:, -1]
        return forecast - adjusted[origins + HORIZON], curves[origins] - curves[origins + HORIZON]

    def next_day(self) -> NextDay:
        """Slots lie at quantiles of the snapshots' times of day. Each has the last snapshots' curves, moved so that
        their mean log is its forecast: cost is convex in depth, so that of the forecast curve alone would be too low.
        """
        times = _times(self.books)
        steps = int(np.median(np.unique(times.astype("M8[D]"), return_counts=True)[1]))
        shares = (np.arange(min(steps, MOST_SLOTS)) + 0.5) / min(steps, MOST_SLOTS)
        minutes = np.floor(np.quantile(_clock(times), shares, method="lower") * 1440 + 1e-6)
        minutes, kept = np.unique(minutes, return_index=True)
        curves, spreads = self._forecast(self.books, self.adjusted, np.array([len(times) - 1]), steps)
        ahead, recent = (shares[kept] * steps).astype(int), self.books[-SCENARIOS:]
        curves = np.clip(curves[0, ahead], self.adjusted.min(axis=0), self.adjusted.max(axis=0))
        shift = curves + self.pattern(minutes / 1440)[..., None] - self.curves[-SCENARIOS:].mean(axis=0)
        distances = np.r_[0, self.distances]
        depth = np.array([book.depth(distances) for book in recent]) * np.exp(shift[:, None, :, np.r_[0, :POINTS]])
        seen = np.array([book.spread for book in self.books])
        spread = np.clip(np.nan_to_num(spreads[0, ahead], nan=seen[-SCENARIOS:].mean()), seen.min(), seen.max())
        return NextDay(minutes / 1440, distances, np.maximum.accumulate(depth, axis=-1), spread)
