"""State price densities from option prices."""

from nightdesk.estimators.spd.chain import NoDensity
from nightdesk.estimators.spd.density import Density

__all__ = ["Density", "NoDensity"]
