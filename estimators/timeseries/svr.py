"""The recurrent support vector regression GARCH of Chen, Härdle and Jeong (2010), rescaled to be unbiased.

The paper's loss estimates about the median of the squared shock, which is under half the variance. We scale the fit so
that squared returns over it average 1. Returns are first brought to the size that the paper's settings suit.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from nightdesk.estimators.timeseries.volatility import FLOOR, Volatility

COST, TUBE, GAMMA = 0.005, 0.05, 2.5
PAPER_VARIANCE = 0.5
"""Between those of the paper's two series, in squared per cent."""
MOST_EPOCHS, WHITE_EPOCHS, SETTLED = 150, 5, 2e-3
LEAST_SHARE = 0.2
"""No fit is below this share of the median one."""


@dataclass(frozen=True)
class Machine:
    """A fitted regression with a Gaussian kernel."""

    points: np.ndarray
    weights: np.ndarray
    intercept: float

    @classmethod
    def fitted(cls, inputs: np.ndarray, targets: np.ndarray) -> "Machine":
        from sklearn.svm import SVR

        fit = SVR(C=COST, epsilon=TUBE, gamma=GAMMA).fit(inputs, targets)
        return cls(fit.support_vectors_, fit.dual_coef_[0], float(fit.intercept_[0]))

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        distances = (inputs**2).sum(axis=1)[:, None] - 2 * inputs @ self.points.T + (self.points**2).sum(axis=1)
        return np.exp(-GAMMA * distances) @ self.weights + self.intercept


@dataclass(frozen=True)
class SvrGarch:
    """`fits` are the raw fits of the days that it was trained on, in the paper's units, and `error` is the last w."""

    unit: float
    mean: Machine
    variance: Machine
    fits: np.ndarray
    error: float
    epochs: int

    @property
    def converged(self) -> bool:
        return self.epochs < MOST_EPOCHS

    def raw(self, returns: np.ndarray) -> np.ndarray:
        """The paper's forecast for each day and for tomorrow. `returns` begin with the days that it was trained on."""
        scaled = returns[len(self.fits) - 2 :] / self.unit
        squares = (scaled[1:] - self.mean(scaled[:-1, None])) ** 2
        later: list[float] = []
        for square in squares:
            later.append(self.variance(np.array([[square, square - later[-1] if later else self.error]]))[0])
        return np.append(self.fits, later) * self.unit**2

    def variances(self, returns: np.ndarray) -> np.ndarray:
        """`raw`, floored and rescaled on the days that it was trained on."""
        raw, days = self.raw(returns), len(self.fits)
        floored = np.maximum(raw, max(LEAST_SHARE * np.median(raw[:days]), FLOOR))
        return np.maximum(floored * np.mean(returns[:days] ** 2 / floored[:days]), FLOOR)


def _is_white(errors: np.ndarray) -> bool:
    """Ljung and Box's test at lag 1, at 10%."""
    centred, count = errors - errors.mean(), len(errors)
    correlation = centred[1:] @ centred[:-1] / max(centred @ centred, FLOOR)
    return bool(chdtrc(1, count * (count + 2) * correlation**2 / (count - 1)) > 0.1)


def fit_svr_garch(returns: np.ndarray) -> SvrGarch:
    """u^2 = g(yesterday's u^2, yesterday's w) + w, where u is the residual of a regression on yesterday's return.

    Each epoch fits g and renews w. They stop once w has been white five times running, as in the paper, or once it no
    longer changes. The fit is remembered, so days that stay the same from date to date are fitted once.
    """
    return _fitted(returns.tobytes())


@lru_cache(maxsize=2048)
def _fitted(given: bytes) -> SvrGarch:
    returns = np.frombuffer(given)
    unit = float(np.sqrt(max(float(np.mean(returns**2)), FLOOR) / PAPER_VARIANCE))
    scaled = returns / unit
    mean = Machine.fitted(scaled[:-1, None], scaled[1:])
    squares = (scaled[1:] - mean(scaled[:-1, None])) ** 2
    errors, white, epochs, change = np.zeros(len(squares)), 0, 0, np.inf
    while epochs < MOST_EPOCHS and white < WHITE_EPOCHS and change > SETTLED:
        inputs = np.column_stack([squares, errors])[:-1]
        variance = Machine.fitted(inputs, squares[1:])
        fits = variance(inputs)
        before, errors = errors, np.append(0.0, squares[1:] - fits)
        white, epochs, change = white + 1 if _is_white(errors[1:]) else 0, epochs + 1, np.abs(errors - before).mean()
    return SvrGarch(unit, mean, variance, np.append([fits.mean()] * 2, fits), float(errors[-1]), epochs)


def svr_volatility(returns: np.ndarray, fitted_days: int | None = None) -> Volatility:
    """The variance stays as it is along a path."""
    fits = [fit_svr_garch(column[:fitted_days]) for column in returns.T]
    variances = np.transpose([fit.variances(column) for fit, column in zip(fits, returns.T, strict=True)])
    dynamics = variances[-1:, :, None] * [1.0, 0, 0, 0]
    return Volatility(returns / np.sqrt(variances[:-1]), variances[-1:], dynamics, all(fit.converged for fit in fits))
