"""The spd analytic."""

from nightdesk.tasks.contract import Analytic

ANALYTIC = Analytic("spd", (), lambda store, desk, day: None)
