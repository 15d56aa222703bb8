"""One chain in, one density out."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.quotes.arguments import check, warn_at_cap
from nightdesk.estimators.quotes.chain import Chain
from nightdesk.estimators.quotes.parity import find_forwards, paired_quotes
from nightdesk.estimators.spd.density import Density
from nightdesk.estimators.spd.estimate import POOR_FIT, Estimate
from nightdesk.estimators.spd.expiry import Expiry, NoDensity, attempt
from nightdesk.estimators.spd.methods import METHODS
from nightdesk.estimators.threads import one_thread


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
    method: str = "smooth",
) -> Density:
    """The state price density of one expiry's European options.

    It is the second derivative of the undiscounted call price in the strike (Breeden and Litzenberger 1978).

    Parameters
    ----------
    strike : array_like
        One for each option. Five different strikes must have a usable price.
    option_type : str or array_like
        "C" or "P", for all options or for each.
    years : float
        Time to expiry, such as 30 / 365.
    bid, ask : array_like, optional
        Quotes, in the currency of the strike. NaN stands for a missing one.
    price : array_like, optional
        Closes or trades, used where there are no bids and asks.
    forward : float, optional
        By default from put-call parity.
    rate : float, optional
        Continuously compounded: 4% is 0.04. By default from parity, or zero if that cannot pin it down.
    method : str
        "smooth" is a penalised log spline, and "constrained" the least squares of Härdle and Hlávka (2009).

    Returns
    -------
    Density
        With mass 1 and the forward as its mean. Its `is_extrapolated` tells what lies beyond the quoted strikes.
        A UserWarning says if it has not `converged`, prices the quotes poorly, or fails a run's checks.

    Raises
    ------
    NoDensity
        If the quotes do not determine a density.

    Examples
    --------
    >>> from nightdesk.estimators.quotes import black_price
    >>> from nightdesk.estimators.spd import fit_density
    >>> strike = list(range(80, 125, 5))
    >>> density = fit_density(strike, "C", 0.25, price=black_price(100, strike, 0.25, 0.2, True), forward=100, rate=0)
    >>> round(float(density.moments().volatility), 2)
    0.2
    """
    fits = {name: each.alone for name, each in METHODS.items() if each.alone}
    if method not in fits:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(fits)}")
    strikes = np.asarray(strike, float)
    if strikes.ndim != 1 or not np.all((strikes > 0) & np.isfinite(strikes)):
        raise ValueError("strike must be a sequence of positive numbers")
    if not years > 0:
        raise ValueError(f"years is {years:g}; give the time to expiry as a positive fraction, such as 30 / 365")
    if price is None and (bid is None or ask is None):
        raise ValueError("give both bid and ask, or price")
    check(
        strike=strike, option_type=option_type, bid=bid, ask=ask, price=price, years=years, forward=forward, rate=rate
    )
    types = np.char.upper(np.broadcast_to(np.asarray(option_type, str), len(strikes)))
    if unknown := set(types.tolist()) - {"C", "P", "CALL", "PUT"}:
        raise ValueError(f"option_type {min(unknown)!r} is neither C nor P")
    bids, asks, prices = (np.broadcast_to(np.asarray(each, float), len(strikes)) for each in (bid, ask, price))
    chain = Chain(strikes, np.char.startswith(types, "C"), bids, asks, prices)
    pairs = paired_quotes(chain, np.flatnonzero(chain.two_sided if chain.two_sided.any() else prices > 0))
    curve = None if rate is None else np.array([rate])
    found = find_forwards([pairs], np.array([years]), np.nan, curve, prefer_curve=True)
    forward, discount = float(forward or found.forward[0]), float(found.discount[0])
    if not 0 < forward < np.inf:
        raise NoDensity("no strike has both a call and a put price, so the forward must be given")
    if not discount > 0:
        raise ValueError(f"rate is {rate}; give a number, or leave it out")
    expiry = Expiry(strikes, chain.is_call, bids, asks, prices, forward, discount, years)
    with one_thread():
        density = fits[method](expiry)
    estimate = Estimate(density, expiry.observations.span, expiry)
    if not density.converged:
        warn_at_cap(density.converged, "density")
    elif isinstance(nonsense := attempt(estimate.summary, {}, {}), NoDensity):
        warnings.warn(f"{nonsense}; a run would leave this density out", stacklevel=2)
    elif estimate.fits_poorly:
        warnings.warn(f"the density prices {POOR_FIT}; check the quotes, the forward and the rate", stacklevel=2)
    return density
