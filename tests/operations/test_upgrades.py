"""A release makes stale what it changes, says why, and leaves the rest alone."""

from dataclasses import replace

import duckdb
import pytest

from nightdesk.estimators.methods import Method, table_at
from nightdesk.schemas.config import Desk
from nightdesk.schemas.section import Section
from nightdesk.tasks.engine.contract import pick
from nightdesk.tasks.engine.registry import STAGES
from nightdesk.tasks.engine.setups import Setup

DAY = "2024-02-05"


class Old(Section):
    window: int = 5


class New(Old):
    decay: float = 0.9


def test_a_new_key_at_its_default_makes_nothing_stale_and_another_value_says_so(desk, monkeypatch):
    def release(section):
        monkeypatch.setattr(STAGES["toy"], "settings", lambda desk, subject: pick(section))

    release(Old(window=7))
    desk("run", "--date", DAY)
    release(New(window=7))
    assert "Every result is up to date" in desk("status")
    release(New(window=8, decay=0.5))
    status = desk("status")
    assert "The setting window is 8, and was 7." in status
    assert "The setting decay is 0.5" in status
    assert 'toy: {"calendar": "XNYS", "window": 7}' in desk("explain", "toy", "a", "--date", DAY)


def test_status_names_the_version_behind_a_result_and_behind_those_that_read_it(desk, monkeypatch):
    method = Method("sum", 1, (), sum)
    monkeypatch.setattr(STAGES["toy_values"], "methods", lambda desk, subject: [method] if subject == "a" else [])
    desk("run", "--date", DAY)
    method = replace(method, version=2, revision="it rounds no more")
    why = "The method sum has version 2 in this release, and had 1: it rounds no more."
    status = desk("status").partition("To compute")[2]
    assert why in status
    assert [line.split()[:3] for line in status.splitlines() if "new version" in line] == [["stale", "toy", "a"]]
    assert f"toy is stale. {why}" in desk("explain", "toy", "a", "--date", DAY)
    assert "sum version 1" in desk("explain", "toy", "a", "--date", DAY)


def fingerprint(stage, subject, **sections):
    return Setup.of(STAGES[stage], Desk.model_validate(sections), subject).fingerprint


@pytest.mark.parametrize(
    ("stage", "analytic", "key", "value", "without", "with_it"),
    [
        ("var", "var", "recalibrate_clayton", True, {"models": []}, {}),
        ("surface_model", "surface", "bandwidth", "aic1", {}, {"estimator": "kernel"}),
        ("default_fit", "default", "oversampling", 3, {"models": ["logit"]}, {}),
        ("default_fit", "default", "selection_count", 3, {}, {"selection": "forward"}),
    ],
)
def test_a_methods_setting_counts_only_where_the_method_is_in_use(stage, analytic, key, value, without, with_it):
    def matters(section):
        return fingerprint(stage, "x", **{analytic: section}) != fingerprint(
            stage, "x", **{analytic: section | {key: value}}
        )

    assert (matters(without), matters(with_it)) == (False, True)


def test_a_method_that_the_desk_does_not_use_may_come_and_change(monkeypatch):
    before, models = fingerprint("var", "x"), table_at("var.methods:METHODS")
    monkeypatch.setitem(models, "another", replace(models["ghica"], name="another"))
    monkeypatch.setitem(models, "ghica", replace(models["ghica"], version=99))
    assert fingerprint("var", "x") == before
    monkeypatch.setitem(models, "lcp_student", replace(models["lcp_student"], version=99))
    assert fingerprint("var", "x") != before


def test_the_catalogue_describes_its_columns(desk):
    desk("ingest")
    asked = (
        "SELECT comment FROM duckdb_columns() WHERE (schema_name, table_name, column_name) = ('main', 'rates', 'rate')"
    )
    with duckdb.connect(desk.root / "nightdesk.duckdb", read_only=True) as client:
        assert client.sql(asked).fetchall() == [("Continuously compounded, as a fraction",)]
    assert list(desk.query(asked)["comment"]) == ["Continuously compounded, as a fraction"]
    desk.configure(a="A = 1")
    desk("backfill", "2024-02-01", "2024-02-01")
    with duckdb.connect(desk.root / "nightdesk.duckdb", read_only=True) as client:
        described = client.sql("SELECT table_name FROM duckdb_columns() WHERE comment IS NOT NULL").fetchall()
    assert ("toy_means",) in described and ("weather_futures",) not in described
