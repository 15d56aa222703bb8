"""The one writer at a time: lock, draft, commit."""

import hashlib
import json
import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd

from nightdesk.schemas.caveats import CAVEATS
from nightdesk.schemas.errors import DeskError
from nightdesk.store import checksums, compaction, damage, manifest, recovery, sql, views
from nightdesk.store.copies import guarded
from nightdesk.store.layout import FORMAT_VERSION, Layout, replace, write_text
from nightdesk.store.lock import acquire
from nightdesk.store.parts import Receipt


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class Run:
    command: str
    code_version: str
    settings: str
    first_date: date | None = None
    last_date: date | None = None
    flow_run_id: str | None = None
    analytics: str | None = None
    started_at: datetime = field(default_factory=now)


class Writer:
    """Changes go into a private copy of the manifest, attached as `book`, which `commit` renames into place.

    The draft begins without the results that lie in damaged files. `damaged` says what is wrong with those.
    """

    def __init__(self, layout: Layout, run: Run) -> None:
        self.layout = layout
        self._run = run
        self._draft: sql.Connection | None = None
        last_run = "SELECT coalesce(max(run_id), 0) FROM book.manifest.runs"
        self.run_id: int = self.draft.sql(last_run).fetchall()[0][0] + 1
        try:
            self.damaged = damage.set_aside(self.draft, layout)
        except DeskError:
            self.close()
            raise

    @property
    def draft(self) -> sql.Connection:
        if self._draft is None:
            self._draft = _open_copy(self.layout, "draft.duckdb")
            self._draft.execute(f"SET temp_directory = {sql.literal(self.layout.scratch / 'spill')}")
        return self._draft

    def add_results(self, receipts: Sequence[Receipt]) -> None:
        setups = {content: self._setup_id(content) for content in {receipt.setup for receipt in receipts}}
        units = pd.DataFrame(
            {"analytic": r.analytic, "stage": r.stage, "version": r.version, "subject": r.subject, "part": r.part}
            | {"setup": setups[r.setup]}
            | vars(outcome)
            for r in receipts
            for outcome in r.outcomes
        )
        parts = pd.DataFrame((r.part, view, *file) for r in receipts for view, file in r.files.items())
        if len(units):
            self.draft.register("new_units", units.rename(columns={"day": "date"}))
            self.draft.execute(
                f"UPDATE book.manifest.units u SET replaced_by = {self.run_id:d} FROM new_units n "
                "WHERE replaced_by IS NULL AND u.stage = n.stage AND u.subject = n.subject AND u.date = n.date;"
                f"INSERT INTO book.manifest.units BY NAME SELECT {self.run_id:d} AS run_id, * FROM new_units"
            )
        if len(parts):
            self.draft.register("new_parts", parts)
            self.draft.execute("INSERT INTO book.manifest.parts FROM new_parts")
        damage.restore_history(self.draft, self.run_id)

    def _setup_id(self, content: str) -> int:
        number = int.from_bytes(hashlib.blake2b(content.encode(), digest_size=7).digest())
        self.draft.execute(
            "INSERT INTO book.manifest.setups SELECT ?, ? EXCEPT FROM book.manifest.setups", [number, content]
        )
        return number

    def incomplete(self, day: date) -> list[tuple[str, str, str, str]]:
        """Stage, analytic, subject and message of the `incomplete` caveats of `day`: at most three a subject."""
        units = f"(FROM book.manifest.units WHERE replaced_by IS NULL AND date = '{day}')"
        files = (
            f"SELECT DISTINCT path, columns FROM {units} JOIN book.manifest.parts USING (part) WHERE view = 'caveats'"
        )
        rows = views.result_rows(self.layout.root, CAVEATS, self.draft.execute(files).fetchall())
        return self.draft.execute(
            f"SELECT stage, c.analytic, c.subject, message FROM {rows} c JOIN {units} u "
            "ON _part = part AND c.date = u.date WHERE severity = 'incomplete' "
            "QUALIFY row_number() OVER (PARTITION BY c.analytic, c.subject ORDER BY message) <= 3 ORDER BY ALL"
        ).fetchall()

    def missing(self, day: date) -> list[tuple[str, str, str]]:
        """Stage, subject and reason wherever options or prices were due on `day` and did not come."""
        gaps = (
            "SELECT stage, subject, reason FROM book.manifest.units WHERE replaced_by IS NULL AND missing AND date = ?"
        )
        return self.draft.execute(gaps, [day]).fetchall()

    def commit(self, status: str, problems: Sequence[str] = ()) -> None:
        """Make the draft the store's state. The catalogue is built first, so a full disk leaves both unchanged.

        A run that will publish later leaves the catalogue until then, if all of its files stay as they are.
        """
        record = vars(self._run) | {
            "run_id": self.run_id,
            "status": status,
            "problems": "\n".join(problems) or None,
            "finished_at": now(),
            "format": FORMAT_VERSION,
        }
        self.draft.execute("DELETE FROM book.manifest.runs WHERE run_id = ?", [self.run_id])
        sql.insert(self.draft, "book.manifest.runs", record)
        damage.keep_notes(self.layout)
        spent = compaction.before_commit(self.draft, self.layout)
        checksums.record(self.draft, self.layout.root)
        self.draft.execute("CHECKPOINT book")
        self.close()
        draft = self.layout.scratch / "draft.duckdb"
        can_wait = status == "unpublished" and not spent and not self.damaged
        catalogue = None if can_wait else _build_catalogue(self.layout, draft)
        self.layout.mark_format()  # first, so that no earlier release opens what it cannot read
        replace(draft, self.layout.manifest)
        if catalogue:
            _install_catalogue(self.layout, catalogue)
        for path in spent:
            (self.layout.root / path).unlink(missing_ok=True)

    def close(self) -> None:
        if self._draft is not None:
            self._draft.close()
            self._draft = None


def _open_copy(layout: Layout, name: str, source: Path | None = None) -> sql.Connection:
    shutil.copyfile(source or layout.manifest, layout.scratch / name)
    connection = sql.connect()
    connection.execute(f"ATTACH {sql.literal(layout.scratch / name)} AS book")
    manifest.migrate(connection)
    return connection


def _build_catalogue(layout: Layout, source: Path) -> Path:
    with _open_copy(layout, "catalogue.duckdb", source) as connection:
        connection.execute("USE book")
        queries = views.definitions(connection, layout.root, "manifest")
        views.create(connection, guarded(connection, layout, queries))
        views.describe(connection, queries)
        connection.execute("CHECKPOINT book")
    return layout.scratch / "catalogue.duckdb"


def _stamp(layout: Layout) -> str:
    """Differs when the catalogue is behind the manifest, or its views point to where the store used to be."""
    stat = layout.manifest.stat()
    return json.dumps([str(layout.root), stat.st_ino, stat.st_mtime_ns])


def _catalogue_is_behind(layout: Layout) -> bool:
    stamp = layout.state / "catalogue.json"
    return not (layout.catalogue.exists() and stamp.exists() and stamp.read_text() == _stamp(layout))


def _install_catalogue(layout: Layout, built: Path) -> None:
    # A client that opened the old catalogue for writing may have left a log, which must not be replayed on the new one.
    layout.catalogue.with_suffix(".duckdb.wal").unlink(missing_ok=True)
    replace(built, layout.catalogue)
    write_text(layout.state / "catalogue.json", _stamp(layout))


def _create(layout: Layout) -> None:
    path = layout.scratch / "new.duckdb"
    with sql.connect() as connection:
        connection.execute(f"ATTACH {sql.literal(path)} AS book ({manifest.OPTIONS})")
        manifest.migrate(connection)
        connection.execute("CHECKPOINT book")
    replace(path, layout.manifest)
    layout.mark_format()


def _make_ready(layout: Layout) -> None:
    """Create the store, or finish what a killed writer left."""
    shutil.rmtree(layout.scratch, ignore_errors=True)
    layout.scratch.mkdir()
    layout.pending.mkdir(exist_ok=True)
    if not layout.format_file.exists() and not (layout.root / "inputs").exists():
        _create(layout)
        return
    layout.check_format()
    recovery.opened(layout).close()  # Damage must not be copied into the catalogue, which is the way back.
    if _catalogue_is_behind(layout):
        with suppress(duckdb.Error):  # A view's file may be damaged. The next commit builds the catalogue without it.
            _install_catalogue(layout, _build_catalogue(layout, layout.manifest))


@contextmanager
def locked(
    root: Path,
    on_wait: Callable[[str], None],
    minutes: float = math.inf,
    gives_way: bool = False,
    restores: bool = False,
) -> Iterator[Layout]:
    """Wait for any other writer, then hold the store. The system frees the lock of a process that is killed.

    One who `restores` replaces a damaged manifest, and says so through `on_wait`. All others refuse it.
    """
    layout = Layout(root)
    if layout.format_file.exists():
        layout.check_format()
    try:
        layout.state.mkdir(parents=True, exist_ok=True)
        lock = acquire(layout, on_wait, minutes, gives_way)
        try:
            if restores and (run_id := recovery.restore(layout)) is not None:
                on_wait(f"Restored {layout.manifest} from {layout.catalogue.name}, as it stood after run {run_id}.")
            _make_ready(layout)
            yield layout
        finally:
            shutil.rmtree(layout.scratch, ignore_errors=True)
            lock.release()
    except (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
        raise DeskError(f"{root}: the store cannot be written, and stays as it was last published: {error}") from error


def refresh_catalogue(root: Path) -> None:
    """After a store was moved, or a writer killed. Does nothing if the store is busy or read-only."""

    def give_up(message: str) -> None:
        raise DeskError(message)

    with suppress(DeskError, OSError):
        if Layout(root).format_file.exists() and _catalogue_is_behind(Layout(root)):
            with locked(root, give_up):
                pass


@contextmanager
def rehearsal(root: Path) -> Iterator[Path]:
    """A throwaway twin of the store, if there is one: a copy of its manifest, and links to its data."""
    real = Layout(root)
    with TemporaryDirectory(prefix="nightdesk-") as folder:
        twin = Layout(Path(folder).resolve())
        if real.format_file.exists():
            real.check_format()
            twin.state.mkdir()
            recovery.opened(real).close()
            shutil.copyfile(real.manifest, twin.manifest)
            with suppress(OSError):
                shutil.copyfile(real.checked, twin.checked)
            shutil.copyfile(real.format_file, twin.format_file)
            for data in (data for data in real.data if data.exists()):
                shutil.copytree(data, twin.root / data.name, copy_function=os.symlink)
        yield twin.root
