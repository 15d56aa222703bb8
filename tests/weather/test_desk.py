"""The weather analytic through the commands, on a desk that is closed at weekends."""

import json
import subprocess
import sys
from datetime import date

import pandas as pd
import pytest

from nightdesk.store import Store

CONFIG = """
weather.fahrenheit = ["us"]
feed = [{ kind = "temperatures", path = "days.csv" }, { kind = "weather_quotes", path = "quotes.csv" }]
"""
QUOTES = """date,station,index,start,end,price
2024-03-30,town,CAT,2024-04-01,2024-04-30,330
2024-04-01,town,HDD,2024-04-01,2024-05-31,0
2024-04-01,gaps,CAT,2024-05-01,2024-05-31,1800
2024-04-01,nowhere,CAT,2024-05-01,2024-05-31,400
"""


@pytest.fixture(scope="module")
def desk(tmp_path_factory, nightdesk, made):
    folder, town = tmp_path_factory.mktemp("weather"), made.temperatures("2012-01-01", "2024-05-31")
    gaps = town[(town["date"] > "2019") & (town["date"] < "2024-03-29") & (town["date"] != "2024-03-05")].copy()
    gaps.loc[gaps["date"] == "2024-02-01", "temperature"] = 45
    moved = town.assign(station="moved", temperature=town["temperature"] + 3 * (town["date"] > "2018"))
    moved.loc[moved["date"].between("2024-03-10", "2024-03-25"), "temperature"] = 0
    stations = [town, town.assign(station="us"), gaps.assign(station="gaps"), moved]
    pd.concat(stations).to_csv(folder / "days.csv", index=False)
    (folder / "quotes.csv").write_text(QUOTES)
    (folder / "nightdesk.toml").write_text(CONFIG)
    result = nightdesk(folder, "backfill", "2024-03-28", "2024-04-02", "--serial")
    assert result.returncode == 0 and "Temperature futures on 2024-04-02" in result.stdout, result.stdout
    with Store(folder / "store") as store:
        yield folder, store, town.set_index("date")["temperature"]


def test_the_running_month_and_the_next_six_are_priced_in_each_stations_unit(desk):
    _, store, town = desk
    rows = store.read("weather_futures", *[date(2024, 3, 28)] * 2).set_index(["station", "index", "start"])
    cat = rows.loc["town", "CAT"]
    assert list(cat.index.month) == [3, 4, 5, 6, 7, 8, 9]
    assert cat["accrued"].tolist() == pytest.approx([town["2024-03-01":"2024-03-28"].sum(), *[0] * 6])
    assert ((cat["q05"] < cat["fair_price"]) & (cat["fair_price"] < cat["q95"])).all()
    in_fahrenheit = 1.8 * cat["fair_price"] + 32 * cat["end"].dt.day
    assert rows.loc["us", "CAT"]["fair_price"].tolist() == pytest.approx(in_fahrenheit.tolist())


def test_a_weekends_quote_counts_on_monday_and_gives_its_price_of_risk(desk):
    row = desk[1].read("weather_futures", station="town", market_price=330).iloc[0]
    assert (row["date"].day, row["premium"]) == (1, pytest.approx(330 - row["fair_price"]))
    assert row["theta"] * row["premium"] > 0
    forms = desk[1].read("weather_risk_prices", station="town")
    assert forms["theta"].tolist() == pytest.approx([row["theta"]] * 4, rel=1e-4)


def test_every_doubt_is_a_caveat(desk):
    caveats = desk[1].read("caveats")
    found = set(zip(caveats["date"].dt.day, caveats["subject"], caveats["kind"], caveats["severity"], strict=True))
    assert found >= {
        (28, "gaps", "gap", "incomplete"),
        (28, "gaps", "short_history", "warning"),
        (28, "gaps", "outlier", "warning"),
        (28, "moved", "steep_trend", "warning"),
        (28, "moved", "repeated", "incomplete"),
        (1, "moved", "repeated", "warning"),
        (1, "gaps", "late", "incomplete"),
        (1, "gaps", "far_quote", "warning"),
        (1, "town", "no_theta", "warning"),
        (1, "nowhere", "no_temperatures", "incomplete"),
    }
    assert "us" not in set(caveats["subject"])


def test_the_report_explain_and_backtest_show_it(desk, nightdesk):
    folder, _, town = desk
    assert nightdesk(folder, "report", "--date", "2024-04-01", "--output", folder / "r.html").returncode == 0
    assert "Market price of risk" in (folder / "r.html").read_text(encoding="utf-8")
    assert "days.csv" in nightdesk(folder, "explain", "weather", "town", "--date", "2024-04-01").stdout
    shown = nightdesk(folder, "backtest", "weather", "--report", folder / "b.html")
    assert shown.returncode == 0 and shown.stdout.startswith("Verdict") and "too few months" in shown.stdout
    exhibits = json.loads(nightdesk(folder, "backtest", "weather", "--format", "json").stdout)
    row = next(row for row in exhibits[1]["rows"] if (row["station"], row["index"]) == ("town", "CAT"))
    aprils = town[town.index.month == 4].groupby(lambda day: day.year).sum()
    assert row["ten_year_error"] == pytest.approx(abs(aprils.loc[2014:2023].mean() - aprils[2024]))


def test_a_desk_without_these_feeds_imports_none_of_their_maths(tmp_path):
    (tmp_path / "nightdesk.toml").touch()
    script = """import atexit, sys
from nightdesk.cli.app import main
atexit.register(lambda: print([m for m in sys.modules if "estimators.weather" in m or "estimators.liquidity" in m]))
main(["run", "--date", "2024-04-01", "--serial"])"""
    night = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert night.stdout.endswith("[]\n")
    assert "Weather" not in next(tmp_path.glob("store/reports/*.html")).read_text(encoding="utf-8")
