"""One chain in, one density out."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.quotes.parity import Pairs, find_forwards, near_the_money
from nightdesk.estimators.spd.chain import Chain, NoDensity
from nightdesk.estimators.spd.constrained import fit_constrained
from nightdesk.estimators.spd.density import Density
from nightdesk.estimators.spd.smooth import fit_smooth
from nightdesk.estimators.threads import one_thread

PARITY_REACH = 3.0


def fit_density(
    strike: ArrayLike,
    option_type: ArrayLike,
    years: float,
    *,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    price: ArrayLike | None = None,
    forward: float | None = None,
    rate: float | None = None,
    method: Literal["smooth", "constrained"] = "smooth",
) -> Density:
    """The state price density of one expiry's European options, from `bid` and `ask`, or else from `price`.

    `option_type` is "C" or "P", for all options or for each. `rate` is continuously compounded. Put-call parity gives
    the forward and the rate where they are left out; a rate that it cannot pin down is taken as zero.
    Raises `NoDensity`, a `ValueError`, if the quotes do not determine a density.
    """
    strikes = np.asarray(strike, float)
    if strikes.ndim != 1 or not np.all((strikes > 0) & np.isfinite(strikes)):
        raise ValueError("strike must be a sequence of positive numbers")
    if method not in ("smooth", "constrained"):
        raise ValueError(f"unknown method {method!r}; choose smooth or constrained")
    if not 0 < years < 100:
        raise ValueError(f"years is {years:g}; give the time to expiry as a positive fraction, such as 30 / 365")
    if rate is not None and not -0.1 <= rate <= 1:
        raise ValueError(f"rate is {rate:g}; check its units: 4.35% is written 0.0435")
    if forward is not None and not 0 < forward < np.inf:
        raise ValueError(f"forward is {forward:g}, and must be positive")
    if price is None and (bid is None or ask is None):
        raise ValueError("give both bid and ask, or price")
    types = np.char.upper(_column("option_type", np.asarray(option_type, str), len(strikes)))
    if unknown := set(types.tolist()) - {"C", "P", "CALL", "PUT"}:
        raise ValueError(f"option_type {min(unknown)!r} is neither C nor P")
    bids, asks, prices = (
        _column(name, np.asarray(np.nan if values is None else values, float), len(strikes))
        for name, values in (("bid", bid), ("ask", ask), ("price", price))
    )
    is_call = np.char.startswith(types, "C")
    if forward is None or rate is None:
        implied, discount = _parity(Chain(strikes, is_call, bids, asks, prices, np.nan, np.nan, years), rate)
    else:
        implied, discount = forward, np.exp(-rate * years)
    if not (forward or implied) > 0:
        raise NoDensity("no strike has both a call and a put price, so the forward must be given")
    chain = Chain(strikes, is_call, bids, asks, prices, float(forward or implied), float(discount), years)
    with one_thread():
        return fit_smooth(chain) if method == "smooth" else fit_constrained(chain).density


def _column(name: str, values: np.ndarray, count: int) -> np.ndarray:
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} has {values.size} entries, and strike has {count}")
    return np.broadcast_to(values, count)


def _parity(chain: Chain, rate: float | None) -> tuple[float, float]:
    """The forward, or NaN, and the discount factor."""
    chain = chain.select(chain.two_sided if chain.two_sided.any() else chain.price > 0)
    calls, puts = chain.select(chain.is_call), chain.select(~chain.is_call)
    strike, call, put = np.intersect1d(calls.strike, puts.strike, return_indices=True)
    if not len(strike):
        return np.nan, float(np.exp(-(rate or 0.0) * chain.years))
    spread = (calls.ask - calls.bid)[call] + (puts.ask - puts.bid)[put]
    near, noise = near_the_money(strike, calls.mid[call], puts.mid[put], spread, PARITY_REACH)
    pairs = Pairs(strike[near], (calls.mid[call] - puts.mid[put])[near], noise)
    curve = None if rate is None else np.array([rate])
    found = find_forwards([pairs], np.array([chain.years]), np.nan, curve, prefer_curve=rate is not None)
    return found.forward[0], found.discount[0]
