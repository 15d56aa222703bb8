"""The stages that score yesterday's signals, and publish the fit and the forecasts."""

from collections.abc import Callable
from datetime import date
from functools import cache, partial
from typing import Any

import numpy as np

from nightdesk.estimators.methods import Method
from nightdesk.estimators.surface.forecast import PLAIN_VAR, Forecaster, Smile, day_moments, learn, zones
from nightdesk.estimators.timeseries.splits import NOISE_DAYS
from nightdesk.schemas.config import Desk
from nightdesk.schemas.surface import ERROR_MOMENTS, SURFACE_FIT, SURFACE_FORECAST, SURFACE_SUMMARY
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need
from nightdesk.tasks.engine.history import Table
from nightdesk.tasks.history import HISTORY, history_needs, read_instruments
from nightdesk.tasks.quotes.vols import UnderlyingStage
from nightdesk.tasks.surface.days import Expiry, basis_over, expiries_of, in_range, points_of, split_dates
from nightdesk.tasks.surface.known import KnownFactors, model_need

LEARNING_DAYS = 250


def _read(smiles: Table, expiries: list[Expiry], by_contract: bool = False) -> Smile:
    """The stored smiles at all quotes of `expiries`, by moneyness or by contract; NaN where they have nothing.

    By contract, only the strikes that were quoted count, unless the expiry has none of them any more.
    """
    rows, parts = {key: row for row, key in enumerate(zip(smiles["root"], smiles["expiry"], strict=True))}, []
    for expiry in expiries:
        if (row := rows.get((expiry.root, expiry.expiry))) is None:
            parts.append(Smile.unknown(len(expiry.iv)))
            continue
        smile, moneyness = Smile.unpack(smiles["numbers"][row]), expiry.moneyness
        if by_contract:
            moneyness = expiry.strike / smiles["forward"][row]
            if (was_quoted := np.isin(moneyness, smile.moneyness)).any():
                moneyness = np.where(was_quoted, moneyness, np.nan)
        parts.append(smile.at(moneyness))
    return Smile.joined(parts)


def _smile_needs(desk: Desk, subject: str) -> list[Need]:
    smiles = Need("surface_state", (subject,), since=lambda day: desk.trading_days.shift(day, -1))
    return [Need("vols", (subject,), daily=True), smiles]


def _noise_start(desk: Desk, day: date) -> date:
    """The start of the moves against which an undeclared split stands out."""
    return desk.trading_days.shift(day, -NOISE_DAYS - 1)


def _is_split(job: Job, day: date) -> bool:
    first = _noise_start(job.desk, day)
    days, instruments = job.read("_surface_days").arrays(first, day), read_instruments(job, [job.subject], first, day)
    return day in split_dates(instruments[job.subject], days["date"].astype("datetime64[D]"), days["spot"])


class Errors(UnderlyingStage):
    name = "surface_errors"
    version, revision = 3, "the day of a split is not an error to learn from"
    views = (ERROR_MOMENTS,)
    months = 12

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        return [HISTORY]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        start = partial(_noise_start, desk)
        history = history_needs(held, desk.trading_days, lambda day: [subject], start)
        return [*_smile_needs(desk, subject), Need("surface_days", (subject,), since=start), *history]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        vols, smiles = job.read("implied_vols"), job.read("_surface_smiles")
        underlying = job.desk.settings_of(job.subject)
        basis = basis_over(underlying.moneyness, underlying.maturity_years)

        def compute(day: date) -> DayResult:
            if expiries := in_range(expiries_of(vols.arrays(day)), underlying):
                moneyness, years, iv = points_of(expiries)
                before = smiles.arrays(job.desk.trading_days.shift(day, -1))
                by_contract, by_moneyness = _read(before, expiries, by_contract=True), _read(before, expiries)
                if np.isfinite(by_contract.log_iv).any() and not _is_split(job, day):
                    move = np.log(job.read("forwards").arrays(day)["spot"][0] / before["spot"][0])
                    moments = day_moments(by_contract, by_moneyness, np.log(iv), zones(basis, moneyness, years), move)
                    return {ERROR_MOMENTS: {"underlying": job.subject, "numbers": [moments]}}
            return {}

        return compute


class Surface(UnderlyingStage):
    name = "surface"
    version, revision = 3, "the weights of days no longer shrink the response to the spot"
    views = (SURFACE_FIT, SURFACE_FORECAST, SURFACE_SUMMARY)
    months = 6

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        errors = Need("surface_errors", (subject,), since=lambda day: desk.trading_days.shift(day, -LEARNING_DAYS))
        return [*_smile_needs(desk, subject), model_need(subject), errors]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        vols, smiles, errors = (job.read(name) for name in ("implied_vols", "_surface_smiles", "_surface_errors"))
        known, calendar, underlying = KnownFactors(job), job.desk.trading_days, job.desk.settings_of(job.subject)

        @cache
        def forecaster(day: date) -> Forecaster:
            return learn(np.array(list(errors.arrays(calendar.shift(day, 1 - LEARNING_DAYS), day)["numbers"])))

        def compute(day: date) -> DayResult:
            tracker, values = known.on(day)
            model, made = tracker.model, known.refit(day)[0]
            known.caveat(day)
            expiries, yesterday = in_range(expiries_of(vols.arrays(day)), underlying), calendar.shift(day, -1)
            moneyness, years, iv = points_of(expiries)
            counts = [len(expiry.iv) for expiry in expiries]
            quotes = {
                "root": np.repeat([expiry.root for expiry in expiries], counts),
                "expiry": np.repeat([expiry.expiry for expiry in expiries], counts),
                "strike": np.concatenate([expiry.strike for expiry in expiries]),
                "moneyness": moneyness,
            }
            fitted = np.exp(model.log_iv(values, moneyness, years))
            before = _read(smiles.arrays(yesterday), expiries)
            fit = {
                **quotes,
                "years": years,
                "iv": iv,
                "fitted_iv": fitted,
                **forecaster(yesterday).predict(before, zones(model.basis, moneyness, years), by_contract=False),
                "var_forecast_iv": np.exp(before.log_iv + PLAIN_VAR @ before.signals),
            }
            ahead = years - (calendar.shift(day, 1) - day).days / 365
            now = _read(smiles.arrays(day), expiries)
            tomorrow = quotes | forecaster(day).predict(now, zones(model.basis, moneyness, ahead))
            tomorrow["spot_response"] = forecaster(day).spot_response(now)
            has_30_days = underlying.maturity_years[0] <= 30 / 365 <= underlying.maturity_years[1]
            summary = {
                "quotes": len(iv),
                "expiries": len({expiry.expiry for expiry in expiries}),
                "atm_30d": float(np.exp(model.log_iv(values, 1.0, 30 / 365))) if has_30_days else np.nan,
                "error": np.sqrt(np.mean((fitted - iv) ** 2)),
                "model_date": np.datetime64(made, "us"),
            }
            results = {
                SURFACE_FIT: fit,
                SURFACE_FORECAST: {name: column[np.isfinite(now.log_iv)] for name, column in tomorrow.items()},
                SURFACE_SUMMARY: summary,
            }
            return {view: {"underlying": job.subject, **rows} for view, rows in results.items()}

        return compute
