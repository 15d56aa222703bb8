"""The loss of a forecast of variance."""

import numpy as np

from nightdesk.estimators.timeseries.volatility import FLOOR


def qlike(outcome: np.ndarray, forecast: np.ndarray) -> np.ndarray:
    """outcome / forecast - log(outcome / forecast) - 1, which is 0 for a perfect forecast.

    The true variance has the least expected loss even where the outcome is a noisy measure of it, such as a squared
    return. An outcome of 0 is floored, which adds the same to every forecast's loss.
    """
    ratio = np.maximum(outcome, FLOOR) / forecast
    return ratio - np.log(ratio) - 1
