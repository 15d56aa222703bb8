"""`backtest`. Each module here, apart from `shared`, is an analytic's subcommand: a function named `command`."""

import pkgutil
from importlib import import_module

import typer

from nightdesk.cli.backtest.shared import with_report

app = typer.Typer(
    help="Score stored results against what then happened, beside simple benchmarks.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
for module in pkgutil.iter_modules(__path__):
    if module.name != "shared":
        app.command(module.name)(with_report(import_module(f"{__name__}.{module.name}").command))
