"""List and read the files inside a folder, a zip or a tar.

Members are read into memory one at a time. No member's name is ever used as a path to write to.
"""

import os
import stat
import tarfile
import zipfile
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath

from certpri_core.io import limits
from certpri_core.io.streams import DAMAGE_ERRORS, damaged
from certpri_core.io.text_files import Note, no_note
from certpri_core.io.zip_names import decode_zip_names

_SYSTEM_FILES = {"__macosx", "thumbs.db", "desktop.ini", "$recycle.bin", "@eadir"}
_TAR_ENDINGS = (".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_ENCRYPTED_FLAG = 0x1
_NOT_REGULAR = "It is a link or a special file."


@dataclass(frozen=True)
class Member:
    name: str  # with forward slashes, and otherwise as written, so that it opens the file
    size: int
    read: Callable[[], bytes]  # in a tar, call it before taking the next member
    problem: str | None = None  # why it must not be read
    path: str | None = None  # inside a folder, as the file system spells it
    of_total: int = 0  # how many members there are, where that is known beforehand
    row: int | None = None  # the row of the table that lists this file

    @property
    def ending(self) -> str:
        return f".{self.name.rpartition('.')[2].lower()}" if "." in self.name else ""


def is_archive(path: Path, start: bytes) -> bool:
    is_tar = path.name.lower().endswith(_TAR_ENDINGS) or start[257:262] == b"ustar"
    return is_tar or _is_zip(path, start)


def _is_zip(path: Path, start: bytes) -> bool:
    return path.suffix.lower() == ".zip" or start.startswith((b"PK\3\4", b"PK\5\6"))


def members(source: Path, encoding: str | None = None, note: Note = no_note) -> Generator[Member]:
    """Yield every file but hidden and system files, within the limits on count and size."""
    try:
        if source.is_dir():
            found = _folder_members(source)
        else:
            with source.open("rb") as file:
                is_zip = _is_zip(source, file.read(4))
            found = _zip_members(source, encoding, note) if is_zip else _tar_members(source)
        for member in map(_checked, found):
            if not _is_system_file(member.name):
                yield member
    except (*DAMAGE_ERRORS, tarfile.TarError, NotImplementedError, UnicodeError) as error:
        raise damaged(source.name, str(error).splitlines()[0].rstrip(":")) from error


def file_member(name: str, path: Path) -> Member:
    """Return the file at `path` as a member, under the name that a table gives it."""
    if not os.path.isfile(path):  # noqa: PTH113 (unlike Path's, it never raises)
        return Member(name, 0, bytes, "There is no such file.")
    size = path.stat().st_size
    return Member(name, size, path.read_bytes, _too_large(size), str(path))


def _too_large(size: int) -> str | None:
    limit = limits.size_text(limits.INPUT_BYTES)
    return f"It is larger than the limit of {limit}." if size > limits.INPUT_BYTES else None


def _folder_members(root: Path) -> Iterator[Member]:
    inside, found = root.resolve(), []
    for parent, folders, files in os.walk(inside):
        folders[:] = [name for name in folders if not _is_system_file(name)]
        prefix = Path(parent).relative_to(inside).as_posix()
        linked = [name for name in folders if Path(parent, name).is_symlink()]
        found += [name if prefix == "." else f"{prefix}/{name}" for name in files + linked]
        limits.check_count(root.name, len(found), limits.FILES, "files or more")
    for relative in sorted(found):
        path, size, problem = inside / relative, 0, None
        if path.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(inside):
            problem = "It is a link that leads outside the folder."
        elif not os.path.isfile(path):  # noqa: PTH113 (unlike Path's, it never raises)
            problem = _NOT_REGULAR
        else:
            size = path.stat().st_size
        name = _as_utf8(relative)
        yield Member(name, size, path.read_bytes, problem, path=relative, of_total=len(found))


def _as_utf8(name: str) -> str:
    """Read a name as UTF-8 if it is that, so that an input's id is the same in every locale."""
    try:
        return os.fsencode(name).decode()
    except UnicodeError:
        return name


def _zip_members(source: Path, encoding: str | None, note: Note) -> Iterator[Member]:
    with zipfile.ZipFile(source) as archive:
        entries = archive.infolist()
        _check_totals(source, len(entries), sum(entry.file_size for entry in entries))
        names = decode_zip_names(source.name, entries, encoding, note)
        for entry, name in zip(entries, names, strict=True):
            if name.endswith(("/", "\\")):
                continue
            problem = _NOT_REGULAR if stat.S_ISLNK(entry.external_attr >> 16) else None
            if entry.flag_bits & _ENCRYPTED_FLAG:
                problem = "It is encrypted. Zip it again without a password."
            read = partial(_read_zipped, archive, entry)
            yield Member(name, entry.file_size, read, problem, of_total=len(entries))


def _read_zipped(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    # Asking for the declared size keeps a member that lies about it from filling the memory.
    with archive.open(entry) as member:
        return member.read(entry.file_size)


def _tar_members(source: Path) -> Iterator[Member]:
    count = size = 0
    with tarfile.open(source, "r:*") as archive:
        while entry := archive.next():
            archive.members.clear()  # type: ignore[attr-defined]  # it would keep every header
            count, size = count + 1, size + entry.size
            _check_totals(source, count, size)
            if not entry.isdir():
                read = partial(_read_tarred, archive, entry)
                problem = None if entry.isreg() else _NOT_REGULAR
                yield Member(_as_utf8(entry.name), entry.size, read, problem)
        # A tar that is cut at or inside a header just seems to end. A whole one ends in zeros.
        archive.fileobj.seek(archive.offset)
        if archive.fileobj.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it ends early")


def _read_tarred(archive: tarfile.TarFile, entry: tarfile.TarInfo) -> bytes:
    stream = archive.extractfile(entry)
    return stream.read() if stream else b""


def _check_totals(source: Path, count: int, size: int) -> None:
    limits.check_count(source.name, count, limits.FILES, "files or more")
    remedy = "Split it, or unpack it and give the folder."
    limits.check_bytes(f"{source.name}, unpacked,", size, limits.UNPACKED_BYTES, remedy)


def _checked(member: Member) -> Member:
    """Return the member with its name normalised, and with any reason not to read it."""
    written, problem = member.name, member.problem
    text = written.encode(errors="surrogateescape").decode(errors="backslashreplace")
    if text == written and member.path is None:
        text = text.replace("\\", "/")
    parts = PurePosixPath(text)
    leaves = parts.is_absolute() or ".." in parts.parts
    if leaves or (member.path is None and PureWindowsPath(text).is_absolute()):
        problem = "Its path leads outside the archive."
    else:
        problem = _too_large(member.size) or problem
    return replace(member, name=str(parts), problem=problem)


def _is_system_file(name: str) -> bool:
    return any(
        (part.startswith(".") and part != "..") or part.lower() in _SYSTEM_FILES
        for part in name.split("/")
    )
