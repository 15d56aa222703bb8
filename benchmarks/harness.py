"""What the benchmarks share. Each measures nightdesk beside a peer in the same run, and reports the ratio."""

import os
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Result:
    name: str
    ratio: float
    target: str
    met: bool
    detail: str = ""
    """The two times, the accuracy of each side, and whether the data were synthetic."""


def at_least(name: str, value: float, bound: float, detail: str = "") -> Result:
    return Result(name, value, f"at least {bound:g}", value >= bound, detail)


def at_most(name: str, value: float, bound: float, detail: str = "") -> Result:
    return Result(name, value, f"at most {bound:g}", value <= bound, detail)


def real_data() -> Path | None:
    folder = os.environ.get("NIGHTDESK_REAL_DATA")
    return Path(folder).resolve() if folder else None


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of several calls."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def report(results: Iterable[Result]) -> None:
    for result in results:
        verdict = "met" if result.met else "MISSED"
        print(f"{result.name}: {result.ratio:,.4g} (target {result.target}, {verdict}). {result.detail}")
