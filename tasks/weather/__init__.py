"""Temperature futures, and the market price of their risk."""

from nightdesk.tasks.weather.stage import WeatherStage

STAGES = (WeatherStage(),)
