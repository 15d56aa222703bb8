"""The public functions refuse a probable slip, which would otherwise give a number that looks right."""

import inspect
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from nightdesk.estimators import hedge, quotes, spd, surface, tails, var

DAYS = pd.bdate_range("2022-01-03", periods=300)
RETURNS = pd.DataFrame(0.01 * np.random.default_rng(0).standard_normal((300, 2)), DAYS, ["A", "B"])
PRICES, A, B = 100 * np.exp(RETURNS.cumsum()), RETURNS["A"], RETURNS["B"]
STRIKE = pd.Series(np.arange(80.0, 125, 5))
CALLS, SMILE = pd.Series(quotes.black_price(100, STRIKE, 0.25, 0.2, True)), 20 / STRIKE
PUT, FLAT = hedge.BarrierOption.of("down-and-out put", 110, 80, 1.0), hedge.Market.flat(100, 0.25, 0.04)


def forecast(model="riskmetrics", amounts=(1e6, 0), draws=1000):
    return var.Forecaster(RETURNS, "ewma").forecast(model, amounts, [0.99], draws, np.random.default_rng(0))


SLIPS = {
    "strike and volatility have different": lambda: quotes.black_price(100, STRIKE, 1, SMILE[::-1], True),
    "price and strike have different": lambda: quotes.implied_volatility(CALLS[::-1], 100, STRIKE, 0.25, True),
    "strike and price have different": lambda: spd.fit_density(STRIKE, "C", 0.25, price=CALLS[::-1], forward=100),
    "strike and volatility have different i": lambda: hedge.fit_market(100, 1, 100, 1, STRIKE, SMILE[::-1]),
    "day and log_iv have different": lambda: surface.fit_dsfm(STRIKE, STRIKE / 100, SMILE, np.log(SMILE)[::-1]),
    "moneyness and iv have different": lambda: surface.replicate_variance(STRIKE / 100, SMILE[::-1], 1),
    "values and dummies have different": lambda: surface.fit_autoregression(A[1:], dummies=B[:-1]),
    "x and covariates have different": lambda: tails.quantile_band(A, B, 0.5, covariates=RETURNS[::-1]),
    "dates of log_returns are not in order": lambda: var.Forecaster(RETURNS[::-1]),
    "dates of values are not in order": lambda: surface.fit_autoregression(A.set_axis(DAYS.astype(str))[::-1]),
    "dates of y are not in order": lambda: tails.quantile_causality(A[::-1], B[::-1], 0.1),
    "dates of exceeded are not in order": lambda: var.christoffersen(A.set_axis(DAYS.date).sort_values() > 0.02, 0.99),
    "is_call holds -1": lambda: quotes.black_price(100, 90, 1, 0.2, [1, -1]),
    "is_call holds nan": lambda: quotes.black_greeks(100, 90, 1, 0.2, [True, np.nan]),
    "is_call is 'put'": lambda: hedge.BarrierOption("put", False, False, 110, 80, 1.0),
    "discount is 0.04": lambda: quotes.black_price(100, 90, 1, 0.2, True, 0.04),
    "unknown state 'knocked-in'": lambda: hedge.barrier_price(PUT, FLAT, "knocked-in"),
    "days is 0.99": lambda: var.portfolio_risk(PRICES, {"A": 1e6}, "riskmetrics", 0.99),
    "days is 0;": lambda: forecast().risk(0),
    "draws is 10, and level 0.99 needs 100": lambda: forecast("fixed_gaussian", draws=10).risk(1),
    "7 days apart": lambda: var.portfolio_risk(PRICES.set_axis(pd.date_range("2010", periods=300, freq="W")), {"A": 1}),
    "positions has A twice": lambda: var.portfolio_risk(PRICES, pd.Series([1, 2], ["A", "A"])),
    r"and var \(300, 1\)": lambda: var.pinball_losses(A.to_numpy(), np.ones((300, 1)), 0.99),
    "es is below var": lambda: var.shortfall_test(A, 0.027, 0.023),
    "exceeded has no days": lambda: var.traffic_light([]),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_refused_by_name(message):
    with pytest.raises(ValueError, match=message):
        SLIPS[message]()


def test_what_only_looks_like_a_slip_is_computed():
    plain = quotes.black_price(100, STRIKE.to_numpy(), 0.25, 0.2, True)
    assert quotes.black_price(pd.Series([100], ["June"]), STRIKE, 0.25, 0.2, 1) == pytest.approx(plain)
    by_day = quotes.black_price(pd.DataFrame(100, DAYS[:2], STRIKE.index), STRIKE, 0.25, 0.2, True)
    assert by_day[1] == pytest.approx(plain)
    assert quotes.black_price(100, 100, 40, 0.2, True, 0.1) == pytest.approx(4.7291, abs=1e-4)
    assert forecast(amounts={"B": 0, "A": 1e6}).risk(1).var == forecast().risk(1).var
    assert forecast("filtered_historical", draws=0).risk(1).var > 0


def test_a_size_that_may_be_either_is_a_warning():
    with pytest.warns(UserWarning, match="in column C; check that they are fractions"):
        var.Forecaster(RETURNS.assign(C=100 * A))
    rng = np.random.default_rng(0)
    day, quoted = np.repeat(np.arange(10), 200), rng.uniform([0.8, 0.1, 0], [1.2, 1, 0.01], (2000, 3)).T
    with pytest.warns(UserWarning, match="logarithm"):
        surface.fit_dsfm(day, quoted[0], quoted[1], 0.2 + day / 100 + quoted[2], 1)


def test_no_days_do_not_pass_a_test():
    assert np.isnan([var.kupiec([], 0.99).p_value, var.christoffersen([], 0.99).p_value]).all()


@pytest.mark.parametrize("package", ["quotes", "surface", "spd", "var", "hedge", "tails", "volatility", "weather"])
def test_help_shows_signatures_that_can_be_read(package):
    module = import_module(f"nightdesk.estimators.{package}")
    things = [getattr(module, name) for name in module.__all__]
    things += [member for thing in things if inspect.isclass(thing) for member in vars(thing).values()]
    functions = [thing for thing in things if inspect.isfunction(thing)]
    assert [each.__qualname__ for each in functions if "_SupportsArray" in str(inspect.signature(each))] == []
