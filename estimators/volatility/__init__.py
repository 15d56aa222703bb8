"""Realized variance, forecasts of it, and regimes of long memory."""

from nightdesk.estimators.volatility.forecast import forecast_variance
from nightdesk.estimators.volatility.kernel import RealizedKernel, realized_kernel
from nightdesk.estimators.volatility.switching import SwitchingArfima, fit_switching_arfima

__all__ = ["RealizedKernel", "SwitchingArfima", "fit_switching_arfima", "forecast_variance", "realized_kernel"]
