"""The quarter's model: fitted on its first trading day, or loaded."""

from collections.abc import Callable
from datetime import date
from functools import cache

from nightdesk.estimators.default import model_file
from nightdesk.estimators.default.methods import METHODS, SELECTIONS
from nightdesk.estimators.default.model import Model
from nightdesk.estimators.default.ratios import RATIOS
from nightdesk.estimators.default.statements import Statements, point_in_time
from nightdesk.estimators.methods import Method
from nightdesk.schemas.config import Desk
from nightdesk.schemas.default import FITS
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.section import suggestion
from nightdesk.tasks.default import loaded
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip, Stage, ever, pick

SUBJECT = "firms"
NO_STATEMENTS = "no firm has a statement that is recent enough; see default.max_age_months"
STATEMENT_SETTINGS = {"publication_lag_days", "max_age_months"}


def quarter_start(day: date) -> date:
    return date(day.year, day.month - (day.month - 1) % 3, 1)


def refit_day(desk: Desk, day: date) -> date:
    return desk.trading_days.on_or_after(quarter_start(day))


def input_needs(years: int, until: Callable[[date], date]) -> list[Need]:
    """Statements from `years` before the quarter, and every default."""

    def since(day: date) -> date:
        return quarter_start(day).replace(year=day.year - years)

    return [Need("accounts", since=since, until=until), Need("defaults", since=ever, until=until)]


def known_statements(job: Job) -> Statements:
    """As they were known on the date being computed."""
    accounts, defaults = (job.read(kind).window() for kind in ("accounts", "defaults"))
    return point_in_time(accounts, defaults, job.desk.default.publication_lag_days, job.desk.default.max_age_months)


def model_needs(desk: Desk) -> list[Need]:
    return [] if desk.default.is_loaded else [Need(Fit.name, (SUBJECT,), since=quarter_start)]


def models_of(job: Job) -> Callable[[date], Model]:
    """The model that holds on a day. That function raises `Skip` if there is none. `pretrained` needs the accounts."""
    settings = job.desk.default

    @cache
    def shipped(name: str, with_market_values: bool) -> Model:
        return model_file.from_json(model_file.pretrained(name, with_market_values))

    @cache
    def of_quarter(start: date) -> Model:
        if path := settings.model_file:
            model = loaded.from_file(path)
            if model.as_of > start:
                raise Skip(f"the model in {path.name} uses outcomes up to {model.as_of}; export an earlier one")
            return model
        if settings.pretrained:
            if (accounts := job.read("accounts").window()).empty:
                raise Skip(NO_STATEMENTS)
            return shipped(settings.pretrained, settings.use_market_value and loaded.has_market_values(accounts, start))
        fits = job.read(FITS.name).on(refit_day(job.desk, start))
        if fits.empty:
            raise Skip(
                f"too few defaults or statements with a known 12-month outcome by {start} to fit a model; load more "
                'history, set default.model_file to a model from another store, or default.pretrained to "us-listed"'
            )
        return model_file.from_json(fits["model"].item())

    return lambda day: of_quarter(quarter_start(day))


class Fit(Stage):
    name = "default_fit"
    version = 4
    revision = "ratios are ranked among peers, old outcomes fade, and one steeper curve gives the PD all year"
    views = (FITS,)
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return [SUBJECT] if held["accounts"] and not desk.default.is_loaded else []

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        for name in desk.default.ratios:
            if name not in RATIOS:
                raise DeskError(f"default.ratios: unknown ratio {name!r}; {suggestion(name, list(RATIOS))}")
        return pick(desk.default, "ratios", "use_market_value", "selection", "history_years", *STATEMENT_SETTINGS)

    def methods(self, desk: Desk, subject: str) -> list[Method]:
        return [*(METHODS[name] for name in desk.default.models), SELECTIONS[desk.default.selection]]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        # A year for the outcome, one for the delay in publishing, one for peers, and one for their year before.
        return input_needs(desk.default.history_years + 4, until=quarter_start)

    def runs_on(self, desk: Desk, subject: str, day: date) -> bool:
        return day == refit_day(desk, day)

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.estimators.default.training import TooLittleData, train

        settings = job.desk.default

        def compute(day: date) -> DayResult:
            as_of = quarter_start(day)
            try:
                model = train(known_statements(job).settled(as_of, settings.history_years), as_of, dict(settings))
            except TooLittleData as error:
                raise Skip(str(error)) from None
            return {FITS: {"model": model_file.to_json(model)}}

        return compute
