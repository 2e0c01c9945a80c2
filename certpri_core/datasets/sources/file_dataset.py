"""The base class of the datasets in which each input is a file in a folder or an archive."""

import csv
import hashlib
import io
import os
import re
import zipfile
from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from certpri_core.datasets.prepared.byte_packs import Pack, write_pack
from certpri_core.datasets.prepared.dataset import Dataset, Manifest, Request
from certpri_core.datasets.prepared.input_ids import write_ids
from certpri_core.datasets.shared_types import ClassNames
from certpri_core.datasets.sources.folder_labels import (
    CLASSES_FILE,
    LABELS_FILE,
    is_side_file,
    write_folder_truth,
)
from certpri_core.datasets.sources.listed_files import ListedFiles
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.archives import Member, members
from certpri_core.io.containers import container_of
from certpri_core.io.file_types import conversion_advice, ending_of_content
from certpri_core.io.tables.formula_guard import escape_formula
from certpri_core.tasks.label_formats import are_sets, label_texts
from certpri_core.utils.phrases import counted, quoted

_BATCH_FILES, _BATCH_BYTES = 256, 64 * limits.MB


class FileDataset(Dataset):
    endings: ClassVar[frozenset[str]]
    noun: ClassVar[str]
    saved_as = ".zip"

    def __init__(self, manifest: Manifest, folder: Path) -> None:
        super().__init__(manifest, folder)
        self._files = Pack(folder / "files", len(self))  # their content, or paths under `root`

    @classmethod
    @abstractmethod
    def inspect(cls, data: bytes, request: Request) -> Hashable:
        """Decode one file, and return what `settle` needs to know. Raise if it is unreadable."""

    @classmethod
    @abstractmethod
    def settle(cls, kinds: Counter[Any], request: Request) -> dict[str, Any]:
        """Return the details for the manifest, given how often `inspect` gave each answer."""

    @classmethod
    def prepare(cls, request: Request) -> None:
        source, manifest = request.source, request.manifest
        is_table = container_of(source, manifest.form) == "rows"
        listed = ListedFiles(request, cls.endings) if is_table else None
        manifest.source = None if listed else str(source.resolve())
        encoding = request.options.encoding
        found = listed.members() if listed else members(source, encoding, request.note)
        in_place = (listed.are_in_folder if listed else source.is_dir()) and not request.copy
        kinds: Counter[Any] = Counter()
        side_files: dict[str, bytes] = {}
        keys: list[Any] = []  # rows or names
        with write_pack(request.folder / "files") as pack:
            for member, data, kind in cls._readable(request, found, side_files):
                pack.add(os.fsencode(member.path or "") if in_place else data)
                keys.append(member.row if listed else member.name)
                kinds[kind] += 1
            pack.order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
        cls._report_unreadable(request, len(keys))
        keys.sort()
        manifest.count = len(keys)
        if listed:
            listed.write_ids_and_truth(keys)
        else:
            write_ids(request.folder, keys, manifest.name)
            write_folder_truth(request, keys, side_files)
        manifest.details.update(root=str(source.resolve()) if in_place else None, listed=is_table)
        manifest.details.update(cls.settle(kinds, request))

    @classmethod
    def _readable(
        cls, request: Request, found: Iterator[Member], side_files: dict[str, bytes]
    ) -> Iterator[tuple[Member, bytes, Hashable]]:
        def inspected(item: tuple[Member, bytes]) -> Hashable:
            try:
                return cls.inspect(item[1], request)
            except Exception as error:  # decoders raise errors of every type on damaged files
                return error

        done = 0
        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            for batch in cls._batches(request, found, side_files):
                size = sum(len(data) for _, data in batch)
                limits.check_disk(f"The rest of {request.manifest.name}", size, request.folder)
                for (member, data), kind in zip(batch, pool.map(inspected, batch), strict=True):
                    if isinstance(kind, Exception):
                        request.manifest.unreadable.append((member.name, _reason(kind)))
                    else:
                        yield member, data, kind
                    done += 1
                if batch:
                    request.report("Reading the files", done, max(done, batch[0][0].of_total))
        # An archive's total also counts its folders, and the files that are no inputs.
        request.report("Reading the files", done, done)

    @classmethod
    def _batches(
        cls, request: Request, found: Iterator[Member], side_files: dict[str, bytes]
    ) -> Iterator[list[tuple[Member, bytes]]]:
        batch: list[tuple[Member, bytes]] = []
        size, seen = 0, set()
        unsupported = f"Its ending is not that of a supported {cls.noun}"
        for member in found:
            problem, is_listed = member.problem, member.row is not None
            is_beside = not is_listed and is_side_file(member.name, side_files)
            if member.name in seen and not is_listed:
                problem = "An earlier file has the same path."
            elif known := conversion_advice(member.name):
                problem = problem or f"{unsupported}: it is {known}"
            elif member.ending in (".csv", ".xlsx") and not (is_beside or is_listed):
                problem = problem or "It is a table. If it holds the labels, give it as --truth."
            elif member.ending not in cls.endings and not (is_beside or is_listed):
                problem = problem or f"{unsupported}."
            seen.add(member.name)
            try:
                data = b"" if problem else member.read()
            except Exception as error:  # decompressors raise errors of every type too
                problem = _reason(error)
            if problem:
                request.manifest.unreadable.append((member.name, problem))
            elif is_beside:
                side_files[member.name] = data
            else:
                batch.append((member, data))
                size += len(data)
            if len(batch) >= _BATCH_FILES or size >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        yield batch

    @classmethod
    def _report_unreadable(cls, request: Request, readable: int) -> None:
        left_out = request.manifest.unreadable
        left_out.sort()
        example = f" {quoted(left_out[0][0])}: {left_out[0][1]}" if left_out else ""
        if not readable:
            raise InputError(
                f"{request.manifest.name} holds no readable {cls.noun}.{example} Give files that "
                f"end in {', '.join(sorted(cls.endings))}."
            )
        if left_out:
            request.note(f"Left out {counted(len(left_out), 'file')}, such as{example}")

    def content(self, index: int) -> bytes:
        stored, root = self._files[index], self.details["root"]
        return Path(root, os.fsdecode(stored)).read_bytes() if root else stored

    def contents(self, indices: np.ndarray) -> dict[str, list[Any]]:
        if self.form == "text":  # in whichever encoding
            return super().contents(indices)
        return {"": [hashlib.sha256(self.content(int(index))).digest() for index in indices]}

    def _save(self, path: Path, indices: np.ndarray, labels: np.ndarray, names: ClassNames) -> None:
        """Zip the original files in class folders, with a table of their labels beside them."""
        table = io.StringIO()
        in_classes = labels.dtype.kind in "iu" and not are_sets(labels)
        writer = csv.writer(table)
        writer.writerow(["id", "label"])
        rows = zip(indices, self.ids(indices), label_texts(labels, names), strict=True)
        with zipfile.ZipFile(path, "w") as archive:
            for index, name, label in rows:
                content = self.content(int(index))
                name = self._file_name(name, index, content)
                inside = f"{_folder_name(label)}/{name}" if in_classes else name
                archive.writestr(inside, content)
                writer.writerow([escape_formula(inside), escape_formula(label) if names else label])
            archive.writestr(LABELS_FILE, table.getvalue().encode("utf-8-sig"))
            if names:
                archive.writestr(CLASSES_FILE, "".join(f"{name}\n" for name in names))

    def write_refiled(self, path: Path, moves: Mapping[int, tuple[str, str]]) -> None:
        """Zip the original files as they lay, but for those that move from a folder to another."""
        names = self.ids(np.arange(len(self)))
        taken = set(names)
        with zipfile.ZipFile(path, "w") as archive:
            for index, name in enumerate(names):
                if index in moves:
                    (old, new), (*folders, file) = moves[index], name.split("/")
                    at = folders.index(old) if old in folders else len(folders)
                    folders[at : at + 1] = [_folder_name(new)]
                    while (name := "/".join([*folders, file])) in taken:
                        file = f"{_folder_name(old)}_{file}"
                    taken.add(name)
                archive.writestr(name, self.content(index))

    def _file_name(self, input_id: str, index: int, content: bytes) -> str:
        """Return a safe name, since a table's ids may be any text, or paths out of the archive."""
        if not self.details.get("listed"):
            return input_id
        name = "/".join(_folder_name(part) for part in input_id.split("/"))
        name = name if name == input_id else f"{index}_{_folder_name(input_id[-70:])}"
        has_ending = Path(name).suffix.lower() in self.endings
        return name if has_ending else name + ending_of_content(content)


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"It cannot be read ({str(error).rstrip('.') or type(error).__name__})."


def _folder_name(label: str) -> str:
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", label)[:80].strip(". ")
    return name or "_"
