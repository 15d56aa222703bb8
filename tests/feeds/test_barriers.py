import pytest

from nightdesk.feeds.config import load_desk
from nightdesk.schemas.errors import DeskError

PLAIN = """name,underlying,type,strike,barrier,start,expiry,quantity,rebate
007,X,down-and-out put,1050.5,900,2024-03-14,2024-06-21,-10000,2
"""
SAVED = """Barrier book\r\nName;Underlying;Type;Strike;Barrier;Start;Expiry;Quantity;Rebate;Trader\r
007;X;Down-and-out put;1.050,5;900;14.03.2024;21.06.2024;-10.000;2;desk 2\r\n"""


@pytest.fixture
def barriers(tmp_path):
    def load(content):
        (tmp_path / "barriers.csv").write_bytes(content)
        (tmp_path / "desk.toml").write_text('hedge.barriers_file = "barriers.csv"')
        return load_desk(tmp_path / "desk.toml").barrier

    return load


def test_a_spreadsheets_file_gives_the_same_barriers_as_a_plain_one(barriers):
    found = barriers(PLAIN.encode())
    assert (found["007"].strike, found["007"].quantity, found["007"].rebate) == (1050.5, -10_000, 2)
    assert barriers(SAVED.encode("utf-16")) == found


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("rebate", "rebat", "did you mean 'rebate'"),
        (",900,", ",none at all,", "line 2: barrier"),
        ("down-and-out", "sideways", "line 2: type"),
        ("quantity", "size", "quantity"),
        (",2\n", ",2\n007,X,up-and-in call,1,2,2024-03-14,2024-06-21,1,0\n", "line 3: there is another"),
    ],
)
def test_a_fault_refuses_the_file_and_is_named(barriers, right, wrong, message):
    with pytest.raises(DeskError, match=message):
        barriers(PLAIN.replace(right, wrong).encode())
