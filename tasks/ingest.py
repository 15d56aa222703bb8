"""Loads the files of feeds into a draft of the store."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path

from nightdesk.feeds import files, reading
from nightdesk.reports.progress import Progress
from nightdesk.schemas.calendar import trading_calendar
from nightdesk.schemas.config import Desk
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.tables import INPUTS
from nightdesk.store import loading
from nightdesk.store.writer import Writer


@dataclass
class Ingested:
    loaded: list[loading.Loaded] = field(default_factory=list)
    unchanged: int = 0
    refused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _source(path: Path, feed: Feed) -> loading.Source:
    @cache
    def sha256() -> str:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()

    stat = path.stat()
    settings = feed.model_dump_json(exclude={"kind", "path"}, exclude_defaults=True)
    return loading.Source(str(path), settings, f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}", sha256)


def ingest(writer: Writer, desk: Desk, feeds: Iterable[Feed]) -> Ingested:
    """Load what is new, in order of file name, so that a later name corrects an earlier one."""
    result, queue = Ingested(), {}
    for feed in feeds:
        paths = files.matching(feed.path)
        if not paths:
            result.notes.append(f"No {feed.kind} file matches {feed.path}")
        for path in paths:
            queue[path.name, path, feed.kind] = feed.model_copy(update={"calendar": feed.calendar or desk.calendar})
    with Progress("Loading files", len(queue)) as progress:
        for (_, path, _), feed in sorted(queue.items()):
            source, table = _source(path, feed), INPUTS[feed.kind]
            try:
                if loading.is_loaded(writer, feed.kind, source):
                    result.unchanged += 1
                else:
                    layout, batches = reading.read(path, table, feed, trading_calendar(feed.calendar or desk.calendar))
                    written = partial(files.lines_as_written, path)
                    result.loaded.append(loading.load(writer, table, source, layout, batches, written))
            except DeskError as error:
                result.refused.append(f"{path}: {error}")
            progress.advance()
    return result
