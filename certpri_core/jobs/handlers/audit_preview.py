"""The step of a preview that makes a run an audit."""

import shutil
from dataclasses import asdict, replace
from pathlib import Path

from certpri_core.datasets.prepared.dataset import TRUTH_NOTE
from certpri_core.scoring.audit_subject import check_audit
from certpri_core.scoring.job_setup import OpenedJob
from certpri_core.scoring.logged_subject import LoggedSubject, order_remarks
from certpri_core.store.stored_run import Audit, Facts, StoredRun

ANY_CHANGE = 1e-9  # a regression's tolerance, unless the lead sets one


def as_audit(run: StoredRun, opened: OpenedJob, facts: Facts, data: Path) -> Facts:
    """Take what was read as the ground truth for the labels under test, and keep their file."""
    files, manifest, kept = run.files, opened.subject.dataset.manifest, None
    source = Path(own) if (own := opened.settings.data.truth) else data
    model = opened.subject
    of_a_run = order_remarks(model.logged, model.task) if isinstance(model, LoggedSubject) else []
    notes = check_audit(opened, source.name)
    notes += _reworded([note for note in facts.notes if note not in of_a_run])
    if source.is_file() and (own or manifest.container != "files"):
        (folder := files.prepared / "labels").mkdir()
        kept = shutil.copyfile(source, folder / source.name).relative_to(files.folder).as_posix()
        run.record_sizes(folder)
    if not opened.task.has_classes and opened.settings.scoring.tolerance is None:
        run.change_settings(tolerance=ANY_CHANGE)
    replace(manifest, notes=_reworded(manifest.notes)).save(files.prepared / "data")
    read = [each for each in opened.readings if each.file == source.name and each.prefix]
    columns = [f"truth:{each.setting.removeprefix(each.prefix)}" for each in read[:1]]
    audit, queries = asdict(Audit(source.name, kept, columns)), facts.queries and facts.inputs
    # Pages would show a model's answer that is no class in the place of the given label.
    return replace(
        facts, audit=audit, has_truth=False, has_outside=False, notes=notes, queries=queries
    )


def _reworded(notes: list[str]) -> list[str]:
    return [note.replace(TRUTH_NOTE, "The given labels come from") for note in notes]
