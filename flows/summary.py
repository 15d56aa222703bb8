"""What a run says when it ends."""

from pathlib import Path

import pandas as pd

from nightdesk.flows.night import Finished
from nightdesk.reports.content import Exhibit
from nightdesk.store import Store
from nightdesk.tasks.ingest import Ingested
from nightdesk.tasks.records import headlines, work_done

COUNTS = ["rows_read", "stored", "duplicates", "quarantined", "corrections"]
MOST_PROBLEMS_SHOWN = 6


def files_loaded(ingested: Ingested, title: str = "Files") -> Exhibit:
    table = pd.DataFrame()
    if ingested.loaded:
        loads = pd.DataFrame(map(vars, ingested.loaded)).astype({"first_date": "M8[s]", "last_date": "M8[s]"})
        totals = {"files": ("file", "size"), "from": ("first_date", "min"), "to": ("last_date", "max")}
        table = loads.groupby(["kind", "layout"], as_index=False).agg(**totals, **{c: (c, "sum") for c in COUNTS})
    problems = [f"{Path(load.file).name} {problem}" for load in ingested.loaded for problem in load.problems]
    notes = [f"{problem}; row quarantined" for problem in problems[:MOST_PROBLEMS_SHOWN]]
    if sum(load.quarantined for load in ingested.loaded) > len(notes):
        notes.append("The view `quarantine` has all such rows.")
    if ingested.unchanged:
        notes.append(f"Already loaded and unchanged: {ingested.unchanged} file{'s' * (ingested.unchanged > 1)}.")
    return Exhibit(title, table, dict.fromkeys(COUNTS, ","), (*notes, *ingested.notes))


def summarise(finished: Finished) -> list[Exhibit]:
    request = finished.request
    dates = f"{request.first} to {request.last}" if request.first < request.last else str(request.last)
    with Store(request.root) as store:
        seconds = store.read("runs", run_id=finished.run_id)["seconds"].item()
        verdict = "done in part" if finished.problems else "done"
        title = f"Run {finished.run_id}, {dates}: {verdict} in {seconds:.0f} s"
        notes = [f"Resumed {finished.resumed} units that an interrupted run had finished."] * bool(finished.resumed)
        return [
            files_loaded(finished.ingested),
            *headlines(store, request.desk, request.only, request.first, request.last),
            work_done(store, finished.run_id, title, notes, [problem.message for problem in finished.problems]),
        ]
