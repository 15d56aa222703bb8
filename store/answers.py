"""What this process has already read from one state of a store. The units of a night ask much the same questions."""

from collections.abc import Callable, Hashable, Sized
from copy import copy
from functools import lru_cache, wraps
from pathlib import Path
from typing import Concatenate, ParamSpec, Protocol, TypeVar

import pandas as pd

MOST_CELLS = 2_000_000
P = ParamSpec("P")
T = TypeVar("T", bound=Sized)


class Answers:
    """Forgets all when it is full, and keeps nothing that would fill a quarter of it."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Sized] = {}
        self._cells = 0

    def to(self, question: Hashable, find: Callable[[], T]) -> T:
        """A copy, which the caller may change."""
        if (answer := self._known.get(question)) is None:
            answer = find()
            cells = 100 + (answer.size if isinstance(answer, pd.DataFrame) else 10 * len(answer))
            if cells > MOST_CELLS / 4:
                return answer
            if self._cells + cells > MOST_CELLS:
                self._known, self._cells = {}, 0
            self._known[question], self._cells = answer, self._cells + cells
        return answer.copy(deep=False) if isinstance(answer, pd.DataFrame) else copy(answer)  # type: ignore[return-value]


def state_of(manifest: Path) -> Hashable:
    """Every commit puts a new file in the manifest's place."""
    try:
        stat = manifest.stat()
    except OSError:
        return object()
    return manifest, stat.st_ino, stat.st_size, stat.st_mtime_ns


@lru_cache(1)
def answers_of(state: Hashable) -> Answers:
    return Answers()


class _Reader(Protocol):
    answers: Answers


R = TypeVar("R", bound=_Reader)


def remembered(method: Callable[Concatenate[R, P], T]) -> Callable[Concatenate[R, P], T]:
    """For a method whose answer depends on nothing but its arguments and the store's state."""

    @wraps(method)
    def ask(reader: R, /, *arguments: P.args, **named: P.kwargs) -> T:
        return reader.answers.to((method, arguments, *named.items()), lambda: method(reader, *arguments, **named))

    return ask
