"""Index options on a moving SSVI surface, which is free of arbitrage (Gatheral and Jacquier, 2014)."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from nightdesk.estimators.quotes.black import black_greeks, black_price
from nightdesk.schemas.calendar import Calendar

SPOT, RATE, DIVIDEND_YIELD = 4000.0, 0.04, 0.015
CRASH_RETURN = -0.09
REVERSION, CURVATURE = 4.0, 0.9
TICK = 0.05


@dataclass(frozen=True)
class Index:
    state: pd.DataFrame
    """By date: spot, short_vol, long_vol and skew."""
    quotes: pd.DataFrame
    """Canonical quotes, with the true `forward`, `discount` and `iv`."""


def true_volatility(state: pd.Series, moneyness: np.ndarray, years: np.ndarray) -> np.ndarray:
    """At strike over forward, on the day of `state`."""
    short, long, skew = state["short_vol"] ** 2, state["long_vol"] ** 2, state["skew"]
    at_the_money = long * years + (short - long) * -np.expm1(-REVERSION * years) / REVERSION
    x = CURVATURE * np.log(moneyness) / np.sqrt(at_the_money * (1 + at_the_money))
    return np.sqrt(at_the_money / 2 * (1 + skew * x + np.sqrt((x + skew) ** 2 + 1 - skew**2)) / years)


def _states(days: list[date], crash: date, rng: np.random.Generator) -> pd.DataFrame:
    mean = np.array([np.log(0.16), np.log(0.19), np.arctanh(-0.65)])
    persistence, shock_size = np.array([0.95, 0.99, 0.97]), np.array([0.055, 0.015, 0.035])
    leverage = np.array([-0.75, -0.5, 0.2])
    factors, spot, rows = mean, SPOT, []
    for day in days:
        market = rng.standard_normal()
        volatility = 0.9 * np.exp(factors[0]) / np.sqrt(252)
        shocks = leverage * market + np.sqrt(1 - leverage**2) * rng.standard_normal(3)
        factors = mean + persistence * (factors - mean) + shock_size * shocks
        if day == crash:
            factors = factors + np.array([0.8, 0.15, -0.25])
        spot *= np.exp(CRASH_RETURN if day == crash else volatility * market)
        rows.append((round(spot, 2), np.exp(factors[0]), np.exp(factors[1]), np.tanh(factors[2])))
    return pd.DataFrame(rows, pd.Index(days, name="date"), ["spot", "short_vol", "long_vol", "skew"])


def _expiries(day: date, third_fridays: list[date]) -> list[date]:
    """Four monthly expiries, then two quarterly ones."""
    later = [expiry for expiry in third_fridays if expiry > day]
    return later[:4] + [expiry for expiry in later[4:] if expiry.month % 3 == 0][:2]


def _chain(day: date, state: pd.Series, expiries: list[date], rng: np.random.Generator) -> pd.DataFrame:
    """Strikes lie on a fixed grid, which is filled in as expiry nears."""
    contracts = []
    for expiry in expiries:
        width = state["long_vol"] * np.sqrt((expiry - day).days / 365 + 0.02)
        step = 25 if (expiry - day).days < 70 else 50
        strikes = step * np.arange(*np.ceil(state["spot"] * np.exp(width * np.array([-3, 2])) / step))
        contracts += [(expiry, (expiry - day).days / 365, strike, side) for strike in strikes for side in "CP"]
    chain = pd.DataFrame(contracts, columns=["expiry", "years", "strike", "option_type"])
    years, strike = chain.pop("years").to_numpy(), chain["strike"].to_numpy()
    forward, discount = state["spot"] * np.exp((RATE - DIVIDEND_YIELD) * years), np.exp(-RATE * years)
    iv = true_volatility(state, strike / forward, years)
    terms = (forward, strike, years, iv, (chain["option_type"] == "C").to_numpy(), discount)
    price = black_price(*terms)
    half_spread = TICK + 0.001 * black_greeks(*terms).vega + 0.002 * price
    mid = price + half_spread * rng.uniform(-0.5, 0.5, len(chain))
    return chain.assign(
        date=day,
        bid=np.round(np.maximum(np.floor((mid - half_spread) / TICK), 0) * TICK, 2),
        ask=np.round(np.ceil((mid + half_spread) / TICK) * TICK, 2),
        spot=state["spot"],
        forward=forward,
        discount=discount,
        iv=iv,
    )


def simulate_index(
    name: str, days: list[date], quoted_days: int, crash: date, calendar: Calendar, rng: np.random.Generator
) -> Index:
    """The index trades on all `days`, and its options on the last `quoted_days` of them."""
    early, quoted = days[:-quoted_days], days[-quoted_days:]
    state = _states(quoted, crash, rng)
    fridays = pd.date_range(quoted[0], pd.Timestamp(days[-1]) + pd.DateOffset(years=2), freq="WOM-3FRI")
    listed = [calendar.on_or_before(friday) for friday in fridays.date]
    quotes = pd.concat([_chain(day, row, _expiries(day, listed), rng) for day, row in state.iterrows()])
    if early:
        past = _states(early, crash, rng)
        state = pd.concat([past.assign(spot=(past["spot"] * SPOT / past["spot"].iloc[-1]).round(2)), state])
    return Index(state, quotes.assign(underlying=name).reset_index(drop=True))
