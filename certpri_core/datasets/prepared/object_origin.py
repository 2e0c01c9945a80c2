"""Record, beside a file that was written from a Python object, where that object came from."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

ORIGIN_ENDING = ".certpri-origin"


@dataclass(frozen=True)
class Origin:
    folder: str  # the script's working folder, from which its paths count and may lead anywhere
    notes: list[str] = field(default_factory=list)

    def save_beside(self, source: Path) -> None:
        _path(source).write_text(json.dumps(asdict(self)), encoding="utf-8")


def origin_of(source: Path) -> Origin | None:
    path = _path(source.absolute())
    return Origin(**json.loads(path.read_text(encoding="utf-8"))) if path.is_file() else None


def _path(source: Path) -> Path:
    return source.parent / f"{source.name}{ORIGIN_ENDING}"
