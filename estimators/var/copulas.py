"""The copula models: each asset's return is its volatility times a residual, and a copula joins the residuals."""

from functools import partial

import numpy as np

from nightdesk.estimators.timeseries.ewma import ewma_volatility
from nightdesk.estimators.var.change_point import PRINTED
from nightdesk.estimators.var.dependence import FIXED_DAYS, CopulaFit, Dependence
from nightdesk.estimators.var.elliptical import Elliptical
from nightdesk.estimators.var.history import ReturnHistory, Simulation
from nightdesk.estimators.var.margins import empirical_quantiles, fit_margins
from nightdesk.estimators.var.scenarios import Scenarios


def copula(history: ReturnHistory, simulation: Simulation, family: str, adaptive: bool) -> Scenarios:
    """On simple returns, because a power tail in log returns gives a short position an infinite expected shortfall."""
    volatility = history.volatility
    fit = history.dependence.fit(family, adaptive) if len(volatility.tomorrow) > 1 else None
    uniforms, weights = _draw(fit, simulation, volatility.tomorrow)
    margins, response = fit_margins(history.joined_residuals), history.response

    def quantiles(uniforms: np.ndarray) -> np.ndarray:
        return response.put_back(margins.quantiles(uniforms))

    joined, converged = (uniforms, quantiles), volatility.converged
    return Scenarios(quantiles(uniforms), weights, volatility, simulation, joined=joined, fit=fit, converged=converged)


def clayton(history: ReturnHistory, simulation: Simulation, adaptive: bool) -> Scenarios:
    """Giacomini, Härdle and Spokoiny (2009): log returns, EWMA volatility, and the distribution of 250 residuals."""
    volatility = ewma_volatility(history.log_returns)
    residuals, critical = volatility.residuals[-FIXED_DAYS:], None if history.recalibrate_clayton else PRINTED
    fit = Dependence(residuals).fit("clayton", adaptive, critical) if len(volatility.tomorrow) > 1 else None
    uniforms, weights = _draw(fit, simulation, volatility.tomorrow)
    joined = uniforms, partial(empirical_quantiles, residuals)
    return Scenarios(joined[1](uniforms), weights, volatility, simulation, logarithmic=True, joined=joined, fit=fit)


def _draw(fit: CopulaFit | None, simulation: Simulation, volatilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uniforms and their weights. A single asset has no copula."""
    exposures = None if simulation.amounts is None else simulation.amounts * volatilities
    joining = fit.copula if fit else Elliptical(np.eye(1), None)
    return joining.sample(simulation.draws, simulation.rng, exposures, simulation.is_linear)
