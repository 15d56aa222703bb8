"""What each result would be computed from today. A stored result with another fingerprint is stale."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cache
from itertools import accumulate, groupby

from nightdesk.schemas.config import Desk
from nightdesk.schemas.tables import INPUTS
from nightdesk.store.parts import Outcome
from nightdesk.store.snapshot import Snapshot, Span
from nightdesk.tasks.engine import format_1
from nightdesk.tasks.engine.contract import Analytic, Stage, same_day
from nightdesk.tasks.engine.held import Held
from nightdesk.tasks.engine.needs import Window, windows
from nightdesk.tasks.engine.setups import Setup, digest


def no_result(day: date, reason: str, missing: bool = False) -> Outcome:
    return Outcome(day, digest(reason), "skipped", reason, missing)


def _some(names: Sequence[str], most: int = 40) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


class _Marks:
    """Dated fingerprints. Their sum over a window changes when any of them does, and costs two look-ups."""

    def __init__(self, marks: list[tuple[date, int]]) -> None:
        marks = sorted(marks)
        self._days = [day for day, _ in marks]
        self._sums = [0, *accumulate(mark for _, mark in marks)]

    def over(self, first: date, last: date) -> int | None:
        start, end = bisect_left(self._days, first), bisect_right(self._days, last)
        return self._sums[end] - self._sums[start] if end > start else None


class Fingerprints:
    """A fingerprint covers a stage's setup, and the rows and results in its windows."""

    def __init__(self, snapshot: Snapshot, desk: Desk) -> None:
        self.snapshot, self.desk, self.held = snapshot, desk, Held(snapshot)
        self.setup = cache(lambda stage, subject: Setup.of(stage, desk, subject))
        self._needs = cache(lambda stage, subject: stage.needs(desk, subject, self.held))
        self._first_date, self._old_configs = snapshot.first_date(), snapshot.configs_of_format_1()
        self._known: dict[tuple[str, str], dict[date, int | Outcome]] = defaultdict(dict)

    def work(self, analytics: Iterable[Analytic], on_demand: bool = False) -> list[tuple[Stage, str]]:
        """Each stage of these analytics with each of its subjects. `on_demand` adds those that run only when needed."""
        stages = (stage for analytic in analytics for stage in analytic.stages if on_demand or not stage.is_on_demand)
        return [(stage, subject) for stage in stages for subject in stage.subjects(self.desk, self.held)]

    def windows(self, stage: Stage, subject: str, days: Sequence[date]) -> list[Window]:
        return windows(self._needs(stage, subject), self.desk, self.held, days)

    def days_of(self, stage: Stage, subject: str, first: date, last: date) -> list[date]:
        """The dates on which a stage can have a result: none before the store's first input."""
        days = self.desk.trading_days.between(max(first, self._first_date), last)
        return [day for day in days if stage.runs_on(self.desk, subject, day)]

    def of(self, stage: Stage, subject: str, days: Sequence[date]) -> dict[date, int | Outcome]:
        """For each of `days`, in order, its fingerprint, or why it has no result."""
        known = self._known[stage.name, subject]
        if new := [day for day in days if day not in known]:
            setup = self.setup(stage, subject)
            basis = format_1.fingerprint(stage, subject, setup, self._old_configs) or digest(
                stage.name, setup.fingerprint
            )
            changing = [need.subjects for need in self._needs(stage, subject) if callable(need.subjects)]
            for _, group in groupby(new, lambda day: [set(subjects(day)) for subjects in changing]):
                alike = list(group)
                needs = self.windows(stage, subject, alike[:1])
                marks = [self._marks(need, need.span(alike[0], alike[-1])) for need in needs]
                for day in alike:
                    sums = [found.over(*need.on(day)) for need, found in zip(needs, marks, strict=True)]
                    lacking = [
                        n
                        for n, found in zip(needs, marks, strict=True)
                        if n.is_due(day) and found.over(day, day) is None
                    ]
                    known[day] = self._obstacle(stage, subject, day, lacking, sums) or digest(basis, subject, day, sums)
        return {day: known[day] for day in days}

    def has_left(self, stage: Stage, subject: str, need: Window, day: date) -> bool:
        """Whether the subject's own input is no longer awaited."""
        is_own = need.subjects == (subject,) and stage.is_unlisted(self.desk, subject)
        return is_own and self.held.has_left(need.source, subject, day)

    def _marks(self, need: Window, span: Span) -> _Marks:
        if need.derive:
            return _Marks(
                [(row.date.date(), digest(*map(str, row))) for row in need.derive(span).itertuples(index=False)]
            )
        if need.source in INPUTS:
            return _Marks([(day, digest(day, load)) for day, load in self.snapshot.versions(need.source, span)])
        marks = (self.of(*each, self.days_of(*each, span.first, span.last)) for each in need.upstream)
        return _Marks([(day, mark) for found in marks for day, mark in found.items() if isinstance(mark, int)])

    def _obstacle(
        self, stage: Stage, subject: str, day: date, lacking: list[Window], sums: list[int | None]
    ) -> Outcome | None:
        if not self.desk.trading_days.is_open(day):
            return no_result(day, f"not a trading day of {self.desk.calendar}")
        if not stage.runs_on(self.desk, subject, day):
            return no_result(day, "outside the dates that the settings give")
        for need in lacking:
            if need.source in INPUTS and self.has_left(stage, subject, need, day):
                return no_result(day, f"the {need.source} go on without {subject}, which the config does not list")
            if need.source in INPUTS:
                return no_result(day, f"no {need.source} for {_some(need.subjects or ())}", missing=True)
            upstream = self.of(*need.upstream[0], [day])[day]
            return upstream if isinstance(upstream, Outcome) else None
        if sums and all(total is None for total in sums):
            is_of_day = all(need.since is same_day for need in self._needs(stage, subject))
            return no_result(day, "no input has rows of this date" if is_of_day else "no input is dated early enough")
        return None
