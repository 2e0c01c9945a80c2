"""Validating the names and notes that people type, and making any text safe to print."""

import re
import unicodedata

from certpri_core.errors import InputError

LONGEST_NAME = 100
LONGEST_NOTE = 20_000
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# C0 without the newline, C1, Unicode's line breaks, and its embeddings, overrides and isolates.
_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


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


def xml_safe(text: str) -> str:
    """Replace the characters that XML cannot hold."""
    return _NOT_IN_XML.sub("\ufffd", text)


def printable(text: str) -> str:
    """Spell out the characters that would steer a terminal, as JSON does, so JSON stays valid."""
    return _CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", text.replace("\r\n", "\n"))


def _text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{value!r} is not text. Give the {what} as text.")
    return value
