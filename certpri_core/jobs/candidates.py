"""`Run.candidates`, which adds and removes the versions that a run is compared with."""

import secrets
from dataclasses import replace
from pathlib import Path
from typing import Any

from certpri_core.errors import InputError
from certpri_core.jobs.control import Jobs
from certpri_core.jobs.version_uploads import check_version, store_version
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.training_exports import training_answer, training_question
from certpri_core.models.hub import hub_origin
from certpri_core.options.version_options import checked_margin
from certpri_core.store import candidate_files as stored
from certpri_core.store.candidate_files import MAX_CANDIDATES, Candidate
from certpri_core.store.deleted_runs import notices_deletion
from certpri_core.store.uploads import Upload, is_path
from certpri_core.utils.phrases import listing
from certpri_core.utils.progress_callback import ProgressCallback, silent
from certpri_core.utils.user_text import LONGEST_NAME, clean_name


@notices_deletion("_run")
class Candidates:
    """The other versions that a run's model is compared with, from `Run.candidates`."""

    def __init__(self, run: OpenRun, *, signed_in: bool) -> None:
        self._run, self._jobs, self._signed_in = run, Jobs(run), signed_in

    def all(self) -> list[Candidate]:
        """Return the candidates, oldest first."""
        return stored.candidates_in(self._run.row())

    def named(self, name: str | None) -> Candidate:
        """Return the candidate with this name. If there is only one, it needs no name."""
        listed = self.all()
        wanted = None if name is None else clean_name(name, "version's name")
        if len(found := [each for each in listed if wanted in (None, each.name)]) == 1:
            return found[0]
        if not listed:
            raise InputError("This run is compared with no other version yet. Give a model.")
        problem = "Name a version" if name is None else f"No version is named {name!r}"
        raise InputError(f"{problem}. This run has {listing(each.name for each in listed)}.")

    @property
    def question(self) -> str | None:
        """What `trained_on_labels` has to answer for a new version, if anything."""
        return training_question(self._run.queue())

    @property
    def usual_training(self) -> str:
        """What `trained_on_labels` is taken to be where there is no `question`."""
        return training_answer(self._run.queue(), None)

    def add(
        self,
        model: Any,
        *,
        name: str | None = None,
        not_worse_than: float | None = None,
        trained_on_labels: str | bool | None = None,
        wait: bool = True,
        progress: ProgressCallback = silent,
        **options: Any,
    ) -> str:
        """Add a version as `Run.compare` does, and return its name. Without `wait`, a worker does.

        >>> run.candidates.add(model, name="v2")
        'v2'
        >>> run.candidates.set_margin("v2", 0.01)
        >>> [(each.name, each.margin) for each in run.candidates.all()]
        [('v2', 0.01)]
        >>> run.candidates.remove("v2")
        """
        run, listed, margin = self._run, self.all(), checked_margin(not_worse_than)
        run.table()  # refuses a run that is not open yet
        check_version(model, options, signed_in=self._signed_in)
        name = clean_name(_default_name(model, listed) if name is None else name, "version's name")
        old = next((each for each in listed if each.name == name), None)
        if old is None and len(listed) >= MAX_CANDIDATES:
            raise InputError(f"A run takes at most {MAX_CANDIDATES} other versions. Remove one.")
        if old is None or trained_on_labels is not None:
            trained_on = training_answer(run.queue(), trained_on_labels)
        else:  # a training set that was exported since cannot have taught it
            trained_on = old.trained_on
        if old is not None and old.trained_on != trained_on:
            raise InputError(
                f"{name!r} was added with --trained-on-labels {old.trained_on}. To change that, "
                "remove it first."
            )
        if (job := self._jobs.latest("candidate")) and job.running:
            raise InputError("This run is still adding a version. Wait for that, or cancel it.")
        key = secrets.token_hex(4)
        arguments = store_version(run, run.files.candidates / key, model, options)
        path = run.files.folder / arguments["model"]
        about = {"key": key, "name": name, "source": hub_origin(path) or path.name}
        arguments |= about | {"margin": margin, "trained_on": trained_on}
        if wait:
            self._jobs.run("candidate", progress, **arguments)
        else:
            self._jobs.start("candidate", **arguments)
        return name

    def set_margin(self, name: str, not_worse_than: float | None) -> None:
        """Choose the question that the queue works on. With None, it is which one is better."""
        found = replace(
            self.named(name), margin=checked_margin(not_worse_than), wants_verdict=False
        )
        self._replace(found.key, [found])

    def ask(self, name: str, not_worse_than: float | None) -> None:
        """As `set_margin`, but None adds the question which is better, and keeps the margin."""
        found = self.named(name).asked(checked_margin(not_worse_than))
        self._replace(found.key, [found])

    def remove(self, name: str) -> None:
        """End a comparison. Its labels stay."""
        key = self.named(name).key
        self._replace(key, [])
        stored.predictions_path(self._run.files, key).unlink(missing_ok=True)

    def _replace(self, key: str, new: list[Candidate]) -> None:
        with self._run.database.write() as connection:
            listed = stored.locked_candidates(connection, self._run.id)
            listed = [each for old in listed for each in (new if old.key == key else [old])]
            stored.set_candidates(connection, self._run.id, listed)


def _default_name(model: Any, listed: list[Candidate]) -> str:
    if isinstance(model, Upload) or is_path(model):
        return (
            Path(model.name if isinstance(model, Upload) else model).absolute().name[:LONGEST_NAME]
        )
    names = (f"version {number}" for number in range(2, MAX_CANDIDATES + 3))
    return next(name for name in names if name not in {each.name for each in listed})
