"""Each layout on a line or two of invented figures, and on the vendors' real files where we have them."""

import json
import math

import pytest

from nightdesk.feeds.layouts import vendor_layouts
from nightdesk.schemas.errors import DeskError

QUOTE = {"date": "2024-03-05", "expiry": "2024-04-19", "strike": 100, "option_type": "C"}
SPREAD = QUOTE | {"bid": 1.5, "ask": 1.7}
CLOSE = {"date": "2024-03-05", "close": 1234.5}
AS_TRADED = {"adjusted_for": "nothing"}
COIN = QUOTE | {"underlying": "BTC", "bid": 5, "ask": 10}
STATEMENT = {"period_end": "2023-12-31"}
SIMFIN = "Ticker;SimFinId;Fiscal Period;Report Date;Publish Date;Restated Date;"

SAMPLES = {
    "cboe-datashop-eod": (
        "underlying_symbol,quote_date,root,expiration,strike,option_type,bid_1545,ask_1545,underlying_bid_1545,"
        "underlying_ask_1545,bid_eod,ask_eod\n^SPX,2024-03-05,SPXW,2024-04-19,100,C,1.5,1.7,99,101,1,3",
        SPREAD | {"underlying": "SPX", "root": "SPXW", "spot": 100, "time": "15:45:00.000000", "style": "european"},
    ),
    "cboe-trades": (
        "underlying_symbol,quote_datetime,sequence_number,expiration,strike,option_type,trade_price,{more}\n"
        "^VIX,2024-03-05 10:01:02.5,7,2024-04-19,100,C,1.6,a,b,c",
        QUOTE | {"underlying": "VIX", "price": 1.6, "time": "10:01:02.500000", "sequence": 7},
    ),
    "cboe-table": (
        'Some Fund,Last: 99.25\n"Date: March 5, 2024 at 9:05 PM EST"\n'
        "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n"
        "Fri Apr 19 2024,ABC240419C00100000,1.5,1.7,100,ABC240419P00100000,2.5,2.7",
        SPREAD | {"underlying": "ABC", "spot": 99.25, "style": "american"},
    ),
    "deribit": (
        "timestamp,instrument_name,index_price,best_bid_price,best_ask_price\n"
        "1709640000000,BTC-19APR24-100-C,80,.0625,.125",
        COIN | {"spot": 80, "time": "12:00:00.000000"},
    ),
    "optionsdx-crypto": (
        "[QUOTE_UNIXTIME], [INSTRUMENT_NAME], [UNDERLYING_PRICE], [EXPIRY_DATE], [OPTION_RIGHT], [STRIKE], "
        "[BID_PRICE], [ASK_PRICE]\n1709640000, BTC-19APR24-100-C, 80, 2024-04-19, call, 100, 0.0625, 0.125",
        COIN,
    ),
    "optionsdx": (
        "[QUOTE_DATE], [EXPIRE_DATE], [C_BID], [C_ASK], [STRIKE], [P_BID], [P_ASK]\n"
        "2024-03-05, 2024-04-19, 1.5, 1.7, 100, 2.5, 2.7",
        SPREAD,
    ),
    "historicaloptiondata": (
        "underlying,underlying_last,optionroot,type,expiration,quotedate,strike,bid,ask,IVBid\n"
        "SPXW,99,SPXW240419C00100000,call,04/20/2024,3/5/2024 04:00:00 PM,100,1.5,1.7\n",
        SPREAD | {"underlying": "SPX", "root": "SPXW"},
    ),
    "discountoptiondata": (
        "UnderlyingSymbol,UnderlyingPrice,Type,Expiration,DataDate,Strike,Bid,Ask\n"
        "NA,99,call,04/19/2024,03/05/2024,100,1.5,1.7",
        SPREAD | {"underlying": "NA"},
    ),
    "ivolatility": (
        "symbol,date,option_expiration,strike,call/put,style,ask,bid\nABC,3/5/2024,4/19/2024,100,C,A,1.7,1.5",
        SPREAD | {"style": "american"},
    ),
    "nse-bhavcopy": (
        "SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,CONTRACTS,TIMESTAMP,\nABC,19-Apr-2024,0,XX,99,5,05-MAR-2024,\n"
        "ABC,19-Apr-2024,90,CE,7,0,05-MAR-2024,\nABC,19-Apr-2024,100,CE,1.6,5,05-MAR-2024,",
        QUOTE | {"price": 1.6},
    ),
    "nse-udiff": (
        "TradDt,TckrSymb,XpryDt,StrkPric,OptnTp,ClsPric,TtlTradgVol\n2024-03-05,ABC,2024-04-19,100,CE,1.6,3",
        QUOTE | {"price": 1.6},
    ),
    "nse-contract-wise": (
        "Symbol ,Date ,Expiry ,Option type ,Strike Price ,Close ,Settle Price ,No. of contracts\n"
        "ABC,05-Mar-2024,19-Apr-2024,CE,90,7,99,-\nABC,05-Mar-2024,19-Apr-2024,CE,100,1.6,99,4",
        QUOTE | {"price": 1.6},
    ),
    "optionmetrics": (
        "date,symbol,exdate,cp_flag,strike_price,best_bid,best_offer\n"
        "20240305,ABC 240419C100000,20240419,C,100000,1.5,1.7",
        SPREAD | {"underlying": "ABC"},
    ),
    "orats": (
        "ticker,tradeDate,expirDate,strike,callBidPrice,callAskPrice,putBidPrice,putAskPrice,snapShotDate\n"
        "ABC,2024-03-05,2024-04-19,100,1.5,1.7,2.5,2.7,2024-03-05T19:45:00Z",
        SPREAD | {"time": "14:45:00.000000"},
    ),
    "yfinance-options": (
        "contractSymbol,lastTradeDate,strike,bid,ask,option_type,timestamp\n"
        "ABC240419C00100000,2024-02-01,100,1.5,1.7,1,2024-03-05 13:00:01",
        SPREAD | {"underlying": "ABC"},
    ),
    "yfinance": ("Price,Close,Close\nTicker,ABC,XYZ\nDate,,\n2024-03-05,1234.5,7", CLOSE | {"symbol": "ABC"}),
    "yfinance-unadjusted": (
        "Price,Adj Close,Close,Volume\nTicker,ABC,ABC,ABC\nDate,,,\n2024-03-05,1200,1234.5,7",
        CLOSE | {"adjusted_for": "splits", "volume": 7},
    ),
    "yfinance-history": (
        "Date,High,Close,Dividends,Stock Splits\n2024-03-05,1240,1234.5,0.5,0.0",
        CLOSE | {"adjusted_for": "splits and dividends", "dividend": 0.5, "split_ratio": None, "high": 1240},
    ),
    "yahoo": ("Date,Open,Close,Adj Close,Volume\n2024-03-05,1,1234.5,1200,7", CLOSE | {"adjusted_for": "splits"}),
    "alpha-vantage": (
        "timestamp,close,adjusted_close,dividend_amount,split_coefficient\n2024-03-05,1234.5,600,0.0,2.0",
        CLOSE | AS_TRADED | {"adj_close": 600, "split_ratio": 2, "dividend": None},
    ),
    "tiingo": (
        "date,close,adjClose,divCash,splitFactor\n2024-03-05,1234.5,600,0.5,1.0",
        CLOSE | AS_TRADED | {"dividend": 0.5, "split_ratio": None},
    ),
    "crsp": ("PERMNO,date,TICKER,PRC,CFACPR\n1,20240305,ABC,-1234.5,2", CLOSE | {"adj_close": 617.25}),
    "nse-prices": ("Date,Symbol,Series,Prev Close,Close\n2024-03-05,ABC,N1,1,2\n2024-03-05,ABC,EQ,1,1234.5", CLOSE),
    "nasdaq": ("Date, Close/Last\n03/05/2024, $1234.5", CLOSE),
    "investing": ('Date,Price,Open,Change %\n"Mar 05, 2024","1,234.5",1,1%', CLOSE),
    "investing-german": ('"Datum","Zuletzt"\n"05.03.2024","1.234,5"', CLOSE),
    "stooq-polish": ("Data,Zamkniecie\n2024-03-05,1234.5", CLOSE),
    "ticker-and-close": ("Date,Ticker,Close\n2024-03-05,ABC,1234.5", CLOSE | {"symbol": "ABC"}),
    "us-treasury": ("Date,6 Mo,2 Yr\n03/05/24,4.0,4.1", {"tenor_days": 182, "rate": 2 * math.log(1.02)}),
    "fred": ("DATE,DGS10\n2024-03-04,.\n2024-03-05,4.0", {"date": "2024-03-05", "tenor_days": 3650, "currency": "USD"}),
    "shibor": ("Date,S_1Y\n2024-03-05,3.6", {"currency": "CNY", "rate": math.log(1.0365)}),
    "ecb": (
        "Date,USD,JPY,CZK,DKK,GBP,HUF,PLN,RON,SEK,CHF,ISK,NOK,ZAR,\n2024-03-05,1.25," + "N/A," * 12,
        {"date": "2024-03-05", "base": "EUR", "quote": "USD", "rate": 1.25},
    ),
    "ecb-data-portal": (
        "KEY,FREQ,CURRENCY,CURRENCY_DENOM,EXR_TYPE,EXR_SUFFIX,TIME_PERIOD,OBS_VALUE\n"
        "EXR.D.USD.EUR.SP00.A,D,USD,EUR,SP00,A,2024-03-05,1.25\nEXR.M.USD.EUR.SP00.A,M,USD,EUR,SP00,A,2024-03-01,1.5",
        {"date": "2024-03-05", "base": "EUR", "quote": "USD", "rate": 1.25},
    ),
    "fred-fx": (
        "observation_date,DEXJPUS\n2024-03-04,.\n2024-03-05,150.5",
        {"date": "2024-03-05", "base": "USD", "quote": "JPY", "rate": 150.5},
    ),
    "compustat": (
        "indfmt,datadate,gvkey,at\nFS,2023-12-31,001234,9\nINDL,2023-12-31,001234,8.5",
        STATEMENT | {"firm": "001234", "total_assets": 8.5},
    ),
    "simfin-balance": (
        SIMFIN + "Total Assets\nABC;1;Q4;2023-12-31;2024-02-01;2025-02-03;8500000",
        STATEMENT | {"published": "2025-02-03", "total_assets": 8.5},
    ),
    "simfin-income": (
        SIMFIN + 'Revenue;"Interest Expense, Net"\nABC;1;FY;2023-12-31;2024-02-01;2025-02-03;8500000;-500000',
        STATEMENT | {"sales": 8.5, "interest_expense": 0.5},
    ),
    "dwd": (
        "STATIONS_ID;MESS_DATUM; TMK; TXK;eor\n  9;20240106; -1.5; 2.0;eor\n",
        {"date": "2024-01-06", "station": "9", "temperature": -1.5},
    ),
    "ecad": (
        "STAID, SOUID,    DATE,   TG, Q_TG\n    7,100001,18500105,  -31,    0\n",
        {"date": "1850-01-05", "station": "7", "temperature": -3.1},
    ),
}
UNNAMED = {"optionsdx", "nasdaq", "investing", "investing-german", "stooq-polish"}
UNNAMED |= {"yfinance-history", "yahoo", "alpha-vantage", "tiingo"}


def agrees(row, expected):
    return {name: row.get(name) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("layout", vendor_layouts(), ids=lambda layout: layout.name)
def test_every_layout_reads_its_sample(read, layout):
    text, expected = SAMPLES[layout.name]
    found = read(layout.kind, text, symbol="ABC" if layout.name in UNNAMED else None)
    assert found.layout == layout.name
    assert agrees(found.rows[0], expected), found


def test_calls_and_puts_side_by_side_give_two_rows(read):
    found = read("options", SAMPLES["cboe-table"][0])
    assert [(row["option_type"], row["bid"]) for row in found.rows] == [("C", 1.5), ("P", 2.5)]


def test_an_exchange_rate_needs_two_currency_codes(read):
    found = read("fx", "date,base,quote,rate\n2024-03-05,EUR,USD,2\n2024-03-05,EUR,usd.,2\n2024-03-05,EUR,EUR,1\n")
    assert found.column("quote") == ["USD"]
    assert "codes in capitals" in found.reasons[3] and "both EUR" in found.reasons[4]


def test_the_real_exchange_rates_load_whole_and_agree_between_the_banks(read, real_data):
    ecb, fred = (read("fx", real_data / f"fx/{name}.csv.gz") for name in ("ecb", "fred-dexusuk"))
    assert not ecb.rejected and not fred.rejected
    euro = {row["quote"]: row["rate"] for row in ecb.rows if row["date"] == "2015-06-01"}
    (pound,) = (row for row in fred.rows if row["date"] == "2015-06-01")
    assert agrees(pound, {"base": "GBP", "quote": "USD"})
    assert pound["rate"] == pytest.approx(euro["USD"] / euro["GBP"], rel=0.01)


def test_a_layout_brings_its_own_calendar(read):
    sunday = SAMPLES["deribit"][0].replace("1709640000000", "1709467200000")
    assert read("options", sunday).column("date") == ["2024-03-03"]
    assert "not a trading day" in read("options", sunday, calendar="XNYS").reasons[2]


def test_company_facts_count_from_the_filing_that_first_gave_them(read):
    def fact(end, value, filed, form="10-K", **start):
        return {"end": end, "val": value, "filed": filed, "form": form, **start}

    assets = [
        fact("2022-12-31", 5e6, "2023-03-01"),
        fact("2023-03-31", 9e6, "2023-05-01", "10-Q"),
        fact("2022-12-31", 5e6, "2023-06-01", "10-K/A"),
        fact("2022-12-31", 4e6, "2024-03-01"),
    ]
    sales = [
        fact("2022-12-31", 2e6, "2023-03-01", start="2022-01-01"),
        fact("2022-12-31", 1e6, "2023-03-01", start="2022-10-01"),
    ]
    facts = {"Assets": {"units": {"USD": assets}}, "Revenues": {"units": {"USD": sales}}}
    found = read("accounts", json.dumps({"cik": 1, "entityName": "ABC", "facts": {"us-gaap": facts}}))
    assert [(row["published"], row["total_assets"], row["sales"]) for row in found.rows] == [
        ("2023-03-01", 5, 2),
        ("2024-03-01", 4, 2),
    ]


def test_a_feed_maps_any_other_layout(read):
    text = "Zeit;Name;Kurs\n06|03|2024 06:00;FB;123450\n"
    settings = {"columns": {"date": "zeit", "symbol": "Name", "close": "Kurs"}, "units": {"close": 0.01}}
    found = read(
        "prices", text, **settings, date_format="%d|%m|%Y %H:%M", timezone="Asia/Tokyo", aliases={"FB": "META"}
    )
    assert found.rows == [CLOSE | {"symbol": "META"}]


def test_a_table_of_tenors_is_read_once_its_units_are_given(read):
    text = "date,3M,1Y\n2024-03-05,0.4,0.5\n"
    with pytest.raises(DeskError, match="or per cent"):
        read("rates", text, symbol="EUR")
    found = read("rates", text, symbol="EUR", units={"rate": 0.01}, compounding="annual")
    assert found.column("rate") == pytest.approx([math.log(1.004), math.log(1.005)])


def test_every_real_vendor_file_loads_without_a_mapping(read, real_data):
    paths = sorted(real_data.glob("formats/*/*"))
    assert paths
    for path in paths:
        try:
            found = read(path.parent.name, path)
        except DeskError as error:
            assert "--symbol" in str(error), path
            found = read(path.parent.name, path, symbol="X")
        assert found.rows, path
        assert not [reason for reason in found.reasons.values() if "is not a number" in reason or "header" in reason], (
            path
        )
