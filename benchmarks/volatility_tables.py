"""Prints the two tables that `estimators/volatility/` keeps: LAR's critical values, and the weights of `components`.

The weights need NIGHTDESK_REAL_DATA. They are fitted on the development sample and on nothing else.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from harness import real_data
from scipy.optimize import minimize

from nightdesk.estimators.volatility.components import FITTED_HORIZONS, averages
from nightdesk.estimators.volatility.lar import calibrate
from nightdesk.estimators.volatility.observed import Observed

SLOPES, PATHS, BURN_IN = (0.3, 0.6, 0.8, 0.9), 20_000, 250
LAST_INDEX_YEAR, LAST_SHARE_YEAR = "2015", "2013"


def indices(data: Path) -> dict[str, pd.Series]:
    rows = pd.read_csv(data / "volatility/realized-2006-2022.csv.gz", parse_dates=["date"], index_col="date")
    return {symbol: own["rv"] for symbol, own in rows.groupby("symbol")}


def spx(data: Path) -> pd.DataFrame:
    return pd.read_csv(data / "volatility/realized-spx-2000-2019.csv.gz", parse_dates=["date"], index_col="date")


def share_returns(data: Path) -> pd.DataFrame:
    """Every third column is in the development sample."""
    rows = pd.read_csv(data / "prices/us-2000-2024.csv.gz", parse_dates=["date"])
    return np.log(rows.pivot(index="date", columns="symbol", values="adj_close")).diff().iloc[1:]


def best_weights(series: list[pd.Series], are_returns: bool) -> list[list[float]]:
    cases = [
        Observed(None if are_returns else each, each, each, np.zeros(0), FITTED_HORIZONS)
        for each in map(np.asarray, series)
    ]
    rows = slice(BURN_IN, -max(FITTED_HORIZONS))
    features, outcomes = np.vstack([averages(c)[rows] for c in cases]), np.vstack([c.outcomes[rows] for c in cases])

    def loss(weights: np.ndarray, outcome: np.ndarray) -> tuple[float, np.ndarray]:
        ratio = outcome / (forecast := features @ weights)
        return np.mean(ratio + np.log(forecast)), (1 - ratio) / forecast @ features / len(ratio)

    start = np.full(features.shape[1], 0.2)
    fits = (minimize(loss, start, (y,), jac=True, bounds=[(1e-4, 2)] * len(start), tol=1e-12) for y in outcomes.T)
    return [fit.x.round(3).tolist() for fit in fits]


def main() -> None:
    if data := real_data():
        realized = [each[:LAST_INDEX_YEAR] for each in (spx(data)["rv"], indices(data)["GDAXI"])]
        print("REALIZED_WEIGHTS =", best_weights(realized, are_returns=False))
        shares = share_returns(data)[:LAST_SHARE_YEAR].iloc[:, ::3]
        print("RETURN_WEIGHTS =", best_weights([shares[name] for name in shares], are_returns=True))
    rng = np.random.default_rng(0)
    table = [[calibrate(slope, days, PATHS, rng)[0][1:] for slope in SLOPES] for days in (1, 5, 10)]
    print("CRITICAL_VALUES =", np.round(table, 2).tolist())


if __name__ == "__main__":
    main()
