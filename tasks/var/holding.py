"""One portfolio's lines at a close, valued in the book's currency, and what had to be left out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import pandas as pd

from nightdesk.estimators.var.listed import Listed
from nightdesk.schemas.contracts import ListedOption
from nightdesk.tasks.history.doubts import Notice
from nightdesk.tasks.history.exchange_rates import major
from nightdesk.tasks.var.barriers import BarrierTerms, barrier_legs
from nightdesk.tasks.var.composition import LONGEST_ABSENCE, REFUSED
from nightdesk.tasks.var.currencies import home_currency, settle_currencies, ticker_currency
from nightdesk.tasks.var.lines import Line, Lines
from nightdesk.tasks.var.marks import Unpriced
from nightdesk.tasks.var.prices import Prices

SIZES_AGREE = 0.05
"""A count's value and the amount beside it may differ by this share, since they may be struck at other prices."""
SIZES_CONFLICT = 1.5


@dataclass(frozen=True)
class Position:
    """`value` is in the book's currency, of which one of `currency` is worth `rate`. Cash has no `symbol`.

    A derivative has `units` of `terms` on the underlying `symbol`. `line` is the line that it comes from.
    """

    name: str
    line: str
    part: str
    value: float
    currency: str | None
    rate: float
    symbol: str | None = None
    units: float = 0.0
    terms: Listed | BarrierTerms | None = None
    option: ListedOption | None = None
    is_hedged_barrier: bool = False


@dataclass
class Holding:
    """A share is valued at its last price above 0. `left_out` gives the kind of each line's fault, and its reason.

    `counted` are the shares held by count, and `counted_on` the date of the counts, if they have one. `own` is the
    currency of amounts that name none. `dropped` are the lines that a file's new version lacks, which are still held.
    """

    prices: Prices
    part: Lines
    day: date
    lines: Mapping[str, Line]
    counted_on: date | None
    refused: pd.DataFrame
    dropped: pd.DataFrame
    own: str | None = None
    positions: list[Position] = field(default_factory=list)
    counted: set[str] = field(default_factory=set)
    left_out: dict[str, tuple[str, str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    _symbols: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, prices: Prices, part: Lines, day: date, lines_of: date | None = None) -> "Holding":
        """With the lines of `lines_of`, by default those of `day`. `value` comes next."""
        dated = lines_of or day
        refused = prices.job.read(REFUSED).on(snapshot) if (snapshot := part.snapshot(dated)) else pd.DataFrame()
        refused = refused[refused["subject"] == part.name] if snapshot else refused
        is_dropped = refused["line"].isna() if snapshot else np.zeros(0, bool)
        holding = cls(
            prices, part, day, part.on(dated), part.counted_on(dated), refused[~is_dropped], refused[is_dropped]
        )
        holding._identify()
        return holding

    @property
    def barriers(self) -> tuple[str, ...]:
        return () if self.part.is_early(self.day) else self.part.portfolio.barriers

    @property
    def shares(self) -> list[str]:
        return [each.name for each in self.positions if not each.is_hedged_barrier and self.lines[each.line].is_share]

    def _expired_long_before_its_count(self, option: ListedOption) -> bool:
        """A statement may list a contract for a few days after its expiry."""
        calendar = self.prices.composition.calendar
        return self.counted_on is not None and option.expiry < calendar.shift(self.counted_on, -LONGEST_ABSENCE)

    def _identify(self) -> None:
        """Finds the symbol that prices each line, and the portfolio's currency."""
        prices, composition, day = self.prices, self.prices.composition, self.day
        for name, line in self.lines.items():
            if line.option and self._expired_long_before_its_count(line.option):
                reason = f"{name} had long expired when it was counted on {self.counted_on}; check its date."
                self.left_out[name] = "unknown_symbol", reason
            elif line.option and composition.calendar.on_or_before(line.option.expiry) < day:
                message = f"{name} has expired and is left out; remove it, and list any shares that it delivered"
                self.notices.append(Notice("expired", name, day, message))
            elif line.option and (underlying := composition.underlying_of(line.option.root, day)):
                self._symbols[name] = underlying
            elif line.option:
                self.left_out[name] = "unknown_symbol", f"There are no quotes of {line.option.root!r}; load them."
            elif line.is_share and prices.instruments[name].history.row(day) >= 0:
                self._symbols[name] = name
            elif line.is_share and not prices.instruments[name].delisted:
                other = composition.lookalike(name, day)
                hint = f"did you mean {other!r}?" if other else "load its prices, or correct the symbol."
                self.left_out[name] = "unknown_symbol", f"There is no close of {name!r}; {hint}"
        barriers = [composition.barriers[name] for name in self.barriers]
        named = {
            each.underlying: prices.currency(each.underlying) for each in barriers if each.start <= day <= each.expiry
        }
        named |= {
            symbol: prices.currency(symbol) or self.lines[name].currency for name, symbol in self._symbols.items()
        }
        self.own, unnamed = settle_currencies(named, self.part.portfolio.currency, prices.job.desk.calendar)
        lines = self._symbols | {name: composition.barriers[name].underlying for name in self.barriers}
        self.left_out |= {
            name: ("currency", f"{unnamed[symbol]}.") for name, symbol in lines.items() if symbol in unnamed
        }
        home = home_currency(prices.job.desk.calendar)
        if (
            self.own
            and home
            and major(self.own) != major(home)
            and self.part.portfolio.currency
            and named
            and not any(named.values())
            and not any(map(ticker_currency, named))
        ):
            message = f"no price names its currency, so all are taken to be in {self.own}, "
            message += f"although the desk's exchange trades in {home}; give the feed a `currency`"
            self.notices.append(Notice("assumed_currency", "", day, message))

    def value(self, into: str | None) -> "Holding":
        """`into` is the book's currency."""
        for name, line in self.lines.items():
            if name not in self.left_out and (line.is_cash or name in self._symbols):
                self._try(name, self._cash if line.is_cash else self._option if line.option else self._share, into)
        for name in (name for name in self.barriers if name not in self.left_out):
            self._try(name, self._barrier, into)
        return self

    def _try(self, name: str, valuing: Callable[[Position, str | None], list[Position]], into: str | None) -> None:
        prices, line = self.prices, self.lines.get(name, Line(np.nan, np.nan))
        symbol = None if line.is_cash else self._symbols.get(name) or prices.composition.barriers[name].underlying
        named = prices.currency(symbol) if symbol in prices.instruments else None
        currency = named or line.currency or self.own or into
        try:
            blank = Position(name, name, self.part.name, 0.0, currency, self._rate(currency, into), symbol)
            self.positions += valuing(blank, into)
        except NoRate as fault:
            self.left_out[name] = "currency", f"{name} {fault}."
        except Unpriced as fault:
            self.left_out[name] = "unpriced", f"{name} has no value: {fault}."

    def _rate(self, currency: str | None, into: str | None) -> float:
        if np.isnan(rate := self.prices.rates.rate(currency, into, self.day)):
            raise NoRate(f"is in {currency}, the book is in {into}, and no rate links them; load a feed of kind `fx`")
        return rate

    def _cash(self, blank: Position, into: str | None) -> list[Position]:
        return [replace(blank, value=self.lines[blank.name].amount * blank.rate)]

    def _share(self, blank: Position, into: str | None) -> list[Position]:
        """A count wins over an amount beside it, which checks it."""
        symbol, line, day = blank.name, self.lines[blank.name], self.day
        instrument, dated = self.prices.instruments[symbol], self.counted_on or day
        history, given_in = instrument.history, line.currency or self.own
        if np.isnan(line.shares) or (np.isfinite(line.amount) and not instrument.has_close):
            return [replace(blank, value=line.amount * self._rate(given_in, into))]
        if instrument.born and dated < instrument.born:
            reason = f"{symbol} is another security since {instrument.born}, and its count is dated {dated}."
            self.left_out[symbol] = "new_security", reason
            return []
        if symbol.upper().endswith(".L") and line.currency == "GBP" and not instrument.currency:
            raise NoRate("may be quoted in pence or in pounds; name which as `currency` in its feed of prices")
        self.counted.add(symbol)
        if not instrument.has_close:
            message = (
                f"{symbol} is held by count and valued at its adjusted close, which may not be the price that traded"
            )
            self.notices.append(Notice("adjusted_value", symbol, day, f"{message}; load its close"))
        worth = line.shares * history.price(dated)
        readings = [worth * self.prices.rates.rate(blank.currency, each, dated) for each in (given_in, blank.currency)]
        if all(abs(each - line.amount) > SIZES_AGREE * abs(each) for each in readings):
            is_near = any(1 / SIZES_CONFLICT < line.amount / each < SIZES_CONFLICT for each in readings)
            message = f"{line.shares:,.10g} {symbol} were worth {readings[0]:,.0f} on {dated}, "
            message += f"and the file gives {line.amount:,.0f}"
            kind = "sizes_differ" if is_near else "sizes_conflict"
            self.notices.append(Notice(kind, symbol, day, f"{message}; the count is used"))
        return [replace(blank, value=line.shares * history.carry(dated, day) * history.price(day) * blank.rate)]

    def _option(self, blank: Position, into: str | None) -> list[Position]:
        """A split since the count's date divides the strike, and multiplies the units."""
        line, underlying = self.lines[blank.name], self._symbols[blank.name]
        assert line.option
        if np.isnan(line.shares):
            raise Unpriced("it has an amount, and an option needs its count of contracts in `shares`")
        ratio = self.prices.instruments[underlying].history.carry(self.counted_on or self.day, self.day)
        option = after_split(line.option, ratio)
        mark = self.prices.quotes(underlying, self.day).mark(option)
        if not mark.multiplier:
            message = f"a contract on {underlying} is taken as one unit; give `multiplier` in [underlying.{underlying}]"
            self.notices.append(Notice("no_multiplier", underlying, self.day, message))
        if not mark.is_quoted:
            message = f"{option} has no quote, and is marked at {mark.price:.6g} from the other contracts"
            self.notices.append(Notice("not_quoted", blank.name, self.day, message))
        units = line.shares * ratio * (mark.multiplier or 1.0)
        worth = units * mark.price * self.prices.rates.rate(blank.currency, line.currency, self.day)
        if self.counted_on == self.day and abs(line.amount - worth) > (SIZES_CONFLICT - 1) * abs(worth) > 0:
            message = f"{line.shares:,.10g} contracts of {blank.name} are worth {worth:,.0f}, and the file gives "
            message += f"{line.amount:,.0f}; the count is used, so check it and the multiplier"
            self.notices.append(Notice("sizes_differ", blank.name, self.day, message))
        return [replace(blank, value=units * mark.price * blank.rate, units=units, terms=mark.terms, option=option)]

    def _barrier(self, blank: Position, into: str | None) -> list[Position]:
        return [
            replace(
                blank, name=name, value=units * price * blank.rate, units=units, terms=terms, is_hedged_barrier=True
            )
            for name, units, price, terms in barrier_legs(self.prices, blank.name, self.day)
        ]


class NoRate(Exception):
    """Why a line cannot be stated in the book's currency."""


def after_split(option: ListedOption, ratio: float) -> ListedOption:
    """Exchanges round the new strike to the cent."""
    return option if ratio == 1 else option._replace(strike=round(option.strike / ratio, 2))
