"""The nightly VaR of one portfolio."""

from collections.abc import Callable
from datetime import date
from typing import Any

from nightdesk.estimators.methods import Method
from nightdesk.schemas.config import Desk
from nightdesk.schemas.var import (
    BOOKS,
    BREAKDOWN,
    CONTRIBUTIONS,
    COPULA_FITS,
    DIVERSIFICATION,
    PNL,
    STEPS,
    TEN_DAYS,
    VALUE_AT_RISK,
    WARNINGS,
)
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Stage, pick
from nightdesk.tasks.history import HISTORY
from nightdesk.tasks.var.composition import Composition


class VarStage(Stage):
    name = "var"
    version = 5
    revision = "the whole book is checked and revalued, on the same draws on every date"
    views = (
        VALUE_AT_RISK,
        TEN_DAYS,
        CONTRIBUTIONS,
        BREAKDOWN,
        DIVERSIFICATION,
        COPULA_FITS,
        WARNINGS,
        PNL,
        BOOKS,
        STEPS,
    )
    inherits = ("hedge_values", "hedge")
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return sorted({*desk.portfolio, *held["positions"]})

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return Composition.settings(desk, subject) | pick(desk.var, "headline")

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        from nightdesk.estimators.timeseries.methods import METHODS
        from nightdesk.estimators.var.methods import models_in_use

        models = models_in_use(desk.var.headline, desk.var.models)
        margins = [METHODS[desk.var.margins]] if any("margins" in model.settings for model in models) else []
        return [*models, *margins, HISTORY]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return Composition.of(desk, subject, held).needs()

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.tasks.var.forecasts import day_rows

        composition = Composition.of(job.desk, job.subject, job.held)
        return lambda day: {
            view: {"portfolio": job.subject, **rows} for view, rows in day_rows(job, composition, day).items()
        }
