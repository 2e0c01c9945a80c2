"""What the forms share when each input is a file in a folder or an archive."""

import csv
import io
import os
import re
import tempfile
import zipfile
from abc import abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from certpri_core.datasets import limits
from certpri_core.datasets.base import Names
from certpri_core.datasets.files.archives import Member, members
from certpri_core.datasets.labels.bundled import keep_truth
from certpri_core.datasets.labels.classes import read_class_list
from certpri_core.datasets.labels.matching import labels_by_input
from certpri_core.datasets.labels.spelling import label_texts
from certpri_core.datasets.prepared.dataset import Dataset, Manifest, Request, TextLabels
from certpri_core.datasets.prepared.ids import write_ids
from certpri_core.datasets.prepared.packs import Pack, write_pack
from certpri_core.datasets.tables.formulas import guard
from certpri_core.datasets.wording import counted, quoted
from certpri_core.errors import InputError

LABELS_FILE, CLASSES_FILE = "labels.csv", "classes.txt"
_SPLITS = {"train", "training", "test", "testing", "val", "valid", "validation", "dev"}
_BATCH_FILES, _BATCH_BYTES = 256, 64 * limits.MB


class FileDataset(Dataset):
    endings: ClassVar[frozenset[str]]
    noun: ClassVar[str]
    saved_as = ".zip"

    def __init__(self, manifest: Manifest, folder: Path) -> None:
        super().__init__(manifest, folder)
        self._files = Pack(folder / "files")  # their content, or their paths under `root`

    @classmethod
    @abstractmethod
    def inspect(cls, data: bytes, request: Request) -> Hashable:
        """Decode one file, and return what `settle` needs to know. Raises if it is unreadable."""

    @classmethod
    @abstractmethod
    def settle(cls, kinds: Counter[Any], request: Request) -> dict[str, Any]:
        """The details to keep in the manifest, given how often `inspect` gave each answer."""

    @classmethod
    def prepare(cls, request: Request) -> None:
        in_place = request.source.is_dir() and not request.copy
        kinds: Counter[Any] = Counter()
        side_files: dict[str, tuple[str, bytes]] = {}
        names: list[str] = []
        with write_pack(request.folder / "files") as pack:
            for member, data, kind in cls._readable(request, side_files):
                pack.add(os.fsencode(member.path or "") if in_place else data)
                names.append(member.name)
                kinds[kind] += 1
            order = sorted(range(len(names)), key=names.__getitem__)
            pack.order = np.array(order, dtype=np.int64)
        cls._account_for_unreadable(request, len(names))
        names.sort()
        write_ids(request.folder, names, request.manifest.name)
        request.manifest.count = len(names)
        _find_truth(request, names, side_files)
        request.manifest.details["root"] = str(request.source.resolve()) if in_place else None
        request.manifest.details.update(cls.settle(kinds, request))

    @classmethod
    def _readable(
        cls, request: Request, side_files: dict[str, tuple[str, bytes]]
    ) -> Iterator[tuple[Member, bytes, Hashable]]:
        def inspected(item: tuple[Member, bytes]) -> Hashable:
            try:
                return cls.inspect(item[1], request)
            except Exception as error:  # decoders raise errors of every type on damaged files
                return error

        done = 0
        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            for batch in cls._batches(request, side_files):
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

    @classmethod
    def _batches(
        cls, request: Request, side_files: dict[str, tuple[str, bytes]]
    ) -> Iterator[list[tuple[Member, bytes]]]:
        batch: list[tuple[Member, bytes]] = []
        size, seen = 0, set()
        for member in members(request.source, request.options.encoding):
            base = member.name.rpartition("/")[2].lower()
            is_side_file = base in (LABELS_FILE, CLASSES_FILE) and base not in side_files
            problem = member.problem
            if member.name in seen:
                problem = "An earlier file has the same path."
            elif member.ending not in cls.endings and not is_side_file:
                problem = problem or f"Its ending is not that of a supported {cls.noun}."
            seen.add(member.name)
            try:
                data = b"" if problem else member.read()
            except Exception as error:  # as do the decompressors
                problem = _reason(error)
            if problem:
                request.manifest.unreadable.append((member.name, problem))
            elif is_side_file:
                side_files[base] = (member.name, data)
            else:
                batch.append((member, data))
                size += len(data)
            if len(batch) >= _BATCH_FILES or size >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        yield batch

    @classmethod
    def _account_for_unreadable(cls, request: Request, readable: int) -> None:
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

    def _save(self, path: Path, indices: np.ndarray, labels: np.ndarray, classes: Names) -> None:
        """The original files, in class folders, with their labels in a table beside them."""
        table = io.StringIO()
        in_classes = labels.dtype.kind in "iu"
        writer = csv.writer(table)
        writer.writerow(["id", "label"])
        rows = zip(indices, self.ids(indices), label_texts(labels, classes), strict=True)
        with zipfile.ZipFile(path, "w") as archive:
            for index, name, label in rows:
                inside = f"{_folder_name(label)}/{name}" if in_classes else name
                archive.writestr(inside, self.content(int(index)))
                writer.writerow([guard(inside), guard(label) if classes else label])
            archive.writestr(LABELS_FILE, table.getvalue().encode("utf-8-sig"))
            if classes:
                archive.writestr(CLASSES_FILE, "".join(f"{name}\n" for name in classes))


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"It cannot be read ({str(error).rstrip('.') or type(error).__name__})."


def _folder_name(label: str) -> str:
    name = re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", label)[:80].strip(". ")
    return name or "_"


def _find_truth(
    request: Request, names: list[str], side_files: dict[str, tuple[str, bytes]]
) -> None:
    options, labels = request.options, None
    with tempfile.TemporaryDirectory(dir=request.folder) as scratch:
        for base, (name, data) in side_files.items():
            path = Path(scratch, base)
            path.write_bytes(data)
            try:
                if base == CLASSES_FILE:
                    request.manifest.class_names = read_class_list(path, options, request.note)
                else:
                    labels = labels_by_input(path, request.folder, len(names), options)
            except InputError as error:
                request.note(f"{quoted(name)} was not used: {error}")
    if options.truth_column == "none":
        return
    if options.truth_pattern:
        found = _labels_in_names(names, options.truth_pattern)
        if not any(found):
            raise InputError(
                f"No file name in {request.manifest.name} matches {options.truth_pattern!r}; the "
                f"first is {quoted(names[0])}. In --truth-pattern, * stands for any text."
            )
        keep_truth(request, TextLabels.of(found), "the file names", asked=True)
    elif labels is not None:
        keep_truth(request, labels, side_files[LABELS_FILE][0], asked=False)
    elif folders := _class_folders(names):
        keep_truth(request, TextLabels.of(folders), "the folder names", asked=False)
        if "10" in folders and "2" in folders and not options.classes:
            request.note(
                "The folders' numbers are taken as class indices. ImageFolder sorts them as text "
                "(0, 1, 10, 2); if the model was trained so, list them in that order (--classes)."
            )


def _labels_in_names(names: list[str], pattern: str) -> list[str]:
    before, after = (
        "[^/]*?".join(map(re.escape, re.split(r"\*+", side))) for side in pattern.split("{label}")
    )
    matcher = re.compile(rf"(?:^|/){before}([^/]+?){after}(?:\.\w+)?$")
    return [found[1] if (found := matcher.search(name)) else "" for name in names]


def _class_folders(names: list[str]) -> list[str] | None:
    """The first level at which the files' folders differ, below any train and test folders."""
    depth = 0
    while True:
        folders = [parts[depth] if len(parts := n.split("/")) > depth + 1 else "" for n in names]
        distinct = set(folders) - {""}
        if not distinct:
            return None
        if len(distinct) > 1 and not {name.lower() for name in distinct} <= _SPLITS:
            return folders
        depth += 1
