"""Annual statements from the SEC's company facts, each as it was known on the day of a filing."""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any

import pyarrow as pa

from nightdesk.schemas.errors import DeskError

ANNUAL_FORMS = ("10-K", "20-F", "40-F")
DAYS_IN_A_YEAR = range(350, 381)

# For each item, US GAAP concepts and then IFRS ones. The first that a filing gives counts.
CONCEPTS = {
    "total_assets": "Assets",
    "current_assets": "AssetsCurrent CurrentAssets",
    "cash": "CashAndCashEquivalentsAtCarryingValue Cash CashAndCashEquivalents",
    "inventories": "InventoryNet Inventories",
    "receivables": "AccountsReceivableNetCurrent ReceivablesNetCurrent TradeAndOtherCurrentReceivables",
    "intangibles": "IntangibleAssetsNetIncludingGoodwill IntangibleAssetsNetExcludingGoodwill "
    "IntangibleAssetsOtherThanGoodwill",
    "total_liabilities": "Liabilities",
    "current_liabilities": "LiabilitiesCurrent CurrentLiabilities",
    "payables": "AccountsPayableCurrent AccountsPayableAndAccruedLiabilitiesCurrent TradeAndOtherCurrentPayables",
    "debt": "LongTermDebtNoncurrent LongTermDebtAndCapitalLeaseObligations LongTermDebt ConvertibleDebtNoncurrent "
    "LongtermBorrowings",
    "equity": "StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest StockholdersEquity Equity",
    "retained_earnings": "RetainedEarningsAccumulatedDeficit RetainedEarnings",
    "sales": "Revenues RevenueFromContractWithCustomerExcludingAssessedTax SalesRevenueNet "
    "RevenueFromContractWithCustomerIncludingAssessedTax Revenue",
    "gross_profit": "GrossProfit",
    "depreciation": "DepreciationDepletionAndAmortization DepreciationAndAmortization Depreciation "
    "DepreciationAndAmortisationExpense",
    "operating_income": "OperatingIncomeLoss ProfitLossFromOperatingActivities",
    "interest_expense": "InterestExpense InterestExpenseNonoperating InterestExpenseDebt FinanceCosts",
    "net_income": "NetIncomeLoss ProfitLoss",
}


def _annual_facts(taxonomies: dict[str, Any], concept: str, currency: str) -> Iterator[dict[str, Any]]:
    for taxonomy in ("us-gaap", "ifrs-full"):
        for fact in taxonomies.get(taxonomy, {}).get(concept, {}).get("units", {}).get(currency, ()):
            days = (date.fromisoformat(fact["end"]) - date.fromisoformat(fact.get("start", fact["end"]))).days
            if fact["form"].startswith(ANNUAL_FORMS) and ("start" not in fact or days in DAYS_IN_A_YEAR):
                yield fact


def statements(content: bytes | bytearray, firm: str | None) -> pa.RecordBatch:
    """In millions. A year gets a row when its balance sheet is first filed, and one more whenever a figure changes."""
    company = json.loads(content)
    if not isinstance(company, dict) or "facts" not in company:
        raise DeskError("is JSON, but not the SEC's company facts: it has no `facts`")
    taxonomies = company["facts"]
    assets = [
        (len(facts), unit) for t in taxonomies.values() for unit, facts in t.get("Assets", {}).get("units", {}).items()
    ]
    currency = max(assets, default=(0, "USD"))[1]
    filings: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    year_ends = set()
    for item, concepts in CONCEPTS.items():
        for concept in reversed(concepts.split()):
            for fact in _annual_facts(taxonomies, concept, currency):
                filings[fact["end"], fact["filed"]][item] = fact["val"] / 1e6
                if "start" in fact:
                    year_ends.add((fact["end"], fact["filed"]))
    name = firm or company.get("entityName") or str(company["cik"])
    known: dict[str, dict[str, float]] = defaultdict(dict)
    rows = []
    for (end, filed), items in sorted(filings.items()):
        before, known[end] = known[end], known[end] | items
        is_year_end = any(day == end and since <= filed for day, since in year_ends)
        if is_year_end and "total_assets" in known[end] and known[end] != before:
            rows.append({"firm": name, "period_end": end, "published": filed} | known[end])
    keys = dict.fromkeys(("firm", "period_end", "published"), pa.string())
    return pa.RecordBatch.from_pylist(rows, pa.schema(keys | dict.fromkeys(CONCEPTS, pa.float64())))
