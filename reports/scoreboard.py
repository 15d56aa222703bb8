"""What the sections of the morning report share."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import compress
from typing import Any, Literal

import numpy as np
import pandas as pd

from nightdesk.reports.render.content import Exhibit
from nightdesk.reports.render.page import Figure
from nightdesk.schemas.config import Desk
from nightdesk.store import Store

HISTORY_DAYS = 250
MOST_HEADLINES = 4


@dataclass(frozen=True)
class Morning:
    """Nothing dated after `day` is read, so that a past date's report shows what was known then."""

    store: Store
    desk: Desk
    day: date

    def ago(self, trading_days: int) -> date:
        return self.desk.trading_days.shift(self.day, -trading_days)

    def read(self, view: str, trading_days: int = 0, **equal_to: Any) -> pd.DataFrame:
        """The day's rows, and those of so many trading days before."""
        return self.store.read(view, self.ago(trading_days), self.day, **equal_to)

    def holds(self, kind: str) -> bool:
        """Whether any input of this kind is loaded."""
        return bool(self.store.read("files", kind=kind)["stored"].any())

    def units(self, **equal_to: Any) -> pd.DataFrame:
        """The day's current units. `is_gap` is true for those that failed or lacked data."""
        units = self.read("units", is_current=True, **equal_to)
        return units.assign(is_gap=units["missing"] | (units["status"] == "failed"))


def on(rows: pd.DataFrame, day: date) -> pd.DataFrame:
    return rows[rows["date"] == pd.Timestamp(day)]


def by(rows: pd.DataFrame, column: str) -> dict[str, pd.DataFrame]:
    """Each subject's rows. A subject without any gets an empty frame."""
    return defaultdict(lambda: rows.iloc[:0], iter(rows.groupby(column)))


def short(day: date) -> str:
    return f"{day.day} {day:%b}"


def money_format(amounts: Iterable[float]) -> str:
    """Whole units, unless the amounts are so small that this would hide them."""
    largest = pd.Series(amounts, dtype=float).abs().max()
    return "z,.4f" if 0 < largest < 1 else "z,.2f" if 0 < largest < 1000 else "z,.0f"


def is_extrapolated(rows: pd.DataFrame, column: str) -> pd.Series:
    """Whether each row's `extrapolated` names this column."""
    names = rows.get("extrapolated", pd.Series(None, rows.index, object))
    return names.map(lambda words: isinstance(words, str) and column in words.split()).astype(bool)


def extrapolated_labels(rows: pd.DataFrame, labels: Mapping[str, str]) -> pd.Series:
    """For each row, the labels of those columns that are extrapolated, or None."""
    marks = np.transpose([is_extrapolated(rows, column) for column in labels])
    return pd.Series([", ".join(compress(labels.values(), row)) or None for row in marks], rows.index, "str")


@dataclass(frozen=True)
class Measure:
    """A column that is a headline number. Without a format it is money.

    It is marked as extrapolated in the rows whose column `extrapolated`, if there is one, holds its name as a word.
    """

    column: str
    label: str
    format: str = ""
    change: Literal["points", "relative", "absolute"] | None = None
    remark: str = ""

    def moved(self, now: float, before: float) -> str:
        if not self.change or pd.isna(now - before) or (self.change == "relative" and before <= 0):
            return ""
        if self.change == "points":
            size, spec, unit = 100 * abs(now - before), self.format.replace("%", "f"), " pt"
        elif self.change == "relative":
            size, spec, unit = 100 * abs(now / before - 1), ".1f", "%"
        else:
            size, spec, unit = abs(now - before), self.format or money_format([now, before]), ""
        return "flat" if f"{size:{spec}}" == f"{0.0:{spec}}" else f"{'▲' if now > before else '▼'} {size:{spec}}{unit}"


class Scoreboard:
    """Some measures of each subject that has a row on the day, beside those of the trading day before."""

    def __init__(self, morning: Morning, rows: pd.DataFrame, subject: str, measures: Sequence[Measure]) -> None:
        self._measures = measures
        self.today = on(rows, morning.day).set_index(subject).sort_index()
        self._before = on(rows, morning.ago(1)).set_index(subject).reindex(self.today.index)

    def _figure(self, subject: str, measure: Measure, label: str = "") -> Figure:
        now, before = (rows.at[subject, measure.column] for rows in (self.today, self._before))
        if pd.isna(now):
            return Figure(label or measure.label, "n/a", subject=subject)
        value = format(now, measure.format or money_format([now])).replace("-", "−")
        if is_extrapolated(self.today.loc[[subject]], measure.column).item():
            label = f"{label or measure.label} (extrapolated)"
        return Figure(label or measure.label, value, measure.moved(now, before), measure.remark, subject=subject)

    def figures(self, subject: str) -> list[Figure]:
        return [self._figure(subject, m) for m in self._measures if pd.notna(self.today.at[subject, m.column])]

    def headlines(self, ranking: pd.Series | None = None) -> list[Figure]:
        """Of one subject, its first measures. Of several, the first measure of those that rank highest.

        By default that is the largest values, or the largest moves if not all the subjects fit.
        """
        measures = [measure for measure in self._measures if self.today[measure.column].notna().any()]
        if not measures:
            return []
        if ranking is None:
            ranking = self.today[measures[0].column]
            moves = (ranking / self._before[measures[0].column] - 1).abs()
            ranking = moves if len(ranking) > MOST_HEADLINES and moves.notna().any() else ranking
        first, *others = ranking.sort_values(ascending=False, kind="stable").index
        figures = [self._figure(first, measures[0], ", ".join(filter(None, [measures[0].label, first])))]
        if not others:
            return figures + [self._figure(first, measure) for measure in measures[1:MOST_HEADLINES]]
        shown = others if len(others) < MOST_HEADLINES else others[: MOST_HEADLINES - 2]
        figures += [self._figure(subject, measures[0], subject) for subject in shown]
        return [*figures, Figure(f"and {len(others) - len(shown)} more", "")] if shown != others else figures

    def overview(self, **more: pd.Series) -> list[Exhibit]:
        """A row for each subject, if there are several."""
        if len(self.today) < 2:
            return []
        first = self._measures[0]
        table = pd.DataFrame({measure.label: self.today[measure.column] for measure in self._measures} | more)
        table.insert(1, "Change", [self._figure(subject, first).change or None for subject in table.index])
        table["Extrapolated"] = extrapolated_labels(self.today, {m.column: m.label for m in self._measures})
        formats = {m.label: m.format or money_format(table[m.label]) for m in self._measures}
        table = table.dropna(axis=1, how="all").rename_axis(str(self.today.index.name).capitalize())
        return [Exhibit("", table.reset_index(), formats)]
