"""A report's first page as Markdown, with the first chart of some sections."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from nightdesk.reports.render.charts import Chart
from nightdesk.reports.render.page import Figure, Report

MOST_FINDINGS = 20
MOST_PICTURES = 3


def plain(text: str) -> str:
    """Text that no Markdown reader takes for markup."""
    return re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", html.escape(" ".join(text.split()), quote=False))


def _table(columns: Sequence[str], rule: str, rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(map(plain, row))} |" for row in (columns, *rows))
    return "\n".join([head, rule, *body])


def _pictures(report: Report) -> list[str]:
    firsts = [
        (panel.subject, next((b for b in panel.blocks if isinstance(b, Chart) and b.series), None))
        for section in report.sections
        for panel in section.panels[:1]
    ]
    parts = []
    for subject, chart in [(subject, chart) for subject, chart in firsts if subject and chart][:MOST_PICTURES]:
        from nightdesk.reports.render.pictures import png

        picture = f"![{plain(chart.title)}](data:image/png;base64,{base64.b64encode(png(chart)).decode()})"
        parts += [f"### {plain(chart.title)}: {plain(subject)}", plain(chart.caption), picture]
    return parts


def _value(figure: Figure) -> str:
    return f"{figure.value} ({figure.mark})" if figure.mark else figure.value


def summary(report: Report, path: Path | None) -> str:
    parts = [f"## {plain(report.title)}", f"**{plain(report.verdict.value)}.** {plain(report.verdict.remark)}."]
    if report.desk:
        parts.append(plain(report.desk))
    lines = [f"- **{plain(finding.topic)}:** {plain(finding.text)}" for finding in report.findings[:MOST_FINDINGS]]
    if unlisted := len(report.findings) - len(lines):
        lines.append(f"- and {unlisted} more")
    parts += ["### Needs attention", "\n".join(lines) or "Nothing needs attention."]
    rows = [
        ("" if place else section.title, figure.label, _value(figure), figure.change)
        for section in report.sections
        for place, figure in enumerate(section.headlines)
    ]
    if rows:
        table = _table(("Analytic", "Measure", "Value", "Change"), "|:--|:--|--:|--:|", rows)
        parts += ["### Headlines", table, plain(report.compared_with)]
    parts += _pictures(report)
    if path:
        parts.append(f"The whole report: {plain(str(path))}")
    return "\n\n".join(parts)
