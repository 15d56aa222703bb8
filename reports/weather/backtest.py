"""Prices of monthly futures against the indices that came about."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from nightdesk.reports.contract import Result
from nightdesk.reports.render.charts import INK, SKY, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit, counted, holding
from nightdesk.reports.render.page import Panel
from nightdesk.reports.weather.summary import is_next_month, with_periods
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.store import Store

YEARS, FEWEST_YEARS, FEWEST_MONTHS = 10, 3, 24
_MONTH_ENDS = """
    FROM weather_futures WHERE date BETWEEN ? AND ? AND (market_price IS NOT NULL OR date + 3 >= last_day(date))
"""
FORMATS = dict.fromkeys(["error", "ten_year_error", "bias", "quote_error", "premium"], "z.1f") | {"in_range": ".0%"}


def _rms(errors: pd.Series) -> float:
    return float((errors**2).mean() ** 0.5)


def _scores(rows: pd.DataFrame) -> pd.Series:
    """A realised index that equals a limit, as 0 often does, is in the range."""
    misses = rows["fair_price"] - rows["realized"]
    inside = rows["realized"].between(rows["q05"] - 1e-6, rows["q95"] + 1e-6)
    return pd.Series(
        {"months": len(rows), "error": _rms(misses), "ten_year_error": _rms(rows["ten_years"] - rows["realized"])}
        | {"bias": misses.mean(), "in_range": inside.mean()}
    )


@dataclass(frozen=True)
class Outcomes(Result):
    """`months` are priced at a month's end, and `quoted` have a quote. Each row has its `realized` index."""

    months: pd.DataFrame
    quoted: pd.DataFrame
    doubtful: int

    def _table(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.groupby(["station", "index"]).apply(_scores).astype({"months": int}).reset_index()

    def _verdict(self, next_month: pd.DataFrame) -> Exhibit:
        from scipy.stats import binomtest

        notes, alerts = [], []
        for row in self._table(next_month).query("`index` == 'CAT'").itertuples() if len(next_month) else ():
            is_better = row.error <= row.ten_year_error
            holds = binomtest(round(row.in_range * row.months), row.months, 0.9).pvalue >= 0.05
            notes.append(
                f"{row.station}: over {counted(row.months, 'month')}, next month's CAT erred "
                f"{'no more' if is_better else 'more'} than the mean of the last ten years ({row.error:.1f} against "
                f"{row.ten_year_error:.1f}), and lay in its 90% range {row.in_range:.0%} of the time. "
                + ("That is too few months to judge." if row.months < FEWEST_MONTHS else "")
                + ("The model passes." if row.months >= FEWEST_MONTHS and is_better and holds else "")
            )
            if row.months >= FEWEST_MONTHS and not (is_better and holds):
                why = "its range is too " + ("wide" if row.in_range > 0.9 else "narrow")
                alerts.append(f"{row.station} fails: {why if is_better else 'the ten-year mean did better'}.")
        alerts += holding({f"There are caveats on {counted(self.doubtful, 'date')}; see `caveats`.": self.doubtful})
        notes = notes or ["No verdict: no price from the end of a month has its outcome yet. Backfill a longer range."]
        return Exhibit(
            "Verdict on the weather model", notes=tuple(map(str.strip, notes)), alerts=tuple(alerts), leads=True
        )

    def exhibits(self) -> Iterator[Exhibit]:
        is_next = is_next_month(self.months)
        yield self._verdict(self.months[is_next])
        note = "Errors are root mean squares, in points and out of sample. Degree days are often 0, and then in range."
        for title, rows in (("Next month", self.months[is_next]), ("Two to six months ahead", self.months[~is_next])):
            if len(rows):
                yield Exhibit(f"{title}, priced at each month's end", self._table(rows), FORMATS, (note,))
        if len(self.quoted):
            records = [
                {"station": station, "index": index, "quotes": len(rows), "premium": rows["premium"].mean()}
                | {"error": _rms(rows["fair_price"] - rows["realized"])}
                | {"quote_error": _rms(rows["market_price"] - rows["realized"])}
                for (station, index), rows in self.quoted.groupby(["station", "index"])
            ]
            note = "The premium is the mean quote less the fair price. Quotes of one period share their outcome."
            yield Exhibit("Fair prices beside the quotes", pd.DataFrame(records), FORMATS, (note,))

    def panels(self) -> Iterator[Panel]:
        cat = self.months[is_next_month(self.months) & (self.months["index"] == "CAT")]
        for station, rows in cat.groupby("station"):
            low, high, miss = (rows[name] - rows["fair_price"] for name in ("q05", "q95", "realized"))
            series = [
                Series("90% range", rows["start"], high, "band", SKY, low),
                Series("outcome", rows["start"], miss, "points", INK),
            ]
            caption = "Each month's CAT less its price at the end of the month before."
            yield Panel(station, (), [Chart("Next month's CAT", caption, series, y=Axis("Points", ",.0f"), width=6)])


def _with_outcomes(futures: pd.DataFrame, temperatures: pd.DataFrame) -> pd.DataFrame:
    """Only a period with all its days measured has an outcome."""
    from nightdesk.estimators.weather.futures import Contract

    found = []
    for (station, index, unit, base), rows in futures.groupby(["station", "index", "unit", "base"]):
        own = temperatures[temperatures["station"] == station]
        daily = Contract(index, 0, 0, base, unit == "fahrenheit").daily(own["temperature"].to_numpy())
        dates, sums = own["date"].to_numpy(), np.r_[0, np.cumsum(daily)]
        length, years = (rows["end"] - rows["start"]).dt.days.to_numpy() + 1, []
        for back in range(YEARS + 1):
            start = (rows["start"] - pd.DateOffset(years=back)).to_numpy()
            first, end = dates.searchsorted(start), dates.searchsorted(start + length.astype("m8[D]"))
            years.append(np.where(end - first == length, sums[end] - sums[first], np.nan))
        past = pd.DataFrame(years[1:], columns=rows.index)
        found.append(rows.assign(realized=years[0], ten_years=past.mean().where(past.count() >= FEWEST_YEARS)))
    return pd.concat(found).dropna(subset="realized").sort_values(["station", "index", "start", "date"])


def backtest(store: Store, desk: Desk, first: date | None, last: date | None) -> list[Result]:
    """Monthly futures against their outcomes, beside the mean of the last ten years and the market's quotes."""
    if store.read("weather_fit", first, last).empty:
        raise DeskError("no temperature futures are stored in these dates; add a feed of temperatures, and backfill")
    futures = store.query(_MONTH_ENDS, [first or date.min, last or date.max])
    if futures.empty or (scored := _with_outcomes(with_periods(futures), store.read("temperatures"))).empty:
        raise DeskError("no quote, and no price from the end of a month, has its outcome yet; backfill a longer range")
    latest = scored.groupby(["station", scored["date"].dt.to_period("M")])["date"].transform("max")
    is_month_end = (scored["date"] == latest) & (scored["date"].dt.days_in_month - scored["date"].dt.day <= 3)
    is_ahead = (scored["start"] > scored["date"]) & (scored["start"] <= scored["date"] + pd.offsets.MonthBegin(6))
    months = scored[is_month_end & is_ahead & scored["is_month"]].dropna(subset="ten_years")
    doubtful = store.read("caveats", first, last, analytic="weather")["date"].nunique()
    return [Outcomes(months, scored.dropna(subset="market_price"), doubtful)]
