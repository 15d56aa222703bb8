"""Liquidity: its targets on a backfilled store, and the other dynamics on the same snapshots."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from harness import Result, at_least, at_most

from nightdesk.estimators.liquidity.dynamics import Dynamics, var, vecm
from nightdesk.estimators.liquidity.model import DepthModel
from nightdesk.schemas.liquidity import BOOKS, LiquiditySettings
from nightdesk.store import Store
from nightdesk.tasks.liquidity.books import as_books


def moving_average(*series: np.ndarray) -> Dynamics:
    """The factors go straight to their moving average."""
    fitted = var(*series)
    return replace(fitted, process=replace(fitted.process, coefficients=0 * fitted.process.coefficients))


def scores(store: Store) -> Iterator[Result]:
    for side, fits in store.read("liquidity_fit").groupby("side"):
        detail = f"The mean is {fits['explained'].mean():.3f}, and {fits['explained_moves'].mean():.3f} of the moves"
        yield at_least(f"Log depth explained on the worst day, {side}s", fits["explained"].min(), 0.85, detail)
        fits = fits[fits["scored"] > 0]
        ours, no_change = (fits["scored"] @ fits[name] ** 2 for name in ("forecast_error", "no_change_error"))
        detail = f"Met on {(fits['forecast_error'] <= 0.92 * fits['no_change_error']).mean():.0%} of {len(fits)} days"
        yield at_most(f"Error over no change's, {side}s", np.sqrt(ours / no_change), 0.92, detail)
    days, settings = [as_books(rows) for _, rows in store.read(BOOKS.name).groupby("date")], LiquiditySettings()
    for dynamics in (vecm, moving_average):
        squares = np.zeros((2, 2))
        for day in range(2, len(days)):
            window = list(chain(*days[max(day - settings.window_days, 0) : day]))
            squares += np.square(DepthModel(window, settings.reach, dynamics).errors(days[day])).sum(axis=(1, 3))
        print(
            f"Error over no change's by {dynamics.__name__}, bids and asks: {np.sqrt(squares[0] / squares[1]).round(3)}"
        )
