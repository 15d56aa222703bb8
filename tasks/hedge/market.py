"""The first stage: an underlying's close and arbitrage-free surface, on each day in the life of one of its barriers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from nightdesk.estimators.hedge.actions import steady_yield
from nightdesk.estimators.hedge.instruments import years_between
from nightdesk.estimators.hedge.outlook import Dynamics, Outlook, dynamics
from nightdesk.estimators.market.fit import TooFewQuotes, fit_quotes
from nightdesk.estimators.market.market import Curve, Market, Surface
from nightdesk.estimators.market.moves import FACTORS
from nightdesk.estimators.market.spline import SHAPE
from nightdesk.estimators.methods import Method
from nightdesk.estimators.quotes.series import SET_ASIDE
from nightdesk.estimators.surface.tracking import Tracker
from nightdesk.schemas.calendar import Calendar
from nightdesk.schemas.config import Desk
from nightdesk.schemas.hedge import MARKET, QUOTES
from nightdesk.schemas.table import View
from nightdesk.tasks.engine.contract import DayResult, Held, Job, Need, NoData, Skip, Stage
from nightdesk.tasks.engine.history import History
from nightdesk.tasks.hedge.listing import listing_of
from nightdesk.tasks.hedge.path import LOOK_BACK
from nightdesk.tasks.hedge.terms import multiplier_of, refuse_untradable, usual_multiplier
from nightdesk.tasks.history import HISTORY, Instrument, history_needs, read_instruments
from nightdesk.tasks.surface.known import KnownFactors, factor_needs

SPOT_TOLERANCE = 0.2
"""A close this far from the quotes' own spot, in logs, is a different series: split-adjusted, or in other units."""
SAME_SPOT = 0.02
ROUNDING = 0.001
"""A close may lie this share outside its day's range without a caveat."""
MOVES_DAYS = 90
"""Trading days over which the moves of volatility are measured."""


class MarketStage(Stage):
    name = "hedge_market"
    version, revision = 4, "it keeps the quotes that can be traded, the day's range, and how volatility moves"
    views = (MARKET, QUOTES)
    inherits = ("vols",)

    def subjects(self, desk: Desk, held: Held) -> list[str]:
        return sorted({barrier.underlying for barrier in desk.barrier.values()})

    def settings(self, desk: Desk, subject: str) -> dict[str, object]:
        return {"multiplier": multiplier_of(desk, subject)}

    def methods(self, desk: Desk, subject: str) -> list[Method[Any]]:
        return [HISTORY]

    def needs(self, desk: Desk, subject: str, held: Held) -> list[Need]:
        history = history_needs(held, desk.trading_days, lambda day: [subject], lambda day: day - LOOK_BACK)
        first = held.first_dates("options").get(subject, date.max)
        moves = Need("var_moves", (subject,), lambda day: min(max(moves_start(desk.trading_days, day), first), day))
        return [Need("vols", (subject,)), Need("options", (subject,)), moves, *history, *factor_needs(subject)]

    def runs_on(self, desk: Desk, subject: str, day: date) -> bool:
        return any(each.underlying == subject and each.start <= day <= each.expiry for each in desk.barrier.values())

    def prepare(self, job: Job) -> Callable[[date], DayResult]:
        vols, forwards, known = job.read("implied_vols"), job.read("forwards"), KnownFactors(job)

        def compute(day: date) -> DayResult:
            refuse_untradable(job.subject)
            (instrument,) = read_instruments(job, [job.subject], day - LOOK_BACK, day).values()
            chain, quotes, options = forwards.on(day), vols.on(day), job.read("options").on(day)
            spot = float((chain if len(chain) else options)["spot"].median())
            row = {"underlying": job.subject, **_close(job, instrument, spot, day)}
            left_out, tables = job.read("quotes_left_out").on(day), dict[View, pd.DataFrame]()
            row |= listed_strikes(quotes, left_out) | {"is_american": is_any_american(chain)}
            with suppress(TooFewQuotes):
                market = market_of(quotes, row["spot"])
                if not market.surface.converged:
                    job.caveat("not_converged", "The fit of the arbitrage-free surface stopped at its cap on steps.")
                with suppress(Skip):
                    market = with_factors(market, known.on(day)[0])
                    known.caveat(day)
                row |= stored(market, quotes[quotes["usable"]], instrument, day)
                row["multiplier"] = _multiplier(job, options[options["root"].isin(chain["root"])])
                found = dynamics_of(job.read("_volatility_moves").window(), market, job.desk.trading_days)
                row["dynamics"], tables[QUOTES] = (
                    np.concatenate(found, None),
                    listing_of(options, quotes, left_out, chain),
                )
                if options[["volume", "open_interest"]].max().max() == 0:
                    message = "No quote has any open interest or volume. They are taken as unknown, and cap no order."
                    job.caveat("no_depth", message)
                if row["dividend_yield"] > 0.005 and row["is_american"]:
                    message = "No dividends are known, so the book earns what the forwards imply. Load `dividends`."
                    job.caveat("no_dividends", message)
            return {MARKET: pd.DataFrame([row])} | tables

        return compute


def _close(job: Job, instrument: Instrument, spot: float, day: date) -> dict[str, Any]:
    """The close as traded, or else the `spot` that comes with the quotes. An adjusted close cannot test a barrier."""
    history = instrument.history
    price = history.price(day) if np.datetime64(day) in history.dates[-1:] else np.nan
    if np.isnan(price) and np.isnan(spot):
        raise NoData(f"no close and no quotes of {job.subject}")
    prices = job.read("prices").on(day)
    has_dividends = (prices["adjusted_for"] == "splits and dividends").any()
    is_adjusted, gap = has_dividends or not instrument.has_close, abs(np.log(price / spot))
    close = price if np.isnan(spot) or (gap <= SPOT_TOLERANCE and not is_adjusted) else spot
    if gap > SAME_SPOT and not is_adjusted:
        message = f"The close in prices is {price:g}, and the option quotes' spot is {spot:g}. The book uses {close:g}."
        job.caveat("two_spots", f"{message} If the closes are adjusted, load the splits and dividends.")
    basis = close / price if spot > 0 else np.nan
    other = spot if gap > SAME_SPOT and close != spot else np.nan
    row = {"spot": close, "other_spot": other, "has_spot": spot > 0, "is_adjusted": bool(is_adjusted), "basis": basis}
    return row | _range(job, prices)


def _range(job: Job, prices: pd.DataFrame) -> dict[str, float]:
    """The day's high and low over its close, which no adjustment changes. A range must hold its close."""
    close = prices["close"].where(prices["close"] > 0)
    high, low = prices["high"] / close, prices["low"] / close
    if (high.between(0, 1 - ROUNDING, "neither") | (low > 1 + ROUNDING)).any():
        seen = "The close of {close:g} is not between the low of {low:g} and the high of {high:g}"
        outcome = "The one on the wrong side tests no barrier. Check these columns of the prices."
        job.caveat("bad_range", f"{seen.format(**prices.iloc[-1])}. {outcome}")
    return {"high": high[high >= 1].max(), "low": low[(low > 0) & (low <= 1)].min()}


def _multiplier(job: Job, options: pd.DataFrame) -> float:
    usual = usual_multiplier(options)
    used = multiplier_of(job.desk, job.subject, usual)
    if others := sorted(set(options["multiplier"].dropna()) - {used}):
        sizes = ", ".join(f"{size:g}" for size in others)
        job.caveat("multiplier", f"Orders are in contracts of {used:g} units, and some quotes are for {sizes}.")
    return usual


def is_any_american(forwards: pd.DataFrame) -> bool:
    return bool((forwards["early_exercise"] == "removed").any())


def listed_strikes(vols: pd.DataFrame, left_out: pd.DataFrame) -> dict[str, Any]:
    """From a day's rows of `implied_vols` and `quotes_left_out`."""
    strikes = pd.concat([vols["strike"], left_out["strike"][~left_out["reason"].isin(SET_ASIDE)]])
    return {"lowest_listed": strikes.min(), "highest_listed": strikes.max()}


def market_of(quotes: pd.DataFrame, spot: float) -> Market:
    """From a day's rows of `implied_vols`."""
    columns = ["years", "forward", "discount", "strike", "iv", "bid", "ask"]
    years, forward, discount, strike, iv, bid, ask = quotes.loc[quotes["usable"], columns].to_numpy(float).T
    return fit_quotes(spot, years, forward, discount, strike, iv, ask - bid)


def moves_start(calendar: Calendar, day: date) -> date:
    return calendar.shift(day, -MOVES_DAYS)


def dynamics_of(moves: pd.DataFrame, market: Market, calendar: Calendar) -> Dynamics:
    """From rows of `_volatility_moves` that end on the market's own day."""
    days, (spot, implied) = moves["date"].to_numpy("datetime64[D]"), moves[["spot", "implied"]].to_numpy(float).T
    spans = np.sqrt(np.diff(calendar.count(days[0].item(), days)))
    surprises = np.diff(np.log(spot)) / implied[:-1] / spans
    volatility = implied[-1] if implied[-1] > 0 else market.total_volatility(30 / 365) / np.sqrt(21)
    return dynamics(volatility, surprises, moves.reindex(columns=FACTORS).to_numpy(float)[1:] / spans[:, None])


def outlook_of(market: Market, day: date, found: Dynamics, calendar: Calendar) -> Outlook:
    return Outlook(market, years_between(day, calendar.shift(day, 1)), found)


def with_factors(market: Market, tracker: Tracker) -> Market:
    return replace(market, surface=market.surface.with_factors(tracker.impulses))


def stored(market: Market, quotes: pd.DataFrame, instrument: Instrument, day: date) -> dict[str, Any]:
    """The columns of `_hedge_market` that a fit gives. A share whose dividends are known earns no yield beside them."""
    surface, payouts = market.surface, Curve(market.carry.years, market.interest.totals - market.carry.totals)
    paid = (known.after(day - LOOK_BACK, day) for known in (instrument.dividends, instrument.history.dividends))
    fitted = surface.volatility(np.log(quotes["strike"] / quotes["forward"]), quotes["years"].to_numpy())
    return {
        "years": market.carry.years,
        "carry": market.carry.totals,
        "interest": market.interest.totals,
        "clock_years": surface.clock.years,
        "clock": surface.clock.totals,
        "splines": np.append(surface.coefficients, surface.factors),
        "strikes": np.array([quotes["strike"].min(), quotes["strike"].max()]),
        "scale": surface.scale,
        "dividend_yield": 0.0 if any(each.any() for each in paid) else steady_yield(payouts),
        "fit_error": np.median(np.abs(fitted - quotes["iv"])),
    }


class Markets:
    """Stored rows of this stage, from `start` on. A day with no surface of its own takes the last one, aged."""

    def __init__(self, history: History, start: date) -> None:
        self._history, self._start = history, start

    def fit_before(self, day: date) -> Any:
        """The last row with a surface, on or before `day`."""
        rows = self._history.arrays(self._start, day)
        if not len(fitted := np.flatnonzero(np.isfinite(rows["scale"]))):
            raise Skip("no day since the barrier's start has enough option quotes for a surface")
        row = {name: column[fitted[-1]] for name, column in rows.items()}
        row |= {name: np.array(value, float) for name, value in row.items() if np.ndim(value)}
        return SimpleNamespace(**row | {"date": row["date"].item()})

    def on(self, day: date, spot: float) -> Market:
        row = self.fit_before(day)
        splines = row.splines.reshape(-1, *SHAPE)
        surface = Surface(splines[0], row.scale, Curve(row.clock_years, row.clock), splines[1:])
        market = Market(spot, Curve(row.years, row.carry), Curve(row.years, row.interest), surface)
        return market if row.date == day else market.aged(years_between(row.date, day))

    def outlook(self, day: date, market: Market, calendar: Calendar) -> Outlook:
        numbers, count = self.fit_before(day).dynamics, len(FACTORS)
        found = Dynamics(numbers[0], numbers[1 : count + 1], numbers[count + 1 :].reshape(count, count))
        return outlook_of(market, day, found, calendar)
