"""The forecasters of volatility, from which `var.margins` chooses.

Each takes daily returns as (days, assets), and the number of first days to fit its parameters on (None for all).
"""

from functools import partial

from nightdesk.estimators.methods import Method, table
from nightdesk.estimators.timeseries.adaptive import adaptive_volatility
from nightdesk.estimators.timeseries.ewma import ewma_volatility
from nightdesk.estimators.timeseries.garch import blended_volatility, garch_volatility
from nightdesk.estimators.timeseries.local_garch import local_volatility
from nightdesk.estimators.timeseries.svr import svr_volatility

METHODS = table(
    Method("ewma", 1, (), ewma_volatility),
    Method("garch", 1, (), garch_volatility),
    Method("blend", 1, (), blended_volatility),
    Method("adaptive", 1, (), adaptive_volatility),
    Method("local_arch", 1, (), partial(local_volatility, with_beta=False)),
    Method("local_garch", 1, (), partial(local_volatility, with_beta=True)),
    Method("svr_garch", 2, (), svr_volatility),
)
