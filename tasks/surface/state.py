"""The stage that finds the day's factors, and from them the scenarios and tomorrow's signals."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from nightdesk.estimators.methods import Method
from nightdesk.estimators.surface.forecast import smile_signals
from nightdesk.estimators.surface.scenarios import LEAST_MOVES, simulate_moves, tail_moves, worst_moves
from nightdesk.schemas.config import Desk
from nightdesk.schemas.surface import FACTOR_NAMES, SMILES, SURFACE_FACTORS, SURFACE_SCENARIOS, Underlying
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Skip
from nightdesk.tasks.history import HISTORY, history_needs, read_instruments
from nightdesk.tasks.history.doubts import caveat_moves
from nightdesk.tasks.quotes.vols import UnderlyingStage
from nightdesk.tasks.surface.days import Expiry, expiries_of
from nightdesk.tasks.surface.known import NO_FACTORS, KnownFactors, Refit, model_need, month_start
from nightdesk.tasks.surface.refit import window_start

HORIZONS = (1, 10)
PATHS = 2000


class State(UnderlyingStage):
    name = "surface_state"
    version, revision = 3, "scenarios do not revert to a mean, and the signals are for contracts"
    views = (SURFACE_FACTORS, SURFACE_SCENARIOS, SMILES)
    months = 6

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        return [HISTORY]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        return [
            Need("vols", (subject,), daily=True),
            Need("surface_days", (subject,), since=month_start),
            model_need(subject),
            *history_needs(held, desk.trading_days, lambda day: [subject], partial(window_start, desk)),
        ]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        vols, days, known = job.read("implied_vols"), job.read("_surface_days"), KnownFactors(job)
        calendar, underlying = job.desk.trading_days, job.desk.settings_of(job.subject)

        def compute(day: date) -> DayResult:
            if not len(days.arrays(day)["date"]):
                raise Skip(NO_FACTORS)
            state = known.refit(day)[1].followed(days.arrays(month_start(day), day), calendar)
            next_day, count = calendar.shift(day, 1), state.tracker.model.factors
            dummies = state.observations.dummies(next_day, underlying.maturity_years[0])
            expected = state.process.predict(state.values, dummies[-1]) if state.process else state.values[-1]
            factors = {
                "factor": np.arange(1, count + 1),
                "name": FACTOR_NAMES[:count],
                "value": state.values[-1],
                "standard_error": np.sqrt(np.diag(state.covariance)),
            }
            results = {
                SURFACE_FACTORS: factors,
                SURFACE_SCENARIOS: _scenarios(state, _log_spots(job, state, day), job.rng(day, "surface scenarios")),
                SMILES: _smiles(state, expected, expiries_of(vols.arrays(day)), underlying, day, next_day),
            }
            return {view: {"underlying": job.subject, **rows} for view, rows in results.items() if rows}

        return compute


def _log_spots(job: Job, state: Refit, day: date) -> np.ndarray:
    """On each day of quotes, on one basis."""
    dates = np.array([date.fromordinal(int(number)) for number in state.observations.ordinal], "datetime64[D]")
    (instrument,) = read_instruments(job, [job.subject], window_start(job.desk, day), day).values()
    instrument = instrument.at_spots(dates, state.observations.spot)
    caveat_moves(job, instrument, "the history behind the scenarios")
    return instrument.history.log_levels(dates)


def _scenarios(state: Refit, log_spots: np.ndarray, rng: np.random.Generator) -> dict[str, object]:
    levels = np.column_stack([log_spots, state.values])
    names = [f"{name} {way}" for name in ("spot", *FACTOR_NAMES)[: levels.shape[1]] for way in ("down", "up")]
    blocks: list[tuple[int, str, np.ndarray, list[date | None]]] = []
    if len(daily := np.diff(levels, axis=0)[state.observations.elapsed[1:] == 1]) >= LEAST_MOVES:
        paths = zip(HORIZONS, simulate_moves(daily, HORIZONS, PATHS, rng), strict=True)
        blocks += [(days, "simulated", tail_moves(moves), [None] * len(names)) for days, moves in paths]
    for days in HORIZONS:
        worst, ends = worst_moves(levels, state.observations.number, days)
        if len(ends):
            blocks.append(
                (days, "historical", worst, [date.fromordinal(int(n)) for n in state.observations.ordinal[ends]])
            )
    if not blocks:
        return {}
    horizons, kinds, found, ended = zip(*blocks, strict=True)
    return {
        "horizon_days": np.repeat(horizons, len(names)),
        "kind": np.repeat(kinds, len(names)),
        "scenario": names * len(blocks),
        "spot_return": np.vstack(found)[:, 0],
        "shocks": list(np.vstack(found)[:, 1:].copy()),
        "ended": np.array(ended, "datetime64[us]").ravel(),
    }


def _smiles(
    state: Refit, expected: np.ndarray, expiries: list[Expiry], underlying: Underlying, day: date, next_day: date
) -> dict[str, object]:
    """For the expiries that will be in range tomorrow. Quotes just outside it steady the ends of a smile."""
    (low, high), (shortest, longest) = underlying.moneyness, underlying.maturity_years
    margin, rows = (high - low) / 10, []
    for expiry in (expiry.within(low - margin, high + margin) for expiry in expiries):
        years = expiry.years, expiry.years - (next_day - day).days / 365
        if len(expiry.iv) and shortest - 1e-12 <= years[1] <= longest + 1e-12:
            dates = np.array([day, next_day, expiry.expiry], "datetime64[D]")
            quotes = expiry.moneyness, np.log(expiry.iv)
            smile = smile_signals(state.tracker.model, state.values, expected, *quotes, years, dates)
            rows.append((expiry.root, expiry.expiry, expiry.forward, state.observations.spot[-1], smile.packed()))
    return dict(zip(("root", "expiry", "forward", "spot", "numbers"), map(list, zip(*rows, strict=True)), strict=False))
