"""What a run says when it ends."""

from nightdesk.flows.files import files_loaded
from nightdesk.flows.night import Finished
from nightdesk.reports.content import Exhibit
from nightdesk.store import Store
from nightdesk.tasks.records import headlines, work_done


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
