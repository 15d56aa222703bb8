import json

import numpy as np
import pandas as pd
import pytest

from nightdesk.feeds.synthetic.market import LAST_DAY
from nightdesk.store import Store
from nightdesk.tasks.surface.known import stored_factors

CONFIG = '[[feed]]\nkind = "options"\npath = "quotes.csv"\n[surface]\n'


@pytest.fixture(scope="module")
def quotes(market):
    frame = market.indices["DEMO"].quotes
    frame = frame[frame["date"].isin(frame["date"].drop_duplicates()[-40:])]
    return frame.assign(date=pd.to_datetime(frame["date"]), expiry=pd.to_datetime(frame["expiry"]))


def backfill(nightdesk, folder, quotes, settings=""):
    quotes.drop(columns=["forward", "discount", "iv"]).to_csv(folder / "quotes.csv", index=False)
    (folder / "nightdesk.toml").write_text(CONFIG + settings)
    first, last = (f"{day:%F}" for day in quotes["date"].agg(["min", "max"]))
    done = nightdesk(folder, "backfill", first, last, "--serial", "--only", "surface")
    assert done.returncode == 0, done.stdout + done.stderr
    return Store(folder / "store")


@pytest.fixture(scope="module")
def store(nightdesk, quotes, tmp_path_factory):
    with backfill(nightdesk, tmp_path_factory.mktemp("surface"), quotes) as store:
        yield store


def test_every_quote_is_either_solved_or_counted_and_the_true_surface_comes_back(store, quotes):
    vols, fit = store.read("implied_vols"), store.read("surface_fit")
    assert len(vols) + len(store.read("quotes_left_out")) == len(quotes)
    both = vols.merge(quotes, on=["date", "expiry", "strike", "option_type"], suffixes=("", "_true"))
    assert np.abs(both["forward"] / both["forward_true"] - 1).max() < 1e-3
    assert np.abs(both["iv"] - both["iv_true"])[both["usable"]].median() < 1e-3
    assert np.var(np.log(fit["fitted_iv"] / fit["iv"])) < 0.02 * np.var(np.log(fit["iv"]))


def test_the_level_follows_the_index_and_a_stored_model_gives_the_stored_fit(store):
    both = store.read("surface_factors", factor=1).merge(store.read("volatility_index"), on="date")
    assert np.corrcoef(both["value_x"], np.log(both["value_y"]))[0, 1] > 0.97
    (tracker, values), fit = stored_factors(store, "DEMO", LAST_DAY), store.read("surface_fit", LAST_DAY)
    log_iv = tracker.model.log_iv(values, fit["moneyness"], fit["years"])
    assert np.exp(log_iv) == pytest.approx(fit["fitted_iv"].to_numpy())


def test_impulses_are_uncorrelated_and_give_the_same_surface_as_the_factors(store):
    tracker, shocks = stored_factors(store, "DEMO", LAST_DAY)[0], np.array([0.1, -0.02, 0.03])
    unmix, points = np.linalg.inv(tracker.comovement), (np.array([0.85, 1, 1.1]), 0.2)
    covariance = unmix @ tracker.step @ unmix.T
    assert covariance == pytest.approx(np.diag(np.diag(covariance)), abs=1e-12)
    assert unmix @ shocks @ tracker.impulses(*points) == pytest.approx(shocks @ tracker.model.functions(*points)[1:])
    assert (tracker.impulses(*points)[0] > 0).all()


def test_only_the_first_fit_sees_its_own_day(store):
    models = store.read("surface_models")
    assert (models["last_day"] < models["date"]).tolist() == [False] + [True] * (len(models) - 1)


def test_forecast_iv_is_the_smile_that_was_published_the_day_before(store):
    today = store.read("surface_fit", LAST_DAY).dropna(subset="forecast_iv")
    made = store.read("surface_forecast", *[LAST_DAY.replace(day=27)] * 2)
    assert len(today) > 50
    for expiry, rows in today.groupby("expiry"):
        smile = made[made["expiry"] == expiry]
        rows = rows[rows["moneyness"].between(smile["moneyness"].min(), smile["moneyness"].max())]
        expected = np.interp(rows["moneyness"], smile["moneyness"], np.log(smile["forecast_iv"]))
        assert np.log(rows["forecast_iv"].to_numpy()) == pytest.approx(expected)


def test_the_worst_historical_scenario_is_the_crash(store):
    scenarios = store.read("surface_scenarios", LAST_DAY).set_index(["horizon_days", "kind", "scenario"])
    crash, simulated = (scenarios.loc[1, kind, "spot down"] for kind in ("historical", "simulated"))
    assert len(scenarios) == 32
    assert crash["ended"] == pd.Timestamp("2024-06-05")
    assert crash["spot_return"] < 0 < crash["shocks"][0]
    assert simulated["spot_return"] < 0 < simulated["shocks"][0]


def test_the_backtest_scores_the_forecasts_beside_the_sticky_rules(nightdesk, store):
    done = nightdesk(store.path.parent, "backtest", "surface", "--format", "json")
    rows = {row["forecast"]: row for row in json.loads(done.stdout)[1]["rows"]}
    assert set(rows) == {"nightdesk", "plain VAR", "sticky strike", "sticky moneyness"}
    assert rows["sticky moneyness"]["ratio"] == 1
    assert 0.8 < rows["nightdesk"]["ratio"] < 1.1


@pytest.mark.parametrize(("settings", "step"), [("", 1), ('estimator = "kernel"\nfactors = 2', 2)])
def test_the_twentieth_day_of_quotes_has_factors_even_after_gaps(nightdesk, quotes, tmp_path, settings, step):
    days = quotes["date"].drop_duplicates()[::step][:20]
    with backfill(nightdesk, tmp_path, quotes[quotes["date"].isin(days)], settings) as store:
        assert set(store.read("surface_factors")["date"]) == set(store.read("surface_fit")["date"]) == {days.iloc[-1]}
        assert store.read("surface_models")["var_order"].isna().item() == (step > 1)
