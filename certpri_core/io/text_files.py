"""Detect a text file's encoding, decode it, and count its lines."""

import codecs
import io
from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.code_pages import describe_code_page, likely_code_pages
from certpri_core.io.streams import Opener, check_is_file, damage_explained, open_bytes

Note = Callable[[str], None]

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_BLOCK = limits.MB
_NEWLINE, _QUOTE = b'\n"'
SPACES = " \t\r\n\f\v\x1a\xa0\ufeff\u200b\u2009\u202f\u3000"


def no_note(sentence: str) -> None:
    """Discard a note, for callers that have nowhere to show how a file was understood."""


def trimmed(text: str) -> str:
    return text.strip(SPACES)


def read_text(path: Path, declared: str | None, note: Note = no_note) -> str:
    """Return the whole text of a small file, such as a class list."""
    check_is_file(path)
    with damage_explained(path.name), open_bytes(path) as stream:
        data = stream.read(limits.SIDE_FILE_BYTES + 1)
    if len(data) > limits.SIDE_FILE_BYTES:
        limit = limits.size_text(limits.SIDE_FILE_BYTES)
        raise InputError(f"{path.name} is larger than the limit of {limit}. Is it the right file?")
    return decoded(path.name, data, declared, note)


def decoded(name: str, data: bytes, declared: str | None, note: Note = no_note) -> str:
    encoding = detect_encoding(name, partial(io.BytesIO, data), declared, note)
    return data.decode(encoding).lstrip("\ufeff")


def read_lines(path: Path, encoding: str) -> Generator[str]:
    """Yield the lines with their endings, whichever system wrote them."""
    name = f"A line of {path.name}"
    with io.TextIOWrapper(open_bytes(path), encoding, newline="") as text:
        while line := text.readline(limits.CELL_CHARACTERS + 1):
            limits.check_count(name, len(line), limits.CELL_CHARACTERS, "characters or more")
            yield line.lstrip("\ufeff")


def detect_encoding(name: str, opener: Opener, declared: str | None, note: Note) -> str:
    """Return an encoding that decodes the whole stream. Unicode wins over `declared`."""
    with damage_explained(name), opener() as stream:
        marked = _unicode_encoding(stream.read(4096))
        line = _first_bad_line(name, stream, marked or "utf-8")
        if line is None:
            return marked or "utf-8"
        if declared and not marked:
            if (line := _first_bad_line(name, stream, declared)) is None:
                return declared
        elif not marked:
            sample = _non_ascii_lines(stream)
            for encoding in likely_code_pages(name, sample):
                if _first_bad_line(name, stream, encoding) is None:
                    read_as = describe_code_page(sample, encoding)
                    note(f"{name} is not Unicode, and was read as {read_as}. See --encoding.")
                    return encoding
    raise InputError(
        f"{name} is not valid {marked or declared or 'UTF-8'} text at line {line:,}. Correct that "
        "line, save the file as UTF-8, or name its code page (--encoding)."
    )


def _unicode_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 16 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_bad_line(name: str, stream: IO[bytes], encoding: str) -> int | None:
    """Return the number of the first line that is not text in this encoding, if any."""
    stream.seek(0)
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        while block := stream.read(_BLOCK):
            text, null, _ = decoder.decode(block).partition("\0")
            line += text.count("\n")
            if null:
                return line
            limits.check_bytes(f"{name}, unpacked,", stream.tell(), limits.UNPACKED_BYTES)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    return None


def _non_ascii_lines(stream: IO[bytes]) -> bytes:
    """Return some lines that are not plain ASCII, since only those tell code pages apart."""
    stream.seek(0)
    sample = bytearray()
    while len(sample) < 50_000 and (line := stream.readline(_BLOCK)):
        if not line.isascii():
            sample += line
    return bytes(sample)


def count_nonblank_lines(path: Path, encoding: str, *, quotes: bool = False) -> int:
    """Count the lines that hold more than separators, or return 0 if too few to reach the limit.

    This is as fast as the disk, so a file with too many rows is refused at once. With `quotes`, a
    line may go on inside quotes. Counting stops soon after the limit.
    """
    with open_bytes(path) as stream:
        if isinstance(stream, io.BufferedReader) and path.stat().st_size < 2 * limits.INPUTS:
            return 0
        feeds = returns = 0
        while max(feeds, returns) < limits.INPUTS and (block := stream.read(_BLOCK)):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
    if max(feeds, returns) < limits.INPUTS:
        return 0
    count, last, in_quotes = 0, _NEWLINE, False
    with io.TextIOWrapper(open_bytes(path), encoding) as text:
        while count < limits.INPUTS * 1.01 + 100 and (part := text.read(_BLOCK)):
            data = np.frombuffer(bytes([last]) + part.encode().translate(None, b" \t,;|"), np.uint8)
            ends = (data[1:] == _NEWLINE) & (data[:-1] != _NEWLINE)
            if quotes and len(ends) and (in_quotes or '"' in part):
                inside = np.logical_xor.accumulate(data[1:] == _QUOTE) ^ in_quotes
                ends, in_quotes = ends & ~inside, bool(inside[-1])
            count, last = count + int(ends.sum()), int(data[-1])
    return count + (last != _NEWLINE)
