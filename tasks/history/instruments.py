"""From the rows of prices, splits, dividends and delistings to each instrument's history."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import astuple, dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.methods import Method
from nightdesk.estimators.timeseries.history import Closes, Events, PriceHistory, price_history
from nightdesk.estimators.timeseries.splits import NOISE_DAYS
from nightdesk.schemas.calendar import Calendar
from nightdesk.store.snapshot import Snapshot, Span
from nightdesk.tasks.engine.contract import Job, Need, ever
from nightdesk.tasks.engine.held import Held
from nightdesk.tasks.engine.history import Table, take

HISTORY = Method("history", 3, (), price_history, revision="misdated dividends and splits, and bad ticks, are doubted")
KINDS = ("prices", "splits", "dividends", "delistings")
LATER, REFUSED, VOUCHED = "later adjustments", "refused actions", "splits with a real move"
PENCE = {"GBX": "GBP", "GBp": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
"""Currencies that are a hundredth of another."""


@dataclass(frozen=True)
class Instrument:
    """What a symbol stands for on the date being computed. `history` has only dates of the desk's calendar."""

    symbol: str
    history: PriceHistory
    currency: str | None
    has_close: bool
    """False if its last price is an adjusted close alone."""
    born: date | None
    """Its first date, if the symbol's earlier closes are those of another instrument."""
    delisted: date | None
    currency_changes: list[date]
    """The return of each of these dates is unknown."""
    dividends: Events
    """Those that are declared, whether or not there are closes around them."""
    real_moves: np.ndarray
    """The dates whose moves a user has declared real."""
    assumed_later: float = 1.0
    """What the last close is multiplied by for later splits, where nothing says that the closes are adjusted."""
    refused: tuple[Any, ...] = ()
    """Its quarantined lines of corporate actions, each with `kind`, `date`, `file`, `line` and `reason`."""
    vouched: tuple[date, ...] = ()
    """The dates of the splits that a user has declared together with a real move."""

    def at_spots(self, dates: np.ndarray, spots: np.ndarray) -> "Instrument":
        """With these prices as traded, such as those that come with option quotes, in place of its closes."""
        dates, yes = dates.astype("datetime64[D]"), np.ones(len(dates), bool)
        known, declared = self.history.dividends, self.dividends
        is_other = (np.abs(known.dates[:, None] - declared.dates) > np.timedelta64(21, "D")).all(axis=1)
        others = dict(zip(known.dates[is_other], known.values[is_other], strict=True))
        dividends = _from(others | dict(zip(*astuple(declared), strict=True)))
        splits = _from(dict.fromkeys(self.real_moves, 1.0) | dict(zip(*astuple(self.history.splits), strict=True)))
        closes = Closes(dates, spots, np.nan * spots, yes, ~yes, ~yes)
        history = price_history(closes, splits, dividends, Events(), vouched=self.vouched)
        return replace(self, history=history, has_close=True, currency_changes=[])


def all_tickers(held: Held, symbols: Iterable[str], day: date) -> set[str]:
    """The symbols, and the other tickers that their securities have had by `day`."""
    known = [
        (symbol, security) for symbol, security, first in held.identifiers("prices", "security_id") if first <= day
    ]
    wanted = set(symbols)
    securities = {security for symbol, security in known if symbol in wanted}
    return wanted | {symbol for symbol, security in known if security in securities}


def history_needs(
    held: Held,
    calendar: Calendar,
    symbols: Callable[[date], Iterable[str]],
    since: Callable[[date], date],
    daily: Callable[[date], bool] = lambda day: False,
) -> list[Need]:
    """Where `daily` holds, a date needs a close of some of the symbols, or else a delisting."""

    def tickers(day: date) -> set[str]:
        return all_tickers(held, symbols(day), day)

    def needs_a_close(day: date) -> bool:
        ended = held.last_date("delistings", sorted(tickers(day)), day) if held["delistings"] else None
        return daily(day) and not (ended and calendar.on_or_after(ended) == day)

    return [
        Need("prices", tickers, since, daily=needs_a_close),
        Need("splits", tickers, since),
        Need("dividends", tickers, since),
        Need("delistings", tickers, ever),
        Need(REFUSED, tickers, since, derive=partial(_refused_actions, held)),
        Need(LATER, tickers, derive=partial(_later_adjustments, held, calendar)),
    ]


def read_instruments(job: Job, symbols: Sequence[str], first: date, day: date) -> dict[str, Instrument]:
    """Each symbol's history from `first` to `day`, the date being computed."""
    rows = {kind: job.read(kind).between(date.min if kind == "delistings" else first, day) for kind in KINDS}
    later = job.read(LATER).on(day)
    factors = dict(zip(later["symbol"], later["factor"], strict=True))
    found = _instruments(rows, symbols, job.desk.trading_days, factors)
    for line in job.read(REFUSED).between(first, day).itertuples():
        if line.subject in found:
            found[line.subject] = replace(found[line.subject], refused=(*found[line.subject].refused, line))
    return found


def stored_instrument(root: Path, calendar: Calendar, symbol: str, first: date, last: date) -> Instrument:
    """As `read_instruments`, for a backtest. Its prices are as they traded if no action follows `last`."""
    with closing(Snapshot(root)) as snapshot:
        held = Held(snapshot)
        rows = {kind: held.rows(kind, Span(sorted(all_tickers(held, [symbol], last)), first, last)) for kind in KINDS}
    return _instruments(rows, [symbol], calendar, {})[symbol]


def _refused_actions(held: Held, span: Span) -> pd.DataFrame:
    kinds = [kind for kind in KINDS[1:] if not held.first_dates(kind).keys().isdisjoint(span.subjects or ())]
    lines = [held.refused(kind, span).assign(kind=kind) for kind in kinds]
    return pd.concat(lines).sort_values("date", kind="stable") if lines else pd.DataFrame({"date": pd.to_datetime([])})


def _later_adjustments(held: Held, calendar: Calendar, span: Span) -> pd.DataFrame:
    """By date and symbol, the factor that turns the last stored close into the price that traded.

    A vendor's adjusted closes already have later splits and dividends in them. Undoing those is the one use that is
    made of rows dated after a result, and it only restores what was known on the day.
    """
    after = Span(span.subjects, span.first, date.max)
    actions = [held.rows(kind, after) for kind in ("splits", "dividends") if held[kind]]
    actions += [held.rows("prices", after, given) for given in ("split_ratio", "dividend")]
    last_action = pd.concat(rows[["symbol", "date"]] for rows in actions).groupby("symbol")["date"].max().dt.date
    found = []
    if symbols := list(last_action.index[last_action > span.first]):
        around = Span(symbols, calendar.shift(span.first, -2 * NOISE_DAYS), date.max)
        rows = {kind: held.rows(kind, around) for kind in KINDS}
        prices = rows["prices"].set_index("date")
        stored = prices["close"].fillna(prices["adj_close"]).groupby(prices["symbol"])
        for symbol, instrument in _instruments(rows, list(stored.groups), calendar, {}).items():
            history = instrument.history
            factors = (history.traded / stored.get_group(symbol).reindex(history.dates).to_numpy()).round(12)
            for day in (day for day in calendar.between(span.first, span.last) if day < last_action[symbol]):
                if history.row(day) >= 0 and abs((factor := factors[history.row(day)]) - 1) > 1e-9:
                    found.append((day, symbol, factor))
    return pd.DataFrame(sorted(found), columns=["date", "symbol", "factor"]).astype({"date": "M8[us]"})


def _positions(names: pd.Series) -> dict[str, np.ndarray]:
    """The rows of each name."""
    codes, distinct = pd.factorize(names)
    order = np.argsort(codes, kind="stable")
    cuts = np.searchsorted(codes[order], np.arange(len(distinct) + 1))
    return defaultdict(lambda: order[:0], zip(distinct, np.split(order, cuts)[1:-1], strict=True))


def _from(by_date: Mapping[np.datetime64, float]) -> Events:
    return Events(np.array(sorted(by_date), "datetime64[D]"), np.array([by_date[day] for day in sorted(by_date)]))


def _events(dates: np.ndarray, values: np.ndarray) -> Events:
    return Events(dates[values > 0], values[values > 0])


def _instruments(
    rows: Mapping[str, pd.DataFrame], symbols: Sequence[str], calendar: Calendar, later: Mapping[str, float]
) -> dict[str, Instrument]:
    prices = rows["prices"]
    table: Table = {name: prices[name].to_numpy(float) for name in ("close", "adj_close", "split_ratio", "dividend")}
    table["date"] = prices["date"].to_numpy("datetime64[D]")
    table["is_traded"], table["has_dividends"] = (
        (prices["adjusted_for"] == basis).to_numpy() for basis in ("nothing", "splits and dividends")
    )
    table["has_splits"] = prices["adjusted_for"].notna().to_numpy() & ~table["is_traded"]
    table["is_open"] = calendar.are_open(table["date"])
    table["currency"], currencies = pd.factorize(prices["currency"])
    table["security"], securities = pd.factorize(prices["security_id"])
    of_symbol, of_security = _positions(prices["symbol"]), _positions(prices["security_id"])
    actions = {
        kind: (
            _positions(rows[kind]["symbol"]),
            rows[kind]["date"].to_numpy("datetime64[D]"),
            rows[kind][column].to_numpy(float),
        )
        for kind, column in (("splits", "ratio"), ("dividends", "amount"), ("delistings", "price"))
    }
    is_vouched = rows["splits"]["rest_is_real"].notna().to_numpy()
    found = {}
    for symbol in symbols:
        at, born, tickers = of_symbol[symbol], None, {symbol}
        if len(identified := at[table["security"][at] >= 0]):
            security = table["security"][identified[-1]]
            others = identified[table["security"][identified] != security]
            at = np.union1d(
                at[(table["security"][at] < 0) & (at > others.max(initial=-1))], of_security[securities[security]]
            )
            at = at[np.unique(table["date"][at], return_index=True)[1]]
            tickers |= set(prices["symbol"].iloc[at])
            born = table["date"][at[0]].item() if len(others) else None
        own = take(table, at)
        events = {}
        for kind, (places, dates, values) in actions.items():
            chosen = np.sort(np.concatenate([places[name] for name in tickers]))
            events[kind] = Events(dates[chosen], values[chosen])
            if kind == "splits":
                events[VOUCHED] = Events(dates[chosen[is_vouched[chosen]]], values[chosen[is_vouched[chosen]]])
        found[symbol] = _instrument(symbol, own, events, list(currencies), calendar, born, later.get(symbol, 1.0))
    return found


def _instrument(
    symbol: str,
    own: Table,
    events: Mapping[str, Events],
    currencies: list[str],
    calendar: Calendar,
    born: date | None,
    later: float,
) -> Instrument:
    ending = None
    for day, value in zip(events["delistings"].dates, events["delistings"].values, strict=True):
        if (is_later := own["date"] > day).any():  # The symbol has been given to another instrument.
            own, born = take(own, is_later), own["date"][is_later][0].item()
        elif not ending:
            own, ending = take(own, own["date"] < day), (calendar.on_or_after(day.item()), value)
    of_vendor = _events(own["date"], np.where(own["split_ratio"] == 1, np.nan, own["split_ratio"]))
    splits = _from(dict(zip(*astuple(of_vendor), strict=True)) | dict(zip(*astuple(events["splits"]), strict=True)))
    vendor_dividends = _events(own["date"], own["dividend"])

    level = np.where(np.isnan(own["close"]), own["adj_close"], own["close"])
    worthless_on = own["date"][own["is_open"] & (level == 0)]
    own = take(own, own["is_open"] & (level > 0))
    close, adjusted = own["close"].copy(), np.where(own["adj_close"] > 0, own["adj_close"], np.nan)
    named, unknown = np.flatnonzero(own["currency"] >= 0), []
    for change in np.flatnonzero(np.diff(own["currency"][named])):
        row, (old, new) = named[change + 1], (currencies[code] for code in own["currency"][named[change : change + 2]])
        if PENCE.get(old, old) != PENCE.get(new, new):
            unknown.append(row)
        elif (old in PENCE) != (new in PENCE):
            for prices in (close, adjusted):
                if abs(np.log10(prices[row] / prices[row - 1])) > 1:
                    prices[:row] *= 0.01 if old in PENCE else 100
    closes = Closes(own["date"], close, adjusted, own["is_traded"], own["has_splits"], own["has_dividends"])
    vouched = tuple(events[VOUCHED].dates.tolist())
    history = price_history(closes, splits, events["dividends"], vendor_dividends, later, vouched)
    history = replace(history, worthless_on=worthless_on)
    history.returns[unknown], history.likely[unknown], history.is_clear[unknown] = np.nan, 1.0, False
    return Instrument(
        symbol,
        history.ended(*ending) if ending else history,
        currencies[own["currency"][named[-1]]] if len(named) else None,
        bool(np.isfinite(close[-1:]).all()),
        born,
        ending[0] if ending else None,
        own["date"][unknown].tolist(),
        events["dividends"],
        splits.dates[splits.values == 1],
        later if np.isfinite(close[-1:]).all() and not closes.has_splits[-1:].any() else 1.0,
        vouched=vouched,
    )
