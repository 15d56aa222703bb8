"""Slips in a whole book's config and files, each of which once gave a wrong number with no word."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from nightdesk.estimators.quotes import black_price
from nightdesk.estimators.var import portfolio_risk
from nightdesk.feeds.config import load_desk
from nightdesk.reports.var.backtest import _comparisons
from nightdesk.schemas.calendar import trading_calendar
from nightdesk.schemas.config import Desk
from nightdesk.store import Store
from nightdesk.tasks.hedge.terms import multiplier_of
from nightdesk.tasks.history.exchange_rates import ExchangeRates

CALENDAR = trading_calendar("XNYS")
DAYS = [str(day) for day in CALENDAR.between(date(2023, 1, 3), date(2024, 2, 2))]
BEFORE, LAST, PUT = DAYS[-2], DAYS[-1], "X 2024-03-15 100 P"
_WALKS = np.exp(np.random.default_rng(7).normal(0, [0.01, 0.01, 0.005], (len(DAYS), 3)).cumsum(axis=0))
A, B, RATE = (_WALKS / _WALKS[-1]).T
CONFIG = f"""
feed = [
    {{ kind = "prices", path = "prices.csv" }}, {{ kind = "fx", path = "fx.csv" }},
    {{ kind = "options", path = "options.csv" }}, {{ kind = "positions", path = "positions.csv" }},
]
underlying.X.style = "european"
spd.history_symbol.X = "A"
var = {{ models = [], draws = 2000 }}
stress.index.shocks = {{ X = -0.1, eur = -0.1 }}
[portfolio]
put = {{ options = {{ "{PUT}" = -10 }}, positions = {{ A = 1 }} }}
misspelt = {{ options = {{ "XX 2024-03-15 100 P" = -10 }} }}
pence = {{ positions = {{ L = 1e6 }} }}
yen = {{ cash = {{ JPY = 1e8 }} }}
"""
POSITIONS = f"""date,portfolio,symbol,shares,amount,currency
{BEFORE},flips,E,1000,,
{LAST},flips,E,1000,,
{LAST},flips,A,1,,
{LAST},filed,{PUT},-1000,-2700,USD
{LAST},filed,X 2023-03-15 100 C,5,,
"""


def quotes():
    strike, rows = np.arange(85, 116, 2.5), []
    for place in (-3, -2, -1):
        years, spot = (pd.Timestamp("2024-03-15") - pd.Timestamp(DAYS[place])).days / 365, 100 * A[place]
        for kind in "CP":
            mid = black_price(spot, strike, years, 0.2, kind == "C")
            terms = {"date": DAYS[place], "underlying": "X", "expiry": "2024-03-15", "strike": strike, "spot": spot}
            rows.append(terms | {"option_type": kind, "bid": 0.99 * mid, "ask": 1.01 * mid, "multiplier": 100})
    return pd.concat(map(pd.DataFrame, rows))


@pytest.fixture(scope="module")
def night(tmp_path_factory, nightdesk):
    folder = tmp_path_factory.mktemp("slips")
    (folder / "nightdesk.toml").write_text(CONFIG)
    (folder / "positions.csv").write_text(POSITIONS)
    yen = 150 * RATE
    yen[-20] = 1 / yen[-20]
    pairs = ("EUR", "USD", 1.1 * RATE), ("GBP", "USD", 1.3 * RATE), ("USD", "JPY", yen)
    closes = ("A", 50 * A, "USD"), ("E", 80 * B, "EUR"), ("L", 900 * B, "GBX")
    for name, columns, parts in (
        ("fx", ("base", "quote", "rate"), pairs),
        ("prices", ("symbol", "close", "currency"), closes),
    ):
        frames = (pd.DataFrame({"date": DAYS} | dict(zip(columns, part, strict=True))) for part in parts)
        pd.concat(frames).to_csv(folder / f"{name}.csv", index=False)
    quotes().to_csv(folder / "options.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nightdesk.feeds.files.QUIET_SECONDS", 0)
        result = nightdesk(folder, "run", "--date", LAST, "--serial", "--only", "var")
    with Store(folder / "store") as store:
        views = ("caveats", "es_contributions", "stress_pnl", "var_changes")
        return folder, result, {view: store.read(view, date=LAST) for view in views}


def test_an_underlying_that_is_listed_without_a_multiplier_takes_that_of_its_quotes(night):
    folder, _, views = night
    amounts = views["es_contributions"].query("portfolio == 'put' and symbol == @PUT")["amount"]
    assert amounts.iloc[0] == pytest.approx(-1000 * black_price(100, 100, 42 / 365, 0.2, False))
    recorded = Desk.model_validate_json(load_desk(folder / "nightdesk.toml").for_the_record())
    assert multiplier_of(recorded, "X", 100) == 100


@pytest.mark.parametrize(
    ("name", "kind", "severity", "words"),
    [
        ("yen", "rate_slip", "incomplete", f"on {DAYS[-20]}, as if a rate were upside down"),
        ("pence", "amounts_currency", "warning", "a hundredth of GBP"),
        ("flips", "book_currency", "incomplete", "from EUR to USD"),
        ("filed", "sizes_differ", "warning", "the file gives -2,700"),
        ("filed", "unknown_symbol", "incomplete", "X 2023-03-15 100 C had long expired"),
    ],
)
def test_a_slip_is_a_caveat(night, name, kind, severity, words):
    (row,) = night[2]["caveats"].query("subject == @name and kind == @kind").itertuples()
    assert row.severity == severity and words in row.message


def test_a_book_of_which_the_store_knows_nothing_is_missing_data(night, tmp_path, nightdesk):
    assert "no options for XX" in night[1].stdout
    feed = f"feed = [{{ kind = 'prices', path = '{night[0] / 'prices.csv'}' }}]"
    (tmp_path / "nightdesk.toml").write_text(f"{feed}\nportfolio.francs.cash.CHF = 1e6")
    result = nightdesk(tmp_path, "run", "--date", LAST, "--serial")
    assert result.returncode == 1 and "no fx for CHF" in result.stdout


def test_figures_in_two_currencies_are_not_compared_and_a_pass_on_one_day_is_provisional(night, nightdesk):
    assert {"pence"} == {"pence", "flips"} & set(night[2]["var_changes"]["portfolio"])
    found = json.loads(nightdesk(night[0], "backtest", "var", "--format", "json").stdout)
    (verdicts,) = (each for each in found if each["title"].startswith("Verdict"))
    assert {row["portfolio"]: row["verdict"] for row in verdicts["rows"]} == dict.fromkeys(
        ["pence", "put", "yen"], "pass, provisional"
    )
    assert "The VaR is incomplete on 1 day" in verdicts["notes"][2]


def test_a_shock_reaches_an_underlying_through_its_stand_in_and_the_worst_stress_is_the_worst_row(night):
    _, result, views = night
    stress = views["stress_pnl"].set_index(["portfolio", "scenario"])["pnl"]
    assert stress["put", "index"] == pytest.approx(stress["put", "prices -10%"])
    assert stress["flips", "index"] < 0 and "unknown_shock" not in set(views["caveats"]["kind"])
    assert f"{stress['put'].min():,.0f}" in result.stdout


@pytest.mark.parametrize(
    ("pounds", "kinds"),
    [
        ([0.86, 0.87, 0.85], []),
        ([0.86, 0.73, 0.74], ["large_rate_move"]),
        ([0.86, 1.16, 0.86], ["rate_slip"]),
        ([0.86, 86.2, 86.1], ["rate_slip"]),
    ],
)
def test_each_leg_of_a_cross_is_checked(pounds, kinds):
    days = pd.to_datetime(DAYS[-3:])
    legs = (
        {"date": days, "base": "EUR", "quote": quote, "rate": rate} for quote, rate in (("GBP", pounds), ("USD", 1.1))
    )
    rates = ExchangeRates(pd.concat(map(pd.DataFrame, legs)), CALENDAR)
    assert [notice.kind for notice in rates.notices("GBP", "USD")] == kinds


@pytest.mark.parametrize(
    ("pairs", "currency", "kinds"),
    [
        ({"USDJPY": 150}, "JPY", []),
        ({"JPYUSD": 150}, "JPY", ["inverted_rate"]),
        ({"USDGBP": 1.3}, "GBP", ["odd_rate"]),
        ({"EURUSD": 1.1, "USDEUR": 0.91}, "EUR", []),
        ({"EURUSD": 1.1, "USDEUR": 1.1}, "EUR", ["inverted_rate"]),
        ({"EURUSD": 1.1, "EURGBP": 0.85, "GBPUSD": 1.3}, "EUR", []),
        ({"USDEUR": 1.1, "EURGBP": 0.85, "GBPUSD": 1.3}, "EUR", ["inverted_rate"]),
    ],
)
def test_a_rate_that_is_upside_down_on_every_date_is_doubted_by_its_level_or_by_other_rates(pairs, currency, kinds):
    days = pd.to_datetime(DAYS[-3:])
    legs = ({"date": days, "base": pair[:3], "quote": pair[3:], "rate": rate} for pair, rate in pairs.items())
    rates = ExchangeRates(pd.concat(map(pd.DataFrame, legs)), CALENDAR)
    assert [notice.kind for notice in rates.inversions(currency, "USD", days[-1].date())] == kinds


@pytest.mark.parametrize(("breaches", "is_tested"), [(0, False), (5, True)])
def test_a_lower_var_does_not_win_by_quiet_days_alone(breaches, is_tested):
    loss = np.where(np.arange(len(DAYS)) < breaches, 3.0, 0.0)
    days = pd.DataFrame({"date": pd.to_datetime(DAYS), "level": 0.99, "loss": loss, "gross": 1.0})
    rows = pd.concat([days.assign(model="lcp_student", var=2.3), days.assign(model="riskmetrics", var=2 * RATE)])
    (found,) = _comparisons("book", rows.assign(breached=rows["loss"] > rows["var"]), "lcp_student")
    assert np.isfinite(found["p_value"]) == is_tested


def test_rows_for_weekends_do_not_thin_out_a_days_risk():
    closes = pd.DataFrame({"A": A}, pd.bdate_range(end=LAST, periods=len(A)))
    for padded in (closes.asfreq("D"), closes.asfreq("D").ffill()):
        pd.testing.assert_frame_equal(portfolio_risk(padded, {"A": 1e6}), portfolio_risk(closes, {"A": 1e6}))
