"""Naming the classes of a run that exists already."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from certpri_core.analysis.slices.attributes.attribute_table import MANIFEST, Source
from certpri_core.annotations.labels.class_lists import ClassList, distinct_names, read_classes
from certpri_core.errors import InputError
from certpri_core.io.stored_files import load_json
from certpri_core.jobs.control import Jobs
from certpri_core.options.data_options import DataOptions
from certpri_core.store import run_sql
from certpri_core.store.given_tables import as_table_file
from certpri_core.store.opinion_files import read_source_list
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Task
from certpri_core.tasks.label_formats import class_finder
from certpri_core.utils.atomic_files import atomic_write
from certpri_core.utils.phrases import counted, listing, quoted


def name_classes(run: StoredRun, source: Any, *, encoding: str | None, preview: bool) -> ClassList:
    """Read a class list, check it against the run's classes, and store it unless `preview`."""
    if not run.task.has_classes:
        raise InputError("This run is a regression, so it has no classes to name.")
    with as_table_file(source, "classes") as path:
        listed = read_classes(path, DataOptions(encoding=encoding))
    with run.files.settled():  # one at a time, since each is checked against the one before
        # Names that no label and no file was matched to can still be put in another order.
        is_bound = run.task_as_read().class_names or read_source_list(run.files) or run.served(1)
        _check(listed.names, run.task if is_bound else replace(run.task, class_names=None))
        notes = listed.notes or run.dataset.class_notes()  # a corrected spelling keeps them
        listed = replace(listed, names=distinct_names(listed.names), notes=notes)
        if not preview:
            _store(run, listed)
    return listed


def _check(names: list[str], task: Task) -> None:
    if len(names) != task.n_outputs:
        raise InputError(
            f"The list has {counted(len(names), 'name')} ({listing(names, 3)}), but the run has "
            f"{task.n_outputs:,} classes. Write one name a line, in the order of the model's "
            "outputs, with no title."
        )
    find = class_finder(task.class_names)
    for index, spellings in enumerate(zip(names, distinct_names(names), strict=True)):
        for name in spellings:
            if (before := find(name)) != index and before in range(task.n_outputs):
                raise InputError(
                    f"The list moves {quoted(name)} from class {before} to class {index}, which "
                    "would change what the stored labels mean. Keep the classes in their order."
                )


def _store(run: StoredRun, listed: ClassList) -> None:
    if (job := Jobs(run).latest("opinions")) and job.running:
        raise InputError("This run is matching an opinion to its classes. Wait for that.")
    task, manifest = run.task, replace(run.dataset.manifest, class_notes=listed.notes)
    renamed = {task.class_name(index): name for index, name in enumerate(listed.names)}
    copies = ["model", *(entry["key"] for entry in read_source_list(run.files))]
    with run.database.write() as connection:
        run_sql.lock(connection, run.id)
        row = run_sql.get(connection, run.id)
        read_with = dict.fromkeys(copies, task.class_names) | row.sources.get("class_names", {})
        facts = row.facts | {"class_names": listed.names}
        sources = row.sources | {"class_names": read_with}
        run_sql.change(connection, run.id, facts=facts, sources=sources)
        if not task.one_class:  # there, each class is an attribute that rules name
            run_sql.rename_attributes(connection, run.id, Source.PREDICTION, renamed)
        _rename_in_attributes(run.files.attributes / MANIFEST, renamed, task)
    manifest.save(run.files.prepared / "data")  # last, since it makes every process read the names


def _rename_in_attributes(path: Path, renamed: dict[str, str], task: Task) -> None:
    """Change the words only. Measuring the inputs for slices again could take hours."""
    if not path.exists():
        return
    manifest = load_json(path)
    for each in manifest["traits"]:
        if each["source"] == Source.PREDICTION and task.one_class:
            each["levels"] = [renamed.get(level, level) for level in each["levels"]]
        elif each["source"] == Source.PREDICTION:
            each["name"] = renamed.get(each["name"], each["name"])
    with atomic_write(path) as file:
        file.write(json.dumps(manifest).encode())
