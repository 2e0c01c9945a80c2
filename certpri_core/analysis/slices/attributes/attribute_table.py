"""What is known of every input without a label, as small whole numbers on disk."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from pathlib import Path

import numpy as np
from scipy import sparse

from certpri_core.errors import InputError
from certpri_core.store.run_files import RunFiles

FORMAT = 1
CODE = np.dtype("<u2")
METADATA = "metadata"
DATE = "date"  # the unit of days, counted as `date.toordinal` does
MANIFEST, CODES, FLAGS, ROW_STARTS = "manifest.json", "codes.npy", "flags.bin", "row-starts.npy"
POINTS, STEPS_A_UNIT = "points.bin", 12  # whitened coordinates, as int8
_BLOCK = 4096


class Source(StrEnum):
    COLUMN = "column"
    METADATA = "metadata"
    PREDICTION = "prediction"
    PROPERTY = "property"
    WORD = "word"
    CLUSTER = "cluster"


@dataclass(frozen=True)
class Trait:
    """A category has `levels`, a number has `edges`, and a flag has neither.

    A code is the place of a level, or of the last edge that the number reaches. The code after
    those stands for a missing value, and the next for a rare level.
    """

    source: str
    name: str
    levels: Sequence[str] = ()
    edges: Sequence[float] = ()
    exact: bool = False  # each edge is a value of its own
    unit: str = ""
    direction: Sequence[float] = ()  # of an island that labels led to, followed by its cut

    @property
    def missing(self) -> int:
        return len(self.levels) + len(self.edges)

    @property
    def is_flag(self) -> bool:
        return not self.missing


Column = tuple[Trait, np.ndarray]  # with each input's code


@dataclass(frozen=True)
class Traits:
    """`all` lists the columns, the stored flags, and any islands that were added.

    Input i has the flags `flags[starts[i] : starts[i + 1]]`.
    """

    all: list[Trait]
    codes: list[np.ndarray]
    flags: np.ndarray
    starts: np.ndarray
    notes: list[str] = field(default_factory=list)
    points: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.starts) - 1

    def with_islands(self, islands: Sequence[Trait]) -> "Traits":
        new = {trait.name: trait for trait in islands} if self.points is not None else {}
        return replace(self, all=[*self.all, *new.values()])

    def between(self, trait: int, low: int, high: int) -> np.ndarray:
        """Which inputs have a code from `low` to `high`, or the flag."""
        if trait < len(self.codes):
            return (self.codes[trait] >= low) & (self.codes[trait] <= high)
        if self.all[trait].direction:
            blocks = (slice(start, start + _BLOCK) for start in range(0, len(self), _BLOCK))
            return np.concatenate([self._ashore([self.all[trait]], rows)[:, 0] for rows in blocks])
        places = np.flatnonzero(self.flags == trait - len(self.codes))
        found = np.zeros(len(self), bool)
        found[self.starts.searchsorted(places, "right") - 1] = True
        return found

    def one_hot(self, rows: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """Some inputs × every code of every trait, and where each trait's codes start."""
        widths = [1 if trait.is_flag else trait.missing + 2 for trait in self.all]
        offsets = np.concatenate([[0], np.cumsum(widths)]).astype(np.int32)
        count, first_flag = len(self.codes), offsets[len(self.codes)]
        codes = np.array([column[rows] for column in self.codes], np.int32).reshape(
            count, len(rows)
        )
        lengths = self.starts[rows + 1] - self.starts[rows]
        ends = np.concatenate([[0], np.cumsum(lengths)])
        places = np.arange(ends[-1]) + np.repeat(self.starts[rows] - ends[:-1], lengths)
        islands = [trait for trait in self.all if trait.direction]
        parts = [
            _ones(
                (codes.T + offsets[:count]).ravel(), np.arange(len(rows) + 1) * count, first_flag
            ),
            _ones(self.flags[places], ends, offsets[-1] - first_flag - len(islands)),
        ]
        if islands:
            parts.append(sparse.csr_array(self._ashore(islands, rows), dtype=np.float32))
        return sparse.hstack(parts, format="csr"), offsets

    def _ashore(self, islands: list[Trait], rows: np.ndarray | slice) -> np.ndarray:
        assert self.points is not None
        weights = np.array([trait.direction for trait in islands], np.float32).T
        return self.points[rows].astype(np.float32) @ weights[:-1] > weights[-1]


def quantized(white: np.ndarray) -> np.ndarray:
    return np.rint(white * STEPS_A_UNIT).clip(-127, 127).astype(np.int8)


def island(direction: np.ndarray, cut: float) -> Trait:
    """In whole numbers, so that every computer sums them alike and finds the same members."""
    weights = np.rint(200 * np.append(direction, cut)).astype(np.int64)
    name = str(1000 + zlib.crc32(weights.tobytes()) % 99_000)
    return Trait(Source.CLUSTER, name, direction=weights.tolist())


def _ones(columns: np.ndarray, starts: np.ndarray, width: int) -> sparse.csr_array:
    parts = np.ones(len(columns), np.float32), columns.astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array(parts, shape=(len(starts) - 1, width))


def traits_folder(files: RunFiles) -> Path:
    return files.folder / "traits"


def write_manifest(folder: Path, traits: Sequence[Trait], notes: Sequence[str]) -> None:
    manifest = {"format": FORMAT, "traits": list(map(asdict, traits)), "notes": list(notes)}
    (folder / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")


def save_metadata(files: RunFiles, columns: Sequence[Column]) -> None:
    described = np.array(json.dumps([asdict(trait) for trait, _ in columns]))
    files.save_result(METADATA, traits=described, codes=np.array([codes for _, codes in columns]))


def stored_metadata(files: RunFiles) -> list[Column]:
    if (saved := files.result(METADATA)) is None:
        return []
    traits = [Trait(**fields) for fields in json.loads(saved["traits"].item())]
    return list(zip(traits, saved["codes"], strict=True))


def version_of(files: RunFiles) -> tuple[int, ...]:
    """Changes whenever `open_traits` would give something else."""
    paths = traits_folder(files) / MANIFEST, files.results / f"{METADATA}.npz"
    return tuple(path.stat().st_mtime_ns if path.exists() else 0 for path in paths)


def open_traits(files: RunFiles) -> Traits:
    folder, metadata = traits_folder(files), stored_metadata(files)
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if manifest["format"] <= FORMAT:
            starts = np.load(folder / ROW_STARTS)
            flags = np.memmap(folder / FLAGS, CODE, "r") if starts[-1] else np.empty(0, CODE)
            placed = (folder / POINTS).exists() and (folder / POINTS).stat().st_size
            points = np.asarray(np.memmap(folder / POINTS, np.int8, "r")) if placed else None
            return Traits(
                [trait for trait, _ in metadata] + [Trait(**each) for each in manifest["traits"]],
                [codes for _, codes in metadata] + list(np.asarray(np.load(folder / CODES, "r"))),
                np.asarray(flags),
                starts,
                manifest["notes"],
                None if points is None else points.reshape(len(starts) - 1, -1),
            )
    except (OSError, ValueError, EOFError, KeyError, TypeError) as cause:
        raise InputError(
            f"The traits in {folder} cannot be read ({cause}). Delete that folder, and they are "
            "measured again."
        ) from cause
    raise InputError(f"The traits in {folder} come from a newer CertPri. Upgrade this one.")
