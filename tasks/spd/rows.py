"""Densities as rows of the views, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.spd.density import Density
from nightdesk.estimators.spd.estimate import Estimate
from nightdesk.estimators.spd.expiry import attempt
from nightdesk.schemas.spd import QUANTILES, TAILS
from nightdesk.schemas.table import View
from nightdesk.tasks.engine.contract import DayResult, Job, Skip


class Sheet:
    """A day's densities, their summaries, and the reasons for those that are missing."""

    def __init__(self, job: Job, grids: View, summaries: View, left_out: View) -> None:
        self._job, self._views = job, (grids, summaries, left_out)
        self._grids: list[dict[str, np.ndarray]] = []
        self._summaries: list[dict[str, Any]] = []
        self._left_out: list[dict[str, Any]] = []

    def add(self, key: Mapping[str, Any], estimate: Estimate | Exception, facts: Mapping[str, Any]) -> None:
        """An estimate with further `facts` for its summary, or the reason why there is none."""
        summary = estimate if isinstance(estimate, Exception) else attempt(estimate.summary, QUANTILES, TAILS)
        if isinstance(estimate, Exception) or isinstance(summary, Exception):
            self._left_out.append({**key, "reason": str(summary)})
            return
        density = estimate.density
        if not density.converged:
            item = " ".join(str(value).removesuffix(" 00:00:00") for name, value in key.items() if name != "underlying")
            self._job.caveat("not_converged", f"The fit of the density {item} stopped at its cap on steps.", item=item)
        grid = {"price": density.grid, "density": density.values, "cdf": density.cumulative}
        self._grids.append({**estimate.columns, **grid, "extrapolated": estimate.is_extrapolated(density.grid)})
        self._summaries.append({**key, **summary, **facts})

    def result(self) -> DayResult:
        if not self._grids:
            raise Skip("; ".join(list(dict.fromkeys(row["reason"] for row in self._left_out))[:3]) or "no expiries")
        summaries, sizes = pd.DataFrame(self._summaries), [len(grid["price"]) for grid in self._grids]
        grids = summaries[[name for name in self._views[0].key if name in summaries]]
        grids = grids.take(np.repeat(np.arange(len(sizes)), sizes)).reset_index(drop=True)
        for name in dict.fromkeys(name for grid in self._grids for name in grid):
            grids[name] = np.concatenate([grid.get(name, np.nan * grid["price"]) for grid in self._grids])
        frames = grids, summaries, pd.DataFrame(self._left_out)
        return {view: frame for view, frame in zip(self._views, frames, strict=True) if len(frame)}


def stored_densities(grids: pd.DataFrame, summaries: pd.DataFrame, by: list[str]) -> dict[tuple[Any, ...], Density]:
    """The densities of a grid view and its summary view, by their values of the columns `by`."""
    if summaries.empty:
        return {}
    prices, values = grids["price"].to_numpy(), grids["density"].to_numpy()
    rows = {key if isinstance(key, tuple) else (key,): at for key, at in grids.groupby(by).indices.items()}
    keys = zip(*(summaries[name] for name in by), strict=True)
    terms = summaries[["forward", "discount", "years"]].to_numpy()
    return {key: Density(prices[rows[key]], values[rows[key]], *row) for key, row in zip(keys, terms, strict=True)}
