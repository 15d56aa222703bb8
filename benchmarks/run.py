"""`make bench`: every benchmark, each in a new process. Prints a table, and writes build/bench.json.

python benchmarks/run.py [PART...]
"""

import json
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from harness import Result
from rich.console import Console
from rich.table import Table
from rich.text import Text

PARTS = ("surface", "spd", "var", "hedge", "default", "tails", "volatility", "feeds", "operations", "ageing")
OUTPUT = Path(__file__).parent.parent / "build" / "bench.json"


def _measure(part: str) -> list[Result]:
    return list(import_module(part).measure())


def _record(result: Result) -> dict[str, object]:
    ratio = float(result.ratio) if math.isfinite(result.ratio) else None
    return asdict(result) | {"ratio": ratio, "met": bool(result.met)}


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"no part {min(unknown)}; there are {', '.join(PARTS)}")
    results: list[Result] = []
    OUTPUT.parent.mkdir(exist_ok=True)
    for part in parts or PARTS:
        print(f"Measuring {part}", file=sys.stderr, flush=True)
        with ProcessPoolExecutor(1, get_context("spawn")) as apart:
            results += apart.submit(_measure, part).result()
        OUTPUT.write_text(json.dumps([_record(result) for result in results], indent=1) + "\n")
    table = Table("benchmark", "ratio", "target", "met", "times and accuracy", show_lines=True)
    for each in results:
        cells = (each.name, f"{each.ratio:,.4g}", each.target, "yes" if each.met else "NO", each.detail)
        table.add_row(*map(Text, cells))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


if __name__ == "__main__":
    main(sys.argv[1:])
