"""The four papers of the volatility analytic: their figures beside ours. The real series need NIGHTDESK_REAL_DATA."""

from pathlib import Path

import numpy as np
import pandas as pd
from harness import real_data
from scipy.signal import fftconvolve
from volatility_tables import spx

from nightdesk.estimators.timeseries.adaptive import LOCAL_WINDOWS, local_variances
from nightdesk.estimators.timeseries.local_garch import fit_local
from nightdesk.estimators.timeseries.svr import fit_svr_garch
from nightdesk.estimators.volatility import fit_switching_arfima, realized_kernel
from nightdesk.estimators.volatility.lar import WINDOWS, _critical_values, _fits, calibrate
from nightdesk.estimators.volatility.observed import mean_ahead
from nightdesk.estimators.volatility.switching import differencing_weights

INTERCEPT, SLOPE, SIGMA = -0.1156, 0.7827, 0.5525


def localized_autoregression(rng: np.random.Generator, paths: int = 100) -> None:
    critical, risk = calibrate(SLOPE, 1, 20_000, rng, np.append(5, WINDOWS))
    print(f"LAR on the paper's 13 windows: risk {risk:.2f} (1.13 in theory), critical values {critical[2:].round(2)}")
    slopes, rows, errors = np.full(3261, SLOPE), np.arange(1260, 3260), []
    slopes[1500:2000], slopes[2400:2800] = -SLOPE, 0.6261
    x = np.full((len(slopes), paths), INTERCEPT / (1 - SLOPE))
    for day in range(1, len(x)):
        x[day] = INTERCEPT + slopes[day] * x[day - 1] + SIGMA * rng.standard_normal(paths)
    for path in x.T:
        fits = _fits(path, mean_ahead(path, 1), rows)
        chosen = fits.choose(_critical_values(np.full(len(rows), SLOPE), 1))
        intercept, slope, _ = fits.parameters[:, np.arange(len(rows)), chosen]
        errors.append(path[rows + 1] - intercept - slope * path[rows])
    print(f"Design S2: RMSE {np.sqrt(np.mean(np.square(errors))):.4f}. The paper's 0.5411 is below the shocks' {SIGMA}")


def garch_path(
    omegas: np.ndarray, alpha: float, beta: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    returns, variances = rng.standard_normal(len(omegas)), omegas / (1 - alpha - beta)
    for day in range(len(omegas)):
        if day:
            variances[day] = omegas[day] + alpha * returns[day - 1] ** 2 + beta * variances[day - 1]
        returns[day] *= np.sqrt(variances[day])
    return returns, variances


def adaptive_windows(rng: np.random.Generator, paths: int = 20) -> None:
    """The paper shows its path of omega only in a figure, so this one is our own."""
    for name, beta in (("ARCH", 0.0), ("GARCH", 0.7)):
        fits = [fit_local(garch_path(np.ones(700), 0.2, beta, rng)[0], beta > 0) for _ in range(500)]
        longest = np.mean([fit.window == LOCAL_WINDOWS[-1] for fit in fits])
        print(f"Local {name} with no break: the longest window on {longest:.1%}")
    omegas, days, errors = np.repeat([0.1, 0.5, 0.15, 0.4, 0.1], [500, 80, 90, 80, 250]), range(250, 1000, 10), []
    for _ in range(paths):
        returns, variances = garch_path(omegas, 0.2, 0.1, rng)
        local = [[fit_local(returns[:day], with_beta).variance for day in days] for with_beta in (False, True)]
        errors.append(np.abs([*local, local_variances(returns)[days]] - variances[days]).mean(axis=1))
    print(
        f"Breaks, error of local ARCH, GARCH, constant: {np.mean(errors, axis=0).round(3)} (paper: 0.075 0.079 0.094)"
    )


def one_regime(rng: np.random.Generator, paths: int = 100) -> None:
    weights = differencing_weights(np.array([-0.45]), 1000)
    series = fftconvolve(rng.standard_normal((paths, 1000)), weights, axes=1)[:, :1000]
    gains = [fit_switching_arfima(x).log_likelihood - fit_switching_arfima(x, 1).log_likelihood for x in series]
    print(f"One normal regime with d = 0.45: a second state gains over 10 on {np.mean(np.array(gains) > 10):.0%}")


def _switching(name: str, series: pd.Series, paper: str, **options: int) -> None:
    fit = fit_switching_arfima(series, **options)
    switches = series.index[1:][np.diff(fit.path) != 0].tolist()
    print(f"{name}: mean {fit.mean.round(4)}, sigma {fit.sigma.round(4)}, d {fit.d.round(4)}, ", end="")
    print(f"L* {-fit.log_likelihood:.2f}, switches {switches}\n  paper: {paper}")


def switching(data: Path) -> None:
    nile = pd.read_csv(data / "checks/nile-minima.csv.gz", index_col="year")["level"] / 100
    _switching("Nile, one state", nile, "11.4847, 0.6995, 0.3986, 703.85", states=1)
    _switching("Nile", nile, "10.8593 11.4939, 0.5430 0.8143, 0.5770 0.2143, 687.56, 720 805 815 878 1070")
    _switching("Nile, the highest likelihood", nile, "not reported", shortest_spell=1)
    rate = pd.read_csv(data / "checks/us-real-rate-1950-1990.csv.gz", index_col="date")["real_rate_1m"]["1953":]
    _switching("Real rate", rate, "0.7226 5.3455, 2.5094, 0.2225, 1079.09, 1980-11 1986-05", common=True)


def kernel(data: Path) -> None:
    prices = pd.read_csv(data / "volatility/spx-minutes-2018-2019.csv.gz", parse_dates=["time"], index_col="time")
    days, published = prices["close"].groupby(prices.index.normalize()), spx(data)["kernel"]
    for least in (15, 0):
        ours = pd.Series({day: realized_kernel(p, (p.index - day).seconds / 60, least).variance for day, p in days})
        print(f"Kernel with H of at least {least}: log correlation {np.log(ours).corr(np.log(published)):.3f}")


def support_vectors(data: Path) -> None:
    """The paper's pound came from another vendor."""
    rates = pd.read_csv(data / "fx/fred-dexusuk.csv.gz", na_values=".", index_col=0).iloc[:, 0].dropna()
    returns = 100 * np.diff(np.log(rates["2004":"2008"].to_numpy()))
    days = range(len(returns) - 60, len(returns))
    fits, squares = [fit_svr_garch(returns[:day]) for day in days], (returns - returns.mean()) ** 2
    forecasts = {
        "SVR (paper: MAE 0.233)": [fit.raw(returns[:day])[-1] for fit, day in zip(fits, days, strict=True)],
        "SVR, rescaled": [fit.variances(returns[:day])[-1] for fit, day in zip(fits, days, strict=True)],
        "5-day mean (paper: MAE 0.289)": [squares[day - 5 : day].mean() for day in days],
    }
    for name, forecast in forecasts.items():
        error, ratio = np.abs(squares[days] - forecast).mean(), np.mean(squares[days] / forecast)
        print(f"GBP/USD, {name}: MAE {error:.3f}, outcome over forecast {ratio:.2f}")
    print(f"Epochs on the first window: {fits[0].epochs} (paper: 51)")


if __name__ == "__main__":
    for simulation in (localized_autoregression, adaptive_windows, one_regime):
        simulation(np.random.default_rng(0))
    if folder := real_data():
        for check in (switching, kernel, support_vectors):
            check(folder)
