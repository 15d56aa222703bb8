"""Difference-based ridge and Liu estimators: Akdeniz Duran, Härdle and Osipenko (2012)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nightdesk.estimators.arguments import same_rows

MOST_ORDER, CURVE_POINTS = 25, 50


@dataclass(frozen=True, eq=False)
class DifferenceFit:
    """What `difference_regression` returns.

    Attributes
    ----------
    beta, standard_errors : numpy.ndarray
        One for each column of x.
    covariance : numpy.ndarray
        Of `beta`. It leaves out the bias of shrinking.
    plain : numpy.ndarray
        The coefficients with no shrinking.
    variance : float
        Of the errors e.
    dominance : float
        The paper's beta' W^-1 beta / sigma^2, with `plain` for the unknown beta. At 1 or less, shrinking lowers the
        mean squared error of every mix of coefficients. NaN with no shrinking, or if W is not positive definite.
    t, curve : numpy.ndarray
        The function f at 50 quantiles of t, with the intercept in it.

    Examples
    --------
    >>> import numpy as np
    >>> from nightdesk.estimators.weather import difference_regression
    >>> x, t, noise = np.random.default_rng(0).standard_normal((3, 500))
    >>> fit = difference_regression(2 * x + t**2 + 0.1 * noise, x, t)
    >>> fit.beta.shape, fit.curve.shape
    ((1,), (50,))
    """

    beta: np.ndarray
    standard_errors: np.ndarray
    covariance: np.ndarray
    plain: np.ndarray
    variance: float
    dominance: float
    t: np.ndarray
    curve: np.ndarray


def difference_weights(order: int) -> np.ndarray:
    """The optimal d_0 to d_m, whose autocorrelations are all -1 / (2 m): a spectral factor of that sequence."""
    spectrum = np.full(2 * order + 1, -0.5 / order)
    spectrum[order] = 1
    roots = np.roots(np.polydiv(spectrum, [1, -2, 1])[0])
    weights = np.poly([1, *roots[np.abs(roots) < 1]]).real
    return weights / np.linalg.norm(weights)


def _local_linear(t: np.ndarray, values: np.ndarray, points: np.ndarray, bandwidth: float) -> np.ndarray:
    distance = (t - points[:, None]) / bandwidth
    kernel = np.exp(-(distance**2 - np.min(distance**2, axis=1, keepdims=True)) / 2)
    s0, s1, s2 = (np.sum(kernel * distance**power, axis=1, keepdims=True) for power in range(3))
    weights = kernel * (s2 + 1e-9 * s0 - s1 * distance)
    return weights @ values / weights.sum(axis=1)


def _checked(y: ArrayLike, x: ArrayLike, t: ArrayLike, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    same_rows(y=y, x=x, t=t)
    y, x, t = np.asarray(y, float), np.column_stack([np.asarray(x, float)]), np.asarray(t, float)
    if not y.shape == t.shape == x.shape[:1] or x.ndim != 2:
        raise ValueError(f"y, x and t have shapes {y.shape}, {x.shape} and {t.shape}; give each a row an observation")
    for name, values in (("y", y), ("x", x), ("t", t)):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} has values that are not finite; drop those rows from y, x and t")
    if order not in range(1, MOST_ORDER + 1):
        raise ValueError(f"order is {order}; give a whole number from 1 to {MOST_ORDER}")
    if len(y) < order + x.shape[1] + 2 or np.ptp(t) == 0:
        raise ValueError(f"this needs at least {order + x.shape[1] + 2} observations, and a t that varies")
    return y, x, t


def _follows(values: np.ndarray, t: np.ndarray) -> bool:
    """Whether a regressor, in order of t, hardly ever turns, and is the same where t is. Noise mostly turns."""
    signs = np.sign(steps := np.diff(values))[steps != 0]
    return len(signs) >= 10 and not steps[np.diff(t) == 0].any() and bool(np.mean(signs[1:] != signs[:-1]) < 0.1)


def difference_regression(
    y: ArrayLike,
    x: ArrayLike,
    t: ArrayLike,
    *,
    order: int = 5,
    ridge: float = 0.0,
    liu: float = 1.0,
    lags: int | None = None,
    bandwidth: float | None = None,
) -> DifferenceFit:
    """Fit y = x beta + f(t) + e with f unknown, by differencing neighbours in t, and then shrink beta.

    Parameters
    ----------
    y, t : array_like
        One value for each observation. f must be smooth in t.
    x : array_like
        Shape (observations, regressors), with no constant. Shrinking depends on the scale of its columns.
    order : int
        Of the differences. The variance of beta exceeds the least possible by a share of 1 / (2 order). A higher
        order leaves more of f, which biases beta if f is steep, the rows are few, and x moves with t.
    ridge : float
        The paper's k, from 0 up: beta = (G + k I)^-1 Z'w, where Z and w are x and y differenced, and G = Z'Z.
    liu : float
        The paper's eta, from 0 to 1: beta = (G + I)^-1 (Z'w + eta plain). Give this or `ridge`.
    lags : int, optional
        For errors that are correlated from row to row, as given: Newey and West's covariance with so many lags.
    bandwidth : float, optional
        Of the Gaussian kernel in the local linear fit of f, in the unit of t. By default, Silverman's.

    Returns
    -------
    DifferenceFit
        The coefficients with their covariance, and f.

    Raises
    ------
    ValueError
        If the rows differ or are not finite, a setting is out of range, differencing leaves x collinear, or a column
        of x is a smooth function of t.

    Examples
    --------
    >>> import numpy as np
    >>> from nightdesk.estimators.weather import difference_regression
    >>> x, t, noise = np.random.default_rng(0).standard_normal((3, 500))
    >>> difference_regression(2 * x + np.sin(t) + 0.1 * noise, x, t, liu=0.95).beta.round(1).tolist()
    [2.0]
    """
    y, x, t = _checked(y, x, t, order)
    if not (0 <= ridge < np.inf and 0 <= liu <= 1) or (ridge > 0 and liu < 1):
        raise ValueError(f"ridge is {ridge} and liu {liu}; give either a ridge from 0 up, or a liu from 0 to 1")
    if (lags is not None and lags not in range(len(y))) or not (bandwidth is None or bandwidth > 0):
        raise ValueError("lags is a whole number below the number of rows, and bandwidth is positive")
    count, ranked, identity = len(y), np.argsort(t, kind="stable"), np.eye(x.shape[1])
    band = sparse.diags_array(difference_weights(order), offsets=range(order + 1), shape=(count - order, count))
    differences = band.tocsc()[:, np.argsort(ranked)]
    z, w = differences @ x, differences @ y
    if np.linalg.matrix_rank(z / np.maximum(np.abs(x).max(axis=0), 1e-300), tol=1e-9) < x.shape[1]:
        raise ValueError("x is collinear after differencing; leave out any constant, and one of a full set of dummies")
    for column, values in enumerate(x[ranked].T):
        if _follows(values, t[ranked]):
            raise ValueError(f"column {column} of x is a function of t, and so cannot be told from f; leave it out")
    gram, loadings = z.T @ z, differences.T @ z
    inverse, spread = np.linalg.inv(gram), loadings.T @ loadings
    plain = inverse @ z.T @ w
    variance = float(np.sum((w - z @ plain) ** 2) / (count - order - np.trace(inverse @ spread)))
    # Either estimator is the plain one times a matrix.
    shrink = np.linalg.solve(gram + ridge * identity, gram) if ridge else identity
    shrink = np.linalg.solve(gram + identity, gram + liu * identity) if liu < 1 else shrink
    beta, bandwidth = shrink @ plain, bandwidth or 1.06 * t.std() * count**-0.2
    points = np.quantile(t, np.linspace(0.005, 0.995, CURVE_POINTS))
    meat = variance * spread
    if lags is not None:
        rest, grid = y - x @ plain, np.quantile(t, np.linspace(0, 1, 2 * CURVE_POINTS))
        scores = loadings * (rest - np.interp(t, grid, _local_linear(t, rest, grid, bandwidth)))[:, None]
        terms = [(1 - lag / (lags + 1)) * scores[lag:].T @ scores[: count - lag] for lag in range(int(lags) + 1)]
        meat = sum(term + term.T for term in terms) - terms[0]
    covariance = shrink @ inverse @ meat @ inverse @ shrink.T
    dominance = np.nan
    if (ridge or liu < 1) and variance > 0:
        m, n = inverse @ spread @ inverse, inverse @ spread + spread @ inverse
        # Theorem 6.1 misprints the ridge's weight on N; this is that of its proof.
        bound = m + n / ridge if ridge else ((1 + liu) * m + n) / (1 - liu)
        if np.linalg.eigvalsh(bound).min() > 0:
            dominance = float(plain @ np.linalg.solve(bound, plain) / variance)
    curve = _local_linear(t, y - x @ beta, points, bandwidth)
    return DifferenceFit(beta, np.sqrt(np.diag(covariance)), covariance, plain, variance, dominance, points, curve)
