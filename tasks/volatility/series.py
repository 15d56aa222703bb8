"""A symbol's daily measures of variance, from its sessions or from its closes. Stages and reports share them."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from nightdesk.schemas.calendar import Calendar
from nightdesk.schemas.volatility import CLOSE_TO_CLOSE, SESSION
from nightdesk.tasks.engine.history import Table
from nightdesk.tasks.history import Instrument

DAY = "datetime64[D]"


@dataclass(frozen=True)
class Series:
    """A row for each of the symbol's own days. `returns` may have gaps beside realized variance."""

    measure: str
    dates: np.ndarray
    variance: np.ndarray
    returns: np.ndarray

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def last(self) -> date:
        return self.dates[-1].item()

    @property
    def days_a_year(self) -> int:
        return 365 if np.mean(~np.is_busday(self.dates[-60:])) > 0.2 else 252

    def aligned(self, dates: np.ndarray, values: np.ndarray) -> np.ndarray:
        return on_days(self.dates, dates, values)


def on_days(wanted: np.ndarray, dates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """NaN where `dates`, which are in order, lack the day."""
    if not len(dates):
        return np.full(len(wanted), np.nan)
    rows = np.minimum((dates := dates.astype(DAY)).searchsorted(wanted), len(dates) - 1)
    return np.where(dates[rows] == wanted, values[rows], np.nan)


def from_closes(instrument: Instrument | None, calendar: Calendar) -> Series:
    """A return that spans missing closes is divided by the root of its days."""
    if instrument is None or not len(instrument.history.dates):
        return Series(CLOSE_TO_CLOSE, np.zeros(0, DAY), np.zeros(0), np.zeros(0))
    history = instrument.history
    returns = history.risk_returns[1:] / np.sqrt(np.maximum(np.diff(calendar.dates.searchsorted(history.dates)), 1))
    is_known = np.isfinite(returns)
    return Series(CLOSE_TO_CLOSE, history.dates[1:][is_known], returns[is_known] ** 2, returns[is_known])


def from_sessions(given: Table, measured: Table, closes: Series) -> Series:
    """From rows of `realized` and of `realized_variance`. A half day is scaled up to a full session.

    A day's return is that of the closes, or else the session's own.
    """
    dates = np.union1d(given["date"].astype(DAY), measured["date"].astype(DAY))

    def either(first: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(first), on_days(dates, measured["date"], otherwise), first)

    variance = either(on_days(dates, given["date"], given["rv"]), measured["rv"] / measured["session_share"])
    returns = either(on_days(dates, closes.dates, closes.returns), measured["session_return"])
    is_known = np.isfinite(variance)
    return Series(SESSION, dates[is_known], variance[is_known], returns[is_known])


def overnight_factor(sessions: Series, closes: Series, days: int = 500, fewest: int = 60) -> float | None:
    """Squared returns from close to close over realized variance, on the last days that have both."""
    squares = sessions.aligned(closes.dates, closes.variance)
    both = np.flatnonzero(np.isfinite(squares))[-days:]
    return float(squares[both].sum() / sessions.variance[both].sum()) if len(both) >= fewest else None
