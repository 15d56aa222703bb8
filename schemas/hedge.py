"""Settings and results of the hedge analytic."""

from datetime import date

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import Input, View


class Barrier(Section):
    """`[barrier.NAME]`"""

    underlying: str
    type: str
    strike: float
    barrier: float
    start: date
    expiry: date
    quantity: float


class HedgeSettings(Section):
    """`[hedge]`"""


INPUTS: tuple[Input, ...] = ()
VIEWS: tuple[View, ...] = ()
