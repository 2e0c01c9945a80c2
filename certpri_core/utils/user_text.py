"""Validating the names and notes that people type."""

import re
import unicodedata

from certpri_core.errors import InputError

LONGEST_NAME = 100
LONGEST_NOTE = 20_000
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def clean_name(name: str, what: str) -> str:
    """Return the name as one line, spelled the same however it was typed."""
    cleaned = " ".join(unicodedata.normalize("NFC", storable(_text(name, what))).split())
    if not cleaned:
        raise InputError(f"The {what} is empty. Type one.")
    if len(cleaned) > LONGEST_NAME:
        raise InputError(f"The {what} is too long. Use at most {LONGEST_NAME} characters.")
    return cleaned


def clean_note(note: str | None, what: str = "note") -> str | None:
    if note is not None and len(_text(note, what)) > LONGEST_NOTE:
        raise InputError(f"Use at most {LONGEST_NOTE:,} characters for the {what}.")
    return storable(note or "").strip() or None


def storable(text: str) -> str:
    """Replace the characters that a database refuses."""
    return _UNSTORABLE.sub("\ufffd", text)


def _text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{value!r} is not text. Give the {what} as text.")
    return value
