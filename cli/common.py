"""What the commands share. Nothing heavy is imported until a command runs, so that `--help` is quick."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from nightdesk.schemas.config import Desk
    from nightdesk.store import Store

DEFAULT_CONFIG = Path("nightdesk.toml")

Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Dask workers. By default one a core, up to 8.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this existing Dask cluster.")]
Serial = Annotated[bool, typer.Option("--serial", help="Run in this process, without Prefect or Dask.")]


@dataclass(frozen=True)
class Place:
    """The global options, which a command finds in `context.obj`."""

    config: Path
    root: Path
    debug: bool = False

    @property
    def has_config(self) -> bool:
        return self.config != DEFAULT_CONFIG or self.config.exists()

    def desk(self, *, optional: bool = False) -> "Desk":
        """With `optional`, default settings stand in when no config was named and none is here."""
        from nightdesk.feeds.config import load_desk
        from nightdesk.schemas.config import Desk

        if optional and not self.has_config:
            return Desk()
        return load_desk(self.config)

    def store(self, as_of: int | None = None) -> "Store":
        from nightdesk.store import Store
        from nightdesk.store.writer import refresh_catalogue

        refresh_catalogue(self.root)
        return Store(self.root, as_of)


def iso_date(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date written as YYYY-MM-DD") from None
    if not 1970 <= day.year <= 2070:
        raise typer.BadParameter(f"{text} is outside the years 1970 to 2070")
    return day


def date_option(flag: str, help: str) -> Any:
    return typer.Option(flag, parser=iso_date, metavar="YYYY-MM-DD", help=help)
