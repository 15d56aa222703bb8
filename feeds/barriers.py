"""The file of barrier options. It is read like any feed's, but it is config: one bad row refuses it all."""

from contextlib import ExitStack
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from nightdesk.feeds import files, reading
from nightdesk.feeds.vocabulary import plain
from nightdesk.schemas.errors import DeskError
from nightdesk.schemas.feed import Feed
from nightdesk.schemas.table import Input, day, real, text

_REQUIRED = {
    **{name: text(name) for name in ("underlying", "type")},
    **{name: real(name) for name in ("strike", "barrier", "quantity")},
    **{name: day(name) for name in ("start", "expiry")},
}
_OPTIONAL = {
    **{name: real(name, nullable=True) for name in ("rebate", "premium")},
    "monitoring": text("monitoring", nullable=True),
}
_TABLE = Input(
    kind="barriers",
    name="barriers",
    doc="The keys of `[barrier.NAME]`.",
    subject="name",
    key={"name": text("name")},
    values=_REQUIRED | _OPTIONAL,
    required=tuple(((name,),) for name in ("name", *_REQUIRED)),
    dated_by=("start",),
)


def barrier_rows(path: Path, calendar: str) -> dict[int, dict[str, Any]]:
    """By line, the cells that are not empty."""
    feed = Feed.model_construct(kind=_TABLE.kind, path=str(path))
    try:
        with files.documents(path) as documents, ExitStack() as stack:
            parsed = reading.read(documents[0], _TABLE, feed, calendar, stack)
            batches = list(parsed.batches)
    except (DeskError, OSError) as error:
        reason = str(error).partition("  To load it")[0].rstrip()  # A feed's settings cannot mend it.
        raise DeskError(f"{path}: the barriers file cannot be read: {reason}") from None
    for name in _OPTIONAL.keys() - parsed.mapping.keys():
        if close := get_close_matches(name, [plain(cell) for cell in parsed.header], 1, 0.7):
            raise DeskError(f"{path}: unknown column {close[0]!r}; did you mean {name!r}?")
    for refused in (row for batch in batches for row in batch.rejected.to_pylist()):
        raise DeskError(f"{path} line {refused['line']}: {refused['reason']}")
    rows = {row.pop("_line"): row for batch in batches for row in batch.good.to_pylist()}
    return {line: {name: cell for name, cell in row.items() if cell is not None} for line, row in sorted(rows.items())}
