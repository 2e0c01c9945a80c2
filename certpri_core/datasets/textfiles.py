"""The one place where bytes become text."""

import codecs
import io
import re
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import IO

from certpri_core.datasets import limits
from certpri_core.datasets.arrayfiles import Opener, damage_explained, open_bytes
from certpri_core.datasets.wording import quoted
from certpri_core.errors import InputError

Note = Callable[[str], None]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_BLOCK = limits.MB
_SPACES = " \t\r\n\f\v\x1a\xa0\ufeff\u200b\u2009\u202f\u3000"


def no_note(sentence: str) -> None:
    """For callers that have nowhere to show how a file was understood."""


def trimmed(text: str) -> str:
    return text.strip(_SPACES)


def read_text(path: Path, declared: str | None, note: Note = no_note) -> str:
    """The whole of a small file, such as a class list."""
    check_is_file(path)
    with damage_explained(path.name), open_bytes(path) as stream:
        data = stream.read(limits.SIDE_FILE_BYTES + 1)
    if len(data) > limits.SIDE_FILE_BYTES:
        limit = limits.size_text(limits.SIDE_FILE_BYTES)
        raise InputError(f"{path.name} is larger than the limit of {limit}. Is it the right file?")
    return decoded(path.name, data, declared, note)


def check_is_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")


def decoded(name: str, data: bytes, declared: str | None, note: Note = no_note) -> str:
    encoding = encoding_of(name, partial(io.BytesIO, data), declared, note)
    return data.decode(encoding).lstrip("\ufeff")


def lines_of(path: Path, encoding: str) -> Generator[str]:
    """Lines with their endings, whichever system wrote them."""
    with io.TextIOWrapper(open_bytes(path), encoding, newline="") as text:
        while line := text.readline(limits.CELL_CHARACTERS + 1):
            limits.check_count(
                f"A line of {path.name}", len(line), limits.CELL_CHARACTERS, "characters or more"
            )
            yield line.lstrip("\ufeff")


def encoding_of(name: str, opener: Opener, declared: str | None, note: Note) -> str:
    """An encoding that decodes the whole stream. Unicode marks itself, so it beats `declared`."""
    with damage_explained(name), opener() as stream:
        marked = _marked(stream.read(4096))
        if marked:
            candidates = [marked]
        elif _decodes(name, stream, "utf-8"):
            return "utf-8"
        elif declared:
            candidates = [declared]
        else:
            stream.seek(0)
            sample = _foreign_lines(stream)
            candidates = _code_pages(sample)
        for encoding in candidates:
            if _decodes(name, stream, encoding):
                if not (marked or declared):
                    word = re.search(r"\w*[^\0-\x7f]\w*", sample.decode(encoding, "replace"))
                    note(
                        f"{name} is not Unicode, and was read as {encoding}, which gives "
                        f"{quoted(word[0] if word else '')}. If that is wrong, set --encoding."
                    )
                return encoding
    tried = f"valid {marked or declared}" if marked or declared else "text in one known encoding"
    raise InputError(
        f"{name} is not {tried}. Save it as UTF-8, or name its code page (--encoding)."
    )


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 16 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decodes(name: str, stream: IO[bytes], encoding: str) -> bool:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        while block := stream.read(_BLOCK):
            if "\0" in decoder.decode(block):
                return False
            limits.check_bytes(f"{name}, unpacked,", stream.tell(), limits.UNPACKED_BYTES)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _foreign_lines(stream: IO[bytes]) -> bytes:
    """Some lines that are not plain ASCII, since only those tell code pages apart."""
    sample = bytearray()
    while len(sample) < 50_000 and (line := stream.readline(_BLOCK)):
        if not line.isascii():
            sample += line
    return bytes(sample)


def _code_pages(sample: bytes) -> list[str]:
    runs = re.findall(rb"[\x80-\xff]+", sample)
    in_utf8 = sum(run.decode(errors="ignore").encode() == run for run in runs)
    if in_utf8 > len(runs) / 4:
        return []  # UTF-8 with damage in it: any code page would garble the rest
    # Latin scripts have a few accents among ASCII letters; other scripts have whole words.
    if sum(len(run) for run in runs if len(run) > 2) <= sum(map(len, runs)) / 2:
        is_central = re.search(rb"[a-z][\xb3\xb9\xbf\x9f\x9d]|[\xa3\xb3\xaf\x8f][a-z]{2}", sample)
        is_mac = re.search(rb"[a-z][\x87-\x89\x8d-\x90\x9d][a-z]", sample)
        return ["cp1250"] if is_central else ["mac_roman"] if is_mac else ["cp1252", "cp1250"]
    from charset_normalizer import from_bytes

    return [match.encoding for match in from_bytes(sample, cp_isolation=_OTHER_SCRIPTS)]
