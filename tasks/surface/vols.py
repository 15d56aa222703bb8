"""The stage that turns a day's quotes into forwards and implied volatilities."""

from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import pandas as pd

from nightdesk.estimators.quotes.chain import Chain, solve_chain
from nightdesk.schemas.config import Desk
from nightdesk.schemas.surface import FORWARDS, IMPLIED_VOLS, QUOTES_LEFT_OUT, SurfaceSettings, Underlying
from nightdesk.schemas.table import View
from nightdesk.tasks.contract import DayResult, Held, Job, Need, NoData, Stage

MORNING_ROOTS = dict.fromkeys(("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"), 6.5)
SERIES = ["underlying", "root", "expiry"]
CONTRACT = [*SERIES, "strike", "option_type"]


class UnderlyingStage(Stage):
    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return desk.underlyings(held["options"])

    def settings(self, desk: Desk, subject: str) -> object:
        """None beyond those of the stages that it needs."""
        return None


class Vols(UnderlyingStage):
    name = "vols"
    views = (FORWARDS, IMPLIED_VOLS, QUOTES_LEFT_OUT)

    def settings(self, desk: Desk, subject: str) -> object:
        underlying = desk.settings_of(subject)
        return [underlying.currency, underlying.style, underlying.settles_hours_early, desk.surface.volatility_range]

    def needs(self, desk: Desk, subject: str) -> list[Need]:
        return [
            Need("options", (subject,), daily=True),
            Need("rates", (desk.settings_of(subject).currency,), since=lambda day: day - timedelta(days=10)),
        ]

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        options, rates = job.read("options"), job.read("rates")
        underlying = job.desk.settings_of(job.subject)
        return lambda day: day_vols(options.on(day), day, rates.window(day), underlying, job.desk.surface)


def day_vols(
    quotes: pd.DataFrame,
    day: date,
    rates: pd.DataFrame | None = None,
    underlying: Underlying = Underlying(),  # noqa: B008 (frozen)
    settings: SurfaceSettings = SurfaceSettings(),  # noqa: B008
) -> dict[View, pd.DataFrame]:
    """`quotes` are one underlying's rows of `option_quotes` on one date. The latest curve in `rates` applies."""
    quotes, spot = _last_of_each_contract(quotes)
    starts = ~quotes.duplicated(SERIES).to_numpy()
    series, expiries = np.cumsum(starts) - 1, quotes.loc[starts, SERIES]
    years = _years(expiries, day, underlying)
    style = quotes["style"].fillna(underlying.style or "unknown").to_numpy()
    chain = Chain(
        series=series,
        strike=quotes["strike"].to_numpy(),
        is_call=quotes["option_type"].to_numpy() == "C",
        bid=quotes["bid"].to_numpy(),
        ask=quotes["ask"].to_numpy(),
        close=quotes["price"].to_numpy(),
        is_american=style == "american",
        is_untraded=quotes["volume"].to_numpy() == 0,
        spot_ratio=quotes["spot_ratio"].to_numpy(),
        years=years,
        spot=spot,
        curve=_curve(rates, years),
    )
    solved = solve_chain(chain, settings.volatility_range)
    kept, found = solved.reason == "", solved.forwards
    if not kept.any():
        counts = pd.Series(solved.reason).value_counts()
        raise NoData(f"No usable quotes: {', '.join(f'{why} ({count})' for why, count in counts.items())}")
    terms = {"years": years, "forward": found.forward, "discount": found.discount}
    exercise = np.select([style == "american", style == "european"], ["removed", "none"], "unknown")
    forwards = {
        **terms,
        "spot": solved.spot,
        "pairs": solved.pairs,
        "forward_source": found.forward_source,
        "discount_source": found.discount_source,
        "early_exercise": exercise[starts],
    }
    vols = {
        **{name: values[series] for name, values in terms.items()},
        "iv": solved.iv,
        "price": solved.price,
        "bid": np.maximum(solved.price - chain.spread / 2, 0.0),
        "ask": solved.price + chain.spread / 2,
        "usable": solved.usable,
    }
    as_quoted = chain.two_sided & (solved.price == chain.price)
    vols |= {side: np.where(as_quoted, quotes[side], vols[side]) for side in ("bid", "ask")}
    return {
        FORWARDS: _frame(expiries, forwards)[np.bincount(series, kept) > 0],
        IMPLIED_VOLS: _frame(quotes[CONTRACT], vols)[kept],
        QUOTES_LEFT_OUT: _frame(quotes[CONTRACT], {"reason": solved.reason})[~kept],
    }


def _frame(keys: pd.DataFrame, values: dict[str, object]) -> pd.DataFrame:
    return pd.DataFrame({**{name: column.array for name, column in keys.items()}, **values})


def _last_of_each_contract(quotes: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """The rows that stand for the day, sorted, and the day's spot. A row with no time is the close, and so last."""
    if quotes["time"].isna().all():
        return quotes.sort_values(CONTRACT).assign(spot_ratio=1.0), float(quotes["spot"].median())
    quotes = quotes.sort_values(["time", *CONTRACT], na_position="last")
    spots = quotes["spot"].dropna()
    ratio = (quotes["spot"] / quotes.groupby(SERIES)["spot"].transform("last")).where(quotes["time"].notna())
    latest = quotes.assign(spot_ratio=ratio.fillna(1.0)).drop_duplicates(CONTRACT, keep="last")
    return latest.sort_values(CONTRACT), float(spots.iloc[-1]) if len(spots) else np.nan


def _years(expiries: pd.DataFrame, day: date, underlying: Underlying) -> np.ndarray:
    """Zero on the day of expiry. A file with no roots of its own does not say which series settle in the morning."""
    roots = expiries["root"].to_numpy()
    has_roots = (roots != expiries["underlying"].to_numpy()).any()
    hours = (MORNING_ROOTS if has_roots else {}) | underlying.settles_hours_early
    days = (expiries["expiry"].to_numpy("datetime64[D]") - np.datetime64(day)).astype(float)
    return np.where(days > 0, days - np.array([hours.get(root, 0.0) for root in roots]) / 24, 0.0) / 365


def _curve(rates: pd.DataFrame | None, years: np.ndarray) -> np.ndarray | None:
    """Linear in the rate between tenors, and flat beyond them."""
    if rates is None or rates.empty:
        return None
    dates = rates["date"].to_numpy()
    tenor, rate = (rates[name].to_numpy()[dates == dates.max()] for name in ("tenor_days", "rate"))
    order = np.argsort(tenor)
    return np.interp(365 * years, tenor[order], rate[order])
