"""A file's bytes, through gzip where needed, and the error for a damaged file."""

import gzip
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

from certpri_core.errors import InputError

_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, struct.error, TokenError)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def check_is_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")


def open_bytes(path: Path) -> IO[bytes]:
    """The file's content, through gzip if it is compressed."""
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    opener: Any = gzip.open if zipped else open
    return opener(path, "rb")


def first_bytes(path: Path, count: int = 512) -> bytes:
    with damage_explained(path.name), open_bytes(path) as stream:
        return stream.read(count)


@contextmanager
def damage_explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError, IndexError, SyntaxError, RuntimeError) as error:
        raise damaged(name, error) from error


def damaged(name: str, cause: object) -> InputError:
    return InputError(f"{name} is truncated or damaged ({cause}). Save or copy it again.")


def ending_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
