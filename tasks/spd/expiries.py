"""The stage that gives each listed expiry a density by each method that fits listed expiries."""

from collections.abc import Callable
from datetime import date

from nightdesk.estimators.spd.estimate import POOR_FIT, Estimate
from nightdesk.estimators.spd.expiry import NoDensity
from nightdesk.estimators.spd.methods import METHODS, DensityMethod
from nightdesk.schemas.config import Desk
from nightdesk.schemas.spd import SPD, SPD_LEFT_OUT, SPD_SUMMARY
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need
from nightdesk.tasks.quotes.vols import UnderlyingStage
from nightdesk.tasks.spd.listed import listings, quote_needs
from nightdesk.tasks.spd.rows import Sheet


class Expiries(UnderlyingStage):
    name = "spd"
    version, revision = 4, "a sharp shape no longer passes for noise, and a poor fit to closes is a caveat"
    views = (SPD, SPD_SUMMARY, SPD_LEFT_OUT)
    inherits = ("vols",)

    def methods(self, desk: Desk, subject: str) -> list[DensityMethod]:
        return [method for method in METHODS.values() if method.listed]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return quote_needs(subject)

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        def compute(day: date) -> DayResult:
            sheet, expiries = Sheet(job, *self.views), listings(job, day)
            for name, method in METHODS.items():
                if not method.listed:
                    continue
                settings = {key: getattr(job.desk.spd, key) for key in method.settings}
                estimates = method.listed([listed for _, listed in expiries], **settings)
                for (series, _), estimate in zip(expiries, estimates, strict=True):
                    key = {"underlying": job.subject, "root": series.root, "expiry": series.expiry, "method": name}
                    sheet.add(key, estimate, {"early_exercise": series.early_exercise})
                if name == "smooth":
                    _caveat_poor_fits(job, [series.expiry for series, _ in expiries], estimates)
            return sheet.result()

        return compute


def _caveat_poor_fits(job: Job, expiries: list[date], estimates: list[Estimate | NoDensity]) -> None:
    fitted = [(expiry, each) for expiry, each in zip(expiries, estimates, strict=True) if isinstance(each, Estimate)]
    if poor := [expiry for expiry, each in fitted if each.fits_poorly]:
        job.caveat(
            "poor_fit",
            f"The densities of {len(poor)} of {len(fitted)} expiries, the first on {min(poor):%Y-%m-%d}, price "
            f"{POOR_FIT}. The view spd_summary has each one's fit.",
        )
