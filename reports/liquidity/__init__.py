"""What people read of the liquidity analytic."""

from nightdesk.reports.contract import Reports
from nightdesk.reports.liquidity import backtest, section, summary

REPORTS = Reports(
    title="Liquidity",
    subject_columns=("symbol",),
    summary=summary.summarise,
    section=section.section,
    backtest=backtest.backtest,
    has_work=lambda morning: morning.holds("order_books"),
)
