"""The computations that a lead can ask for: plots, comparisons, replays and retests."""

import json
import shutil
from collections.abc import Sequence
from typing import Any

import numpy as np

from certpri_core.analysis.retest import VersionCheck, judge_retest
from certpri_core.analysis.slices.run_slices import metadata_for
from certpri_core.annotations.predictions.prediction_files import (
    read_model_log,
)
from certpri_core.annotations.reader.readings import Question, Reading
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError
from certpri_core.jobs.control import Jobs
from certpri_core.jobs.version_uploads import check_version, store_version
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.rankers.context import JobResources
from certpri_core.rankers.registry import usable_methods
from certpri_core.store import run_sql
from certpri_core.store.given_tables import as_table_file

Arrays = dict[str, np.ndarray]


class Studies:
    """A result is None until its job has run. With `wait`, a job runs in this process."""

    def __init__(self, run: OpenRun, *, confirm_models: bool) -> None:
        self._run, self._files, self._jobs = run, run.files, Jobs(run)
        self._confirm_models = confirm_models

    @property
    def dataset(self) -> Dataset:
        return self._run.dataset

    def result(self, name: str) -> Arrays | None:
        """Return what a job saved under this name."""
        return self._files.result(name)

    def samples(self) -> Arrays | None:
        """Return the preview's inputs and predictions, and the files that could not be read."""
        return self._files.result("samples")

    def outside_answers(self) -> dict[int, str]:
        """Return the logged answers that are none of the classes, by their input's index."""
        return self._run.outside

    def time_estimate(self) -> str | None:
        """Return how long scoring will take, if the preview found that it is long."""
        saved = self._files.result("estimate")
        return None if saved is None else saved["text"].item()

    def movement(self) -> Arrays | None:
        """Return the t-SNE maps of the "movement" job; see `explain.tsne`."""
        return self._files.result("movement")

    def fit(self, index: int) -> tuple[np.void, np.void] | None:
        """Return an input's refined scores and Weibull fit."""
        return self._run.refined(index)

    def path(self, index: int) -> Arrays | None:
        """Return an input's path to its centre; see `explain.path_projection`."""
        saved = self._files.result(f"input-{index}")
        return saved if saved and "path" in saved else None

    def methods(self) -> tuple[list[str], list[str]]:
        """Return the methods that can be compared on this run, and what the others lack."""
        facts = self._run.facts
        means = JobResources(
            self._run.task, facts.black_box, facts.has_train, facts.has_train_truth, facts.has_model
        )
        usable, lacking = usable_methods(means)
        return ["learning", *usable], lacking

    def compare(self, methods: Sequence[str] = (), *, refine: str = "0", wait: bool = True) -> None:
        self._run.truth()
        self._jobs.start("compare", wait=wait, methods=list(methods), refine=str(refine))

    def comparison(self) -> dict[str, Any] | None:
        saved = self._files.result("comparison")
        return None if saved is None else json.loads(saved["json"].item())

    def replay(self, count: int, *, per_second: float | None = None, wait: bool = True) -> None:
        """Answer the next `count` inputs from the ground truth, apart from people's labels."""
        self._run.truth()
        self._jobs.start("replay", wait=wait, count=int(count), per_second=per_second)

    def clear_replay(self) -> None:
        self._jobs.cancel("replay")
        with self._run.database.write() as connection:
            run_sql.clear_simulated(connection, self._run.id)

    def check_version(self, model: Any, *, wait: bool = True, **options: Any) -> None:
        """Retest a new model on the labeled inputs. `options` say how to load it."""
        check_version(model, options, signed_in=self._confirm_models)
        labeled = self._labeled()
        self._jobs.cancel("version")
        folder = self._files.folder / "version"
        shutil.rmtree(folder, ignore_errors=True)
        self._files.drop_result("version")
        arguments = store_version(self._run, folder, model, options)
        self._files.save_result("version-inputs", indices=labeled)
        self._jobs.start("version", wait=wait, **arguments)

    def check_version_again(self, *, wait: bool = True) -> None:
        """Retest the stored version again, on the inputs that are labeled now."""
        if (job := self._jobs.latest("version")) is None:
            raise InputError("No version has been retested on this run yet. Give a model.")
        self._files.save_result("version-inputs", indices=self._labeled())
        self._jobs.start("version", wait=wait, **job.arguments)

    def _labeled(self) -> np.ndarray:
        labeled = self._run.queue().ledger().with_status(Status.PASS, Status.BUG)
        if not len(labeled):
            raise InputError("Nothing is labeled yet, so there is nothing to retest a model on.")
        return labeled

    def version(self) -> VersionCheck | None:
        """Return the last retest, judged by the labels as they stand now."""
        saved = self._files.result("version")
        if saved is None:
            return None
        report, notes = Report(self._run.queue()), list(map(str, saved.get("notes", ())))
        return judge_retest(
            saved["model"].item(), report, saved["indices"], saved["predicted"], notes
        )

    def question(self) -> Question | None:
        """Return what a failed preview asks, with the answers to choose from."""
        saved = self._files.result("question") or {}
        return Question.from_json(saved["whole"].item()) if "whole" in saved else None

    def reading_of(self, source: Any, kind: str, **options: Any) -> Reading:
        """Read "metadata" or "predictions" and store nothing, or raise `UnclearTable`."""
        if kind == "metadata":
            return metadata_for(self._run, source, **options).reading
        with as_table_file(source, kind) as path:
            own = {"outputs": "auto", "output_key": None, "columns": ()} | options
            run = self._run
            return read_model_log(path, run.dataset, run.task, run.settings_with(own)).reading
