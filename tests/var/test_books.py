"""A desk's ordinary events, through the commands: lots, refused lines, splits, halts, delistings and slips."""

import json
import shlex
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nightdesk.schemas.calendar import trading_calendar
from nightdesk.store import Store

DAYS = [str(day) for day in trading_calendar("XNYS").between(date(2022, 9, 1), date(2024, 2, 2))]
FIRST, EVENT, LAST = DAYS[-4], DAYS[-2], DAYS[-1]
ROW = np.arange(len(DAYS))
A, B = 100 * np.exp(np.random.default_rng(3).normal(0, 0.01, (len(DAYS), 2)).cumsum(axis=0)).T
BEFORE_EVENT = len(DAYS) - 2 > ROW


class Desk:
    def __init__(self, folder, nightdesk, portfolios=""):
        self.folder, self._nightdesk = folder, nightdesk
        feeds = "".join(
            f'[[feed]]\nkind = "{k}"\npath = "{k}"\n' for k in ("prices", "positions", "splits", "delistings")
        )
        (folder / "nightdesk.toml").write_text(
            f'{feeds}[var]\nheadline = "riskmetrics"\nmodels = []\ndraws = 2000\n[portfolio]\n{portfolios}'
        )

    def send(self, kind, name, text):
        (self.folder / kind).mkdir(exist_ok=True)
        (self.folder / kind / name).write_text(text)

    def prices(self, name="1.csv", extra=None, **closes):
        rows = (
            pd.DataFrame(closes, pd.Index(DAYS, name="date"))
            .reset_index()
            .melt("date", var_name="symbol", value_name="close")
        )
        self.send("prices", name, rows.assign(**extra or {}).dropna(subset="close").to_csv(index=False))

    def __call__(self, *arguments, status=0):
        serial = ["--serial"] if arguments[0] in ("run", "backfill") else []
        result = self._nightdesk(self.folder, *arguments, *serial)
        assert result.returncode == status, result.stdout + result.stderr
        return result.stdout + result.stderr

    def table(self, view, column, **equal_to):
        with Store(self.folder / "store") as store:
            rows = store.read(view, **equal_to)
        return rows.assign(date=rows["date"].astype(str)).pivot(index="date", columns="portfolio", values=column)

    def var(self):
        return self.table("value_at_risk", "var", headline=True, level=0.99)

    def pnl(self):
        return self.table("portfolio_pnl", "pnl")

    def caveats(self, subject, day=LAST):
        with Store(self.folder / "store") as store:
            rows = store.read("caveats", subject=subject, date=day)
        return {row.kind: f"{row.severity}: {row.message}" for row in rows.itertuples()}


@pytest.fixture(scope="module", autouse=True)
def files_are_whole_at_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nightdesk.feeds.files.QUIET_SECONDS", 0)
        yield


def positions(*lines, header="date,portfolio,symbol,shares"):
    return "\n".join([header, *lines, ""])


@settings(max_examples=3)
@given(st.lists(st.integers(-900, 900), min_size=1, max_size=3), st.sampled_from([2, 1.5, 0.1]), st.integers(1, 3))
def test_lots_a_declared_split_and_adjusted_closes_leave_var_and_pnl_unchanged(
    tmp_path_factory, nightdesk, lots, ratio, ago
):
    desk, is_after = Desk(tmp_path_factory.mktemp("same"), nightdesk), len(DAYS) - ago <= ROW
    desk.prices(A=A, B=B, SPLIT=np.where(is_after, B / ratio, B), ADJUSTED=B / ratio)
    desk.send("splits", "1.csv", f"date,symbol,ratio\n{DAYS[-ago]},SPLIT,{ratio}\n{DAYS[-ago]},ADJUSTED,{ratio}\n")
    books = {"plain": ["B,1000"], "split": ["SPLIT,1000"], "adjusted": ["ADJUSTED,1000"]}
    books["lots"] = [f"B,{count}" for count in (*lots, *lots, 1000 - 2 * sum(lots))]
    desk.send("positions", "1.csv", positions(*(f"{DAYS[-20]},{n},{x}" for n in books for x in ("A,500", *books[n]))))
    desk("backfill", FIRST, LAST)
    for table in (desk.var(), desk.pnl()):
        assert table.to_numpy() == pytest.approx(np.tile(table[["plain"]], 4), rel=1e-9)
    assert desk.pnl().loc[LAST, "plain"] == pytest.approx(500 * (A[-1] - A[-2]) + 1000 * (B[-1] - B[-2]))
    assert [list(desk.caveats(name)) for name in books] == [[], [], ["unproven_split"], []]
    assert desk.caveats("adjusted")["unproven_split"].startswith("incomplete")
    desk("verify")


def test_a_refused_line_makes_the_night_incomplete_until_a_file_makes_it_good(tmp_path, nightdesk):
    desk = Desk(tmp_path, nightdesk)
    desk.prices(A=A, B=B)
    desk.send("positions", "1.csv", positions(f"{FIRST},some,A,10", f"{FIRST},all,A,10"))
    lines = [f"{LAST},some,A,10", f"{LAST},some,B,#N/A", f"{LAST},all,B,ten"]
    desk.send("positions", "2.csv", positions(*lines))
    desk("run", "--date", LAST, status=1)
    assert "incomplete: 2.csv line 3 was refused" in desk.caveats("some")["refused_line"]
    assert "covers 1 of 2 lines" in desk.caveats("some")["refused_line"]
    assert "line 4" in desk.caveats("all")["refused_line"] and np.isnan(desk.var().loc[LAST, "all"])
    desk.send("positions", "3.csv", positions(f"{LAST},some,B,5"))
    desk("run", "--date", LAST, status=1)
    assert desk.caveats("some") == {} and "refused_line" in desk.caveats("all")
    desk.send("positions", "2.csv", positions(lines[0], f"{LAST},all,B,10"))
    desk("run", "--date", LAST)
    with Store(tmp_path / "store") as store:
        book = store.read("portfolio_books", portfolio="some", date=LAST).iloc[0]
    assert list(book[["lines", "lines_used", "opened", "closed"]]) == [2, 2, 1, 0]
    assert list(book[["gross", "traded"]]) == pytest.approx([10 * A[-1] + 5 * B[-1], 5 * B[-1]])


HALTS = (3, 8, 60)


@pytest.fixture(scope="module")
def events(tmp_path_factory, nightdesk):
    """Each portfolio has A, and a share to which something happens on the day before the last."""
    closes = {
        f"HALT{n}": np.where(BEFORE_EVENT, np.where(len(DAYS) - 2 - n <= ROW, np.nan, B), 0.72 * B[-3 - n])
        for n in HALTS
    }
    closes |= {"ZERO": np.where(BEFORE_EVENT, B, 0), "GONE": np.where(len(DAYS) - 5 > ROW, B, np.nan)}
    closes |= {"CRASH": np.where(BEFORE_EVENT, B, 0.41 * B), "QUARTER": np.where(BEFORE_EVENT, B, B / 4), "SAP.DE": B}
    books = {
        name: f"positions = {{ A = 1e4, {json.dumps(name)} = 1e6 }}"
        for name in (*closes, "B", "Aa", "NEW", "OLD", "REUSED")
    }
    books |= {"alone": "positions = { HALT8 = 1e6 }", "only-gone": "positions = { GONE = 1e6 }"}
    books |= {
        "weights": "positions = { A = 0.6, B = 0.4 }",
        "count": f"shares = {{ QUARTER = 100 }}, as_of = {DAYS[0]}",
    }
    desk = Desk(
        tmp_path_factory.mktemp("events"),
        nightdesk,
        "\n".join(f"{json.dumps(n)} = {{ {x} }}" for n, x in books.items()),
    )
    desk.prices(A=A, B=B, **closes)
    desk.prices(
        "2.csv", {"security_id": "7"}, OLD=np.where(BEFORE_EVENT, B, np.nan), NEW=np.where(BEFORE_EVENT, np.nan, B)
    )
    desk.prices("3.csv", {"security_id": np.where(ROW < 100, "8", "9")}, REUSED=np.where(ROW < 100, 5 * A, B))
    desk.send("delistings", "1.csv", f"date,symbol,price\n{EVENT},GONE,{B[-6] / 10}\n")
    desk("backfill", DAYS[-3], LAST)
    return desk


def move_of_a(row=-2):
    return 1e4 * (A[row] / A[row - 1] - 1)


@pytest.mark.parametrize(
    ("name", "loss"),
    [*((f"HALT{n}", 0.28) for n in HALTS), ("ZERO", 1), ("GONE", 0.9), ("CRASH", 1 - 0.41 * B[-2] / B[-3])],
)
def test_a_loss_is_booked_and_scored_on_the_day_that_it_is_known(events, name, loss):
    assert events.var().loc[DAYS[-3], name] == pytest.approx(events.var().loc[DAYS[-3], "B"], rel=0.35)
    assert events.pnl().loc[EVENT, name] == pytest.approx(move_of_a() - 1e6 * loss)
    assert events.table("var_breaches", "loss", headline=True, level=0.99).loc[EVENT, name] > 1e5
    tests = json.loads(events("backtest", "var", "--portfolio", name, "--format", "json"))[0]["rows"]
    assert all(row["exceedances"] >= 1 for row in tests)


def test_a_backtest_says_how_many_of_its_dates_are_incomplete(events):
    assert "incomplete on 2 of these dates" in events("backtest", "var", "--portfolio", "HALT60")
    assert "incomplete" not in events("backtest", "var", "--portfolio", "B")


def test_a_book_of_one_share_books_its_reopening_and_its_delisting(events):
    assert list(events.pnl().loc[EVENT, ["alone", "only-gone"]]) == pytest.approx([-0.28e6, -0.9e6])
    assert (
        events.table("var_breaches", "loss", headline=True, level=0.99).loc[EVENT, ["alone", "only-gone"]].notna().all()
    )
    assert events.var().loc[EVENT, "only-gone"] == 0


@pytest.mark.parametrize("name", ["ZERO", "GONE"])
def test_a_share_that_has_ended_has_no_more_risk_or_loss(events, name):
    assert events.pnl().loc[LAST, name] == pytest.approx(move_of_a(-1))
    assert events.var().loc[LAST, name] < 500 and "delisted" in events.caveats(name)


@pytest.mark.parametrize("name", ["OLD", "NEW", "REUSED"])
def test_a_history_follows_the_security_and_not_its_ticker(events, name):
    assert events.var().loc[LAST, name] == pytest.approx(events.var().loc[LAST, "B"], rel=1e-4)
    assert events.pnl().loc[LAST, name] == pytest.approx(events.pnl().loc[LAST, "B"])


@pytest.mark.parametrize(
    ("name", "day", "kind", "words"),
    [
        ("HALT3", DAYS[-3], "no_close", "warning: HALT3 has no close since"),
        ("HALT60", DAYS[-3], "halted", "incomplete: HALT60 has no close since"),
        ("Aa", LAST, "unknown_symbol", "incomplete: There is no close of 'Aa'; load its prices"),
        ("SAP.DE", LAST, "currency", "incomplete: SAP.DE has no currency, and its ticker suggests EUR"),
        ("weights", LAST, "weights", "warning: The positions add up to 1, like weights"),
        ("QUARTER", LAST, "likely_split", "warning: QUARTER moves by -7"),
        ("count", LAST, "likely_split", "incomplete: QUARTER moves by -7"),
    ],
)
def test_each_doubt_is_a_caveat_that_names_its_cause(events, name, day, kind, words):
    assert events.caveats(name, day)[kind].startswith(words)


def test_a_likely_split_gives_both_figures_and_a_command_that_settles_it(tmp_path, nightdesk):
    desk = Desk(tmp_path, nightdesk, f'count = {{ shares = {{ "Q R" = 100 }}, as_of = {DAYS[0]} }}')
    desk.prices(**{"Q R": np.where(BEFORE_EVENT, B, B / 4)})
    desk("run", "--date", EVENT, status=1)
    assert desk.pnl().loc[EVENT, "count"] == pytest.approx(100 * (B[-2] / 4 - B[-3]))
    message, doubted = desk.caveats("count", EVENT)["likely_split"], desk.var().loc[EVENT, "count"]
    as_split, as_real = (shlex.split(command)[1:] for command in message.split("`")[1::2])
    desk(*as_real)
    desk("run", "--date", EVENT)
    assert f"is {doubted:,.0f}, and would be {desk.var().loc[EVENT, 'count']:,.0f} with it" in message
    desk(*as_split)
    desk("run", "--date", EVENT)
    assert desk.pnl().loc[EVENT, "count"] == pytest.approx(100 * (B[-2] - B[-3]))
    assert desk.var().loc[EVENT, "count"] == pytest.approx(4 * doubted) and desk.caveats("count", EVENT) == {}


def test_a_count_is_carried_through_a_split_that_has_left_the_risk_history(tmp_path, nightdesk):
    days = [str(day) for day in trading_calendar("XNYS").between(date(2018, 1, 2), date(2024, 2, 2))]
    adjusted = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum())
    close = np.where(np.arange(len(days)) < 30, 2 * adjusted, adjusted)
    desk = Desk(tmp_path, nightdesk)
    desk.send(
        "prices",
        "1.csv",
        pd.DataFrame({"date": days, "symbol": "A", "close": close, "adj_close": adjusted}).to_csv(index=False),
    )
    desk.send("positions", "1.csv", positions(f"{days[0]},old,A,1000"))
    desk("run", "--date", LAST)
    assert desk.table("portfolio_books", "gross").loc[LAST, "old"] == pytest.approx(2000 * close[-1])


def test_slips_in_a_portfolio_get_a_hint(tmp_path, nightdesk):
    desk = Desk(
        tmp_path, nightdesk, "typo = { positions = { APPL = 1e6 } }\ncase = { positions = { SPY = 1e6, AAPL = 1e6 } }"
    )
    desk.prices(AAPL=A, SPY=np.where(BEFORE_EVENT, B, np.nan), spy=np.where(BEFORE_EVENT, np.nan, B))
    desk("run", "--date", LAST, status=1)
    assert "did you mean 'AAPL'?" in desk.caveats("typo")["unknown_symbol"]
    assert "may be under 'spy'" in desk.caveats("case")["no_close"]
    dotted = Desk(tmp_path, nightdesk, "dotted = { positions = { BRK.B = 1e6 } }")
    assert 'write it in quotes, as "BRK.B"' in dotted("status", status=2)


TWO_FILES = ("brokers", "corrected", "repeated", "withdrawn", "copied")


@pytest.fixture(scope="module")
def slips(tmp_path_factory, nightdesk):
    """Counts of B under other names, each with one slip in its files."""
    desk, early = Desk(tmp_path_factory.mktemp("slips"), nightdesk), len(DAYS) - 9 > ROW
    closes = {"UNREAD": B, "CLASH": B, "MISFIT": np.where(early, B, B / 4), "SMALL": np.where(early, B, B / 1.25)}
    closes |= {"TICK": np.where(len(DAYS) - 9 == ROW, B / 10, B), "LATE": np.where(ROW < 200, 4 * B, B), "LONG_AGO": B}
    desk.prices(**closes, **{"SAP GY Equity": B})
    desk.prices("2.csv", {"security_id": "7"}, OLD=np.where(early, B, np.nan), NEW=np.where(early, np.nan, B))
    desk.prices("3.csv", {"adjusted_for": "splits"}, TOLD=B / 4)
    desk.prices("4.csv", {"adj_close": B / 4}, BOTH=B / 4)
    splits = ["BOTH,4", "UNREAD,four", "CLASH,2", "CLASH,3", "MISFIT,5", "TOLD,4"]
    desk.send("splits", "1.csv", "\n".join(["date,symbol,ratio", *(f"{DAYS[-9]},{row}" for row in splits), ""]))
    desk.send("splits", "2.csv", f"date,symbol,ratio\n{DAYS[230]},LATE,4\n{DAYS[230]},LONG_AGO,4\n")
    lines = [f"{DAYS[-20]},{name},{name},1000" for name in (*list(closes)[:-2], "OLD", "TOLD", "BOTH")]
    lines += [f"{DAYS[220]},{name},{name},1000" for name in ("LATE", "LONG_AGO")]
    lines += [f"{DAYS[-40]},once,NEW,1", f"{DAYS[-9]},twice,NEW,1", f"{DAYS[-8]},twice,NEW,1"]
    lines += [f"{DAYS[-20]},mixed,{name},1000" for name in ("OLD", "SAP GY Equity")]
    desk.send("positions", "1.csv", positions(*lines, *(f"{day},daily,NEW,1000" for day in DAYS[-8:-4])))
    counts = {"unsplit": 1000, "split": 4000}
    lines = [f"{day},{name},TOLD,{n}" for name in counts for day, n in ((DAYS[-20], 1000), (DAYS[-5], counts[name]))]
    lines += [f"{DAYS[-3]},{name},{symbol},500" for name in TWO_FILES for symbol in ("NEW", "TOLD")]
    desk.send("positions", "2.csv", positions(*lines))
    lines = ["brokers,NEW,300", "brokers,SMALL,300", "corrected,NEW,300", "repeated,NEW,500", "withdrawn,NEW,0"]
    lines += ["copied,NEW,500", "copied,TOLD,500", "copied,LONG_AGO,1"]
    desk.send("positions", "3.csv", positions(*(f"{DAYS[-3]},{line}" for line in lines)))
    desk.send("positions", "4.csv", positions(f"{LAST},shorter,NEW,1", f"{LAST},shorter,TOLD,1"))
    desk.send(
        "positions", "5.csv", positions(f"{LAST},typo,NEW,1", f"{LAST},typo,TOLD,1", "2042-02-02,typo,LONG_AGO,1")
    )
    desk("ingest")
    desk.send("positions", "4.csv", positions(f"{LAST},shorter,NEW,1"))
    desk("backfill", LAST, LAST)
    return desk


@pytest.mark.parametrize(
    ("name", "kind", "start", "words"),
    [
        ("UNREAD", "refused_split", "incomplete", "1.csv line 3 was refused: ratio 'four'"),
        ("CLASH", "refused_split", "incomplete", "another line gives other values"),
        ("MISFIT", "split_misfit", "incomplete", "5-for-1"),
        ("SMALL", "large_move", "warning", f"confirm SMALL@{DAYS[-9]} --real"),
        ("mixed", "currency", "incomplete", "its ticker suggests EUR"),
        ("daily", "old_positions", "warning", f"no positions since {DAYS[-5]}"),
        ("unsplit", "unsplit_count", "warning", "send it again with 4,000"),
        ("brokers", "two_files", "warning", "3.csv and 2.csv both give NEW for brokers"),
        ("corrected", "two_files", "warning", "what only 2.csv gives is kept: TOLD"),
        ("repeated", "two_files", "warning", "both give NEW"),
        ("shorter", "dropped_line", "incomplete", "4.csv no longer has the line of TOLD"),
        ("typo", "refused_line", "incomplete", "5.csv line 4 was refused: date 2042-02-02 stands alone"),
        ("once", "old_positions", "warning", f"only of {DAYS[-40]}"),
        ("twice", "old_positions", "warning", f"no positions since {DAYS[-8]}"),
        ("BOTH", "assumed_split", "warning", "its count is multiplied by 4"),
        ("TICK", "bad_tick", "warning", "load the right close"),
    ],
)
def test_a_slip_marks_the_book_on_later_days_too(slips, name, kind, start, words):
    assert list(said := slips.caveats(name)) == [kind]
    assert said[kind].startswith(start) and words in said[kind]


@pytest.mark.parametrize("name", ["OLD", "TOLD"])
def test_an_old_ticker_and_closes_that_are_said_to_be_adjusted_give_one_days_pnl_and_no_doubt(slips, name):
    assert slips.pnl().loc[LAST, name] == pytest.approx(1000 * (B[-1] - B[-2]))
    assert slips.caveats(name) == {}


def test_a_split_with_no_jump_is_incomplete_if_the_closes_jump_like_it_on_another_date(slips):
    said = slips.caveats("LATE")["unproven_split"]
    assert said.startswith("incomplete") and f"jump like it on {DAYS[200]}" in said
    assert slips.caveats("LONG_AGO")["assumed_split"].startswith("warning")


def test_a_split_beside_a_crash_and_one_with_no_jump_are_settled_by_the_commands_given(tmp_path, nightdesk):
    books = f"count = {{ shares = {{ CRASH = 100, FLAT = 100 }}, as_of = {DAYS[0]} }}\ncash.cash.USD = 1e6"
    desk = Desk(tmp_path, nightdesk, books)
    desk.prices(CRASH=np.where(BEFORE_EVENT, B, 0.66 * B / 2), FLAT=A / 4)
    desk.send("splits", "1.csv", f"date,symbol,ratio\n{EVENT},CRASH,2\n{EVENT},FLAT,4\n")
    desk("run", "--date", EVENT, status=1)
    for kind in ("split_unseen", "unproven_split"):
        desk(*shlex.split(desk.caveats("count", EVENT)[kind].split("`")[1])[1:])
    desk("run", "--date", EVENT)
    assert desk.pnl().loc[EVENT, "count"] == pytest.approx(100 * (0.66 * B[-2] - B[-3] + A[-2] - A[-3]))
    assert list(desk.caveats("count", EVENT)) == ["split_and_move"]
    assert desk.var().loc[EVENT, "cash"] == 0


def test_a_count_that_follows_a_split_a_withdrawal_and_a_longer_copy_raise_no_doubt(slips):
    assert slips.var().loc[LAST, "split"] == pytest.approx(4 * slips.var().loc[LAST, "unsplit"])
    assert slips.caveats("split") == slips.caveats("withdrawn") == slips.caveats("copied") == {}


def test_a_refused_split_is_made_good_by_a_new_version_of_its_file_or_by_a_row(tmp_path, nightdesk):
    desk = Desk(tmp_path, nightdesk, f"count = {{ shares = {{ A = 1, B = 1 }}, as_of = {DAYS[0]} }}")
    desk.prices(A=A, B=B)
    desk.send("splits", "1.csv", f"date,symbol,ratio\n{DAYS[9]},A,1\n{EVENT},A,x\n")
    desk.send("splits", "2.csv", f"date,symbol,ratio\n{DAYS[9]},B,1\n{EVENT},B,x\n")
    desk("run", "--date", LAST, status=1)
    desk.send("splits", "1.csv", f"date,symbol,ratio\n{DAYS[9]},A,1\n")
    desk("confirm", f"B@{EVENT}", "--real")
    desk("run", "--date", LAST)
