"""Next month's futures and the day's quotes."""

import pandas as pd

from nightdesk.reports.contract import Summary
from nightdesk.reports.render.content import Exhibit, holding
from nightdesk.reports.scoreboard import Morning

MOST_ROWS = 24
LABELS = {
    "fair_price": "fair price",
    "q05": "5%",
    "q95": "95%",
    "market_price": "quote",
    "premium": "premium",
    "theta": "theta",
}
FORMATS = dict.fromkeys([*LABELS.values(), "accrued"], "z,.1f") | {"theta": "z.3f"}


def with_periods(futures: pd.DataFrame) -> pd.DataFrame:
    """Adds `is_month`, and `period` for people to read."""
    start, end = futures["start"].dt, futures["end"].dt
    is_month = start.is_month_start & (futures["end"] == futures["start"] + pd.offsets.MonthEnd(0))
    period = start.strftime("%b %Y").where(is_month, start.strftime("%Y-%m-%d to ") + end.strftime("%Y-%m-%d"))
    return futures.assign(is_month=is_month, period=period)


def is_next_month(futures: pd.DataFrame) -> pd.Series:
    return futures["is_month"] & (futures["start"] == futures["date"] + pd.offsets.MonthBegin())


def prices(futures: pd.DataFrame, *first: str) -> pd.DataFrame:
    """Under the names that people read, without the columns that are empty."""
    return futures[[*first, *LABELS]].rename(columns=LABELS).dropna(axis=1, how="all")


def summarise(morning: Morning) -> Summary | None:
    futures = morning.read("weather_futures")
    if futures.empty:
        return None
    futures = with_periods(futures)
    rows = futures[is_next_month(futures) | futures["market_price"].notna()]
    shown = rows.sort_values("market_price", key=pd.isna, kind="stable").head(MOST_ROWS).sort_index()
    notes = (
        "In points of the index. The fair price has no price of risk, and the index should end between 5% and 95% "
        "nine times in ten.",
        *holding({f"These are {len(shown)} of {len(rows)} rows; see `weather_futures`.": len(rows) > len(shown)}),
    )
    in_fahrenheit = ", ".join(futures.loc[futures["unit"] == "fahrenheit", "station"].unique())
    unknown = sorted(set(morning.desk.weather.fahrenheit) - set(morning.units(analytic="weather")["subject"]))
    return Summary(
        Exhibit(f"Temperature futures on {morning.day}", prices(shown, "station", "index", "period"), FORMATS, notes),
        holding({f"Indices are in Fahrenheit for {in_fahrenheit}.": in_fahrenheit}),
        [f"`fahrenheit` under [weather] names {name!r}, which is no station that is priced" for name in unknown],
    )
