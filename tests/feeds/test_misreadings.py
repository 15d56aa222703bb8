"""Files that look readable, and whose plain reading is wrong. All figures are invented."""

import tomllib

import pytest

from nightdesk.schemas.errors import DeskError

DAY = {"date": "2024-03-14"}
ABC = {"symbol": "ABC"}
BOOK = DAY | {"constants": {"portfolio": "p"}}
EUR = {"currency": "EUR"}
CONTINUOUS = EUR | {"compounding": "continuous"}
BY_EXPIRY = "Expiry: 2024-04-19\nStrike,Type,Bid,Ask\n100,C,3,4\nExpiry: 2024-05-17\nStrike,Type,Bid,Ask\n105,C,5,6"
THOUSANDTHS = "\n".join(
    ["Symbol,Expiration,Strike,Right,Bid,Ask"]
    + [f"ABC,2024-04-19,{row}" for row in ("100000,C,5,5.5", "100000,P,2,2.5", "105000,C,2,2.5", "105000,P,4,4.5")]
)
LAST_TRADES = "Symbol,Bid,Ask,Time\n" + "\n".join(
    f"ABC240419C00{strike}000,3,4,03/{day}/24" for strike, day in ((100, 14), (105, 13), (110, 14))
)
SORTED = "Symbol,Bid,Ask,Time\n" + "\n".join(
    f"ABC240419C00{strike}000,3,4,03/{14 if strike < 220 else 13}/24 15:{strike % 60:02}" for strike in range(100, 230)
)
MONTHLY = "Strike,Type,Bid,Ask,Expiry\n100,C,3,4,{}"
ACROSS = "Ticker,2024-03-13,2024-03-14\nABC,10.5,11.5\nXYZ,20.5,21.5\n{},33"
TWO = ["ABC", "ABC", "XYZ", "XYZ"]
BARE = {"symbol": "ABC", "columns": {"date": "#1", "close": "#2"}}
PANEL = "Date,ABC,XYZ,{}\n2024-03-13,10.5,20.5,{}\n2024-03-14,11.5,21.5,{}"

READ = {
    "a long chain in order of last trade": ("options", SORTED, DAY, {"date": ["2024-03-14"] * 130}),
    "a long chain's history": (
        "options",
        SORTED + "\nABC240419C00100000,3,4,03/13/24 15:00",
        {},
        {"date": ["2024-03-14"] * 120 + ["2024-03-13"] * 11},
    ),
    "a word among tickers": ("prices", PANEL.format("Index", 100, 104), {}, {"symbol": ["ABC", "XYZ"] * 2}),
    "a mean in capitals": ("prices", PANEL.format("AVG", 15.5, 16.5), {}, {"symbol": ["ABC", "XYZ"] * 2}),
    "a total across dates": ("prices", ACROSS.format("TOTAL,31"), {}, {"symbol": TWO}),
    "a word across dates": ("prices", ACROSS.format("Average,9"), {}, {"symbol": TWO}),
    "SUM across dates": ("prices", ACROSS.format("SUM,40"), {}, {"symbol": [*TWO, "SUM", "SUM"]}),
    "a total far down": (
        "prices",
        ACROSS.format("ZZ,5,5\n" * 200 + "Total,9"),
        {},
        {"symbol": TWO + ["ZZ"] * 400},
    ),
    "Excel's hint": ("prices", "sep=;\n2024-03-13;11,5;700\n2024-03-14;12,5;800", BARE, {"close": [11.5, 12.5]}),
    "a share called SUM": ("prices", PANEL.format("SUM", 40, 41), {}, {"symbol": ["ABC", "XYZ", "SUM"] * 2}),
    "a share with an alias": (
        "prices",
        PANEL.format("Total", 40, 41),
        {"aliases": {"Total": "TTE"}},
        {"symbol": ["ABC", "XYZ", "TTE"] * 2},
    ),
    "a rate beside its averages": ("rates", "Date,SOFR,SOFR30DAYAVG\n2024-03-14,5.3,5.4", {}, {"tenor_days": [1]}),
    "an index average that is overnight": (
        "rates",
        "Date,Sterling overnight index average (SONIA)\n2024-03-14,5.2",
        {},
        {"tenor_days": [1]},
    ),
    "multiples in cells": (
        "accounts",
        "Item,2023-12-31\nTotal assets,352.58B\nRevenue,$1.2T\nNet income,(950M)\nInventory,800",
        ABC,
        {"total_assets": [352_580], "sales": [1.2e6], "net_income": [-950], "inventories": [0.0008]},
    ),
    "multiples beside a scale": (
        "accounts",
        "firm;period_end;total_assets;sales\nABC;2023-12-31;1,5 Mrd.;700",
        {},
        {"total_assets": [1500], "sales": [700]},
    ),
    "amounts with multiples": ("positions", "Symbol,Value\nABC,1.5M\nXYZ,-20k", BOOK, {"amount": [1.5e6, -2e4]}),
    **{
        f"an expiry of {month}": ("options", MONTHLY.format(month), ABC | DAY, {"expiry": ["2024-04-19"]})
        for month in ("Apr 2024", "APR24", "2024-04", "202404", "04/2024")
    },
    "a month and the feed's day": (
        "options",
        MONTHLY.format("Apr 24"),
        ABC | DAY | {"expiry_day": "last thursday"},
        {"expiry": ["2024-04-25"]},
    ),
    "serial days as periods": (
        "accounts",
        "In millions,45291,44926\nRevenue,45016,44651\nTotal assets,90,80",
        ABC,
        {"period_end": ["2023-12-31", "2022-12-31"], "sales": [45016, 44651]},
    ),
    "serial days across": ("prices", "Ticker,45364,45365\nABC,11.5,12.5", {}, {"date": ["2024-03-13", "2024-03-14"]}),
    "long and short counts": (
        "positions",
        "Symbol,Long Qty,Short Qty,Market Value\nA,10,,100\nB,0,5,50\nC,7,-3,40\nD,-,(2),-20",
        BOOK,
        {"shares": [10, -5, 4, -2], "amount": [100, -50, 40, -20]},
    ),
    "long and short values": (
        "positions",
        "Symbol;Value Long;Value Short\nA;1.200,50;\nB;1.000;3.000",
        BOOK,
        {"amount": [1200.5, -2000]},
    ),
    "a net column beside them": ("positions", "Symbol,Long,Short,Net Position\nA,7,3,4", BOOK, {"shares": [4]}),
    "sides under any header": ("positions", "Symbol,Kind,Qty\nA,Long,7\nB,Short,3", BOOK, {"shares": [7, -3]}),
    "a holding period": ("positions", "Symbol,Term,Qty\nA,Long,7\nB,Short,3", BOOK, {"shares": [7, 3]}),
    "short as a type": ("positions", "Symbol,Type,Qty\nA,Margin,7\nB,Short,3", BOOK, {"shares": [7, -3]}),
    "an unknown side": ("positions", "Symbol,Side,Qty\nA,L,7\nB,SS,3\nC,Kurz,2", BOOK, {"shares": [7, -3]}),
    "sides as headings": (
        "positions",
        "Symbol,Qty\nShort positions,\nA,3\nLong positions,\nB,7\nShorts,\nC,2\nEquities,\nD,1",
        BOOK,
        {"shares": [-3, 7, -2]},
    ),
    "a total of net counts": ("positions", "Symbol,Qty\nABC,10\nXYZ,-4\nTotal,6", BOOK, {"symbol": ["ABC", "XYZ"]}),
    "a portfolio in two spellings": (
        "positions",
        "portfolio,symbol,shares\nCore,A,1\ncore,B,2\ncore,C,3",
        DAY,
        {"symbol": ["B", "C"]},
    ),
    "swaps on a benchmark": ("rates", "Date,SOFR OIS 10Y\n2024-03-14,4", {}, {"rate": [0.03922071]}),
    "real yields beside nominal": ("rates", "Date,2Y,5Y Real\n2024-03-14,4.5,1.9", EUR, {"tenor_days": [730]}),
    "a flag for short": ("positions", "Symbol,Qty,Short\nA,7,N\nB,3,Y", BOOK, {"shares": [7, -3]}),
    "a block for each expiry": ("options", BY_EXPIRY, ABC | DAY, {"expiry": ["2024-04-19", "2024-05-17"]}),
    "calls above puts": (
        "options",
        "Calls\nStrike,Bid,Ask\n100,3,4\nPuts\nStrike,Bid,Ask\n105,5,6",
        ABC | DAY | {"constants": {"expiry": "2024-04-19"}},
        {"option_type": ["C", "P"]},
    ),
    "aliases for a type": (
        "options",
        "date,underlying,expiry,strike,option_type,price\n2024-03-14,ABC,2024-04-19,100,K,3",
        {"aliases": {"K": "C"}},
        {"option_type": ["C"]},
    ),
    "a block for each date": (
        "positions",
        "Positions as of 2024-03-13\nSymbol,Qty\nABC,1\nPositions as of 2024-03-14\nSymbol,Qty\nABC,2",
        {"constants": {"portfolio": "p"}},
        {"date": ["2024-03-13", "2024-03-14"], "shares": [1, 2]},
    ),
    "a holding and its lots": (
        "positions",
        "Symbol,Qty,Level\nABC,10,SUMMARY\nABC,6,LOT\nABC,4,LOT",
        BOOK,
        {"shares": [10]},
    ),
    "sizes in thousands": (
        "positions",
        "Ticker,Shares,Value ($000)\nABC,100,2.5\nCASH,700,0.7",
        BOOK,
        {"shares": [100, None], "amount": [2500, 700]},
    ),
    "a book with the dates of last trades": (
        "positions",
        "Depot vom 14.03.2024\nWKN;Stück/Nom.;Datum\nABC;1,5;14.03.2024\nXYZ;2;13.03.2024",
        {"constants": {"portfolio": "p"}},
        {"date": ["2024-03-14"] * 2, "shares": [1.5, 2]},
    ),
    "a book's history": (
        "positions",
        "As Of,Fund,Ticker,Qty\n2024-03-13,p,ABC,1\n2024-03-14,p,XYZ,2\n2024-03-14,p,ABC,3",
        {},
        {"date": ["2024-03-13", "2024-03-14", "2024-03-14"]},
    ),
    "a chain with the dates of last trades": ("options", LAST_TRADES, DAY, {"date": ["2024-03-14"] * 3}),
    "amounts in the account's currency": (
        "positions",
        "Symbol,Currency,Qty,Value in EUR\nABC,USD,10,900\nDEF,EUR,5,70\nXYZ,JPY,,800",
        BOOK,
        {"currency": ["USD", "EUR", "EUR"], "amount": [None, 70, 800], "shares": [10, 5, None]},
    ),
    "a total of counts": ("positions", "Symbol,Qty\nABC,10\nXYZ,5\nTOTAL,15", BOOK, {"symbol": ["ABC", "XYZ"]}),
    "subtotals": (
        "positions",
        "Symbol,Value\nABC,10\nDEF,5\nEquities,15\nXYZ,30\nSous-total,30\nNet Asset Value,45",
        BOOK,
        {"symbol": ["ABC", "DEF", "XYZ"]},
    ),
    "the header's currency": ("prices", "Date,Close (CHF)\n2024-03-14,12.5", ABC | EUR, {"currency": ["CHF"]}),
    "three decimals": ("rates", "Datum;3 Monate\n14.03.2024;3,925", CONTINUOUS, {"rate": [0.03925]}),
    "a benchmark's long name": ("rates", "Date,Euro short-term rate\n2024-03-14,3.9", {}, {"currency": ["EUR"]}),
    "tenors that are days": ("rates", "Date,Term,Yield\n2024-03-14,91,4.5", EUR, {"tenor_days": [91]}),
    "one pair by the hundred": ("fx", "Date,100 JPY/CHF,USD/CHF\n2024-03-14,0.6,0.9", {}, {"rate": [0.006, 0.9]}),
    "a total under few rows": ("prices", "Day,Last\n2024-03-14,12.5\nTotal,12.5", ABC, {"close": [12.5]}),
    "dates across": ("prices", "Ticker,2024-03-13,2024-03-14\nABC,11.5,12.5", {}, {"close": [11.5, 12.5]}),
    "a vendor's columns and an epoch": (
        "prices",
        "ticker,volume,close,window_start\nABC,7,12.5,1710388800000000000",
        {},
        {"date": ["2024-03-14"]},
    ),
    "basis points": ("rates", "Date,3M (bps)\n2024-03-14,15", CONTINUOUS, {"rate": [0.0015]}),
    "tenors in years": ("rates", "Date,Tenor (years),Yield\n2024-03-14,2,4.5", EUR, {"tenor_days": [730]}),
    "pairs across": (
        "fx",
        "Date,EURUSD,JPY per USD\n2024-03-14,1.1,150.5",
        {},
        {"base": ["EUR", "USD"], "quote": ["USD", "JPY"], "rate": [1.1, 150.5]},
    ),
    "pairs down": ("fx", "Date,Pair,Rate\n2024-03-14,EUR/USD,1.1", {}, {"base": ["EUR"], "quote": ["USD"]}),
    "a column of units": ("fx", "Date,From,To,Units,Rate\n2024-03-14,JPY,CHF,100,0.6", {}, {"rate": [0.006]}),
    "each item's own unit": (
        "accounts",
        "Company,Period End,Total Assets ($bn),Revenue ($000)\nABC,2023-12-31,8.5,500000",
        {},
        {"total_assets": [8500], "sales": [500]},
    ),
    "crores, and a heading above its total": (
        "accounts",
        "Rs. in Crores,Mar-23,Mar-22\nCurrent assets,,\nTotal current assets,30,20\nTotal assets,90,80",
        ABC,
        {"current_assets": [300, 200], "total_assets": [900, 800]},
    ),
}

DOUBTED = {
    "dividends in cents": ("dividends", "Symbol,Ex Date,Amount (cents)\nA,2024-03-14,50", {}, {"amount": [0.5]}),
    "whether Long and Short are counts": ("positions", "Symbol,Long,Short\nA,7,\nB,,3", BOOK, {"shares": [7, -3]}),
    "strikes and premiums in different units": ("options", THOUSANDTHS, DAY, {"strike": [100, 100, 105, 105]}),
    "whether its tenors are days": (
        "rates",
        "Date,Maturity,Yield\n2024-03-14,0.25,5.5\n2024-03-14,10,4.5",
        CONTINUOUS,
        {"tenor_days": [91.25, 3650], "rate": [0.055, 0.045]},
    ),
    "interim statements": (
        "accounts",
        "In millions,2023-12-31,2023-09-30\nRevenue,10,9\nTotal assets,90,80",
        ABC,
        {"months": [3, 3], "sales": [10, 9]},
    ),
    "may be the unit of its amounts": ("positions", "In thousands\nTicker,Value\nABC,2.5", BOOK, {"amount": [2500]}),
}

REFUSED = {
    "'SOFR30DAYAVG', an average": ("rates", "observation_date,SOFR30DAYAVG\n2024-03-14,5.3", {}),
    "'SOFRINDEX', an average, an index": ("rates", "observation_date,SOFRINDEX\n2024-03-14,1.127", {}),
    "'Apr 26', whose day is not known": ("options", MONTHLY.format("Apr 26"), ABC | DAY),
    "'APR24', whose day is not known": ("options", MONTHLY.format("APR24"), {"symbol": "VIX"} | DAY),
    "no long one": ("positions", "Symbol,Quantity,Short Quantity\nA,7,\nB,,3", BOOK),
    "look like returns": ("prices", "Date,ABC,XYZ\n2024-03-13,0.01,-0.02\n2024-03-14,-0.01,0.03", {}),
    "heading for another expiry on line 4": ("options", BY_EXPIRY, ABC | DAY | {"constants": {"expiry": "2024-04-19"}}),
    "basis points, but not for all": ("rates", "Date,1M (bps),3M (%)\n2024-03-14,350,3.6", EUR),
    "differ from line to line": ("options", LAST_TRADES, {}),
    "holds options, not prices": ("prices", "Date,Symbol,Expiry,Strike,Type,Close\n2024-03-14,A,2024-04-19,9,C,3", {}),
    "feed of fx": ("prices", "Date,USD,JPY\n2024-03-14,1.1,160.5", {}),
    "Columns missing: bid": ("options", "Contract,Bid (IV),Ask (IV)\nABC240419C00100000,0.2,0.3", DAY),
    'bid = "Bid" }\n# Add ask': ("options", "Contract,Bid\nABC240419C00100000,3", DAY),
    "several columns of one pair": ("fx", "Date,EURUSD,EUR/USD\n2024-03-14,1.1,1.2", {}),
}

NOTED = {
    "its Third Friday": ("options", MONTHLY.format("APR24"), ABC | DAY),
    "'Total' that was not read": ("prices", PANEL.format("Total", 31, 33), {}),
    "sum of the next ones": ("positions", "Symbol,Qty\nABC,10\nABC,6\nABC,4", BOOK),
    "was read as a share": ("positions", "Symbol,Value\nABC,10\nTOTAL,60", BOOK),
}


def check(found, expected):
    for name, values in expected.items():
        assert found.column(name) == pytest.approx(values), found


@pytest.mark.parametrize("catch", READ)
def test_what_a_file_says_of_its_figures_is_followed(read, catch):
    kind, text, flags, expected = READ[catch]
    check(read(kind, text + "\n", **flags), expected)


@pytest.mark.parametrize("doubt", DOUBTED)
def test_a_doubt_stops_the_load_and_its_mapping_settles_it(read, doubt):
    kind, text, flags, expected = DOUBTED[doubt]
    with pytest.raises(DeskError, match=doubt) as error:
        read(kind, text + "\n", **flags)
    (feed,) = tomllib.loads("[[feed]]" + str(error.value).partition("[[feed]]")[2])["feed"]
    check(read(kind, text + "\n", **{key: feed[key] for key in feed.keys() - {"kind", "path"}}), expected)


@pytest.mark.parametrize("reason", REFUSED)
def test_a_file_with_no_safe_reading_is_refused(read, reason):
    kind, text, flags = REFUSED[reason]
    with pytest.raises(DeskError, match=reason):
        read(kind, text + "\n", **flags)


@pytest.mark.parametrize("remark", NOTED)
def test_a_reading_that_deserves_a_look_is_reported(read, remark):
    kind, text, flags = NOTED[remark]
    assert any(remark in note for note in read(kind, text + "\n", **flags).notes)


def test_a_share_whose_ticker_is_cash_does_not_become_cash(read):
    found = read("positions", "Symbol,Name,Qty,Value\nCASH,Some Bank Inc,100,4800\nCASH,Euro,50,55\n", **BOOK)
    assert found.column("amount") == [50] and "is the name of cash" in found.reasons[2]


def test_a_header_in_an_unknown_code_page_asks_for_it(read):
    text = "Дата;Цена\n14.03.2024;12,5\n15.03.2024;12,6\n".encode("cp1251")
    with pytest.raises(DeskError, match="set `encoding`"):
        read("prices", b"x;" + text.replace(b"\n1", b"\n7,5;1"), **ABC)
    assert read("prices", text, encoding="cp1251", **ABC).column("close") == [12.5, 12.6]


def test_a_name_that_a_browser_gave_a_copy_is_reported(read, tmp_path):
    (path := tmp_path / "ABC-2.csv").write_text("Date,Close\n2024-03-14,12.5\n")
    assert any("stored under 'ABC-2'" in note for note in read("prices", path, symbol="{name}").notes)
