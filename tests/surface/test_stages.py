import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from statsmodels.tsa.stattools import adfuller

from nightdesk.estimators.surface import fit_autoregression, fit_variance_curve, spline
from nightdesk.feeds.synthetic.market import LAST_DAY
from nightdesk.store import Store
from nightdesk.tasks.engine.history import as_table
from nightdesk.tasks.surface.known import Refit, stored_factors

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
    # Nothing in this market is predictable, so the ratio is near 1: it is checked against a direct count.
    fit, squares = store.read("surface_fit"), []
    for before, day in pairwise(fit["date"].unique()):
        for expiry, today in fit[fit["date"] == day].groupby("expiry"):
            if len(old := fit[(fit["date"] == before) & (fit["expiry"] == expiry)]):
                today = today[today["strike"].between(*old["strike"].agg(["min", "max"]))]
                sticky = np.interp(today["moneyness"], old["moneyness"], np.log(old["iv"]), np.nan, np.nan)
                squares.append((np.array([np.log(today["forecast_iv"]), sticky]) - np.log(today["iv"].to_numpy())) ** 2)
    ours, sticky = pd.DataFrame(np.hstack(squares).T).dropna().sum()
    assert rows["nightdesk"]["ratio"] == pytest.approx(ours / sticky, rel=1e-9)
    assert 1e-6 < abs(ours / sticky - 1) < 0.1


def test_the_backtest_scores_the_published_forecast_by_contract_and_its_response_apart(nightdesk, store):
    done = nightdesk(store.path.parent, "backtest", "surface", "--format", "json")
    (plain,), (conditional,) = (exhibit["rows"] for exhibit in json.loads(done.stdout)[-2:])
    vols = store.read("implied_vols", usable=True).merge(store.read("forwards")[["date", "spot"]].drop_duplicates())
    key, days = ["date", "expiry", "strike"], np.sort(vols["date"].unique())
    later = vols.assign(date=vols["date"].map(dict(zip(days[1:], days, strict=False))))
    rows = store.read("surface_forecast").merge(vols, on=key).merge(later, on=key, suffixes=("", "_next"))
    errors, sticky = (np.log(rows["iv_next"] / rows[column]) for column in ("forecast_iv", "iv"))
    left = errors - rows["spot_response"] * np.log(rows["spot_next"] / rows["spot"])
    assert plain["contracts"] == conditional["contracts"] == len(rows)
    assert plain["ratio"] == pytest.approx(errors @ errors / (sticky @ sticky))
    assert conditional["ratio"] == pytest.approx(left @ left / (sticky @ sticky))
    learnt = rows["forecast_low"].notna()
    assert np.sum(left[learnt] ** 2) < 0.8 * np.sum(errors[learnt] ** 2)


def test_the_smile_summary_is_there_from_the_first_day_and_is_the_true_smiles(store, quotes):
    summary = store.read("smile_summary", horizon_days=45).set_index("date")
    assert len(summary) == quotes["date"].nunique()
    true = quotes[(quotes["expiry"] - quotes["date"]).dt.days == 45].drop_duplicates(["date", "strike"])
    assert len(true)
    for day, rows in true.sort_values("strike").groupby("date"):
        k, total_vol = np.log(rows["strike"] / rows["forward"]), rows["iv"] * np.sqrt(45 / 365)
        put, call = np.interp([0.25, 0.75], norm.cdf(k / total_vol - total_vol / 2), rows["iv"])
        atm, found = np.interp(0, k, rows["iv"]), summary.loc[day, ["atm", "risk_reversal_25", "butterfly_25"]]
        assert list(found) == pytest.approx([atm, call - put, (call + put) / 2 - atm], abs=0.001)


@pytest.mark.parametrize(("settings", "step"), [("", 1), ('estimator = "kernel"\nfactors = 2', 2)])
def test_the_twentieth_day_of_quotes_has_factors_even_after_gaps(nightdesk, quotes, tmp_path, settings, step):
    days = quotes["date"].drop_duplicates()[::step][:20]
    with backfill(nightdesk, tmp_path, quotes[quotes["date"].isin(days)], settings) as store:
        assert set(store.read("surface_factors")["date"]) == set(store.read("surface_fit")["date"]) == {days.iloc[-1]}
        assert store.read("surface_models")["var_order"].isna().item() == (step > 1)


def test_the_summary_is_that_of_the_days_quotes(store):
    summary, fit = store.read("surface_summary", LAST_DAY).iloc[0], store.read("surface_fit", LAST_DAY)
    assert (summary["quotes"], summary["expiries"]) == (len(fit), fit["expiry"].nunique())
    assert summary["error"] == pytest.approx(np.sqrt(np.mean((fit["fitted_iv"] - fit["iv"]) ** 2)))
    at_the_money = fit.groupby("years")[["moneyness", "iv"]].apply(lambda rows: np.interp(1, *rows.to_numpy().T))
    assert summary["atm_30d"] == pytest.approx(np.interp(30 / 365, at_the_money.index, at_the_money), rel=0.03)
    assert store.read("caveats", kind="not_converged").empty


def test_a_refit_at_its_cap_is_a_caveat_on_each_day_that_it_serves(nightdesk, quotes, tmp_path, monkeypatch):
    monkeypatch.setattr(spline, "MAX_STEPS", 0)
    with backfill(nightdesk, tmp_path, quotes[quotes["date"].isin(quotes["date"].drop_duplicates()[:22])]) as store:
        served = list(store.read("surface_summary")["date"])
        assert list(store.read("caveats", kind="not_converged")["date"]) == served
        assert len(served) > len(store.read("surface_models"))


@pytest.fixture(scope="module")
def last_refit(store):
    row = store.read("surface_models").iloc[-1]
    return row, Refit.from_rows(as_table(store.read("_surface_model", *[row["date"].date()] * 2)))


def test_the_published_diagnostics_are_those_of_the_stored_factors(last_refit):
    row, refit = last_refit
    dummies = refit.observations.dummies(row["date"].date(), 0.05)[:-1]
    fit = fit_autoregression(refit.values, refit.observations.elapsed, dummies)
    expected = [fit.process.largest_root, fit.portmanteau(), fit.lagrange_multiplier()]
    assert list(row[["largest_root", "portmanteau_p", "lm_p"]]) == pytest.approx(expected, nan_ok=True)
    unit_roots = [adfuller(z, fit.process.order, autolag=None, result_object=True).pvalue for z in refit.values.T]
    assert list(row["adf_p"]) == pytest.approx(unit_roots)


def test_standard_errors_are_of_the_size_that_the_refit_found(store, last_refit):
    errors = store.read("surface_factors", *[last_refit[0]["date"].date()] * 2)["standard_error"]
    assert errors.to_numpy() == pytest.approx(np.sqrt(np.diag(last_refit[1].covariance)), rel=0.5)


def test_the_published_curve_is_that_of_the_published_rates(store):
    rates = store.read("variance_swaps", LAST_DAY).dropna().query("tenor_days > 30")
    years, variance = rates["tenor_days"] / 365, rates["volatility"] ** 2
    curve, row = fit_variance_curve(years, variance), store.read("variance_swap_factors", LAST_DAY, model="heston")
    expected = [*curve.factors, np.sqrt(np.mean((curve(years) - variance) ** 2))]
    assert row[["z1", "z2", "error"]].to_numpy()[0] == pytest.approx(expected)


def test_a_declared_split_is_no_forecast_error(nightdesk, quotes, tmp_path):
    days = quotes["date"].drop_duplicates()[:23]
    split = quotes[quotes["date"].isin(days)].copy()
    split.loc[split["date"] >= days.iloc[-2], ["strike", "bid", "ask", "spot"]] /= 1.05
    (tmp_path / "splits.csv").write_text(f"date,symbol,ratio\n{days.iloc[-2]:%F},DEMO,1.05\n")
    with backfill(nightdesk, tmp_path, split, '[[feed]]\nkind = "splits"\npath = "splits.csv"\n') as store:
        assert list(store.read("_surface_errors")["date"]) == [days.iloc[-3], days.iloc[-1]]
    done = nightdesk(tmp_path, "backtest", "surface")
    assert "quotes of 2 days" in " ".join(done.stdout.split())
