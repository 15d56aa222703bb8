"""The barrier pricer beside QuantLib's finite differences, both under local volatility. Synthetic.

The market is a displaced diffusion: spot + 100 is lognormal. That has a skew and a closed-form barrier price, so both
errors are measured against the truth. Each side gets the same table of implied volatilities.
"""

from dataclasses import replace

import numpy as np
import QuantLib as ql
from harness import Result, cpu_seconds, report

from nightdesk.estimators.hedge import BarrierOption, barrier_greeks, barrier_theta, fit_market
from nightdesk.estimators.quotes import black_price, implied_volatility

SPOT, SHIFT, VOLATILITY, RATE, STRIKE, BARRIER = 100.0, 100.0, 0.125, 0.04, 110.0, 80.0
DAYS, STRIKES = np.array([30, 61, 91, 182, 273, 365, 547]), np.arange(60.0, 171.0, 2.5)
TODAY, COUNT = ql.Date(2, 1, 2020), ql.Actual365Fixed()


def quantlib_price(spot: float, shift: float, surface: object, local: bool) -> float:
    curve = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, COUNT))
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    process = ql.BlackScholesMertonProcess(quote, curve, curve, ql.BlackVolTermStructureHandle(surface))
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, STRIKE + shift)
    option = ql.BarrierOption(ql.Barrier.DownOut, BARRIER + shift, 0.0, payoff, ql.EuropeanExercise(TODAY + 365))
    option.setPricingEngine(
        ql.FdBlackScholesBarrierEngine(process, 100, 200, 0, ql.FdmSchemeDesc.Douglas(), True, 0.25)
        if local
        else ql.AnalyticBarrierEngine(process)
    )
    return option.NPV()


def measure() -> list[Result]:
    ql.Settings.instance().evaluationDate = TODAY
    truth = quantlib_price(SPOT + SHIFT, SHIFT, ql.BlackConstantVol(TODAY, ql.NullCalendar(), VOLATILITY, COUNT), False)
    years, strike = np.meshgrid(DAYS / 365, STRIKES)
    prices = black_price(SPOT + SHIFT, strike + SHIFT, years, VOLATILITY, strike > SPOT)
    table = implied_volatility(prices, SPOT, strike, years, strike > SPOT)

    dates = [TODAY + int(days) for days in DAYS]
    surface = ql.BlackVarianceSurface(
        TODAY, ql.NullCalendar(), dates, STRIKES.tolist(), ql.Matrix(table.tolist()), COUNT
    )
    surface.setInterpolation("bicubic")
    surface.enableExtrapolation()
    their_error = abs(quantlib_price(SPOT, 0.0, surface, True) - truth)
    theirs = 11 * cpu_seconds(lambda: quantlib_price(SPOT, 0.0, surface, True), repeats=5)

    def fit() -> object:
        terms = (years, np.full_like(years, SPOT), np.exp(-RATE * years), strike, table)
        market = fit_market(SPOT, *(each.ravel() for each in terms))
        return replace(market, surface=market.surface.with_factors(lambda k, _: np.array([k**0, np.tanh(5 - 5 * k)])))

    market, option = fit(), BarrierOption.of("down-and-out put", STRIKE, BARRIER, 1.0)
    error = abs(barrier_greeks(option, market).price - truth)
    ours = cpu_seconds(lambda: (barrier_greeks(option, market), barrier_theta(option, market)), repeats=100)
    fitting = cpu_seconds(fit)
    detail = (
        f"Price and seven greeks, local volatility included, in {ours * 1e3:.1f} ms, against {theirs:.2f} s for 11 "
        f"solves on 100 x 200. Errors {error:.1e} and {their_error:.1e} on {truth:.4f}. The day's surface fit, "
        f"which all contracts share, takes {fitting * 1e3:.0f} ms more; with it the ratio is "
        f"{theirs / (ours + fitting):.0f}. Synthetic."
    )
    is_met = theirs / ours >= 400 and error < their_error
    return [Result("Barrier greeks, speed over QuantLib", theirs / ours, "400, with a smaller error", is_met, detail)]


if __name__ == "__main__":
    report(measure())
