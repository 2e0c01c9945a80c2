"""Read a number that someone types into a field, and write it back as they typed it."""

import re
import unicodedata

from certpri_core.errors import InputError
from certpri_core.io.tables.number_formats import NOTATIONS, to_float

LARGEST = 1e100

# The desk must read numbers while it is offline, so it is sent these rules.
RULES = {"notations": list(NOTATIONS.values()), "largest": LARGEST}


def typed_number(text: str) -> float:
    """Return the number, with a point or a comma for decimals, or ask if it could be two."""
    typed = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    point, comma = (
        to_float(typed, mark) if re.fullmatch(pattern, typed, re.ASCII) else None
        for mark, (pattern, _) in NOTATIONS.items()
    )
    if "," in typed and point is not None and comma is not None:
        either = f"{exact_number(comma)} or {exact_number(point)}"
        raise InputError(f"{typed} could be {either}. Type the one that you mean.")
    value = comma if point is None else point
    if value is None or not abs(value) < LARGEST:
        raise InputError(f"“{typed}” is not a number such as 12.5 or 12,5.")
    return value


def short_number(value: float) -> str:
    """Round to six digits, but keep all before the point."""
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e21 else f"{value:.6g}"


def exact_number(value: float) -> str:
    """A typed number has at most 15 digits. A longer one is a prediction, and is rounded."""
    text = f"{value:.15g}"
    return text if float(text) == value else short_number(value)
