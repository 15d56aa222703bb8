"""The surface analytic."""

from nightdesk.tasks.contract import Analytic
from nightdesk.tasks.surface.vols import Vols

ANALYTIC = Analytic("surface", (Vols(),), lambda store, desk, day: None)
