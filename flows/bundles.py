"""Which units share a Prefect task. On a single date, a task costs more than most stages do."""

from collections import defaultdict
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from nightdesk.tasks.registry import STAGES, analytic_of
from nightdesk.tasks.unit import Unit


@dataclass(frozen=True, eq=False)
class Bundle:
    """Units to run one after another."""

    name: str
    units: list[Unit]


def _graph(bundles: list[Bundle]) -> dict[Bundle, list[Bundle]]:
    owner = {unit.key: bundle for bundle in bundles for unit in bundle.units}
    needed = {bundle: [owner.get(key) for unit in bundle.units for key in unit.after] for bundle in bundles}
    graph = {one: [each for each in dict.fromkeys(needed[one]) if each and each is not one] for one in bundles}
    TopologicalSorter(graph).prepare()
    return graph


def bundled(units: list[Unit]) -> dict[Bundle, list[Bundle]]:
    """Each bundle with those that it needs. `units` come in an order in which they can run.

    An analytic's units for a subject are one bundle if they are all for the same single date, as on an ordinary night.
    """
    groups: dict[tuple[str, str], list[Unit]] = defaultdict(list)
    for unit in units:
        groups[analytic_of(STAGES[unit.stage]), unit.subject].append(unit)
    bundles = []
    for (analytic, subject), group in groups.items():
        first, *others = {day for unit in group for day in unit.days}
        apart = [Bundle(unit.name, [unit]) for unit in group]
        bundles += apart if others else [Bundle(f"{analytic} {subject} {first}", group)]
    try:
        return _graph(bundles)
    except CycleError:  # subjects of different kinds share names
        return _graph([Bundle(unit.name, [unit]) for unit in units])
