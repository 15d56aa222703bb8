"""Least squares that is renewed on every day, on the outcomes known by then."""

import numpy as np

from nightdesk.estimators.volatility.observed import trailing_sum

FEWEST_PAIRS = 35


def lognormal_forecasts(
    features: np.ndarray, targets: np.ndarray, horizons: tuple[int, ...], first: int, window: int, ridge: float
) -> np.ndarray:
    """exp(fit + residual variance / 2) of each row from `first` on, as (days, horizons).

    `features` is (days, terms), and an intercept is added. `targets` is (days, horizons), in logs. The fit of row t at
    horizon h has the last `window` pairs up to row t - h, whose target is the latest that is known. `ridge` pulls the
    slopes towards zero.
    """
    days, terms = len(features), features.shape[1] + 1
    forecasts, start = np.full(targets.shape, np.nan), max(first - max(horizons), FEWEST_PAIRS - 1)
    design, targets = np.column_stack([np.ones(days), features]), np.nan_to_num(targets)
    gram, cross, squares, pairs = (
        trailing_sum(products, window)[start:]
        for products in (
            design[:, :, None] * design[:, None],
            design[:, :, None] * targets[:, None],
            targets**2,
            np.ones((days, 1)),
        )
    )
    slopes = np.linalg.solve(gram + np.diag([0.0] + [ridge] * (terms - 1)), cross)
    noise = (squares - (slopes * cross).sum(axis=1)) / (pairs - terms)
    for column, horizon in enumerate(horizons):
        fits = (design[start + horizon :] * slopes[:-horizon, :, column]).sum(axis=1)
        forecasts[start + horizon :, column] = np.exp(fits + noise[:-horizon, column] / 2)
    return forecasts
