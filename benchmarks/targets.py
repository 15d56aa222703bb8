"""Checks on stores built from the real data. Each works from stored rows, apart from the code that made them."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Result, at_least, at_most
from sklearn.metrics import roc_auc_score

from nightdesk.estimators.var import kupiec
from nightdesk.store import Store

JUDGED = """
    SELECT date, q.root, expiry, strike, option_type = 'C' AS is_call, bid, ask, discount
    FROM option_quotes q LEFT JOIN forwards f USING (date, underlying, root, expiry)
    WHERE bid > 0 AND ask >= bid AND expiry - date BETWEEN 7 AND 365 AND date = coalesce(?, date)
        AND (option_type = 'C') = (strike >= coalesce(forward, q.spot))
"""
INTEGRALS = """
    SELECT max(abs(mass - 1)), max(abs(mean / forward - 1)), count(*) FROM (
        SELECT date, underlying, root, expiry, method, sum(weight) AS mass, sum(weight * price) AS mean FROM (
            SELECT *, density * (lead(price, 1, price) OVER grid - lag(price, 1, price) OVER grid) / 2 AS weight
            FROM spd WINDOW grid AS (PARTITION BY date, underlying, root, expiry, method ORDER BY price)
        ) GROUP BY ALL
    ) JOIN (SELECT date, underlying, root, expiry, forward FROM forwards) USING (date, underlying, root, expiry)
"""
BY_CONTRACT = """
    WITH quotes AS (FROM implied_vols WHERE usable), days AS (
        SELECT date, subject AS underlying, lead(date) OVER (PARTITION BY subject ORDER BY date) AS next
        FROM units WHERE is_current AND stage = 'vols' AND (status = 'done' OR missing)
    )
    SELECT sum(ln(later / forecast_iv) ** 2) / sum(ln(later / iv) ** 2), count(*)
    FROM surface_forecast JOIN days USING (date, underlying) JOIN quotes USING (date, underlying, root, expiry, strike)
    JOIN (SELECT * RENAME (date AS next, iv AS later) FROM quotes) USING (next, underlying, root, expiry, strike)
"""
NEGATIVE = """
    SELECT max(mass) FROM (
        SELECT sum(weight) AS mass FROM (
            SELECT *, greatest(-density, 0) * (lead(price, 1, price) OVER grid - lag(price, 1, price) OVER grid) / 2
                AS weight
            FROM spd_horizon WINDOW grid AS (PARTITION BY date, underlying, horizon_days, method ORDER BY price)
        ) GROUP BY date, underlying, horizon_days, method
    )
"""


def _beside_vix(store: Store, data: Path, query: str) -> pd.DataFrame:
    vix = pd.read_csv(data / "checks/vix.csv.gz", parse_dates=["date"]).set_index("date")["vix"]
    return store.query(query).join(vix, on="date").dropna()


def volatility_follows_vix(store: Store, data: Path) -> Result:
    both = _beside_vix(store, data, "SELECT date, atm_30d FROM surface_summary")
    correlation = both["atm_30d"].corr(both["vix"])
    return at_least("30-day volatility, correlation with the VIX", correlation, 0.95, f"{len(both):,} days.")


def index_is_near_vix(store: Store, data: Path) -> Result:
    both = _beside_vix(store, data, "SELECT date, value FROM volatility_index")
    gaps = (both["value"] - both["vix"]).abs()
    detail = f"{len(gaps)} days; the largest is {gaps.max():.2f}."
    return at_most("Volatility index, median points from the VIX", gaps.median(), 1, detail)


def variance_explained(store: Store, least: float) -> Result:
    query = "SELECT 1 - avg(ln(fitted_iv / iv) ** 2) / var_pop(ln(iv)) FROM surface_fit"
    return at_least("Variance of log IV explained", store.query(query).iloc[0, 0], least)


def forecast_beats_sticky_strike(store: Store, most: float) -> Result:
    ratio, count = store.query(BY_CONTRACT).iloc[0]
    return at_most("Forecast error by contract, over sticky strike's", ratio, most, f"{count:,.0f} contracts.")


def little_negative_mass(store: Store) -> Result:
    return at_most("Largest negative mass of a stored density", store.query(NEGATIVE).iloc[0, 0], 0.02)


def densities_add_up(store: Store) -> Result:
    mass, mean, count = store.query(INTEGRALS).iloc[0]
    return at_most("Largest error of a density's mass or mean", max(mass, mean), 1e-4, f"{count:,.0f} densities.")


def inside_the_spread(store: Store, least: float, day: date | None = None) -> Result:
    """A quote of an expiry without a density counts as a miss."""
    series = ["date", "root", "expiry"]
    grids = dict(iter(store.query("FROM spd WHERE method = 'smooth' ORDER BY price").groupby(series)))
    quotes, inside = store.query(JUDGED, [day]), 0
    for key, own in quotes.groupby(series):
        if key in grids:
            price, density = grids[key][["price", "density"]].to_numpy().T
            gains = np.where(own["is_call"], 1, -1)[:, None] * (price - own["strike"].to_numpy()[:, None])
            values = own["discount"] * np.trapezoid(np.maximum(gains, 0) * density, price)
            inside += values.between(own["bid"], own["ask"]).sum()
    return at_least("Quotes that `smooth` prices in the spread", inside / len(quotes), least, f"Of {len(quotes):,}.")


def var_is_passed(store: Store, portfolio: str) -> Result:
    days = len(store.read("portfolio_pnl", portfolio=portfolio))
    share = len(store.read("var_breaches", portfolio=portfolio, level=0.99, headline=True)) / days
    return Result(f"Days beyond the 99% VaR of {portfolio}", share, "0.005 to 0.02", 0.005 <= share <= 0.02)


def hedges_are_explained(store: Store) -> Result:
    rows = store.read("hedge_explain", headline=True).groupby("barrier")[["residual", "pnl"]].var()
    return at_most("Residual's share of the variance of a hedge book", (rows["residual"] / rows["pnl"]).max(), 0.2)


def knocks_out(store: Store, barrier: str, day: date) -> Result:
    found = store.read("barrier_values", barrier=barrier, state="knocked_out")["date"].min()
    return at_most(f"Days from {day} to the knock-out of {barrier}", abs((found - pd.Timestamp(day)).days), 0)


def default_scores(store: Store, first: date, last: date, least: float) -> Iterator[Result]:
    """The end of each June, pooled, against the defaults of the next 12 months; and every stored day's grades."""
    period, days = f"{first.year}-{last.year}", store.read("default_models", first, last, headline=True)["date"]
    junes = days[days.dt.month == 6].groupby(days.dt.year).max().dt.date
    scores = pd.concat(store.read("default_scores", day, day, headline=True) for day in junes)
    listed = pd.concat(store.read("default_watchlist", day, day) for day in junes)[["date", "firm"]].drop_duplicates()
    defaults = store.read("defaults").groupby("firm")["date"].min()
    scores["failed"] = defaults.reindex(scores["firm"]).to_numpy() <= scores["date"] + pd.DateOffset(months=12)
    own = scores[scores["period_end"].dt.year == scores["date"].dt.year - 1]
    ratio = 2 * roc_auc_score(own["failed"], own["score"]) - 1
    yield at_least(f"Accuracy ratio, {period}", ratio, least, f"{len(own):,} scores, {own['failed'].sum()} defaults.")
    bias = own["pd"].mean() / own["failed"].mean()
    yield Result(f"Mean PD over the realised rate, {period}", bias, "within a third of 1", abs(bias - 1) <= 1 / 3)
    shares = listed["date"].value_counts() / scores["date"].value_counts()
    yield at_most(f"Share of firms on the watch list in its fullest June, {period}", shares.max(), 0.1)
    caught = scores.merge(listed)["failed"].sum() / scores["failed"].sum()
    yield at_least(f"Share of defaulters on the watch list, {period}", caught, 0.6)
    moves = store.query(
        "WITH graded AS (SELECT date, firm, published, grade[2:]::INT AS grade FROM default_scores "
        "WHERE headline AND date BETWEEN ? AND ?), pairs AS (SELECT date, abs(grade - lag(grade) OVER own) AS move, "
        "date - lag(date) OVER own AS days FROM graded WINDOW own AS (PARTITION BY firm, published ORDER BY date)) "
        "SELECT avg((move >= 1)::INT) AS one, avg((move >= 2)::INT) AS two FROM pairs WHERE days <= 5 GROUP BY date",
        [first, last],
    )
    yield at_most(f"Largest share of grades changed in a day, {period}", moves["one"].max(), 0.2)
    yield at_most(f"Largest share changed by two or more, {period}", moves["two"].max(), 0.01)


def var_scores(store: Store) -> Iterator[Result]:
    rows = store.query(
        "SELECT v.portfolio, if(headline, 'headline', model) AS model, level, -pnl - var AS excess "
        "FROM value_at_risk v JOIN portfolio_pnl p ON p.portfolio = v.portfolio AND p.var_date = v.date"
    )
    tests = {
        key: kupiec(own["excess"].to_numpy() > 0, key[1]).p_value
        for key, own in rows.query("model == 'headline' and level != 0.975").groupby(["portfolio", "level"])
    }
    yield at_least("Kupiec's test, the lowest p", min(tests.values()), 0.01, f"For {min(tests, key=tests.get)}.")
    tail = rows[rows["level"] == 0.99]
    pinball = np.maximum(0.99 * tail["excess"], -0.01 * tail["excess"])
    losses = pinball.groupby([tail["model"], tail["portfolio"]]).mean()
    ratios = losses["headline"] / losses["filtered_historical"]
    yield at_most("Pinball loss over filtered historical simulation's, mean", ratios.mean(), 1)
    yield at_most("The same, highest", ratios.max(), 1.02, f"For {ratios.idxmax()}.")
