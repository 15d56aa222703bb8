"""Accuracy of the barrier pricer, and the study of Borak, Fengler and Härdle (2009) on a market of two factors.

Given the path of a store, it reprices that store's listed options through the pricer instead.
"""

import sys
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql

from nightdesk.estimators.hedge import BarrierOption, Market, barrier_price, fit_market
from nightdesk.estimators.hedge.instruments import Close
from nightdesk.estimators.hedge.methods import METHODS
from nightdesk.estimators.hedge.outlook import Outlook, dynamics
from nightdesk.estimators.hedge.policy import Rules
from nightdesk.estimators.hedge.study import DAYS_BEFORE, hedge_to_expiry, score
from nightdesk.estimators.market.fit import shock
from nightdesk.estimators.quotes import implied_volatility
from nightdesk.store import Store
from nightdesk.tasks.hedge.market import market_of


def closed_form(option: BarrierOption, volatility: float, rate: float, dividend_yield: float) -> float:
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2020)
    count = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, count)) for each in (dividend_yield, rate))
    flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count))
    kind = getattr(ql.Barrier, ("Up" if option.is_up else "Down") + ("In" if option.knocks_in else "Out"))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option.is_call else ql.Option.Put, option.strike)
    exercise = ql.EuropeanExercise(today + round(option.years * 365))
    contract = ql.BarrierOption(kind, option.barrier, option.rebate, payoff, exercise)
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(1.0)), *curves, flat)
    contract.setPricingEngine(ql.AnalyticBarrierEngine(process))
    return contract.NPV()


def flat_surfaces(count: int = 2000) -> None:
    rng, errors = np.random.default_rng(0), []
    for _ in range(count):
        terms = (np.exp(rng.uniform(np.log(0.05), np.log(1.2))), rng.uniform(-0.01, 0.1), rng.uniform(0, 0.06))
        years, (is_call, is_up, knocks_in) = round(np.exp(rng.uniform(0, 7.5))) / 365, rng.random(3) < 0.5
        barrier = np.exp((1 if is_up else -1) * terms[0] * np.sqrt(years) * np.exp(rng.uniform(-6, 2)))
        strike, rebate = np.exp(rng.uniform(-0.4, 0.4)), rng.choice([0.0, 0.03])
        option = BarrierOption(is_call, is_up, knocks_in, strike, barrier, years, rebate)
        errors.append(abs(barrier_price(option, Market.flat(1.0, *terms)) - closed_form(option, *terms)))
    print(f"Flat surfaces, {count} options, error over spot: median {np.median(errors):.1e}, worst {max(errors):.1e}")


def two_factor_market(paths: int = 100) -> None:
    """Daily deviations are 4% for the level, correlated -0.7 with the spot, and 2% for the skew."""
    years, z = (grid.ravel() for grid in np.meshgrid([0.04, 0.1, 0.25, 0.5], np.linspace(-4, 3, 29)))
    k, ones = 0.2 * z * np.sqrt(years), np.ones_like(z)
    market = fit_market(1.0, years, ones, ones, np.exp(k), 0.2 * np.exp(-0.3 * np.tanh(4 * k)))
    base = market.surface.with_factors(lambda moneyness, _: np.array([moneyness**0, -np.tanh(4 * np.log(moneyness))]))
    rng, histories = np.random.default_rng(0), []
    for _ in range(paths):
        spot, factors, closes = 1.0, np.zeros(2), []
        for offset in range(92):
            today = replace(market, spot=spot, surface=shock(base, factors, 0.25))
            move, level, skew = rng.normal(size=3)
            deviation = today.total_volatility(1 / 365)
            outlook = Outlook(today, 1 / 365, dynamics(deviation, np.empty(0), np.empty((0, 3))))
            closes.append(Close(date(2024, 1, 1) + timedelta(offset), today, outlook=outlook))
            spot *= np.exp(deviation * move - deviation**2 / 2)
            factors = 0.97 * factors + (0.04 * (0.714 * level - 0.7 * move), 0.02 * skew)
        histories.append(closes)
    for terms in (("up-and-out call", 0.9, 1.2), ("down-and-out put", 1.05, 0.9)):
        errors = 100 * np.array(
            [hedge_to_expiry(each, BarrierOption.of(*terms, 0), Rules()).errors for each in histories]
        )
        print(f"\nSynthetic, {paths} paths of 91 days: {terms}. Deviation of the error, in percent of spot")
        table = {before: score(errors[:, :, i], block=1) for i, before in enumerate(DAYS_BEFORE)}
        print(pd.DataFrame({before: scores.deviation[0] for before, scores in table.items()}, list(METHODS)).round(2))
        both = list(METHODS).index("zeta1zeta2")
        print(
            "zeta1zeta2 over vega, 90% interval:", {b: s.over_vega[:, both].round(2).tolist() for b, s in table.items()}
        )


def listed_options(root: Path, every: int = 5) -> None:
    rows = []
    with Store(root) as store:
        spots = store.query("SELECT date, underlying, any_value(spot) FROM forwards GROUP BY ALL ORDER BY ALL")
        for day, underlying, spot in spots[::every].itertuples(index=False):
            quotes = store.read("implied_vols", day, day, underlying=underlying, usable=True)
            market = market_of(quotes, spot)
            for quote in quotes[(quotes["strike"] / quotes["forward"]).between(0.8, 1.1)][::11].itertuples():
                is_call = quote.option_type == "C"
                price = barrier_price(BarrierOption(is_call, True, False, quote.strike, np.inf, quote.years), market)
                found = implied_volatility(price, quote.forward, quote.strike, quote.years, is_call, quote.discount)
                surface = market.surface.volatility(np.log(quote.strike / quote.forward), quote.years)[0]
                rows.append((365 * quote.years, 100 * abs(found - surface), 100 * abs(found - quote.iv)))
    table = pd.DataFrame(rows, columns=["days", "from the surface", "from the mid"])
    groups = table.groupby(pd.cut(table.pop("days"), [0, 7, 30, 4000]))
    print(f"\n{len(table)} vanillas from 80% to 110% of the forward; distance in volatility points")
    print(groups.agg(["median", "max", ("within 0.1", lambda errors: (errors <= 0.1).mean())]).round(3).to_string())


if __name__ == "__main__":
    if sys.argv[1:]:
        listed_options(Path(sys.argv[1]))
    else:
        flat_surfaces()
        two_factor_market()
