import json
from types import SimpleNamespace

import pandas as pd
import pytest

from nightdesk.feeds.synthetic.market import CRASH, write

NAMES = SimpleNamespace(script="<script>alert(1)</script>", formula="=1+1", portfolio='o\'a/"b" <b>|*')


@pytest.fixture(scope="session")
def crash(market, made, nightdesk, tmp_path_factory):
    """The synthetic desk up to its crash, with awkward names, a bad quote, and a share whose prices never came."""
    folder = write(market, tmp_path_factory.mktemp("report")).parent
    known = market.accounts[pd.to_datetime(market.accounts["published"]).between("2023-06-30", "2024-05-31")]
    riskiest = known[~known["firm"].isin(market.defaults["firm"])].nlargest(2, "pd")["firm"]
    accounts = pd.read_csv(path := folder / "inbox/accounts/accounts.csv")
    accounts.replace({"firm": dict(zip(riskiest, (NAMES.script, NAMES.formula), strict=True))}).to_csv(
        path, index=False
    )
    config = (folder / "nightdesk.toml").read_text().replace(".pairs", "." + json.dumps(NAMES.portfolio))
    (folder / "nightdesk.toml").write_text(
        f"tails.symbols = ['ALDER', 'BIRCH']\nvolatility.symbols = ['DEMO']\n"
        f"{config}\n[portfolio.absent]\npositions = {{ NOSUCH = 1 }}\n"
    )
    inputs = {
        "order_books": made.order_books(pd.bdate_range("2024-05-31", CRASH), "DEMO"),
        "temperatures": made.temperatures("2014-01-01", "2024-06-30"),
        "weather_quotes": pd.DataFrame(
            [("2024-06-03", "town", "CAT", "2024-06-01", "2024-06-30", 520)],
            columns=["date", "station", "index", "start", "end", "price"],
        ),
    }
    with (folder / "nightdesk.toml").open("a") as file:
        for kind, rows in inputs.items():
            rows.to_csv(folder / f"{kind}.csv", index=False)
            file.write(f'[[feed]]\nkind = "{kind}"\npath = "{kind}.csv"\n')
    assert nightdesk(folder, "backfill", "2024-05-31", "2024-05-31", "--only", "weather", "--serial").returncode == 0
    assert nightdesk(folder, "backfill", "2024-06-03", "2024-06-04", "--serial").returncode == 0
    quotes = pd.read_csv(min(folder.glob("inbox/options/*.csv")), nrows=1)
    crossed = quotes.assign(date=CRASH, expiry="2024-07-19", underlying="<img src=x onerror=alert(2)>", bid=2, ask=1)
    pd.concat([quotes, crossed]).to_csv(folder / "inbox/options/bad.csv", index=False)
    night = nightdesk(folder, "run", "--date", CRASH, "--serial")
    assert night.returncode == 1, night.stdout + night.stderr
    (report,) = folder.glob(f"store/reports/{CRASH}-*.html")
    return SimpleNamespace(folder=folder, report=report, output=night.stdout, names=NAMES)
