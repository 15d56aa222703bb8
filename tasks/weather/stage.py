"""One station's futures on one date."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import partial
from typing import Any

from nightdesk.estimators.methods import Method, table_at
from nightdesk.schemas.config import Desk
from nightdesk.schemas.weather import FIT, FUTURES, RISK_PRICES
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, Stage, pick


def window_start(desk: Desk, day: date) -> date:
    return date(day.year - desk.weather.window_years, day.month, 1)


def quotes_start(desk: Desk, day: date) -> date:
    """A quote of a day on which the desk is closed counts on its next trading day."""
    return min(desk.trading_days.shift(day, -1) + timedelta(1), day)


class WeatherStage(Stage):
    name = "weather"
    version = 2
    revision = "stuck values, codes for missing values, changes of unit and steep trends are caveats"
    views = (FIT, FUTURES, RISK_PRICES)
    months = 12

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return sorted(set(desk.weather.stations) or {*held["temperatures"], *held["weather_quotes"]})

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        unit = {"fahrenheit": True} if subject in desk.weather.fahrenheit else pick(desk.weather, "base")
        return pick(desk.weather, "window_years") | unit

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        return list(table_at("weather.methods:METHODS").values())

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        is_unknown = subject not in held["temperatures"] and subject not in held["weather_quotes"]
        return [
            Need("temperatures", (subject,), partial(window_start, desk), daily=is_unknown),
            Need("weather_quotes", (subject,), partial(quotes_start, desk)),
        ]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        from nightdesk.tasks.weather.station import Station

        return Station(job).rows
