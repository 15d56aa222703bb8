"""Coverage of the bands, and size and power of the test of causality, each beside its paper's method.

python benchmarks/tails_paper.py [PART...]
"""

import sys
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from tails_designs import DESIGNS, garch_pair, paper_pair

from nightdesk.estimators.tails import expectile_band, quantile_band, quantile_causality

BANDS = {"quantile": quantile_band, "expectile": expectile_band}
BAND_RUNS, EXPECTILE_RUNS, SIZE_RUNS, OTHER_RUNS = 300, 150, 1000, 200
QUANTILES = (("outliers", 0.5), ("outliers", 0.9), ("fan", 0.9), ("wave", 0.5), ("losses", 0.95), ("skew", 0.9))
EXPECTILES = (("wave", 0.9), ("wave", 0.1), ("losses", 0.9), ("skew", 0.9))
GUO_HAERDLE = {0.9: (0.526, 0.684, 0.742, 0.920), 0.1: (0.386, 0.548, 0.741, 0.866)}
JEONG_HAERDLE_SONG = {0.0: (0.024, 0.108, 0.010), 0.06: (0.058, 0.796, 0.108), 0.12: (0.414, 1.0, 0.95)}


def coverage(kind: str, name: str, level: float, runs: int, count: int = 500, **options: object) -> str:
    rng, design, found = np.random.default_rng([2012, round(100 * level), *name.encode()]), DESIGNS[name], []
    for run in range(runs):
        try:
            band = BANDS[kind](*design.draw(count, rng), level, seed=run, **options)
        except ValueError:  # A paper's bandwidth can leave a window empty.
            continue
        found.append((not band.excludes(design.truth(band.x, kind, level)).any(), np.median(band.upper - band.lower)))
    covered, widths = np.transpose(found)
    return f"covers in {covered.mean():.1%} of {len(found)} runs, median width {np.median(widths):.3g}"


def defaults(kind: str, cases: Iterable[tuple[str, float]], runs: int) -> None:
    for name, level in cases:
        print(f"{kind} {level} of {name}, default: {coverage(kind, name, level, runs)}", flush=True)


def published() -> None:
    for kind, cases in (("quantile", QUANTILES), ("expectile", EXPECTILES)):
        for name, level in cases:
            print(
                f"{kind} {level} of {name}, asymptotic: {coverage(kind, name, level, BAND_RUNS, method='asymptotic')}"
            )
    for name, level in QUANTILES:
        found = coverage("quantile", name, level, 100, method="local_bootstrap", resamples=200)
        print(f"quantile {level} of {name}, local_bootstrap: {found}", flush=True)
    for level, printed in GUO_HAERDLE.items():
        for count, rate in zip((50, 100, 200, 500), printed, strict=True):
            found = coverage("expectile", "wave", level, BAND_RUNS, count, method="asymptotic")
            print(f"Guo and Härdle, level {level}, {count} points: {found}; the paper has {rate:.1%}")
    for method, width in (("asymptotic", 0.131), ("local_bootstrap", 0.05)):  # Equivalent quartic and Gaussian kernels.
        found = coverage("quantile", "fan", 0.9, 10, 1000, method=method, bandwidth=width, resamples=200)
        print(f"Song, Ritov and Härdle, {method}: {found}; the paper finds the two about as wide")
    rng, slopes = np.random.default_rng(2012), []
    for _ in range(50):
        x, u = rng.random(1000), rng.uniform(0, 2, 1000)
        y = 2 * u + x**2 + rng.standard_normal(1000) - 1.2816
        slopes.append(quantile_band(x, y, 0.9, method="asymptotic", covariates=u).coefficients[0])
    print(
        f"Partial linear coefficient: mean {np.mean(slopes):.3f}, deviation {np.std(slopes):.3f}; the paper has 1.997"
    )


def rejections(pair: Callable[..., tuple], levels: tuple[float, ...], runs: int, method: str) -> str:
    """199 shuffles give a test at 5% its exact size."""
    rng, found = np.random.default_rng(2012), []
    for _ in range(runs):
        y, w = pair(rng)
        found.append(
            [quantile_causality(y, w, level, method=method, shuffles=199, seed=rng).p_value for level in levels]
        )
    return f"{method} at levels {levels} rejects in {np.mean(np.array(found) <= 0.05, axis=0).round(3)} of {runs} runs"


def causality(method: str) -> None:
    size_runs = SIZE_RUNS if method == "filtered" else OTHER_RUNS
    for effect, printed in JEONG_HAERDLE_SONG.items():
        found = rejections(
            partial(paper_pair, effect, 500), (0.1, 0.5, 0.9), OTHER_RUNS if effect else size_runs, method
        )
        print(f"Jeong, Härdle and Song, c = {effect}: {found}; the paper has {printed}", flush=True)
    for correlation, days in ((0.0, 500), (0.7, 1000)):
        found = rejections(partial(garch_pair, correlation, days), (0.05, 0.1), size_runs, method)
        print(f"GARCH, correlation {correlation}, {days} days, no lead: {found}", flush=True)


PARTS = {
    "quantiles": partial(defaults, "quantile", QUANTILES, BAND_RUNS),
    "expectiles": partial(defaults, "expectile", EXPECTILES, EXPECTILE_RUNS),
    "published": published,
    "filtered": partial(causality, "filtered"),
    "asymptotic": partial(causality, "asymptotic"),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
