"""What one line of a statement of positions is: a share, an option, cash, a total or mere words."""

import re
from dataclasses import dataclass, replace

from nightdesk.feeds import dates
from nightdesk.feeds.cells import shown
from nightdesk.feeds.contract_names import contract_in
from nightdesk.feeds.samples import is_number
from nightdesk.feeds.vocabulary import CURRENCIES, choice_of, currency_in
from nightdesk.schemas.contracts import CASH, EXAMPLE

TOTAL = re.compile(
    r"(?i)((account|grand|portfolio|positions?|net|sub|sous|zwischen)[ -]?)?"
    r"(totals?|totale|totaal|totalt|summe|summa|gesamt(summe|wert)?|depotwert|net assets?|razem|итого|[合小总総][计計])"
    r"( (for|of|market|account|portfolio|value|assets|equities|stocks|options|cash|in|g[eé]n[eé]rale?|geral)\b.*)?:?"
)
NAMES_CASH = re.compile(r"CASH|(CASH|CUR)[ _:][A-Z]{3}|[A-Z]{3}[ _]CASH")
NAMES_MONEY = re.compile(r"(?i)\b(dollar|euro|pound|sterling|yen|yuan|franc|kron[ae]|peso|rupee|currency)s?\b")
SPEAKS_OF_CASH = re.compile(
    r"(?i)\bcash\b|money market|pending activity|^us dollars?$|liquidit|bargeld|guthaben|espèces|efectivo"
)
IS_OPTION = re.compile(r"(?i)^(equity |index )?(options?|optionen|opt|optn|calls?|puts?)$")
IS_SHARE = re.compile(r"(?i)^(common )?(equity|equities|stocks?|stk|shares?|aktien?|etfs?|(mutual )?funds?)\b")
IS_BOND = re.compile(r"(?i)^(bonds?|fixed income|anleihen?)$")
IS_DERIVATIVE = re.compile(r"(?i)^(futures?|fut|fop|forwards?|fx|swaps?|warrants?|war|cfds?)$")
IS_SHORT = re.compile(r"(?i)(sell |sold )?short( sale| sell| position)?|s|ss|sht?|sell|sold|written|-1|y|yes|true|x")
IS_LONG = re.compile(r"(?i)long( position)?|l|b|buy|bought|\+?1?|-+|n|no|false|n/a|flat|c(all)?|p(ut)?")
HEADS_A_SIDE = re.compile(
    r"(?i)(?P<side>long|short)s?( (positions?|holdings?|stocks?|equit(y|ies)|securities|sales?|options?))?:?"
    r"|securities sold short"
)
SIGNS = {"€": "EUR", "£": "GBP"}


def is_a_section(text: str) -> bool:
    """A heading such as Equities, Options or Short positions."""
    is_a_class = any(pattern.search(text) for pattern in (IS_OPTION, IS_SHARE, IS_BOND, IS_DERIVATIVE))
    return is_a_class or text == "Cash" or bool(HEADS_A_SIDE.fullmatch(text))


def is_prose(cells: list[str], is_misfit: bool) -> bool:
    """`cells` are those that are not empty. Commas may have split a sentence into several."""
    if " " not in cells[0] or contract_in(cells[0]) or dates.is_date(cells[0]):
        return False
    return len(cells) == 1 or (is_misfit and (cells[0].count(" ") > 3 or not any(map(is_number, cells))))


def negative(cell: str) -> str:
    return f"-{cell.lstrip('+')}" if cell and not re.search(r"^\W*[-−(]|-$", cell) else cell


@dataclass(frozen=True, kw_only=True)
class Line:
    """Its cells as text, by their meaning. `count` and `value` are `shares` and `amount` as numbers, or NaN."""

    count: float
    value: float
    date: str
    portfolio: str
    symbol: str
    shares: str = ""
    amount: str = ""
    currency: str = ""
    description: str = ""
    asset_class: str = ""
    side: str = ""
    detail: str = ""
    valued_in: str = ""
    underlying: str = ""
    expiry: str = ""
    strike: str = ""
    option_type: str = ""

    def signed(self) -> "Line":
        """Some statements give every size as positive, and say in a column which are short."""
        if not IS_SHORT.fullmatch(self.side) and self.asset_class.lower() != "short":
            return self
        sizes = replace(self, shares=negative(self.shares), amount=negative(self.amount))
        return replace(sizes, count=-abs(self.count), value=-abs(self.value))

    def is_cash(self, has_counts: bool) -> bool:
        """A price of 1 tells cash from a share with the word in its name. "Cash" alone may be a type of account."""
        in_symbol, in_name, in_class = (
            bool(SPEAKS_OF_CASH.search(text)) for text in (self.symbol, self.description, self.asset_class)
        )
        costs_one = abs(self.count - self.value) < 0.011
        if NAMES_CASH.fullmatch(self.symbol):
            is_money = in_name or in_class or currency_in(self.description) or NAMES_MONEY.search(self.description)
            has_a_name = self.description and not is_money
            is_priced = self.count != 0 and abs(self.count - self.value) >= 0.011
            return not (IS_SHARE.search(self.asset_class) or (self.symbol == CASH and has_a_name and is_priced))
        if not self.symbol:
            return in_name or (in_class and not self.description)
        if self.symbol in CURRENCIES:
            return in_name or costs_one or (in_class and not self.description)
        if self.shares:
            return costs_one and (in_symbol or in_name or in_class)
        is_a_sweep = has_counts and in_name and self.symbol.endswith("*")
        return in_symbol or is_a_sweep or (in_class and self.asset_class.lower() != "cash")

    def as_cash(self, of_amounts: str | None, dollar: str) -> "Line":
        """A count of cash is in its own currency, and an amount may be in the one that its header names."""
        own = currency_in(self.symbol or self.description) or self.currency
        signs = [code for sign, code in (SIGNS | {"$": dollar}).items() if re.match(rf"\W*[{sign}]", self.amount)]
        is_counted = bool(self.shares) and (self.count != 0 or not self.amount)
        currency = (own if is_counted else of_amounts or own) or next(iter(signs), "")
        amount = self.shares if is_counted else self.amount
        return replace(self, symbol=CASH, shares="", amount=amount, currency=currency)

    def in_one_currency(self, of_amounts: str | None) -> "Line":
        """A line has one currency. Where the amount is in another than the share, the count does without it."""
        if not (of_amounts and self.currency and self.amount) or self.currency == of_amounts:
            return self
        return replace(self, amount="") if self.shares else replace(self, currency=of_amounts)

    def as_security(self) -> tuple["Line", str | None]:
        """With an option under its canonical name; and why the line cannot be held, if it cannot."""
        option = contract_in(self.symbol)
        is_option = IS_OPTION.search(self.asset_class) or choice_of(self.option_type, "option_type", ()) in ("C", "P")
        if not option and (is_option or not self.symbol):
            terms = (self.underlying or self.symbol, dates.unambiguous(self.expiry), self.strike.removesuffix("e0"))
            option = contract_in(self.description) or contract_in(" ".join(map(str, (*terms, self.option_type))))
        name = shown(self.symbol or self.description)
        if not (IS_LONG.fullmatch(self.side) or IS_SHORT.fullmatch(self.side) or self.count < 0 or self.value < 0):
            return self, f"{name} has the side {shown(self.side)}, which is neither long nor short"
        if option:
            return replace(self, symbol=str(option)), None
        if is_option:
            return self, f"{name} is an option whose terms cannot be read; name it like {EXAMPLE}"
        is_counted_at_par = abs(self.value) < 2 * abs(self.count)  # as a bond is, and a fund of bonds is not
        if IS_DERIVATIVE.search(self.asset_class) or (IS_BOND.search(self.asset_class) and is_counted_at_par):
            return self, f"{name} is of the class {self.asset_class}, which is not valued"
        return self, f"{CASH} is the name of cash; give this share another" if self.symbol == CASH else None
