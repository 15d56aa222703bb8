"""The meaning of a table of interest rates: its tenors, its benchmark, its unit and its compounding."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nightdesk.feeds.cells import shown
from nightdesk.feeds.layouts import Field, Keep
from nightdesk.feeds.magnitudes import BASIS_POINTS
from nightdesk.feeds.samples import Sample, is_number
from nightdesk.feeds.ties import BY_MEANING, Match, Side, Tie, Wanted, cells_at
from nightdesk.feeds.vocabulary import currency_in, words_of
from nightdesk.schemas.feed import Compounding

DAYS = {"d": 1, "t": 1, "w": 7, "s": 7, "m": 365 / 12, "y": 365, "j": 365, "a": 365}
_TENOR = re.compile(
    r"(?<![\d.])(\d{1,4}(?:\.\d+)?)[ _-]?"
    r"(d|days?|tage?|w|wk|weeks?|wochen?|semaines?|m|mo|mth|months?|monate?|mois|mes|meses|y|yr|years?|j|jahre?|ans?)"
    r"(?![a-z])"
)
NOT_A_RATE = re.compile(
    r"(?i)(?<!index )average|avg|index(?! average)|percentile|volume|change|spread|target"
    r"|break.?even|inflation|\breal\b|\btips\b|forward|volatility"
)
ON_365_DAYS = ("GBP", "JPY", "CAD", "AUD", "NZD", "HKD", "SGD", "INR", "ZAR", "PLN")
FAR_FROM_ZERO = 0.0025


class Benchmark(NamedTuple):
    currency: str | None
    is_overnight: bool


BENCHMARKS = {
    name: Benchmark(currency or None, is_overnight)
    for is_overnight, listed in (
        (True, "sofr:USD effr:USD dff:USD fedfunds:USD obfr:USD estr:EUR ester:EUR eonia:EUR sonia:GBP iudsoia:GBP "
         "saron:CHF tona:JPY tonar:JPY corra:CAD aonia:AUD sora:SGD swestr:SEK nowa:NOK"),
        (False, "euribor:EUR shibor:CNY hibor:HKD tibor:JPY stibor:SEK nibor:NOK cibor:DKK wibor:PLN pribor:CZK "
         "bubor:HUF bbsw:AUD cdor:CAD jibar:ZAR mibor:INR libor:"),
    )
    for name, _, currency in (entry.partition(":") for entry in listed.split())
}  # fmt: skip
"""Money-market rates, all of which are published in per cent and are simple. The first in a file is the one to read."""


_OVERNIGHT = "|".join(name for name, benchmark in BENCHMARKS.items() if benchmark.is_overnight)
DERIVED = re.compile(
    rf"(?i)^(?=.{{0,200}}({_OVERNIGHT}|€str)).{{0,200}}"
    rf"(\d[ _-]?(d|day|w|week|m|month)s?[ _-]?(avg|average)|compounded|percentile"
    rf"|({_OVERNIGHT})[ _-]?(index|vol(ume)?(?![ a-z-]))|sofr(1|25|75|99)$)"
)
"""Series that are worked out from an overnight rate's past or its trades. None is a rate from today to any tenor."""


def continuous(rate: np.ndarray, days: np.ndarray, compounding: Compounding) -> np.ndarray:
    """On ACT/365. A par yield is taken as the zero rate of its tenor."""
    if compounding == "continuous":
        return rate
    if compounding.startswith("simple"):
        return np.log1p(rate * days / int(compounding[-3:])) * 365 / days
    periods = 2 if compounding == "semiannual" else 1
    return periods * np.log1p(rate / periods)


def without_unfixed(rates: np.ndarray, tenors: int) -> np.ndarray:
    """NaN for the zeros of a tenor that has a 0 on a day when all others are far from it: it was not being fixed."""
    table = rates.reshape(tenors, -1)
    nearest = np.fmin.reduce(np.where(table == 0, np.nan, np.abs(table)), axis=0)
    is_unfixed = ((table == 0) & (nearest > FAR_FROM_ZERO)).any(axis=1, keepdims=True)
    return np.where(is_unfixed & (table == 0), np.nan, table).ravel()


def _benchmarks_in(text: str) -> list[str]:
    words = {re.sub(r"\d.*", "", word) for word in words_of(re.sub("(?i)€STR|euro short.term rate", " ESTR ", text))}
    return [name for name in BENCHMARKS if name in words]


def tenor_in(text: str) -> int | None:
    """In days, from such as "3M", "Euribor 12 months" or "O/N"."""
    if DERIVED.search(text):
        return None
    if len(found := _TENOR.findall(text[:200].lower())) == 1:
        return round(float(found[0][0]) * DAYS[found[0][1][0]])
    is_overnight = any(BENCHMARKS[name].is_overnight for name in _benchmarks_in(text))
    return 1 if not found and (is_overnight or re.search(r"(?i:overnight|\bo/n\b)|\bON\b", text)) else None


def across(match: Match, sample: Sample) -> Match:
    """With a side for each column whose header names a tenor, if no one column holds the rates."""
    tenors = {at: tenor_in(text) for at, text in enumerate(sample.header) if not NOT_A_RATE.search(text)}
    sides: list[Side] = [
        match.sides[0] | {"tenor_days": Tie(Field(), str(days)), "rate": cells_at(at)}
        for at, days in tenors.items()
        if days and (sample.holds(at, is_number, 0.5) or not sample.cells(at))
    ]
    if not sides or match.place("rate") is not None:
        return match
    match = replace(match, sides=sides).with_layout(across="tenor_days", name=BY_MEANING)
    if len({side["tenor_days"].source for side in sides}) < len(sides):
        return match.doubting("has several columns of one tenor; map one as `rate`, and give its `tenor_days`")
    return match


def _named(match: Match, sample: Sample, wanted: Wanted, headers: str) -> tuple[Match, list[str]]:
    """The benchmarks that the headers, a column, the title or the file's name speak of."""
    for at in range(min(len(sample.header), 50)) if not _benchmarks_in(headers) else ():
        kinds = [name for name in BENCHMARKS if name.upper() in map(str.upper, sample.cells(at))]
        if kinds and "currency" not in match.sides[0]:
            rule = Keep(column=sample.header[at], pattern=f"^{kinds[0]}$", otherwise=f"not {kinds[0].upper()}")
            return replace(match, keep=[(at, rule)]), kinds[:1]
    texts = (headers, sample.title, sample.sheet.name, wanted.name)
    return match, next(filter(None, map(_benchmarks_in, texts)), [])


def refined(match: Match, sample: Sample, wanted: Wanted) -> Match:
    places = [at for side in match.sides if "rate" in side and isinstance(at := side["rate"].source, int)]
    headers, feed = " ".join(sample.header[at] for at in places), wanted.feed
    is_marked = bool(re.search(r"(?i)%|per ?cent|prozent", f"{headers} {sample.title}"))
    in_points = bool(BASIS_POINTS.search(headers) or (BASIS_POINTS.search(sample.title) and "%" not in headers))
    texts = [headers] if _benchmarks_in(headers) else [headers, wanted.name] if places else sample.header[:50]
    if "tenor_days" not in (*match.sides[0], *wanted.given) and (derived := next(filter(DERIVED.search, texts), None)):
        return match.doubting(
            f"holds {shown(derived)}, an average, an index or a statistic of an overnight rate; load that rate itself, "
            "or to use this one all the same, pass --tenor-days"
        )
    if not places or (match.layout.name != BY_MEANING and "%" not in headers and not BASIS_POINTS.search(headers)):
        return match
    match, names = _named(match, sample, wanted, headers)
    currencies = {BENCHMARKS[name].currency for name in names} - {None}
    if len(currencies) > 1:
        return match.doubting(f"has rates of several currencies ({', '.join(names).upper()}); map one as `rate`")
    currency = next(iter(currencies), None) or currency_in(headers) or currency_in(sample.title)
    tenor = tenor_in(headers) or tenor_in(" ".join(names)) or tenor_in(wanted.name)
    said = {"currency": currency, "tenor_days": tenor and str(tenor)}
    match = match.with_ties({n: Tie(Field(value=v), v) for n, v in said.items() if v and n not in match.sides[0]})
    if "rate" in feed.units:
        return match
    cells = [cell for at in places for cell in sample.cells(at)]
    highest = np.nan_to_num(np.abs(sample.values(places))).max(initial=0)
    is_marked |= any("%" in cell for cell in cells)
    may_be_fractions = highest < 0.25 and any(re.search(r"[.,]\d{4}", cell) for cell in cells)
    is_per_cent = is_marked or in_points or highest > 1 or (bool(names) and not may_be_fractions)
    if not is_per_cent and len(places) == 1 and sample.names[places[0]] == "rate":
        return match
    code = wanted.given.get("currency") or currency
    if (own := match.place("currency")) is not None and len(set(sample.cells(own))) == 1:
        code = sample.cells(own)[0]
    days = [
        side["tenor_days"].source if "tenor_days" in side else wanted.given.get("tenor_days", "inf")
        for side in match.sides
    ]
    is_money_market = all(isinstance(count, str) and float(count) <= 366 for count in days)
    if names:  # A curve of swaps has its benchmark's name too.
        own_tenors = (tenor_in(cell) or 0 for at in days if isinstance(at, int) for cell in sample.cells(at))
        is_money_market = max([*own_tenors, *(float(n) for n in days if isinstance(n, str) and n != "inf"), 0]) <= 366
    usual = (
        ("simple-365" if code in ON_365_DAYS else "simple-360")
        if is_money_market
        else "semiannual"
        if code == "USD" and not names
        else "annual"
    )
    parts, unit = (10_000, "basis points") if in_points else (100, "per cent")
    settings = {"units": {"rate": 1 / parts}, "compounding": feed.compounding or usual}
    if in_points and (
        is_marked or 0 < sum(bool(BASIS_POINTS.search(sample.header[at])) for at in places) < len(places)
    ):
        return match.doubting("speaks of basis points, but not for all its rates; check `units`", **settings)
    if not is_per_cent:
        likeliest = {"units": {"rate": 1}} if may_be_fractions else settings
        return match.doubting(
            "does not say whether its rates are fractions (1) or per cent (0.01); check `units`", **likeliest
        )
    sides = [side | {"rate": Tie(Field(over=parts), side["rate"].source)} for side in match.sides]
    match = replace(match, sides=sides, settings={**match.settings, **settings}).with_layout(compounding=usual)
    return match.noting(
        f"has rates that were read as {unit}, {settings['compounding']}; `units` and `compounding` overrule"
    )
