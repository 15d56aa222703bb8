"""The whole synthetic market, and the desk that trades in it."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from nightdesk.feeds.synthetic.firms import simulate_firms
from nightdesk.feeds.synthetic.options import RATE, Index, simulate_index
from nightdesk.feeds.synthetic.shares import SYMBOLS, simulate_shares
from nightdesk.schemas.calendar import trading_calendar
from nightdesk.schemas.tables import INPUTS

CALENDAR = "XNYS"
BOOK_START, CRASH, LAST_DAY = date(2024, 5, 1), date(2024, 6, 5), date(2024, 6, 28)
FIRST_LINE = "# A synthetic market, made by `nightdesk demo`. None of its names or numbers is real."


@dataclass(frozen=True)
class Market:
    indices: dict[str, Index]
    prices: pd.DataFrame
    rates: pd.DataFrame
    accounts: pd.DataFrame
    defaults: pd.DataFrame


def simulate(
    option_days: int = 110, price_days: int = 1300, firms: int = 1500, years: int = 12, indices: int = 1, seed: int = 7
) -> Market:
    """Every history ends on `LAST_DAY`."""
    calendar = trading_calendar(CALENDAR)
    days = calendar.between(date.min, LAST_DAY)
    for_shares, for_firms, *for_indices = np.random.default_rng(seed).spawn(2 + indices)
    names = ["DEMO", *(f"DEMO{number}" for number in range(2, indices + 1))]
    curve = [(day, "USD", tenor, RATE) for day in days[-option_days:] for tenor in (30, 91, 365)]
    quoted = {
        name: simulate_index(name, days[-max(price_days, option_days) :], option_days, CRASH, calendar, rng)
        for name, rng in zip(names, for_indices, strict=True)
    }
    closes = [index.state["spot"].reset_index(name="close").assign(symbol=name) for name, index in quoted.items()]
    return Market(
        quoted,
        pd.concat([simulate_shares(days[-price_days:], CRASH, for_shares), *closes], ignore_index=True),
        pd.DataFrame(curve, columns=["date", "currency", "tenor_days", "rate"]),
        *simulate_firms(firms, years, LAST_DAY, for_firms),
    )


def _config(market: Market) -> str:
    spot = market.indices["DEMO"].state["spot"].loc[BOOK_START:]
    start, before_crash = spot.iloc[0], spot[spot.index < CRASH]
    in_the_fall = (before_crash.min() + spot.loc[CRASH]) / 2
    lines = [FIRST_LINE, 'name = "Synthetic demo desk"', f'calendar = "{CALENDAR}"']
    for kind in ("options", "prices", "rates", "accounts", "defaults"):
        lines += ["", "[[feed]]", f'kind = "{kind}"', f'path = "inbox/{kind}"']
    for name in market.indices:
        lines += ["", f"[underlying.{name}]", 'currency = "USD"', "multiplier = 100", 'style = "european"']
    for name, amounts in (("long", [1e6] * 6), ("pairs", [2e6, -2e6] * 3)):
        positions = ", ".join(f"{symbol} = {amount:_.0f}" for symbol, amount in zip(SYMBOLS, amounts, strict=True))
        lines += ["", f"[portfolio.{name}]", f"positions = {{ {positions} }}"]
    for name, kind, strike, barrier in (
        ("crash-put", "down-and-out put", 1.05 * start, in_the_fall),
        ("autumn-call", "up-and-out call", 0.9 * start, 1.2 * start),
    ):
        lines += ["", f"[barrier.{name}]", 'underlying = "DEMO"', f'type = "{kind}"']
        lines += [f"strike = {strike:.0f}", f"barrier = {barrier:.0f}"]
        lines += [f"start = {BOOK_START}", "expiry = 2024-09-20", "quantity = -10_000"]
    return "\n".join([*lines, "", "[hedge]", 'strategy = "min_variance"', ""])


def write(market: Market, folder: Path) -> Path:
    """Ordinary files under `inbox/`, without the true values, and a config, whose path is returned."""

    def save(kind: str, name: str, frame: pd.DataFrame) -> None:
        (folder / "inbox" / kind).mkdir(parents=True, exist_ok=True)
        columns = [column for column in INPUTS[kind].columns if column in frame]
        frame.to_csv(folder / "inbox" / kind / f"{name}.csv", columns=columns, index=False)

    folder.mkdir(parents=True, exist_ok=True)
    config = folder / "nightdesk.toml"
    config.write_text(_config(market))
    for name, index in market.indices.items():
        for month, quotes in index.quotes.groupby(index.quotes["date"].map("{:%Y-%m}".format)):
            save("options", f"{name}-{month}", quotes)
    for kind in ("prices", "rates", "accounts", "defaults"):
        save(kind, kind, getattr(market, kind))
    return config
