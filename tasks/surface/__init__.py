"""The surface analytic."""

from nightdesk.tasks.contract import Analytic
from nightdesk.tasks.surface.days import Days
from nightdesk.tasks.surface.forecasts import Errors, Surface
from nightdesk.tasks.surface.refit import Refits
from nightdesk.tasks.surface.state import State
from nightdesk.tasks.surface.summary import summarise
from nightdesk.tasks.surface.vols import Vols

ANALYTIC = Analytic("surface", (Vols(), Days(), Refits(), State(), Errors(), Surface()), summarise)
