"""Books, their factors and their costs, against sums by hand and a simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import subspace_angles

from nightdesk.estimators.liquidity.books import curve_cost, schedule, screened
from nightdesk.estimators.liquidity.methods import METHODS
from nightdesk.estimators.liquidity.model import DepthModel, Unfit

VAR = METHODS["var"].function


def books_of(rows):
    time, price, size = (rows[name].to_numpy() for name in ("time", "price", "size"))
    return screened(time, (rows["side"] == "ask").to_numpy(), price, size, 0.02)


@pytest.fixture(scope="module")
def books(made):
    return books_of(made.order_books(pd.bdate_range("2024-03-04", periods=15)))[0]


def test_each_snapshot_has_one_fate_and_a_trade_walks_the_book():
    good = [("bid", 99, 5), ("bid", 98, 5), ("bid", 1, 900), ("ask", 101, 4), ("ask", 101, 6), ("ask", 102, 10)]
    good += [("ask", 500, 900), ("ask", 100, 0)]
    snapshots = {"10:00:10": good, "10:00:20": good, "10:00:30": [*good, ("bid", 101, 1)], "10:05:00": good[:5]}
    rows = [(pd.Timestamp(f"2024-03-04 {time}"), *order) for time, orders in snapshots.items() for order in orders]
    (book,), fates = books_of(pd.DataFrame(rows, columns=["time", "side", "price", "size"]))
    assert fates == {"used": 1, "surplus": 1, "crossed": 1, "thin": 1}
    assert (book.cost(1, 15), book.cost(0, 10)) == pytest.approx(((10 * 0.01 + 5 * 0.02) / 15, 0.015))
    assert book.cost(0, 11) == np.inf
    assert book.depth(np.array([0, 0.01, 0.02])).tolist() == [[5, 5, 10], [10, 20, 20]]


def test_an_even_book_costs_half_the_distance_walked_and_the_schedule_favours_cheap_slots():
    assert curve_cost(np.array([0, 0.01, 0.02]), np.array([0, 100, 200]), np.array([50, 150, 400])) == pytest.approx(
        [0.0025, 0.0075, 0.015]
    )
    assert schedule(np.array([4.0, 1, 9, 3]), 0.5).tolist() == pytest.approx([0, 0.75, 0, 0.25])


def test_two_known_factors_and_the_time_of_day_are_recovered(books, made):
    model = DepthModel(books, 0.02, VAR)
    for functions in model.functions:
        assert subspace_angles(functions[1:].T, made.SHAPES[:, 1:-1].T).max() < 0.02
    assert model.explained()[1].min() > 0.99
    noon, opening = model.pattern(np.array([747, 600]) / 1440)
    assert noon - opening == pytest.approx([0.8, 0.8], abs=0.25)
    with pytest.raises(Unfit, match="needs 100"):
        DepthModel(books[:99], 0.02, VAR)


@pytest.mark.parametrize("method", METHODS)
def test_forecasts_beat_no_change_see_nothing_later_and_cost_what_trading_does(books, method):
    model = DepthModel(books[:600], 0.02, METHODS[method].function)
    ours, no_change = model.errors(books[600:])
    assert np.mean(ours**2) < 0.85**2 * np.mean(no_change**2)
    assert model.errors(books[600:620])[0] == pytest.approx(ours[:15])
    forecast = model.next_day()
    assert 600 <= 1440 * forecast.clock.min() < 1440 * forecast.clock.max() < 900
    paid = np.mean([book.cost(1, 500) for book in books[600:]])
    assert forecast.costs(1, np.full(len(forecast.clock), 500.0)).mean() == pytest.approx(paid, rel=0.2)


def test_a_book_of_a_few_close_ticks_with_one_snapshot_a_day_has_its_own_reach(made):
    rows = made.order_books(pd.bdate_range("2024-03-04", periods=2))
    days = pd.Timestamp("2023-01-01 16:00") + pd.to_timedelta(pd.factorize(rows["time"])[0], "D")
    model = DepthModel(books_of(rows.assign(time=days, price=rows["price"] + 9900))[0], 0.02, VAR)
    assert model.reach == pytest.approx(2.5e-4, rel=0.02)
    assert model.next_day().clock.tolist() == [16 / 24]
