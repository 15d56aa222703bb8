"""Rows on their way into the store: repeats, corrections, new bases, and files that are not ready."""

import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from nightdesk.feeds import files, reading
from nightdesk.store import batches

HEADER = "date,symbol,close\n"
DAYS = pd.bdate_range("2024-03-04", periods=15)
CLOSES = 100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, len(DAYS))))


def history(rows, factor=1.0, column="adj_close"):
    return pd.DataFrame({"date": DAYS, "symbol": "A", column: CLOSES * factor}).iloc[rows]


def counts(load):
    return load.rows_read, load.stored, load.duplicates, load.quarantined, load.corrections


def test_repeats_are_duplicates_and_conflicts_go_to_quarantine_however_the_file_is_cut(drafts, monkeypatch):
    text = (
        HEADER + "2024-03-06,A,1\n2024-03-05,B,2\n2024-03-04,C,3\n2024-03-05,B,2.5\n2024-03-06,A,1.0\n2024-03-05,D,x\n"
    )
    for name, block, chunk in (("whole", 2**20, 1000), ("pieces", 16, 1)):
        monkeypatch.setattr(files, "BLOCK", block)
        monkeypatch.setattr(batches, "CHUNK_ROWS", chunk)
        draft = drafts(name)
        (load,) = draft.load("prices", {"a.csv": text}).loaded
        assert counts(load) == (6, 2, 1, 3, 0)
        assert load.problems[0].startswith("line 3: conflicts with line 5")
        assert draft.rows("prices")["symbol"].tolist() == ["C", "A"]
        (path,) = (draft.writer.layout.root / "inputs/quarantine").iterdir()
        assert pd.read_parquet(path).set_index("line")["row"][5] == "2024-03-05,B,2.5"


def test_a_correction_wins_and_the_old_file_growing_does_not_undo_it(draft):
    first = HEADER + "2024-03-04,A,1\n2024-03-05,A,9\n"
    draft.load("prices", {"a.csv": first})
    assert counts(draft.load("prices", {"b.csv": HEADER + "2024-03-05,A,2\n"}).loaded[0]) == (1, 1, 0, 0, 1)
    assert draft.load("prices", {"a.csv": first, "copy.csv": first}).unchanged == 2
    assert counts(draft.load("prices", {"a.csv": first + "2024-03-06,A,3\n"}).loaded[0]) == (3, 1, 2, 0, 0)
    assert draft.rows("prices")["close"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("old", "new", "factor", "column"),
    [
        (slice(0, 10), slice(6, 15), 0.25, "adj_close"),
        (slice(0, 10), slice(6, 15), 0.993, "adj_close"),
        (slice(0, 10), slice(9, 15), 0.5, "close"),
        (slice(6, 15), slice(0, 10), 4, "adj_close"),
    ],
    ids=["split", "dividend", "one shared day", "older file last"],
)
def test_a_new_basis_makes_no_false_return(draft, old, new, factor, column):
    found = draft.load("prices", {"1.csv": history(old, 1, column), "2.csv": history(new, factor, column)})
    assert draft.rows("prices")[column].to_numpy() == pytest.approx(CLOSES * factor, rel=1e-12)
    assert found.flags.empty


@pytest.mark.parametrize(("split", "names"), [(4, "12"), (1.01, "12"), (0.1, "21")])
def test_a_new_basis_shows_against_the_close_where_files_share_no_date(draft, split, names):
    traded = history(slice(0, 15), np.where(np.arange(15) < 12, 1, 1 / split), "close")
    old, new = traded[:8].assign(adj_close=CLOSES[:8]), traded[8:].assign(adj_close=CLOSES[8:] / split)
    draft.load("prices", dict(zip(names, (old, new[:4]), strict=True)))
    draft.load("prices", {"3": new[4:]})
    assert draft.rows("prices")["adj_close"].to_numpy() == pytest.approx(CLOSES / split, rel=1e-12)


def test_a_split_between_two_files_of_one_basis_is_left_alone(draft):
    rows = history(slice(0, 15), np.where(np.arange(15) < 8, 4, 1), "close").assign(adj_close=CLOSES)
    assert len(draft.load("prices", {"1": rows[:8], "2": rows[8:]}).loaded) == 2


def test_corrections_are_not_taken_for_a_new_basis(draft):
    pence = history(slice(0, 15)).assign(adj_close=CLOSES * np.where(np.arange(15) < 12, 1, 100))
    mended = {"1.csv": pence, "2.csv": history(slice(12, 15)), "3.csv": history(slice(4, 8), 1.05)}
    draft.load("prices", mended | {"4.csv": history(slice(14, 15), 1.01)})
    expected = CLOSES * np.select([np.isin(np.arange(15), range(4, 8)), np.arange(15) == 14], [1.05, 1.01], 1)
    assert draft.rows("prices")["adj_close"].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("names", ["abc", "cba"])
def test_a_statement_is_merged_from_its_parts_and_restated_only_from_its_own_date(draft, names):
    header = "firm,period_end,published,"
    parts = [
        header + "total_assets\nF,2022-12-31,2023-03-01,10\n",
        header + "sales\nF,2022-12-31,2023-03-01,5\n",
        header + "sales\nF,2022-12-31,2023-09-01,4\n",
    ]
    found = draft.load("accounts", dict(zip(names, parts, strict=True)))
    assert draft.rows("accounts")[["total_assets", "sales"]].to_numpy().tolist() == [[10, 5], [10, 4]]
    last = draft.load("accounts", {"z": parts[0].replace(",10", ",11")}).loaded[0].load_id
    changed = draft.writer.draft.execute("SELECT count(*) FROM book.manifest.changes WHERE load_id = ?", [last])
    assert (changed.fetchall(), found.refused) == ([(2,)], [])


def test_a_refused_file_stores_nothing_and_does_not_stop_the_others(draft, monkeypatch):
    monkeypatch.setattr(files, "BLOCK", 32)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("A.csv", "date,close\n2024-03-04,1\n")
        archive.writestr("B.csv", "date,open,close\n" + "2024-03-04,1,1\n" * 9 + "2024-03-05,1")
        archive.writestr("BRK.B.csv", "date,close\n2024-03-04,1\n")
    found = draft.load("prices", {"all.zip": stream.getvalue()}, symbol="{name}")
    assert [refusal.split(": ")[0][-13:] for refusal in found.refused] == ["all.zip/B.csv"]
    assert draft.rows("prices")["symbol"].tolist() == ["A", "BRK.B"]
    assert len(list(draft.writer.layout.root.glob("inputs/*/*"))) == 2


def test_a_file_that_grows_while_it_is_read_waits_for_the_next_load(draft, monkeypatch):
    read = reading.read

    def read_while_growing(document, *arguments):
        with document.path.open("a") as stream:
            stream.write("2024-03-05,A,2\n")
        return read(document, *arguments)

    monkeypatch.setattr(reading, "read", read_while_growing)
    assert "still being written" in draft.load("prices", {"a.csv": HEADER + "2024-03-04,A,1\n"}).refused[0]
    assert draft.rows("prices").empty


@pytest.mark.skipif(sys.platform != "linux", reason="leases are Linux's")
def test_a_file_that_is_open_for_writing_waits(draft):
    draft.inbox.mkdir()
    with (draft.inbox / "a.csv").open("a"):
        assert "still being written" in draft.load("prices", {"a.csv": HEADER + "2024-03-04,A,1\n"}).refused[0]


def test_folders_and_globs_leave_out_what_is_no_data(tmp_path):
    for name in ("a.csv", "sub/b.csv", "c.csv.part", ".d.csv", ".git/e", "~$f.xlsx", "README.md"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    for pattern in (str(tmp_path), f"{tmp_path}/*"):
        assert [path.name for path in files.matching(pattern)] == ["a.csv", "b.csv"]


def test_a_dry_run_shows_how_a_file_is_read_and_makes_no_store(nightdesk, tmp_path):
    (tmp_path / "nightdesk.toml").touch()
    (tmp_path / "a.csv").write_text("Date,Close/Last\n03/14/2024,$5\n03/15/2024,oops\n")
    result = nightdesk(tmp_path, "ingest", "prices", tmp_path / "a.csv", "--symbol", "A", "--dry-run")
    assert result.returncode == 0
    for part in ("layout nasdaq", "Close/Last", "2024-03-14", "a.csv line 3: close 'oops' is not a number"):
        assert part in result.stdout
    assert not (tmp_path / "store").exists()


def test_a_files_name_is_its_symbol_only_if_it_names_none(draft):
    named = {
        "AAA.csv": "Date,Open,Close\n2024-03-13,1,2\n",
        "long.csv": "date,symbol,close\n2024-03-13,BBB,3\n",
        "wide.csv": "date,CCC,DDD\n2024-03-13,4,5\n",
    }
    loaded = draft.load("prices", named, symbol="{name}").loaded
    assert list(draft.rows("prices")["symbol"]) == ["AAA", "BBB", "CCC", "DDD"]
    assert not any(load.notes for load in loaded)
