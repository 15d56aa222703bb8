"""The unit that a header or a title states for its figures: thousands, basis points, years."""

import re
from dataclasses import replace

from nightdesk.feeds.layouts import Field
from nightdesk.feeds.samples import Sample
from nightdesk.feeds.ties import BY_MEANING, Match, Wanted
from nightdesk.feeds.vocabulary import CURRENCIES

_MONEY = rf"(?:[$£€¥]|\b(?:{'|'.join(sorted(map(str.lower, CURRENCIES)))}))"
MULTIPLES = {
    1e3: rf"thousand|(?<![\d,.])(?<!\d')000'?s?\b|\b(?:x|in) ?\W?1[,.']?000\b(?![,.']\d)|[(\[]\W?1[,.']?000s?[)\]]"
    rf"|\btsd\b|\bt(eur|€)|\bk(eur|usd|€)|{_MONEY} ?k\b|\(k\)|tausend|milliers|\bmiles\b|千(?!万)",
    1e4: r"(?<![百千])万",
    1e5: r"\blakhs?\b|\blacs?\b",
    1e6: rf"million|\bmio\b|\bmn\b|\bmm\b(?![-/.])|\bmln\b|\bm(eur|usd|€)|{_MONEY} ?m\b|\(m\)|millones|milioni|百万",
    1e7: r"\bcrores?\b|\bcr\b|千万",
    1e8: "[亿億]",
    1e9: rf"billion|\bbn\b|\bmrd\b|milliard|{_MONEY} ?bn?\b",
}
TENOR_UNITS = {
    365.0: r"\b(years?|yrs?|jahren?|ann[ée]es?|ans|años|anni)\b|\(y\)",
    365 / 12: r"\b(months?|monaten?|mois|meses|mesi)\b|\(m\)",
    7.0: r"\b(weeks?|wochen|semaines)\b|\(w\)",
}
IN_DAYS = re.compile(r"(?i)day|tage|jours|d[ií]as|giorni|\(d\)|[天日]")
IN_CENTS = re.compile(r"(?i)(?<!per )(?<![a-z])(cents?|cps)(?![a-z])|\(c\)|¢")
BASIS_POINTS = re.compile(r"(?i)\bbps?\b|_bps?\b|basis ?p(oint|unkt)")
UNIT_IN_A_TITLE = re.compile(r"(?i)\b(in|figures|amounts|values)\b[^\d\n]*(000s?)?")
COUNTED = ("amount", "shares", "volume", "open_interest")
"""The columns that are given in multiples. A dividend's amount is for one share, and never is."""


def multiples_in(text: str, units: dict[float, str] = MULTIPLES) -> list[float]:
    return [factor for factor, pattern in units.items() if re.search(pattern, text.lower().replace("_", " "))]


def scaled(match: Match, name: str, factor: float) -> Match:
    field = Field(times=factor) if factor >= 1 else Field(over=float(f"{1 / factor:.15g}"))
    return replace(match, sides=[side | {name: replace(side[name], field=field)} for side in match.sides])


def _with_bare_tenors(match: Match, sample: Sample, at: int) -> Match:
    """Numbers with no unit are days only if one of them, such as 91, would be an odd count of months or years."""
    tenors = {tenor for tenor in sample.values([at]).ravel().tolist() if tenor > 0}
    if not tenors or IN_DAYS.search(match.header[at]) or any(n > 50 and n % 12 and n != 100 for n in tenors):
        return match
    likeliest = 365 / 12 if {3, 6, 12} <= tenors and min(tenors) >= 1 else 365 if 1 < max(tenors) <= 50 else 1
    doubt = "does not say whether its tenors are days (1), months (30.42) or years (365); check `units`"
    return match.doubting(doubt, units={"tenor_days": round(likeliest, 2)})


def as_stated(match: Match, sample: Sample, wanted: Wanted) -> Match:
    """With the factor that a column's header states, unless the layout or the feed has one.

    The title of a statement of positions may state that of its amounts.
    """
    at = match.place("amount") if wanted.table.kind == "dividends" else None
    if at is not None and IN_CENTS.search(match.header[at]) and "amount" not in wanted.feed.units:
        doubt = "has dividends in cents, and they must be in the unit of the closes; check `units`"
        return match.doubting(doubt, units={"amount": 0.01})
    for name in (*COUNTED, "tenor_days") if wanted.table.kind != "dividends" else ():
        if (at := match.place(name)) is None or name in wanted.feed.units or match.sides[0][name].field != Field():
            continue
        if name == "tenor_days" and sample.holds(at, re.compile(r"(?i)[a-df-z]").search, 0.01):
            continue  # cells such as 3M have their own unit
        found = multiples_in(match.header[at], TENOR_UNITS if name == "tenor_days" else MULTIPLES)
        if len(found) == 1:
            match = scaled(match, name, found[0])
            match = match.noting(f"has {match.header[at].strip()} multiplied by {found[0]:,.6g}; `units` overrules")
        elif name == "tenor_days" and match.layout.name == BY_MEANING and name not in wanted.feed.columns:
            match = _with_bare_tenors(match, sample, at)
        elif name == "amount" and (said := UNIT_IN_A_TITLE.search(sample.title)):
            for factor in multiples_in(said[0])[:1]:
                doubt = f"says {said[0].strip()!r} in its title, which may be the unit of its amounts; check `units`"
                match = match.doubting(doubt, units={name: factor})
    return match
