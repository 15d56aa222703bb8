"""The canonical inputs."""

import pandas as pd
import pandera.pandas as pa

from nightdesk.schemas.table import Column, Input, day, integer, real, text

RATE_UNITS = "is outside -0.1 to 1; check its units: 4.35% is written 0.0435"


def _is_not_crossed(quotes: pd.DataFrame) -> pd.Series:
    return ~((quotes["ask"] < quotes["bid"]) & (quotes["ask"] > 0))


def _has_a_price(quotes: pd.DataFrame) -> pd.Series:
    return quotes["bid"].notna() | quotes["ask"].notna() | quotes["price"].notna()


def _is_not_expired(quotes: pd.DataFrame) -> pd.Series:
    return ~(quotes["expiry"] < quotes["date"])


def _has_a_close(prices: pd.DataFrame) -> pd.Series:
    return prices[["close", "adj_close"]].notna().any(axis=1)


def _is_a_fraction(rate: pd.Series) -> pd.Series:
    return rate.between(-0.1, 1.0)


def _has_two_currencies(rates: pd.DataFrame) -> pd.Series:
    return rates["base"] != rates["quote"]


def _has_currency_codes(rates: pd.DataFrame) -> pd.Series:
    return rates["base"].str.fullmatch("[A-Z]{3,5}") & rates["quote"].str.fullmatch("[A-Z]{3,5}")


def _is_published_after_its_end(accounts: pd.DataFrame) -> pd.Series:
    return ~(accounts["published"] < accounts["period_end"])


# The `error` of a check across columns may name a row's values in braces.
OPTIONS = Input(
    kind="options",
    name="option_quotes",
    doc="Option quotes or closing prices, in the underlying's currency per unit.",
    subject="underlying",
    key={
        "date": day("Quote date"),
        "underlying": text("Name of the underlying"),
        "root": text("Series, such as SPX or SPXW; the underlying's name when the file has none"),
        "expiry": day("Expiry; moved to the trading day before when it is not one itself"),
        "strike": real("Strike", gt=0),
        "option_type": text("C or P", choices=("C", "P")),
        "time": text("Time of a trade or quote at the exchange, HH:MM:SS.ffffff", nullable=True),
        "sequence": integer("The exchange's number of a trade, to tell apart those at one time", nullable=True),
    },
    values={
        "bid": real("Bid; 0 means none", ge=0, nullable=True),
        "ask": real("Ask; 0 means none", ge=0, nullable=True),
        "price": real("Closing, settlement or last price", ge=0, nullable=True),
        "spot": real("Price of the underlying", gt=0, nullable=True),
        "volume": real("Contracts traded", ge=0, nullable=True),
        "open_interest": real("Contracts open", ge=0, nullable=True),
        "style": text("Exercise style", choices=("european", "american"), nullable=True),
        "multiplier": real("Units of the underlying in one contract; 100 in US vendors' layouts", gt=0, nullable=True),
    },
    checks=(
        pa.Check(_is_not_crossed, ignore_na=False, error="crossed quote: ask {ask} is below bid {bid}"),
        pa.Check(_has_a_price, ignore_na=False, error="bid, ask and price are all empty"),
        pa.Check(_is_not_expired, ignore_na=False, error="expiry {expiry} is before date {date}"),
    ),
    required=((("bid", "ask"), ("price",)),),
    defaults={"root": "underlying"},
    trading_days_only=True,
)

PRICES = Input(
    kind="prices",
    name="prices",
    doc="Daily closes of shares and indices.",
    subject="symbol",
    key={"date": day("Trading day"), "symbol": text("Name of the share or index")},
    values={
        "close": real(
            "Close, as traded or as `adjusted_for` says; 0 means that the share is worthless", ge=0, nullable=True
        ),
        "adj_close": real("Close adjusted for splits and dividends", ge=0, nullable=True),
        "currency": text("Currency of the closes; GBX is pence", nullable=True),
        "adjusted_for": text(
            "What the vendor adjusts `close` for: `nothing`, `splits`, or `splits and dividends`. If empty, the "
            "closes around each action tell",
            choices=("nothing", "splits", "splits and dividends"),
            nullable=True,
        ),
        "split_ratio": real("New shares for each old one, on the first day at the new price", gt=0, nullable=True),
        "dividend": real("Cash for each share on its ex-date, on the basis of `close`", ge=0, nullable=True),
        "security_id": text("The vendor's lasting identifier, which outlives a change of ticker", nullable=True),
        "high": real("The day's highest price, on the basis of `close`", ge=0, nullable=True),
        "low": real("The day's lowest price, on the basis of `close`", ge=0, nullable=True),
        "volume": real("Shares traded", ge=0, nullable=True),
    },
    checks=(pa.Check(_has_a_close, ignore_na=False, error="close and adj_close are both empty"),),
    required=((("close",), ("adj_close",)),),
    details=("adjusted_for", "split_ratio", "dividend", "security_id", "high", "low", "volume"),
    extras=("high", "low", "volume"),
    trading_days_only=True,
)

SPLITS = Input(
    kind="splits",
    name="splits",
    is_action=True,
    doc="Splits. They carry share counts and contracts, and leave alone closes that are already adjusted for them.",
    subject="symbol",
    key={"date": day("First trading day at the new price"), "symbol": text("Name of the share")},
    values={
        "ratio": real("New shares for each old one: 2 for 2-for-1; 1 says that the day's move is real", gt=0),
        "rest_is_real": text(
            "`yes` applies the split on this date, however large a move that leaves", choices=("yes",), nullable=True
        ),
    },
    details=("rest_is_real",),
)

DIVIDENDS = Input(
    kind="dividends",
    name="dividends",
    is_action=True,
    doc="Cash dividends. They are added to returns that lack them, and earned by the hedge book.",
    subject="symbol",
    key={"date": day("Ex-date"), "symbol": text("Name of the share")},
    values={
        "amount": real("Cash for each share, as it was paid; 0 withdraws a row sent before", ge=0),
        "declared": day("Day on which it was announced", nullable=True),
    },
)

DELISTINGS = Input(
    kind="delistings",
    name="delistings",
    is_action=True,
    doc="The end of a share. Any later closes under its symbol are another instrument's.",
    subject="symbol",
    key={"date": day("Day on which the last value became known"), "symbol": text("Name of the share")},
    values={"price": real("The last value of a share, which may be 0", ge=0)},
)

RATES = Input(
    kind="rates",
    name="rates",
    doc="Zero curves. Optional: forwards and discount factors come from put-call parity where quotes allow.",
    subject="currency",
    key={
        "date": day("Date of the curve"),
        "currency": text("Currency"),
        "tenor_days": real("Tenor in calendar days", gt=0),
    },
    values={
        "rate": Column(
            "DOUBLE",
            "Continuously compounded, as a fraction",
            checks=(pa.Check(_is_a_fraction, error=RATE_UNITS),),
        )
    },
)

FX = Input(
    kind="fx",
    name="fx_rates",
    doc="Exchange rates.",
    subject="quote",
    key={
        "date": day("Date of the rate"),
        "base": text("The currency that is priced"),
        "quote": text("The currency in which it is priced"),
    },
    values={"rate": real("Units of `quote` for one of `base`", gt=0)},
    checks=(
        pa.Check(_has_two_currencies, error="base and quote are both {base}"),
        pa.Check(_has_currency_codes, error="{base} and {quote} must both be codes in capitals, such as USD"),
    ),
)

ACCOUNT_ITEMS = (
    "total_assets", "current_assets", "cash", "inventories", "receivables", "intangibles", "land_and_buildings",
    "total_liabilities", "current_liabilities", "payables", "debt", "equity", "retained_earnings", "sales",
    "gross_profit", "depreciation", "operating_income", "ebit", "interest_expense", "net_income", "market_value",
    "change_in_inventories", "change_in_liabilities", "change_in_cash",
)  # fmt: skip

ACCOUNTS = Input(
    kind="accounts",
    name="accounts",
    doc="Financial statements, in millions. A restatement is another row with a later `published`. "
    "An item that a row lacks is taken from earlier rows of the same period.",
    subject="firm",
    key={
        "firm": text("Identifier of the firm"),
        "period_end": day("Last day of the period"),
        "published": day("Day on which the figures became known; if empty, the configured lag applies", nullable=True),
        "months": integer("Length of the period that the flows cover; if empty, 12", ge=1, le=24, nullable=True),
    },
    values={item: real(item.replace("_", " ").capitalize(), nullable=True) for item in ACCOUNT_ITEMS},
    checks=(pa.Check(_is_published_after_its_end, error="published {published} is before period_end {period_end}"),),
    required=(tuple((item,) for item in ACCOUNT_ITEMS),),
    dated_by=("published", "period_end"),
)

DEFAULTS = Input(
    kind="defaults",
    name="defaults",
    doc="Default events.",
    subject="firm",
    key={"firm": text("Identifier of the firm"), "date": day("Day of the default")},
    values={},
)

INPUTS = (OPTIONS, PRICES, SPLITS, DIVIDENDS, DELISTINGS, RATES, FX, ACCOUNTS, DEFAULTS)
