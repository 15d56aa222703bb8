"""Snapshots of an order book, and the cost of trading against them.

A cost is the distance of the mean price paid from the middle price, as a share of that. The book is taken to refill
between trades, and fees are left out. Of a pair of sides, the bids come first.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

FEWEST_PRICES = 3


@dataclass(frozen=True, eq=False)
class Book:
    """Each side runs from its best quote outwards. `extent` is how far the shorter one ran before it was cut."""

    time: np.datetime64
    prices: tuple[np.ndarray, ...]
    sizes: tuple[np.ndarray, ...]
    extent: float

    @property
    def mid(self) -> float:
        return float(self.prices[0][0] + self.prices[1][0]) / 2

    @property
    def spread(self) -> float:
        return float(self.prices[1][0] - self.prices[0][0]) / self.mid

    def is_same(self, other: "Book") -> bool:
        return all(map(np.array_equal, (*self.prices, *self.sizes), (*other.prices, *other.sizes)))

    def depth(self, distances: np.ndarray) -> np.ndarray:
        """Shape (2, distances): the units up to each distance from the best quote, as a share of it."""
        return np.array(
            [
                np.cumsum(sizes)[np.searchsorted(_distances(prices), distances, "right") - 1]
                for prices, sizes in zip(self.prices, self.sizes, strict=True)
            ]
        )

    def cost(self, side: int, size: float, beyond: float = np.inf) -> float:
        """Units that the book cannot fill cost `beyond`."""
        sizes = self.sizes[side]
        taken = np.clip(size - (np.cumsum(sizes) - sizes), 0, sizes)
        rest = size - taken.sum()
        paid = taken @ np.abs(self.prices[side] / self.mid - 1) + (rest * beyond if rest > 1e-9 * size else 0)
        return float(paid / size)


def _distances(prices: np.ndarray) -> np.ndarray:
    """A hair short, so that an order that lies just on a limit is inside it."""
    return np.abs(prices / prices[0] - 1) * (1 - 1e-9)


def screened(
    time: np.ndarray, is_ask: np.ndarray, price: np.ndarray, size: np.ndarray, reach: float
) -> tuple[list[Book], Counter[str]]:
    """The usable snapshots among rows in order of time, and a count of all by their fate. A minute keeps its last."""
    starts = np.flatnonzero(np.r_[True, time[1:] != time[:-1]])
    books, fates = list[Book](), Counter[str]()
    for start, end in zip(starts[::-1], np.r_[starts[1:], len(time)][::-1], strict=True):
        if books and books[-1].time.astype("M8[m]") == time[start].astype("M8[m]"):
            fates["surplus"] += 1
            continue
        prices, sizes = [], []
        for sign, rows in ((-1, ~is_ask[start:end]), (1, is_ask[start:end])):
            rows = start + np.flatnonzero(rows & (size[start:end] > 0))
            levels, level_of = np.unique(price[rows], return_inverse=True)
            prices.append(levels[::sign])
            sizes.append(np.bincount(level_of, size[rows])[::sign])
        fate = (
            "thin" if min(map(len, prices)) < FEWEST_PRICES else "crossed" if prices[0][0] >= prices[1][0] else "used"
        )
        fates[fate] += 1
        if fate == "used":
            distances = [_distances(side) for side in prices]
            near = [
                tuple(each[far <= reach] for each, far in zip(sides, distances, strict=True))
                for sides in (prices, sizes)
            ]
            books.append(Book(time[start], near[0], near[1], float(min(far[-1] for far in distances))))
    return books[::-1], fates


def seem_cumulative(books: Sequence[Book]) -> bool:
    """Whether sizes rise with nearly every step away from the best quote, as running totals do."""
    steps = np.concatenate([np.diff(sizes) for book in books for sizes in book.sizes])
    return len(steps) >= 8 and bool(np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.5)


def unchanged_since(books: Sequence[Book]) -> np.datetime64:
    """The time from which all snapshots are the same as the last."""
    return list(takewhile(books[-1].is_same, reversed(books)))[-1].time


def usual_size(books: Sequence[Book]) -> float:
    """Half the median depth of the shallower side, to one significant figure."""
    return float(f"{np.median([min(sizes.sum() for sizes in book.sizes) for book in books]) / 2:.0e}")


def curve_cost(distances: np.ndarray, depth: np.ndarray, size: np.ndarray | float) -> np.ndarray:
    """The mean distance from the best quote at which `size` fills. `depth` is cumulative, over the last axis.

    `distances` start at 0. Orders lie evenly between them, and what the curve cannot fill counts at the last one.
    """
    size = np.asarray(size)[..., None]
    within = np.diff(depth)
    taken = np.clip(size - depth[..., :-1], 0, within)
    paid = taken * (distances[:-1] + np.diff(distances) * taken / np.maximum(within, 1e-300) / 2)
    return (paid.sum(axis=-1) + np.maximum(size[..., 0] - depth[..., -1], 0) * distances[-1]) / size[..., 0]


def schedule(costs: np.ndarray, slot_share: float) -> np.ndarray:
    """The part of an order for each slot: the cheapest ones trade (section 5.3 of the paper).

    The paper weighs them by their cost, which sends more to the dearer ones. Here they weigh by its inverse.
    """
    chosen = np.argsort(costs.round(12), kind="stable")[: max(round(slot_share * len(costs)), 1)]
    weights = np.zeros(len(costs))
    weights[chosen] = 1 / costs[chosen]
    return weights / weights.sum()
