"""Checks across rows of option quotes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.feeds import checks
from nightdesk.feeds.checks import Checks, Context, flagged, is_far, previous
from nightdesk.store.batches import codes, starts, whole

CONTRACT = ["root", "expiry", "strike", "option_type", "time", "sequence"]
FEWEST_QUOTES = 20
"""A smaller day says too little to be called a copy, or a usual size."""
MIXER = np.uint64(0x9E3779B97F4A7C15)


def _described(rows: pa.Table, at: np.ndarray, columns: list[str]) -> pd.DataFrame:
    frame = rows.select(["underlying", "_dated", "_load", "_line", *columns]).take(at).to_pandas(date_as_object=False)
    return frame.rename(columns={"underlying": "subject", "_dated": "date"}).astype({"date": "M8[us]"})


def _out_of_line(
    series: np.ndarray, is_call: np.ndarray, strike: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Positions of quotes that are twice the dearer, or half the cheaper, of their two neighbours.

    An option's price lies between those of the strikes on each side. The neighbours must be in the right order
    themselves, and the miss must exceed 0.5% of the strike, which ticks and closes of different times rarely explain.
    """
    before, own, after = slice(None, -2), slice(1, -1), slice(2, None)
    dearer, cheaper = np.maximum(high[before], high[after]), np.minimum(low[before], low[after])
    at = 1 + np.flatnonzero((low[own] > 2 * dearer) | (high[own] < cheaper / 2))
    miss = np.fmax(low[at] - dearer[at - 1], cheaper[at - 1] - high[at])
    in_order = np.where(is_call[at], high[at - 1] >= low[at + 1], low[at - 1] <= high[at + 1])
    between = (series[at - 1] == series[at + 1]) & (strike[at - 1] < strike[at]) & (strike[at] < strike[at + 1])
    return at[between & in_order & (miss > 0.005 * strike[at])]


def _digest(rows: pa.Table) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    rows = rows.combine_chunks()
    day = codes(rows, ["_dated", "underlying"])
    series = codes(rows, ["root", "expiry", "option_type"], day)
    order = np.argsort(codes(rows, ["strike"], series), kind="stable")
    day, series = day[order], series[order]
    strike, bid, ask, price, spot = (
        whole(rows[name]).to_numpy(zero_copy_only=False)[order] for name in ("strike", "bid", "ask", "price", "spot")
    )
    is_quoted = ask > 0
    price = np.where(price > 0, price, np.nan)
    low, high = np.where(is_quoted, np.fmax(bid, 0), price), np.where(is_quoted, ask, price)
    is_call = pc.equal(rows["option_type"], "C").to_numpy()[order]
    at = _out_of_line(series, is_call, strike, low, high)
    middle = np.nan_to_num((low + high) / 2)
    far = flagged(
        _described(rows, order[at], CONTRACT).assign(own=middle[at], below=middle[at - 1], above=middle[at + 1]),
        checks.FAR,
        lambda row: (
            "{root} {expiry:%Y-%m-%d} {strike:g} {option_type} at {own:g} stands between {below:g} and "
            "{above:g}".format(**row)
        ),
        CONTRACT,
    )
    # A copy of yesterday lacks the series that have expired, so each series gets a checksum of its own.
    mixed = (strike.view(np.uint64) * MIXER >> np.uint64(7) ^ middle.view(np.uint64)) * MIXER
    first, of_series = starts(day), starts(series)
    sums = np.add.reduceat(mixed ^ mixed >> np.uint64(29), of_series)
    priced = np.add.reduceat(middle > 0, of_series, dtype=int)
    cuts = np.searchsorted(of_series, first[1:])
    count = np.diff(first, append=len(rows))
    days = _described(rows, order[first], []).assign(
        count=count,
        strike=np.add.reduceat(strike, first) / count,
        premium=np.add.reduceat(middle, first) / count,
        spot=np.fmax.reduceat(spot, first),
        series=[
            dict(zip(checksums.tolist(), sizes.tolist(), strict=True))
            for checksums, sizes in zip(np.split(sums, cuts), np.split(priced, cuts), strict=True)
        ],
    )
    return days, [far]


def _across(days: pd.DataFrame, context: Context) -> Iterable[pd.DataFrame]:
    yield from checks.gaps(days, context)
    earlier = pd.concat([previous(days, "count", back + 1) for back in range(checks.USUAL_DAYS)], axis=1)
    days = days.assign(since=previous(days, "date"), usual=earlier.median(axis=1))
    is_sizeable = days["usual"] >= FEWEST_QUOTES
    yield flagged(
        days[is_sizeable & (days["count"] < days["usual"] / 3)],
        checks.SMALL,
        lambda row: "{count:,} quotes, where {usual:,.0f} are usual".format(**row),
    )
    is_comparable = np.minimum(days["count"], previous(days, "count")) >= FEWEST_QUOTES
    for level in ("strike", "premium", "spot"):
        moves = days.assign(level=level, now=days[level], was=previous(days, level))
        yield flagged(
            moves[is_far(moves["now"] / moves["was"], 30) & (is_comparable | (level != "premium"))],
            checks.UNIT,
            lambda row: "the typical {level} goes from {was:.4g} to {now:.4g}".format(**row),
        )
    days = days.assign(
        priced=[sum(series.values()) for series in days["series"]],
        same=[
            sum(now[checksum] for checksum in now.keys() & was.keys()) if isinstance(was, dict) else 0
            for now, was in zip(days["series"], previous(days, "series"), strict=True)
        ],
        holds=days["spot"].fillna(0) == previous(days, "spot").fillna(0),
    )
    yield flagged(
        days[(days["same"] >= FEWEST_QUOTES) & (days["same"] >= 0.9 * days["priced"])],
        checks.STALE,
        lambda row: (
            "{same:,} of {priced:,} quotes are those of {since:%Y-%m-%d}".format(**row)
            + ", and so is the spot" * row["holds"]
        ),
    )


QUOTE_CHECKS = Checks(("underlying", *CONTRACT, "bid", "ask", "price", "spot"), checks.USUAL_DAYS, _digest, _across)
