"""One date's rows, from each model that the settings ask for."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nightdesk.estimators.var import Forecaster, Risk
from nightdesk.schemas.table import View
from nightdesk.schemas.var import CONTRIBUTIONS, COPULA_FITS, LEVELS, TEN_DAYS, VALUE_AT_RISK, WARNINGS, VarSettings
from nightdesk.tasks.var.book import Holding, Notice, exposure


def forecast_rows(
    holding: Holding, settings: VarSettings, rng: Callable[[str], np.random.Generator]
) -> dict[View, dict[str, Any]]:
    """A model that cannot be fitted is left out with a warning; if it is the headline, the date fails."""
    held, levels = exposure(holding), np.array(LEVELS)
    forecaster = Forecaster(held.log_returns, settings.margins, held.fitted_days, settings.recalibrate_clayton)
    rows: dict[View, list[dict[str, Any]]] = {VALUE_AT_RISK: [], COPULA_FITS: []}
    notices = list(held.notices)
    for model in settings.all_models:
        label = {"model": model, "headline": model == settings.headline}
        try:
            forecast = forecaster.forecast(model, holding.amounts[held.at_risk], levels, settings.draws, rng(model))
            risk = forecast.risk(1)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            if model == settings.headline:
                raise
            notices.append(Notice("model_left_out", model, holding.days[-1], f"left out: {error}"))
            continue
        rows[VALUE_AT_RISK] += [label | row for row in _by_level(risk)]
        if fit := forecast.fit:
            found = {"window_days": fit.window_days, "parameter": fit.copula.parameter, "at_boundary": fit.at_boundary}
            rows[COPULA_FITS].append(label | found | {"degrees_of_freedom": getattr(fit.copula, "degrees", None)})
        if model == settings.headline:
            rows[TEN_DAYS] = [{"model": model} | row for row in _by_level(forecast.risk(10))]
            parts = np.zeros((len(levels), len(holding.symbols)))
            parts[:, held.at_risk] = risk.contributions
            rows[CONTRIBUTIONS] = [
                {"level": level, "symbol": symbol, "amount": amount, "contribution": part}
                for level, at_level in zip(LEVELS, parts, strict=True)
                for symbol, amount, part in zip(holding.symbols, holding.amounts, at_level, strict=True)
            ]
    rows[WARNINGS] = [notice._asdict() for notice in notices]
    return {view: _columns(records) for view, records in rows.items() if records}


def _by_level(risk: Risk) -> list[dict[str, Any]]:
    names = ("level", "var", "es", "var_error", "es_error")
    figures = zip(LEVELS, risk.var, risk.es, risk.var_error, risk.es_error, strict=True)
    return [dict(zip(names, row, strict=True)) for row in figures]


def _columns(records: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {name: [record[name] for record in records] for name in records[0]}
