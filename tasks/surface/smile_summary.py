"""The stage that reads the day's arbitrage-free surface at the fixed horizons."""

from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from nightdesk.estimators.market.fit import TooFewQuotes, fit_quotes
from nightdesk.estimators.surface.smile_summary import is_near, is_quoted, quote_smile
from nightdesk.schemas.config import Desk
from nightdesk.schemas.surface import SMILE_SUMMARY
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip
from nightdesk.tasks.engine.history import take
from nightdesk.tasks.quotes.vols import UnderlyingStage


class SmileSummary(UnderlyingStage):
    name = "smile_summary"
    views = (SMILE_SUMMARY,)
    months = 6

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return {"horizon_days": sorted(set(desk.spd.horizon_days))}

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return [Need("vols", (subject,), daily=True)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        vols, forwards = job.read("implied_vols"), job.read("forwards")

        def compute(day: date) -> DayResult:
            quotes = take(vols.arrays(day), vols.arrays(day)["usable"])
            years, forward, strike = quotes["years"], quotes["forward"], quotes["strike"]
            columns = years, forward, quotes["discount"], strike, quotes["iv"], quotes["ask"] - quotes["bid"]
            try:
                surface = fit_quotes(forwards.arrays(day)["spot"][0], *columns).surface
            except TooFewQuotes as reason:
                raise Skip(str(reason)) from None
            if not surface.converged:
                message = "The fit of the arbitrage-free surface stopped at its cap on steps."
                job.caveat("not_converged", message, item="smile summary")
            rows = []
            for days in sorted(set(job.desk.spd.horizon_days)):
                if is_near(years, days / 365):
                    smile = quote_smile(surface, days / 365)
                    rows.append(
                        {
                            "underlying": job.subject,
                            "horizon_days": days,
                            "atm": smile.atm,
                            "risk_reversal_25": smile.risk_reversal,
                            "butterfly_25": smile.butterfly,
                            "extrapolated": not is_quoted(years, np.log(strike / forward), days / 365, smile.wings),
                        }
                    )
            if not rows:
                raise Skip("no expiry lies near any of spd.horizon_days")
            return {SMILE_SUMMARY: pd.DataFrame(rows)}

        return compute
