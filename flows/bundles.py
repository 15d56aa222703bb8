"""Which units share a Prefect task. A task costs about half a second of processor time, more than many units do."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

from nightdesk.tasks.engine.registry import STAGES, analytic_of
from nightdesk.tasks.engine.unit import Unit


@dataclass(eq=False)
class Bundle:
    """Units of one analytic, subject and range of dates, to run one after another."""

    scope: tuple[str, str, date, date]
    units: list[Unit] = field(default_factory=list)
    needs: dict["Bundle", None] = field(default_factory=dict)
    """A set that keeps its order."""

    @property
    def name(self) -> str:
        """Each stage has its own name, and the one that has the analytic's stands for its bundle."""
        main = [unit for unit in self.units if unit.stage == self.scope[0]]
        return (main or self.units)[-1].name


def _any_needs(bundles: list[Bundle], wanted: Bundle) -> bool:
    seen, left = set(bundles), list(bundles)
    while left and wanted not in seen:
        left += (new := left.pop().needs.keys() - seen)
        seen |= new
    return wanted in seen


def bundled(units: list[Unit]) -> list[Bundle]:
    """`units` come in an order in which they can run. Each joins a bundle that has the same scope and would not then
    wait for itself."""
    owner: dict[str, Bundle] = {}
    alike: dict[tuple[str, str, date, date], list[Bundle]] = defaultdict(list)
    for unit in units:
        scope = (analytic_of(STAGES[unit.stage]), unit.subject, unit.days[0], unit.days[-1])
        needs = list(dict.fromkeys(owner[key] for key in unit.after if key in owner))
        hosts = (host for host in alike[scope] if not _any_needs([each for each in needs if each is not host], host))
        if (bundle := next(hosts, None)) is None:
            alike[scope].append(bundle := Bundle(scope))
        owner[unit.key] = bundle
        bundle.units.append(unit)
        bundle.needs |= dict.fromkeys(each for each in needs if each is not bundle)
    return list(dict.fromkeys(owner.values()))
