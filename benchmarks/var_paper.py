"""Table 2 of Giacomini, Härdle and Spokoiny (2009): days until the estimate has covered half of a jump in theta.

Their Tables 4 and 5 come from `nightdesk backtest var --paper`.
"""

import numpy as np

from nightdesk.estimators.var.archimedean import CLAYTON
from nightdesk.estimators.var.change_point import PRINTED, SEARCH_DAYS, accepted_window

RUNS, DAYS_AFTER = 200, 200
PAPER = {
    (0.5, 0.1): 13.64,
    (0.75, 0.1): 8.85,
    (1.0, 0.1): 7.94,
    (0.1, 0.5): 14.21,
    (0.1, 0.75): 14.30,
    (0.1, 1.0): 13.10,
}


def delay(before: float, after: float, rng: np.random.Generator) -> int:
    """0 if it is covered on the first day of the new regime."""
    newest_first = np.vstack([CLAYTON.sample(after, DAYS_AFTER, 6, rng), CLAYTON.sample(before, SEARCH_DAYS, 6, rng)])
    for days in range(DAYS_AFTER):
        uniforms = newest_first[DAYS_AFTER - 1 - days :][:SEARCH_DAYS]
        profile = CLAYTON.profile(uniforms)
        window = accepted_window(profile.statistics(), PRINTED)
        if (CLAYTON.fit(uniforms[:window], profile.sums[window])[0] - before) / (after - before) >= 0.5:
            return days
    return DAYS_AFTER


def main() -> None:
    rng = np.random.default_rng(0)
    for (before, after), printed in PAPER.items():
        delays = [delay(before, after, rng) for _ in range(RUNS)]
        error = np.std(delays) / np.sqrt(RUNS)
        print(f"{before} to {after}: {np.mean(delays):.1f} days (standard error {error:.1f}); the paper has {printed}")


if __name__ == "__main__":
    main()
