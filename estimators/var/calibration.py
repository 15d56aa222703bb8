"""Critical values of the change point search for each family, by simulation under constant dependence.

critical_values.json keeps the result of `simulate_critical_values` for several numbers of shares, so that no night
pays for it. `python benchmarks/var_calibration.py` writes that file again.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np

from nightdesk.estimators.var.archimedean import CLAYTON, GRID_POINTS, GUMBEL, NestedGumbel
from nightdesk.estimators.var.change_point import SEARCH_DAYS, STEPS, WINDOWS, calibrate, covariance_statistics, peaks
from nightdesk.estimators.var.elliptical import Elliptical, fit_gaussian, fit_student
from nightdesk.estimators.var.margins import ranks

ONE_PARAMETER = {"clayton": CLAYTON, "gumbel": GUMBEL}
FAMILIES = (*ONE_PARAMETER, "gaussian", "student", "nested")
TABULATED_SHARES = (2, 3, 6, 15, 40, 100)
NULL_THETA = {"clayton": 1.0, "gumbel": 1.5}
"""The paper's value for Clayton. Both mean a Kendall's tau of 1/3."""
NULL_DAYS = 500


@cache
def critical_values(family: str, shares: int) -> np.ndarray:
    """From the table, linear in the log of the number of shares, and constant beyond its last row."""
    table = json.loads(files(__package__).joinpath("critical_values.json").read_text())[family]
    sizes = np.log([int(size) for size in table])
    return np.array([np.interp(np.log(shares), sizes, step) for step in np.array(list(table.values())).T])


def simulate_critical_values(
    family: str, shares: int, samples: int = 2000, rho: float = 0.5, seed: int = 0
) -> np.ndarray:
    """z_1 to z_10. A lower `rho` gives higher values and longer windows.

    Clayton and Gumbel use the paper's loss, the square root (r = 1/2) of the likelihood given up. The other families
    have no likelihood on short windows and use r = 0, for which `rho` is the chance of any false alarm.
    """
    rng = np.random.default_rng(seed)
    if family not in ONE_PARAMETER:
        statistics = [_matrix_statistics(family, shares, rng) for _ in range(samples)]
        return calibrate(np.array(statistics), np.ones((samples, STEPS + 1, STEPS + 1)), rho)
    copula, theta = ONE_PARAMETER[family], NULL_THETA[family]
    truth = np.interp(theta, copula.theta_at(np.arange(GRID_POINTS)), np.arange(GRID_POINTS))
    statistics, shortfalls = [], []
    for _ in range(samples):
        profile = copula.profile(copula.sample(theta, SEARCH_DAYS, shares, rng))
        statistics.append(profile.statistics())
        shortfalls.append(profile.shortfalls(np.append(peaks(profile.sums[WINDOWS[:-1]])[0], truth)))
    losses = np.sqrt(shortfalls)
    return calibrate(np.array(statistics), losses[..., :-1], rho * losses[..., -1].mean(axis=0).max())


def _matrix_statistics(family: str, shares: int, rng: np.random.Generator) -> np.ndarray:
    """The whole procedure, from ranking on, for pairs of shares with tau 1/2 inside a pair and 1/4 across."""
    pair = np.arange(shares) // 2
    tau = 0.25 + 0.25 * (pair[:, None] == pair) + 0.5 * np.eye(shares)
    copula = (
        NestedGumbel.from_kendall(tau)
        if family == "nested"
        else Elliptical(np.sin(np.pi / 2 * tau), 10 if family == "student" else None)
    )
    fit = fit_student if family == "student" else fit_gaussian
    return covariance_statistics(fit(ranks(copula.sample(NULL_DAYS, rng)[0])).white(SEARCH_DAYS))
