"""Whether the headline VaR passes, with the traffic light's history, its exceptions, and the ten-day figure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nightdesk.estimators.scoring.value_at_risk import exceeds, kupiec, traffic_light
from nightdesk.reports.contract import Result
from nightdesk.reports.render.charts import INK, ORANGE, RED, Axis, Chart, Series
from nightdesk.reports.render.content import Exhibit, counted, holding
from nightdesk.reports.scoreboard import money_format
from nightdesk.reports.var.outcomes import BASEL_DAYS, exceptions_in_words
from nightdesk.store import Store

SIGNIFICANCE = 0.05
LONG_HORIZON = 10
MOST_TRADED = 0.1
"""A ten-day period counts if no more than this share of the gross amount was traded in it."""
MOST_LOGGED = 100
ZONES = [traffic_light(np.arange(BASEL_DAYS) < count) for count in range(BASEL_DAYS + 1)]


@dataclass(frozen=True)
class Record(Result):
    """A portfolio's `basel_days`, the headline's row of `tests` at 99%, and its `ten_days` by level.

    `incomplete` counts the scored dates whose VaR has such a caveat.
    """

    portfolio: str
    days: pd.DataFrame
    tests: pd.Series
    ten_days: pd.DataFrame
    incomplete: int

    @property
    def light(self) -> str:
        return traffic_light(self.days["exception"].iloc[-BASEL_DAYS:])

    @property
    def passes(self) -> bool:
        return self.tests["kupiec_p"] >= SIGNIFICANCE and self.light != "red"

    @property
    def verdict(self) -> str:
        """A pass is provisional on few days, or where part of the book was left out."""
        is_provisional = len(self.days) < BASEL_DAYS or self.incomplete
        return "fail" if not self.passes else "pass, provisional" if is_provisional else "pass"

    @property
    def why(self) -> str:
        tests, last = self.tests, self.days.iloc[-BASEL_DAYS:]
        how = (
            "as is plausible"
            if tests["kupiec_p"] >= SIGNIFICANCE
            else "too many"
            if tests["rate"] > 0.01
            else "too few"
        )
        sentences = {
            f"Losses passed the 99% VaR on {tests['exceedances']} of {counted(tests['days'], 'day')}, {how} for 1% "
            f"(Kupiec's p is {tests['kupiec_p']:.3f}).": True,
            f"The light is {self.light}, with {exceptions_in_words(last)}.": True,
            f"But breaches cluster (the duration test's p is {tests['duration_p']:.3f}).": tests["duration_p"]
            < SIGNIFICANCE,
            f"Losses beyond the VaR exceed the ES (p is {tests['es_p']:.3f}).": tests["es_p"] < SIGNIFICANCE,
            f"Under {BASEL_DAYS} days can show little.": len(last) < BASEL_DAYS,
            f"The VaR is incomplete on {counted(self.incomplete, 'day')}; see `caveats`.": self.incomplete,
        }
        return " ".join(holding(sentences))

    def _counts(self) -> pd.Series:
        return self.days["exception"].rolling(BASEL_DAYS).sum().dropna().astype(int)

    def exhibits(self) -> Iterator[Exhibit]:
        if len(counts := self._counts()):
            lights = counts.map(ZONES.__getitem__)
            spans = pd.DataFrame({"date": counts.index, "light": lights, "count": counts}).groupby(
                (lights != lights.shift()).cumsum().to_numpy()
            )
            table = spans.agg(
                first=("date", "min"), last=("date", "max"), light=("light", "first"), most_exceptions=("count", "max")
            )
            yield Exhibit(f"Traffic light of {self.portfolio}, on the {BASEL_DAYS} days up to each date", table)
        if len(found := self.days[self.days["exception"]]):
            log = found.assign(over=found["loss"] / found["var"]).reset_index(names="var_date")
            log = log[["var_date", "pnl_date", "var", "loss", "over", "reason"]].dropna(axis=1, how="all")
            money = money_format(found["var"])
            notes = holding(
                {f"The last {MOST_LOGGED} of {len(log):,}; --from and --to show others.": len(log) > MOST_LOGGED}
            )
            yield Exhibit(
                f"Exceptions of {self.portfolio} at 99%",
                log.tail(MOST_LOGGED),
                {"var": money, "loss": money, "over": ".2f"},
                notes,
            )
        if len(self.ten_days):
            note = (
                "A period's loss is the sum of its daily P&L. Periods with a missing day or much trading are left out."
            )
            title = f"Ten-day VaR of {self.portfolio}, on periods that do not overlap"
            yield Exhibit(title, self.ten_days, {"level": ".1%", "rate": ".2%", "kupiec_p": ".3f"}, (note,))

    def light_chart(self) -> Chart:
        title = "Traffic light"
        if not len(counts := self._counts()):
            return Chart(title, f"Its history needs {BASEL_DAYS} days.", width=6)
        limits = [
            Series(f"{zone} from here", counts.index, [ZONES.index(zone)] * len(counts), "dashed", colour)
            for zone, colour in (("yellow", ORANGE), ("red", RED))
        ]
        series = [Series("exceptions", counts.index, counts, "steps", INK), *limits]
        caption = f"Exceptions in the {BASEL_DAYS} days up to each date. A day with no VaR or no P&L is one."
        return Chart(title, caption, series, y=Axis("Exceptions", ".0f", (0, max(counts.max(), 10) + 1)), width=6)


@dataclass(frozen=True)
class Verdicts(Result):
    records: Sequence[Record]

    def exhibits(self) -> list[Exhibit]:
        rows = [
            {"portfolio": each.portfolio, "verdict": each.verdict, "light": each.light}
            | each.tests[["model", "days", "exceedances", "kupiec_p"]].to_dict()
            for each in self.records
        ]
        notes = [f"{each.portfolio} passes. {each.why}" for each in self.records if each.passes]
        notes.append("The headline fails if Kupiec's test rejects its 99% VaR at 5%, or if its latest light is red.")
        alerts = tuple(f"{each.portfolio} fails. {each.why}" for each in self.records if not each.passes)
        return [
            Exhibit(
                "Verdict on the headline VaR", pd.DataFrame(rows), {"kupiec_p": ".3f"}, tuple(notes), alerts, leads=True
            )
        ]


def ten_day_tests(store: Store, portfolio: str, days: pd.DataFrame) -> pd.DataFrame:
    """`days` are the portfolio's `basel_days`."""
    first, last = days.index[0].date(), days.index[-1].date()
    books = store.read("portfolio_books", first, last, portfolio=portfolio).set_index("date").reindex(days.index)
    count = len(days) // LONG_HORIZON
    losses, traded, gross = (
        each.to_numpy(float)[: count * LONG_HORIZON].reshape(count, LONG_HORIZON)
        for each in (days["loss"], books["traded"], books["gross"])
    )
    counts = np.isfinite(losses).all(axis=1) & ~(traded[:, 1:].sum(axis=1) > MOST_TRADED * gross[:, 0])
    periods = pd.Series(losses.sum(axis=1), days.index[: count * LONG_HORIZON : LONG_HORIZON], name="loss")[counts]
    rows = store.read("value_at_risk_10d", first, last, portfolio=portfolio).join(periods, "date", "inner")
    records = []
    for level, own in rows.groupby("level"):
        passed = exceeds(own["loss"], own["var"])
        records.append(
            {
                "level": level,
                "periods": len(own),
                "exceedances": passed.sum(),
                "rate": passed.mean(),
                "kupiec_p": kupiec(passed, level).p_value,
            }
        )
    return pd.DataFrame(records)
