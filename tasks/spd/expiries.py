"""The stage that gives each listed expiry a density by each method that fits listed expiries."""

from collections.abc import Callable
from datetime import date

import pandas as pd

from nightdesk.estimators.spd.methods import METHODS, DensityMethod
from nightdesk.schemas.config import Desk
from nightdesk.schemas.spd import SPD, SPD_LEFT_OUT, SPD_SUMMARY
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need
from nightdesk.tasks.quotes.vols import UnderlyingStage
from nightdesk.tasks.spd.listed import listings, quote_needs
from nightdesk.tasks.spd.rows import Sheet

POOR_FIT = 0.8


class Expiries(UnderlyingStage):
    name = "spd"
    version, revision = 3, "nonsense is left out, and what lies beyond the strikes is marked"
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
            result = sheet.result()
            _caveat_poor_fits(job, pd.DataFrame(result[SPD_SUMMARY]))
            return result

        return compute


def _caveat_poor_fits(job: Job, summaries: pd.DataFrame) -> None:
    smooth = summaries[summaries["method"] == "smooth"]
    if len(poor := smooth[smooth["inside_spread"] < POOR_FIT]):
        job.caveat(
            "poor_fit",
            f"The densities of {len(poor)} of {len(smooth)} expiries price under {POOR_FIT:.0%} of their quotes inside "
            f"the spread, the first on {poor['expiry'].min():%Y-%m-%d}. The view spd_summary has each one's share.",
        )
