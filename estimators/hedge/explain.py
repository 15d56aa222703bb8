"""A book's profit since its previous close, by repricing what it held then as one cause after another takes effect.

Each strike keeps its volatility until that is itself the cause, as it does in the greeks. Repricing is in the shares of
the earlier close, and a dividend leaves the forwards as it leaves the spot.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightdesk.estimators.hedge.contract import BarrierOption, State, after_split
from nightdesk.estimators.hedge.instruments import Instrument, Vanilla, terms, years_between
from nightdesk.estimators.hedge.outlook import moved_vanillas
from nightdesk.estimators.hedge.pricer import moved_prices
from nightdesk.estimators.hedge.revalue import Night, hedge_value
from nightdesk.estimators.market.market import MESH, Curve, Market

Range = tuple[float, float]
REPRICED = ("time", "spot", "rates", "factors", "smile")
CAUSES = ("opening", *REPRICED, "financing", "trading", "marking", "unexplained")
GROUPS = {"smile": "factors"} | dict.fromkeys(("opening", "rates", "marking", "unexplained"), "residual")
"""The columns of `hedge_explain` that hold more than their namesake."""


class _Step(NamedTuple):
    """A market, and the one log return by which its spot then moves at fixed strikes."""

    market: Market
    returns: np.ndarray
    factors: np.ndarray = np.zeros((1, 0))


def _change(before: Market, after: Market, k: np.ndarray, years: np.ndarray) -> np.ndarray:
    """In the log volatility of the strikes that lay at `k`."""
    now = after.surface.volatility(k + np.log(before.forward(years) / after.forward(years)), years)
    return np.log(now / before.surface.volatility(k, years))


def factor_moves(before: Market, after: Market, moneyness: Range, years: Range) -> np.ndarray:
    """The moves of `before`'s factors that best give `after`, in their range and within 2.5 standard deviations.

    They are measured afresh, since published factor values follow moneyness, and cannot be subtracted across a refit.
    """
    k, times = (grid.ravel() for grid in np.meshgrid(np.log(np.geomspace(*moneyness, 21)), np.linspace(*years, 8)))
    volatility, functions = before.surface.at(k, times, len(before.surface.factors))
    near = np.abs(k) < 2.5 * volatility * np.sqrt(times)
    return np.linalg.lstsq(functions.T[near], _change(before, after, k, times)[near], rcond=0.01)[0]


def smile_move(before: Market, after: Market) -> np.ndarray:
    """The whole move of log volatility, as the coefficients of a spline over the moneyness of `before`."""
    surface = before.surface
    k = MESH.log_moneyness(surface.scale)
    years = np.maximum(Curve(surface.clock.totals, surface.clock.years)(MESH.years), 1 / 365) + 0 * k
    return MESH.project(_change(before, after, k.ravel(), years.ravel()).reshape(k.shape))


def _steps(before: Night, after: Night, horizon: float, moneyness: Range, years: Range) -> list[_Step]:
    """One for each of `REPRICED`."""
    then, ratio = before.close, after.close.split_factor / before.close.split_factor
    now = replace(after.close.market, spot=after.close.market.spot * ratio)
    aged = then.market.aged(years_between(then.day, after.close.day))
    paid = (after.close.dividends - then.dividends) / then.split_factor

    def under(carry: Curve, interest: Curve) -> _Step:
        """Other curves, at a spot that leaves the forward of the horizon where it was; and the return from there."""
        spot = float(aged.forward(horizon) * np.exp(-carry(horizon)))
        return _Step(replace(aged, spot=spot, carry=carry, interest=interest), np.log([now.spot / spot]))

    ex_dividend = Curve(aged.carry.years, aged.carry.totals + np.log1p(paid / now.spot))
    steps = [_Step(aged, np.zeros(1)), under(ex_dividend, aged.interest), under(now.carry, now.interest)]
    market, surface = steps[-1].market, aged.surface
    for move in np.tensordot(factor_moves(market, now, moneyness, years), surface.factors, 1), smile_move(market, now):
        moved = replace(market, surface=replace(surface, coefficients=surface.coefficients + move))
        steps.append(_Step(moved, steps[-1].returns))
    return steps


def explainer(
    option: BarrierOption, before: Night | None, after: Night, moneyness: Range, years: Range
) -> Callable[[str], dict[str, float]]:
    """Gives a book's profit by `CAUSES`. `option` is seen from the later close, and the ranges are the factors'.

    `marking` is the change in how far the marks of the hedge lie from the surface. `unexplained` is the change in the
    model's values that the steps miss.
    """
    prices: dict[Instrument, np.ndarray] = {}
    of_option, day = np.zeros(len(REPRICED)), after.close.day
    held = list(dict.fromkeys(each for entry in before.entries.values() for each in entry.positions)) if before else []
    if before and ((is_open := before.state in ("alive", "knocked_in")) or held):
        ratio = after.close.split_factor / before.close.split_factor
        option, steps = after_split(option, 1 / ratio), _steps(before, after, option.years, moneyness, years)
        if is_open:
            states: list[State] = [before.state, *[("knocked_in" if after.is_breach else before.state)] * 4]
            moves = zip(states, steps, strict=True)
            of_option = np.hstack(
                [moved_prices(option, market, state, move, still) for state, (market, move, still) in moves]
            )
            of_option[1:] = option.rebate if after.is_breach and not option.knocks_in else of_option[1:]
        options: list[Vanilla] = [each for each in held if each is not None]
        values = np.hstack([moved_vanillas(market, *terms(options, day), *rest) for market, *rest in steps])
        prices = dict(zip(options, values, strict=True))
        prices[None] = np.concatenate([market.spot * np.exp(returns) for market, returns, _ in steps])

    def explain(book: str) -> dict[str, float]:
        new, parts = after.entries[book], dict.fromkeys(CAUSES, 0.0)
        if not before:
            return parts | {"trading": -new.costs, "opening": new.error + new.costs}
        old, ratio = before.entries[book], after.close.split_factor / before.close.split_factor
        modelled = hedge_value(old.positions, before.close.market, before.close.day)
        values = old.quantity * of_option + sum(size * prices[each] for each, size in old.positions.items())
        parts |= dict(zip(REPRICED, np.diff(values, prepend=old.option_value + modelled).tolist(), strict=True))
        parts |= {"financing": new.financing - old.financing, "trading": old.costs - new.costs}
        kept = {
            each and after.close.as_listed(each.after_split(ratio)): size * ratio
            for each, size in old.positions.items()
        }
        marked = sum(size * new.marks[each].price for each, size in kept.items())
        parts["marking"] = marked - hedge_value(kept, after.close.market, day) - (old.hedge_value - modelled)
        return parts | {"unexplained": new.error - old.error - sum(parts.values())}

    return explain


def grouped(causes: dict[str, float]) -> dict[str, float]:
    """As the columns of `hedge_explain`."""
    columns = {"pnl": sum(causes.values())}
    for cause, profit in causes.items():
        name = GROUPS.get(cause, cause)
        columns[name] = columns.get(name, 0.0) + profit
    return columns
