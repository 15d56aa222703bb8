import numpy as np
import pytest

from nightdesk.estimators.spd import fit_density

STRIKES = np.arange(60, 141, 2.0)


@pytest.mark.parametrize("method", ["smooth", "constrained"])
def test_one_call_finds_the_forward_and_prices_any_payoff(lognormals, quote, method):
    truth = lognormals()
    chain = quote(truth, STRIKES, spread=0.005)
    types = np.where(chain.is_call, "C", "P")
    density = fit_density(list(chain.strike), types, 0.25, bid=chain.bid, ask=chain.ask, method=method)
    assert (density.forward, density.discount) == pytest.approx((100, 0.99), rel=3e-4)
    straddle = truth.prices(94, True) + truth.prices(94, False)
    assert density.price(lambda price: np.abs(price - 94)) == pytest.approx(straddle, abs=0.01)
    digital = (truth.prices(104.99, True) - truth.prices(105.01, True)) / 0.02
    assert density.price(lambda price: price > 105) == pytest.approx(digital, abs=0.004)
    levels = np.array([0.01, 0.3, 0.5, 0.99])
    assert density.cdf(density.quantile(levels)) == pytest.approx(levels)
    assert density.pdf(100) == pytest.approx(truth.pdf(100), rel=0.05)
    assert (density.pdf(-1), density.cdf(-1), density.cdf(1e9)) == pytest.approx((0, 0, 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forward": None}, "forward must be given"),
        ({"rate": 4.35}, "units"),
        ({"years": 0}, "years is 0"),
        ({"option_type": "X"}, "neither C nor P"),
        ({"price": [1, 2]}, "price has 2 entries"),
        ({"price": None}, "bid and ask, or price"),
        ({"price": 0 * STRIKES}, "0 strikes have a usable price"),
    ],
)
def test_bad_input_is_named(lognormals, changes, message):
    given = {"option_type": "C", "years": 0.25, "price": lognormals().prices(STRIKES, True), "forward": 100}
    with pytest.raises(ValueError, match=message):
        fit_density(STRIKES, **given | changes)


@pytest.mark.parametrize("method", ["smooth", "constrained"])
def test_a_density_says_what_lies_beyond_its_strikes(lognormals, method):
    strikes = np.arange(90, 111, 2.0)
    density = fit_density(
        strikes, "C", 0.25, price=lognormals().prices(strikes, True), forward=100, rate=0.0402, method=method
    )
    assert density.strikes == pytest.approx((90, 110))
    assert density.is_extrapolated([89, 90, 110, 111]).tolist() == [True, False, False, True]
    assert density.is_extrapolated(density.quantile([0.01, 0.5])).tolist() == [True, False]
    assert density.stretched(2).is_extrapolated(100)


@pytest.mark.parametrize("has_spreads", [True, False])
def test_two_sharp_peaks_do_not_pass_for_noise(lognormals, has_spreads):
    truth, strikes = lognormals(((0.5, 85.0, 0.15), (0.5, 115.0, 0.15)), 14 / 365, 1.0), np.arange(80, 123, 2.5)
    mid = truth.prices(strikes, strikes >= 100)
    given = {"bid": 0.997 * mid - 0.005, "ask": 1.003 * mid + 0.005} if has_spreads else {"price": mid.round(2)}
    density = fit_density(strikes, np.where(strikes >= 100, "C", "P"), truth.years, forward=100, rate=0, **given)
    chance = (truth.prices(90.01, False) - truth.prices(89.99, False)) / 0.02
    assert density.cdf(90) == pytest.approx(chance, abs=0.005)


def test_closes_that_no_density_prices_give_a_warning(lognormals):
    strikes = np.arange(90, 111, 2.0)
    closes = lognormals().prices(strikes, strikes >= 100) * np.resize([0.8, 1.2], len(strikes))
    with pytest.warns(UserWarning, match="most closes over 5% off"):
        fit_density(strikes, np.where(strikes >= 100, "C", "P"), 0.25, price=closes, forward=100, rate=0.04)
