"""LightGBM's boosted trees, copied into plain arrays so that a stored model needs no library to score."""

from collections.abc import Iterator
from typing import Any

import lightgbm
import numpy as np

from nightdesk.estimators.default.classifier import Fitted, Sample
from nightdesk.estimators.default.scorers import Box, Forest, split

SETTINGS = {
    "objective": "binary", "learning_rate": 0.07, "max_bin": 63, "use_missing": False, "num_threads": 1,
    "deterministic": True, "force_col_wise": True, "verbose": -1,
}  # fmt: skip
MONOTONE = {"num_iterations": 120, "num_leaves": 10, "lambda_l2": 10, "feature_fraction_bynode": 0.15}
FREE = {"num_iterations": 160, "num_leaves": 20, "lambda_l2": 50, "feature_fraction_bynode": 0.2}
PRIOR_DEFAULTS = 100
"""With so many defaults, the free trees weigh as much as the monotone ones."""


def _leaves(node: dict[str, Any], box: Box, weight: float) -> Iterator[tuple[int, float, Box]]:
    if "leaf_value" in node:
        yield 0, round(weight * node["leaf_value"], 6), box
    else:
        cut = round(node["threshold"], 6) or np.copysign(1e-9, node["threshold"])
        for side, part in zip(("left_child", "right_child"), split(box, node["split_feature"], cut), strict=True):
            yield from _leaves(node[side], part, weight)


def _fit(drawn: Sample, settings: dict[str, Any], leaf_rows: int) -> lightgbm.Booster:
    settings = SETTINGS | settings | {"min_data_in_leaf": min(leaf_rows, len(drawn.failed) // 20 + 1)}
    return lightgbm.train(settings, lightgbm.Dataset(drawn.inputs, drawn.failed, weight=drawn.weights))


def boost(sample: Sample) -> list[tuple[float, lightgbm.Booster]]:
    """Two separate fits, each with its weight in the mean: monotone trees, and free ones.

    The first never fall with an input whose direction is 1, nor rise with one whose direction is -1. That helps where
    defaults are scarce. With hundreds it costs accuracy, since a ratio's effect given the others can go either way, so
    the weight passes to the free trees. These are deeper, and see a larger draw of other sound firms.
    """
    share = PRIOR_DEFAULTS / (PRIOR_DEFAULTS + float(sample.weights @ sample.failed))
    few, many = sample.draw(6_000, per_default=6), sample._replace(lots=~sample.lots).draw(14_000, per_default=12)
    monotone = MONOTONE | {"monotone_constraints": sample.directions}
    return [(share, _fit(few, monotone, leaf_rows=40)), (1 - share, _fit(many, FREE, leaf_rows=20))]


def fit_boosting(sample: Sample) -> Fitted:
    """Log-odds of default at the base rate of the rows drawn."""
    trees = [(tree, weight) for weight, booster in boost(sample) for tree in booster.dump_model()["tree_info"]]
    leaves = (leaf for tree, weight in trees for leaf in _leaves(tree["tree_structure"], {}, weight))
    return Fitted(Forest.of_leaves(leaves))
