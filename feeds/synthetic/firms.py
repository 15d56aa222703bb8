"""Firms whose accounts follow their profitability, leverage and liquidity, and who fail when those are poor."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import expit

PERSISTENCE = 0.8


def _statement(traits: np.ndarray, size: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """In millions. The balance sheet balances."""
    profit, leverage, liquidity = traits.T

    def around(level: float, spread: float = 0.25) -> np.ndarray:
        return level * np.exp(spread * rng.standard_normal(len(size)))

    assets = np.exp(size)
    current = assets * expit(-0.4 + 0.4 * liquidity)
    cash = current * expit(-1.3 + 0.7 * liquidity)
    liabilities = assets * 1.15 * expit(0.7 * leverage)
    short_term = liabilities * expit(-0.2 - 0.3 * liquidity + 0.3 * rng.standard_normal(len(size)))
    debt = 0.8 * (liabilities - short_term)
    ebit, interest = assets * (0.06 + 0.07 * profit), debt * around(0.06)
    sales = assets * around(1.1)
    items = {
        "total_assets": assets,
        "current_assets": current,
        "cash": cash,
        "inventories": (current - cash) * around(0.35, 0.1),
        "receivables": (current - cash) * around(0.4, 0.1),
        "total_liabilities": liabilities,
        "current_liabilities": short_term,
        "payables": short_term * around(0.45, 0.15),
        "debt": debt,
        "equity": assets - liabilities,
        "retained_earnings": 0.6 * (assets - liabilities) + 2 * ebit,
        "sales": sales,
        "gross_profit": ebit + sales * around(0.25, 0.15),
        "depreciation": assets * around(0.04),
        "operating_income": ebit,
        "ebit": ebit,
        "interest_expense": interest,
        "net_income": ebit - interest - 0.25 * np.maximum(ebit - interest, 0),
        "market_value": assets * around(0.7, 0.4) * np.exp(0.4 * (profit - leverage)),
    }
    return pd.DataFrame(items).round(3)


def simulate_firms(count: int, years: int, last: date, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Accounts, with the true `pd` of the 12 months after publication; and defaults. New firms replace failed ones."""
    number, traits, size = np.arange(count), rng.standard_normal((count, 3)), rng.normal(5.5, 1.2, count)
    year_end = rng.choice([3, 6, 9, 12], count, p=[0.1, 0.1, 0.1, 0.7])
    delay = pd.to_timedelta(rng.integers(50, 100, count), "D")
    statements, defaults = [], []
    for year in range(last.year - years, last.year + 1):
        traits = PERSISTENCE * traits + np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal((count, 3))
        size = size + 0.03 + 0.04 * traits[:, 0]
        profit, leverage, liquidity = traits.T
        weakness = 0.9 * leverage - profit - 0.5 * liquidity + 0.5 * np.maximum(-profit, 0) * np.maximum(leverage, 0)
        period_end = pd.to_datetime({"year": year, "month": year_end, "day": 1}) + pd.offsets.MonthEnd()
        statement = _statement(traits, size, rng).assign(
            firm=[f"F{n:05d}" for n in number],
            period_end=period_end,
            published=period_end + delay,
            pd=expit(-4.8 + weakness - 0.2 * (size - 5.5)),
        )
        fails = rng.random(count) < statement["pd"].to_numpy()
        when = statement["published"] + pd.to_timedelta(rng.integers(1, 365, count), "D")
        statements.append(statement)
        defaults.append(pd.DataFrame({"firm": statement["firm"], "date": when})[fails])
        number[fails] = number.max() + 1 + np.arange(fails.sum())
        traits[fails] = rng.standard_normal((fails.sum(), 3))
    accounts, failures = pd.concat(statements, ignore_index=True), pd.concat(defaults, ignore_index=True)
    return accounts[accounts["published"] <= pd.Timestamp(last)], failures[failures["date"] <= pd.Timestamp(last)]
