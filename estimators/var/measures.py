"""VaR, expected shortfall and its split among positions, from scenarios. Losses are positive."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri


@dataclass(frozen=True)
class Risk:
    """One entry for each level. `contributions` is (levels, positions), and each row sums to `es`.

    The errors are Monte Carlo standard errors, and 0 where nothing is simulated. They leave out the error of the fit.
    """

    var: np.ndarray
    es: np.ndarray
    var_error: np.ndarray
    es_error: np.ndarray
    contributions: np.ndarray


def scenario_risk(
    returns: np.ndarray,
    amounts: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray | None = None,
    sampled: bool = True,
) -> Risk:
    """From simple returns as (scenarios, positions), with importance weights of mean 1 if the draws were tilted.

    VaR is the smallest loss in the worst 1 - level of the scenarios: the 5th largest of 500 at 99%. ES is the mean
    over exactly that mass, so the scenario at the edge may count in part (Acerbi and Tasche 2002).
    Scenarios that are not `sampled`, such as all past days, have no Monte Carlo error.
    """
    count = len(returns)
    losses = returns @ -amounts
    order = np.argsort(-losses)
    losses, weights = losses[order], np.ones(count) if weights is None else weights[order]
    mass = np.cumsum(weights)

    def edge_of(tail: float) -> int:
        return min(int(np.searchsorted(mass, tail - 1e-9)), count - 1)

    rows, contributions = [], []
    for tail in (1 - levels) * count:
        edge = edge_of(tail)
        inside = weights[: edge + 1].copy()
        inside[-1] -= mass[edge] - tail
        contributions.append(-amounts * (inside @ returns[order[: edge + 1]]) / tail)
        mass_error = np.sqrt(max(inside @ inside - tail**2 / count, 0))
        var_error = (losses[edge_of(tail - 2 * mass_error)] - losses[edge_of(tail + 2 * mass_error)]) / 4
        excess = inside * (losses[: edge + 1] - losses[edge])
        es_error = np.sqrt(max(excess @ excess - excess.sum() ** 2 / count, 0)) / tail
        rows.append((losses[edge], losses[edge] + excess.sum() / tail, var_error, es_error))
    var, es, var_errors, es_errors = np.array(rows).T
    return Risk(var, es, var_errors * sampled, es_errors * sampled, np.array(contributions))


def normal_risk(covariances: np.ndarray, amounts: np.ndarray, levels: np.ndarray) -> Risk:
    """For normal returns with zero mean. `covariances` are those of each share's return with the portfolio's gain."""
    deviation = np.sqrt(max(amounts @ covariances, 1e-300))
    quantiles = ndtri(levels)
    shortfalls = np.exp(-(quantiles**2) / 2) / np.sqrt(2 * np.pi) / (1 - levels)
    contributions, exact = np.outer(shortfalls, amounts * covariances / deviation), np.zeros(len(levels))
    return Risk(quantiles * deviation, shortfalls * deviation, exact, exact, contributions)
