"""A station's temperatures and quotes become its rows, with a caveat for each doubt."""

from collections.abc import Iterator
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.weather import screening
from nightdesk.estimators.weather.futures import Contract, Outlook
from nightdesk.estimators.weather.methods import METHODS
from nightdesk.estimators.weather.model import BINS, YEARS_FOR_A_TREND, TemperatureModel, Unfit, fit_temperatures
from nightdesk.estimators.weather.risk_price import constant, implied_theta
from nightdesk.schemas.weather import FIT, FUTURES, INDICES, RISK_PRICES
from nightdesk.tasks.engine.contract import DayResult, Job, Skip
from nightdesk.tasks.weather.stage import window_start

MONTHS_AHEAD, LEAD_IN_DAYS = 6, 30
LATE_DAYS, LONGEST_SILENCE = 3, 30
"""A station's last temperature may be so many days old: with no more than a warning, and for any price at all."""
DECADE, STEEPEST_TREND = 3652.425, 1.0
FAHRENHEIT_BASE = 65.0


def number(day: Any) -> int:
    return int(np.datetime64(day, "D").astype(int))


def dated(day: int) -> np.datetime64:
    return np.datetime64(int(day), "D")


def _key(contract: Contract) -> dict[str, Any]:
    return {"index": contract.index, "start": dated(contract.start), "end": dated(contract.end)}


def _name(contract: Contract) -> str:
    return "{index} {start} to {end}".format(**_key(contract))


class Station:
    def __init__(self, job: Job) -> None:
        self._job, self._model = job, lru_cache(1)(self._fit)
        self._is_fahrenheit = job.subject in job.desk.weather.fahrenheit
        self._base = FAHRENHEIT_BASE if self._is_fahrenheit else job.desk.weather.base

    def _contract(self, index: str, start: Any, end: Any) -> Contract:
        return Contract(index, number(start), number(end), self._base, self._is_fahrenheit)

    def _series(self, first: date, last: date) -> np.ndarray:
        rows = self._job.read("temperatures").arrays(first, last)
        series = np.full((last - first).days + 1, np.nan)
        series[rows["date"].astype(int) - number(first)] = rows["temperature"]
        return series

    def _fit(self, month: date) -> TemperatureModel:
        first = window_start(self._job.desk, month)
        return fit_temperatures(number(first), self._series(first, month - timedelta(1)))

    def _checked_model(self, day: date, is_quoted: bool) -> TemperatureModel:
        job, first = self._job, window_start(self._job.desk, day)
        days = job.read("temperatures").arrays(first, day)["date"].astype(int)
        if not len(days):
            message = "it has quotes and no temperatures; load them, or match the two names by the feed's `aliases`"
            job.caveat("no_temperatures", message, incomplete=True)
            raise Skip(message)
        if (age := number(day) - days[-1]) > 1:
            message = f"its last temperature is of {dated(days[-1])}"
            remedy = "; load the later ones, or list the other `stations` under [weather]"
            job.caveat("late", message + (remedy if age > LATE_DAYS else ""), incomplete=age > LATE_DAYS)
            if age > LONGEST_SILENCE:
                raise Skip(message)
        try:
            model = self._model(day.replace(day=1))
        except Unfit as error:
            job.caveat("no_model", f"not priced, since {error}", incomplete=is_quoted)
            raise Skip(str(error)) from None
        if model.count < YEARS_FOR_A_TREND * BINS:
            job.caveat("short_history", f"its normals rest on {model.count / BINS:.1f} years, and have no trend")
        if abs(trend := model.slope * DECADE) > STEEPEST_TREND:
            message = (
                f"its trend of {trend:+.1f} °C a decade is in its prices, and is steeper than a climate's; the station "
                "may have moved, or its history be too short. `window_years` under [weather] sets the years in the fit"
            )
            job.caveat("steep_trend", message)
        if screening.is_too_hot(model.normal):
            job.caveat("unit", "its normals are hotter than any on record; is it in Fahrenheit?", incomplete=True)
        return model

    def _check_values(self, model: TemperatureModel, day: date, begun: int) -> None:
        """A doubtful day from `begun` on is part of an index, and an earlier one only of the fit.

        A shift is only ever a warning, since the sharpest real cold snaps reach its limit.
        """
        first = window_start(self._job.desk, day)
        series = self._series(first, day)
        days = number(first) + np.arange(len(series))
        anomaly = (series - model.mean(days)) / model.volatility(days)
        outliers, is_recent = screening.outliers(anomaly), days >= begun - LEAD_IN_DAYS
        shifts = screening.shifts(anomaly) & is_recent & (not outliers[is_recent].any())
        doubts = {
            "outlier": (outliers, f"is over {screening.MOST_DEVIATIONS} standard deviations from the normal"),
            "shift": (shifts, "ends a jump or a spell far beyond the station's weather"),
            "repeated": (screening.repeats(series), "is the same for a week or more"),
            "code": (screening.codes(series), "seems to be a code for a missing value"),
        }
        for kind, (marked, doubt) in doubts.items():
            if len(odd := np.flatnonzero(marked)):
                message = (
                    f"{series[odd[-1]]:.1f} °C on {dated(days[odd[-1]])} {doubt}, and is used as it is "
                    f"(days like it: {len(odd):,}); check the value and its unit"
                )
                self._job.caveat(kind, message, incomplete=bool(kind != "shift" and days[odd[-1]] >= begun))

    def _check_gaps(self, outlook: Outlook, begun: int) -> None:
        missing = outlook.days[np.isnan(outlook.measured) & (outlook.days < outlook.latest)]
        if len(inside := missing[missing >= begun]):
            message = (
                f"the temperature of {dated(inside[0])} is missing (days like it: {len(inside):,}), so a forecast "
                "stands in for it in each period that has begun"
            )
            self._job.caveat("gap", message, incomplete=True)

    def _quoted(self, outlook: Outlook, today: int, contract: Contract, quote: float, row: dict[str, Any]) -> dict:
        found = {"market_price": quote, "premium": quote - row["fair_price"]}
        if abs(found["premium"]) > max(row["q95"] - row["q05"], 5):
            message = (
                f"the quote of {quote:g} for {_name(contract)} is far from our {row['fair_price']:.1f}; check its "
                "unit, base and period, and `fahrenheit` under [weather]"
            )
            self._job.caveat("far_quote", message, item=_name(contract))
        if contract.end > today and (contract.index == "CAT" or quote > row["accrued"]):
            theta = implied_theta(outlook, today, {contract: quote}, constant)
            if abs(outlook.price(contract, theta) - quote) < 0.01:
                return found | {"theta": theta[-1]}
        if contract.end > today:
            message = f"no price of risk gives the quote of {quote:g} for {_name(contract)}, so no form is fitted to it"
            self._job.caveat("no_theta", message, item=_name(contract))
        return found

    def rows(self, day: date) -> DayResult:
        today, station = number(day), {"station": self._job.subject}
        quoted = self._job.read("weather_quotes").window()[["index", "start", "end", "price"]]
        quotes = {self._contract(*terms): price for *terms, price in quoted.itertuples(index=False)}
        model = self._checked_model(day, bool(quotes))
        months = (np.datetime64(day, "M") + np.arange(MONTHS_AHEAD + 2)).astype("M8[D]")
        listed = [self._contract(name, a, b - 1) for name in INDICES for a, b in pairwise(months)]
        contracts = list(dict.fromkeys([*listed, *quotes]))
        begun = min(each.start for each in contracts)
        self._check_values(model, day, begun)
        first = day - timedelta(today - begun + LEAD_IN_DAYS + LONGEST_SILENCE)
        start = max(first, window_start(self._job.desk, day))
        measured = np.pad(self._series(start, day), ((start - first).days, 0), constant_values=np.nan)
        outlook = Outlook(model, number(first), measured, max(each.end for each in contracts))
        self._check_gaps(outlook, begun)
        futures = {}
        for contract in contracts:
            low, high = outlook.quantiles(contract, (0.05, 0.95))
            row = {"accrued": outlook.accrued(contract), "fair_price": outlook.price(contract), "q05": low, "q95": high}
            market = self._quoted(outlook, today, contract, quotes[contract], row) if contract in quotes else {}
            futures[contract] = _key(contract) | row | market
        terms = {"unit": "fahrenheit" if self._is_fahrenheit else "celsius", "base": self._base}
        result = {
            FIT: station | _fit_row(outlook),
            FUTURES: pd.DataFrame([station | terms | row for row in futures.values()]),
        }
        if solved := {contract: quote for contract, quote in quotes.items() if "theta" in futures[contract]}:
            result[RISK_PRICES] = pd.DataFrame([station | row for row in _risk_prices(outlook, today, solved)])
        return result


def _fit_row(outlook: Outlook) -> dict[str, Any]:
    model, latest = outlook.model, np.array(outlook.latest)
    return {
        "first_date": dated(model.first),
        "days": model.count,
        "last_date": dated(outlook.latest),
        "seasonal_mean": float(model.mean(latest)),
        "anomaly": float(outlook.mean[outlook.latest - outlook.first] - model.mean(latest)),
        "trend": model.slope * DECADE,
        "volatility": float(model.volatility(latest)),
        **{f"beta{lag}": value for lag, value in enumerate(model.beta, 1)},
        **{f"alpha{lag}": value for lag, value in enumerate(model.alpha, 1)},
        "eigenvalue": model.eigenvalue,
    }


def _risk_prices(outlook: Outlook, today: int, quotes: dict[Contract, float]) -> Iterator[dict[str, Any]]:
    """Each index has its own theta, since one that fits CAT misprices degree days."""
    for index in INDICES:
        own = {contract: quote for contract, quote in quotes.items() if contract.index == index}
        for method in METHODS.values() if own else ():
            theta = implied_theta(outlook, today, own, method.function)
            for contract, quote in own.items():
                price, period = outlook.price(contract, theta), outlook.period(contract)
                mean = theta[period][outlook.days[period] > today].mean()
                yield _key(contract) | {"method": method.name, "theta": mean, "price": price, "error": price - quote}
