"""Checks on the text that people type."""

import re
import unicodedata

from certpri_core.errors import InputError

LONGEST_NAME = 100
LONGEST_NOTE = 5000
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


def clean_name(name: str, what: str) -> str:
    """One line, spelled the same however it was typed."""
    cleaned = " ".join(unicodedata.normalize("NFC", _storable(str(name))).split())
    if not cleaned:
        raise InputError(f"The {what} is empty. Type one.")
    if len(cleaned) > LONGEST_NAME:
        raise InputError(f"The {what} is too long. Use at most {LONGEST_NAME} characters.")
    return cleaned


def clean_note(note: str | None) -> str | None:
    if note and len(note) > LONGEST_NOTE:
        raise InputError(f"The note is too long. Use at most {LONGEST_NOTE:,} characters.")
    return _storable(note or "").strip() or None


def _storable(text: str) -> str:
    return _UNSTORABLE.sub("\ufffd", text)
