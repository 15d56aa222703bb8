"""The stage that reads the day's arbitrage-free surface at the fixed horizons."""

from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.market.fit import TooFewQuotes, fit_quotes
from nightdesk.estimators.surface.smile_summary import MOST_MISS, is_near, is_quoted, miss, quote_smile
from nightdesk.schemas.config import Desk
from nightdesk.schemas.surface import SMILE_SUMMARY
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip
from nightdesk.tasks.engine.history import take
from nightdesk.tasks.quotes.vols import UnderlyingStage


class SmileSummary(UnderlyingStage):
    name = "smile_summary"
    version, revision = 2, "a surface that misses the quotes beside a horizon is a caveat"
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
            rows: list[dict[str, Any]] = []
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
            misses = {days: miss(surface, quotes, days / 365) for days in (row["horizon_days"] for row in rows)}
            if poor := [str(days) for days, size in misses.items() if size > MOST_MISS]:
                job.caveat(
                    "poor_fit",
                    f"The smile summary at {', '.join(poor)} days is from a surface that misses the quotes near the "
                    f"money by up to {max(misses.values()):.0%} of their volatility. Look for a stale expiry.",
                    item="smile summary",
                )
            return {SMILE_SUMMARY: pd.DataFrame(rows)}

        return compute
