"""`make validate`: each paper's figures beside ours, and each backtest beside its benchmark.

python benchmarks/validate.py [PART...]

Everything goes to build/validate/PART, and stores that are there already are only brought up to date. Without
NIGHTDESK_REAL_DATA, the backtests run on the synthetic demo.
"""

import subprocess
import sys
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import liquidity_evidence
import pandas as pd
import targets
import var_books
import weather_evidence
from harness import Result, real_data, report

from nightdesk.store import Store

HERE = Path(__file__).parent
OUTPUT = HERE.parent / "build" / "validate"
DEFAULT_PERIODS = (range(2007, 2013), range(2013, 2020))
DAX_TABLES = """Giacomini, Härdle and Spokoiny (2009), Tables 4 and 5, for RiskMetrics, the fixed window and LCP
group  level  equal weights, %   A                  D
1      95%    6.11  5.62  5.52   0.23  0.11  0.11   0.04  0.06  0.06
1      99%    1.48  0.59  0.69   0.45 -0.49 -0.36   0.14  0.08  0.10
2      95%    5.42  4.53  4.53   0.16 -0.10 -0.09   0.04  0.06  0.06
2      99%    1.58  0.39  0.30   0.57 -0.65 -0.65   0.16  0.09  0.08"""


def keep(path: Path, *arguments: object) -> None:
    """Run Python, and both show and save what it prints."""
    command = [sys.executable, *map(str, arguments)]
    text = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    path.write_text(text, encoding="utf-8")
    print(text, flush=True)


@dataclass(frozen=True)
class Desk:
    config: Path
    folder: Path

    def command(self, name: str, *arguments: object) -> None:
        place = ("--config", self.config, "--store", self.folder / "store")
        keep(self.folder / f"{name}.txt", "-P", "-m", "nightdesk.cli", *place, *arguments)

    def backfill(self, first: str, last: str) -> Store:
        self.command("backfill", "backfill", first, last)
        return Store(self.folder / "store")

    def backtest(self, analytic: str, *options: object) -> None:
        self.command(analytic, "backtest", analytic, *options, "--report", self.folder / f"{analytic}.html")


def _written(folder: Path, feeds: dict[str, Path], rest: str = "") -> Desk:
    blocks = [f"[[feed]]\nkind = '{kind}'\npath = '{path.resolve()}'" for kind, path in feeds.items()]
    (folder / "nightdesk.toml").write_text("\n".join([*blocks, rest]))
    return Desk(folder / "nightdesk.toml", folder)


def papers(folder: Path) -> None:
    for script in sorted(HERE.glob("*_paper.py")):
        keep(folder / f"{script.stem}.txt", script)


def demo(folder: Path) -> None:
    keep(folder / "demo.txt", "-P", "-m", "nightdesk.cli", "demo", folder)
    for analytic in ("surface", "spd", "var", "hedge", "default"):
        Desk(folder / "nightdesk.toml", folder).backtest(analytic)


def us_2008(folder: Path, data: Path) -> Iterator[Result]:
    desk = Desk(data / "desks/us-2008.toml", folder)
    with desk.backfill("2008-09-09", "2013-09-13") as store:
        yield targets.volatility_follows_vix(store, data)
        yield targets.variance_explained(store, 0.98)
        yield targets.forecast_beats_sticky_strike(store, 0.85)
        yield targets.little_negative_mass(store)
        yield targets.densities_add_up(store)
        yield targets.var_is_passed(store, "core")
        yield targets.knocks_out(store, "spring-put", date(2012, 5, 18))
    for analytic in ("surface", "spd", "default"):
        desk.backtest(analytic)
    desk.backtest("hedge", "--listed", "--every", 3, "--from", "2012-07-01")


def us_2019(folder: Path, data: Path) -> Iterator[Result]:
    desk = Desk(data / "desks/us-2019.toml", folder)
    with desk.backfill("2019-04-25", "2019-07-22") as store:
        yield targets.index_is_near_vix(store, data)
        yield targets.variance_explained(store, 0.99)
        yield targets.densities_add_up(store)
        yield targets.inside_the_spread(store, 0.97)
        yield targets.hedges_are_explained(store)
    desk.backtest("surface")
    keep(folder / "vanillas.txt", HERE / "hedge_paper.py", folder / "store")


def btc_2026(folder: Path, data: Path) -> Iterator[Result]:
    desk = Desk(data / "desks/btc-2026.toml", folder)
    with desk.backfill("2025-12-30", "2026-08-22") as store:
        yield targets.variance_explained(store, 0.975)
        yield targets.forecast_beats_sticky_strike(store, 1)
        yield targets.little_negative_mass(store)
        yield targets.densities_add_up(store)
        yield targets.inside_the_spread(store, 0.95)
    for analytic in ("surface", "spd"):
        desk.backtest(analytic)
    desk.backtest("hedge", "--listed", "--every", 3)


def share_options(folder: Path, data: Path) -> Iterator[Result]:
    quotes = data / "options/shares-2026.csv.gz"
    names = sorted(set(pd.read_csv(quotes)["underlying"]))
    blocks = (f"[underlying.{name}]\nstyle = 'american'\nmaturity_years = [0.02, 0.25]" for name in names)
    desk = _written(folder, {"options": quotes}, "\n".join(blocks))
    desk.command("backfill", "backfill", "2026-06-09", "2026-08-21", "--only", "surface")
    with Store(folder / "store") as store:
        yield targets.forecast_beats_sticky_strike(store, 1)
    desk.backtest("surface")


def dax_2000(folder: Path, data: Path) -> Iterator[Result]:
    desk = Desk(data / "desks/dax-2000.toml", folder)
    with desk.backfill("2000-01-03", "2004-12-30") as store:
        yield from (targets.var_is_passed(store, name) for name in ("group1", "group2"))
    desk.backtest("var", "--from", "2001-01-01", "--paper")
    print(DAX_TABLES)


def var(folder: Path, data: Path) -> Iterator[Result]:
    prices, config = data / "prices/us-2000-2024.csv.gz", (data / "desks/us-2008.toml").read_text()
    thirty = ", ".join(f"'{symbol}' = 1e6" for symbol in sorted(set(pd.read_csv(prices)["symbol"]))[:30])
    books = config[config.index("[portfolio.") : config.index("[barrier.")]
    desk = _written(folder, {"prices": prices}, f"{books}[portfolio.thirty]\npositions = {{ {thirty} }}")
    with desk.backfill("2004-01-02", "2024-12-31") as store:
        yield from targets.var_scores(store)
    desk.backtest("var")
    yield from var_books.noise(
        prices, {name: tomllib.loads(books)["portfolio"][name]["positions"] for name in ("core", "pairs")}
    )


def europe_2015(folder: Path, data: Path) -> Iterator[Result]:
    desk = Desk(data / "desks/europe-2015.toml", folder)
    with desk.backfill("2008-01-02", "2015-12-30") as store:
        yield from var_books.currency_scores(store)
    desk.backtest("var")


def option_books(folder: Path, data: Path) -> Iterator[Result]:
    markets = {
        "SPX": ("spx-2008-2013/*.csv.gz", {"rates": data / "rates/usd-2008-2024.csv.gz"}, "XNYS", 100),
        "BTC": ("btc-2026.csv.gz", {}, "24/7", 1),
    }
    stores = {}
    for name, (files, feeds, calendar, multiplier) in markets.items():
        (own := folder / name).mkdir(exist_ok=True)
        quotes = pd.concat(map(pd.read_csv, sorted((data / "options").glob(files))))
        var_books.rolled_positions(quotes).to_csv(own / "positions.csv", index=False)
        feeds = feeds | {"options": data / "options" / files, "positions": own / "positions.csv"}
        desk = _written(own, feeds, f"[underlying.{name}]\nmultiplier = {multiplier}\n[var]\nmodels = []")
        desk.config.write_text(f"calendar = '{calendar}'\n{desk.config.read_text()}")
        desk.command("backfill", "backfill", quotes["date"].min(), quotes["date"].max(), "--only", "var")
        stores[name] = Store(own / "store")
    return var_books.option_scores(stores)


def _scored(folder: Path, accounts: Path, data: Path, least: tuple[float, float]) -> Iterator[Result]:
    """The first half of each year, which holds two refits. That of April takes in the year's outcomes."""
    desk = _written(folder, {"accounts": accounts, "defaults": data / "accounts/us-defaults.csv"})
    for years, bound in zip(DEFAULT_PERIODS, least, strict=True):
        for year in years:
            desk.command("backfill", "backfill", f"{year}-01-01", f"{year}-06-30", "--serial")
        first, last = date(years[0], 1, 1), date(years[-1], 6, 30)
        for month in (1, 6):
            options = "--from", first, "--to", last, "--month", month, "--known-until", "2020-06-30"
            desk.command(f"default-{years[0]}-month-{month}", "backtest", "default", *options)
        with Store(folder / "store") as store:
            yield from targets.default_scores(store, first, last, bound)


def default(folder: Path, data: Path) -> Iterator[Result]:
    return _scored(folder, data / "accounts/us-1999-2018.csv.gz", data, (0.785, 0.86))


def private_firms(folder: Path, data: Path) -> Iterator[Result]:
    """The same firms without market values. The bound is the logit baseline's, which had them; 2007-12 has none."""
    accounts = pd.read_csv(data / "accounts/us-1999-2018.csv.gz").drop(columns="market_value")
    accounts.to_csv(folder / "accounts.csv", index=False)
    return _scored(folder, folder / "accounts.csv", data, (0.0, 0.749))


def tails(folder: Path, data: Path) -> Iterator[Result]:
    symbols = "[tails]\nsymbols = ['AIG', 'BAC', 'C', 'GS', 'JPM', 'MS']"
    desk = _written(folder, {"prices": data / "prices/us-financials-2002-2019.csv.gz"}, symbols)
    desk.backfill("2007-01-03", "2010-12-31").close()
    desk.backtest("tails")
    return iter(())


def liquidity(folder: Path, data: Path) -> Iterator[Result]:
    desk = Desk(data / "desks/book-2023.toml", folder)
    with desk.backfill("2022-12-18", "2023-03-13") as store:
        yield from liquidity_evidence.scores(store)
    desk.backtest("liquidity")


def weather(folder: Path, data: Path) -> Iterator[Result]:
    desk = Desk(data / "desks/weather-2007.toml", folder)
    for day in ("2007-03-16", "2007-04-27"):
        desk.command(day, "run", "--date", day, "--serial")
    with desk.backfill("2009-12-31", "2019-11-30") as store:
        yield from weather_evidence.scores(store, data)
    desk.backtest("weather", "--from", "2009-12-31")
    weather_evidence.electricity(data)


def volatility(folder: Path, data: Path) -> Iterator[Result]:
    """The forecasters on arrays, which print their own targets, and then the commands on the four indices."""
    keep(folder / "evidence.txt", HERE / "volatility_evidence.py")
    desk = _written(folder, {"realized": data / "volatility/realized-2006-2022.csv.gz"})
    desk.backfill("2016-01-04", "2022-06-28").close()
    desk.backtest("volatility")
    return iter(())


def sequences(folder: Path) -> None:
    """Twenty random sequences of 33 steps, each against a clean rebuild."""
    keep(folder / "sequences.txt", "-P", HERE.parent / "tests/operations/sequences.py", folder, 33, *range(20))


ON_REAL_DATA: dict[str, Callable[[Path, Path], Iterator[Result]]] = {
    part.__name__.replace("_", "-"): part
    for part in (us_2008, us_2019, btc_2026, dax_2000, var, europe_2015, option_books, default, private_firms, tails)
} | {"volatility": volatility, "liquidity": liquidity, "weather": weather, "share-options": share_options}
SYNTHETIC = {"papers": papers, "sequences": sequences, "demo": demo}


def main(names: list[str]) -> None:
    data, results = real_data(), {}
    known = [*SYNTHETIC, *(ON_REAL_DATA if data else ())]
    if unknown := set(names) - set(known):
        raise SystemExit(f"no part {min(unknown)}; there are {', '.join(known)}, and more with NIGHTDESK_REAL_DATA")
    for name in names or [name for name in known if name != "demo" or not data]:
        print(f"===== {name}", flush=True)
        (folder := OUTPUT / name).mkdir(parents=True, exist_ok=True)
        if name in SYNTHETIC:
            SYNTHETIC[name](folder)
        elif data:
            results[name] = list(ON_REAL_DATA[name](folder, data))
    for name, found in results.items():
        print(f"\n{name}")
        report(found)


if __name__ == "__main__":
    main(sys.argv[1:])
