"""A mean of forecasts, weighted by their past losses."""

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from nightdesk.estimators.scoring.variance import qlike
from nightdesk.estimators.volatility.observed import Observed, trailing_sum

LOSS_DAYS = 500
REALIZED_RATE, CLOSES_RATE = 0.5, 0.03
"""Squared returns are noisy, so their losses must move the weights more slowly."""
LARGEST_DIFFERENCE = 2.0
"""Of two losses on one day, so that no single day decides the weights."""


def combination_weights(observed: Observed, members: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each member's weights as (days, horizons): exp(-rate times its summed QLIKE / horizon), scaled to add up to 1.

    The sum is over the last 500 outcomes that are known on the row. It is taken relative to the first member, which
    always has a forecast, so that a member which starts late starts level. One with no forecast has no weight.
    """
    forecasts = np.array(list(members.values()))
    losses = qlike(observed.outcomes, forecasts)
    excess = np.clip(losses - losses[0], -LARGEST_DIFFERENCE, LARGEST_DIFFERENCE)
    sums = np.array([trailing_sum(np.nan_to_num(observed.when_known(each)), LOSS_DAYS) for each in excess])
    rate = CLOSES_RATE if observed.realized is None else REALIZED_RATE
    scores = np.where(np.isnan(forecasts), -np.inf, -rate * sums / observed.horizons)
    with np.errstate(invalid="ignore"):  # On the first rows no member has a forecast.
        return dict(zip(members, softmax(scores, axis=0), strict=True))
