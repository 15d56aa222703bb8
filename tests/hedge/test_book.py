from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from nightdesk.estimators.hedge import BarrierOption, Market, Sensitivities, barrier_greeks
from nightdesk.estimators.hedge.book import Book, Fill
from nightdesk.estimators.hedge.instruments import Close, Listing, Vanilla
from nightdesk.estimators.hedge.methods import METHODS, hedge_ratios
from nightdesk.estimators.hedge.outlook import Outlook, dynamics
from nightdesk.estimators.hedge.policy import Policy, Rules
from nightdesk.estimators.hedge.pricer import barrier_exposure
from nightdesk.estimators.hedge.study import hedge_to_expiry, lives
from nightdesk.estimators.market.fit import shock

START, EXPIRY = date(2024, 1, 1), date(2024, 7, 1)
LISTED = Rules(False, option_lot=100, underlying_lot=10, band=0.02, option_band=0.05, drift=0.5, option_spread=0.01)
PUT = BarrierOption.of("down-and-out put", 110, 80, 0.5, rebate=1.0)


def usual_outlook(market):
    return Outlook(market, 1 / 365, dynamics(market.total_volatility(1 / 365), np.empty(0), np.empty((0, 3))))


def close_on(offset, market, spot, strikes=tuple(range(60, 145, 5)), half_spread=0.05, depth=np.nan):
    day, market = START + timedelta(offset), replace(market, spot=spot)
    strike, is_call = np.repeat(np.array(strikes, float), 2), np.tile([True, False], len(strikes))
    size = len(strike)
    price = market.vanilla_prices(strike, np.full(size, (EXPIRY - day).days / 365), is_call)
    expiry = np.full(size, np.datetime64(EXPIRY))
    quotes = strike, is_call, price - half_spread, price + half_spread, price
    listing = Listing(*quotes, np.full(size, depth), np.ones(size, bool), root=np.full(size, "X"), expiry=expiry)
    return Close(day, market, listing, outlook=usual_outlook(market))


def keep(book, closes, fills=()):
    state, entries = "alive", []
    for close in closes:
        option = replace(PUT, years=(EXPIRY - close.day).days / 365)
        greeks = barrier_greeks(option, close.market, state)
        state, _ = option.observe(state, close.market.spot)
        exposure = barrier_exposure(option, close.outlook, state) if close.outlook else None
        entries.append(book.step(close, state, greeks, () if entries else fills, exposure))
    return entries


@pytest.mark.parametrize(("strategy", "greeks"), [("vanna", ("vega", "vanna")), ("zeta1zeta2", ("zeta1", "zeta2"))])
def test_a_frictionless_hedge_leaves_none_of_what_it_matches(skewed, strategy, greeks):
    (entry,) = keep(Book(Policy(strategy, -1000, EXPIRY, False, Rules(wing=0.2))), [Close(START, skewed)])
    assert [getattr(entry.net, name) for name in ("delta", *greeks)] == pytest.approx([0, 0, 0], abs=1e-8)
    assert {(each.strike, each.is_call) for each in entry.positions if each} == {(100, True), (120, True), (80, False)}
    assert entry.error == pytest.approx(0, abs=1e-9)


def test_on_a_flat_surface_the_level_factor_hedge_is_the_vega_hedge():
    flat = Market.flat(100, 0.25, 0.04)
    market = replace(flat, surface=flat.surface.with_factors(lambda moneyness, _: np.array([moneyness**0] * 2)))
    vega, zeta1, both = (
        keep(Book(Policy(strategy, 1, EXPIRY, False, Rules())), [Close(START, market)])[0]
        for strategy in ("vega", "zeta1", "zeta1zeta2")
    )
    assert zeta1.positions == pytest.approx(vega.positions, rel=1e-4)
    assert (both.used, both.note) == ("zeta1", "fell back to zeta1: the system is ill-conditioned")


def test_no_system_orders_more_than_the_limit():
    barrier = Sensitivities(1, vega=-500, zeta1=-100, zeta2=5)
    money, reversal = Sensitivities(1, vega=2, zeta1=0.4), Sensitivities(0, zeta2=1e-6)
    used, ratios = hedge_ratios("zeta1zeta2", barrier, [money, reversal, Sensitivities(0)], 10)
    assert (ratios.at_the_money, ratios.risk_reversal, used) == (-10, 0, "vega")
    assert ratios.note == "fell back to vega: the solution passes the position limit; options cut to the position limit"
    entry = Book(Policy("delta", 100, EXPIRY, False, Rules())).step(
        Close(START, Market.flat(100, 0.2)), "alive", Sensitivities(1, 40)
    )
    assert (entry.positions, entry.note) == ({None: -1000}, "underlying cut to the position limit")


def test_the_book_finances_itself_in_whole_lots_and_closes_once(skewed):
    closes = [close_on(day, skewed, spot, half_spread=1e-4) for day, spot in enumerate((100, 97, 88, 79, 95))]
    entries = keep(Book(Policy("zeta1zeta2", -10_000, EXPIRY, False, LISTED)), closes)
    for before, after, close in zip(entries, entries[1:], closes[1:], strict=False):
        gains = sum(held * (after.marks[x].price - before.marks[x].price) for x, held in before.positions.items())
        rebate = -10_000 * (close.market.spot == 79)
        spreads = sum(abs(order.quantity) * 1e-4 for order in after.orders if order.instrument)
        change = (
            gains + after.option_value - before.option_value + rebate + after.financing - before.financing - spreads
        )
        assert after.error - before.error == pytest.approx(change, abs=0.005)
        assert after.costs - before.costs == pytest.approx(spreads)
    assert all(order.quantity % (100 if order.instrument else 10) == 0 for entry in entries for order in entry.orders)
    assert {order.instrument: -order.quantity for order in entries[3].orders} == entries[2].positions
    assert (entries[3].positions, entries[4].orders) == ({}, [])
    assert entries[4].cash == pytest.approx(entries[3].cash * np.exp(0.04 / 365))


def test_contracts_are_kept_until_they_drift_and_small_changes_are_not_traded(skewed):
    closes = [close_on(offset, skewed, spot) for offset, spot in enumerate((100, 100.1, 97, 90))]
    entries = keep(Book(Policy("vega", -10_000, EXPIRY, False, LISTED)), closes)
    assert entries[1].orders == []
    assert [[each.strike for each in entry.positions if each] for entry in entries] == [[100], [100], [100], [90]]


@pytest.mark.parametrize("strategy", ["vega", "min_variance"])
def test_a_contract_without_a_quote_is_marked_from_the_surface_hedged_and_closed_when_it_has_one(skewed, strategy):
    closes = [close_on(0, skewed, 100, (80, 100), 1e-3), close_on(1, skewed, 79, (70,)), close_on(2, skewed, 81)]
    first, second, third = keep(Book(Policy(strategy, -10_000, EXPIRY, False, LISTED)), closes)
    options = [each for each in first.positions if each]
    assert options and [order.instrument for order in second.orders] == [None]
    assert all(not second.marks[x].quoted and second.marks[x].price == second.marks[x].greeks.price for x in options)
    assert abs(second.net.delta) <= 5 and "left open" in second.note
    assert third.positions == {}


def test_a_roll_counts_the_contract_that_cannot_be_closed(skewed):
    closes = [close_on(0, skewed, 100), close_on(1, skewed, 90, strikes=(85, 90))]
    _, second = keep(Book(Policy("vega", -10_000, EXPIRY, False, LISTED)), closes)
    assert {each.strike for each in second.positions if each} == {100, 90}
    assert abs(second.net.vega) < 0.01 * abs(10_000 * second.option.vega)


@pytest.mark.parametrize("strategy", METHODS)
def test_no_order_passes_its_share_of_the_depth(skewed, strategy):
    closes = [close_on(day, skewed, spot, half_spread=1e-3, depth=45) for day, spot in enumerate((100, 97, 88, 79))]
    entries = keep(Book(Policy(strategy, -10_000, EXPIRY, False, replace(LISTED, market_share=0.1))), closes)
    sizes = [abs(order.quantity) for entry in entries for order in entry.orders if order.instrument]
    assert max(sizes, default=0) == (0 if strategy == "delta" else 400)


def test_min_variance_buys_less_variance_for_more_cost_and_does_not_trade_for_trading(skewed):
    def kept(aversion):
        closes, rules = [close_on(day, skewed, 100) for day in (0, 1)], replace(LISTED, cost_aversion=aversion)
        first, second = keep(Book(Policy("min_variance", -10_000, EXPIRY, False, rules)), closes)
        own = -10_000 * barrier_exposure(replace(PUT, years=182 / 365), closes[0].outlook, "alive")
        left = own + list(first.positions.values()) @ closes[0].exposures(list(first.positions))
        assert second.costs - first.costs <= 0.05 * first.costs
        assert all(order.quantity % (100 if order.instrument else 10) == 0 for order in first.orders)
        return left @ left, first.costs

    variances, costs = np.transpose([kept(aversion) for aversion in (0.002, 0.02, 20)])
    assert (np.diff(variances) > 0).all() and (np.diff(costs) < 0).all()
    assert variances[0] < 0.05 * variances[-1]


def test_a_book_that_follows_fills_holds_them_proposes_the_rest_and_settles_what_expires(skewed):
    short_lived = Vanilla("X", START + timedelta(1), 95.0, True)
    closes = [close_on(0, skewed, 100), close_on(1, skewed, 101)]
    book = Book(Policy("vega", -10_000, EXPIRY, False, LISTED), follows_fills=True)
    first, second = keep(book, closes, [Fill(None, 500, 100.2), Fill(short_lived, 100, 5.0)])
    assert first.positions == {None: 500, short_lived: 100}
    assert first.cash == pytest.approx(-first.option_value - 500 * 100.2 - 500)
    assert {order.kind for order in first.orders} == {"proposed"}
    assert (second.positions, second.orders[0]) == ({None: 500}, (short_lived, -100, 6.0, "settled"))


def test_the_study_issues_no_contract_across_a_gap_or_past_the_data():
    days = [START + timedelta(offset) for offset in (0, 1, 2, 4, 5, 30, 31, 33)]
    assert lives(days, 3) == [slice(0, 3), slice(1, 4), slice(2, 5), slice(5, 8)]


def test_on_a_market_driven_by_two_factors_both_zetas_beat_vega_and_vega_beats_delta(skewed):
    """By the deviation of daily profit. The level factor falls as the spot rises, as an index's does."""
    rng, profits = np.random.default_rng(0), []
    for _ in range(12):
        spot, factors, closes = 100.0, np.zeros(2), []
        for offset in range(15):
            surface = shock(skewed.surface, factors, 0.5)
            closes.append(Close(START + timedelta(offset), replace(skewed, spot=spot, surface=surface)))
            market, level, skew = rng.normal(size=3)
            spot *= np.exp(closes[-1].total_volatility(1 / 365) * market)
            factors = 0.98 * factors + (0.03 * (0.7 * level - 0.7 * market), 0.015 * skew)
        books = [Book(Policy(strategy, 1, EXPIRY, False, Rules())) for strategy in ("delta", "vega", "zeta1zeta2")]
        profits.append([np.diff([entry.error for entry in keep(book, closes)]) for book in books])
    delta, vega, zetas = np.std(profits, axis=(0, 2))
    assert zetas < 0.6 * vega
    assert vega < 0.8 * delta


def test_the_study_hedges_a_knock_out_to_its_breach_and_accrues_the_error(skewed):
    spots = [100, 95, 90, 84, 100, 100, 100, 100, 100, 100]
    closes = [close_on(offset, skewed, spot) for offset, spot in enumerate(spots)]
    trial = hedge_to_expiry(closes, BarrierOption.of("down-and-out put", 1.05, 0.85, 0), Rules())
    assert (trial.knocked_out, trial.in_the_money, trial.days_alive) == (True, False, 3)
    at_expiry, _, five_days_before, too_early = trial.errors.T
    assert at_expiry == pytest.approx(five_days_before * np.exp(0.04 * 5 / 365))
    assert np.isnan(too_early).all()
