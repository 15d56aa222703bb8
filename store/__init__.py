"""The only code that knows about files, DuckDB and versions."""

from nightdesk.schemas.errors import DeskError
from nightdesk.store.reader import Store

__all__ = ["DeskError", "Store"]
