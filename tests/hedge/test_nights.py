"""The hedge analytic through the commands, on synthetic desks."""

import io
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from nightdesk.estimators.hedge import BarrierOption
from nightdesk.estimators.hedge.methods import METHODS, Strategy
from nightdesk.estimators.hedge.ratios import no_options
from nightdesk.estimators.market import fit
from nightdesk.estimators.quotes import black_price
from nightdesk.estimators.spd import log_spline
from nightdesk.estimators.spd import methods as densities
from nightdesk.estimators.spd.constrained import alone
from nightdesk.estimators.spd.estimate import Estimate
from nightdesk.feeds.config import load_desk
from nightdesk.feeds.synthetic.market import write
from nightdesk.reports.hedge.summary import alerts
from nightdesk.store import Store

# Options are quoted at a flat 25%, except on the 6th and the 8th. The 6th has a close; the 8th has nothing.
CLOSES = {"2024-03-04": 100, "2024-03-05": 96, "2024-03-06": 89, "2024-03-07": 95, "2024-03-11": 97, "2024-03-12": 98}
CONFIG = """
feed = [{kind = "options", path = "options.csv"}, {kind = "prices", path = "prices.csv"}]
underlying.X = {multiplier = 10}
hedge = {strategy = "vega", barriers_file = "barriers.csv"}
"""
BARRIERS = """name,underlying,type,strike,barrier,start,expiry,quantity,rebate,monitoring
out,X,down-and-out put,105,90,2024-03-04,2024-06-21,-1000,2,
o'in,X,down-and-in put,105,90,2024-03-04,2024-06-21,-1000,,
short,X,up-and-out call,90,104,2024-03-04,2024-03-11,1000,,close
"""


def query(nightdesk, folder, sql):
    result = nightdesk(folder, "query", sql, "--format", "csv")
    assert result.returncode == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


def write_flat_desk(folder):
    days = [day for day in CLOSES if day != "2024-03-06"]
    levels = [days, ["2024-03-15", "2024-06-21"], np.arange(75, 126, 2.5), ["C", "P"]]
    quotes = pd.MultiIndex.from_product(levels, names=["date", "expiry", "strike", "option_type"]).to_frame(index=False)
    spot = quotes["date"].map(CLOSES)
    years = (pd.to_datetime(quotes["expiry"]) - pd.to_datetime(quotes["date"])).dt.days / 365
    price = black_price(spot * np.exp(0.03 * years), quotes["strike"], years, 0.25, quotes["option_type"] == "C")
    price *= np.exp(-0.04 * years)
    quotes = quotes.assign(underlying="X", spot=spot, bid=0.999 * price, ask=1.001 * price)
    quotes[price > 0.01].to_csv(folder / "options.csv", index=False)
    (folder / "prices.csv").write_text("date,symbol,close\n2024-03-06,X,89\n")
    (folder / "barriers.csv").write_text(BARRIERS)
    (folder / "nightdesk.toml").write_text(CONFIG)
    return folder


def backfill(nightdesk, folder, first="2024-03-04", last="2024-03-12"):
    return nightdesk(folder, "backfill", first, last, "--serial", "--only", "hedge")


@pytest.fixture(scope="module")
def flat(nightdesk, tmp_path_factory):
    folder = write_flat_desk(tmp_path_factory.mktemp("flat"))
    result = backfill(nightdesk, folder)
    assert result.returncode == 0, result.stdout + result.stderr
    return folder


def test_quotes_in_give_the_closed_form_out(nightdesk, flat, closed_form):
    price = query(nightdesk, flat, "SELECT price FROM barrier_values WHERE barrier = 'out' AND date = '2024-03-04'")
    option = BarrierOption.of("down-and-out put", 105, 90, 109 / 365, 2.0)
    assert price.squeeze() == pytest.approx(closed_form(option, 100, 0.25, 0.04, 0.01), abs=1e-3)


def test_a_breach_on_a_day_with_a_close_but_no_quotes_happens_once(nightdesk, flat):
    values = query(nightdesk, flat, "FROM barrier_values ORDER BY date").set_index(["barrier", "date"]).sort_index()
    assert list(values.loc["out", "state"]) == ["alive"] * 2 + ["knocked_out"] * 5
    assert list(values.loc["out", "price"][2:]) == [2, 0, 0, 0, 0]
    assert list(values.loc["o'in", "state"]) == ["alive"] * 2 + ["knocked_in"] * 4
    assert values.loc[("o'in", "2024-03-06"), "surface_date"] == "2024-03-05"
    assert list(values.loc[("short", "2024-03-11"), ["state", "price", "missed_closes"]]) == ["expired", 7, 1]
    orders = query(nightdesk, flat, "FROM hedge_orders WHERE barrier = 'out' AND date >= '2024-03-06'")
    assert set(orders["date"]) == {"2024-03-06", "2024-03-07"}
    assert set(orders.loc[orders["date"] == "2024-03-06", "instrument"]) == {"X"}
    assert query(nightdesk, flat, "FROM hedge_orders WHERE NOT quoted").empty
    with Store(flat / "store") as store:
        days = [date(2024, 3, day) for day in (5, 6, 7, 11)]
        found = [alerts(store, load_desk(flat / "nightdesk.toml"), day, day) for day in days]
        assert alerts(store, load_desk(flat / "nightdesk.toml"), days[0], days[-1]) == found[1]
    assert [[(each.kind, each.subject) for each in day] for day in found] == [
        [], [("knock-in", "o'in"), ("knock-out", "out")], [], [],
    ]  # fmt: skip


def test_the_published_views_add_up_to_the_cent(nightdesk, flat):
    books = query(
        nightdesk,
        flat,
        """
        SELECT p.*,
            (SELECT sum(quantity * price) FROM hedge_positions x WHERE (x.barrier, x.strategy, x.date) = key) AS held,
            (SELECT sum(quantity * price) FROM hedge_orders x
                WHERE (x.barrier, x.strategy) = (p.barrier, p.strategy) AND x.date <= p.date) AS bought,
            (SELECT sum(time + spot + factors + x.financing + trading + residual) FROM hedge_explain x
                WHERE (x.barrier, x.strategy) = (p.barrier, p.strategy) AND x.date <= p.date) AS explained,
            (SELECT arg_min(price, date) FROM barrier_values x WHERE x.barrier = p.barrier) AS premium,
            (SELECT sum(price) FROM barrier_values x
                WHERE x.barrier = p.barrier AND x.date <= p.date AND state IN ('knocked_out', 'expired')) AS paid
        FROM (SELECT *, (barrier, strategy, date) AS key FROM hedge_pnl) p
        """,
    ).fillna(dict.fromkeys(("held", "bought", "paid"), 0))
    quantity = np.where(books["barrier"] == "short", 1000, -1000)
    cash = quantity * (books["paid"] - books["premium"]) - books["bought"] + books["financing"]
    assert len(books) == 6 * (7 + 6 + 5)
    assert np.abs(books["cash"] - cash).max() < 0.005
    assert np.abs(books["error"] - books["option_value"] - books["held"] - cash).max() < 0.005
    assert np.abs(books["error"] - books["explained"]).max() < 0.005


def test_on_a_surface_that_never_moves_time_and_spot_explain_the_profit(nightdesk, flat):
    explained = query(nightdesk, flat, "FROM hedge_explain")
    assert explained["residual"].abs().max() < 0.002 * explained["spot"].abs().max()


def test_without_factors_the_zeta_books_fall_back_and_say_so(nightdesk, flat):
    books = query(nightdesk, flat, "FROM hedge_pnl WHERE date = '2024-03-04' AND strategy LIKE 'zeta%'")
    assert set(books["note"]) == {"fell back to vega: no factors are known yet"}


def test_orders_are_netted_across_barriers(nightdesk, flat):
    orders = query(nightdesk, flat, "FROM hedge_orders WHERE headline AND kind = 'booked'")
    net = query(nightdesk, flat, "FROM hedge_net_orders").set_index(["date", "instrument"])["quantity"]
    assert net.to_dict() == orders.groupby(["date", "instrument"])["quantity"].sum().loc[lambda x: x != 0].to_dict()
    assert len(net) < len(orders)


def test_fills_are_followed_and_a_correction_does_not_rewrite_them(nightdesk, flat, tmp_path):
    folder = write_flat_desk(tmp_path)
    (folder / "fills.csv").write_text(
        "date,barrier,instrument,quantity,price\n"
        "2024-03-05,o'in,X,-500,96.1\n2024-03-05,o'in,X 2024-06-21 95 P,800,4.4\n"
        "2024-03-08,o'in,X240621P00095000,-100,5\n"
    )
    assert nightdesk(folder, "ingest", "fills", folder / "fills.csv").returncode == 0
    (folder / "prices.csv").write_text("date,symbol,close\n2024-03-05,X,97\n2024-03-06,X,89\n")
    assert backfill(nightdesk, folder, "2024-03-11", "2024-03-11").returncode == 0
    book = "WHERE date = '2024-03-11' AND barrier = 'o''in' AND headline"
    positions = query(nightdesk, folder, f"SELECT instrument, quantity FROM hedge_positions {book}")
    assert dict(positions.to_numpy()) == {"X": -500, "X 2024-06-21 95 P": 700}
    assert set(query(nightdesk, folder, f"SELECT kind FROM hedge_orders {book}")["kind"]) == {"proposed"}
    cash = query(nightdesk, folder, f"SELECT cash - financing FROM hedge_pnl {book}").squeeze()
    premium = query(
        nightdesk, flat, "SELECT arg_min(price, date) FROM barrier_values WHERE barrier = 'o''in'"
    ).squeeze()
    assert cash == pytest.approx(1000 * premium + 500 * 96.1 - 800 * 4.4 + 100 * 5, abs=0.005)

    (folder / "typo.csv").write_text("date,barrier,instrument,quantity,price\n2024-03-07,o'in,X 95 put,10,4\n")
    nightdesk(folder, "ingest", "fills", folder / "typo.csv")
    assert backfill(nightdesk, folder, "2024-03-11").returncode == 1
    failed = query(nightdesk, folder, "FROM units WHERE status = 'failed' AND stage = 'hedge'")
    assert len(failed) == 2
    assert failed["reason"].str.contains("fill of 2024-03-07: instrument 'X 95 put' is neither").all()


@pytest.fixture(scope="module")
def moving(nightdesk, market, tmp_path_factory):
    """The last week of the synthetic market, where factors and scenarios are known."""
    config = write(market, tmp_path_factory.mktemp("moving"))
    config.write_text(config.read_text().replace("start = 2024-05-01", "start = 2024-06-24"))
    assert backfill(nightdesk, config.parent, "2024-06-24", "2024-06-28").returncode == 0
    return config.parent


def test_the_factor_hedge_cuts_the_zetas_and_the_losses_in_scenarios(nightdesk, moving):
    call = "WHERE barrier = 'autumn-call'"
    books = query(nightdesk, moving, f"FROM hedge_pnl {call}").set_index("strategy")
    risk = np.hypot(books["net_zeta1"], books["net_zeta2"]).groupby("strategy").max()
    assert risk["zeta1zeta2"] < 0.25 * risk["delta"]
    scenarios = query(nightdesk, moving, f"FROM hedge_scenarios {call} AND horizon_days = 1 AND kind = 'simulated'")
    hedged = scenarios[scenarios["headline"]]
    assert hedged["pnl"].std() < 0.7 * hedged["option_pnl"].std()
    risk = scenarios.groupby("strategy")["pnl"].std()
    assert risk["zeta1zeta2"] < 0.5 * min(risk["delta"], risk["vega"])
    assert risk["zeta1zeta2"] < risk["zeta1"] < risk["vega"] < risk["delta"]


def test_the_study_runs_on_a_store_and_refuses_a_barrier_on_the_wrong_side(nightdesk, moving):
    result = nightdesk(moving, "backtest", "hedge", "--tenor", 2, "--call-barrier", 1.03, "--format", "json")
    assert result.returncode == 0, result.stderr
    call, put = json.loads(result.stdout)
    assert "barrier 103.0%" in call["title"]
    assert "barrier 80.0%" in put["title"]
    wrong = nightdesk(moving, "backtest", "hedge", "--put-barrier", 80 / 10)
    assert wrong.returncode == 2
    assert "shares of the spot" in wrong.stderr


@pytest.mark.slow
def test_a_new_strategy_and_a_new_density_are_one_entry_each(nightdesk, tmp_path, monkeypatch):
    def nearest(outlook):
        chain = outlook.horizon.quotes
        return Estimate(alone(chain), chain.observations.span, chain)

    half = Strategy("half", 1, (), no_options, delta=lambda greeks, market: greeks.delta / 2)
    monkeypatch.setitem(METHODS, "half", half)
    monkeypatch.setitem(densities.METHODS, "toy", densities.DensityMethod("toy", 1, (), nearest))
    folder = write_flat_desk(tmp_path)
    (folder / "nightdesk.toml").write_text(CONFIG.replace('"vega"', '"half", frictionless = true'))
    assert nightdesk(folder, "backfill", "2024-03-04", "2024-03-04", "--serial").returncode == 0
    held = query(nightdesk, folder, "FROM hedge_positions WHERE barrier = 'out' AND instrument = 'X'")
    assert held[held["headline"]]["quantity"].item() == pytest.approx(
        held.set_index("strategy")["quantity"]["delta"] / 2
    )
    toy = query(nightdesk, folder, "SELECT volatility FROM spd_horizon_summary WHERE method = 'toy'")
    assert list(toy["volatility"]) == pytest.approx([0.25] * 3, abs=0.01)


@pytest.mark.slow
def test_fits_that_stop_at_their_caps_leave_caveats(nightdesk, flat, tmp_path, monkeypatch):
    sql = "SELECT DISTINCT analytic FROM caveats WHERE kind = 'not_converged' ORDER BY 1"
    assert query(nightdesk, flat, sql).empty
    monkeypatch.setattr(log_spline, "MAX_STEPS", 1)
    monkeypatch.setattr(fit, "MAX_STEPS", 0)
    folder = write_flat_desk(tmp_path)
    assert nightdesk(folder, "backfill", "2024-03-04", "2024-03-04", "--serial").returncode == 0
    assert list(query(nightdesk, folder, sql)["analytic"]) == ["hedge", "spd", "surface"]
    with pytest.warns(UserWarning, match="stopped at its cap"):
        assert not fit.fit_market(100, 0.25, 100, 1, np.arange(90, 115, 5), 0.2).surface.converged


def test_the_explains_financing_and_trading_are_the_changes_in_the_books_totals(nightdesk, flat):
    totals = "SELECT barrier, strategy, arg_max(financing, date) f, -arg_max(costs, date) t FROM hedge_pnl"
    sums = "SELECT barrier, strategy, sum(financing) f, sum(trading) t FROM hedge_explain"
    expected, found = (query(nightdesk, flat, f"{sql} GROUP BY ALL ORDER BY ALL")[["f", "t"]] for sql in (totals, sums))
    assert expected.abs().max().min() > 1
    assert found.to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.slow
def test_a_value_says_when_its_barrier_lies_beyond_the_quotes(nightdesk, tmp_path):
    folder = write_flat_desk(tmp_path)
    (folder / "barriers.csv").write_text(BARRIERS.replace("out put,105,90", "out put,105,70"))
    assert backfill(nightdesk, folder, last="2024-03-04").returncode == 0
    values = query(nightdesk, folder, "FROM barrier_values").set_index("barrier")
    assert values["beyond_quotes"].to_dict() == {"out": True, "o'in": False, "short": False}
    assert values["fit_error"].max() < 1e-4
