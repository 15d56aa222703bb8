"""The models of the factors' dynamics."""

from nightdesk.estimators.liquidity.dynamics import var, vecm
from nightdesk.estimators.methods import Method, table

METHODS = table(Method("var", 1, (), var), Method("vecm", 1, (), vecm))
