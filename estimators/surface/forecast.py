"""Each contract's volatility tomorrow: today's, plus signals whose weights are learnt from past errors.

The papers forecast by the factors' autoregression alone. Out of sample that loses to no change at all, since what
three factors miss today they miss tomorrow. Here it is one signal among several, all in units of log IV. With every
weight 0 the forecast is sticky strike, and with `PLAIN_VAR` it is the papers' smile. A second regression gives the
response of each contract to the spot's move, which the forecast cannot know.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nightdesk.estimators.market.moves import loadings
from nightdesk.estimators.surface.basis import Basis
from nightdesk.estimators.surface.model import FactorModel
from nightdesk.estimators.timeseries.ewma import ewma_weights

SIGNALS = {
    # name: the weight expected beforehand, and how many days of evidence that expectation is worth
    "quote noise": (0.75, 5),
    "local residual": (0.2, 10),
    "broad residual": (0.1, 10),
    "roll-down": (0.25, 20),
    "autoregression": (0.0, 40),
    "pull to the recent shape": (0.0, 40),
    "weekend": (0.25, 40),
    "weekend a day ahead": (0.0, 40),
    "steepening with age": (0.25, 20),
}
RESPONSES = {
    # The same for changes in log IV for each unit of the spot's log return. Sticky moneyness has -1 on the own slope.
    "level": (0.0, 5),
    "skew": (-0.2, 5),
    "wings": (0.0, 5),
    "own slope": (-0.25, 5),
    "slope at the money": (0.25, 5),
}
PLAIN_VAR = np.array([1.0, 1, 1, 1, 1, 0, 0, 0, 0])
ROWS = 2 + len(SIGNALS) + len(RESPONSES)
JUMP = 5.0
"""A day whose spot moves by more than this many implied standard deviations loses weight as the move grows."""
REWEIGHTINGS = 3
ZONES = 6
DAYS_FOR_AN_INTERVAL = 10


@dataclass(frozen=True)
class Smile:
    """A forecast before weighting: `log_iv`, and a row for each of `SIGNALS` and `RESPONSES`, at `moneyness`."""

    moneyness: np.ndarray
    log_iv: np.ndarray
    signals: np.ndarray
    responses: np.ndarray

    def at(self, moneyness: np.ndarray) -> "Smile":
        rows = (self.log_iv, *self.signals, *self.responses)
        return self.unpack(np.array([moneyness, *(np.interp(moneyness, self.moneyness, row) for row in rows)]))

    def packed(self) -> np.ndarray:
        return np.vstack([self.moneyness, self.log_iv, self.signals, self.responses]).ravel()

    @classmethod
    def unpack(cls, numbers: np.ndarray) -> "Smile":
        rows = numbers.reshape(ROWS, -1)
        return cls(rows[0], rows[1], rows[2 : -len(RESPONSES)], rows[-len(RESPONSES) :])

    @classmethod
    def unknown(cls, count: int) -> "Smile":
        return cls.unpack(np.full((ROWS, count), np.nan))

    @classmethod
    def joined(cls, smiles: Iterable["Smile"]) -> "Smile":
        """The points of several expiries, end to end. Such a smile is not for `at`."""
        return cls.unpack(np.hstack([smile.packed().reshape(ROWS, -1) for smile in smiles]))


def smile_signals(
    model: FactorModel,
    recent: np.ndarray,
    expected: np.ndarray,
    moneyness: np.ndarray,
    log_iv: np.ndarray,
    years: tuple[float, float],
    dates: np.ndarray,
) -> Smile:
    """`recent` holds the factors of the last days, today's last, and `expected` their forecast. `years` are to expiry
    from today and from the next trading day, and `dates` are those two days and the expiry.

    Beyond the quotes the smile goes on parallel to the model's, to the ends of its range.
    """
    grid = model.basis.nodes[0]
    below, above = grid[grid < moneyness[0]], grid[grid > moneyness[-1]]
    nodes = np.r_[below, moneyness, above]
    today, tomorrow = model.functions(nodes, np.array(years)[:, None]).transpose(1, 0, 2)
    loads = np.r_[1.0, recent[-1]]
    fitted, quoted = loads @ today, slice(len(below), len(below) + len(moneyness))
    residual = log_iv - fitted[quoted]
    distance = np.subtract.outer(moneyness, moneyness) / (np.exp(log_iv.mean()) * np.sqrt(years[0]))
    kernels = (np.exp(-((distance / width) ** 2) / 2) for width in (0.2, 1.0))
    local, broad = (np.interp(nodes, moneyness, kernel @ residual / kernel.sum(axis=1)) for kernel in kernels)
    level = fitted + local
    level[quoted] = log_iv
    # Variance accrues mostly on weekdays, so volatility moves with their share of the remaining life.
    starts = np.array([dates[:2], dates[:2] + 1])
    life = np.maximum((dates[2] - starts).astype(int), 0)
    share = (np.busday_count(starts + 1, starts + life + 1) + 0.5) / (life + 0.5)
    weekend = np.log(share[:, 1] / share[:, 0]) / 2
    at_the_money = np.interp(1.0, nodes, fitted + local)
    signals = [
        fitted + local - level,
        broad - local,
        -broad,
        loads @ tomorrow - fitted,
        (expected - recent[-1]) @ tomorrow[1:],
        (recent[-11:].mean(axis=0) - recent[-1])[1:] @ tomorrow[2:],
        *np.outer(weekend, np.ones(len(nodes))),
        (level - at_the_money) / max(252 * years[0], 1.0),
    ]
    volatility, slope = np.exp(at_the_money), nodes * model.log_iv(recent[-1], nodes, years[0], 1)
    size, tilt, _ = loadings(np.log(nodes) / (volatility * np.sqrt(years[0])), np.full(len(nodes), years[0])).T
    shapes = np.array([size, -tilt, tilt**2 / size]) / volatility
    responses = np.vstack([shapes, slope, np.full(len(nodes), np.interp(1.0, nodes, slope))])
    return Smile(nodes, level, np.array(signals), responses)


def zones(basis: Basis, moneyness: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Errors are tallied apart for three bands of maturity, near the money and in the wings."""
    band = np.searchsorted(np.geomspace(basis.maturity.knots[0], basis.maturity.knots[-1], 4)[1:-1], years)
    return 2 * band + (np.abs(moneyness - 1) > np.ptp(basis.moneyness.knots) / 6)


def error_moments(signals: np.ndarray, change: np.ndarray, zone: np.ndarray) -> np.ndarray:
    """By zone, the summed products of the signals, the change that followed, and 1."""
    columns = np.vstack([signals, change, np.ones(len(change))])
    return np.array([columns[:, zone == z] @ columns[:, zone == z].T for z in range(ZONES)])


def day_moments(
    by_contract: Smile, by_moneyness: Smile, log_iv: np.ndarray, zone: np.ndarray, spot_return: float
) -> np.ndarray:
    """All that `learn` needs of a day's quotes, as one row.

    The smiles are those of the day before, read at each quote's strike and at its moneyness. Both are NaN where the
    quote does not count, and at least one must count in each.
    """
    parts = []
    for smile in (by_contract, by_moneyness):
        seen = np.isfinite(smile.log_iv)
        parts.append(error_moments(smile.signals[:, seen], (log_iv - smile.log_iv)[seen], zone[seen]))
    columns = np.vstack([by_contract.signals, log_iv - by_contract.log_iv, spot_return * by_contract.responses])
    seen = np.isfinite(by_contract.log_iv)
    usual = np.sum(by_contract.responses[:, seen] ** 2, axis=1) * np.exp(2 * np.median(log_iv)) / 252
    with_spot = np.column_stack([columns[-len(RESPONSES) :, seen] @ columns[:, seen].T, usual])
    return np.concatenate([*parts, with_spot], axis=None)


@dataclass(frozen=True)
class Forecaster:
    """The weights of `SIGNALS` and `RESPONSES`, and the half widths of 95% intervals of log IV in each zone.

    `half_width` is for a contract, and `moneyness_half_width` for the smile read at the next day's moneyness. Both are
    NaN until enough errors have been seen.
    """

    weights: np.ndarray
    response_weights: np.ndarray
    half_width: np.ndarray
    moneyness_half_width: np.ndarray

    def predict(self, smile: Smile, zone: np.ndarray, by_contract: bool = True) -> dict[str, np.ndarray]:
        """The forecast of implied volatility, and the ends of its interval."""
        reach = np.exp((self.half_width if by_contract else self.moneyness_half_width)[zone])
        centre = np.exp(smile.log_iv + self.weights @ smile.signals)
        return {"forecast_iv": centre, "forecast_low": centre / reach, "forecast_high": centre * reach}

    def spot_response(self, smile: Smile) -> np.ndarray:
        """The change in each contract's log IV, beyond the forecast, for each unit of the spot's log return."""
        return self.response_weights @ smile.responses


def learn(moments: np.ndarray) -> Forecaster:
    """Two ridge regressions on the `day_moments` of past days, oldest first: the forecast, and then its errors.

    Each day counts inversely to its mean squared change, so that one crash does not set the weights. For the responses
    it is what they leave unexplained, since weights from the whole change would favour the days that respond least.
    The spot's move adds to that, so that one jump does not set them. Their priors are worth so many days with a move
    of the implied size, so that a few quiet days do not either.
    """
    days, size = len(moments), len(SIGNALS)
    if not days:
        weights, responses = (np.array(list(priors.values()))[:, 0] for priors in (SIGNALS, RESPONSES))
        return Forecaster(weights, responses, *np.full((2, ZONES), np.nan))
    zoned, with_spot = np.split(moments, [2 * ZONES * (size + 2) ** 2], axis=1)
    by_contract, by_moneyness = zoned.reshape(days, 2, ZONES, size + 2, size + 2).swapaxes(0, 1)
    daily, with_spot = by_contract.sum(axis=1), with_spot.reshape(days, len(RESPONSES), -1)
    counts, change = daily[:, -1, -1], daily[:, size, size]
    products = daily[:, :size, :size]
    weights = _ridge(SIGNALS, products, daily[:, :size, size], products.diagonal(0, 1, 2), change, counts)
    products, with_errors = with_spot[:, :, size + 1 : -1], with_spot[:, :, : size + 1] @ np.r_[-weights, 1.0]
    usual, moved = with_spot[:, :, -1], products[:, 0, 0]
    jump, miss = np.maximum(moved / (JUMP**2 * usual[:, 0]), 1), np.r_[-weights, 1.0, 0.0]
    errors, unexplained = daily @ miss @ miss, change
    for _ in range(REWEIGHTINGS + 1):
        responses = _ridge(RESPONSES, products, with_errors, usual, (unexplained + 0.1 * moved) * jump, counts)
        unexplained = np.maximum(errors - 2 * with_errors @ responses + products @ responses @ responses, 0.0)
    return Forecaster(weights, responses, _half_width(by_contract, weights), _half_width(by_moneyness, weights))


def _ridge(
    priors: dict[str, tuple[float, int]],
    products: np.ndarray,
    targets: np.ndarray,
    usual: np.ndarray,
    squares: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """From each day's X'X and X'y. The `usual` diagonal of X'X is what a day of evidence means to the priors.

    A day's `squares` over its `counts` is the variance that weights it.
    """
    expected, strength = np.array(list(priors.values())).T
    variance = squares / counts
    trust = 1 / (variance + 0.1 * np.median(variance) + 1e-12)
    pooled = np.tensordot(trust, products, 1)
    ridge = strength * (trust @ usual) / len(counts) + 1e-12 * trust @ counts
    return np.linalg.solve(pooled + np.diag(ridge), trust @ targets + ridge * expected)


def _half_width(moments: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Two standard deviations: an exponentially weighted level of past errors, times the zone's usual share of it."""
    if len(moments) < DAYS_FOR_AN_INTERVAL:
        return np.full(ZONES, np.nan)
    miss, counts = np.r_[-weights, 1.0, 0.0], moments[:, :, -1, -1]
    squares = np.maximum(moments @ miss @ miss, 0.0)
    level = squares.sum(axis=1) / counts.sum(axis=1) + 1e-12
    share = (np.sum(squares / level[:, None], axis=0) + 10) / (counts.sum(axis=0) + 10)
    return 2 * np.sqrt(ewma_weights(len(level)) @ level * share)
