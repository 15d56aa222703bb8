"""The stage that forecasts a symbol's variance, and finds its regime and its variance risk premium."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from nightdesk.estimators.methods import Method
from nightdesk.schemas.config import Desk
from nightdesk.schemas.table import View
from nightdesk.schemas.volatility import FORECASTS, HORIZONS, PREMIUM, REALIZED_VARIANCE, REGIMES, SESSION
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Rows, Skip, Stage, pick
from nightdesk.tasks.engine.history import Table, take
from nightdesk.tasks.history import HISTORY, Instrument, all_tickers, history_needs, read_instruments
from nightdesk.tasks.history.doubts import caveat_moves
from nightdesk.tasks.spd.history import fullest
from nightdesk.tasks.surface.days import LEAST_QUOTED
from nightdesk.tasks.volatility import doubts
from nightdesk.tasks.volatility.realized import Realized, symbols_of
from nightdesk.tasks.volatility.series import Series, from_closes, from_sessions, overnight_factor

if TYPE_CHECKING:
    from nightdesk.estimators.volatility import forecast
    from nightdesk.estimators.volatility.observed import Observed

YEARS = 6
"""Before the date's own: four for a fit, and two for the losses that weight it."""
SWAP_DAYS = 30


def window_start(day: date) -> date:
    return date(day.year - YEARS, 1, 1)


def options_start(day: date) -> date:
    return day - timedelta(days=730)


def _has_options(desk: Desk, held: Held, symbol: str) -> bool:
    return symbol in held["options"] and symbol in desk.underlyings(held["options"])


class Forecasts(Stage):
    name = "volatility"
    version = 2
    revision = "a wild day is told for as long as it moves the forecast, and so is a change of units"
    views = (FORECASTS, REGIMES, PREMIUM)
    inherits = ("vols",)
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return symbols_of(desk, held)

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return pick(desk.volatility, "regimes") | {"is_listed": bool(desk.volatility.symbols)}

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        from nightdesk.estimators.volatility.methods import BOTH, models_in_use

        return [*models_in_use(BOTH, desk.volatility.models), HISTORY]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        """A symbol that no input has ever named is awaited as a close, so that a slip in its spelling is told."""
        own, quoted = (subject,), (subject,) if _has_options(desk, held, subject) else ()
        is_unknown = not quoted and all(subject not in held[kind] for kind in ("realized", "intraday", "prices"))
        return [
            Need("realized", own, window_start),
            Need(Realized.name, own if subject in held["intraday"] else (), window_start),
            Need("vols", quoted, options_start),
            Need("surface_days", quoted, options_start),
            *history_needs(held, desk.trading_days, lambda day: own, window_start, lambda day: is_unknown),
        ]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.estimators.volatility.forecast import run_models
        from nightdesk.estimators.volatility.methods import CLOSES, REALIZED, models_in_use

        def compute(day: date) -> DayResult:
            instrument, first = _instrument(job, day), window_start(day)
            given, measured = (job.read(name).arrays(first, day) for name in ("realized", REALIZED_VARIANCE.name))
            closes = from_closes(instrument, job.desk.trading_days)
            sessions = from_sessions(given, measured, closes)
            series = doubts.chosen(job, sessions, closes, day)
            doubts.caveat_series(job, series, day)
            swaps = job.read("variance_swaps").arrays(options_start(day), day)
            swaps = take(swaps, (swaps["tenor_days"] == SWAP_DAYS) & (swaps["volatility"] > 0))
            is_quoted = np.datetime64(day) in swaps["date"]
            if series is sessions:
                doubts.caveat_wild_days(job, sessions, partial(_headline, swaps=swaps))
                doubts.caveat_sessions(job, sessions, closes, given, measured, day)
            if instrument and (series is closes or is_quoted):
                caveat_moves(job, instrument, "the forecasts")
            observed = _observed(series, swaps, is_quoted)
            models = models_in_use(REALIZED if series is sessions else CLOSES, job.desk.volatility.models)
            found = run_models(observed, models, len(series) - 1)
            result = {FORECASTS: _rows(job, series, found)}
            if is_quoted:
                result[PREMIUM] = _premium(job, series, closes, found, swaps)
            return result | (_regime(job, series, observed, day) if job.desk.volatility.regimes else {})

        return compute


def _instrument(job: Job, day: date) -> Instrument | None:
    """On its closes, or on the spots of its options if there are more of those."""
    forwards = job.read("forwards").window()
    if forwards.empty and all_tickers(job.held, [job.subject], day).isdisjoint(job.held["prices"]):
        return None
    instrument = read_instruments(job, [job.subject], window_start(day), day)[job.subject]
    if instrument.delisted:
        raise Skip(f"it was delisted on {instrument.delisted}")
    if (found := fullest(instrument, forwards)) is not instrument:
        job.caveat("spots", "its returns are from the spots of its options, which have more days than its closes")
    return found


def _observed(series: Series, swaps: Table, with_month: bool) -> "Observed":
    """Slow fits are renewed on each month's first day."""
    from nightdesk.estimators.volatility.observed import Observed

    return Observed(
        series.variance if series.measure == SESSION else None,
        series.returns,
        series.aligned(swaps["date"], swaps["volatility"] ** 2),
        np.unique(series.dates.astype("datetime64[M]"), return_index=True)[1],
        (*HORIZONS, round(series.days_a_year * SWAP_DAYS / 365)) if with_month else HORIZONS,
    )


def _headline(sessions: Series, swaps: Table) -> np.ndarray:
    """The last day's variance at each horizon."""
    from nightdesk.estimators.volatility.forecast import COMBINATION, run_models
    from nightdesk.estimators.volatility.methods import REALIZED, models_in_use

    members = [model for model in models_in_use(REALIZED, ()) if model.is_member]
    return run_models(_observed(sessions, swaps, False), members, len(sessions) - 1).models[COMBINATION].variance[-1]


def _rows(job: Job, series: Series, found: "forecast.Forecasts") -> Rows:
    from nightdesk.estimators.volatility.forecast import COMBINATION

    for name, reason in found.failures.items():
        job.caveat("model_left_out", f"{name} is left out, since {reason.partition(';')[0]}", item=name)
    rows = []
    for name, each in found.models.items():
        if not each.converged:
            job.caveat("not_converged", f"the fit of {name} stopped at its cap, and its figures are kept", item=name)
        for column, horizon in enumerate(HORIZONS):
            if name == COMBINATION or np.isfinite(each.variance[-1, column]):
                weight = found.weights[name][-1, column] if name in found.weights else np.nan
                window = np.nan if each.windows is None else each.windows[column]
                rows.append((name, horizon, each.variance[-1, column], weight, window))
    names, horizons, variance, weights, windows = map(np.array, zip(*rows, strict=True))
    return {
        "symbol": job.subject,
        "model": names,
        "horizon_days": horizons,
        "headline": names == COMBINATION,
        "variance": variance,
        "volatility": np.sqrt(variance * series.days_a_year),
        "measure": series.measure,
        "weight": weights,
        "window_days": windows,
        "observed_on": series.dates[-1],
    }


def _premium(job: Job, series: Series, closes: Series, found: "forecast.Forecasts", swaps: Table) -> Rows:
    from nightdesk.estimators.volatility.forecast import COMBINATION

    factor = overnight_factor(series, closes) if series.measure == SESSION else None
    if series.measure == SESSION and not factor:
        job.caveat("no_nights", "its variance risk premium is too high, since too few closes tell what the night adds")
    if (share := swaps["quoted_share"][-1]) < LEAST_QUOTED:
        job.caveat("narrow_strikes", f"its strikes cover {share:.0%} of implied variance, so the premium is biased low")
    implied = swaps["volatility"][-1] ** 2
    expected = found.models[COMBINATION].variance[-1, -1] * series.days_a_year * (factor or 1.0)
    row = {"symbol": job.subject, "premium": implied - expected, "implied": implied, "forecast": expected}
    return row | {"overnight_factor": factor or np.nan}


def _regime(job: Job, series: Series, observed: "Observed", day: date) -> dict[View, Rows]:
    from nightdesk.estimators.volatility.regimes import regime

    quarter = np.datetime64(date(day.year, day.month - (day.month - 1) % 3, 1))
    if not (found := regime(observed, int(series.dates.searchsorted(quarter)))):
        return {}
    if not found.converged:
        job.caveat("not_converged", "the fit of the regimes stopped at its cap, and is kept", item="regimes")
    return {
        REGIMES: {
            "symbol": job.subject,
            "state": found.state,
            "memory": found.memory,
            "volatility": np.sqrt(found.variance * series.days_a_year),
            "days_in_state": found.days_in_state,
            "single_memory": found.single_memory,
            "likelihood_gain": found.gain,
        }
    }
