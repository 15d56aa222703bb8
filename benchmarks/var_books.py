"""Evidence on whole books: monthly rolled option strategies, and the Monte Carlo noise in a VaR's daily change."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Result, at_most

from nightdesk.estimators.var import Forecaster, kupiec, pinball_losses
from nightdesk.estimators.var.draws import standard_stream
from nightdesk.store import Store

LEAST_LIFE = 38
OUTCOMES = """
    SELECT v.date, portfolio, model, headline, var, -pnl AS loss FROM value_at_risk v
    JOIN (SELECT portfolio, var_date AS date, pnl FROM portfolio_pnl WHERE complete) USING (date, portfolio)
    WHERE level = 0.99
"""


def rolled_positions(quotes: pd.DataFrame) -> pd.DataFrame:
    """A positions file. On each month's first day of quotes, the first expiry with 38 days to run is struck afresh: at
    the money, and two thirds of a standard deviation to either side, which is about 25 delta."""
    quotes = quotes.assign(**{name: pd.to_datetime(quotes[name]) for name in ("date", "expiry")})
    quotes["mid"] = quotes["price"] if "price" in quotes else (quotes["bid"] + quotes["ask"]) / 2
    rows = []
    for _, month in quotes.groupby(quotes["date"].dt.to_period("M")):
        day = month["date"].min()
        chain = month[(month["date"] == day) & ((month["expiry"] - day).dt.days >= LEAST_LIFE)]
        prices = chain.pivot_table("mid", ["expiry", "strike"], "option_type").reindex(columns=["C", "P"])
        if (pairs := prices.dropna()).empty:
            continue
        expiry, spot = pairs.index[0][0], chain["spot"].median()

        def nearest(strikes: pd.Index, wanted: float) -> float:
            return strikes[np.abs(strikes - wanted).argmin()]

        middle = nearest(pairs.loc[expiry].index, spot)
        wing = 2 / 3 * pairs.loc[(expiry, middle)].sum() / 0.8
        call, put = (
            nearest(prices.loc[expiry, kind].dropna().index, spot + way * wing) for kind, way in (("C", 1), ("P", -1))
        )
        books = {
            "straddle": [(middle, "C", 1), (middle, "P", 1)],
            "strangle": [(call, "C", 1), (put, "P", 1)],
            "reversal": [(call, "C", 1), (put, "P", -1)],
        }
        rows += [
            (
                day,
                f"{side}-{name}",
                f"{chain['underlying'].iloc[0]} {expiry:%Y-%m-%d} {strike:g} {kind}",
                10 * sign * count,
            )
            for name, legs in books.items()
            for side, sign in (("long", 1), ("short", -1))
            for strike, kind, count in legs
        ]
    return pd.DataFrame(rows, columns=["date", "portfolio", "symbol", "shares"])


def option_scores(stores: dict[str, Store]) -> Iterator[Result]:
    """On the days that have quotes, as has the trading day before. `riskmetrics` is the delta-normal VaR."""
    rows = pd.concat(store.query(OUTCOMES).assign(market=name) for name, store in stores.items())
    rows = rows.assign(
        passed=rows["loss"] > rows["var"], pinball=pinball_losses(rows["loss"].to_numpy(), rows["var"].to_numpy(), 0.99)
    )
    ours, normal = rows[rows["headline"]], rows[rows["model"] == "riskmetrics"]
    print(ours.pivot_table("passed", "portfolio", "market", margins=True).map("{:.2%}".format))
    rate, detail = 100 * ours["passed"].mean(), f"{len(ours):,} days; delta-normal {normal['passed'].mean():.1%}."
    yield Result("Option books, % of days beyond the 99% VaR", rate, "0.5 to 1.7", 0.5 <= rate <= 1.7, detail)
    sums = [
        each[each["portfolio"].str.endswith("straddle")].groupby(["market", "portfolio"])["pinball"].sum()
        for each in (ours, normal)
    ]
    ratios = sums[0] / sums[1]
    yield at_most("Straddles together, pinball loss over delta-normal's", sums[0].sum() / sums[1].sum(), 0.6, "")
    yield at_most(
        "Straddles, highest pinball loss over delta-normal's", ratios.max(), 0.6, str(ratios.round(2).to_dict())
    )


def currency_scores(store: Store) -> Iterator[Result]:
    rows = store.query(OUTCOMES.replace(" WHERE complete", "") + " AND headline")
    for name, own in rows.groupby("portfolio"):
        passed = own["loss"] > own["var"]
        p_value, detail = kupiec(passed, 0.99).p_value, f"{passed.mean():.2%} of {len(own):,} days."
        yield Result(f"Kupiec's p of the 99% VaR of {name}", p_value, "at least 0.05", p_value >= 0.05, detail)


def noise(prices: Path, books: dict[str, dict[str, float]], dates: int = 40) -> Iterator[Result]:
    """The standard deviation of the daily change in log VaR, less the same with forty times the draws."""
    closes = pd.read_csv(prices).pivot(index="date", columns="symbol", values="adj_close")
    for name, amounts in books.items():
        returns, errors = np.log(closes[list(amounts)]).diff().dropna().to_numpy(), []
        for end in np.linspace(1100, len(returns) - 1, dates).astype(int):
            logs = []
            for day in (end, end + 1):
                forecaster = Forecaster(returns[end - 1040 : day], fitted_days=1030)
                runs = (
                    forecaster.forecast("lcp_student", list(amounts.values()), [0.99], draws, standard_stream())
                    for draws in (5_000, 200_000)
                )
                logs.append(np.log([run.risk(1).var[0] for run in runs]))
            errors.append(np.subtract(*(logs[1] - logs[0])))
        yield at_most(
            f"Noise in the daily change of the VaR of {name}, %",
            100 * np.sqrt(np.mean(np.square(errors))),
            1,
            f"{dates} pairs of days.",
        )
