"""The smooth density beside oipd's, on the same expiries: time, and quotes priced inside the spread.

oipd pins its own libraries, so it may live in another environment: name that one's interpreter in OIPD_PYTHON.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Result, cpu_seconds, real_data, report

from nightdesk.estimators.quotes import black_price
from nightdesk.estimators.spd import fit_density

NAME, TARGET, RATE = "smooth density, speed over oipd's", 300, 0.023


def _synthetic() -> list[dict]:
    """Three lognormals, quoted in ticks of 0.05 at strikes 5 apart."""
    strike = np.tile(np.arange(2000.0, 3300, 5), 2)
    is_call, cases = np.arange(len(strike)) < len(strike) // 2, []
    for days in (30, 90):
        years = days / 365
        parts = [(0.05, -0.4, 0.4), (0.3, -0.1, 0.17), (0.65, 0.05 / 0.65, 0.08)]
        price = np.exp(-RATE * years) * sum(
            share * black_price(2950 * (1 + move * np.sqrt(years)), strike, years, volatility, is_call)
            for share, move, volatility in parts
        )
        half = 0.03 * np.sqrt(price)
        bid, ask = np.maximum(np.floor(20 * (price - half)) / 20, 0), np.ceil(20 * (price + half) + 1e-9) / 20
        chain = {"strike": strike, "option_type": np.where(is_call, "call", "put"), "bid": bid, "ask": ask}
        cases.append({"days": days, "spot": 2950.0, "chain": pd.DataFrame(chain).to_dict("list")})
    return cases


def _real(folder: Path) -> list[dict]:
    quotes = pd.read_csv(folder / "options" / "spx-2019" / "SPX_20190620.csv.gz", parse_dates=["expiration"])
    quotes = quotes[quotes["optionroot"].str.startswith("SPXW")].rename(columns={"type": "option_type"})
    days = (quotes["expiration"] - pd.Timestamp("2019-06-20")).dt.days
    return [
        {
            "days": count,
            "spot": float(quotes["underlying_last"].iloc[0]),
            "chain": quotes.loc[days == count, ["strike", "option_type", "bid", "ask"]].to_dict("list"),
        }
        for count in (8, 29, 92, 194)
    ]


def measure() -> list[Result]:
    folder = real_data()
    cases = _real(folder) if folder else _synthetic()
    command = [os.environ.get("OIPD_PYTHON", sys.executable), str(Path(__file__).with_name("spd_oipd.py"))]
    peer = subprocess.run(command, input=json.dumps([RATE, cases]), capture_output=True, text=True, check=False)
    if peer.returncode:
        return [Result(NAME, np.nan, f"at least {TARGET}", False, f"oipd did not run: {peer.stderr.splitlines()[-1]}")]
    results = []
    for case, theirs in zip(cases, json.loads(peer.stdout.splitlines()[-1]), strict=True):
        strike, kind, bid, ask = (np.array(column) for column in case["chain"].values())
        fit = partial(fit_density, strike, kind, case["days"] / 365, bid=bid, ask=ask, rate=RATE)
        density, seconds, is_call = fit(), cpu_seconds(fit), kind == "call"
        judged = (is_call == (strike >= density.forward)) & (bid > 0)
        ours, others = (
            np.mean(((prices >= bid) & (prices <= ask))[judged])
            for prices in (density.option_prices(strike, is_call), np.where(is_call, theirs["calls"], theirs["puts"]))
        )
        detail = (
            f"{1e3 * seconds:.1f} ms against {theirs['seconds']:.1f} s; of {judged.sum()} quotes, {ours:.0%} against "
            f"{others:.0%} inside the spread; {'SPXW on 2019-06-20' if folder else 'synthetic'}."
        )
        ratio = theirs["seconds"] / seconds
        results.append(Result(f"{NAME}, {case['days']} days", ratio, f"at least {TARGET}", ratio >= TARGET, detail))
    return results


if __name__ == "__main__":
    report(measure())
