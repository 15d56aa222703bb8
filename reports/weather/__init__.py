"""What people read of the weather analytic."""

from nightdesk.reports.contract import Reports
from nightdesk.reports.weather import backtest, section, summary

REPORTS = Reports(
    title="Weather",
    subject_columns=("station",),
    summary=summary.summarise,
    section=section.section,
    backtest=backtest.backtest,
    has_work=lambda morning: morning.holds("temperatures"),
)
