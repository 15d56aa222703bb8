"""The hedge analytic."""

from nightdesk.tasks.contract import Analytic

ANALYTIC = Analytic("hedge", (), lambda store, desk, day: None)
