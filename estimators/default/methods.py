"""The models, in the order in which they are fitted and shown, and the ways to select their ratios."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from nightdesk.estimators.methods import Method, table


@dataclass(frozen=True)
class Learner(Method[Callable[..., Any]]):
    """Its function takes a `Sample`, and by name its settings and tuned parameters. It returns a `Fitted`."""

    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The two parameters to tune, if any, and the range of each."""
    while_tuning: Mapping[str, object] = field(default_factory=dict)
    """Further arguments, which make the trial fits cheaper."""
    prior_weight: float = 1
    """Its weight in the blend before any evidence. With 0, it joins only where there would otherwise be no blend."""
    has_posterior: bool = False
    """Whether its scorer is a `Forest` of posterior draws, which give an interval of the PD."""


def _lazy(reference: str) -> Callable[..., Any]:
    """The function "module:name" of this folder, imported when called, since scikit-learn is slow to load."""
    return lambda *given, **named: resolve_name(f"nightdesk.estimators.default.{reference}")(*given, **named)


SAME_DRAW = "it trains on the same draw of sound firms at each refit"
AMONG_PEERS = "it chooses by ranks among peers"

METHODS = table(
    Learner(
        "ssvm", 2, ("oversampling",), _lazy("ssvm:fit_ssvm"), SAME_DRAW,
        bounds={"C": (0.1, 10.0), "gamma": (0.15, 1.5)}, while_tuning={"sound": 4_000}, prior_weight=4,
    ),
    # A hinge loss flattens scores beyond the margin, which unsettles the good grades of a blend from refit to refit.
    Learner(
        "svm", 2, (), _lazy("svm:fit_svm"), SAME_DRAW, bounds={"C": (0.1, 10.0), "radius": (0.5, 3.0)}, prior_weight=0
    ),
    Learner("logit", 2, (), _lazy("logit:fit_logit"), SAME_DRAW),
    Learner("single_index", 2, (), _lazy("single_index:fit_single_index"), "its link only rises"),
    Learner(
        "boosting", 3, (), _lazy("boosting:fit_boosting"), "it is a mean of monotone and of free trees", prior_weight=5
    ),
    Learner("bact", 2, (), _lazy("bact:fit_bact"), SAME_DRAW, has_posterior=True, prior_weight=2),
)  # fmt: skip

SELECTIONS = table(
    Method("all", 1, (), lambda statements, names: names),
    Method("forward", 2, ("selection_count",), _lazy("selection:select_forward"), AMONG_PEERS),
    Method("one_norm", 2, ("selection_count",), _lazy("selection:select_one_norm"), AMONG_PEERS),
    Method("incremental", 2, ("selection_count",), _lazy("selection:select_incremental"), AMONG_PEERS),
)
"""Each function takes statements, the names of the ratios allowed, and its settings. It returns the names to use."""
