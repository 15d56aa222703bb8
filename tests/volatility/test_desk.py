"""The volatility analytic through the commands, on a simulated index, its minutes and a share."""

import json
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter

from nightdesk.estimators.volatility import forecast_variance
from nightdesk.feeds import read as read_file
from nightdesk.schemas.calendar import trading_calendar
from nightdesk.schemas.errors import DeskError
from nightdesk.store import Store
from nightdesk.tasks.volatility.sessions import session_on

DAYS = pd.DatetimeIndex(trading_calendar("XNYS").between(date(2021, 6, 1), date(2023, 12, 29)), name="date")
RNG = np.random.default_rng(0)
TRUTH = pd.Series(1e-4 * np.exp(lfilter([1], [1, -0.95], RNG.normal(0, 0.2, len(DAYS)))), DAYS)
REALIZED = (TRUTH * RNG.lognormal(-0.045, 0.3, len(DAYS))).reset_index(name="rv").assign(symbol="INDEX")
RETURNS = np.sqrt(TRUTH) * RNG.standard_normal(len(DAYS))
PRICES = (100 * np.exp(RETURNS.cumsum())).reset_index(name="close").assign(symbol="SHARE")
HALF_DAY, THIN_DAY, SPLIT_DAY = "2023-11-24", "2023-12-05", "2023-11-15"


def minutes():
    """Every second minute from 09:00 to 17:00, with wild prices outside the session and one bad tick a day."""
    parts, rng = [], np.random.default_rng(1)
    for day, variance in TRUTH.iloc[-105:].items():
        times = day + pd.to_timedelta(np.arange(540, 1021, 2), "min")
        is_outside = (times < day + pd.Timedelta("9.5h")) | (
            times > day + pd.Timedelta(hours=13 if f"{day:%F}" == HALF_DAY else 16)
        )
        logs = rng.normal(0, np.sqrt(variance / 195), len(times)).cumsum() + is_outside * rng.normal(0, 0.1, len(times))
        logs[60] += 0.5
        parts.append(
            pd.DataFrame({"time": times, "close": 100 * np.exp(logs)})[: 150 if f"{day:%F}" == THIN_DAY else None]
        )
    return pd.concat(parts).assign(symbol="MINUTES")


def inputs():
    traded = PRICES.assign(close=PRICES["close"].mask(PRICES["date"] >= SPLIT_DAY, PRICES["close"] / 4))
    splits = pd.DataFrame({"date": pd.to_datetime([SPLIT_DAY]), "symbol": "SHARE", "ratio": 4})
    return {"realized": REALIZED, "intraday": minutes(), "prices": traded, "splits": splits}


def write(folder, frames, settings='[volatility]\nsymbols = ["INDEX", "MINUTES", "SHARE"]'):
    for kind, frame in frames.items():
        frame.to_csv(folder / f"{kind}.csv", index=False)
    feeds = "".join(f'[[feed]]\nkind = "{kind}"\npath = "{kind}.csv"\n' for kind in frames)
    (folder / "nightdesk.toml").write_text(feeds + settings)
    return folder


def read(folder, view, day=None, **equal_to):
    with Store(folder / "store") as store:
        return store.read(view, day, day, **equal_to).drop(columns="run_id")


@pytest.fixture(scope="module")
def desk(tmp_path_factory, nightdesk):
    folder = write(tmp_path_factory.mktemp("volatility"), inputs())
    result = nightdesk(folder, "backfill", "2023-11-14", "2023-12-29", "--serial")
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


def test_minutes_give_the_sessions_variance_on_full_half_and_thin_days(desk):
    rows = read(desk, "realized_variance", symbol="MINUTES").set_index("date")
    assert (rows["rv"] / rows["session_share"] / TRUTH).mean() == pytest.approx(1, abs=0.08)
    assert rows.loc[HALF_DAY, ["session_share", "coverage", "prices"]].tolist() == pytest.approx([7 / 13, 1, 106])
    assert set(rows["bad_ticks"]) == {1} and rows.loc[THIN_DAY, "coverage"] == pytest.approx(268 / 390)
    kinds = read(desk, "caveats", subject="MINUTES").groupby("kind")["date"].min().dt.strftime("%F").to_dict()
    assert kinds == {"short_history": "2023-11-14", "thin_day": THIN_DAY, "after_thin_day": "2023-12-06"}


def test_stored_forecasts_are_the_estimators_and_a_split_leaves_no_trace(desk):
    rows = read(desk, "volatility_forecasts", date(2023, 12, 29), horizon_days=5).set_index(["symbol", "model"])
    expected = forecast_variance(realized=REALIZED["rv"], horizon=5).iloc[-1]
    assert rows.loc["INDEX", "variance"].to_dict() == pytest.approx(expected.to_dict(), rel=1e-8)
    expected = forecast_variance(returns=RETURNS[1:], horizon=5, models=["ewma"]).iloc[-1][["components", "ewma"]]
    assert rows.loc["SHARE", "variance"][expected.index].tolist() == pytest.approx(expected.tolist(), rel=1e-8)
    weighted = (rows["weight"] * rows["variance"]).groupby("symbol").sum()
    assert weighted.tolist() == pytest.approx(rows.loc[rows["headline"], "variance"].tolist())
    assert set(read(desk, "caveats")["subject"]) == {"MINUTES"}
    assert set(read(desk, "volatility_regimes")["symbol"]) == {"INDEX", "SHARE"}


def test_a_night_without_later_data_equals_the_backfill(desk, tmp_path, nightdesk):
    day = date(2023, 12, 6)
    write(tmp_path, {kind: rows[rows.iloc[:, 0].dt.date <= day] for kind, rows in inputs().items()})
    assert nightdesk(tmp_path, "run", "--date", day, "--serial").returncode == 0
    for view in ("realized_variance", "volatility_forecasts", "volatility_regimes", "caveats"):
        assert_frame_equal(read(tmp_path, view, day), read(desk, view, day), rtol=1e-9, atol=0)
    late = inputs()["intraday"].assign(close=lambda rows: rows["close"] * np.where(rows.index == 100, 1.001, 1))
    late[late["time"].dt.date == date(2023, 12, 4)].to_csv(tmp_path / "fix.csv", index=False)
    assert nightdesk(tmp_path, "ingest", "intraday", tmp_path / "fix.csv").returncode == 0
    stale = [line for line in nightdesk(tmp_path, "status").stdout.splitlines() if line.startswith("stale")]
    assert stale and all("MINUTES" in line for line in stale)
    assert nightdesk(tmp_path, "unload", tmp_path / "fix.csv").returncode == 0
    assert "up to date" in nightdesk(tmp_path, "status").stdout


def test_the_backtest_scores_the_days_after_each_date_and_gives_a_verdict(desk, nightdesk):
    exhibits = json.loads(nightdesk(desk, "backtest", "volatility", "--format", "json").stdout)
    scores = pd.DataFrame(exhibits[0]["rows"]).set_index(["horizon_days", "model"])
    forecasts = read(desk, "volatility_forecasts", symbol="INDEX", model="lar", horizon_days=5).set_index("date")
    ratios = (REALIZED.set_index("date")["rv"].rolling(5).mean().shift(-5) / forecasts["variance"]).dropna()
    assert scores.loc[(5, "lar"), ["days", "qlike"]].tolist() == pytest.approx(
        [27, np.mean(ratios - np.log(ratios) - 1)]
    )
    words = " ".join(nightdesk(desk, "backtest", "volatility").stdout.split())
    assert words.startswith("Verdict") and "SHARE: on 31 days, the headline's one-day QLIKE is" in words


def test_the_report_and_explain_show_the_forecasts_and_their_files(desk, nightdesk):
    page = next(desk.glob("store/reports/*.html")).read_text()
    assert "Forecast and outcome" in page and "could not be made" not in page
    words = nightdesk(desk, "explain", "volatility", "MINUTES", "--date", THIN_DAY).stdout
    assert all(each in " ".join(words.split()) for each in ("model combination", "intraday.csv", "cover 69%"))


def test_each_doubt_about_a_series_is_a_caveat_and_the_rest_go_on(tmp_path, nightdesk):
    realized = {
        "LATE": REALIZED[:-2],
        "GONE": REALIZED[:-30],
        "NEW": REALIZED[-20:],
        "SHARE": REALIZED[-20:],
        "ROOT": REALIZED.assign(rv=np.sqrt(REALIZED["rv"])),
        "GAPS": REALIZED[::-2][::-1],
        "ODD": REALIZED.assign(rv=REALIZED["rv"].mask(DAYS >= "2023-12-28", 1e-9)),
        "SPIKE": REALIZED.assign(rv=REALIZED["rv"].mask(DAYS == "2023-12-01", 0.48)),
        "HEALED": REALIZED.assign(rv=REALIZED["rv"].mask(DAYS == "2021-09-01", 1e-7)),
        "STEP": REALIZED.assign(rv=REALIZED["rv"] * np.where(DAYS >= "2023-11-01", 252, 1)),
        "CALM_ROOT": REALIZED.assign(rv=0.003 * np.sqrt(REALIZED["rv"] / REALIZED["rv"][-250:].median())),
    }
    frames = {
        "realized": pd.concat(rows.assign(symbol=name) for name, rows in realized.items()),
        "prices": pd.concat([PRICES, PRICES.assign(symbol="FLAT", close=5.0)]),
    }
    write(tmp_path, frames, f"[volatility]\nregimes = false\nsymbols = {[*realized, 'FLAT', 'TYPO']}")
    result = nightdesk(tmp_path, "run", "--date", "2023-12-29", "--serial")
    caveats = read(tmp_path, "caveats")
    assert result.returncode == 1 and "no prices for TYPO" in result.stdout
    assert caveats.groupby("subject")["kind"].agg(" ".join).to_dict() == {
        **dict.fromkeys(["GONE", "NEW", "FLAT"], "no_forecast"),
        **dict.fromkeys(["ROOT", "CALM_ROOT", "STEP"], "units"),
        **{"LATE": "stale", "SHARE": "stand_in", "GAPS": "gaps", "ODD": "outlier repeated", "SPIKE": "outlier"},
    }
    assert caveats.loc[caveats["severity"] == "incomplete", "subject"].tolist() == ["GONE"]
    assert set(read(tmp_path, "volatility_forecasts")["symbol"]) == set(realized) - {"GONE", "NEW"}


def test_a_frozen_price_does_not_cover_the_session(tmp_path, nightdesk):
    times = pd.date_range("2023-12-29 09:30", "2023-12-29 16:00", freq="min")
    live = pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 5e-4, len(times)).cumsum()), times)
    closes = {
        "LIVE": live,
        "CUT": live[:301],
        "LATE": live.mask(times > times[300]).ffill(),
        "EARLY": live.mask(times > times[90]).ffill(),
        "NOON": live.mask((times > times[100]) & (times < times[200])).ffill(),
    }
    write(tmp_path, {"intraday": pd.concat(closes, names=["symbol", "time"]).reset_index(name="close")}, "")
    nightdesk(tmp_path, "run", "--date", "2023-12-29", "--serial")
    found = read(tmp_path, "realized_variance").set_index("symbol")["rv"]
    assert found["LATE"] == found["CUT"] and "EARLY" not in found
    kinds = read(tmp_path, "caveats").set_index("subject")["kind"].to_dict()
    assert kinds == dict.fromkeys(["CUT", "LATE", "NOON"], "thin_day") | {"EARLY": "no_measure"}


def test_the_premium_is_implied_less_forecast_with_the_night_added(market, tmp_path, nightdesk):
    closes = market.prices[market.prices["symbol"] == "DEMO"]
    quotes = market.indices["DEMO"].quotes
    realized = closes[["date", "symbol"]].assign(rv=(np.log(closes["close"]).diff() ** 2).ewm(3).mean() / 2).dropna()
    frames = {"options": quotes[quotes["date"] == quotes["date"].max()], "prices": closes, "realized": realized}
    result = nightdesk(write(tmp_path, frames, ""), "run", "--date", "2024-06-28", "--serial", "--only", "volatility")
    (row,) = read(tmp_path, "variance_risk_premium").itertuples()
    ten_days = read(tmp_path, "volatility_forecasts", headline=True, horizon_days=10)["volatility"].item() ** 2
    assert result.returncode == 0 and "premium" in result.stdout
    assert row.implied == pytest.approx((read(tmp_path, "volatility_index")["value"].item() / 100) ** 2)
    assert row.overnight_factor == pytest.approx(2, rel=0.05) and row.forecast == pytest.approx(2 * ten_days, rel=0.2)
    assert row.premium == row.implied - row.forecast


def test_a_desk_that_has_not_asked_has_no_unit_and_no_section(tmp_path, nightdesk):
    result = nightdesk(write(tmp_path, {"prices": PRICES[-5:]}, ""), "run", "--date", "2023-12-29", "--serial")
    assert result.returncode == 0 and "volatility" not in set(read(tmp_path, "units")["analytic"])
    assert "Volatility forecasts" not in result.stdout + next(tmp_path.glob("store/reports/*.html")).read_text()


@pytest.mark.slow
def test_the_registries_do_not_import_the_estimators():
    code = "import sys, nightdesk.reports.morning; sys.exit('nightdesk.estimators.volatility' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("calendar", "day", "opens", "length", "regular"),
    [
        ("XNYS", date(2023, 11, 24), "2023-11-24T09:30", 210, 390),
        ("XHKG", date(2023, 11, 24), "2023-11-24T09:30", 330, 330),
        ("CMES", date(2023, 11, 28), "2023-11-27T17:00", 1380, 1380),
        ("24/7", date(2023, 11, 25), "2023-11-25T00:00", 1440, 1440),
    ],
)
def test_a_session_knows_half_days_breaks_and_evening_opens(calendar, day, opens, length, regular):
    session = session_on(trading_calendar(calendar), day)
    assert (session.opens, session.length, session.regular) == (np.datetime64(opens), length, regular)


def test_bars_with_no_header_are_stamped_at_their_start(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "20240314 180000;10.1;10.9;10.0;10.5;0\n20240314 180500;10.5;10.8;10.2;10.3;0\n"
    )
    rows = read_file("intraday", path, symbol="A")
    assert (rows["time"].dt.strftime("%R").tolist(), rows["close"].tolist()) == (["18:05", "18:10"], [10.5, 10.3])
    assert read_file("intraday", path, symbol="A", columns={"time": "#1"})["time"].dt.minute.tolist() == [0, 5]


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("realized", "date,symbol,rv\n2024-03-14,A,0.8\n2024-03-15,A,1.2\n", "squared per cent"),
        ("realized", "date,symbol,realized_vol\n2024-03-14,A,0.008\n2024-03-15,A,0.01\n", "no daily variance"),
        ("intraday", "date,symbol,close\n2024-03-14,A,10\n2024-03-15,A,11\n", "prices"),
    ],
)
def test_a_file_of_something_else_is_refused(tmp_path, kind, text, words):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(DeskError, match=words):
        read_file(kind, path)
