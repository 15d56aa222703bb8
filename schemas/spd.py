"""Settings and results of the spd analytic."""

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import View


class SpdSettings(Section):
    """`[spd]`"""


VIEWS: tuple[View, ...] = ()
