"""The liquidity analytic through the commands."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from nightdesk.store import Store

CONFIG = """
feed = [
    { kind = "order_books", path = "books.csv" },
    { kind = "positions", path = "positions.csv" },
    { kind = "splits", path = "splits.csv" },
    { kind = "prices", path = "prices.csv" },
]
liquidity.sizes = { ABC = 5000 }
portfolio.short = { shares = { ABC = -300 } }
portfolio.money = { positions = { ABC = 1e9 } }
portfolio.total = { includes = ["short", "filed"] }
"""
DAY = date(2024, 3, 7)
SLIPS = {"frozen": 4, "cumulative": 5, "out_of_hours": 5, "price_break": 5, "copied": 6}


@pytest.fixture(scope="module")
def desk(tmp_path_factory, nightdesk, made):
    folder, rows = tmp_path_factory.mktemp("liquidity"), made.order_books(pd.bdate_range("2024-03-04", periods=5))
    rows.loc[(rows["time"] > "2024-03-08") & (rows["side"] == "bid"), "price"] += 1
    another_order = rows[rows["time"] == "2024-03-06 11:00"].head(1).assign(size=7)
    pd.concat([rows, another_order]).to_csv(folder / "books.csv", index=False)
    (folder / "positions.csv").write_text("date,portfolio,symbol,shares\n2024-03-01,filed,ABC,1000\n")
    (folder / "splits.csv").write_text("date,symbol,ratio\n2024-03-04,ABC,2\n")
    (folder / "prices.csv").write_text("date,symbol,close\n2024-03-04,ABC,85\n2024-03-05,ABC,100\n")
    (folder / "nightdesk.toml").write_text(CONFIG)
    result = nightdesk(folder, "backfill", "2024-03-04", "2024-03-08", "--serial", "--only", "liquidity")
    assert result.returncode == 0, result.stdout + result.stderr
    with Store(folder / "store") as store:
        yield folder, store, rows


def test_a_book_far_from_the_close_is_marked(desk):
    assert desk[1].read("caveats", kind="other_unit")["date"].dt.day.tolist() == [4]


def test_each_position_is_costed_on_the_side_that_closes_it(desk):
    _, store, rows = desk
    costs = store.read("liquidity_costs", DAY, DAY, purpose="portfolio").set_index("name")
    assert costs["side"].to_dict() == {"filed": "bid", "money": "bid", "short": "ask", "total": "bid"}
    assert costs["size"][["filed", "short", "total"]].tolist() == [2000, 300, 1700]
    bids, asks = (rows[(rows["time"] == "2024-03-07 14:55") & (rows["side"] == side)] for side in ("bid", "ask"))
    mid, prices = (bids["price"].max() + asks["price"].min()) / 2, bids["price"].repeat(bids["size"].astype(int))
    assert costs["cost"]["filed"] == pytest.approx((mid - prices[:2000]).sum())
    assert np.isnan(costs["cost"]["money"])


def test_the_schedule_trades_the_whole_size_in_half_of_the_next_days_slots(desk):
    plan = desk[1].read("liquidity_schedule", DAY, DAY, side="ask")
    assert set(plan["time"].dt.date) == {date(2024, 3, 8)}
    assert (len(plan), (plan["share"] > 0).sum(), plan["share"].sum()) == (48, 24, pytest.approx(1))
    assert plan[plan["share"] > 0]["time"].dt.hour.median() == 12


def test_what_is_left_out_is_counted_and_every_doubt_is_a_caveat(desk):
    counts, caveats = desk[1].read("liquidity_snapshots"), desk[1].read("caveats")
    assert (counts["used"].tolist(), counts["crossed"].sum()) == ([60, 60, 60, 60, 0], 60)
    assert set(zip(caveats["date"].dt.day, caveats["kind"], caveats["severity"], strict=True)) >= {
        (4, "no_model", "warning"),
        (7, "amount", "warning"),
        (7, "too_large", "warning"),
        (8, "left_out", "incomplete"),
    }
    assert caveats[caveats["kind"] == "refused_orders"]["date"].dt.day.tolist() == [6]
    assert not set(caveats["kind"]) & set(SLIPS)


def test_books_that_give_a_cost_and_yet_are_wrong_are_caveats(tmp_path, nightdesk, made):
    rows = made.order_books(pd.bdate_range("2024-03-04", periods=1))
    late = rows["time"] > "2024-03-04 12:00"
    last = rows[["price", "size"]].tail(44).to_numpy()
    rows.loc[late, ["price", "size"]] = np.tile(last, (late.sum() // 44, 1))
    totals = rows.groupby(["time", "side"])["size"].cumsum()
    after_split = rows.assign(time=rows["time"] + pd.Timedelta("29h"), price=rows["price"] / 2, size=totals)
    again = after_split.assign(time=after_split["time"] + pd.Timedelta("24h"))
    pd.concat([rows, after_split, again]).to_csv(tmp_path / "books.csv", index=False)
    (tmp_path / "nightdesk.toml").write_text('feed = [{ kind = "order_books", path = "books.csv" }]')
    assert nightdesk(tmp_path, "backfill", "2024-03-04", "2024-03-06", "--serial").returncode == 0
    with Store(tmp_path / "store") as store:
        caveats = store.read("caveats")
    assert caveats.groupby("kind")["date"].min().dt.day.to_dict().items() >= SLIPS.items()


def test_the_report_explain_and_backtest_show_it(desk, nightdesk):
    folder = desk[0]
    for day in ("2024-03-04", "2024-03-08", DAY):
        assert nightdesk(folder, "report", "--date", day, "--output", folder / "r.html").returncode == 0
    assert "Cost through the next day" in (folder / "r.html").read_text(encoding="utf-8")
    assert "books.csv" in nightdesk(folder, "explain", "liquidity", "ABC", "--date", DAY).stdout
    shown = nightdesk(folder, "backtest", "liquidity", "--report", folder / "b.html")
    assert shown.returncode == 0 and shown.stdout.startswith("Verdict") and "than an even split" in shown.stdout
