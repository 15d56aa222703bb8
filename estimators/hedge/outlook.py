"""What may happen by the next close: the spot, and the volatility of each strike, with their covariance as known today.

Volatility moves by the level, skew and term factors of `estimators.market.moves`, which are measured at fixed strikes.
An instrument is repriced over a ladder of spots, with the factors at their usual response to each. The ladder holds
delta, gamma and the kink at a barrier. What the spot leaves of the factors' moves is taken as linear.

Three factors leave out much of what moves a barrier's value. So patches of the surface also move on their own, which
draws a hedge toward the strikes and expiries where the option's vega lies.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from nightdesk.estimators.market.market import Market
from nightdesk.estimators.market.moves import DECAY, FACTORS, USUAL_MOVES, loadings
from nightdesk.estimators.quotes.black import black_price

LADDER = np.linspace(-3.6, 3.6, 13)
"""In standard deviations of the day's log return."""
_DENSITY = (1 + LADDER**2 / 3.5) ** -3
CHANCES = _DENSITY / _DENSITY.sum()
"""Student's t with five degrees of freedom, scaled to a variance of about 1 on the ladder."""
PATCHES = np.array(list(product((-3, -1.5, 0, 1.5, 3), (10, 45, 200))))
"""Centres of the parts of the surface that also move on their own: standard deviations from the forward, and days."""
PATCH_MOVE = 0.04
"""The daily standard deviation of each, in the units of the level factor."""
PRIOR_DAYS = 3
BUMP = 0.05
"""Of the factors, in standard deviations."""


class Dynamics(NamedTuple):
    """`volatility` is that of a day's log return. The factors move by `response` for each standard deviation of it,
    and with `covariance` beside that."""

    volatility: float
    response: np.ndarray
    covariance: np.ndarray


def dynamics(volatility: float, surprises: np.ndarray, moves: np.ndarray) -> Dynamics:
    """By exponentially weighted regression, from a prior of usual moves that ignore the spot.

    `surprises` are daily log returns over their implied standard deviation, oldest first, and `moves` (days, factors)
    are the factors' on those days. A day with a NaN is left out. A jump counts as a move at the end of the ladder.
    """
    rows = np.column_stack([surprises, moves])
    rows = rows[np.isfinite(rows).all(axis=1)]
    rows = rows / np.maximum(np.abs(rows[:, :1]) / LADDER[-1], 1)
    weights = DECAY ** np.arange(len(rows))[::-1]
    moments = (rows.T * weights @ rows + PRIOR_DAYS * np.diag(np.r_[1, USUAL_MOVES] ** 2)) / (
        weights.sum() + PRIOR_DAYS
    )
    response = moments[0, 1:] / moments[0, 0]
    return Dynamics(volatility, response, moments[1:, 1:] - np.outer(response, moments[0, 1:]))


def with_move_factors(market: Market) -> Market:
    """With level, skew, term and the patches as the factor functions of its surface."""

    def functions(moneyness: np.ndarray, years: np.ndarray) -> np.ndarray:
        k, years = np.log(moneyness), np.broadcast_to(np.maximum(years, 2 / 365), moneyness.shape)
        total = market.surface.volatility(k.ravel(), years.ravel()).reshape(k.shape) * np.sqrt(years)
        common = np.moveaxis(loadings(k / total, years), -1, 0)
        offsets = np.hypot((k / total - PATCHES[:, :1, None]) / 1.5, np.log(365 * years / PATCHES[:, 1:, None]) / 1.5)
        return np.concatenate([common, common[0] * np.exp(-1.4 * offsets**2)])

    return replace(market, surface=market.surface.with_factors(functions))


@dataclass(frozen=True, eq=False)
class Outlook:
    """The scenarios of the close that is `years` after that of `today`.

    An **exposure** is a vector, linear in the position, whose squared length is the variance of the profit.
    """

    today: Market
    years: float
    dynamics: Dynamics

    @cached_property
    def market(self) -> Market:
        return with_move_factors(self.today.aged(self.years))

    @cached_property
    def returns(self) -> np.ndarray:
        """The log return of each scenario: the ladder, and then one for the bump of each factor and patch."""
        return np.r_[self.dynamics.volatility * LADDER, np.zeros(len(FACTORS) + len(PATCHES))]

    @cached_property
    def factors(self) -> np.ndarray:
        """(scenarios, factors and patches)"""
        bumps = BUMP * block_diag(np.linalg.cholesky(self.dynamics.covariance).T, PATCH_MOVE * np.eye(len(PATCHES)))
        return np.vstack([np.outer(LADDER, np.pad(self.dynamics.response, (0, len(PATCHES)))), bumps])

    @property
    def spots(self) -> np.ndarray:
        return self.today.spot * np.exp(self.returns)

    @staticmethod
    def exposure(values: np.ndarray) -> np.ndarray:
        """From values in each scenario, on the last axis."""
        ladder, bumped = values[..., : len(LADDER)], values[..., len(LADDER) :]
        spread = np.sqrt(CHANCES) * (ladder - (ladder @ CHANCES)[..., None])
        return np.concatenate([spread, (bumped - ladder[..., [len(LADDER) // 2]]) / BUMP], axis=-1)

    def vanilla_values(self, strike: np.ndarray, years: np.ndarray, is_call: np.ndarray) -> np.ndarray:
        """(options, scenarios), for European options whose `years` are counted from today."""
        return moved_vanillas(self.market, strike, years - self.years, is_call, self.returns, self.factors)


def moved_vanillas(
    market: Market, strike: np.ndarray, years: np.ndarray, is_call: np.ndarray, returns: np.ndarray, factors: np.ndarray
) -> np.ndarray:
    """(options, scenarios), after each log return. Each strike's volatility moves by that row of `factors` alone."""
    years = np.maximum(years, 1e-12)
    forward, discount = market.forward(years), np.exp(-market.interest(years))
    volatility, functions = market.surface.at(np.log(strike / forward), years, factors.shape[1])
    moved = forward * np.exp(returns)[:, None], strike, years, volatility * np.exp(factors @ functions)
    return black_price(*moved, is_call, discount).T
