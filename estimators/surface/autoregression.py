"""A vector autoregression of the factors in levels, as in section 3.2 of Fengler, Härdle and Mammen (2003).

Criteria and tests follow Lütkepohl's textbook. They are written out because quotes have gaps, which statsmodels' VAR
does not allow: no lag here reaches across one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from nightdesk.estimators.arguments import oldest_first, same_rows


@dataclass(frozen=True, eq=False)
class Autoregression:
    """`coefficients` has a column for each factor, and rows for the constant, the dummies, and then each lag."""

    coefficients: np.ndarray
    order: int

    @property
    def lags(self) -> np.ndarray:
        return self.coefficients[-self.order * self.coefficients.shape[1] :]

    @property
    def largest_root(self) -> float:
        """Below 1 for a stationary process."""
        companion = np.eye(len(self.lags), k=-self.lags.shape[1])
        companion[: self.lags.shape[1]] = self.lags.T
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def predict(self, recent: np.ndarray, dummies: np.ndarray | None = None) -> np.ndarray:
        """The next values after `recent`, whose last two axes are days, oldest first, and factors."""
        lagged = recent[..., : -self.order - 1 : -1, :].reshape(*recent.shape[:-2], -1)
        shift = 0.0 if dummies is None else dummies @ self.coefficients[1 : -len(self.lags)]
        return self.coefficients[0] + shift + lagged @ self.lags


@dataclass(frozen=True, eq=False)
class AutoregressionFit:
    """`residuals` belong to the days numbered in `rows`. `orders` gives the choice of "aic", "hq" and "sc"."""

    process: Autoregression
    orders: dict[str, int]
    rows: np.ndarray
    regressors: np.ndarray
    residuals: np.ndarray

    def portmanteau(self, lags: int = 12) -> float:
        """The p-value of no residual autocorrelation up to `lags`, with the small-sample adjustment."""
        count, size = self.residuals.shape
        if lags <= self.process.order or count <= 2 * lags:
            return np.nan
        inverse = np.linalg.pinv(self.residuals.T @ self.residuals)
        products = [self._lagged(lag).T @ self.residuals for lag in range(1, lags + 1)]
        terms = [np.trace(c.T @ inverse @ c @ inverse) / (count - lag) for lag, c in enumerate(products, 1)]
        return float(chdtrc(size**2 * (lags - self.process.order), count**2 * sum(terms)))

    def lagrange_multiplier(self, lags: int = 4) -> float:
        """The p-value of Breusch and Godfrey's test of the same."""
        count, size = self.residuals.shape
        regressors = np.hstack([self.regressors, *(self._lagged(lag) for lag in range(1, lags + 1))])
        if count <= 2 * regressors.shape[1]:
            return np.nan
        explained = regressors @ np.linalg.lstsq(regressors, self.residuals)[0]
        statistic = count * np.trace(np.linalg.pinv(self.residuals.T @ self.residuals) @ explained.T @ explained)
        return float(chdtrc(lags * size**2, statistic))

    def _lagged(self, lag: int) -> np.ndarray:
        padded = np.zeros((self.rows[-1] + 1 + lag, self.residuals.shape[1]))
        padded[self.rows + lag] = self.residuals
        return padded[self.rows]


def fit_autoregression(
    values: ArrayLike, elapsed: ArrayLike | None = None, dummies: ArrayLike | None = None, max_order: int = 4
) -> AutoregressionFit:
    """Fit Z_t = c + D d_t + A_1 Z_(t-1) + ... + A_p Z_(t-p) + u_t by least squares, with p by Schwarz's criterion.

    Parameters
    ----------
    values : array_like
        Shape (days, factors), oldest first, or a single series.
    elapsed : array_like, optional
        Trading days since the row before. No lag reaches across a row where it is not 1.
    dummies : array_like, optional
        Further regressors d, with a row for each day.
    max_order : int
        The highest order tried. Short histories get lower ones: each lag needs ten days for each factor.

    Returns
    -------
    AutoregressionFit
        With `process`, `orders`, `residuals`, and the tests `portmanteau()` and `lagrange_multiplier()`.

    Raises
    ------
    ValueError
        If a row is missing or not finite, or the days that follow one another are too few for even one lag.

    Examples
    --------
    >>> import numpy as np
    >>> from nightdesk.estimators.surface import fit_autoregression
    >>> from scipy.signal import lfilter
    >>> fit = fit_autoregression(lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(2000)))
    >>> fit.process.order, round(fit.process.largest_root, 1)
    (1, 0.8)
    """
    same_rows(values=values, elapsed=elapsed, dummies=dummies)
    oldest_first(values=values)
    values = np.column_stack([np.asarray(values, float)])
    count, size = values.shape
    for name, given in (("values", values), ("elapsed", elapsed), ("dummies", dummies)):
        if given is not None and (np.shape(given)[:1] != (count,) or not np.isfinite(np.asarray(given, float)).all()):
            raise ValueError(f"{name} needs a finite row for each of {count} days; drop a gap, and count it in elapsed")
    streak = _streaks(np.ones(count) if elapsed is None else np.asarray(elapsed))
    fixed = np.ones((count, 1)) if dummies is None else np.column_stack([np.ones(count), np.asarray(dummies, float)])
    if np.count_nonzero(streak) < fixed.shape[1] + 2 * size + 2:
        raise ValueError(f"only {np.count_nonzero(streak)} days follow another, too few for an autoregression")
    longest = max([1, *(order for order in range(1, max_order + 1) if (streak >= order).sum() >= 10 * size * order)])

    def regress(order: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        regressors = np.hstack([fixed[rows], *(values[rows - lag] for lag in range(1, order + 1))])
        # Solved for the change, so that what the data leave open comes out as a random walk.
        coefficients = np.linalg.lstsq(regressors, values[rows] - values[rows - 1], rcond=1e-7)[0]
        coefficients[fixed.shape[1] :][:size] += np.eye(size)
        return coefficients, regressors, values[rows] - regressors @ coefficients

    common, candidates = np.flatnonzero(streak >= longest), np.arange(1, longest + 1)
    misses = (regress(order, common)[2] for order in candidates.tolist())
    misfit = np.array([np.linalg.slogdet(miss.T @ miss + 1e-14 * np.eye(size))[1] for miss in misses])
    prices = {"aic": 2.0, "hq": 2 * np.log(np.log(len(common))), "sc": np.log(len(common))}
    orders = {
        name: int(np.argmin(misfit + price * candidates * size**2 / len(common))) + 1 for name, price in prices.items()
    }
    rows = np.flatnonzero(streak >= orders["sc"])
    coefficients, regressors, residuals = regress(orders["sc"], rows)
    return AutoregressionFit(Autoregression(coefficients, orders["sc"]), orders, rows, regressors, residuals)


def _streaks(elapsed: np.ndarray) -> np.ndarray:
    """How many days lead up to each without a gap."""
    days = np.arange(len(elapsed))
    return days - np.maximum.accumulate(np.where(elapsed == 1, 0, days))


def unit_root_p_value(series: np.ndarray, lags: int) -> float:
    """Of the augmented Dickey-Fuller test with a constant. NaN for a series that barely moves."""
    from statsmodels.tsa.stattools import adfuller

    if np.std(np.diff(series)) < 1e-7 or len(series) < 2 * lags + 10:
        return np.nan
    return float(adfuller(series, maxlag=lags, autolag=None, result_object=True).pvalue)
