"""The stage that gives each method's density at fixed horizons."""

from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np

from nightdesk.estimators.spd.expiry import NoDensity, attempt
from nightdesk.estimators.spd.horizon import Horizon, Outlook, neighbours
from nightdesk.estimators.spd.methods import METHODS, DensityMethod
from nightdesk.estimators.surface.model import FactorModel
from nightdesk.schemas.config import Desk
from nightdesk.schemas.spd import SPD_HORIZON, SPD_HORIZON_LEFT_OUT, SPD_HORIZON_SUMMARY
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip
from nightdesk.tasks.quotes.vols import UnderlyingStage
from nightdesk.tasks.spd.listed import listings, quote_needs
from nightdesk.tasks.spd.rows import Sheet, stored_densities
from nightdesk.tasks.surface.known import KnownFactors, factor_needs

EXERCISE = ("none", "removed", "unknown")


class Horizons(UnderlyingStage):
    name = "spd_horizons"
    version, revision = 2, "nonsense is left out, and what lies beyond the strikes is marked"
    views = (SPD_HORIZON, SPD_HORIZON_SUMMARY, SPD_HORIZON_LEFT_OUT)

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return {"horizon_days": sorted(set(desk.spd.horizon_days))}

    def methods(self, desk: Desk, subject: str) -> list[DensityMethod]:
        return list(METHODS.values())

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return [*quote_needs(subject), Need("spd", (subject,)), *factor_needs(subject)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        known, grids, summaries = KnownFactors(job), job.read("spd"), job.read("spd_summary")

        def factors(day: date) -> tuple[FactorModel, np.ndarray]:
            try:
                tracker, values = known.on(day)
            except Skip as reason:
                raise NoDensity(str(reason)) from None
            known.caveat(day)
            return tracker.model, values

        def compute(day: date) -> DayResult:
            stored = stored_densities(grids.on(day), summaries.on(day), ["root", "expiry", "method"])
            expiries = [(row, each) for row, each in listings(job, day) if (row.root, row.expiry, "smooth") in stored]
            if not expiries:
                raise Skip("no expiry has a density")
            sheet, chains = Sheet(job, *self.views), [listed.chain.smile for _, listed in expiries]
            for days in sorted(set(job.desk.spd.horizon_days)):
                keys = {name: {"underlying": job.subject, "horizon_days": days, "method": name} for name in METHODS}
                if isinstance(places := attempt(neighbours, chains, days / 365), NoDensity):
                    for key in keys.values():
                        sheet.add(key, places, {})
                    continue
                around = [expiries[place][0] for place in places]
                horizon = Horizon(days / 365, [chains[place] for place in places], around[0].spot)
                facts = {
                    "expiry_before": None if horizon.is_early else around[0].expiry,
                    "expiry_after": around[-1].expiry,
                    "early_exercise": max((series.early_exercise for series in around), key=EXERCISE.index),
                }
                for name, key in keys.items():
                    own = [stored.get((series.root, series.expiry, name)) for series in around]
                    outlook = Outlook(horizon, chains, own, partial(factors, day), job.rng(day, f"spd {days}"))
                    sheet.add(key, attempt(METHODS[name].function, outlook), facts)
            return sheet.result()

        return compute
