"""What people read of the volatility analytic."""

from nightdesk.reports.contract import Reports
from nightdesk.reports.volatility import backtest, section, summary

REPORTS = Reports(
    title="Volatility forecasts",
    subject_columns=("symbol",),
    summary=summary.summarise,
    section=section.section,
    backtest=backtest.backtest,
    has_work=lambda morning: morning.desk.volatility.symbols or morning.holds("realized") or morning.holds("intraday"),
)
