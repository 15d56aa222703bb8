"""The daily stages. One stores only what changed; the other marks a date as whole, and views put the two together."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import date
from functools import cache

import numpy as np
import pandas as pd

from nightdesk.schemas.config import Desk
from nightdesk.schemas.default import CHANGES, EXITS, MODELS
from nightdesk.tasks.contract import DayResult, Held, Job, Need, Skip, Stage, same_day
from nightdesk.tasks.default import fit
from nightdesk.tasks.default.fit import SUBJECT, quarter_start


class Changes(Stage):
    name = "default_changes"
    views = (CHANGES, EXITS)
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return [SUBJECT] if held["accounts"] else []

    def settings(self, desk: Desk, subject: str) -> object:
        return [desk.default.model_dump(include=fit.STATEMENT_SETTINGS | fit.RATING_SETTINGS), fit.model_digest(desk)]

    def needs(self, desk: Desk, subject: str) -> list[Need]:
        # Behind the oldest current statement lie its delay, the one it replaced, and the year before that.
        return [*fit.input_needs(desk.default.max_age_months // 12 + 4, until=same_day), *fit.model_needs(desk)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.tasks.default.rows import score_rows

        model_on = fit.models_of(job)
        last_days = {quarter_start(day): day for day in job.days}
        statements_of = cache(lambda start: fit.statements_on(job, last_days[start]))

        def compute(day: date) -> DayResult:
            model, statements = model_on(day), statements_of(quarter_start(day))
            today, before = statements.current(day), statements.current(job.desk.trading_days.shift(day, -1))
            changed = np.flatnonzero(today if day == fit.refit_day(job.desk, day) else today & ~before)
            ended = statements.take(before & ~today)
            gone = ended.take(~pd.Index(ended.firm).isin(statements.firm[changed]))
            exits = {
                "firm": gone.firm,
                "reason": np.where(gone.default <= np.datetime64(day), "defaulted", "statement too old"),
                "period_end": gone.period_end,
                "published": gone.published,
            }
            if not len(changed):
                return {EXITS: exits}
            return {EXITS: exits, CHANGES: score_rows(model, statements, changed, day, job.desk.default)}

        return compute


class Scores(Stage):
    name = "default"
    views = (MODELS,)
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return [SUBJECT] if held["accounts"] else []

    def settings(self, desk: Desk, subject: str) -> object:
        return fit.model_digest(desk)

    def needs(self, desk: Desk, subject: str) -> list[Need]:
        return [Need(Changes.name, (SUBJECT,), since=quarter_start), *fit.model_needs(desk)]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        model_on = fit.models_of(job)

        def compute(day: date) -> DayResult:
            model = model_on(day)
            changes, exits = (job.read(view.name).window(day) for view in (CHANGES, EXITS))
            left = changes["firm"].map(exits.groupby("firm")["date"].max()) if len(exits) else pd.NaT
            if (changes["date"] < left).all():
                raise Skip("no firm has a statement that is recent enough; see default.max_age_months")
            ratings = pd.DataFrame(map(asdict, model.ratings.values()))[["accuracy_ratio", "parameters"]]
            return {
                MODELS: ratings.assign(
                    model=list(model.ratings),
                    headline=[name == model.headline for name in model.ratings],
                    as_of=pd.Timestamp(model.as_of),
                    source="loaded" if job.desk.default.model_file else "fitted",
                    validation=model.validation,
                    statements=model.statements,
                    defaults=model.defaults,
                    ratios=", ".join(model.ranks.names),
                )
            }

        return compute
