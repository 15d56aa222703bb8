"""Settings and results of the VaR analytic."""

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import Input, View


class Portfolio(Section):
    """`[portfolio.NAME]`"""

    positions: dict[str, float]
    """Money amounts by symbol, held constant from day to day. Negative is short."""


class VarSettings(Section):
    """`[var]`"""


INPUTS: tuple[Input, ...] = ()
VIEWS: tuple[View, ...] = ()
