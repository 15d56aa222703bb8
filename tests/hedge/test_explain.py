"""Each cause of a day's profit, moved alone, lands in its own column and leaves nothing unexplained."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from nightdesk.estimators.hedge import BarrierOption, Market, barrier_greeks, fit_market
from nightdesk.estimators.hedge.book import Book, Fill
from nightdesk.estimators.hedge.explain import CAUSES, explainer
from nightdesk.estimators.hedge.instruments import Close, Listing, Vanilla
from nightdesk.estimators.hedge.policy import Policy, Rules
from nightdesk.estimators.hedge.revalue import Night, scenario_markets, scenario_profits
from nightdesk.estimators.hedge.study import score
from nightdesk.estimators.quotes import black_price

START, EXPIRY = date(2024, 1, 1), date(2024, 7, 1)
CALL = Vanilla("X", EXPIRY, 100.0, True)


def put(days):
    return BarrierOption.of("down-and-out put", 110, 80, days / 365)


def flat(spot, volatility, factor=lambda moneyness: moneyness**0):
    market = Market.flat(spot, volatility)
    return replace(market, surface=market.surface.with_factors(lambda moneyness, _: np.array([factor(moneyness)])))


@pytest.fixture
def value(closed_form):
    """Of 100 puts sold, 30 calls bought and 20 units of the underlying, by closed forms."""

    def of(days, spot, volatility):
        call = black_price(spot, 100, days / 365, volatility, True)
        return -100 * closed_form(put(days), spot, volatility) + 30 * call + 20 * spot

    return of


def explained(first, second, chain=None):
    book, nights = Book(Policy("delta", -100, EXPIRY, False, Rules()), follows_fills=True), []
    fills = [Fill(CALL, 30, 7.0), Fill(None, 20, 100.0)]
    for close, days in ((Close(START, first), 182), (Close(START + timedelta(7), second, chain), 175)):
        entry = book.step(close, "alive", barrier_greeks(put(days), close.market), [] if nights else fills)
        nights.append(Night(close, "alive", {"book": entry}))
    return explainer(put(175), *nights, (0.8, 1.2), (0.05, 0.5))("book")


def test_time_spot_and_the_factor_each_get_what_closed_forms_give_them(value):
    steps = [value(182, 100, 0.25), value(175, 100, 0.25), value(175, 94, 0.25), value(175, 94, 0.3)]
    expected = dict.fromkeys(CAUSES, 0) | dict(zip(("time", "spot", "factors"), np.diff(steps), strict=True))
    assert explained(flat(100, 0.25), flat(94, 0.3)) == pytest.approx(expected, abs=0.02)


def test_a_move_that_no_factor_spans_is_the_smiles(value):
    found = explained(flat(100, 0.25, np.zeros_like), flat(100, 0.3))
    move = value(175, 100, 0.3) - value(175, 100, 0.25)
    assert (found["factors"], found["smile"], found["unexplained"]) == pytest.approx((0, move, 0), abs=0.02)


def test_a_quote_off_the_surface_is_marking_noise_and_a_new_rate_is_not():
    price = black_price(100, [100], 175 / 365, 0.25, True) + 0.4
    series = {"root": np.array(["X"]), "expiry": np.array([EXPIRY], "datetime64[D]")}
    yes = np.array([True])
    found = explained(flat(100, 0.25), flat(100, 0.25), Listing(np.array([100.0]), yes, *[price] * 4, yes, **series))
    assert (found["marking"], found["unexplained"]) == pytest.approx((30 * 0.4, 0), abs=0.001)
    found = explained(flat(100, 0.25), Market.flat(100, 0.25, 0.02))
    assert abs(found["rates"]) > 100 * (abs(found["marking"]) + abs(found["unexplained"]))


def test_on_a_skew_whose_strikes_keep_their_volatility_the_spot_explains_its_own_move(smile):
    years, strike = (grid.ravel() for grid in np.meshgrid([0.1, 0.25, 0.5, 1.0], np.linspace(65, 135, 29)))
    volatility = smile(np.log(strike / 100), 0.5)
    found = explained(*(fit_market(spot, years, spot, 1, strike, volatility) for spot in (100, 97)))
    assert abs(found["smile"]) + abs(found["unexplained"]) < 0.03 * abs(found["spot"])


def test_a_scenario_gives_the_profit_of_closed_forms(value):
    market = flat(100, 0.25)
    worlds = scenario_markets(market, 0.5, [np.log(0.94)], [np.array([2 * np.log(1.2)])], np.array([[2.0]]))
    option, units = scenario_profits(put(182), "alive", [CALL, None], START, market, worlds)
    assert -100 * option + [30, 20] @ units == pytest.approx(value(182, 94, 0.3) - value(182, 100, 0.25), abs=0.2)


def test_the_studys_scores_are_those_of_a_sample_worked_by_hand():
    scores = score(np.outer([-1, 0, 1, 2, 8], [4, 2, 1, 1, 1]), block=1)
    found = scores.mean[0, 0], scores.deviation[0, 0], scores.over_vega[0, 0]
    assert found == pytest.approx((8, 4 * np.sqrt(50 / 4), 2))
    assert (scores.mean_absolute[0], scores.median_absolute[0]) == pytest.approx((4 * 11 / 5, 4))
    assert scores.mean[1, 0] < 8 < scores.mean[2, 0]
