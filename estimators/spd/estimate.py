"""What a method of estimating densities is given, what it returns, and the figures that are published of that."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from nightdesk.estimators.quotes.chain import Chain
from nightdesk.estimators.spd.density import Density, Moments
from nightdesk.estimators.spd.expiry import Expiry, NoDensity
from nightdesk.estimators.spd.intraday import MIN_SPARE_TRADES

TOLERANCE = 1e-5
MOST_NEGATIVE_MASS = 0.02
MOST_KURTOSIS = 100.0
"""More is believed only if half of the fourth moment lies within the quoted strikes."""
LEAST_INSIDE, CLOSE_MISS = 0.8, 0.05
POOR_FIT = (
    f"under {LEAST_INSIDE:.0%} of the quotes inside the spread or, without spreads, most closes over {CLOSE_MISS:.0%} "
    "off in volatility"
)
QUOTE = ("strike", "is_call", "bid", "ask", "price")


@dataclass(frozen=True)
class Listed:
    """`chain` has the quotes that passed the day's checks, and as upper bounds the offers with no bid or a stuck one.

    `judged` also has those that failed. `trades` are the intraday trades with their ages in hours, if there are any.
    """

    chain: Expiry
    judged: Expiry
    trades: tuple[Expiry, np.ndarray] | None = None

    @classmethod
    def of(
        cls,
        good: Chain,
        raw: Chain,
        ages: np.ndarray,
        terms: tuple[float, float, float],
        american: bool,
        stuck: ArrayLike = (),
    ) -> Self:
        """From one expiry's checked quotes, and all its `raw` ones with their ages in hours (NaN without a time).

        `terms` are its forward, discount factor and years. `stuck` are the `contracts` at the minimum tick.
        """

        def joined(*parts: Chain) -> Expiry:
            columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in QUOTE}
            return Expiry(**columns, forward=terms[0], discount=terms[1], years=terms[2])

        order = np.argsort(-np.nan_to_num(ages, nan=np.inf), kind="stable")[::-1]
        raw, ages = raw.select(order), ages[order]
        contracts, latest = np.unique(raw.contracts, return_index=True)
        rest = raw.select(latest[~np.isin(contracts, good.contracts)])
        is_stuck, unknown = np.isin(rest.contracts, stuck), np.nan * rest.price
        ask = np.where(is_stuck & ~rest.two_sided, rest.price, rest.ask)
        offers = replace(rest, bid=unknown, ask=ask, price=unknown).select((is_stuck | ~(rest.bid > 0)) & (ask > 0))
        traded = np.flatnonzero(np.isfinite(ages) & (raw.price > 0) & ~np.isin(raw.contracts, stuck))
        repeats = len(traded) - len(np.unique(raw.contracts[traded]))
        # Snapshots of a whole chain share their times, and their last prices are not trades at those times.
        has_trades = repeats >= MIN_SPARE_TRADES and 10 * len(set(ages[traded])) > len(traded) and not american
        trades = (joined(raw.select(traded)), ages[traded]) if has_trades else None
        return cls(joined(good, offers), joined(good, rest), trades)


@dataclass(frozen=True)
class Estimate:
    """A density that rests on quotes within the moneyness `span`, and is `judged` on these.

    `columns` are further arrays on its grid, and `facts` further numbers for its summary.
    """

    density: Density
    span: tuple[float, float]
    judged: Expiry
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)

    @property
    def strikes(self) -> tuple[float, float]:
        """The ends of `span`, as prices."""
        return self.span[0] * self.density.forward, self.span[1] * self.density.forward

    def is_extrapolated(self, price: ArrayLike) -> np.ndarray:
        return replace(self.density, strikes=self.strikes).is_extrapolated(price)

    def summary(self, quantiles: Mapping[str, float], tails: Mapping[str, float]) -> dict[str, Any]:
        """With the named quantiles, and the probabilities of a price beyond the named shares of the forward.

        `extrapolated` names those of them that lie beyond the strikes. Raises `NoDensity` if the fit makes no sense.
        """
        density, quality = self.density, self.quality()
        mass, mean, moments = density.cumulative[-1], density.mean, density.moments()
        if not max(abs(mass - 1), abs(mean / density.forward - 1)) < TOLERANCE:
            raise NoDensity(f"the fit has a mass of {mass:.6f} and a mean of {mean:g}, which is not the forward")
        if (negative := quality["negative_mass"]) > MOST_NEGATIVE_MASS:
            raise NoDensity(f"the fit has a negative mass of {negative:.1%}, and {MOST_NEGATIVE_MASS:.0%} is allowed")
        if not moments.volatility > 0:
            raise NoDensity("the fit has no variance")
        self._check_moments(moments)
        prices = dict(zip(quantiles, density.quantile(list(quantiles.values())), strict=True))
        levels = {name: share * density.forward for name, share in tails.items()}
        below = density.cdf(list(levels.values()))
        chances = {name: p if tails[name] < 1 else mass - p for name, p in zip(tails, below, strict=True)}
        for name, chance in chances.items():
            if not -1e-9 < chance < 1 + TOLERANCE:
                raise NoDensity(f"the fit gives {name} a probability of {chance:.2g}")
        places = prices | levels
        found = {name: getattr(density, name) for name in ("years", "forward", "discount", "mean")}
        found |= prices | {name: max(chance, 0.0) for name, chance in chances.items()}
        found |= dict(zip(("lowest_strike", "highest_strike"), self.strikes, strict=True))
        found["extrapolated"] = " ".join(compress(places, self.is_extrapolated(list(places.values())))) or None
        return {**found, "mass": mass, **asdict(moments), **quality, **self.facts}

    def _check_moments(self, moments: Moments) -> None:
        """Every distribution has a kurtosis of 1 + skewness² or more. Negative mass can break that."""
        density, kurtosis = self.density, moments.kurtosis
        if kurtosis < (1 + moments.skewness**2) * (1 - 1e-3):
            raise NoDensity(
                f"no distribution has a kurtosis of {kurtosis:.1f} and a skewness of {moments.skewness:.1f}"
            )
        returns = np.array([np.clip(density.grid, *self.strikes), density.grid]) / density.forward - 1
        quoted, whole = returns**4 @ density.masses
        if kurtosis > MOST_KURTOSIS and quoted < whole / 2:
            raise NoDensity(f"the fit has a kurtosis of {kurtosis:,.0f}, mostly from beyond the quoted strikes")

    @cached_property
    def _repriced(self) -> tuple[int, float, np.ndarray, np.ndarray]:
        """Of out-of-the-money quotes: their count, the share priced inside the spread, and volatilities and errors."""
        chain = self.judged.select(self.judged.out_of_the_money & (self.judged.mid > 0))
        if chain.two_sided.any():
            chain = chain.select(chain.two_sided)
        prices = self.density.option_prices(chain.strike, chain.is_call)
        slack = 1e-9 * chain.forward
        inside = (prices >= chain.bid - slack) & (prices <= chain.ask + slack)
        quoted = chain.volatility(chain.mid)
        errors = np.nan_to_num(chain.volatility(prices)) - quoted
        share = float(inside.mean()) if np.any(chain.ask > chain.bid) else np.nan
        return len(prices), share, quoted[np.isfinite(errors)], errors[np.isfinite(errors)]

    @property
    def fits_poorly(self) -> bool:
        """Whether the density prices the quotes as `POOR_FIT` says."""
        _, inside, quoted, errors = self._repriced
        if np.isfinite(inside):
            return inside < LEAST_INSIDE
        return bool(2 * np.sum(np.abs(errors) > CLOSE_MISS * quoted) > len(errors))

    def quality(self) -> dict[str, float]:
        """Over out-of-the-money quotes. `iv_error` is a root mean square, in volatility points; NaN with no quotes."""
        density, (count, inside, _, errors) = self.density, self._repriced
        below, within = density.cdf(self.strikes)
        return {
            "quotes": count,
            "inside_spread": inside,
            "iv_error": 100 * float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan,
            "negative_mass": float(np.maximum(-density.masses, 0).sum()),
            "mass_beyond_strikes": float(np.clip(1 - within + below, 0, 1)),
        }
