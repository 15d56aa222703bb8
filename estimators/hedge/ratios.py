"""Hedge ratios: how many at-the-money options and risk reversals match a barrier option's sensitivities."""

from dataclasses import dataclass
from math import copysign, isnan

from nightdesk.estimators.hedge.market import Sensitivities

MATCHED = {
    "delta": (),
    "vega": ("vega",),
    "vanna": ("vega", "vanna"),
    "zeta1": ("zeta1",),
    "zeta1zeta2": ("zeta1", "zeta2"),
}
"""What each strategy hedges with options. All of them hedge delta with the underlying."""
STRATEGIES = tuple(MATCHED)
FALLBACK = {"zeta1zeta2": "zeta1", "zeta1": "vega", "vanna": "vega"}
LEAST_DETERMINANT = 0.2
"""As a share of the two products that it is the difference of, which makes it free of units."""


@dataclass(frozen=True)
class Ratios:
    """Replicating amounts for one unit; the holder of that unit holds their opposite. `used` is the strategy met."""

    at_the_money: float
    risk_reversal: float
    used: str
    note: str = ""


def hedge_ratios(
    strategy: str, barrier: Sensitivities, at_the_money: Sensitivities, risk_reversal: Sensitivities, limit: float
) -> Ratios:
    """Solve the system of Borak, Fengler and Härdle (2009), with no amount beyond `limit` in size.

    A system that cannot be trusted gives way to the next simpler one. The last, vega, is cut to the limit.
    """
    rows = [[getattr(each, name) for each in (at_the_money, risk_reversal, barrier)] for name in MATCHED[strategy]]
    if not rows:
        return Ratios(0.0, 0.0, strategy)
    if strategy == "vega":
        if abs(barrier.vega) < limit * at_the_money.vega:
            return Ratios(barrier.vega / at_the_money.vega, 0.0, strategy)
        return Ratios(copysign(limit, barrier.vega), 0.0, strategy, "options cut to the position limit")
    # With one sensitivity, the second equation says that there is no risk reversal.
    (a, b, first), (c, d, second) = rows if len(rows) == 2 else ([rows[0][0], 0.0, rows[0][2]], [0.0, 1.0, 0.0])
    determinant = a * d - b * c
    if isnan(determinant + first + second):
        fault = "no factors are known yet"
    elif abs(determinant) <= LEAST_DETERMINANT * (abs(a * d) + abs(b * c)):
        fault = "the system is ill-conditioned"
    else:
        amounts = (first * d - b * second) / determinant, (a * second - first * c) / determinant
        if max(map(abs, amounts)) <= limit:
            return Ratios(*amounts, strategy)
        fault = "the solution passes the position limit"
    simpler = hedge_ratios(FALLBACK[strategy], barrier, at_the_money, risk_reversal, limit)
    cut = simpler.note.partition("; ")[2] if simpler.used != FALLBACK[strategy] else simpler.note
    return Ratios(
        simpler.at_the_money,
        simpler.risk_reversal,
        simpler.used,
        "; ".join(filter(None, (f"fell back to {simpler.used}: {fault}", cut))),
    )
