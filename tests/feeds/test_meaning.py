"""Files that no layout describes are read by their meaning, or get a mapping that works. All figures are invented."""

import math
import tomllib
from contextlib import ExitStack
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightdesk import feeds
from nightdesk.feeds import files, reading
from nightdesk.feeds.contract_names import contract_in
from nightdesk.schemas import table as declare
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed

DAY = {"date": "2024-03-14"}
CLOSE = DAY | {"symbol": "ABC", "close": 12.5}
CALL = DAY | {"underlying": "ABC", "expiry": "2024-04-19", "strike": 100, "option_type": "C", "bid": 3.5, "ask": 3.7}
YEAR = {"firm": "ABC", "period_end": "2023-12-31", "total_assets": 8500}
ABC = {"symbol": "ABC"}
PAGE = ABC | DAY | {"constants": {"expiry": "2024-04-19"}}


def simple(rate, days, year=360):
    return math.log1p(rate * days / year) * 365 / days


READABLE = {
    "Spanish": ("prices", "Fecha;Apertura;Máximo;Cierre\n14 mar 2024;12,1;12,9;12,5", ABC, CLOSE | {"high": 12.9}),
    "Chinese": ("prices", "日期,股票代码,开盘,收盘\n2024-03-14,ABC,12.1,12.5", {}, CLOSE),
    "camel case": (
        "prices",
        "tradeDate,stockSymbol,closePrice,adjClosePrice\n20240314,ABC,12.5,6",
        {},
        CLOSE | {"adj_close": 6},
    ),
    "numbered": ("prices", ",1. open,4. close\n2024-03-14,12.1,12.5", ABC, CLOSE),
    "unit in brackets": ("prices", "Day,Prev Close,Close (GBp)\n2024-03-14,1,12.5", ABC, CLOSE | {"currency": "GBX"}),
    "angle brackets": ("prices", "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\nABC,D,20240314,000000,12.5", {}, CLOSE),
    "a name beside the symbol": ("prices", "Date,Name,Last\n2024-03-14,Abc Inc.,12.5", ABC, CLOSE),
    "one figure": ("prices", "Kelt,Zaro\n2024-03-14,12.5", ABC, CLOSE),
    "symbol in the title": ("prices", "Ticker: ABC\n\nDate,PX_LAST,PX_VOLUME\n2024-03-14,12.5,7", {}, CLOSE),
    "no header": ("prices", "2024.03.14,00:00,12.1,12.9,12.0,12.5,700", ABC, CLOSE | {"low": 12, "volume": 700}),
    "panel": ("prices", "Date,ABC,LOW,C,D\n2024-03-14,12.5,2,#N/A N/A,3", {}, CLOSE),
    "panel of numbers": ("prices", "Date,7203,6758\n2024-03-14,12.5,2", {}, CLOSE | {"symbol": "7203"}),
    "blocks": ("prices", ",ABC,,XYZ,\nDates,PX_LAST,PX_VOLUME,PX_LAST,PX_VOLUME\n3/14/2024,12.5,7,3,4", {}, CLOSE),
    "own dates": ("prices", "ABC,,XYZ,\nDate,PX_LAST,Date,PX_LAST\n3/14/2024,12.5,3/15/2024,4", {}, CLOSE),
    "prefixes": ("prices", "Index,ABC.Open,ABC.Close,ABC.Adjusted\n2024-03-14,1,12.5,6", {}, CLOSE | {"adj_close": 6}),
    "long chain": (
        "options",
        "underlying_symbol,underlying_price,contract_symbol,expiration,dte,strike,option_type,last_trade_time,bid,ask\n"
        "ABC,101.5,ABC240419C00100000,2024-04-19,36,100,call,2024-03-01 10:00,3.5,3.7",
        DAY,
        CALL | {"spot": 101.5, "multiplier": 100},
    ),
    "OCC alone": ("options", "Kontrakt;Geld;Brief;Datum\nABC   240419C00100000;3,5;3,7;14.03.2024", {}, CALL),
    "type in the strike": ("options", "Strike,Last,Bid,Ask\n100.00C,9,3.5,3.7", PAGE, CALL | {"price": None}),
    "words for sides": ("options", "Call Bid,Call Ask,Strike,bid_put,ask_put\n3.5,3.7,100,1,2", PAGE, CALL),
    "puts on the left": ("options", "Bid,Ask,Strike,Bid,Ask\n1,2,100,3.5,3.7\n4,5,105,1,2", PAGE, CALL),
    "dates in the title": (
        "options",
        "Symbol:,ABC\nAs of 14 March 2024\nExpiry: 19-Apr-2024\nType,Strike,Bid,Offer\nCall,100,3.5,3.7",
        {},
        CALL,
    ),
    "in coin": (
        "options",
        "date,symbol,bid,ask,underlying_price\n2024-03-14,BTC-USD-240419-60000-C,0.05,0.06,60000",
        {},
        {"underlying": "BTC", "bid": 3000},
    ),
    "in USDC": (
        "options",
        "timestamp,instrument_name,index_price,bid_price,ask_price\n1710417600000,ABC_USDC-19APR24-100-C,99,3.5,3.7",
        {},
        CALL | {"root": "ABC_USDC"},
    ),
    "overnight": ("rates", "DATE,SONIA\n2024-03-14,5.19", {}, {"currency": "GBP", "rate": simple(0.0519, 1, 365)}),
    "several benchmarks": (
        "rates",
        "Effective Date,Rate Type,Rate (%),30-Day Average SOFR\n03/14/2024,EFFR,5.33,\n03/14/2024,SOFR,5.31,",
        {},
        {"currency": "USD", "tenor_days": 1, "rate": simple(0.0531, 1)},
    ),
    "not yet fixed": ("rates", ",2w,1m\n2024-03-14,0,3.8", {"currency": "EUR"}, {"rate": simple(0.038, 30)}),
    "tenors down": (
        "rates",
        "date,ccy,tenor,yield\n2024-03-14,EUR,2Y,2.5",
        {},
        {"tenor_days": 730, "rate": math.log(1.025)},
    ),
    "items across": (
        "accounts",
        "Symbol,Year End,Cash Ratio,totalAssets\nABC,31-12-23,7,8500000000",
        {},
        YEAR | {"cash": None},
    ),
    "periods across": ("accounts", 'In thousands,TTM,Dec 2023\nRevenue,1,2\nTotal assets,9,"8,500,000"', ABC, YEAR),
    "dividends": (
        "dividends",
        "Ex/EFF Date,Cash Amount,Payment Date\n03/14/2024,$0.24,04/01/2024",
        ABC,
        DAY | {"amount": 0.24},
    ),
    "splits": ("splits", "Date,Stock Splits\n2024-03-14,4:1", ABC, {"ratio": 4}),
}


@pytest.mark.parametrize("how", READABLE)
def test_a_file_with_one_reading_loads(read, how):
    kind, text, flags, expected = READABLE[how]
    found = read(kind, text + "\n", **flags)
    assert {name: found.rows[0].get(name) for name in expected} == pytest.approx(expected), found


def refusal(read, kind, text, **flags):
    with pytest.raises(DeskError) as error:
        read(kind, text + "\n", **flags)
    return str(error.value)


def pasted(message):
    (feed,) = tomllib.loads(message[message.index("[[feed]]") :])["feed"]
    return {key: value for key, value in feed.items() if key not in ("kind", "path")}


UNSURE = {
    "may be close": ("prices", "Date,Kurs,Kurs\n2024-03-14,12.5,13", ABC, CLOSE),
    "no known layout": (
        "prices",
        "Datum;Nyito;Legmagasabb;Legkisebb;Zaro\n14.03.2024;12,1;12,9;12,0;12,5\n15.03.2024;12,6;12,9;12,0;12,3",
        ABC | {"calendar": "XFRA", "currency": "HUF"},
        CLOSE | {"currency": "HUF"},
    ),
    "thousands or millions": (
        "accounts",
        "Ticker,Year End,Cash Ratio,Net Cash Flow,Free Cash Flow,Total Assets\nABC,2023-12-31,1,2,3,8500",
        {},
        YEAR | {"cash": None},
    ),
    "per cent": ("rates", "Date,3M,6M\n2024-03-14,0.4,0.5", {"currency": "EUR"}, {"rate": simple(0.004, 91)}),
    "only the cells suggest": ("options", "Sto,Contract,Bid,Ask\n2024-03-14,ABC240419C00100000,3.5,3.7", {}, CALL),
}


@pytest.mark.parametrize("doubt", UNSURE)
def test_any_other_gets_a_mapping_that_keeps_the_flags_and_works_when_pasted(read, doubt):
    kind, text, flags, expected = UNSURE[doubt]
    message = refusal(read, kind, text, **flags)
    assert doubt in message and "Columns found on line 1: " in message
    row = read(kind, text + "\n", **pasted(message)).rows[0]
    assert {name: row.get(name) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("how", [how for how, (*_, flags, _) in READABLE.items() if "symbol" in flags])
def test_a_mapping_that_only_lacks_the_symbol_gives_the_same_rows_once_it_has_it(read, how):
    kind, text, flags, _ = READABLE[how]
    if how not in ("a name beside the symbol", "one figure"):
        mapping = pasted(refusal(read, kind, text, **flags | {"symbol": None}))
        assert read(kind, text + "\n", **mapping | ABC).rows == read(kind, text + "\n", **flags).rows


def test_a_mapping_can_say_all_that_a_layout_can(read):
    text = "Stand 14.03.2024 (Vortag 13.03.2024)\n3,5;3,7;100;1;2\n"
    columns = {"strike": "#3", "bid": ["#1", "#4"], "ask": ["#2", "#5"]}
    found = read("options", text, **PAGE | {"date": None}, columns=columns, title={"date": r"Stand (\S+)"})
    assert [{name: row[name] for name in CALL} for row in found.rows] == [
        CALL,
        CALL | {"option_type": "P", "bid": 1, "ask": 2},
    ]
    settings = {"across": "period_end", "columns": {"total_assets": "Razem"}, "scale": "millions"}
    assert read("accounts", ",2023-12-31\nRazem,8500\n", **ABC, **settings).rows == [YEAR]
    assert read("prices", "Date,Close\n2024-03-14,1\n", across="symbol").column("symbol") == ["Close"]


@pytest.mark.parametrize(
    "text",
    [
        "Date,PX_LAST,PX_VOLUME\n2024-03-05,1,2",
        "Datum;NYITO_AR;LEGMAGASABB;LEGKISEBB;ZARO_AR\n2024-03-14;12,1;12,9;12,0;12,5",
        "Date,Zaro,Forgalom\n2024-03-14,12.5,1200000",
        "Date,Zaro\n2024-03-14,12.5",
    ],
)
def test_one_shares_columns_are_never_taken_for_a_panel(read, text):
    assert "symbol" in refusal(read, "prices", text)


@pytest.mark.parametrize(
    ("folder", "kind", "text"),
    [
        ("prices", "options", "date,symbol,expiry,strike,type,last\n2024-03-14,ABC,2024-04-19,100,C,3.5"),
        ("prices", "positions", "As of 14 March 2024\nSymbol,Description,Quantity,Price,Value\nABC,Abc,2,12.5,25"),
        ("prices", "rates", "DATE,DGS10\n2024-03-14,4.2"),
        ("options", "prices", "Date,Open,High,Low,Close,Adj Close,Volume\n2024-03-14,1,1,1,1,1,1"),
        ("dividends", "positions", "date,portfolio,symbol,amount\n2024-03-14,a,ABC,1000"),
        ("defaults", "prices", "Date,Ticker,Close\n2024-03-14,ABC,12.5"),
    ],
)
def test_a_file_in_the_wrong_folder_is_told_what_it_is(read, folder, kind, text):
    assert refusal(read, folder, text, symbol="{name}").startswith(f"holds {kind}, not {folder}")


@pytest.mark.parametrize("name", ["SPY (1)", "HistoricalData_1582934400", "SPY copy", "SPY_2024-03-14", "table"])
def test_the_name_of_a_download_does_not_become_a_symbol(read, tmp_path, name):
    (path := tmp_path / f"{name}.csv").write_text("Date,Close\n2024-03-14,1\n")
    with pytest.raises(DeskError, match="is that of a download"):
        read("prices", path, symbol="{name}")
    assert read("prices", path, symbol="{name}", aliases={name: "SPY"}).column("symbol") == ["SPY"]


def test_a_files_name_may_give_its_date(read, tmp_path):
    (path := tmp_path / "chain_20240314.csv").write_text("contract,bid,ask\nABC240419C00100000,1,2\n")
    assert read("options", path, constants={"date": "{name}"}).column("date") == ["2024-03-14"]


def test_a_dividend_on_every_day_is_a_yearly_figure_and_is_not_read(read):
    found = read("prices", "date,close,dividend\n" + "".join(f"2024-03-0{day},9,1\n" for day in range(4, 9)), **ABC)
    assert set(found.column("dividend")) == {None} and "on most days" in "".join(found.notes)


@pytest.mark.parametrize(
    "name",
    ["ABC   240419C00102500", "O:ABC240419C00102500", " -ABC240419C102.5", "ABC_041924C102.5", "ABC|20240419|102.50C",
     "ABC 04/19/2024 102.50 C", "ABC Apr 19 '24 $102.50 Call", "ABC 19APR24 102.5 C", "ABC US 04/19/24 C102.5 Equity",
     "ABC-19APR24-102d5-C", "ABC-USD-240419-102.5-C"],
)  # fmt: skip
def test_the_names_of_a_contract(name):
    assert str(contract_in(name)) == "ABC 2024-04-19 102.5 C"


BARS = declare.Input(
    kind="bars",
    name="bars",
    doc="A kind that the readers have never heard of.",
    subject="symbol",
    key={"time": declare.moment(""), "symbol": declare.text("")},
    values={"close": declare.real(""), "mood": declare.text("", choices=("calm", "wild"), nullable=True)},
    dated_by=("time",),
    synonyms={"mood": ("regime",)},
)


@pytest.mark.parametrize(
    ("text", "mood"),
    [
        ("Datetime,Regime,Last\n2024-03-14 18:01:00,Calm,12.5", "calm"),
        ("Date,Time,Close\n14.03.2024,18:01,12.5", None),
        ("20240314 180100;12.1;12.9;12.0;12.5;0", None),
    ],
)
def test_a_new_kind_is_read_from_its_declaration_alone(tmp_path, text, mood):
    (path := tmp_path / "a.csv").write_text(text + "\n")
    feed = Feed.model_construct(kind="bars", path="", symbol="ABC")
    with ExitStack() as stack:
        (batch,) = reading.read(files.Document(path), BARS, feed, "XNYS", stack).batches
    (row,) = batch.good.to_pylist()
    assert (row["time"], row["close"], row.get("mood")) == (datetime(2024, 3, 14, 18, 1), 12.5, mood)


def test_a_file_with_no_good_row_is_refused(draft):
    (message,) = draft.load("prices", {"a.csv": "date,symbol,close\n2024-03-14,A,x\n"}).refused
    assert "none of its rows (1) can be stored; line 2: close 'x' is not a number" in message
    holiday = {"b.csv": "date,symbol,close\n2024-07-04,A,1\n"}
    assert "not a trading day" in draft.load("prices", holiday).refused[0]
    draft.load("prices", {"c.csv": "date,symbol,close\n2024-07-03,A,1\n"})
    stale = draft.load("prices", {"d.csv": "date,symbol,close\n2024-06-19,A,1\n"})
    assert (stale.refused, [load.quarantined for load in stale.loaded]) == ([], [1])


def test_the_dry_run_counts_the_readings_that_it_leaves_out(tmp_path, nightdesk, monkeypatch):
    monkeypatch.setattr("nightdesk.reports.operations.files.MOST_READINGS", 1)
    for name in "ABC":
        (tmp_path / f"{name}.csv").write_text("Date,Close\n2024-03-14,1\n")
    (tmp_path / "nightdesk.toml").write_text('[[feed]]\nkind = "prices"\npath = "*.csv"\nsymbol = "{name}"\n')
    shown = nightdesk(tmp_path, "ingest", "--dry-run").stdout
    assert "A.csv: layout canonical" in shown and "the readings of 2 more files, from B.csv on" in shown


def test_read_gives_a_frame_and_warns_of_the_rows_that_it_leaves_out(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "Tag,Kurs\n2024-03-15,2\n2024-03-14,1\n2024-03-14,1\n2024-03-13,1\n2024-03-13,5\n"
    )
    with pytest.warns(UserWarning, match="rows left out: 2"):
        frame = feeds.read("prices", path, symbol="A")
    assert frame["close"].tolist() == [1, 2] and [row["line"] for row in frame.attrs["quarantined"]] == [5, 6]
    with pytest.raises(DeskError, match="did you mean 'symbol'"):
        feeds.read("prices", path, symbl="A")


PIECES = st.text(max_size=4) | st.sampled_from(['"', "\n", ",", ";", "9" * 30, "1e999", "-", ":", "0", "Total", "²"])


@settings(max_examples=200)
@given(
    st.sampled_from([*READABLE.values(), *UNSURE.values()]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES), max_size=4),
)
def test_any_text_gives_rows_or_a_clear_error_whose_mapping_is_toml(read, sample, edits):
    kind, text, flags, _ = sample
    for where, cut, piece in edits:
        at = int(where * len(text))
        text = text[:at] + piece + text[at + cut :]
    try:
        assert read(kind, text, **flags).layout
    except DeskError as error:
        assert "[[feed]]" not in str(error) or Feed(kind=kind, path="", **pasted(str(error)))


REAL = {
    "options/nse-chain-page.csv": (
        {"symbol": "NIFTY", "date": "2022-06-16", "expiry": "2022-06-30"},
        "strike == 14250 and option_type == 'P'",
        "ask",
        80,
    ),
    "options/yahoo-page.csv": ({"date": "2025-08-20"}, "strike == 375 and expiry == '2025-09-12'", "bid", 270.21),
    "options/tradier.csv": ({"date": "2022-02-15"}, "underlying == 'AAPL' and option_type == 'C'", "ask", 68.35),
    "options/barchart-wti.csv": (
        {"symbol": "CL", "date": "2025-09-08", "expiry": "2025-12-16"},
        "strike == 19.5",
        "ask",
        0.04,
    ),
    "prices/alphavantage.csv": (ABC, "date == '2018-07-17'", "adj_close", 191.45),
    "prices/investing-fr.csv": (ABC, "date == '2015-01-02'", "close", 4252.29),
    "prices/bloomberg-panel.xlsx": ({}, "date == '2001-01-02' and symbol == 'CAC Index'", "close", 5798.9),
    "rates/fred-sofr.csv": ({}, "currency == 'USD' and tenor_days == 1", "rate", simple(0.0005, 1)),
    "rates/nyfed-sofr.xlsx": ({}, "date == '2023-05-19' and tenor_days == 1", "rate", simple(0.0505, 1)),
    "rates/euribor.xlsx": (
        {},
        "date == '1999-01-04' and currency == 'EUR' and tenor_days > 7",
        "rate",
        simple(0.03242, 30),
    ),
    "accounts/yfinance.csv": (ABC, "period_end == '2023-09-30'", "total_assets", 352_583),
    "accounts/kaggle-nyse.csv": ({}, "firm == 'AAL' and period_end == '2012-12-31'", "total_assets", 23_510),
    "positions/schwab.csv": ({"portfolio": "all"}, "symbol == 'CASH' and date == '2020-11-15'", "amount", 2000),
}


@pytest.mark.filterwarnings("ignore:.*is not a trading day")
@pytest.mark.parametrize("name", REAL)
def test_real_files_in_layouts_that_are_not_declared(real_data, name):
    flags, row, column, value = REAL[name]
    frame = feeds.read(name.partition("/")[0], real_data / "new-formats" / name, **flags)
    assert frame.astype(dict.fromkeys(frame.select_dtypes("datetime"), str)).query(row)[column].iloc[
        0
    ] == pytest.approx(value)
