"""The trades that best weigh a book's variance against the spread paid.

They minimise |exposure + trades' exposure|² + 2 × `price` × cost, where the cost is the spread paid now, and a share of
what closing the new positions would cost. A trade is made only if it removes more variance than it costs, so nothing is
rolled for its own sake, and few contracts trade at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

CLOSING = 0.5
"""The chance that an option is sold again, at another half spread, and does not expire."""
_SLACK = 0.1


@dataclass(frozen=True)
class Menu:
    """One row for each instrument that can be traded, with the underlying first. Amounts are units of the underlying.

    `room` is the largest order either way, and `limit` the largest position.
    """

    exposures: np.ndarray
    half_spreads: np.ndarray
    held: np.ndarray
    lots: np.ndarray
    room: np.ndarray
    limit: np.ndarray


def least_variance(exposure: np.ndarray, menu: Menu, price: float, smallest: float) -> np.ndarray:
    """The order in each instrument, in whole lots or closing a position, for a book with this `exposure`.

    `price` is in money, and no order in an option is below `smallest`, unless it closes a position.
    """
    rows, signs, costs, bounds = _directions(menu)
    columns = menu.exposures[rows] * signs[:, None]

    def solved(trades: np.ndarray, free: np.ndarray) -> np.ndarray:
        """`trades`, and the best that the `free` instruments can add to them."""
        chosen = free[rows]
        sizes = _bounded(exposure + trades @ menu.exposures, columns[chosen], costs[chosen], bounds[chosen], price)
        return np.bincount(rows[chosen], sizes * signs[chosen], len(trades))

    def rounded(trades: np.ndarray) -> np.ndarray:
        lots = np.round(trades / menu.lots)
        lots -= np.sign(lots) * (np.abs(menu.held + lots * menu.lots) > np.maximum(menu.limit, np.abs(menu.held)))
        closes = (trades != 0) & (np.abs(menu.held + trades) < menu.lots / 2) & (np.abs(menu.held) <= menu.room)
        return np.where(closes, -menu.held, lots * menu.lots)

    def loss(trades: np.ndarray) -> float:
        left, opened = exposure + trades @ menu.exposures, np.abs(menu.held + trades) - np.abs(menu.held)
        return left @ left + 2 * price * menu.half_spreads @ (np.abs(trades) + CLOSING * opened * ~is_underlying)

    none, is_underlying = np.zeros(len(menu.held)), np.arange(len(menu.held)) == 0
    wanted, options = solved(none, ~none.astype(bool)), none.copy()
    # One order is rounded at a time, and the others make up for it.
    while (free := (wanted != 0) & ~is_underlying).any():
        row = np.where(free, np.abs(wanted), np.inf).argmin()
        order, free[row] = rounded(wanted)[row], False
        options[row] = order if abs(order) >= smallest or order == -menu.held[row] else 0.0
        wanted = solved(options, free | is_underlying)
    return min((each + rounded(solved(each, is_underlying)) for each in (none, options)), key=loss)


def _directions(menu: Menu) -> tuple[np.ndarray, ...]:
    """Buying, selling and closing each instrument, as amounts from 0 up: its row, sign, cost and largest amount."""
    count, held = len(menu.held), menu.held
    closable, closing = np.minimum(np.abs(held), menu.room), CLOSING * (np.arange(count) > 0)
    signs = np.r_[np.ones(count), -np.ones(count), -np.sign(held)]
    opening = [
        np.minimum(menu.room - closable * (side * held < 0), menu.limit - np.maximum(side * held, 0))
        for side in (1, -1)
    ]
    costs, bounds = np.outer([1, 1, -1], closing).ravel() + 1, np.concatenate([*opening, closable])
    columns = np.tile(np.arange(count), 3), signs, np.tile(menu.half_spreads, 3) * costs, bounds
    return tuple(each[bounds > 0] for each in columns)


def _bounded(
    exposure: np.ndarray, columns: np.ndarray, costs: np.ndarray, bounds: np.ndarray, price: float
) -> np.ndarray:
    """By non-negative least squares. An amount that passes its bound stays there, and the rest are solved again.

    The cost is one more row, (slack × cost + price / slack)², which adds a negligible (slack × cost)² to the loss.
    """
    design = np.column_stack([columns, _SLACK * costs])
    norms = np.linalg.norm(design, axis=1) + 1e-300
    target, sizes, free = -np.r_[exposure, price / _SLACK], np.zeros(len(costs)), np.ones(len(costs), bool)
    while free.any():
        left = target - sizes[~free] @ design[~free]
        found = nnls((design[free] / norms[free, None]).T, left, maxiter=30 * len(design) + 300)[0]
        sizes[free] = found / norms[free]
        if not (beyond := free & (sizes > bounds)).any():
            break
        sizes[beyond], free[beyond] = bounds[beyond], False
    return sizes
