import json
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

from nightdesk.feeds.config import load_desk
from nightdesk.feeds.synthetic.market import CRASH
from nightdesk.reports import spd
from nightdesk.reports.morning import morning_report
from nightdesk.reports.render import html, markdown
from nightdesk.reports.scoreboard import Morning, Scoreboard
from nightdesk.reports.spd.section import MEASURES
from nightdesk.schemas.analytics import NAMES
from nightdesk.store import Store


@pytest.fixture(scope="module")
def report(crash):
    with Store(crash.folder / "store") as store:
        return morning_report(store, load_desk(crash.folder / "nightdesk.toml"), CRASH)


def drawn(browse, path, width=1366):
    page = browse(path.as_uri(), width)
    page.wait_for_selector("html[data-drawn]", state="attached", timeout=120_000)
    return page


def test_the_report_opens_with_what_went_wrong(report):
    assert report.faults == []
    assert report.verdict.value == "Done in part: 1 problem"
    topics = {finding.topic: finding.text for finding in report.findings}
    assert {"Missing feed", "VaR breach", "Knock-out", "Quarantine"} <= set(topics)
    assert "NOSUCH" in topics["Missing feed"]
    assert len(report.orders[0].table)


def test_a_headline_is_the_stored_number_with_its_change(report, crash):
    with Store(crash.folder / "store") as store:
        before, now = store.read("value_at_risk", None, CRASH, portfolio="long", headline=True, level=0.99)["var"][-2:]
    (section,) = [section for section in report.sections if section.key == "var"]
    (figure, *_) = next(panel.figures for panel in section.panels if panel.subject == "long")
    assert (figure.value, figure.change) == (f"{now:,.0f}", f"▲ {now / before - 1:.1%}")


def test_the_terminal_and_the_report_give_one_chance_of_a_fall_and_mark_what_is_extrapolated(report, crash):
    with Store(crash.folder / "store") as store:
        morning = Morning(store, load_desk(crash.folder / "nightdesk.toml"), CRASH)
        shown = spd.REPORTS.summary(morning).exhibit.table.set_index("underlying")
        stored = store.read("spd_horizon_summary", CRASH, CRASH, horizon_days=30, method="smooth")
    (section,) = [section for section in report.sections if section.key == "spd"]
    for panel, row in zip(section.panels, stored.itertuples(), strict=True):
        assert panel.figures[0].value == f"{shown.at[panel.subject, 'P(10% fall)']:.1%}" == f"{row.below_90:.1%}"
    narrow = stored.iloc[[0, 0]].assign(underlying=["A", "B"], extrapolated=["q01 q05 below_80 below_90", None])
    board = Scoreboard(morning, narrow, "underlying", MEASURES)
    assert ["extrapolated" in figure.label for figure in board.figures("A")[:3]] == [True, True, False]
    assert [figure.label for figure in board.headlines()] == ["Chance of a 10% fall, A (extrapolated)", "B"]
    assert [row[-1] for row in board.overview()[0].cells()] == ["Chance of a 10% fall, 5% quantile", ""]


def test_every_chart_is_drawn_names_stay_text_and_nothing_is_fetched(crash, browse):
    page = drawn(browse, crash.report)
    assert crash.report.stat().st_size < 5e6
    assert page.locator(".chart").count() == page.locator(".chart:has(svg .trace, svg .contour)").count() > 25
    text = page.locator("main").text_content()
    assert all(name in text for name in vars(crash.names).values())
    assert page.locator("main script, main img, main b").count() == 0
    assert page.pdf().startswith(b"%PDF")
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 390")
    assert page.faults == []


def test_fifty_subjects_are_chosen_from_a_list_and_drawn_when_chosen(report, browse, tmp_path):
    surface = report.sections[0]
    panels = [replace(surface.panels[0], subject=f"U{number}") for number in range(50)]
    html.write(replace(report, sections=[replace(surface, panels=panels)]), tmp_path / "many.html")
    page = drawn(browse, tmp_path / "many.html")
    assert page.locator("#surface-50 svg").count() == 0
    page.select_option("select", label="U49")
    page.locator("#surface-50 svg .trace").first.wait_for(state="attached")
    assert page.faults == []


def test_the_summary_for_prefect_keeps_names_as_text(report):
    text = markdown.summary(report, None)
    assert 'o\'a/"b" &lt;b&gt;\\|\\*' in text
    assert "<" not in text


def test_a_section_without_data_says_why(crash, nightdesk, tmp_path):
    assert nightdesk(crash.folder, "report", "--date", "2024-05-31", "--output", tmp_path / "r.html").returncode == 0
    assert "Not computed for this date" in (tmp_path / "r.html").read_text(encoding="utf-8")
    refused = nightdesk(crash.folder, "report", "--date", "2024-07-01")
    assert (refused.returncode, "nothing has been run" in refused.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("analytic", NAMES)
def test_a_backtest_gives_json_and_a_report_whose_charts_are_drawn(crash, nightdesk, browse, tmp_path, analytic):
    options = {"hedge": ["--tenor", 2], "default": ["--known-until", "2025-12-31"]}.get(analytic, [])
    result = nightdesk(
        crash.folder, "backtest", analytic, *options, "--format", "json", "--report", tmp_path / "b.html"
    )
    assert result.returncode == 0, result.stderr
    page = drawn(browse, tmp_path / "b.html")
    assert all(exhibit["title"] in page.locator("#results").text_content() for exhibit in json.loads(result.stdout))
    assert page.locator(".chart").count() == page.locator(".chart:has(svg .trace)").count() > 0
    assert page.locator("main b").count() == 0
    ids = page.eval_on_selector_all("main [id], script[id]", "found => found.map(element => element.id)")
    assert len(ids) == len(set(ids))
    assert page.faults == []


def test_exports_keep_every_name_and_run_no_formula(crash, nightdesk, tmp_path):
    for kind in ("csv", "parquet", "xlsx"):
        arguments = ("default_scores", "--from", CRASH, "--output", tmp_path / f"scores.{kind}")
        assert nightdesk(crash.folder, "export", *arguments).returncode == 0
    with Store(crash.folder / "store") as store:
        scores = store.read("default_scores", CRASH)
    assert pd.read_parquet(tmp_path / "scores.parquet")[["firm", "pd"]].equals(scores[["firm", "pd"]])
    assert {"'=1+1", crash.names.script} <= set(pd.read_csv(tmp_path / "scores.csv")["firm"])
    cells = [row[1] for row in openpyxl.load_workbook(tmp_path / "scores.xlsx").active.iter_rows(min_row=2)]
    assert [cell.value for cell in cells] == list(scores["firm"])
    assert {cell.data_type for cell in cells} == {"s"}
