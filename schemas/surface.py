"""Settings and results of the surface analytic."""

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import View


class Underlying(Section):
    """`[underlying.NAME]`"""

    currency: str = "USD"
    """Currency of the quotes, and so of the rate curve."""
    multiplier: float = 1.0
    """Units of the underlying in one contract."""
    moneyness: tuple[float, float] = (0.8, 1.2)
    """Range of strike over forward that the factors cover."""
    maturity_years: tuple[float, float] = (0.05, 0.5)
    """Range of time to expiry that the factors cover."""


class SurfaceSettings(Section):
    """`[surface]`"""


VIEWS: tuple[View, ...] = ()
