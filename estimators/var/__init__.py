"""Value at risk and expected shortfall of share portfolios."""

from nightdesk.estimators.var.backtests import (
    christoffersen,
    duration_test,
    kupiec,
    pinball_losses,
    shortfall_test,
    traffic_light,
)
from nightdesk.estimators.var.calibration import simulate_critical_values
from nightdesk.estimators.var.dependence import Dependence
from nightdesk.estimators.var.measures import Risk
from nightdesk.estimators.var.models import Forecaster
from nightdesk.estimators.var.splits import find_splits

__all__ = [
    "Dependence",
    "Forecaster",
    "Risk",
    "christoffersen",
    "duration_test",
    "find_splits",
    "kupiec",
    "pinball_losses",
    "shortfall_test",
    "simulate_critical_values",
    "traffic_light",
]
