"""The surface analytic."""

from nightdesk.tasks.contract import Analytic

ANALYTIC = Analytic("surface", (), lambda store, desk, day: None)
