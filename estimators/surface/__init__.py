"""Factors of the implied volatility surface, their dynamics, and the variance swap curve."""

from nightdesk.estimators.surface.model import FactorModel

__all__ = ["FactorModel"]
