"""Parse numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from certpri_core.io.tables.formula_guard import unescape_formula

# What pandas reads as missing, and the question mark of the UCI tables.
MISSING = frozenset({"", "?", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "#na", "<na>"})
_NO_NUMBER = MISSING | {"-", "–", "—", "."}
_BOOLEANS = {"true": 1.0, "false": 0.0}
_CURRENCY = re.compile(r"\s*[$€£¥₹]\s*")
_GROUP_SPACES = "\xa0\u202f\u2009'’"  # separators of thousands that stand for a space
_TO_ASCII = str.maketrans("−–－．，" + _GROUP_SPACES, "---.," + " " * len(_GROUP_SPACES))
# By decimal mark: a number's pattern, which JavaScript can read too, and the mark of thousands.
NOTATIONS = {
    mark: (
        rf"[+-]?(?=[{point}]?\d)(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d\d)*(?:[{group} ]\d{{3}})+)"
        rf"(?:[{point}]\d*)?(?:[eE][+-]?\d+)?",
        group,
    )
    for mark, point, group in [("point", ".", ","), ("comma", ",", ".")]
}
_PATTERNS = {mark: re.compile(pattern) for mark, (pattern, _) in NOTATIONS.items()}
_MARKS = {"yes": 1.0, "y": 1.0, "x": 1.0, "no": 0.0, "n": 0.0}


def is_missing(text: str) -> bool:
    return text.lower() in _NO_NUMBER


def parse_number(text: str, mark: str) -> float | None:
    """Return the number in `text`, or None. The decimal `mark` is "point" or "comma"."""
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    if len(text) > 400:
        return None
    text = _CURRENCY.sub("", text.translate(_TO_ASCII))
    if text.startswith("(") and text.endswith(")"):  # as accountants write it
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):  # as SAP does
        text = f"-{text[:-1]}"
    if not _PATTERNS[mark].fullmatch(text):
        return None
    return to_float(text, mark)


def to_float(text: str, mark: str) -> float:
    """Convert a text that matches the pattern of the decimal `mark`."""
    return float(text.replace(NOTATIONS[mark][1], "").replace(" ", "").replace(",", "."))


def is_number(text: str) -> bool:
    return parse_number(text, "point") is not None or parse_number(text, "comma") is not None


def detect_decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most cells point to. 1,5 is evidence, and 1,500 is not."""
    votes = 0
    for cell in cells:
        for part in unescape_formula(cell).split("|") if "," in cell or "." in cell else ():
            votes += parse_number(part, "point") is not None
            votes -= parse_number(part, "comma") is not None
        if abs(votes) > 20:
            break
    return None if not votes else "point" if votes > 0 else "comma"


@dataclass(frozen=True)
class Notation:
    """How one column writes its numbers."""

    mark: str
    settled: bool  # if not, `mark` is only likely, and a thousands separator is refused

    def value(self, text: str) -> float:
        """Return the number, or NaN if it is missing. A ValueError says what else is wrong."""
        if is_missing(text):
            return math.nan
        value = parse_number(text, self.mark)
        grouped = ("," if self.mark == "point" else ".") in text
        if value is not None and grouped and not self.settled:
            other = parse_number(text, "comma" if self.mark == "point" else "point")
            if other is not None:
                raise ValueError(f"could be {value:g} or {other:g}. Set --decimal point or comma")
        if value is None and is_number(text):
            raise ValueError(
                f"does not use the column's decimal {self.mark}. Correct it, or set --decimal"
            )
        if value is None:
            raise ValueError("is not a number. Correct it")
        return value

    def plain(self, text: str) -> str:
        """Rewrite a label's numbers as Python writes them. Other labels stay as they are."""
        parts = [part.strip() for part in unescape_formula(text).split("|")]
        if not all(is_number(part) and part.lower() not in _BOOLEANS for part in parts):
            return text
        return "|".join(part if part.isdecimal() else repr(self.value(part)) for part in parts)


def parse_binary(cell: str) -> float | None:
    """Return 1 or 0, −1 for unknown, or None if the cell holds something else."""
    value = _MARKS.get(cell.lower(), parse_number(cell.replace(",", ".").lstrip("'"), "point"))
    if value is None and is_missing(cell):
        return -1.0
    return value if value in (-1, 0, 1) else None
