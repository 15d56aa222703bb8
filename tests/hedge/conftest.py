from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql

from nightdesk.estimators.hedge import fit_market


@pytest.fixture(scope="session")
def closed_form():
    """QuantLib's formulas of Reiner and Rubinstein. The life must be a whole number of days."""
    today = ql.Date(2, 1, 2020)

    def price(option, spot, volatility, rate=0.0, dividend_yield=0.0):
        ql.Settings.instance().evaluationDate = today
        count = ql.Actual365Fixed()
        curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, count)) for each in (dividend_yield, rate))
        flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, count))
        contract = ql.BarrierOption(
            getattr(ql.Barrier, ("Up" if option.is_up else "Down") + ("In" if option.knocks_in else "Out")),
            option.barrier,
            option.rebate,
            ql.PlainVanillaPayoff(ql.Option.Call if option.is_call else ql.Option.Put, option.strike),
            ql.EuropeanExercise(today + round(option.years * 365)),
        )
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, flat)
        contract.setPricingEngine(ql.AnalyticBarrierEngine(process))
        return contract.NPV()

    return price


@pytest.fixture(scope="session")
def smile():
    """An index-like surface free of arbitrage: SSVI (Gatheral and Jacquier 2014) with a rising term structure."""

    def volatility(k, years):
        total = years * (0.2 - 0.04 * np.exp(-3 * years)) ** 2
        slope = 0.9 / np.sqrt(total * (1 + total)) * k
        return np.sqrt(total / 2 * (1 - 0.7 * slope + np.sqrt((slope - 0.7) ** 2 + 0.51)) / years)

    return volatility


@pytest.fixture(scope="session")
def skewed(smile):
    """That surface fitted at a spot of 100, with 4% interest, a dividend of 1.5% in May, and two factors."""
    years, z = (grid.ravel() for grid in np.meshgrid([0.04, 0.1, 0.25, 0.33, 0.35, 0.5, 1.0], np.linspace(-5, 3, 33)))
    forward, k = 100 * np.exp(0.04 * years - 0.015 * (years > 0.34)), 0.2 * z * np.sqrt(years)
    market = fit_market(100.0, years, forward, np.exp(-0.04 * years), forward * np.exp(k), smile(k, years))
    surface = market.surface.with_factors(
        lambda moneyness, _: np.array([moneyness**0, np.tanh(-5 * np.log(moneyness))])
    )
    return replace(market, surface=surface)
