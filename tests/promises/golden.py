"""Golden numbers of every stage and method, on a small synthetic desk.

`make golden` records them. It refuses numbers that have changed while every version behind them has not.
"""

import json
import runpy
import sys
import typing
from collections import defaultdict
from contextlib import closing, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd

from nightdesk.cli.app import main
from nightdesk.estimators.methods import table_at
from nightdesk.feeds.config import load_desk
from nightdesk.feeds.synthetic import market
from nightdesk.flows import night
from nightdesk.schemas.analytics import modules_in
from nightdesk.schemas.config import Desk
from nightdesk.schemas.tables import VIEWS
from nightdesk.store import Store
from nightdesk.store.snapshot import Snapshot
from nightdesk.tasks.engine.fingerprints import Fingerprints
from nightdesk.tasks.engine.registry import ANALYTICS

RECORD = Path(__file__).with_name("golden.json")
FIRST, LAST = "2024-06-04", "2024-06-06"
TABLES_OF = runpy.run_path(str(Path(__file__).parents[2] / "docs/generate.py"))["tables_of"]


@dataclass
class Variant:
    """`views` has each public view's rows, and `versions` the stages and methods behind that view."""

    views: dict[str, pd.DataFrame]
    versions: dict[str, dict[str, int]]


def variants():
    """Name, analytic and config lines of desks that together use every method of every table."""
    yield "defaults", None, ""
    for analytic in ANALYTICS:
        fields = type(getattr(Desk(), analytic)).model_fields if analytic in Desk.model_fields else {}
        choices = {key: among.table for key, field in fields.items() for among in TABLES_OF(field)}
        lists = [key for key in choices if typing.get_origin(fields[key].annotation) is tuple]
        for key, table in choices.items():
            names = list(table_at(table))
            if key in lists:
                yield f"{analytic}.{key}", analytic, f"{analytic}.{key} = {names}"
            elif table not in map(choices.get, lists) and key != "strategy":  # Every strategy always runs.
                for name in (name for name in names if name != fields[key].default):
                    yield f"{analytic}.{key}={name}", analytic, f"{analytic}.{key} = {name!r}"


def write_books_and_weather(folder):
    """Three days of the index's order books, a station's temperatures, and quotes on it. Gives their feeds."""
    made = runpy.run_path(str(Path(__file__).parents[1] / "books_and_weather.py"))
    quotes = [("2024-07-01", "2024-07-31", 600), ("2024-11-01", "2024-11-30", 150)]
    inputs = {
        "order_books": made["order_books"](pd.date_range(FIRST, LAST), "DEMO"),
        "temperatures": made["temperatures"]("2020-06-01", LAST),
        "weather_quotes": pd.DataFrame(quotes, columns=["start", "end", "price"]).assign(
            date="2024-06-05", station="town", index="CAT"
        ),
    }
    for kind, rows in inputs.items():
        (folder / "inbox" / kind).mkdir()
        rows.to_csv(folder / "inbox" / kind / "all.csv", index=False)
    return "".join(f'\n[[feed]]\nkind = "{kind}"\npath = "inbox/{kind}"\n' for kind in inputs)


def write_sessions(folder):
    """DEMO's realized variance, which its last three days get from minutes. Returns their feeds."""
    prices, rng = pd.read_csv(folder / "inbox/prices/prices.csv"), np.random.default_rng(0)
    closes = prices[prices["symbol"] == "DEMO"].set_index("date")["close"]
    rv = (np.log(closes).diff() ** 2).ewm(3).mean() * rng.lognormal(-0.4, 0.4, len(closes))
    times = pd.date_range(FIRST, periods=3).repeat(79) + pd.to_timedelta(np.tile(np.arange(570, 961, 5), 3), "min")
    walk = 100 * np.exp(rng.normal(0, 1e-3, len(times)).cumsum())
    rows = {
        "realized": rv[rv.index < FIRST].dropna().reset_index(name="rv"),
        "intraday": pd.DataFrame({"date": times.date, "time": times, "close": walk}),
    }
    for kind, frame in rows.items():
        (folder / "inbox" / kind).mkdir()
        frame.assign(symbol="DEMO").to_csv(folder / "inbox" / kind / "DEMO.csv", index=False)
    return "".join(f'\n[[feed]]\nkind = "{kind}"\npath = "inbox/{kind}"\n' for kind in rows)


def write_desk(folder):
    config = market.write(market.simulate(option_days=43, price_days=420, firms=200, years=7), folder)
    asked_for = 'tails.symbols = ["ALDER", "BIRCH", "DEMO"]\n'
    asked_for += 'volatility.symbols = ["ALDER", "DEMO"]\n'
    config.write_text(asked_for + config.read_text().replace("start = 2024-05-01", "start = 2024-05-28"))
    config.write_text(config.read_text() + write_books_and_weather(folder) + write_sessions(folder))
    return config


def _versions(known, stage, subject):
    found = {f"stage {stage.name}": stage.version, **known.setup(stage, subject).methods}
    for need in known.windows(stage, subject, [market.CRASH]):
        for earlier in need.upstream:
            found |= _versions(known, *earlier)
    return found


def _read(config, names):
    variant = Variant({}, {})
    with Store(config.parent / "store") as store, closing(Snapshot(store.path)) as snapshot:
        known = Fingerprints(snapshot, load_desk(config))
        for name in names:
            work, views = defaultdict(dict), modules_in("schemas")[name].VIEWS
            for stage, subject in known.work(ANALYTICS.values()):  # Another analytic's stage may add to a view.
                if stage in ANALYTICS[name].stages or any(view in stage.views for view in views):
                    work[stage] |= _versions(known, stage, subject)
            for view in (view for view in views if not view.name.startswith("_")):
                behind = [versions for stage, versions in work.items() if view.sql or view in stage.views]
                variant.views[view.name] = store.read(view.name).drop(columns="run_id")
                variant.versions[view.name] = {key: each[key] for each in behind for key in sorted(each)}
    return variant


def run_variants(config, *command):
    base, found = config.read_text(), {}
    for name, analytic, lines in variants():
        config.write_text(f"{lines}\n{base}")
        # No number comes from the summary and the report, which would take a third of the time.
        with (
            redirect_stdout(printed := StringIO()),
            patch.object(night, "conclude", lambda run, _: print(run.problems)),
        ):
            try:
                main(["--config", str(config), *command, "--serial", *(["--only", analytic] if analytic else [])])
            except SystemExit as stop:
                assert not stop.code, printed.getvalue()
        found[name] = _read(config, [analytic] if analytic else ANALYTICS)
    return found


def digest(rows):
    """For each column of numbers: how many there are, their mean size, and a mean that depends on sign and order."""
    found = {}
    for name, cells in rows.items():
        if cells.dtype == object or cells.dtype.kind in "fiub":
            values = np.hstack([np.zeros(0), *cells.dropna()]).astype(float)
            if len(values := values[np.isfinite(values)]):
                means = np.abs(values).mean(), (values * np.cos(np.arange(len(values)))).mean()
                found[name] = [len(values), *(float(f"{mean:.10g}") for mean in means)]
    return found


def entries(found):
    """By variant, view and method: the versions behind the numbers, and their digest."""
    made = {}
    for name, variant in found.items():
        for view, rows in variant.views.items():
            key = VIEWS[view].key
            column = next((column for column in ("model", "method", "strategy") if column in key), None)
            parts = dict(iter(rows.groupby(column))) if column else {"": rows}
            for method, part in parts.items():
                others = parts.keys() - {method} if method in variant.versions[view] else ()
                raised = {
                    k: version for k, version in variant.versions[view].items() if version > 1 and k not in others
                }
                if numbers := digest(part):
                    made[f"{name}: {view} {method}".strip()] = numbers | (
                        {"versions above 1": raised} if raised else {}
                    )
    return made


def moved_without_a_version(recorded, now):
    """The entries and columns whose numbers differ although their versions do not."""
    return [
        f"{name}, {column}"
        for name, old in recorded.items()
        if (new := now.get(name, {})).get("versions above 1") == old.get("versions above 1")
        for column, numbers in old.items()
        if column != "versions above 1"
        and not np.allclose(
            new.get(column, np.nan), numbers, rtol=0, atol=np.array([0, 1, 1]) * (1e-9 + 1e-6 * numbers[1])
        )
    ]


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        now = entries(run_variants(write_desk(Path(folder)), "backfill", FIRST, LAST))
    if moved := moved_without_a_version(json.loads(RECORD.read_text()), now):
        sys.exit("Raise the version of the stage or method behind these numbers first:\n" + "\n".join(moved))
    RECORD.write_text("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in now.items()) + "\n}\n")
