"""The forecasters of variance. Each takes `Observed` and the first row that is wanted, and gives a `Forecast`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

from nightdesk.estimators.methods import Method, table
from nightdesk.estimators.volatility import closes, components
from nightdesk.estimators.volatility.har import har
from nightdesk.estimators.volatility.lar import lar
from nightdesk.estimators.volatility.observed import Forecast, Observed

REALIZED, CLOSES, BOTH = ("realized",), ("closes",), ("realized", "closes")


@dataclass(frozen=True)
class Model(Method[Callable[[Observed, int], Forecast]]):
    works_from: tuple[str, ...] = BOTH
    is_member: bool = False
    """Of the combination. The first member must have a forecast on every day."""
    is_slow: bool = False
    """It runs only where it is asked for."""


METHODS = table(
    Model("components", 1, (), components.components, is_member=True),
    Model("weighted_lags", 1, (), components.weighted_lags, works_from=REALIZED, is_member=True),
    Model("leverage", 1, (), components.leverage, works_from=REALIZED, is_member=True),
    Model("implied", 1, (), components.implied, is_member=True),
    Model("har", 1, (), har, works_from=REALIZED),
    Model("lar", 1, (), lar, works_from=REALIZED),
    Model("garch", 1, (), closes.garch, works_from=CLOSES, is_member=True),
    Model("ewma", 1, (), closes.ewma, works_from=CLOSES),
    Model("local_constant", 1, (), closes.local_constant, works_from=CLOSES),
    Model("local_arch", 1, (), partial(closes.local, with_beta=False), works_from=CLOSES),
    Model("local_garch", 1, (), partial(closes.local, with_beta=True), works_from=CLOSES, is_slow=True),
    Model("svr_garch", 1, (), closes.svr_garch, works_from=CLOSES, is_slow=True),
)


def models_in_use(sources: Collection[str], asked_for: Collection[str]) -> list[Model]:
    return [
        model
        for name, model in METHODS.items()
        if set(model.works_from) & set(sources) and (name in asked_for or not model.is_slow)
    ]
