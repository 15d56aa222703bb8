"""Financial ratios: the 28 of Chen, Härdle and Moro (2011), and market value and retained earnings ratios.

Items are annual figures in millions, with costs positive. A missing item gives a missing ratio (NaN). Where the papers
drop a firm for a zero denominator, we keep it: a loss on no sales is the worst margin there is, and a profit with no
interest to pay is the best cover.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

LIMIT = 1e9
"""Stands for a ratio whose denominator is zero or negative, with the numerator's sign. Models use only ranks."""


def _over(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.clip(numerator / np.where(denominator <= 0, 0.0, denominator), -LIMIT, LIMIT)


def _log(amount: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(amount, 1 / LIMIT))


def _either(given: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(given), otherwise, given)


def _completed(items: Mapping[str, ArrayLike], count: int) -> dict[str, np.ndarray]:
    """Every item, with gaps filled from the balance sheet identity and between EBIT and operating income."""
    full = defaultdict[str, np.ndarray](lambda: np.full(count, np.nan))
    for name in set(items) - {"firm", "period_end", "published", "months"}:
        full[name] = np.asarray(items[name], float)
        if full[name].shape != (count,):
            raise ValueError(f"{name} has shape {full[name].shape}; each item needs one entry for each of {count} rows")
    full["total_assets"] = _either(full["total_assets"], full["total_liabilities"] + full["equity"])
    full["equity"] = _either(full["equity"], full["total_assets"] - full["total_liabilities"])
    full["total_liabilities"] = _either(full["total_liabilities"], full["total_assets"] - full["equity"])
    full["ebit"] = _either(full["ebit"], full["operating_income"])
    full["operating_income"] = _either(full["operating_income"], full["ebit"])
    return full


def financial_ratios(items: Mapping[str, ArrayLike], year_before: Mapping[str, ArrayLike] | None = None) -> np.ndarray:
    """The 28 ratios of Chen, Härdle and Moro (2011), and nine of market value and retained earnings.

    Growth is the change over the closing level, as in the papers, except that of market value,
    which is the usual return.

    Parameters
    ----------
    items : mapping of array_like, or DataFrame
        Columns of the `accounts` input, with a row for each statement: annual figures in millions, with costs positive.
    year_before : mapping of array_like, or DataFrame, optional
        The same firms' items a year earlier, in the same order. Changes come from them where a statement gives none.

    Returns
    -------
    numpy.ndarray
        A row for each statement and a column for each of `RATIOS`, as fractions. NaN where unknown, and plus or minus
        1e9 where the denominator is not positive.

    Examples
    --------
    >>> from nightdesk.estimators.default import RATIOS, financial_ratios
    >>> ratios = financial_ratios({"total_assets": [200], "equity": [50]})
    >>> float(ratios[0, RATIOS.index("liabilities_to_assets")])
    0.75
    """
    count = max((np.size(items[name]) for name in items), default=0)
    now, before = _completed(items, count), _completed({} if year_before is None else year_before, count)
    return np.column_stack(list(_by_name(now, before).values()))


def _by_name(now: dict[str, np.ndarray], before: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    assets, sales, equity, cash = now["total_assets"], now["sales"], now["equity"], now["cash"]
    liabilities, current, market = now["total_liabilities"], now["current_liabilities"], now["market_value"]
    income, ebit = now["net_income"], now["ebit"]

    def growth(item: str, change: str) -> np.ndarray:
        return _over(_either(now[change], now[item] - before[item]), now[item])

    return {
        "net_income_to_assets": _over(income, assets),
        "net_income_to_sales": _over(income, sales),
        "operating_income_to_assets": _over(now["operating_income"], assets),
        "operating_income_to_sales": _over(now["operating_income"], sales),
        "ebit_to_assets": _over(ebit, assets),
        "ebitda_to_assets": _over(ebit + now["depreciation"], assets),
        "ebit_to_sales": _over(ebit, sales),
        "equity_to_assets": _over(equity, assets),
        "tangible_equity_to_assets": _over(
            equity - now["intangibles"], assets - now["intangibles"] - cash - now["land_and_buildings"]
        ),
        "current_liabilities_to_assets": _over(current, assets),
        "net_current_liabilities_to_assets": _over(current - cash, assets),
        "liabilities_to_assets": _over(liabilities, assets),
        "debt_to_assets": _over(now["debt"], assets),
        "interest_cover": _over(ebit, now["interest_expense"]),
        "cash_to_assets": _over(cash, assets),
        "cash_ratio": _over(cash, current),
        "quick_ratio": _over(now["current_assets"] - now["inventories"], current),
        "current_ratio": _over(now["current_assets"], current),
        "working_capital_to_assets": _over(now["current_assets"] - current, assets),
        "current_share_of_liabilities": _over(current, liabilities),
        "assets_to_sales": _over(assets, sales),
        "inventories_to_sales": _over(now["inventories"], sales),
        "receivables_to_sales": _over(now["receivables"], sales),
        "payables_to_sales": _over(now["payables"], sales),
        "log_assets": _log(assets),
        "inventories_growth": growth("inventories", "change_in_inventories"),
        "liabilities_growth": growth("total_liabilities", "change_in_liabilities"),
        "cash_growth": growth("cash", "change_in_cash"),
        "retained_earnings_to_assets": _over(now["retained_earnings"], assets),
        "retained_earnings_to_liabilities": _over(now["retained_earnings"], liabilities),
        "market_value_to_liabilities": _over(market, liabilities),
        "market_value_to_assets": _over(market, assets),
        "net_income_to_market_assets": _over(income, market + liabilities),
        "net_income_to_market_value": _over(income, market),
        "debt_to_market_value": _over(now["debt"], market),
        "log_market_value": _log(market),
        "market_value_growth": _over(market - before["market_value"], before["market_value"]),
    }


RATIOS = tuple(_by_name(_completed({}, 0), _completed({}, 0)))
"""The names of the columns of `financial_ratios`. The first 28 are x1 to x28, in the papers' order."""

_SAFER = (
    *RATIOS[:9], "interest_cover", "cash_ratio", "quick_ratio", "current_ratio", "working_capital_to_assets",
    "retained_earnings_to_assets", "retained_earnings_to_liabilities", "market_value_to_liabilities",
    "market_value_to_assets", "net_income_to_market_assets", "net_income_to_market_value", "market_value_growth",
)  # fmt: skip
_RISKIER = ("current_liabilities_to_assets", "net_current_liabilities_to_assets", "liabilities_to_assets")
DIRECTIONS = dict.fromkeys(_SAFER, -1) | dict.fromkeys(_RISKIER, 1)
"""Which way risk goes as a ratio rises, where nobody would argue: down with profit, capital and liquidity."""

OF_INCOME = RATIOS[:7]
OF_BALANCE_SHEET = (*RATIOS[7:13], *RATIOS[14:20], "log_assets")
"""A statement that gives none of the first has no income statement, and with none of the second no balance sheet."""
