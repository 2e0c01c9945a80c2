"""What each kind of job does. This is the only place where a run's model is loaded."""

import json
import shutil
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.errors import InputError
from certpri_core.insight.plane import path_on_plane
from certpri_core.insight.trajectories import trajectories
from certpri_core.movement.passes import refine, screen
from certpri_core.progress import Report
from certpri_core.rankers.learning.signals import build_signals, signal_queries
from certpri_core.scoring.comparison import compare
from certpri_core.scoring.opening import Opened, open_job, reopen_job
from certpri_core.scoring.predicting import predict
from certpri_core.scoring.scorer import open_scorer
from certpri_core.store.atomic import sync_folder
from certpri_core.store.stored_run import Facts, StoredRun
from certpri_core.store.table import order_of

SAMPLES = 6


class ModelJobs:
    """Each public method is a kind of job."""

    def __init__(self, run: StoredRun, report: Report) -> None:
        self.run, self.files, self.report = run, run.files, report

    def check(self) -> None:
        """Prepare the data, try the model on it, and keep a few examples to show."""
        run = self.run
        if run.row().facts is not None:  # the uploads are gone, so the prepared data must stay
            return
        shutil.rmtree(self.files.prepared, ignore_errors=True)  # left by an interrupted check
        sources = {name: self.files.folder / path for name, path in run.row().sources.items()}
        opened = open_job(
            sources["model"],
            sources["data"],
            self.files.prepared,
            run.settings,
            copy=True,
            report=self.report,
        )
        self._save_samples(opened)
        for name, values in (("truth", opened.truth), ("train-truth", opened.train_truth)):
            if values is not None:
                self.files.save_result(name, values=values)
        for folder in (self.files.model, self.files.prepared):  # from here on, the only copies
            sync_folder(folder)
        run.change(facts=asdict(self._facts(opened)))
        shutil.rmtree(self.files.uploads, ignore_errors=True)
        self._opened = opened

    def score(self) -> None:
        self.check()
        with open_scorer(self._opened, self.files.checkpoints, self.report) as scorer:
            scorer.screen()
            if self.files.table_path() is None:
                self.files.publish(scorer.table)
            self._ensure_signals(scorer.table)
            scorer.refine(lambda: self._publish_interim(scorer.table))
        if (scorer.table["fit_row"] >= 0).any():
            self.files.publish(scorer.table)
        self.files.retire_tables(keep=1)
        self._ensure_signals(scorer.table)

    def signals(self) -> None:
        self._ensure_signals(self.run.table())

    def movement(self) -> None:
        seed = self.run.settings.scoring.seed
        arrays = trajectories(self._opened.subject, order_of(self.run.table()), seed, self.report)
        self.files.save_result("movement", **arrays)

    def inspect(self, index: int) -> None:
        subject, options = self._opened.subject, self.run.settings.scoring
        self.report("Refining this input", 0, 0)
        inputs = subject.read(np.array([index]))
        scores, fits = refine(subject, inputs, options)
        path = path_on_plane(subject, inputs, options, scores[0], fits[0])
        self.files.save_result(f"input-{index}", scores=scores, fits=fits, **path)

    def compare(self, methods: list[str], refine: str) -> None:
        settings = self.run.settings
        settings = replace(settings, ranking=replace(settings.ranking, refine=refine))
        opened = replace(self._opened, settings=settings, truth=self.run.truth())
        result = compare(opened, methods, self.report) | {"refine": refine}
        self.files.save_result("comparison", json=np.array(json.dumps(result)))

    def version(self, model: str, options: dict[str, Any]) -> None:
        """Predict with a new model on the inputs that were put in `version-inputs`."""
        settings = self.run.settings_with(options)
        self.report("Loading the model", 0, 0)
        subject = reopen_job(self.files.folder / model, self.files.prepared, settings).subject
        if subject.n_outputs != self.run.facts.n_outputs:
            raise InputError(
                f"{Path(model).name} has {subject.n_outputs} outputs, and this run's model has "
                f"{self.run.facts.n_outputs}. Give a version with the same outputs."
            )
        indices = (self.files.result("version-inputs") or {})["indices"]
        predicted = predict(subject, indices, self.report)
        name = np.array(Path(model).name)
        self.files.save_result("version", indices=indices, predicted=predicted, model=name)

    @cached_property
    def _opened(self) -> Opened:
        self.report("Loading the model", 0, 0)
        model = self.files.folder / self.run.row().sources["model"]
        train_truth = self.files.result("train-truth")
        return replace(
            reopen_job(model, self.files.prepared, self.run.settings),
            class_names=self.run.facts.class_names,
            train_truth=train_truth["values"] if train_truth else None,
        )

    def _publish_interim(self, table: np.ndarray) -> None:
        self.files.publish(table)
        self._ensure_signals(table)  # a lead may have chosen the learning order meanwhile

    def _ensure_signals(self, table: np.ndarray) -> None:
        if self.run.policy().order == "learning" and not self.files.signals.exists():
            build_signals(self._opened.context(table["record"], self.report), self.files.signals)
            sync_folder(self.files.signals)

    def _save_samples(self, opened: Opened) -> None:
        subject, dataset = opened.subject, opened.subject.dataset
        indices = np.unique(np.linspace(0, len(dataset) - 1, SAMPLES).astype(int))
        inputs = subject.read(indices)
        self.files.save_result(
            "samples",
            **({} if opened.truth is None else {"truth": opened.truth[indices]}),
            indices=indices,
            scores=screen(subject, inputs, opened.settings.scoring),
            shape=np.array(inputs.values.shape[1:]),
            span=np.array([inputs.values.min(), inputs.values.max()], float),
            unreadable=np.array([(file.name, file.reason) for file in dataset.unreadable], str),
        )

    def _facts(self, opened: Opened) -> Facts:
        subject, queries = opened.subject, opened.queries()
        if queries is not None and self.run.policy().order == "learning":
            queries += signal_queries(subject) * len(subject.dataset)
        return Facts(
            inputs=len(subject.dataset),
            form=subject.dataset.form,
            n_outputs=subject.n_outputs,
            class_names=opened.class_names,
            description=subject.description,
            output_kind=subject.output_kind,
            black_box=subject.black_box,
            device=str(subject.device),
            notes=opened.notes,
            has_truth=opened.truth is not None,
            has_train=opened.train is not None,
            has_train_truth=opened.train_truth is not None,
            queries=queries,
        )
