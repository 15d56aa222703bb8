"""What a load of files says when it ends."""

from pathlib import Path

import pandas as pd

from nightdesk.reports.content import Exhibit
from nightdesk.tasks.ingest import Ingested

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
