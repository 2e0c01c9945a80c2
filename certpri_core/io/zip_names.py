"""Decode the file names in a zip. Windows writes them in a code page, and does not say which."""

import re
import struct
import unicodedata
import zipfile
import zlib
from collections.abc import Sequence

from certpri_core.errors import InputError, warning
from certpri_core.io.code_pages import describe_code_page, is_latin
from certpri_core.io.text_files import Note

_UTF8_FLAG, _UNICODE_PATH = 0x800, 0x7075
_LATIN = ("cp437", "cp850", "cp852", "cp857", "cp1252", "cp1250")  # on a tie, the first
_WORDS = {
    "cp866": "[А-яЁёЇїЄєЎў№]+",
    "cp1251": "[А-яЁёЇїЄєІі№]+",
    "cp737": "(?!.*ς.)(?!(.*[άέήίόύώ]){2})[Ά-ώ]+",  # one accent, and the final sigma last
    "cp874": "[ก-ฮเ-ไ][ก-์]*",
}
# The first bytes of each script's everyday characters.
_COMMON = {"cp932": (0x81, 0x98), "gbk": (0xB0, 0xD7), "cp949": (0xB0, 0xC8), "cp950": (0xA4, 0xC6)}
_SAMPLE = 2_000


def decode_zip_names(
    archive: str, entries: Sequence[zipfile.ZipInfo], declared: str | None, note: Note
) -> list[str]:
    known = [_unicode_name(entry) for entry in entries]
    legacy = [_raw(entry) for entry, name in zip(entries, known, strict=True) if name is None]
    page = _code_page(archive, legacy, declared, note) if legacy else ""
    # One name of a legacy archive may pass for UTF-8 by chance.
    mixed = len(legacy) < sum(not name.isascii() for name in known if name)
    names = (
        _raw(entry).decode(page, "replace")
        if name is None or (page and not mixed and not _is_marked(entry))
        else name
        for entry, name in zip(entries, known, strict=True)
    )
    return [unicodedata.normalize("NFC", name) for name in names]


def _raw(entry: zipfile.ZipInfo) -> bytes:
    return entry.orig_filename.encode("cp437")


def _is_marked(entry: zipfile.ZipInfo) -> bool:
    return bool(entry.flag_bits & _UTF8_FLAG) or _unicode_path_field(entry) is not None


def _unicode_name(entry: zipfile.ZipInfo) -> str | None:
    """Return the name if it is UTF-8, which macOS and many tools write without saying so."""
    if entry.flag_bits & _UTF8_FLAG:
        return entry.filename
    try:
        return (_unicode_path_field(entry) or _raw(entry)).decode()
    except UnicodeError:
        return None


def _unicode_path_field(entry: zipfile.ZipInfo) -> bytes | None:
    """Return Info-ZIP's Unicode Path field, if its checksum matches the entry's own name."""
    extra = entry.extra
    while len(extra) >= 4:
        kind, size = struct.unpack("<HH", extra[:4])
        if kind == _UNICODE_PATH and extra[5:9] == struct.pack("<I", zlib.crc32(_raw(entry))):
            return extra[9 : 4 + size]
        extra = extra[4 + size :]
    return None


def _code_page(archive: str, names: list[bytes], declared: str | None, note: Note) -> str:
    everything = b"\n".join(names)
    sample = b"\n".join(names[:: len(names) // _SAMPLE + 1])
    valid = [page for page in (*_LATIN, *_WORDS, *_COMMON) if _decodes(everything, page)]
    fitting = [page for page in valid if _is_plausible(sample.decode(page), page)]
    # A table beside the files is in Windows' other page for the same language.
    is_twin = declared in ("cp1252", "cp1250", "cp1251") and fitting and declared not in fitting
    if declared and _decodes(everything, declared) and not is_twin:
        return declared
    latin = [page for page in fitting if page in _LATIN]
    likely = latin[:1] or fitting or valid
    pages = " or ".join(describe_code_page(sample, page) for page in likely)
    if len(likely) > 1:
        raise InputError(
            f"The file names in {archive} are not Unicode, and their code page could be {pages}. "
            "Set --encoding, or zip the files again with UTF-8 names."
        )
    said = f"The file names in {archive} are not Unicode, and were read as {pages}. See --encoding."
    note(warning(said) if len({sample.decode(page) for page in fitting}) > 1 else said)
    return likely[0]


def _decodes(data: bytes, page: str) -> bool:
    try:
        data.decode(page)
    except UnicodeError:
        return False
    return True


def _is_plausible(text: str, page: str) -> bool:
    foreign = {letter for letter in text if not letter.isascii()}
    if page in _COMMON:
        low, high = _COMMON[page]
        codes = [letter.encode(page, "replace") for letter in foreign]
        common = [len(c) == 2 and (low <= c[0] <= high or c[0] in (0xA1, 0xA3)) for c in codes]
        if page in ("gbk", "cp949"):  # a lower second byte is in their rare extensions
            common = [fits and code[-1] > 0xA0 for fits, code in zip(common, codes, strict=True)]
        return sum(common) >= 0.9 * len(common)
    words = [word for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text) if not word.isascii()]
    cased = [w for w in words if w[1:] == w[1:].lower() or w.isupper()]
    if page in _WORDS:
        own = [word for word in cased if re.fullmatch(_WORDS[page], word)]
        return len(own) >= 0.8 * len(words)
    letters = "".join(words)
    accents = sum(not letter.isascii() for letter in letters)
    return is_latin(foreign) and accents <= 0.6 * len(letters) and len(cased) > len(words) / 2
