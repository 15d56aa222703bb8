"""The `nightdesk` command."""

import atexit
import gc
import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from nightdesk.cli import backtest, compute, export, flags, ingest, inspect, model, query, report, start, upkeep
from nightdesk.cli.common import DEFAULT_CONFIG, Place
from nightdesk.deployments.environment import collect_rarely
from nightdesk.schemas.errors import DeskError

app = typer.Typer(
    help="A risk desk's night shift: surface factors, state price densities, VaR, barrier hedges and default scores.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    start.demo,
    start.init,
    ingest.ingest,
    flags.flags,
    flags.confirm,
    flags.correct,
    compute.run,
    compute.backfill,
    inspect.status,
    report.report,
    query.query,
    export.export,
    inspect.explain,
    inspect.diff,
    compute.serve,
    model.export_model,
    upkeep.verify,
    upkeep.compact,
    upkeep.prune,
):
    app.command()(command)
app.add_typer(backtest.app, name="backtest")


@app.callback()
def options(
    context: typer.Context,
    config: Annotated[Path, typer.Option(metavar="FILE", help="The config file.")] = DEFAULT_CONFIG,
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The store. By default, store/ beside the config file.")
    ] = None,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
) -> None:
    context.obj = Place(config, (store or config.parent / "store").resolve(), debug)
    logging.getLogger("nightdesk").addHandler(logging.StreamHandler() if debug else logging.NullHandler())


def main(arguments: list[str] | None = None) -> None:
    collect_rarely()
    atexit.register(gc.freeze)  # Without the last collections, the process ends a second sooner.
    try:
        app(arguments, prog_name="nightdesk")
    except Exception as error:
        if "--debug" in (arguments or sys.argv):
            raise
        message = error if isinstance(error, DeskError) else f"{error!r}; `nightdesk --debug ...` shows the traceback"
        print(f"error: {message}", file=sys.stderr)
        sys.exit(2)
