"""Whether one forecast is better than another, under any loss."""

import numpy as np
from scipy.special import ndtr

from nightdesk.estimators.scoring.verdict import UNDEFINED, Verdict


def diebold_mariano(differences: np.ndarray, horizon: int = 1) -> Verdict:
    """Diebold and Mariano (1995), two-sided: is the mean daily difference of two losses zero?

    `differences` are the first forecast's losses less the second's, so a negative statistic favours the first. For
    one-day forecasts their variance takes no lags. Under 30 days the normal law does not serve.

    Forecasts over a longer `horizon` overlap. The variance is then Newey and West's, over twice the overlap, and ten
    horizons of days are needed too.
    """
    count, lags = len(differences), 2 * (horizon - 1)
    if count < max(30, 10 * horizon) or differences.std() == 0:
        return UNDEFINED
    centred = differences - differences.mean()
    shared = sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1))
    statistic = float(differences.mean() / np.sqrt(differences.var(ddof=1) + 2 * shared / (count - 1)) * np.sqrt(count))
    return Verdict(statistic, float(2 * ndtr(-abs(statistic))))
