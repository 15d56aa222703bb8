"""The default analytic."""

from nightdesk.tasks.contract import Analytic

ANALYTIC = Analytic("default", (), lambda store, desk, day: None)
