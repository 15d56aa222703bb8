"""Every stage and method: its numbers are those on record, and use nothing that is dated later."""

import json
import runpy
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from nightdesk.estimators.methods import table_at
from nightdesk.schemas.analytics import NAMES
from nightdesk.tasks.engine.registry import STAGES

GOLDEN = runpy.run_path(str(Path(__file__).with_name("golden.py")))
RECORDED = json.loads(GOLDEN["RECORD"].read_text())
DAY = "2024-06-05"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def backfills(tmp_path_factory):
    config = GOLDEN["write_desk"](tmp_path_factory.mktemp("golden"))
    return GOLDEN["run_variants"](config, "backfill", GOLDEN["FIRST"], GOLDEN["LAST"])


def test_the_variants_run_every_registered_stage_and_method(backfills):
    used = {name for variant in backfills.values() for versions in variant.versions.values() for name in versions}
    methods = {name for analytic in NAMES for name in table_at(f"{analytic}.methods:METHODS")}
    assert (methods | {f"stage {name}" for name in STAGES}) - used == set()


def test_no_number_changes_unless_a_version_behind_it_is_raised(backfills):
    assert GOLDEN["moved_without_a_version"](RECORDED, GOLDEN["entries"](backfills)) == []


def test_the_record_has_every_method_at_its_present_version(backfills):
    def versions(entries):
        return {name: entry.get("versions above 1") for name, entry in entries.items()}

    assert versions(GOLDEN["entries"](backfills)) == versions(RECORDED), "`make golden` records them"


def test_a_change_of_a_thousandth_is_noticed_and_a_raised_version_allows_it():
    name = "defaults: value_at_risk riskmetrics"
    count, size, weighted = RECORDED[name]["var"]
    changed = RECORDED[name] | {"var": [count, 1.001 * size, weighted]}
    assert GOLDEN["moved_without_a_version"](RECORDED, RECORDED | {name: changed}) == [f"{name}, var"]
    changed["versions above 1"] = {"riskmetrics": 99}
    assert GOLDEN["moved_without_a_version"](RECORDED, RECORDED | {name: changed}) == []


def test_a_night_that_knows_no_later_data_equals_the_backfill_for_every_method(backfills, tmp_path):
    config = GOLDEN["write_desk"](tmp_path)
    for path in tmp_path.glob("inbox/*/*.csv"):
        rows = pd.read_csv(path, dtype=str)
        dated_by = next(name for name in ("published", "date", "time") if name in rows)
        rows[rows[dated_by].str[:10] <= DAY].to_csv(path, index=False)
    for name, night in GOLDEN["run_variants"](config, "run", "--date", DAY).items():
        for view, rows in night.views.items():
            both = (each[each["date"] == DAY].reset_index(drop=True) for each in (rows, backfills[name].views[view]))
            assert_frame_equal(*both, rtol=1e-9, atol=1e-12, obj=f"{name}: {view}")


def test_the_hedge_order_that_is_costed_is_the_net_order(backfills):
    costs, orders = (backfills["defaults"].views[name] for name in ("liquidity_costs", "hedge_net_orders"))
    costs, orders = costs[costs["purpose"] == "hedge"], orders[orders["instrument"] == "DEMO"]
    bought = costs["size"].where(costs["side"] == "ask", -costs["size"])
    assert len(orders) and bought.tolist() == pytest.approx(orders["quantity"].tolist())
