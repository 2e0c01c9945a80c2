"""Makes sure that a checkpoint folder belongs to the job that resumes from it."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from certpri_core.errors import InputError
from certpri_core.options.settings import Settings

_WHERE_ONLY = ("scheduler", "device")  # they change where the work is done, and not its result


def claim_checkpoints(folder: Path, sources: Iterable[Path], settings: Settings) -> None:
    keywords = {key: value for key, value in settings.keywords().items() if key not in _WHERE_ONLY}
    digest = hashlib.sha256(json.dumps(keywords, sort_keys=True).encode())
    for source in sources:
        for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
            if path.is_file():
                status = path.stat()
                digest.update(repr((str(path), status.st_size, status.st_mtime_ns)).encode())
    folder.mkdir(parents=True, exist_ok=True)
    mark = folder / "job.sha256"
    if not any(folder.iterdir()):
        mark.write_text(digest.hexdigest())
    elif not mark.exists() or mark.read_text() != digest.hexdigest():
        raise InputError(
            f"{folder} holds other files, or checkpoints of other inputs or settings. "
            "Name an empty folder."
        )
