"""Splits, dividends, breaches and orders in the hedge book, through the commands, on synthetic desks."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from nightdesk.estimators.hedge import BarrierOption, Market
from nightdesk.estimators.hedge.actions import RunOff, relisted_ratio, shown_dividends, steady_yield
from nightdesk.estimators.hedge.instruments import Close
from nightdesk.estimators.hedge.outlook import Outlook, dynamics
from nightdesk.estimators.hedge.policy import Rules
from nightdesk.estimators.hedge.study import hedge_to_expiry
from nightdesk.estimators.market.market import Curve
from nightdesk.estimators.quotes import black_price
from nightdesk.estimators.quotes.american import exercise_value
from nightdesk.feeds.config import load_desk
from nightdesk.reports.hedge.summary import alerts
from nightdesk.store import Store

DAYS = pd.bdate_range("2024-03-04", periods=4)
SPOTS = np.array([100.0, 101.0, 99.5, 100.5])
MONEY = ["error", "costs", "financing", "option_value", "hedge_value", "cash"]


class Desk:
    """Quotes of several underlyings at a flat 25%, each with one barrier of its own name. A run computes them all."""

    def __init__(self, folder):
        self.folder, self.files = folder, {}

    def file(self, kind, **columns):
        self.files.setdefault(kind, []).append(pd.DataFrame(columns))

    def add(self, name, spots=SPOTS, ratio=1.0, on=2, due=0.0, unquoted=(), kind="down-and-out put", **columns):
        """`spots` are in the first day's shares, which split by `ratio` and pay `due` on day `on`."""
        levels = [range(len(DAYS)), pd.to_datetime(["2024-04-19", "2024-06-21"]), np.arange(45, 131, 5.0), ["C", "P"]]
        rows = pd.MultiIndex.from_product(levels, names=["day", "expiry", "strike", "option_type"]).to_frame(False)
        day = rows.pop("day").to_numpy()
        years, factor = (rows["expiry"] - DAYS[day]).dt.days / 365, np.where(day >= on, ratio, 1.0)
        forward = spots[day] - due * (day < on)
        price = black_price(forward, rows["strike"], years, 0.25, rows["option_type"] == "C") / factor
        rows = rows.assign(date=DAYS[day], strike=rows["strike"] / factor, bid=0.999 * price, ask=1.001 * price)
        rows = rows.assign(underlying=name, spot=spots[day] / factor, style="european", **columns)
        rows["bid"] *= price * factor > 0.01
        self.file("options", **rows[~np.isin(day, unquoted)])
        terms = {"type": kind, "strike": 105, "barrier": 80, "start": DAYS[0], "expiry": "2024-06-21", "rebate": 1}
        self.file("barriers", name=[name], underlying=name, quantity=-10_000, **terms)

    def run(self, nightdesk, config="", last=DAYS[-1]):
        for kind, frames in self.files.items():
            pd.concat(frames).to_csv(self.folder / f"{kind}.csv", index=False)
        feeds = ", ".join(f'{{kind = "{kind}", path = "{kind}.csv"}}' for kind in self.files if kind != "barriers")
        text = f'feed = [{feeds}]\nhedge.barriers_file = "barriers.csv"\n{config}'
        (self.folder / "nightdesk.toml").write_text(text)
        return nightdesk(self.folder, "backfill", DAYS[0].date(), last.date(), "--serial", "--only", "hedge")

    def read(self, view, **where):
        with Store(self.folder / "store") as store:
            return store.read(view, **where)

    def money(self, name, view="hedge_pnl", columns=MONEY):
        """Of the strategies that match greeks."""
        rows = self.read(view, barrier=name).query("strategy != 'min_variance'")
        return rows.sort_values(["date", "strategy"])[columns].to_numpy()


@settings(max_examples=2, phases=[Phase.generate])
@given(
    ratio=st.sampled_from([4, 1.5, 1 / 10, 7, 1.25]),
    on=st.integers(1, 3),
    unquoted=st.sampled_from([(2,), (), (1,)]),
    kind=st.sampled_from(["down-and-out put", "down-and-in call"]),
)
def test_a_declared_split_and_adjusted_prices_leave_every_books_profit_unchanged(
    nightdesk, tmp_path_factory, ratio, on, unquoted, kind
):
    desk, traded = Desk(tmp_path_factory.mktemp("split")), SPOTS / np.where(np.arange(4) >= on, ratio, 1)
    desk.add("PLAIN", unquoted=unquoted, kind=kind)
    desk.file("prices", date=DAYS, symbol="PLAIN", close=SPOTS)
    prices = {"TRADED": {"close": traded}, "ADJUSTED": {"close": SPOTS / ratio}, "ALONE": {"adj_close": SPOTS / ratio}}
    for name, columns in prices.items():
        desk.add(name, ratio=ratio, on=on, unquoted=unquoted, kind=kind)
        desk.file("prices", date=DAYS, symbol=name, **columns)
        desk.file("splits", date=[DAYS[on]], symbol=name, ratio=ratio)
    # Whole lots would round the books apart.
    result = desk.run(nightdesk, "".join(f"underlying.{name}.multiplier = 1e-6\n" for name in ("PLAIN", *prices)))
    assert result.returncode == 0, result.stdout
    plain, causes = desk.money("PLAIN"), ["time", "spot", "financing", "residual"]
    assert len(plain) == 20
    for name in prices:
        assert desk.money(name) == pytest.approx(plain, abs=0.01)
        explained = (desk.money(each, "hedge_explain", causes) for each in (name, "PLAIN"))
        assert next(explained) == pytest.approx(next(explained), abs=0.01)
        # No move of volatility is measured across a split, so this strategy's covariance differs a little.
        errors = (desk.read("hedge_pnl", barrier=each, strategy="min_variance")["error"] for each in (name, "PLAIN"))
        assert list(next(errors)) == pytest.approx(list(next(errors)), abs=10)


@pytest.fixture(scope="module")
def events(nightdesk, tmp_path_factory):
    desk, paying = Desk(tmp_path_factory.mktemp("events")), np.array([100.0, 100, 97, 97])
    desk.add("UNDECLARED", ratio=4)
    desk.add("SMALL", ratio=1.25)
    desk.add("CRASH", spots=np.array([100.0, 101, 50, 51]))
    desk.add("FALL", spots=np.array([100.0, 101, 75, 76]))
    desk.add("FILLS", ratio=2, multiplier=100)
    desk.file("splits", date=[DAYS[2]], symbol="FILLS", ratio=2)
    fills = {"instrument": ["FILLS", "FILLS 2024-06-21 95 P", "FILLS 2024-06-21 47.5 P"], "quantity": [300, 200, -100]}
    desk.file("fills", date=DAYS[[0, 0, 3]], barrier="FILLS", price=[100, 3, 1.5], **fills)
    for name in ("SHOWN", "DECLARED", "VENDOR"):
        desk.add(name, spots=paying, due=3, kind="down-and-out call")
    desk.add("NONE", spots=paying - [3, 3, 0, 0], kind="down-and-out call")
    desk.file("dividends", date=[DAYS[2]], symbol="DECLARED", amount=3)
    desk.file("prices", date=DAYS, symbol="VENDOR", close=paying, dividend=[0, 0, 3, 0])
    desk.file("barriers", **desk.files["barriers"][0].assign(name="TYPO", underlying="NOTHING"))
    desk.run(nightdesk)
    return desk


@pytest.mark.parametrize(("name", "ratio"), [("UNDECLARED", "4"), ("SMALL", "1.25")])
def test_an_undeclared_split_breaches_nothing_sends_nothing_and_says_how_to_settle_it(events, name, ratio):
    assert list(events.read("barrier_values", barrier=name)["state"]) == ["alive", "alive"]
    assert events.read("hedge_net_orders", underlying=name)["date"].max() < DAYS[2]
    doubts = events.read("caveats", subject=name, severity="incomplete")
    assert list(doubts["date"]) == list(DAYS[2:])
    assert f"nightdesk confirm {name}@2024-03-06 --split {ratio}`" in doubts["message"].iloc[0]


def test_a_crash_whose_strikes_stay_knocks_out_and_is_incomplete_only_if_it_is_the_size_of_a_split(events):
    for name in ("CRASH", "FALL"):
        assert list(events.read("barrier_values", barrier=name)["state"]) == ["alive"] * 2 + ["knocked_out"] * 2
    assert set(events.read("caveats", severity="incomplete")["subject"]) == {"CRASH", "SMALL", "UNDECLARED"}


def test_confirming_the_split_brings_the_book_back(nightdesk, tmp_path):
    desk = Desk(tmp_path)
    desk.add("X", ratio=4)
    desk.run(nightdesk, last=DAYS[0])
    night = nightdesk(tmp_path, "run", "--date", "2024-03-07", "--serial", "--only", "hedge")
    assert night.returncode == 1
    page = max((tmp_path / "store/reports").glob("2024-03-07*.html")).read_text()
    assert "there is no result for X" in page
    assert "No trade is needed" not in page
    assert nightdesk(tmp_path, "confirm", "X@2024-03-06", "--split", 4).returncode == 0
    assert nightdesk(tmp_path, "run", "--date", "2024-03-07", "--serial", "--only", "hedge").returncode == 0
    assert list(desk.read("barrier_values")["split_factor"]) == [1, 1, 4, 4]


def test_a_disputed_breach_and_terms_that_do_not_suit_the_start_are_marked(nightdesk, tmp_path):
    desk = Desk(tmp_path)
    desk.add("TICK", spots=SPOTS - 10)
    desk.file("prices", date=DAYS, symbol="TICK", close=[90, 79, 89.5, 90.5])
    desk.add("NEW", ratio=4, on=1)
    desk.files["barriers"][-1][["strike", "barrier"]] /= 4
    desk.file("splits", date=[DAYS[1]], symbol="NEW", ratio=4)
    desk.add("OUT", spots=SPOTS - 25)

    def marked():
        desk.run(nightdesk, last=DAYS[2])
        rows = desk.read("caveats", date=DAYS[2].date(), severity="incomplete")
        return dict(zip(rows["subject"], rows["kind"], strict=True))

    assert marked() == {"TICK": "disputed_breach", "NEW": "adjusted_terms"}
    assert set(desk.read("caveats", kind="breached_at_start")["subject"]) == {"OUT"}
    assert nightdesk(tmp_path, "confirm", "TICK@2024-03-05", "--real").returncode == 0
    assert "TICK" not in marked()


def test_a_barrier_on_an_unknown_underlying_is_a_gap(events):
    units = events.read("units", stage="hedge_values", subject="TYPO")
    assert list(units["reason"]) == ["no close and no quotes of NOTHING"] * 4
    assert units["missing"].all()


def test_fills_are_in_the_shares_of_their_own_day(events):
    held = events.read("hedge_positions", barrier="FILLS", headline=True).query("date == date.max()")
    assert dict(zip(held["instrument"], held["lots"], strict=True)) == {"FILLS": 6, "FILLS 2024-06-21 47.5 P": 3}
    assert held["quoted"].all()


@pytest.mark.parametrize("name", ["SHOWN", "DECLARED", "VENDOR"])
def test_a_dividend_is_earned_once_and_on_its_ex_date(events, name):
    shares = events.read("hedge_positions", barrier=name, strategy="delta")["quantity"].iloc[1]
    days = events.read("hedge_explain", barrier=name, strategy="delta")
    assert list(days["financing"]) == pytest.approx([0, 0, 3 * shares, 0], abs=0.01)
    assert abs(days["pnl"].iloc[2]) < 0.03 * 3 * shares
    assert ("implied_dividend" in set(events.read("caveats", subject=name)["kind"])) == (name == "SHOWN")
    assert not events.read("barrier_values", barrier="NONE")["dividends"].any()


def test_orders_are_in_the_quotes_contracts_or_else_in_units(nightdesk, events):
    orders = events.read("hedge_net_orders").query("date == date.min()").set_index("underlying")
    assert set(orders.loc["FILLS", "quantity"] % 100) == {0}
    assert list(orders.loc["FILLS", "lots"]) == list(orders.loc["FILLS", "quantity"] / 100)
    assert orders.drop("FILLS")["lots"].isna().all()
    assert nightdesk(events.folder, "report", "--date", "2024-03-04").returncode == 0
    page = max((events.folder / "store/reports").glob("2024-03-04*.html")).read_text()
    in_units = orders.loc["NONE"].query("instrument != 'NONE'")["quantity"].item()
    assert f"{abs(in_units):,.0f} units" in page
    assert f"{abs(orders.loc['FILLS', 'lots'].iloc[1]):.0f} contracts" in page


def test_a_doubt_about_the_quotes_marks_each_analytic_and_is_listed_once(nightdesk, tmp_path):
    desk = Desk(tmp_path)
    desk.add("X")
    desk.file("options", **desk.files["options"][0].assign(root="X1"))
    desk.run(nightdesk, last=DAYS[0])
    assert nightdesk(tmp_path, "run", "--date", "2024-03-04", "--serial").returncode == 0
    assert set(desk.read("caveats", kind="adjusted_root")["analytic"]) == {"surface", "spd", "hedge"}
    for view in ("forwards", "spd_summary", "hedge_net_orders"):
        assert nightdesk(tmp_path, "export", view, "--output", tmp_path / "out.csv").returncode == 0
        assert pd.read_csv(tmp_path / "out.csv")["caveats"].str.contains("X1 are adjusted contracts").all()


def test_the_study_is_unchanged_by_a_split():
    def trial(factors):
        days = [date(2024, 3, day) for day in (4, 5, 6, 7)]
        markets, usual = [Market.flat(spot, 0.25) for spot in SPOTS / factors], dynamics(0.015, [], np.empty((0, 3)))
        closes = [
            Close(day, market, split_factor=factor, outlook=Outlook(market, 1 / 365, usual))
            for day, market, factor in zip(days, markets, factors, strict=True)
        ]
        return hedge_to_expiry(closes, BarrierOption.of("down-and-out put", 1.05, 0.9, 0.0), Rules())

    assert trial([2, 2, 8, 8]).errors == pytest.approx(trial([1, 1, 1, 1]).errors, abs=1e-8, nan_ok=True)


def test_a_steady_yield_is_kept_and_a_single_dividend_is_not_spread():
    years = np.array([0.05, 0.12, 0.2, 0.3, 0.6])
    assert steady_yield(Curve(years, 0.03 * years)) == pytest.approx(0.03)
    assert steady_yield(Curve(years, 0.005 * years + 0.01 * (years > 0.1))) == pytest.approx(0.005)


def test_a_spot_that_is_read_at_another_moment_than_its_quotes_pays_no_dividend():
    noise = np.diff(0.002 * np.random.default_rng(0).standard_t(4, 1000))
    assert not shown_dividends([RunOff(size, True) for size in noise]).any()
    noise[500] += 0.03
    assert np.flatnonzero(shown_dividends([RunOff(size, True) for size in noise])).tolist() == [500]


def test_strikes_show_a_split_only_if_they_follow_the_spot():
    assert relisted_ratio(np.log(0.3), np.log(1 / 3)) == 3
    assert relisted_ratio(np.log(0.3), 0.0) == relisted_ratio(np.log(0.3), np.nan) == 1
    assert relisted_ratio(np.log(0.78), np.log(0.78)) == 1


LOWS = {"TOUCH": 79.5, "IN": 79.5, "CLOSES": 79.5, "WILD": 8.3, "ZERO": 0, "ADJUSTED": 79.5}


def make_american(quotes):
    """With 8% interest, and a spread of four cents."""
    years, is_call = (quotes["expiry"] - quotes["date"]).dt.days / 365, quotes["option_type"] == "C"
    discount = np.exp(-0.08 * years)
    terms = quotes["spot"] / discount, quotes["strike"], years, 0.25, is_call, discount
    rows = zip(quotes["spot"], terms[0], discount, quotes["strike"], years, 0.25 + 0 * years, is_call, strict=True)
    price = black_price(*terms) + [exercise_value(*row) for row in rows]
    quotes["style"], quotes["bid"], quotes["ask"] = "american", (price - 0.02).clip(0).round(2), (price + 0.02).round(2)


@pytest.fixture(scope="module")
def desk(nightdesk, tmp_path_factory):
    desk, low = Desk(tmp_path_factory.mktemp("orders")), SPOTS - 17

    def terms(**changes):
        desk.files["barriers"][-1] = desk.files["barriers"][-1].assign(**changes)

    desk.add("AM", multiplier=100, open_interest=40, volume=3)
    make_american(desk.files["options"][-1])
    terms(type="up-and-out call", strike=90, barrier=120)
    desk.add("VIX")
    for name, lowest in LOWS.items():
        desk.add(name, spots=low, kind="down-and-in put" if name == "IN" else "down-and-out put")
        terms(monitoring="close" if name == "CLOSES" else "continuous")
        basis = {"adjusted_for": "splits and dividends" if name == "ADJUSTED" else "nothing"}
        desk.file("prices", date=DAYS, symbol=name, close=low, high=low + 1, low=[79, 83, lowest, 83], **basis)
    for name, premium in (("OLD", 2.5), ("UNKNOWN", np.nan)):
        desk.add(name)
        terms(start=pd.Timestamp("2024-02-26"), premium=premium)
    desk.file("fills", date=[pd.Timestamp("2024-02-26")], barrier="OLD", instrument="OLD", quantity=500, price=90)
    desk.run(nightdesk, 'hedge.strategy = "min_variance"\nhedge.cost_aversion = 0.02')
    return desk


def kinds(desk, name):
    rows = desk.read("caveats", subject=name, date=DAYS[-1].date())
    return dict(zip(rows["kind"], rows["severity"], strict=True))


def test_orders_in_american_options_are_at_the_real_bid_or_ask_and_within_the_open_interest(desk):
    quotes = desk.read("option_quotes", underlying="AM")
    names = [f"AM {row.expiry:%F} {row.strike:g} {row.option_type}" for row in quotes.itertuples()]
    orders = desk.read("hedge_orders", barrier="AM").query("instrument != 'AM'")
    both = orders.merge(quotes.assign(instrument=names).drop(columns="price"), on=["date", "instrument"])
    assert len(both) == len(orders) and {"vega", "min_variance"} < set(both["strategy"])
    assert list(both["price"]) == pytest.approx(list(np.where(both["quantity"] > 0, both["ask"], both["bid"])))
    assert both["lots"].abs().max() == 10
    assert desk.read("hedge_net_orders", underlying="AM")["market_share"].max() == pytest.approx(0.25)


def test_a_barrier_on_a_volatility_index_is_skipped_with_the_reason(desk):
    assert desk.read("hedge_orders", barrier="VIX").empty
    assert desk.read("units", stage="hedge_values", subject="VIX")["reason"].str.contains("volatility index").all()
    assert kinds(desk, "VIX")["untradable"] == "incomplete"


@pytest.mark.parametrize(
    ("name", "state", "doubts"),
    [
        ("TOUCH", "knocked_out", {"intraday_breach": "warning"}),
        ("IN", "knocked_in", {"intraday_breach": "warning"}),
        ("WILD", "knocked_out", {"disputed_breach": "incomplete"}),
        ("ADJUSTED", "alive", {"possible_breach": "incomplete"}),
        ("CLOSES", "alive", {}),
        ("ZERO", "alive", {}),
    ],
)
def test_a_low_after_the_start_breaches_a_barrier_that_is_always_watched(desk, name, state, doubts):
    assert list(desk.read("barrier_values", barrier=name)["state"]) == ["alive", "alive", state, state]
    assert {kind: severity for kind, severity in kinds(desk, name).items() if "breach" in kind} == doubts
    assert desk.read("hedge_causes", barrier=name, cause="unexplained")["pnl"].abs().max() < 20


def test_a_breach_by_the_low_is_alerted(desk):
    with Store(desk.folder / "store") as store:
        found = alerts(store, load_desk(desk.folder / "nightdesk.toml"), DAYS[0].date(), DAYS[-1].date())
    assert {each.subject for each in found} == {"TOUCH", "IN", "WILD"}
    assert "TOUCH knocked out on 2024-03-06: low 79.50, barrier 80.00" in [each.message for each in found]


def test_a_trade_from_before_the_first_quotes_opens_with_its_premium_and_its_fills(desk):
    value = desk.read("barrier_values", barrier="OLD")["price"].iloc[0]
    first = desk.read("hedge_pnl", barrier="OLD", headline=True).iloc[0]
    assert (first["error"], first["costs"]) == pytest.approx((10_000 * (2.5 - value) + 500 * (100 - 90), 0))
    opening = desk.read("hedge_causes", barrier="OLD", headline=True, cause="opening")["pnl"]
    assert list(opening) == pytest.approx([first["error"], 0, 0, 0])
    assert ("no_premium" in kinds(desk, "OLD"), "no_premium" in kinds(desk, "UNKNOWN")) == (False, True)
    assert kinds(desk, "OLD")["missed_closes"] == "warning"


def test_vega_by_expiry_and_the_causes_add_up(desk):
    key = ["date", "barrier", "strategy"]
    for parts, totals, column in (("hedge_vega", "hedge_pnl", "net_vega"), ("hedge_causes", "hedge_explain", "pnl")):
        expected = desk.read(totals).set_index(key)[column]
        found = desk.read(parts).groupby(key)[column].sum().reindex(expected.index, fill_value=0)
        assert list(found) == pytest.approx(list(expected), abs=1e-6)


@pytest.fixture(scope="module")
def slips(nightdesk, tmp_path_factory):
    """One day, with prices in the wrong units and columns that say nothing. The options are worth about 4.6."""
    desk, earlier = Desk(tmp_path_factory.mktemp("slips")), pd.Timestamp("2024-02-26")
    desk.add("THIN", open_interest=40, multiplier=100)
    desk.add("BLANK", open_interest=0, volume=0)
    terms = desk.files["barriers"][0]
    for name, premium in (("total", 46_000), ("share", 0.046), ("fair", 20)):
        desk.file("barriers", **terms.assign(name=name, start=earlier, premium=premium))
    desk.file("prices", date=DAYS[:1], symbol="BLANK", close=100, high=99, low=101)
    fills = [
        (earlier, "fair", "THIN 2024-03-01 100 P", 6),
        (DAYS[0], "fair", "THIN 2024-06-21 100 P", 5.5),
        (earlier, "share", "THIN 2024-03-01 100 P", 600),
        (DAYS[0], "total", "THIN 2024-04-19 90 P", 40),
    ]
    desk.file("fills", **pd.DataFrame(fills, columns=["date", "barrier", "instrument", "price"]), quantity=100)
    desk.printed = desk.run(nightdesk, last=DAYS[0]).stdout
    return desk


def test_prices_in_other_units_and_useless_columns_leave_caveats(slips):
    rows = slips.read("caveats", date=DAYS[0].date())
    rows = rows[rows["kind"].isin(["odd_premium", "odd_fill", "no_depth", "bad_range"])]
    assert set(zip(rows["subject"], rows["kind"], rows["severity"], strict=True)) == {
        ("total", "odd_premium", "incomplete"),
        ("share", "odd_premium", "warning"),
        ("total", "odd_fill", "warning"),
        ("share", "odd_fill", "warning"),
        ("BLANK", "no_depth", "warning"),
        ("BLANK", "bad_range", "warning"),
    }


def test_the_summary_warns_of_a_net_order_over_the_cap(slips):
    assert slips.read("hedge_net_orders", underlying="THIN")["market_share"].max() > 0.25
    assert "together pass the cap of 25% of open interest or volume: THIN 2024-" in " ".join(slips.printed.split())
