"""The surface analytic."""

from nightdesk.tasks.quotes.vols import Vols
from nightdesk.tasks.surface.days import Days
from nightdesk.tasks.surface.forecasts import Errors, Surface
from nightdesk.tasks.surface.refit import Refits
from nightdesk.tasks.surface.smile_summary import SmileSummary
from nightdesk.tasks.surface.state import State

STAGES = (Vols(), Days(), Refits(), State(), Errors(), Surface(), SmileSummary())
