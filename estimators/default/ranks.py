"""Ratios as normal scores of their rank among the training statements.

The papers clip or delete outliers. Ranks need neither, and put every ratio on the one scale that a kernel needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nightdesk.estimators.default.ratios import RATIOS

LEVELS = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True)
class Ranks:
    """Model inputs: a normal score for each of `names`, 0 (the median) where it is missing; then for each of `flagged`
    a 1 where it is missing, so that a model can learn how firms without a market value, say, differ from the rest.
    """

    names: list[str]
    quantiles: np.ndarray
    """One row for each of `names`, at `LEVELS`."""
    flagged: list[str]

    def values(self, ratios: np.ndarray) -> np.ndarray:
        return ratios[:, [RATIOS.index(name) for name in self.names]]

    def percentiles(self, ratios: np.ndarray) -> np.ndarray:
        """From 0 to 1, and NaN where missing. A value that many firms share takes the middle of its ranks."""
        columns = []
        for values, quantiles in zip(self.values(ratios).T, self.quantiles, strict=True):
            knots, tie = np.unique(quantiles, return_inverse=True)
            columns.append(np.interp(values, knots, np.bincount(tie, LEVELS) / np.bincount(tie)))
        return np.column_stack(columns)

    def inputs(self, ratios: np.ndarray) -> np.ndarray:
        flags = np.isnan(ratios[:, [RATIOS.index(name) for name in self.flagged]])
        return np.hstack([np.nan_to_num(ndtri(self.percentiles(ratios))), flags])


def fit_ranks(ratios: np.ndarray, wanted: Sequence[str]) -> Ranks:
    """Leaves out ratios that are constant, known for under 2% of rows, or a copy of an earlier one."""
    kept: dict[bytes, tuple[str, np.ndarray]] = {}
    gaps: dict[str, np.ndarray] = {}
    for name in wanted:
        values = ratios[:, RATIOS.index(name)]
        missing = np.isnan(values)
        if missing.mean() > 0.98:
            continue
        known = np.sort(values[~missing])
        quantiles = known[(LEVELS * len(known)).astype(int)]
        if quantiles[0] == quantiles[-1] or quantiles.tobytes() in kept:
            continue
        kept[quantiles.tobytes()] = name, quantiles
        if missing.mean() >= 0.02 and all(np.mean(missing != other) >= 0.02 for other in gaps.values()):
            gaps[name] = missing
    return Ranks([name for name, _ in kept.values()], np.array([row for _, row in kept.values()]), list(gaps))
