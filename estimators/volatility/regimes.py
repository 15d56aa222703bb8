"""A symbol's regime of volatility on its last day, as far as that day could know it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from nightdesk.estimators.volatility.observed import Observed
from nightdesk.estimators.volatility.switching import SwitchingArfima, decode, fit_switching_arfima

FIT_DAYS, FEWEST_REALIZED, FEWEST_WEEKS = 1000, 250, 100
WEEK = 5


@dataclass(frozen=True)
class Regime:
    """`state` is 0 for the state whose days were the calmer in the fit. `variance` is their geometric mean."""

    state: int
    memory: float
    variance: float
    days_in_state: int
    single_memory: float
    gain: float
    """Of the log likelihood, over that of one state."""
    converged: bool


def _logs(variance: np.ndarray, step: int) -> np.ndarray:
    """Of the means of blocks that end with the last day."""
    return np.log(variance[len(variance) % step :].reshape(-1, step).mean(axis=1))


@lru_cache(maxsize=8)
def _fits(series: bytes) -> tuple[SwitchingArfima, SwitchingArfima]:
    return fit_switching_arfima(np.frombuffer(series), 1), fit_switching_arfima(np.frombuffer(series), 2)


def regime(observed: Observed, fitted_days: int) -> Regime | None:
    """With parameters from the last 1,000 of the first `fitted_days` rows; None if they are too few, or never vary.

    The series is log realized variance. A squared return is too noisy for that, so closes give a value a week.
    """
    step, fewest = (WEEK, FEWEST_WEEKS) if observed.realized is None else (1, FEWEST_REALIZED)
    start = max(fitted_days - FIT_DAYS, 0)
    past = _logs(observed.variance[start:fitted_days], step)
    if len(past) < fewest or np.ptp(past) == 0:
        return None
    single, fit = _fits(past.tobytes())
    path = decode(_logs(observed.variance[start:], step), fit.d, fit.mean, fit.sigma, fit.transitions).path
    levels = [past[fit.path == state].mean() if state in fit.path else fit.mean[state] for state in (0, 1)]
    now, switches = path[-1], np.flatnonzero(np.diff(path, prepend=-1))
    return Regime(
        int(levels[now] > levels[1 - now]),
        float(fit.d[now]),
        float(np.exp(levels[now])),
        int(step * (len(path) - switches[-1])),
        float(single.d[0]),
        fit.log_likelihood - single.log_likelihood,
        fit.converged,
    )
