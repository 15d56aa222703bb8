"""The hedging strategies. A desk keeps a book under each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nightdesk.estimators.hedge.least_variance import Menu, least_variance
from nightdesk.estimators.hedge.ratios import Ratios, Unsound, no_options, solve_system, vega_ratio
from nightdesk.estimators.market.market import Market, Sensitivities
from nightdesk.estimators.methods import Method, table


@dataclass(frozen=True)
class Strategy(Method[Callable[[Sequence[str], Sensitivities, Sequence[Sensitivities], float], Ratios]]):
    """`function` takes `matches`, the greeks of the barrier option and of the legs, and the position limit."""

    matches: tuple[str, ...] = ()
    """The greeks that options hedge: one by an option at the money, and a second by a risk reversal."""
    fallback: str = ""
    """The simpler strategy that takes over where `function` raises `Unsound`."""
    delta: Callable[[Sensitivities, Market], float] = lambda greeks, market: greeks.delta
    """An option's exposure to the spot, which the underlying offsets."""
    trades: Callable[[np.ndarray, Menu, float, float], np.ndarray] | None = None
    """For a strategy that matches no greeks, but chooses its orders among all quotes, as `least_variance` does."""


_OPTIONS = ("option_band", "drift")
METHODS = table(
    Strategy("delta", 1, (), no_options),
    Strategy("vega", 1, _OPTIONS, vega_ratio, matches=("vega",)),
    Strategy("vanna", 1, (*_OPTIONS, "wing"), solve_system, matches=("vega", "vanna"), fallback="vega"),
    Strategy("zeta1", 1, _OPTIONS, solve_system, matches=("zeta1",), fallback="vega"),
    Strategy("zeta1zeta2", 1, (*_OPTIONS, "wing"), solve_system, matches=("zeta1", "zeta2"), fallback="zeta1"),
    Strategy("min_variance", 1, ("cost_aversion", "wing"), no_options, trades=least_variance),
)


def hedge_ratios(name: str, barrier: Sensitivities, legs: Sequence[Sensitivities], limit: float) -> tuple[str, Ratios]:
    """The strategy that could be met, and its ratios. The note gives the first reason to fall back.

    `legs` are the at-the-money option, then the risk reversal's long call and short put.
    """
    fault = ""
    while True:
        try:
            ratios = METHODS[name].function(METHODS[name].matches, barrier, legs, limit)
        except Unsound as reason:
            name, fault = METHODS[name].fallback, fault or str(reason)
        else:
            notes = [f"fell back to {name}: {fault}" if fault else "", ratios.note]
            return name, ratios._replace(note="; ".join(filter(None, notes)))
