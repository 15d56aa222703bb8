"""Temperature futures in the morning report."""

import pandas as pd

from nightdesk.reports.render.charts import BLUE, COLOURS, ORANGE, SKY, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit
from nightdesk.reports.render.page import Block, Figure, Panel, Section
from nightdesk.reports.scoreboard import MOST_HEADLINES, Morning, by
from nightdesk.reports.weather.summary import FORMATS, is_next_month, prices, with_periods


def _curve(months: pd.DataFrame, index: str) -> Chart:
    rows = months[months["index"] == index]
    quoted = rows.dropna(subset="market_price")
    series = [
        Series("90% range", rows["start"], rows["q95"], "band", SKY, rows["q05"]),
        Series("fair price", rows["start"], rows["fair_price"], "line", BLUE),
        *([Series("quote", quoted["start"], quoted["market_price"], "marks", ORANGE)] if len(quoted) else []),
    ]
    what = {"CAT": "The sum of the month's daily temperatures", "HDD": "Degrees below", "CDD": "Degrees above"}[index]
    base = "" if index == "CAT" else f" {rows['base'].iloc[0]:g}, summed over the month"
    return Chart(index, f"{what}{base}, in {rows['unit'].iloc[0].capitalize()}.", series, y=Axis("", ",.1f"), width=2)


def _risk_prices(forms: pd.DataFrame) -> list[Block]:
    colours = dict(zip(sorted(set(forms["method"])), COLOURS, strict=False))
    series = [
        Series(form, rows["start"], rows["theta"], "line", colours[form])
        for (form, _), rows in forms.sort_values("start").groupby(["method", "index"])
    ]
    caption = "Its mean over each quoted period. Where it is positive, the market prices warmer weather than we expect."
    misses = forms.groupby(["index", "method"])["error"].agg(lambda errors: (errors**2).mean() ** 0.5).unstack()
    note = "Root mean square, in points and in sample. A form with a parameter for each quote fits by construction."
    return [
        Chart("Market price of risk", caption, series, y=Axis("Theta", ".3f")),
        Exhibit("How far each form misses the quotes", misses.reset_index(), dict.fromkeys(misses, ".1f"), (note,)),
    ]


def section(morning: Morning) -> Section:
    futures, forms = (by(morning.read(view), "station") for view in ("weather_futures", "weather_risk_prices"))
    panels, headlines = [], []
    for fit in morning.read("weather_fit").itertuples():
        rows = with_periods(futures[fit.station])
        cat = rows[is_next_month(rows) & (rows["index"] == "CAT")].iloc[0]
        value, span = f"{cat.fair_price:,.0f}", f"{cat.q05:,.0f} to {cat.q95:,.0f}"
        headlines.append(Figure(f"CAT {cat.period}, {fit.station}", value, remark=span, subject=fit.station))
        figures = [
            Figure(f"CAT {cat.period}", value, remark=span),
            Figure("Anomaly", f"{fit.anomaly:+.1f} °C", remark=f"on {fit.last_date:%Y-%m-%d}"),
            Figure("Trend", f"{fit.trend:+.2f} °C", remark="a decade"),
        ]
        blocks: list[Block] = [_curve(rows[rows["is_month"]], index) for index in ("CAT", "HDD", "CDD")]
        blocks += _risk_prices(forms[fit.station]) if len(forms[fit.station]) else []
        shown = rows[rows["market_price"].notna() | (rows["start"] <= rows["date"])]
        blocks.append(Exhibit("Running and quoted contracts", prices(shown, "index", "period", "accrued"), FORMATS))
        remark = (
            f"Fitted on {fit.days:,} days from {fit.first_date:%Y-%m-%d}. AR(3): {fit.beta1:.2f}, {fit.beta2:.2f}, "
            f"{fit.beta3:.2f}. CAR(3): {fit.alpha1:.2f}, {fit.alpha2:.2f}, {fit.alpha3:.2f}."
        )
        panels.append(Panel(fit.station, figures, blocks, remark))
    return Section(headlines[:MOST_HEADLINES], panels=panels)
