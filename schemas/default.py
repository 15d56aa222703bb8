"""Settings and results of the default analytic."""

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import View


class DefaultSettings(Section):
    """`[default]`"""


VIEWS: tuple[View, ...] = ()
