"""Numbers as people write them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nightdesk.feeds.cells import distinct
from nightdesk.schemas.errors import DeskError

MISSING = r"(?i)^(-{0,3}|[.–—]|#?n[/.]?[ad]\.?|#N/A [a-z/ .]+|nan|null|none|\\N|<na>)$"
CURRENCY = r"(?:[A-Z]{0,2}\$|\p{Sc}|USD|EUR|GBP|JPY|CHF|CNY|INR|CAD|AUD|HKD|Rs\.?|zł|kr\.?)"
AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}%?$"
POWERS = {"k": 3, "tsd": 3, "m": 6, "mm": 6, "mn": 6, "mln": 6, "mio": 6, "b": 9, "bn": 9, "mrd": 9, "tn": 12}
WITH_MULTIPLE = rf"(?i)^(?P<digits>.*\d) ?(?P<multiple>{'|'.join(POWERS)}|t)\.?$"
TIDYING = (
    ("[−–]", "-"),
    (rf"^([(+-]?) *{CURRENCY} *", r"\1"),
    (rf" *{CURRENCY}(\)?)$", r"\1"),
    (r"^\(([\d.,].*)\)$", r"-\1"),
    (r"^([\d.,].*)-$", r"-\1"),
    (" +%$", "%"),
)


def _grammar(decimal: str) -> str:
    """Thousands come in threes, or as in India, so that 12,5 is never read as 125."""
    group = "[" + ".,".replace(decimal, "") + " '’]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d{{1,3}})?%?$"


STORED = r"^-?\d+\.\d+e[+-]?\d{1,3}%?$"
"""A workbook's numeric cell, which reads the same under either decimal mark."""


def _matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _tidy(texts: pa.Array) -> pa.Array:
    texts = pc.utf8_normalize(texts, "NFKC")
    for pattern, replacement in TIDYING:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


@dataclass(frozen=True)
class Marks:
    """How many different numbers can only have a decimal point, how many only a comma, and one that could be either."""

    points: int
    commas: int
    ambiguous: str | None

    @classmethod
    def of(cls, columns: Iterable[pa.Array]) -> "Marks":
        texts = [column for column in columns if column.type == pa.string()]
        numbers = _tidy(distinct(pa.concat_arrays([pa.array([], pa.string()), *texts]))[0])
        numbers = pc.replace_substring_regex(numbers.filter(~_matches(numbers, STORED)), WITH_MULTIPLE, r"\1")
        point, comma = _matches(numbers, _grammar(".")), _matches(numbers, _grammar(","))
        either = numbers.filter(_matches(numbers, AMBIGUOUS))
        return cls(int((point & ~comma).sum()), int((comma & ~point).sum()), either[0].as_py() if len(either) else None)

    def decimal(self) -> str | None:
        """None if these numbers do not tell."""
        if self.ambiguous and 10 * min(self.points, self.commas) > max(self.points, self.commas, 10):
            raise DeskError(f"mixes decimal points and commas, so {self.ambiguous} could be either; set `decimal`")
        return "," if self.commas > self.points else "." if self.points else None


def ratios(cells: pa.Array, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """As `parse`, for splits: 4:1, 4/1 and 4-for-1 are all four new shares for each old one."""
    texts, positions = distinct(cells)
    parts = pc.extract_regex(texts, r"(?i)^(?P<new>[\d.,]+) ?(?::|/|[ -]?(?:for|für|pour)[ -]?) ?(?P<old>[\d.,]+)$")
    new, is_bad, _ = parse(pc.coalesce(pc.struct_field(parts, "new"), texts), decimal)
    old, is_odd, _ = parse(pc.struct_field(parts, "old").fill_null("1"), decimal)
    return (new / old)[positions], (is_bad | is_odd)[positions]


def with_multiples(cells: pa.Array, decimal: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As `parse`, with cells such as 69.81M or 1.2 bn. The last array says which have such a multiple."""
    values, is_bad, none = parse(cells, decimal)
    if not is_bad.any():
        return values, is_bad, none
    texts, positions = distinct(cells)
    parts = pc.extract_regex(_tidy(texts), WITH_MULTIPLE)
    powers = POWERS | ({"t": 12} if decimal == "." else {})  # In German, T is a thousand.
    at = pc.index_in(pc.utf8_lower(pc.struct_field(parts, "multiple")), pa.array(list(powers))).fill_null(-1)
    digits = parse(pc.struct_field(parts, "digits").fill_null(""), decimal)[0]
    whole = (digits * np.append(10.0 ** np.array(list(powers.values())), np.nan)[at.to_numpy()]).round(6)[positions]
    has_multiple = np.isfinite(whole)
    return np.where(has_multiple, whole, values), is_bad & ~has_multiple, has_multiple


def parse(cells: pa.Array, decimal: str, per_cent: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, NaN where missing; which cells are no number; and which have a per cent sign, if that is allowed."""
    none = np.zeros(len(cells), bool)
    if cells.type != pa.string():
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), none, none
    if decimal == ".":
        try:
            is_empty = pc.equal(pc.binary_length(cells), 0)
            plain = pc.if_else(is_empty, None, cells) if pc.any(is_empty).as_py() else cells
            plain[:100].cast(pa.float64())  # fails sooner
            return plain.cast(pa.float64()).to_numpy(zero_copy_only=False), none, none
        except pa.ArrowInvalid:
            pass
    texts, positions = distinct(cells)
    numbers = _tidy(texts)
    has_sign, is_stored = _matches(numbers, "%$"), _matches(numbers, STORED)
    is_number = (_matches(numbers, _grammar(decimal)) | is_stored) & (per_cent | ~has_sign)
    digits = pc.replace_substring_regex(numbers, rf"[^\d{decimal}eE-]", "")
    digits = pc.if_else(is_stored, pc.utf8_rtrim(numbers, "%"), pc.replace_substring(digits, ",", "."))
    values = pc.if_else(is_number, digits, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return values[positions], ~(is_number | _matches(texts, MISSING))[positions], (has_sign & is_number)[positions]
