"""Open a file's bytes, decompressed where needed, and explain the errors of a damaged file."""

import bz2
import gzip
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

from certpri_core.errors import InputError

DAMAGE_ERRORS = (
    *(zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError),
    *(EOFError, struct.error, TokenError),
)
_DECOMPRESSORS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY&SY": bz2.open, rb"\xfd7zXZ\0": lzma.open}
_TEXT_TABLES = ("", ".csv", ".tsv", ".tab", ".data", ".json", ".jsonl", ".ndjson")

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def check_is_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")


def open_bytes(path: Path) -> IO[bytes]:
    """Open the file's content, unpacked if it is compressed or a zip of one table."""
    if inside := _zipped_table(path):
        with zipfile.ZipFile(path) as archive:  # the member keeps the file open
            return archive.open(inside)
    with path.open("rb") as file:
        start = file.read(10)
    opener: Any = next((f for magic, f in _DECOMPRESSORS.items() if re.match(magic, start)), open)
    return opener(path, "rb")


def _zipped_table(path: Path) -> str | None:
    if path.suffix.lower() != ".zip":
        return None
    unreadable = (*DAMAGE_ERRORS, OSError, ValueError, NotImplementedError)
    with suppress(*unreadable), zipfile.ZipFile(path) as file:
        names = [name for name in file.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
        if len(names) == 1 and Path(names[0].lower()).suffix in _TEXT_TABLES:
            return names[0]
    return None


def first_bytes(path: Path, count: int = 512) -> bytes:
    with damage_explained(path.name), open_bytes(path) as stream:
        return stream.read(count)


@contextmanager
def damage_explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*DAMAGE_ERRORS, ValueError, IndexError, SyntaxError, RuntimeError) as error:
        raise damaged(name, error) from error


def damaged(name: str, cause: object) -> InputError:
    return InputError(f"{name} is truncated or damaged ({cause}). Save or copy it again.")


def ending_of(path: Path) -> str:
    if inside := _zipped_table(path):
        return Path(inside.lower()).suffix or ".csv"  # pandas names test.zip's member "test"
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix
