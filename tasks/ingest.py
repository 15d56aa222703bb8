"""Loads the files of feeds into a draft of the store."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date
from functools import cache, partial
from pathlib import Path

import pandas as pd

from nightdesk.feeds import files, reading
from nightdesk.feeds.adjustments import rebased
from nightdesk.reports.progress import Progress
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.inputs import PRICES
from nightdesk.schemas.tables import INPUTS
from nightdesk.store import checksums, flags, loading
from nightdesk.store.snapshot import Span
from nightdesk.store.writer import Writer
from nightdesk.tasks.review import review

SYMBOLS_AT_A_TIME = 200


@dataclass
class Ingested:
    loaded: list[loading.Loaded] = field(default_factory=list)
    unchanged: int = 0
    refused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    flags: pd.DataFrame = field(default_factory=pd.DataFrame)
    """What the checks across rows newly found."""


def _rebase(writer: Writer, load: loading.Loaded) -> Iterator[loading.Loaded]:
    """Where a file of prices is on a new basis, move the rest of its symbols' history to that basis."""
    symbols = sorted(load.corrected)
    for start in range(0, len(symbols), SYMBOLS_AT_A_TIME):
        span = Span(symbols[start : start + SYMBOLS_AT_A_TIME], date.min, date.max)
        before = flags.rows(writer, PRICES, span, before=load.load_id).set_index("date").groupby("symbol")
        after = flags.rows(writer, PRICES, span).set_index("date").groupby("symbol")
        moved = pd.concat(
            rebased(rows, after.get_group(symbol), *map(pd.Timestamp, load.corrected[symbol]))
            for symbol, rows in before
        )
        if len(moved):
            name = f"{load.file} (history moved to its basis)"
            yield loading.load_frame(writer, PRICES, name, "re-adjusted", load.calendar, moved.reset_index())


def _load(
    writer: Writer, desk: Desk, feed: Feed, document: files.Document, stamp: str, sha256: Callable[[], str]
) -> list[loading.Loaded]:
    feed = feed.model_copy(update={"symbol": feed.symbol and feed.symbol.replace("{name}", document.stem)})
    settings = feed.model_dump_json(exclude={"kind", "path"}, exclude_defaults=True)
    check = partial(files.check_finished, document.path, stamp)
    name = str(document).encode(errors="replace").decode()
    source = loading.Source(
        name, f"{feed.calendar or desk.calendar} {settings} {document.member}", stamp, sha256, check
    )
    if loading.is_loaded(writer, feed.kind, source):
        return []
    check()
    with ExitStack() as stack:
        table = INPUTS[feed.kind]
        load = loading.load(writer, table, source, reading.read(document, table, feed, desk.calendar, stack))
    flags.let_in(writer, load.load_id)
    return [load, *(_rebase(writer, load) if table is PRICES else ())]


def _sha256(path: Path) -> str:
    with files.unpacking():
        return checksums.sha256(path)


def ingest(writer: Writer, desk: Desk, feeds: Iterable[Feed]) -> Ingested:
    """Load what is new, in order of file name, so that a later name corrects an earlier one. Then check it."""
    result = Ingested()
    queue: dict[tuple[str, Path, str], Feed] = {}
    for feed in feeds:
        paths = files.matching(feed.path)
        if not paths:
            result.notes.append(f"No {feed.kind} file matches {feed.path}")
        queue |= {(path.name, path, feed.kind): feed for path in paths}
    stamps = files.settled_stamps(path for _, path, _ in queue)
    with Progress("Loading files", len(queue)) as progress:
        for (_, path, _), feed in sorted(queue.items()):
            sha256 = cache(partial(_sha256, path))
            try:
                with files.documents(path) as documents:
                    for document in documents:
                        try:
                            loads = _load(writer, desk, feed, document, stamps[path], sha256)
                        except DeskError as error:
                            result.refused.append(f"{document}: {error}")
                        else:
                            result.loaded += loads
                            result.unchanged += not loads
            except DeskError as error:
                result.refused.append(f"{path}: {error}")
            progress.advance()
    result.flags = review(writer, result.loaded)
    return result
