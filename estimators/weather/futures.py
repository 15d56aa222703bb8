"""Prices of temperature futures: Härdle and López Cabrera (2012), section 4.

The indices are sums over days, so the CAR(3) moves here by the Euler steps from which it was estimated, and the paper's
integrals become sums. A shock of day u reaches day s with the weight k(s - u); the paper prints s - t there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from scipy.special import ndtr

from nightdesk.estimators.weather.model import BINS, ORDER, YEAR, TemperatureModel

SHIFTS = np.arange(-30, 31, 5)
"""Each past year gives a path of shocks from these days about the same date."""


@dataclass(frozen=True)
class Contract:
    """Both ends count. `base` is in the index's own unit."""

    index: str
    start: int
    end: int
    base: float = 18.0
    is_fahrenheit: bool = False

    def daily(self, mean: np.ndarray, deviation: np.ndarray | None = None) -> np.ndarray:
        """What each day adds to the index: of temperatures in Celsius, or in expectation of normal ones."""
        scale, mean = (1.8, 1.8 * mean + 32) if self.is_fahrenheit else (1, mean)
        if self.index == "CAT":
            return mean
        excess = mean - self.base if self.index == "CDD" else self.base - mean
        if deviation is None:
            return np.maximum(excess, 0)
        deviation = np.maximum(scale * deviation, 1e-12)
        ratio = excess / deviation
        return excess * ndtr(ratio) + deviation * np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi)


class Outlook:
    """The law of the temperatures from day `first` to `last`, given `measured`, which starts on `first` too.

    A day that is missing before the last measurement counts as its forecast, with no uncertainty.
    """

    def __init__(self, model: TemperatureModel, first: int, measured: np.ndarray, last: int) -> None:
        self.model, self.first, self.days = model, first, np.arange(first, last + 1)
        self.measured = np.pad(measured, (0, len(self.days) - len(measured)), constant_values=np.nan)
        self.latest = first + int(np.flatnonzero(np.isfinite(measured))[-1])
        normal = model.mean(self.days)
        anomaly = np.r_[np.zeros(ORDER), self.measured - normal]
        for at in np.flatnonzero(np.isnan(anomaly)):
            anomaly[at] = anomaly[at - ORDER : at] @ model.beta[::-1]
        self.mean = np.where(np.isnan(self.measured), normal + anomaly[ORDER:], self.measured)
        self.sigma = model.volatility(self.days) * (self.days > self.latest)
        weights = self._carried(np.eye(1, len(self.days))[0])
        self.deviation = np.sqrt(np.convolve(weights**2, self.sigma**2)[: len(self.days)])

    def _carried(self, shocks: np.ndarray) -> np.ndarray:
        return lfilter([1], [1, *-self.model.beta], shocks)

    def period(self, contract: Contract) -> slice:
        return slice(contract.start - self.first, contract.end + 1 - self.first)

    def accrued(self, contract: Contract) -> float:
        return float(np.nansum(contract.daily(self.measured[self.period(contract)])))

    def price(self, contract: Contract, theta: np.ndarray | None = None) -> float:
        """`theta` is the market price of risk on each of `days`. It adds theta times sigma to that day's drift."""
        mean, period = self.mean + (0 if theta is None else self._carried(theta * self.sigma)), self.period(contract)
        return float(contract.daily(mean[period], self.deviation[period]).sum())

    @cached_property
    def _paths(self) -> np.ndarray:
        """Past years' shocks in their own order, since a mild or hard season lasts longer than three lags allow.

        They are widened for the error in the seasonal mean, which they are residuals of. Noise fills their gaps.
        """
        model, ahead = self.model, int(self.days[-1] - self.latest)
        years = np.arange(1, len(model.shocks) / YEAR + 1)
        starts = (self.latest + 1 - model.first - np.round(years * YEAR).astype(int)[:, None] + SHIFTS).ravel()
        cycle = round(round(len(model.shocks) / YEAR) * YEAR)  # A path that runs out goes on in the first year.
        shocks = np.resize(np.pad(model.shocks, (0, BINS), constant_values=np.nan)[:cycle], cycle + ahead)
        starts, gaps, judged = starts[starts >= 0] % cycle, np.isnan(shocks), min(ahead, BINS)
        missing = np.diff(np.r_[0, np.cumsum(gaps)][[starts, starts + judged]], axis=0)[0]
        starts = starts[missing <= max(0.1 * judged, np.quantile(missing, 0.25))]
        shocks[gaps] = np.random.default_rng(0).standard_normal(gaps.sum())
        scale = self.sigma[-ahead:] * np.sqrt(1 + 2 * BINS / model.count)
        return self.mean[-ahead:] + self._carried(sliding_window_view(shocks, ahead)[starts] * scale)

    def quantiles(self, contract: Contract, levels: tuple[float, ...]) -> np.ndarray:
        past = contract.daily(self.mean[self.period(contract).start : min(contract.end, self.latest) + 1 - self.first])
        to_come = self._paths[:, max(contract.start - self.latest - 1, 0) : max(contract.end - self.latest, 0)]
        return past.sum() + np.quantile(contract.daily(to_come).sum(axis=1), levels)
