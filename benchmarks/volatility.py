"""Volatility: our GARCH fit and the local GARCH search beside `arch`, on synthetic returns."""

import warnings

import numpy as np
from arch.univariate import GARCH, Normal, StudentsT, ZeroMean
from harness import Result, at_least, cpu_seconds, report
from threadpoolctl import threadpool_limits

from nightdesk.estimators.timeseries.garch import GARCH_DEGREES, fit_garch
from nightdesk.estimators.timeseries.local_garch import GARCH_WINDOWS, fit_local, fit_window
from nightdesk.estimators.timeseries.volatility import START_DAYS

SERIES, DAYS = 20, 1000


class FixedDegrees(StudentsT):
    """The likelihood that `fit_garch` has."""

    def bounds(self, resids: np.ndarray) -> list[tuple[float, float]]:
        return [(GARCH_DEGREES, GARCH_DEGREES)]

    def starting_values(self, std_resid: np.ndarray) -> np.ndarray:
        return np.array([GARCH_DEGREES])


class StartingAt(GARCH):
    """With our start-up: the first day's variance is `level`."""

    level = 1.0

    def compute_variance(self, parameters, resids, sigma2, backcast, var_bounds):  # noqa: ANN001, ANN201
        persistence = parameters[1:] @ ([1, 0.5, 1] if self.o else [1, 1])
        backcast = (self.level - parameters[0]) / max(persistence, 1e-8)
        return super().compute_variance(parameters, resids, sigma2, backcast, var_bounds)


def peer(returns: np.ndarray, leverage: bool, level: float | None = None) -> ZeroMean:
    """With no `level`, as `arch` comes."""
    process = (GARCH if level is None else StartingAt)(o=int(leverage))
    process.level = level
    return ZeroMean(returns, volatility=process, distribution=FixedDegrees() if leverage else Normal(), rescale=False)


def simulated(rng: np.random.Generator) -> np.ndarray:
    """In per cent, which is the scale that `arch` asks for."""
    returns, variance = rng.standard_t(6, DAYS) * np.sqrt(4 / 6), 1.0
    for day in range(DAYS):
        returns[day] *= np.sqrt(variance)
        variance = 0.04 + (0.04 + 0.08 * (returns[day] < 0)) * returns[day] ** 2 + 0.88 * variance
    return returns


def whole_fit(series: list[np.ndarray]) -> Result:
    ours = cpu_seconds(lambda: [fit_garch(each) for each in series]) / len(series)
    theirs = cpu_seconds(lambda: [peer(each, True).fit(disp="off") for each in series]) / len(series)
    models = [peer(each, True, np.mean(each[:START_DAYS] ** 2)) for each in series]
    gaps = [
        model.fix([*fit_garch(each), GARCH_DEGREES]).loglikelihood - model.fit(disp="off").loglikelihood
        for each, model in zip(series, models, strict=True)
    ]
    detail = (
        f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms, on {DAYS:,} synthetic days; our log likelihood less its "
        f"is from {min(gaps):.1e} to {max(gaps):.1e}"
    )
    return at_least("GARCH fit, speed over arch", theirs / ours, 10, detail)


def local_search(series: list[np.ndarray]) -> Result:
    """On a day whose search runs to the longest window. The peer's time is that of every tenth fit, scaled to all."""
    returns = next(each for each in series if fit_local(each, True).window == GARCH_WINDOWS[-1])
    windows = [returns[-days:] for days in GARCH_WINDOWS[2:]]
    for shorter, short, days in zip(GARCH_WINDOWS, GARCH_WINDOWS[1:], GARCH_WINDOWS[2:], strict=False):
        windows += [part for split in range(shorter, short) for part in (returns[-days:-split], returns[-split:])]
    whole = len(GARCH_WINDOWS) - 1
    ours, some = cpu_seconds(lambda: fit_local(returns, True), 10), windows[::10]
    each_fit = cpu_seconds(lambda: [peer(each, False).fit(disp="off") for each in some], 1) / len(some)
    gaps = [
        fit_window(each**2, True)[0]
        - len(each) * np.log(2 * np.pi) / 2
        - peer(each, False, np.mean(each**2)).fit(disp="off").loglikelihood
        for each in some
    ]
    detail = (
        f"{1e3 * ours:.1f} ms against {each_fit * len(windows):.1f} s for {len(windows)} windows and their parts; over "
        f"the {whole} whole windows alone the ratio is {each_fit * whole / ours:.0f}. "
        f"Our log likelihood is within 0.05 of its, or higher, on {np.mean(np.array(gaps) > -0.05):.0%}. Synthetic"
    )
    return at_least("A day's local GARCH search, speed over arch", each_fit * len(windows) / ours, 50, detail)


def measure() -> list[Result]:
    rng = np.random.default_rng(0)
    series = [simulated(rng) for _ in range(SERIES)]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        return [whole_fit(series), local_search(series)]


if __name__ == "__main__":
    report(measure())
