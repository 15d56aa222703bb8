"""The heterogeneous autoregression in logs, the benchmark of Chen, Härdle and Pigorsch (2010)."""

import numpy as np

from nightdesk.estimators.volatility.observed import Forecast, Observed, trailing_sum
from nightdesk.estimators.volatility.regression import lognormal_forecasts

SPANS = (1, 5, 21)
WINDOW_DAYS = 1000


def har(observed: Observed, first: int) -> Forecast:
    """The log of the coming days' mean variance, regressed on the logs of the last 1-, 5- and 21-day means."""
    variance, ones = observed.variance, np.ones(len(observed))
    means = np.column_stack([trailing_sum(variance, span) / trailing_sum(ones, span) for span in SPANS])
    unit = variance[: SPANS[-1]].mean()  # The fit does not depend on it, and its sums keep more digits.
    features, targets = np.log(means / unit), np.log(observed.outcomes / unit)
    return Forecast(unit * lognormal_forecasts(features, targets, observed.horizons, first, WINDOW_DAYS, 1e-6))
