"""How the factors move: Härdle, Hautsch and Mihoci (2012), sections 4 and 5.

A method takes the factors, the logs of the best bid and ask, and for each snapshot 1, or 2 after a gap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from nightdesk.estimators.surface.autoregression import Autoregression, fit_autoregression


@dataclass(frozen=True)
class Dynamics:
    process: Autoregression
    has_quotes: bool

    def forecast(
        self, factors: np.ndarray, quotes: np.ndarray, origins: np.ndarray, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The factors, shape (origins, steps, factors), and the log spread, which is NaN without quotes."""
        state = _with_returns(factors, quotes) if self.has_quotes else factors
        recent = state[origins[:, None] + np.arange(1 - self.process.order, 1)]
        spread, path, spreads = np.diff(quotes[origins]), [], []
        for _ in range(steps):
            following = self.process.predict(recent, spread if self.has_quotes else None)
            spread = spread + (np.diff(following[:, -2:]) if self.has_quotes else np.nan)
            recent = np.concatenate([recent[:, 1:], following[:, None]], axis=1)
            path.append(following[:, : factors.shape[1]])
            spreads.append(spread[:, 0])
        return np.stack(path, axis=1), np.stack(spreads, axis=1)


Fitter: TypeAlias = Callable[[np.ndarray, np.ndarray, np.ndarray], Dynamics]


def _with_returns(factors: np.ndarray, quotes: np.ndarray) -> np.ndarray:
    return np.hstack([factors, np.diff(quotes, axis=0, prepend=quotes[:1])])


def var(factors: np.ndarray, quotes: np.ndarray, elapsed: np.ndarray) -> Dynamics:
    return Dynamics(fit_autoregression(factors, elapsed).process, False)


def vecm(factors: np.ndarray, quotes: np.ndarray, elapsed: np.ndarray) -> Dynamics:
    """The spread of the snapshot before is the one cointegrating relation."""
    spread = np.diff(quotes)
    lagged = np.vstack([spread[:1], spread[:-1]])
    return Dynamics(fit_autoregression(_with_returns(factors, quotes), elapsed, lagged).process, True)
