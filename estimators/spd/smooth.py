"""Smooth densities for all expiries of a day, without false peaks or calendar arbitrage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nightdesk.estimators.spd.density import Density, trapezoid_weights
from nightdesk.estimators.spd.estimate import Estimate, Listed
from nightdesk.estimators.spd.expiry import Expiry, NoDensity, attempt
from nightdesk.estimators.spd.log_spline import LogSpline, Restrictions, Solution, tail_starts

FINE_NODES = 2000
NOWHERE = (0.0, 0.0)
PEAK_MASS = 0.01
"""A lesser peak must hold this much probability beyond the trough that parts it from the highest."""
PEAK_DEPTH = 0.9
"""That trough must be at most this share of the lesser peak."""
PEAK_EVIDENCE = 30.0
"""And a single peak must fit worse by this much, on the scale of a chi-square."""
MISFIT = 1.0
"""Noise above this, which is half a spread or the nominal error of a close, may be a shape that the fit has missed."""
CROSSING_TOLERANCE = 1e-8
"""The most that an option may be worth less than that of an earlier expiry, as a share of the forward."""


@dataclass(frozen=True)
class SmoothFit:
    """One density on a fine grid and on a coarse one. `calendar_bound` says that another expiry changed its fit."""

    density: Density
    coarse: Density
    calendar_bound: bool


@dataclass(frozen=True)
class _Slice:
    chain: Expiry
    spline: LogSpline
    restrictions: Restrictions
    solution: Solution

    @cached_property
    def density(self) -> Density:
        moneyness, values = self.spline.tabulate(self.solution, FINE_NODES)
        terms = self.chain.forward, self.chain.discount, self.chain.years
        return Density(self.chain.forward * moneyness, values, *terms, self.solution.converged).normalised()

    def refitted(self, **changes: object) -> "_Slice":
        restrictions = replace(self.restrictions, **changes)  # type: ignore[arg-type]
        return _Slice(self.chain, self.spline, restrictions, self.spline.solve(self.solution, restrictions))

    def retried(self) -> "_Slice":
        """The marginal likelihood can have a second optimum, at which a sharp shape passes for noise.

        So a fit with much noise is made to trust its prices, and is then set free again. That fit is taken if its noise
        stays far lower. Closes must outnumber its terms, since a few noisy ones can always be interpolated.
        """
        spline, noise = self.spline, self.solution.noise
        if noise <= MISFIT:
            return self
        try:
            close = spline.solve(spline.solve(self.solution, self.restrictions, noise / 20), self.restrictions)
        except NoDensity:
            return self
        strikes = len(np.unique(spline.observed.moneyness[~spline.observed.capped]))
        is_tested = spline.observed.has_spreads or strikes >= close.freedom + 3
        return replace(self, solution=close) if is_tested and close.converged and close.noise < noise / 4 else self


def fit_smooth(chain: Expiry) -> Density:
    """The smooth density of one expiry by itself."""
    low, high = chain.smile.observations.span
    density = _fit_alone(chain.smile, _support(chain.smile, NOWHERE)).density
    return replace(density, strikes=(low * chain.forward, high * chain.forward))


def listed(expiries: Sequence[Listed]) -> list[Estimate | NoDensity]:
    def estimate(fit: SmoothFit, expiry: Listed) -> Estimate:
        span = expiry.chain.smile.observations.span
        return Estimate(fit.coarse, span, expiry.judged, facts={"calendar_bound": fit.calendar_bound})

    fits = zip(fit_smooth_surface([each.chain for each in expiries]), expiries, strict=True)
    return [fit if isinstance(fit, NoDensity) else estimate(fit, expiry) for fit, expiry in fits]


def fit_smooth_surface(chains: Sequence[Expiry]) -> list[SmoothFit | NoDensity]:
    """A fit for each chain, or the reason why there is none.

    Each expiry is first fitted alone. Then, from the shortest to the longest, one that crosses is fitted again above
    the earlier ones and, as far as its own quotes allow, below what later ones quote. At equal strike over forward,
    time values then never fall with `years`, on the fine grids or on the coarse ones.
    """
    results: dict[int, SmoothFit | NoDensity] = {}
    alone: dict[int, _Slice] = {}
    reaches: dict[int, tuple[float, float]] = {}
    reach = support = NOWHERE
    for index in sorted(range(len(chains)), key=lambda index: chains[index].years):
        try:
            support = _support(chains[index].smile, support)
            alone[index] = _fit_alone(chains[index].smile, support)
            reaches[index] = reach = _widened(chains[index].smile, reach)
        except NoDensity as reason:
            results[index] = reason
    done: list[SmoothFit] = []
    for index, own in alone.items():
        earlier = [fit for fit in done if fit.density.years < own.chain.years]
        earlier = [fit for fit in earlier if fit.density.years == earlier[-1].density.years]
        later = [other for other in alone.values() if other.chain.years > own.chain.years]
        results[index] = fit = attempt(_between, own, earlier, later[:4], reaches[index])
        if isinstance(fit, SmoothFit):
            done.append(fit)
    return [results[index] for index in range(len(chains))]


def _widened(chain: Expiry, reach: tuple[float, float]) -> tuple[float, float]:
    """The range of log moneyness that holds both `reach` and the chain's prices."""
    low, high = np.log(chain.observations.span)
    return min(reach[0], low), max(reach[1], high)


def _support(chain: Expiry, least: tuple[float, float]) -> tuple[float, float]:
    """A range of log moneyness that holds `least`, and within which the chain's tails die out."""
    total_vol = chain.observations.total_vol
    low, high = total_vol * tail_starts(_widened(chain, NOWHERE), total_vol)
    return min(max(6 * low, low - 8), least[0]), max(min(6 * high, high + 8), least[1])


def _fit_alone(chain: Expiry, support: tuple[float, float]) -> _Slice:
    """With one peak, unless the quotes demand more."""
    observed = chain.observations
    spline = LogSpline(observed, *support)
    restrictions = Restrictions(_widened(chain, NOWHERE))
    single = _Slice(chain, spline, restrictions, spline.solve(spline.start(), restrictions)).retried()
    if single.solution.noise <= MISFIT and not _has_a_shelf(single.density, observed.total_vol):
        return single
    low, high = np.log(single.density.quantile([PEAK_MASS / 10, 1 - PEAK_MASS / 10]) / chain.forward)
    several = single.refitted(peaks=(low, high)).retried()
    noise = several.solution.noise
    evidence = spline.loss(single.solution.errors, noise)[0] - spline.loss(several.solution.errors, noise)[0]
    peaks = _span_of_peaks(several.density) if evidence > PEAK_EVIDENCE else None
    return single if peaks is None else several.refitted(peaks=peaks)


def _has_a_shelf(density: Density, total_vol: float) -> bool:
    """Whether the density is nearly flat away from its peak, as it is where a second one is held down."""
    z = np.log(density.grid / density.forward) / total_vol
    inner = (density.cumulative > PEAK_MASS / 2) & (density.cumulative < 1 - PEAK_MASS / 2)
    away = np.abs(z - z[np.argmax(density.values)]) > 0.3
    return bool(np.any(inner & away & (np.abs(np.gradient(np.log(density.values), z)) < 0.08)))


def _span_of_peaks(density: Density) -> tuple[float, float] | None:
    """A range of log moneyness that holds all peaks of weight, if there are several."""
    values, top = density.values, int(np.argmax(density.values))
    kept: list[int] = []
    for peak in 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])):
        first, last = min(int(peak), top), max(int(peak), top)
        trough = first + np.argmin(values[first : last + 1])
        mass = density.cumulative[trough] if peak < top else 1 - density.cumulative[trough]
        if mass > PEAK_MASS and values[trough] < PEAK_DEPTH * values[peak]:
            kept.append(int(peak))
    if not kept:
        return None
    low, high = np.log(density.grid[[min(top, *kept), max(top, *kept)]] / density.forward)
    return low, high


def _between(own: _Slice, earlier: list[SmoothFit], later: list[_Slice], reach: tuple[float, float]) -> SmoothFit:
    moneyness = own.spline.nodes[1:-1:2]
    floor, ceiling = np.zeros(len(moneyness)), np.full(len(moneyness), np.inf)
    for fit in earlier:
        floor = np.maximum(floor, fit.density.time_values(moneyness))
    for other in later:
        low, high = other.chain.observations.span
        quoted = (moneyness >= low) & (moneyness <= high)
        ceiling[quoted] = np.minimum(ceiling[quoted], other.density.time_values(moneyness[quoted]))
    floored, capped = floor > CROSSING_TOLERANCE / 4, np.isfinite(ceiling) & (ceiling > 1e-7)
    values = own.density.time_values(moneyness)
    bound = bool(np.any((floored & (values < floor)) | (capped & (values > ceiling))))
    if bound:
        # The margin takes up what the one-sided terms let through, and is smallest where prices are large.
        margin = np.clip(1e-4 / np.sqrt(floor[floored]), 1e-3, 0.005)
        own = own.refitted(
            reach=reach,
            moneyness=np.concatenate([moneyness[floored], moneyness[capped]]),
            value=np.concatenate([floor[floored] * (1 + margin), ceiling[capped]]),
            weight=np.concatenate([1 / margin, np.full(capped.sum(), -20.0)]),
        )
    density = own.density
    for fit in earlier:
        density = _lifted(density, fit.density)
    return SmoothFit(density, density.coarsened(_nodes_above(density, earlier)), bound or density is not own.density)


def _lifted(density: Density, earlier: Density) -> Density:
    """The density of the larger of the two call prices, which is convex too. It removes what is left of a crossing."""
    moneyness = density.grid / density.forward
    lift = np.maximum(earlier.time_values(moneyness) - density.time_values(moneyness) - CROSSING_TOLERANCE / 2, 0)
    if not lift.any():
        return density
    gained = np.diff(np.diff(lift) / np.diff(moneyness), prepend=0, append=0)
    return replace(density, values=np.maximum(density.values + gained / trapezoid_weights(density.grid), 0))


def _nodes_above(density: Density, earlier: list[SmoothFit]) -> np.ndarray:
    """Coarse nodes on which the expiries do not cross either.

    A coarse grid prices exactly at its nodes and too high between them. A node at which an earlier coarse density is
    too dear is therefore moved to the nearest node of that one, and an end to its end.
    """
    nodes = density.coarse_nodes() / density.forward

    def crossed(moneyness: np.ndarray, fit: SmoothFit) -> np.ndarray:
        return fit.coarse.time_values(moneyness) > density.time_values(moneyness) + 0.75 * CROSSING_TOLERANCE

    ends, nodes = nodes[[0, -1]], nodes[1:-1]
    for fit in earlier:
        theirs = fit.coarse.grid / fit.coarse.forward
        nearest = theirs[np.searchsorted((theirs[1:] + theirs[:-1]) / 2, nodes)]
        nodes = np.where(crossed(nodes, fit), nearest, nodes)
        ends = np.where(crossed(ends, fit), theirs[[0, -1]], ends)
    for fit in earlier[:-1]:
        nodes = nodes[~crossed(nodes, fit)]
    return density.forward * np.union1d(ends, nodes[(nodes > ends[0]) & (nodes < ends[1])])
