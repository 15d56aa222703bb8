"""`ingest`"""

import glob
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from nightdesk.cli.common import Place, date_option
from nightdesk.schemas.errors import DeskError


def ingest(
    context: typer.Context,
    kind: Annotated[str | None, typer.Argument(help="options, prices, rates, accounts, defaults, ...")] = None,
    files: Annotated[list[str] | None, typer.Argument(help="Files, folders or globs.")] = None,
    symbol: Annotated[str | None, typer.Option(help="The symbol, for files that do not name it.")] = None,
    day: Annotated[date | None, date_option("--date", "The date, for files that do not give it.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Read and check, but store nothing.")] = False,
) -> None:
    """Load the given files, or whatever is new in the config's feeds."""
    from dataclasses import replace

    from nightdesk.feeds.files import matching
    from nightdesk.flows.files import files_loaded
    from nightdesk.flows.night import load_files
    from nightdesk.reports.terminal import show
    from nightdesk.schemas.feed import Feed
    from nightdesk.schemas.section import suggestion
    from nightdesk.schemas.tables import INPUTS

    place: Place = context.obj
    desk = place.desk(optional=bool(files))
    if kind and kind not in INPUTS:
        raise DeskError(f"unknown kind {kind!r}; {suggestion(kind, list(INPUTS))}")
    for pattern in files or ():
        if not matching(pattern):
            raise DeskError(f"{pattern}: no such file")
    paths = [glob.escape(pattern) if Path(pattern).exists() else pattern for pattern in files or ()]
    given = [Feed(kind=kind, path=path, symbol=symbol, date=day) for path in paths if kind]
    feeds = given or [feed for feed in desk.feed if kind in (None, feed.kind)]
    ingested = load_files(place.root, desk, feeds, dry_run)
    if ingested.refused and not ingested.loaded and not ingested.unchanged:
        raise DeskError("\n".join(ingested.refused))
    show([replace(files_loaded(ingested), alerts=tuple(ingested.refused))])
    raise typer.Exit(1 if ingested.refused else 0)
