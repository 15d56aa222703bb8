"""Forecasts of volatility in the morning report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nightdesk.reports.render.charts import BLUE, GREY, ORANGE, RED, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit
from nightdesk.reports.render.page import Block, Figure, Panel, Section
from nightdesk.reports.scoreboard import HISTORY_DAYS, Measure, Morning, Scoreboard, by, on
from nightdesk.reports.volatility.outcomes import stored_series
from nightdesk.reports.volatility.summary import AHEAD, CLEAR_GAIN, headlines, in_points, regimes_in_words
from nightdesk.schemas.volatility import SESSION

MEASURES = [Measure(name, f"Volatility, {name}", ".1%", "points") for name in AHEAD.values()]
A_YEAR = Axis("Volatility a year", ".0%")


def _history(morning: Morning, symbol: str, past: pd.DataFrame) -> Chart:
    """The last forecast stands on the desk's next trading day."""
    measure = past["measure"].iloc[-1]
    series = stored_series(morning.store, morning.desk, symbol, measure, morning.ago(HISTORY_DAYS), morning.day)
    past = past[past["measure"] == measure]
    ahead = pd.to_datetime([morning.desk.trading_days.shift(day, 1) for day in past["date"].dt.date])
    name = "realized in the session" if measure == SESSION else "size of the day's return"
    lines = [
        Series(name, pd.to_datetime(series.dates), np.sqrt(series.variance * series.days_a_year), "points", GREY),
        Series("forecast", ahead, past[AHEAD[1]], "line" if len(past) > 1 else "marks"),
    ]
    caption = "Each day's volatility, and the headline of the evening before, where that date has been run."
    return Chart("Forecast and outcome", caption, lines, y=A_YEAR)


def _models(today: pd.DataFrame) -> Exhibit:
    table = today.pivot(index="model", columns="horizon_days", values="volatility").rename(columns=AHEAD)
    first = today[today["horizon_days"] == 1].set_index("model").sort_values(["headline", "weight"], ascending=False)
    table = table.reindex(first.index).assign(Weight=first["weight"], Window=first["window_days"])
    note = "Volatility a year. The weight in the combination, and an adaptive model's window in days, are for one day."
    formats = dict.fromkeys(AHEAD.values(), ".1%") | {"Weight": ".0%", "Window": ",.0f"}
    return Exhibit("The models", table.dropna(axis=1, how="all").rename_axis("Model").reset_index(), formats, (note,))


def _regimes(regimes: pd.DataFrame) -> Chart:
    lines = [Series("one state", regimes["date"], regimes["single_memory"], "steps", GREY)]
    words = regimes_in_words(regimes)
    for name, colour in (("calmer", BLUE), ("rougher", RED), ("unclear", ORANGE)):
        if len(own := regimes[words == name]):
            lines.append(Series(name, own["date"], own["memory"], "points", colour))
    caption = "The memory d of each day's state, as known on that day. At 0 a shock is gone at once; from 0.5 it lasts."
    return Chart("Regime and long memory", caption, lines, y=Axis("d", ".2f"))


def _premium(premiums: pd.DataFrame) -> Chart:
    lines = [
        Series(name, premiums["date"], np.sqrt(premiums[name]), "line", colour)
        for name, colour in (("implied", ORANGE), ("forecast", BLUE))
    ]
    return Chart("Variance risk premium", "Over the next 30 calendar days, from close to close.", lines, y=A_YEAR)


def _figures(symbol: str, regimes: pd.DataFrame, premiums: pd.DataFrame) -> Iterator[Figure]:
    for word, row in zip(regimes_in_words(regimes), regimes.itertuples(), strict=True):
        is_clear = row.likelihood_gain >= CLEAR_GAIN
        remark = f"for {row.days_in_state:,} days; d = {row.memory:.2f}" if is_clear else "one state fits as well"
        yield Figure("Regime", word.capitalize(), remark=remark, subject=symbol)
    for points, implied in zip(in_points(premiums), premiums["implied"], strict=True):
        value = f"{points:+.1f} pt".replace("-", "−")
        yield Figure("Premium, 30 days", value, remark=f"implied {np.sqrt(implied):.1%}", subject=symbol)


def section(morning: Morning) -> Section:
    past = headlines(morning.read("volatility_forecasts", HISTORY_DAYS, headline=True))
    board, today = Scoreboard(morning, past, "symbol", MEASURES), by(morning.read("volatility_forecasts"), "symbol")
    regimes, premiums = (
        by(morning.read(view, HISTORY_DAYS), "symbol") for view in ("volatility_regimes", "variance_risk_premium")
    )
    panels = []
    for symbol in board.today.index:
        blocks: list[Block] = [_history(morning, symbol, past[past["symbol"] == symbol]), _models(today[symbol])]
        blocks += [
            draw(rows[symbol]) for draw, rows in ((_regimes, regimes), (_premium, premiums)) if len(rows[symbol]) > 1
        ]
        more = _figures(symbol, on(regimes[symbol], morning.day), on(premiums[symbol], morning.day))
        panels.append(Panel(symbol, [*board.figures(symbol), *more], blocks))
    return Section(board.headlines(), board.overview(Measure=board.today["measure"]), panels)
