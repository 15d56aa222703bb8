"""Settings, inputs and results of the weather analytic."""

import pandas as pd
import pandera.pandas as pa
from pydantic import Field

from nightdesk.schemas.section import Section
from nightdesk.schemas.table import Input, Measure, Unit, View, day, integer, real, text

INDICES = ("CAT", "HDD", "CDD")
LONGEST_DAYS = 1100
"""No contract ends later than this after its quote, or starts earlier than this before it."""


class WeatherSettings(Section):
    """`[weather]`"""

    stations: tuple[str, ...] = ()
    """The stations to price. With none listed, all that have temperatures or quotes."""
    window_years: int = Field(default=50, ge=3, le=200)
    """Years of temperatures in the fit."""
    base: float = Field(default=18.0, ge=-30, le=40)
    """Degree days count from this temperature, in Celsius."""
    fahrenheit: tuple[str, ...] = ()
    """Stations whose indices and quotes are in Fahrenheit, with a base of 65, as in the United States."""


class Config(Section):
    weather: WeatherSettings = WeatherSettings()


def _is_a_period(quotes: pd.DataFrame) -> pd.Series:
    return ~(quotes["end"] < quotes["start"])


def _is_near_its_date(quotes: pd.DataFrame) -> pd.Series:
    longest = pd.Timedelta(days=LONGEST_DAYS)
    return ~((quotes["end"] - quotes["date"] > longest) | (quotes["date"] - quotes["start"] > longest))


def _has_no_negative_degree_days(quotes: pd.DataFrame) -> pd.Series:
    return ~((quotes["price"] < 0) & (quotes["index"] != "CAT"))


_DEGREES = r"(°|º|&#176;|&deg;|\bdeg(rees?)?|\bgrad)[ _.]?"
DEGREES = Measure(
    column="temperature",
    what="the day's mean",
    units={
        "celsius": Unit(rf"celsius|centigrade|℃|{_DEGREES}c\b", ("c", "degc")),
        "fahrenheit": Unit(rf"fahrenheit|℉|{_DEGREES}f\b", ("f", "degf", "tempf"), zero=32, step=1.8),
        "kelvin": Unit("kelvin", ("k",), zero=273.15),
        "tenths": Unit(
            rf"(tenths?( of)?( an?)?|zehntel|(?<![\d.,/-])(0[.,]1|1/10)) ?({_DEGREES}|℃|c\b|celsius)|\(0[.,]1\)",
            ("tenth", "tenths", "zehntel"),
            step=10,
        ),
    },
    low=-70,
    high=50,
    other_words=(
        "max", "min", "maximum", "minimum", "high", "low", "tmax", "tmin", "tx", "tn", "txk", "tnk", "anomaly", "dew",
        "hdd", "cdd", "prcp", "precipitation", "rain", "wind",
    ),
)  # fmt: skip

_STATION = {"station": text("Name or number of the weather station")}
_CONTRACT = {
    **_STATION,
    "index": text("The sum of temperatures, or of heating or cooling degree days", choices=INDICES),
    "start": day("First day of the measurement period"),
    "end": day("Its last day"),
}

TEMPERATURES = Input(
    kind="temperatures",
    name="temperatures",
    doc="Daily mean temperatures, on every day of the week.",
    subject="station",
    key={"date": day("Day of the measurement"), **_STATION},
    values={"temperature": DEGREES.declared("The day's mean, in Celsius")},
    synonyms={
        "temperature": [
            f"{name} {unit}"
            for name in ("mean temperature", "mean temp", "avg temp", "tavg", "tmean", "temperature", "temp")
            for unit in ("", "c", "f", "k", "celsius", "fahrenheit", "kelvin")
        ]
    },
    measure=DEGREES,
    first_year=1700,
)

QUOTES = Input(
    kind="weather_quotes",
    name="weather_quotes",
    doc="Prices of temperature futures.",
    subject="station",
    key={"date": day("Quote date"), **_CONTRACT},
    values={"price": real("In points of the index")},
    checks=(
        pa.Check(_is_a_period, error="end {end} is before start {start}"),
        pa.Check(_is_near_its_date, error="the period {start} to {end} is over three years from date {date}"),
        pa.Check(_has_no_negative_degree_days, error="price {price} is negative, which {index} cannot be"),
    ),
    synonyms={
        "index": ("index type", "contract type", "type"),
        "start": ("start date", "period start", "from", "first day"),
        "end": ("end date", "period end", "to", "last day"),
        "price": ("settlement", "settle", "close", "last"),
    },
)

FIT = View(
    name="weather_fit",
    doc="Each station's model, in Celsius. It is fitted on the days before the date's month.",
    key=_STATION,
    values={
        "first_date": day("First temperature in the fit"),
        "days": integer("Temperatures in the fit", ge=1),
        "last_date": day("The latest temperature, from which the forecasts start"),
        "seasonal_mean": real("The normal temperature of that day, with the trend"),
        "anomaly": real("That day's temperature less the seasonal mean"),
        "trend": real("Degrees a decade; 0 with under ten years of temperatures"),
        "volatility": real("The seasonal standard deviation of that day's shock", gt=0),
        **{f"beta{lag}": real(f"Coefficient of lag {lag} in the anomaly's AR(3)") for lag in (1, 2, 3)},
        **{f"alpha{lag}": real(f"Coefficient {lag} of the CAR(3) process") for lag in (1, 2, 3)},
        "eigenvalue": real("The largest real part among the eigenvalues of its matrix; negative if it is stationary"),
    },
)

FUTURES = View(
    name="weather_futures",
    doc="Temperature futures for the date's month, the next six, and each quoted period, in points of the index.",
    key=_CONTRACT,
    values={
        "unit": text("Of the index", choices=("celsius", "fahrenheit")),
        "base": real("The temperature from which degree days count, in that unit"),
        "accrued": real("The index over those of its days that have been measured"),
        "fair_price": real("The expected index, with no price of risk"),
        "q05": real("The index ends below this with a chance of 5%"),
        "q95": real("It ends above this with a chance of 5%"),
        "market_price": real("The day's quote", nullable=True),
        "premium": real("`market_price` less `fair_price`", nullable=True),
        "theta": real("The constant market price of risk that gives this quote, if any does", nullable=True),
    },
)

RISK_PRICES = View(
    name="weather_risk_prices",
    doc="The market price of risk in each form, fitted to the day's quotes of one index together, and so in sample.",
    key={**_CONTRACT, "method": text("The form: `constant`, `step`, `spline` or `bootstrap`")},
    values={
        "theta": real("Its mean over the days of the period that are still to come"),
        "price": real("The contract's price under it"),
        "error": real("`price` less the quote"),
    },
)

INPUTS: tuple[Input, ...] = (TEMPERATURES, QUOTES)
VIEWS: tuple[View, ...] = (FIT, FUTURES, RISK_PRICES)
