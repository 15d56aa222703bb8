"""Runs the checks across rows on what has changed, and carries out a user's decisions on flags."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from itertools import chain

import pandas as pd

from nightdesk.feeds import checks
from nightdesk.feeds.quote_checks import QUOTE_CHECKS
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.inputs import SPLITS
from nightdesk.schemas.section import suggestion
from nightdesk.schemas.table import Input
from nightdesk.schemas.tables import INPUTS
from nightdesk.schemas.validation import faults
from nightdesk.store import flags, loading
from nightdesk.store.batches import CHUNK_ROWS, ahead
from nightdesk.store.snapshot import Span
from nightdesk.store.views import LATEST
from nightdesk.store.writer import Writer

CHECKS = {
    "options": QUOTE_CHECKS,
    "prices": checks.PRICE_CHECKS,
    "rates": checks.RATE_CHECKS,
    "accounts": checks.ACCOUNT_CHECKS,
}


def _found(writer: Writer, kind: str, first: date, last: date) -> Iterator[pd.DataFrame]:
    rules = CHECKS[kind]
    context = checks.Context(flags.calendars(writer), flags.rows(writer, SPLITS, Span(None, first, last)))
    recent: list[pd.DataFrame] = []
    waiting: list[pd.DataFrame] = []
    digests = ahead(rules.digest, flags.chunks(writer, INPUTS[kind], first, last, rules.columns))
    for digest in chain(digests, [None]):
        if digest:
            waiting.append(digest[0])
            yield from digest[1]
        if waiting and (not digest or sum(map(len, waiting)) >= CHUNK_ROWS):
            known = pd.concat(recent + waiting).sort_values(["subject", "date"], kind="stable", ignore_index=True)
            since = waiting[0]["date"].min()
            yield from (found[found["seen"] >= since] for found in rules.across(known, context) if len(found))
            recent, waiting = [known.groupby("subject").tail(rules.memory)], []


def _review(writer: Writer, kind: str, first: date, last: date) -> pd.DataFrame:
    start, end = flags.reach(writer, kind, first, last, CHECKS[kind].memory)
    found = [frame[frame["seen"] >= pd.Timestamp(first)] for frame in _found(writer, kind, start, end) if len(frame)]
    return flags.record(writer, kind, first, end, pd.concat(found or [pd.DataFrame(columns=checks.FLAG_COLUMNS)]))


def review(writer: Writer, loads: Sequence[loading.Loaded], unloaded: Collection[int] = ()) -> pd.DataFrame:
    """Check what the loads changed, and the dates that look back on that. Returns the new flags."""
    new, load_ids = [], [*(load.load_id for load in loads), *unloaded]
    for kind in CHECKS if load_ids else ():
        if days := flags.changed(writer, [kind, "splits"] if kind == "prices" else [kind], load_ids):
            new.append(_review(writer, kind, *days))
    return pd.concat(new).sort_values("flag") if new else pd.DataFrame()


def _standing(writer: Writer, number: int) -> pd.Series:
    found = flags.find(writer, number)
    if found.empty:
        raise DeskError(f"there is no flag {number}; `nightdesk flags` lists them")
    flag = found.iloc[0]
    if pd.notna(flag["cleared_in"]):
        raise DeskError(f"flag {number} was settled in run {flag['cleared_in']}; to change its rows, load a file")
    return flag


def _store(writer: Writer, flag: pd.Series, table: Input, rows: pd.DataFrame, status: str) -> None:
    rows = table.conform(rows)
    for fault in faults(table, rows):
        raise DeskError(f"flag {flag['flag']}: {fault}")
    flags.decide(writer, int(flag["flag"]), status)
    calendar = flags.calendars(writer)[flag["load_id"]]
    review(writer, [loading.load_frame(writer, table, f"flag {flag['flag']}", "by hand", calendar, rows)])


def _flagged_row(writer: Writer, flag: pd.Series) -> pd.DataFrame:
    table, day = INPUTS[flag["kind"]], flag["date"].date()
    rows = flags.rows(writer, table, Span([flag["subject"]], day, day))
    if key := {name: value for name, value in json.loads(flag["key"]).items() if name in table.key}:
        wanted = table.conform(pd.DataFrame([key | {table.subject: flag["subject"], "date": flag["date"]}]))
        rows = rows.merge(wanted[list(table.key)])
    return rows


def confirm(
    writer: Writer, number: int | tuple[str, date], split: float | None, calendar: str, is_real: bool = False
) -> None:
    """The rows are right as they are. For a move in a price, `split` says what it is: 1 is a real move.

    With `is_real`, what the split leaves of the move is real, however large.
    """
    rest = {"rest_is_real": "yes"} if is_real and split not in (None, 1) else {}
    split = 1.0 if is_real and split is None else split
    if isinstance(number, tuple):
        return _declare(writer, number, split, calendar, rest)
    flag = _standing(writer, number)
    if split is None and flag["rule"] == checks.SPLIT:
        ratio = json.loads(flag["key"])["ratio"]
        raise DeskError(f"flag {number} is a likely split: confirm it with --split {ratio:g}, or the move with --real")
    if split is not None and (flag["kind"] != "prices" or flag["rule"] not in (checks.SPLIT, checks.UNIT, checks.FAR)):
        raise DeskError(f"flag {number} is not about a move in a price, so --split and --real do not apply")
    if split is not None:
        rows = pd.DataFrame([{"date": flag["date"], "symbol": flag["subject"], "ratio": split, **rest}])
        return _store(writer, flag, SPLITS, rows, "confirmed")
    flags.decide(writer, number, "confirmed")
    _review(writer, flag["kind"], flag["date"].date(), flag["date"].date())
    return None


def _declare(
    writer: Writer, move: tuple[str, date], split: float | None, calendar: str, rest: Mapping[str, str]
) -> None:
    """Say what a share's move on a date was, whether or not it is flagged: a split, or with 1 a real move."""
    symbol, day = move
    if split is None:
        raise DeskError(f"say what the move of {symbol} on {day} was, with --split RATIO or --real")
    if not any(
        flags.has_rows(writer, INPUTS[kind], Span([symbol], day, day), LATEST) for kind in ("prices", "options")
    ):
        raise DeskError(f"the store has no close or quotes of {symbol!r} on {day}; give the first day at the new price")
    rows = SPLITS.conform(pd.DataFrame([{"date": day, "symbol": symbol, "ratio": split, **rest}]))
    for fault in faults(SPLITS, rows):
        raise DeskError(f"--split: {fault}")
    review(writer, [loading.load_frame(writer, SPLITS, f"{symbol}@{day}", "by hand", calendar, rows)])


def correct(writer: Writer, number: int, values: Mapping[str, float]) -> None:
    """Supersede the flagged row with one that has these values."""
    flag = _standing(writer, number)
    table, rows = INPUTS[flag["kind"]], _flagged_row(writer, flag)
    if len(rows) != 1:
        raise DeskError(f"flag {number} is about {len(rows):,} rows; load a corrected file, or use --drop")
    numbers = [name for name, column in table.values.items() if column.sql == "DOUBLE"]
    for name in values.keys() - set(numbers):
        raise DeskError(f"{name!r} is no value of {table.kind}; {suggestion(name, numbers)}")
    closes = {"close", "adj_close"}
    if len(values) == 1 and values.keys() <= closes:  # keep the adjustment, or VaR would read the uncorrected column
        ((name, value),) = values.items()
        values = {column: rows[column].item() * (value / rows[name].item()) for column in closes} | dict(values)
    _store(writer, flag, table, rows.assign(**values), "corrected")


def drop(writer: Writer, number: int) -> None:
    """Leave out the subject's rows of the flag's date. One quote among others is withdrawn instead: set to 0."""
    flag = _standing(writer, number)
    if not flag["subject"]:
        raise DeskError(f"flag {number} is about rows that are missing; load them, or confirm it")
    if flag["kind"] == "options" and flag["rule"] == checks.FAR:
        rows = _flagged_row(writer, flag)
        return _store(writer, flag, INPUTS["options"], rows.assign(bid=0.0, ask=0.0, price=None), "corrected")
    flags.decide(writer, number, "dropped")
    _review(writer, flag["kind"], flag["date"].date(), flag["date"].date())
    return None
