"""Realized variance, forecasts of it, and regimes."""

from nightdesk.tasks.volatility.forecasts import Forecasts
from nightdesk.tasks.volatility.realized import Realized

STAGES = (Realized(), Forecasts())
