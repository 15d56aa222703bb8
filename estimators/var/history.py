"""What a VaR model is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from nightdesk.estimators.timeseries import methods as volatilities
from nightdesk.estimators.timeseries.volatility import START_DAYS, Volatility
from nightdesk.estimators.var.dependence import FIXED_DAYS, CopulaFit, Dependence
from nightdesk.estimators.var.measures import Risk
from nightdesk.estimators.var.moves import Factor
from nightdesk.estimators.var.size_response import SizeResponse

HISTORY_DAYS = 1000
"""Residuals that margins, long-run correlations and historical simulation rest on, where there are that many."""
WINDOW_DAYS = HISTORY_DAYS + START_DAYS + 1
"""The closes that a night reads start so many trading days before its month."""
LEAST_DAYS = FIXED_DAYS


@dataclass(frozen=True)
class ReturnHistory:
    """One date's log returns as (days, assets), with the settings and the work that several models share.

    `given` is tomorrow's volatility of each asset for which it is not to be estimated, and NaN for the others. The
    returns of such an asset are already scaled to it. `factors` name the assets, if some are not shares.
    """

    log_returns: np.ndarray
    margins: str
    fitted_days: int | None
    recalibrate_clayton: bool
    given: np.ndarray | None = None
    factors: Sequence[Factor] = ()

    @cached_property
    def returns(self) -> np.ndarray:
        return np.expm1(self.log_returns)

    @property
    def kept_days(self) -> int:
        return int(np.clip(len(self.log_returns) - START_DAYS, LEAST_DAYS, HISTORY_DAYS))

    @cached_property
    def volatility(self) -> Volatility:
        """Of the simple returns, by the method that `margins` names."""
        estimate = volatilities.METHODS[self.margins].function
        if self.given is None or (is_free := np.isnan(self.given)).all():
            return estimate(self.returns, self.fitted_days)
        found = estimate(self.returns[:, is_free], self.fitted_days) if is_free.any() else None
        states = np.tile(self.given**2, (len(found.states) if found else 1, 1))
        residuals, dynamics = self.returns / self.given, states[..., None] * [1, 0, 0, 0]
        if found:
            residuals[:, is_free], states[:, is_free] = found.residuals, found.states
            dynamics[:, is_free] = found.dynamics
        return Volatility(residuals, states, dynamics, not found or found.converged)

    @cached_property
    def response(self) -> SizeResponse:
        return SizeResponse.of(self.volatility.residuals[-self.kept_days :], self.factors)

    @cached_property
    def joined_residuals(self) -> np.ndarray:
        """What margins and a copula are fitted to."""
        return self.response.without(self.volatility.residuals[-self.kept_days :])

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self.joined_residuals)


@dataclass(frozen=True, kw_only=True)
class Distribution(ABC):
    """The assets' joint returns from tomorrow on. `converged` is false if a search stopped at its cap."""

    fit: CopulaFit | None = None
    converged: bool = True

    @abstractmethod
    def risk(self, amounts: np.ndarray, levels: np.ndarray, days: int) -> Risk:
        """That of the positions, left untouched for so many trading days."""

    def steps_from(self, earlier: Self) -> tuple["Distribution", "Distribution"]:
        """`earlier` with this one's volatilities, and then with its dependence too."""
        return self, self


@dataclass(frozen=True)
class Simulation:
    """With `amounts`, the families that can do so draw more often where the book may lose."""

    draws: int
    rng: np.random.Generator
    amounts: np.ndarray | None
    is_linear: bool = True
