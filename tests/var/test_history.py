"""One instrument's history, from closes in each form that vendors send."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nightdesk.estimators.timeseries.history import Closes, Events, price_history
from nightdesk.estimators.timeseries.splits import likely_splits

DATES = np.datetime64("2024-01-01") + np.arange(120)
NONE = np.full(len(DATES), np.nan)


def walk(seed=0, noise=0.01):
    return 100 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, noise, len(DATES))))


def events(by_row):
    return Events(DATES[list(by_row)], np.array(list(by_row.values()), float))


def history(close=NONE, adjusted=NONE, splits=None, dividends=None, listed=None, basis=None):
    flags = (np.full(len(DATES), basis in names) for names in (["nothing"], ["splits", "all"], ["all"]))
    return price_history(
        Closes(DATES, close, adjusted, *flags), *(events(x or {}) for x in (splits, dividends, listed))
    )


def before(row, prices, factor):
    return np.where(np.arange(len(prices)) < row, prices * factor, prices)


def day(row):
    return DATES[row].item()


@given(st.integers(0, 99), st.integers(10, 119), st.sampled_from([2, 3, 4, 7, 20, 1.5, 1.25, 0.5, 0.1]))
def test_every_form_of_a_split_gives_the_same_returns_prices_and_counts(seed, row, ratio):
    adjusted = walk(seed)
    traded = before(row, adjusted, ratio)
    forms = [
        history(traded, splits={row: ratio}),
        history(adjusted, splits={row: ratio}),
        history(adjusted=adjusted, splits={row: ratio}),
        history(adjusted, adjusted, {row: ratio}),
        history(traded, traded, {row: ratio}),
        history(traded, adjusted, {row: ratio}),
        history(traded, adjusted),
    ]
    for form in forms:
        assert form.returns[1:] == pytest.approx(np.diff(np.log(adjusted)), abs=1e-12)
        assert form.traded == pytest.approx(traded)
        assert (form.carry(day(0), day(row - 1)), form.carry(day(0), day(119))) == (1, pytest.approx(ratio))
        assert not form.doubts and (form.likely == 1).all()


@given(st.integers(0, 99), st.integers(10, 119), st.floats(0.002, 0.08))
def test_every_form_of_a_dividend_counts_it_once(seed, row, share):
    traded = walk(seed)
    traded[row:] *= 1 - share
    cash = share * traded[row - 1]
    adjusted = before(row, traded, 1 - share)
    forms = [
        history(traded, dividends={row: cash}),
        history(traded, listed={row: cash}, basis="splits"),
        history(traded, dividends={row: cash}, listed={row: cash}),
        history(traded, traded, {}, {row: cash}, basis="nothing"),
        history(traded, adjusted, {}, {row: cash}),
        history(traded, adjusted),
        history(adjusted, listed={row: cash}, basis="all"),
        history(adjusted=adjusted, dividends={row: cash}),
    ]
    for form in forms:
        # Vendors take the dividend off the earlier price, and we add it to the later one. That differs in second order.
        assert form.gain(day(row - 1), day(row)) == pytest.approx(
            (traded[row] + cash) / traded[row - 1] - 1, abs=share / 20
        )
        assert form.traded == pytest.approx(traded)
        assert form.dividends.after(day(0), day(119)) == pytest.approx([cash])


def test_a_small_split_is_settled_by_the_layout():
    adjusted = walk(noise=0.03)
    for close, basis in ((before(50, adjusted, 1.05), "nothing"), (adjusted, "splits")):
        assert history(close, splits={50: 1.05}, basis=basis).returns[1:] == pytest.approx(np.diff(np.log(adjusted)))


@pytest.mark.parametrize("declared", [{48: 4}, {52: 4}, {48: 4, 50: 4}])
def test_a_split_declared_on_a_nearby_day_counts_once_at_its_jump(declared):
    found = history(before(50, walk(), 4), splits=declared)
    assert found.returns[1:] == pytest.approx(np.diff(np.log(walk())))
    assert (found.carry(day(0), day(49)), found.carry(day(0), day(119))) == (1, 4)


@pytest.mark.parametrize(("jump", "ratio", "basis"), [(4, 0.25, None), (4, 2, None), (1, 4, "nothing")])
def test_a_split_that_the_closes_contradict_changes_nothing(jump, ratio, basis):
    close = before(50, walk(), jump)
    found = history(close, splits={50: ratio}, basis=basis)
    assert found.returns[1:] == pytest.approx(np.diff(np.log(close)))
    assert found.carry(day(0), day(119)) == 1 and [doubt.kind for doubt in found.doubts] == ["split_unseen"]


def kinds(found):
    return [doubt.kind for doubt in found.doubts]


@pytest.mark.parametrize(
    "form",
    [
        {"close": before(50, walk(), 4), "splits": {20: 4, 50: 4}},
        {"close": before(50, walk(), 4), "splits": {50: 4, 70: 4}},
        {"close": before(50, walk(), 4), "adjusted": walk(), "splits": {30: 4}},
        {"close": walk(), "adjusted": walk(), "splits": {50: 4, 60: 4}},
    ],
)
def test_a_split_that_is_also_declared_on_another_date_counts_once(form):
    found = history(**form)
    assert found.traded == pytest.approx(before(50, walk(), 4))
    assert found.carry(day(0), day(119)) == pytest.approx(4) and kinds(found) == ["split_twice"]


def test_two_true_splits_of_one_ratio_both_count():
    traded = before(50, before(70, walk(), 2), 2)
    for found in (history(traded, splits={50: 2, 70: 2}), history(traded, walk(), {50: 2, 70: 2})):
        assert found.carry(day(0), day(119)) == 4 and not found.doubts


@pytest.mark.parametrize("ratio", [0.25, 2, 5])
def test_the_two_closes_overrule_a_declared_ratio(ratio):
    found = history(before(50, walk(), 4), walk(), {50: ratio})
    assert found.carry(day(0), day(119)) == 4 and kinds(found) == ["split_unseen"]


@pytest.mark.parametrize(("jump", "ratio"), [(4, 5), (1.5, 2), (1.15, 1 / 1.15), (1 / 8, 1 / 10)])
def test_a_ratio_that_is_nearly_right_is_doubted(jump, ratio):
    assert kinds(history(before(50, walk(), jump), splits={50: ratio})) == ["split_misfit"]


def test_closes_are_only_assumed_to_be_adjusted_if_nothing_says_so():
    assert history(walk(), splits={50: 4}).assumed.after(day(0), day(119)) == [4]
    for told in (history(walk(), splits={50: 4}, basis="splits"), history(adjusted=walk(), splits={50: 4})):
        assert not len(told.assumed.dates)


PAID = before(50, walk(), 1 / 0.97)
CASH = 0.03 * PAID[49]


@pytest.mark.parametrize(
    "form",
    [
        {"dividends": {50: CASH, 51: CASH}},
        {"dividends": {60: CASH}, "listed": {50: CASH}},
        {"dividends": {48: CASH}, "adjusted": walk(), "basis": "splits"},
    ],
)
def test_a_dividend_that_is_also_given_on_another_date_counts_once(form):
    found = history(PAID, **form)
    assert found.dividends.after(day(0), day(119)) == pytest.approx([CASH]) and kinds(found) == ["dividend_twice"]
    assert found.returns[1:] == pytest.approx(np.diff(np.log(walk())), abs=0.001)


@pytest.mark.parametrize("row", [49, 51])
def test_a_dividend_on_a_day_with_no_fall_is_doubted_and_the_day_with_one_is_named(row):
    close = before(50, walk(noise=0.004), 1 / 0.96)
    found = history(close, dividends={row: 4.0})
    assert found.doubts == [("dividend_date", day(row), 4.0, day(50))]
    assert found.gain(day(row - 1), day(row)) == pytest.approx((close[row] + 4) / close[row - 1] - 1)
    assert not history(close, dividends={50: 4.0}).doubts


def test_a_far_close_that_is_undone_is_a_bad_tick_until_it_is_declared_real():
    close = before(50, before(52, walk(), 0.6), 1 / 0.6)
    assert history(close).ticks == ((day(50), day(52)),)
    assert not history(close, splits={50: 1}).ticks and not history(before(50, walk(), 2)).ticks


def test_weekly_dividends_all_count():
    weekly = dict.fromkeys(range(10, 110, 5), 0.5)
    for found in (history(walk(), dividends=weekly), history(walk(), dividends=weekly, listed=weekly)):
        assert len(found.dividends.dates) == 20 and not found.doubts


def test_a_dividend_of_half_the_price_is_no_split():
    traded = before(50, walk(), 2)
    found = history(traded, walk(), dividends={50: traded[49] / 2})
    assert found.carry(day(0), day(119)) == 1 and kinds(found) == ["distribution"]


@pytest.mark.parametrize(("noise", "ratio"), [(0.01, 35), (0.01, 200), (0.09, 10)])
def test_a_leap_resembles_a_reverse_split_of_any_ratio_and_stays_in_the_history(noise, ratio):
    ratios, clear = likely_splits(np.append(np.diff(np.log(walk(noise=noise))), np.log(ratio)))
    assert (ratios[-1], clear[-1]) == (pytest.approx(1 / ratio), False)


def test_a_last_value_in_other_units_is_doubted():
    assert [kinds(history(walk()).ended(date(2024, 6, 1), k * walk()[-1])) for k in (1.4, 100)] == [[], ["last_value"]]


def test_a_likely_split_leaves_the_risk_history_and_nothing_else_until_it_is_declared_real():
    close = before(50, walk(), 4)
    doubted, real = history(close), history(close, splits={50: 1})
    assert doubted.gain(day(49), day(50)) == pytest.approx(close[50] / close[49] - 1)
    assert doubted.carry(day(0), day(119)) == 1
    assert doubted.risk_returns[1:] == pytest.approx(np.diff(np.log(walk())))
    assert real.risk_returns[1:] == pytest.approx(np.diff(np.log(close))) and (real.likely == 1).all()


def test_a_crash_in_adjusted_closes_stays_in_the_risk_history():
    close = before(50, walk(), 2)
    assert history(close, close).risk_returns[50] == pytest.approx(np.log(close[50] / close[49]))


def test_a_spin_off_is_in_the_return_and_in_no_count():
    found = history(before(50, walk(), 1.42), walk())
    assert found.returns[1:] == pytest.approx(np.diff(np.log(walk())))
    assert found.carry(day(0), day(119)) == 1 and [doubt.kind for doubt in found.doubts] == ["distribution"]


def test_a_return_never_joins_an_adjusted_close_to_a_traded_one():
    early = np.arange(len(DATES)) < 50
    assert np.isnan(history(np.where(early, np.nan, walk()), np.where(early, 0.7 * walk(), np.nan)).returns[50])


@pytest.mark.parametrize(
    ("noise", "growth", "ratio", "is_clear"),
    [
        (0.01, 0.505, 2, True),
        (0.01, 10.1, 0.1, True),
        (0.01, 0.01, 100, True),
        (0.01, 0.46, 2, False),
        (0.01, 0.667, 1.5, False),
        (0.01, 0.6, 1, False),
        (0.01, 0.41, 1, False),
        (0.09, 0.5, 1, False),
    ],
)
def test_only_a_whole_ratio_within_the_noise_of_a_calm_share_is_clear(noise, growth, ratio, is_clear):
    ratios, clear = likely_splits(np.append(np.diff(np.log(walk(noise=noise))), np.log(growth)))
    assert (ratios[-1], clear[-1]) == (pytest.approx(ratio), is_clear)
    assert (ratios[:-1] == 1).all()


def test_a_total_loss_is_booked_once_and_a_bad_zero_is_given_back():
    found = history(walk())
    ended = found.ended(date(2024, 6, 1), 0.0)
    assert [ended.gain(date(2024, 5, 31), date(2024, 6, 1)), ended.gain(date(2024, 6, 1), date(2024, 6, 2))] == [-1, 0]
    kept = np.arange(len(DATES)) != 50
    no = np.zeros(len(DATES) - 1, bool)
    tick = price_history(Closes(DATES[kept], walk()[kept], NONE[kept], no, no, no), Events(), Events(), Events())
    tick = tick.ended(day(50), 0.0)
    assert tick.gain(day(49), day(50)) == -1
    assert tick.gain(day(49), day(50)) + tick.gain(day(50), day(51)) == pytest.approx(walk()[51] / walk()[49] - 1)


def likely_in(prices, column):
    found = {}
    for symbol, rows in prices.dropna(subset=column).sort_values("date").groupby("symbol"):
        ratios, is_clear = likely_splits(np.diff(np.log(rows[column].to_numpy())))
        found |= {(symbol, rows["date"].iloc[row + 1]): is_clear[row] for row in np.flatnonzero(ratios != 1)}
    return found


def test_real_splits_are_pointed_out_and_real_crashes_stay_in(real_data):
    infosys = pd.read_csv(real_data / "formats/prices/nse-unadjusted-infy.csv").assign(
        symbol="", date=lambda x: x["Date"]
    )
    assert {day: clear for (_, day), clear in likely_in(infosys, "Close").items()} == dict.fromkeys(
        ["2000-01-27", "2004-07-01", "2006-07-13", "2014-12-02", "2015-06-15", "2018-09-04"], True
    )
    failed = likely_in(pd.read_csv(real_data / "prices/failed-1998-2012.csv.gz"), "close")
    survivors = likely_in(pd.read_csv(real_data / "prices/us-2000-2024.csv.gz"), "adj_close")
    assert ("LEH", "2006-05-01") in failed
    assert [move for move, is_clear in (failed | survivors).items() if is_clear] == [("AAPL", "2000-09-29")]
