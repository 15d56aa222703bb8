"""The forms of the market price of risk. Every one is fitted on each date that has quotes."""

from nightdesk.estimators.methods import Method, table
from nightdesk.estimators.weather.risk_price import bootstrap, constant, spline, step

METHODS = table(*(Method(form.__name__, 1, (), form) for form in (constant, step, spline, bootstrap)))
