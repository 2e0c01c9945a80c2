"""A guard that a checkpoint folder belongs to the job that resumes from it."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path

from certpri_core.errors import DamagedFile, InputError
from certpri_core.options.settings import Settings
from certpri_core.store.checkpoint_file import CheckpointFile, check_plans, check_refining

_WHERE_ONLY = ("scheduler", "device")  # they change where the work is done, and not its result
# Release 0.1 hashed all of these. A later setting counts only where it is not at its default.
_FIRST_SETTINGS = """
    task center norm radius batches samples seed tolerance output_min output_max batch_size method
    refine black_box trust_code model_code architecture outputs output_key adjacency no_speedups
    form classes truth train train_truth truth_column truth_pattern encoding decimal preset resize
    crop mean std color header sheet id_column feature_columns ignore_columns category_columns
    categories keep_column_order missing scale table_encoding text_column tokenizer max_tokens
    padding sample_rate seconds edges nodes
"""


def claim_checkpoints(folder: Path, sources: Iterable[Path], settings: Settings) -> None:
    first, defaults = _FIRST_SETTINGS.split(), Settings.from_keywords().keywords()
    keywords = {
        key: value
        for key, value in settings.keywords().items()
        if key not in _WHERE_ONLY and (key in first or value != defaults[key])
    }
    if settings.scoring.has_threshold and settings.scoring.task == "classification":
        keywords["thresholded"] = True  # earlier releases took that setting and ignored it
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
    try:
        check_plans(folder)
        CheckpointFile(folder, "screen").check()
        check_refining(folder)
    except DamagedFile as error:  # there is no run to resume
        raise InputError(f"{error.path} {error.problem}. Name an empty folder.") from error
