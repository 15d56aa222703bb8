"""The var analytic."""

from nightdesk.tasks.contract import Analytic

ANALYTIC = Analytic("var", (), lambda store, desk, day: None)
