"""Factors of the implied volatility surface, their dynamics, and the variance swap curve."""

from nightdesk.estimators.surface.autoregression import fit_autoregression
from nightdesk.estimators.surface.basis import Axis, Basis
from nightdesk.estimators.surface.dsfm import DsfmFit, fit_dsfm
from nightdesk.estimators.surface.model import FactorModel
from nightdesk.estimators.surface.variance_swaps import fit_variance_curve, replicate_variance

__all__ = [
    "Axis",
    "Basis",
    "DsfmFit",
    "FactorModel",
    "fit_autoregression",
    "fit_dsfm",
    "fit_variance_curve",
    "replicate_variance",
]
