"""The market price of risk that quotes imply: Härdle and López Cabrera (2012), section 5.

A form gives theta as a sum of functions of the days after the quote. It takes those days' numbers, from 1, and the
last day of each contract, and returns a column for each function.
"""

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

from nightdesk.estimators.weather.futures import Contract, Outlook

Form: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
STEP_DAYS, MOST_SPLINES = 150, 4
RIDGE = 1e-3
"""It decides only what the quotes leave open."""


def constant(ahead: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.ones((len(ahead), 1))


def step(ahead: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.column_stack([ahead <= STEP_DAYS, ahead > STEP_DAYS]).astype(float)


def spline(ahead: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """One cubic piece. The paper has a knot for each contract, which fits them all by construction."""
    degree = min(len(np.unique(ends)), MOST_SPLINES) - 1
    knots = np.repeat([0.0, ends.max()], degree + 1)
    return BSpline.design_matrix(np.minimum(ahead, ends.max()), knots, degree).toarray()


def bootstrap(ahead: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """A level from each contract's end to the next one's. Least squares then solves contract after contract."""
    ends = np.unique(ends)
    return (np.searchsorted(ends, ahead)[:, None] == np.arange(len(ends))).astype(float)


def implied_theta(outlook: Outlook, today: int, quotes: Mapping[Contract, float], form: Form) -> np.ndarray:
    """Theta on each of the outlook's days, by least squares on the quotes. Up to `today` it is 0."""
    ahead = outlook.days - today
    basis = form(np.maximum(ahead, 0), np.array([contract.end - today for contract in quotes])) * (ahead > 0)[:, None]

    def misses(weights: np.ndarray) -> np.ndarray:
        theta = basis @ weights
        return np.r_[[outlook.price(contract, theta) - quote for contract, quote in quotes.items()], RIDGE * weights]

    return basis @ least_squares(misses, np.zeros(basis.shape[1]), jac="3-point", xtol=1e-12, ftol=1e-12).x
