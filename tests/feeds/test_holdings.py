"""Brokers' and funds' statements, in the shapes that they export. All figures are invented."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightdesk.feeds.holdings import ASIDE
from nightdesk.schemas.errors import DeskError

PUT = "ABC 2024-04-19 100 P"
HEADER = "Symbol,Description,Qty (Quantity),Mkt Val (Market Value),Security Type,\n"
STATEMENTS = {
    "blocks": (
        f'"Positions as of 06:04 PM ET, 03/05/2024"\n\nOne XXXX-111\n{HEADER}ABC,Abc,10,"$1,000.00",Equity,\n'
        f'Account Total,--,--,"$1,000.00"\n\nTwo XXXX-222\n{HEADER}ABC 04/19/2024 100.00 P,Put,-2,-$300,Option\n'
        "Cash & Cash Investments,--,--,$50.00,Cash and Money Market,\n",
        {},
        [
            ("One XXXX-111", "ABC", 10, 1000, None),
            ("Two XXXX-222", PUT, -2, -300, None),
            ("Two XXXX-222", "CASH", None, 50, "USD"),
        ],
    ),
    "small print": (
        "Account Number,Symbol,Description,Quantity,Current Value,Type\nX1,MMF**,HELD IN MONEY MARKET,,$70.00,Cash\n"
        "X1,COW,CASH COWS ETF,10,$500.00,Cash\nX1, -ABC240419P100,ABC PUT,1,$150.00,Margin\n"
        "X1,Pending Activity,,,-$20.00,\n\n"
        '"The data in this file, such as it is, is for your use."\n"Date downloaded 03/05/2024 4:05 PM ET"\n',
        {"constants": {"portfolio": "me"}},
        [
            ("me", "CASH", None, 70, None),
            ("me", "COW", 10, 500, None),
            ("me", PUT, 1, 150, None),
            ("me", "CASH", None, -20, None),
        ],
    ),
    "a fund": (
        'Some Index ETF\nFund Holdings as of,"Mar 05, 2024"\nInception Date,"May 15, 2000"\n\n'
        "Ticker,Name,Asset Class,Market Value,Weight (%),Notional Value,Shares,Currency,Market Currency\n"
        'USD,ULTRA CHIPS,Equity,"1,000.00",90,1,10.00,USD,USD\nEUR,EUR CASH,Cash,110.00,10,1,100.00,USD,EUR\n',
        {"constants": {"portfolio": "etf"}},
        [("etf", "USD", 10, 1000, "USD"), ("etf", "CASH", None, 100, "EUR")],
    ),
    "terms in columns": (
        "ReportDate,Account,AssetClass,Symbol,Side,Position,Expiry,Strike,Put/Call\n"
        "20240305,U1,STK,ABC,Short,10,,,\n20240305,U1,OPT,ABC,Long,3,20240419,100,P\n",
        {},
        [("U1", "ABC", -10, None, None), ("U1", PUT, 3, None, None)],
    ),
    "German": (
        "Depot:;4711\nStichtag:;05.03.2024\nStück;Bezeichnung;ISIN;Kurswert in EUR\n"
        "1.200;Abc AG;DE0001234567;3.000,50\n;Summe;;3.000,50\n",
        {},
        [("4711", "DE0001234567", 1200, 3000.5, None)],
    ),
    "a summary above": (
        "Account,Net Account Value\nMine -12,1012\n\nSymbol,Sort by\n,Symbol\n\nSymbol,Quantity,Price Paid $,Value $\n"
        "ABC,10,90,1000\nCASH,,,12\nTOTAL,,900,1012\n\nGenerated at Mar 5 2024 03:12 PM ET,,,\n",
        {"constants": {"portfolio": "me"}},
        [("me", "ABC", 10, 1000, None), ("me", "CASH", None, 12, None)],
    ),
    "amount as a count": (
        'Product,Symbol/ISIN,Amount,Value in EUR\nCASH & CASH FUND (EUR),,,"2,50"\nAbc,XX0000000001,10,"100,50"\n',
        {"constants": {"portfolio": "me"}, "date": "2024-03-05"},
        [("me", "CASH", None, 2.5, "EUR"), ("me", "XX0000000001", 10, 100.5, None)],
    ),
    "trades below": (
        "Account Number,Symbol,Shares,Total Value\n1,ABC,10,1000\n\n"
        "Account Number,Trade Date,Transaction Type,Symbol,Shares\n"
        "1,2024-03-01,Buy,ABC,4\n",
        {"date": "2024-03-05"},
        [("1", "ABC", 10, 1000, None)],
    ),
    "a share called Total": (
        "date,portfolio,symbol,amount\n2024-03-05,a,ABC,10\n2024-03-05,a,TOTAL,7\n,,Total,17\n",
        {},
        [("a", "ABC", None, 10, None), ("a", "TOTAL", None, 7, None)],
    ),
}


@pytest.mark.parametrize("shape", STATEMENTS)
def test_a_statement_gives_its_positions_and_nothing_else_counts_against_it(read, shape):
    text, flags, expected = STATEMENTS[shape]
    found = read("positions", text, **flags)
    assert (
        list(zip(*map(found.column, ("portfolio", "symbol", "shares", "amount", "currency")), strict=True)) == expected
    )
    assert set(found.column("date")) == {"2024-03-05"}
    assert all(reason.startswith(ASIDE) for reason in found.reasons.values()), found.reasons


def test_a_line_that_cannot_be_held_counts_against_its_snapshot_and_a_total_does_not(draft):
    lines = ["ABC,Equity,10,100", "ABC,Bond,1000,990", "ABC,Option,1,5", "XYZ,Equity,ten,5", "Total,,,2000"]
    text = "\n".join(["Ticker,Asset Class,Quantity,Value", *lines, ""])
    (load,) = draft.load("positions", {"a.csv": text}, date="2024-03-05", constants={"portfolio": "a"}).loaded
    assert draft.rows("positions")["shares"].tolist() == [10] and load.quarantined == 4
    assert draft.writer.draft.execute("SELECT line FROM book.manifest.refusals ORDER BY 1").fetchall() == [
        (3,),
        (4,),
        (5,),
    ]
    assert any("total of 2,000.00 under lines that add up to 1,100.00" in note for note in load.notes)


@pytest.mark.parametrize(
    ("lines", "strays"),
    [
        ("13A 13B 42C", [4]),
        ("12A 13B 13C", [2]),
        ("13A 13B 13C 13D 13E 14A", [7]),
        ("13A 42B", [3]),
        ("12A 13B 14C", [3, 4]),
        ("12A 12B 12C 13A 13D 12B 13C", [7]),
        ("12A 12B 12C 12D 12E 12F 13A 13B 13C 13D 13E 14F", [13]),
        ("12A 12B 13A", []),
        ("12A 13B", []),
        ("12A 12B 13A 13B 14CASH", []),
        ("12A 13A 12B 13C 12D 13D", []),
        ("12A 12B 12C 12D 12E 13A 14A", []),
    ],
)
def test_a_line_whose_date_stands_alone_is_refused_and_a_history_is_not(read, lines, strays):
    days = {"12": "2024-03-12", "13": "2024-03-13", "14": "2024-03-14", "42": "2042-03-13"}
    text = "".join(f"{days[line[:2]]},p,{line[2:]},5\n" for line in lines.split())
    found = read("positions", f"date,portfolio,symbol,amount\n{text}")
    assert list(found.reasons) == strays and all("stands alone" in reason for reason in found.reasons.values())


def test_a_list_of_trades_is_not_taken_for_positions(read):
    with pytest.raises(DeskError, match="seems to list trades"):
        read(
            "positions",
            "Date,Action,Symbol,Quantity,Amount\n03/14/2024,Buy,ABC,10,-100\n",
            constants={"portfolio": "a"},
        )


PIECES = st.text(max_size=4) | st.sampled_from(['"', "\n", ",", "9" * 30, "1e999", "-", "Total", "Cash", "\nOptions\n"])


@settings(max_examples=100)
@given(
    st.sampled_from(list(STATEMENTS.values())),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES), max_size=4),
)
def test_any_text_gives_positions_or_a_clear_error(read, statement, edits):
    text, flags, _ = statement
    for where, cut, piece in edits:
        at = int(where * len(text))
        text = text[:at] + piece + text[at + cut :]
    with suppress(DeskError):
        assert all(row["symbol"] and row.keys() & {"shares", "amount"} for row in read("positions", text, **flags).rows)
