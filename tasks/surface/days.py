"""The stage that reduces a day's volatilities to what lasts: sums for the factor model, and variance swap rates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd

from nightdesk.estimators.surface.basis import Basis
from nightdesk.estimators.surface.methods import METHODS
from nightdesk.estimators.surface.statistics import day_statistics
from nightdesk.estimators.surface.variance_swaps import CURVE_FACTORS, at_tenors, fair_variance, fit_variance_curve
from nightdesk.schemas.config import Desk
from nightdesk.schemas.surface import DAY_STATISTICS, VARIANCE_SWAP_FACTORS, VARIANCE_SWAPS, Underlying
from nightdesk.schemas.table import View
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Rows, Skip, pick
from nightdesk.tasks.engine.history import Table, starts_of_runs, take
from nightdesk.tasks.history import Instrument
from nightdesk.tasks.quotes.vols import UnderlyingStage

TENOR_DAYS = np.array([30, 46, 91, 183, 274, 365, 548, 730])
LEAST_QUOTED = 0.9
LEAST_SPLIT = 0.1
"""Where the spot's log return is this far from the return on one basis, strikes no longer name the same contracts."""


@dataclass(frozen=True)
class Expiry:
    """One series' usable quotes on one day, by strike."""

    root: str
    expiry: np.datetime64
    years: float
    forward: float
    strike: np.ndarray
    moneyness: np.ndarray
    iv: np.ndarray

    def within(self, low: float, high: float) -> "Expiry":
        kept = (self.moneyness >= low) & (self.moneyness <= high)
        return replace(self, strike=self.strike[kept], moneyness=self.moneyness[kept], iv=self.iv[kept])


def expiries_of(vols: Table) -> list[Expiry]:
    """From one day's rows of `implied_vols`, sorted by key."""
    vols = take(vols, vols["usable"])
    root, expiry, years, forward = (vols[name] for name in ("root", "expiry", "years", "forward"))
    strike, iv = vols["strike"], vols["iv"]
    moneyness, starts = strike / forward, np.flatnonzero(starts_of_runs(vols, ["root", "expiry"]))
    runs = pairwise([*starts, len(iv)])
    return [Expiry(root[a], expiry[a], years[a], forward[a], strike[a:b], moneyness[a:b], iv[a:b]) for a, b in runs]


def in_range(expiries: list[Expiry], underlying: Underlying) -> list[Expiry]:
    shortest, longest = underlying.maturity_years
    cut = (expiry.within(*underlying.moneyness) for expiry in expiries if shortest <= expiry.years <= longest)
    return [expiry for expiry in cut if len(expiry.iv)]


def points_of(expiries: list[Expiry]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Moneyness, years and implied volatility of all their quotes."""
    years = np.repeat([expiry.years for expiry in expiries], [len(expiry.iv) for expiry in expiries])
    return np.concatenate([e.moneyness for e in expiries]), years, np.concatenate([e.iv for e in expiries])


def split_dates(instrument: Instrument, dates: np.ndarray, spots: np.ndarray) -> list[date]:
    """Those of the dates on which a strike names another contract than on the one before: a declared or clear split."""
    history = instrument.at_spots(dates, spots).history
    gaps = np.abs(np.diff(np.log(spots) - history.log_levels(dates)))
    steps = zip(pairwise(dates.tolist()), gaps, strict=True)
    return [day for (before, day), gap in steps if gap > LEAST_SPLIT or history.carry(before, day) != 1]


basis_over = lru_cache(maxsize=8)(Basis.over)


class Days(UnderlyingStage):
    name = "surface_days"
    version, revision = 2, "narrow strikes and a lone expiry are caveats"
    views = (DAY_STATISTICS, VARIANCE_SWAPS, VARIANCE_SWAP_FACTORS)
    months = 6

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return pick(desk.settings_of(subject), "moneyness", "maturity_years") | pick(desk.surface, "estimator")

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return [Need("vols", (subject,), daily=True)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        vols, forwards = job.read("implied_vols"), job.read("forwards")
        underlying = job.desk.settings_of(job.subject)
        basis = basis_over(underlying.moneyness, underlying.maturity_years)
        binned = METHODS[job.desk.surface.estimator].binned

        def compute(day: date) -> DayResult:
            expiries = expiries_of(vols.arrays(day))
            if not expiries:
                raise Skip("no usable quotes")
            result, chosen = _variance_swaps(job.subject, expiries), in_range(expiries, underlying)
            if (share := result[VARIANCE_SWAPS]["quoted_share"][0]) < LEAST_QUOTED:
                job.caveat(
                    "narrow_strikes",
                    f"The strikes cover {share:.0%} of the volatility index's variance, so it is biased low.",
                )
            if len({expiry.expiry for expiry in chosen}) == 1:
                job.caveat("one_expiry", "One expiry is in the factors' range, so the term factor mostly carries over.")
            if chosen:
                moneyness, years, iv = points_of(chosen)
                sums = day_statistics(basis, np.zeros(len(iv), int), moneyness, years, np.log(iv), binned)
                result[DAY_STATISTICS] = {
                    "underlying": job.subject,
                    "spot": forwards.arrays(day)["spot"][0],
                    "shortest": years.min(),
                    "sums": list(sums.packed()),
                }
            return result

        return compute


def _variance_swaps(underlying: str, expiries: list[Expiry]) -> dict[View, Rows]:
    """An expiry counts if it has three strikes, on both sides of the forward."""
    wide = [e for e in expiries if len(e.iv) >= 3 and e.moneyness[0] < 1 < e.moneyness[-1]]
    tenors = TENOR_DAYS / 365
    variance = share = np.full(len(tenors), np.nan)
    if wide:
        replicated = sorted((e.years, *fair_variance(e.moneyness, e.iv, e.years)) for e in wide)
        years, rates, shares = np.transpose(replicated)
        variance = at_tenors(years, rates, tenors)
        share = at_tenors(years, rates * shares, tenors) / variance
    swaps = {"underlying": underlying, "tenor_days": TENOR_DAYS, "volatility": np.sqrt(variance), "quoted_share": share}
    known = np.isfinite(variance) & (TENOR_DAYS > 30)
    curves = pd.DataFrame([{"underlying": underlying, **curve} for curve in _curves(tenors[known], variance[known])])
    return {VARIANCE_SWAPS: swaps, VARIANCE_SWAP_FACTORS: curves}


def _curves(years: np.ndarray, variance: np.ndarray) -> Iterator[dict[str, object]]:
    for model, factors in CURVE_FACTORS.items():
        row: dict[str, object] = {"model": model, "tenors": len(years)}
        if len(years) > factors:
            curve = fit_variance_curve(years, variance, model)
            row |= {f"z{number}": value for number, value in enumerate(curve.factors, 1)}
            row |= {"error": np.sqrt(np.mean((curve(years) - variance) ** 2)), "admissible": curve.admissible}
        yield row
