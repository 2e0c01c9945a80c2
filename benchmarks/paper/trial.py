"""One subject at one seed. Each step is stored as it ends, so a stopped run carries on."""

import hashlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from benchmarks.learning import simulate
from benchmarks.paper.plan import Entry
from benchmarks.subjects.cache import cached_value
from benchmarks.subjects.case import Case
from benchmarks.subjects.catalog import build_case
from certpri_core.gamma.screen_and_refine import refine, screen
from certpri_core.options.settings import Settings
from certpri_core.rankers import prima
from certpri_core.rankers.active.feature_builder import build_queue_features
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.registry import RANKERS, rank_scores
from certpri_core.scoring.forward_pass import predict
from certpri_core.scoring.job_setup import OpenedJob, open_job
from certpri_core.tasks import named
from certpri_core.utils.progress_callback import silent

T = TypeVar("T")


@dataclass(frozen=True)
class Passes:
    screened: np.ndarray
    refined: np.ndarray
    errors: np.ndarray
    bugs: np.ndarray
    forward_seconds: float
    screen_seconds: float
    refine_seconds: float  # scaled up to every input, where only the head was refined


@dataclass(frozen=True)
class Result:
    scores: np.ndarray  # lower first
    seconds: float  # of CPU, with the passes that the method rests on

    @property
    def order(self) -> np.ndarray:
        return np.argsort(self.scores, kind="stable")


@dataclass
class Trial:
    entry: Entry
    seed: int
    data: Path
    cache: Path
    scratch: Path

    def stored(self, step: str, compute: Callable[[], T]) -> T:
        name = f"{self.entry.name}-{self.seed}-refine-{self.entry.refine}"
        return cached_value(self.cache / "paper" / name / step, compute)

    def applies(self, method: str) -> bool:
        ranker = RANKERS.get(method, RANKERS["certpri"])
        hidden = ranker.needs_hidden_layers and self.entry.access == "black box"
        untrained = ranker.needs_train and not self.entry.has_train
        return ranker.suits(named(self.entry.task)) and not (hidden or untrained)

    def result(self, method: str) -> Result:
        return self.stored(method, lambda: self._run(method))

    @cached_property
    def passes(self) -> Passes:
        return self.stored("passes", self._run_passes)

    @cached_property
    def _case(self) -> Case:
        return build_case(self.entry.name, self.seed, self.data, self.cache)

    @cached_property
    def _opened(self) -> OpenedJob:
        keywords = {"seed": self.seed, "refine": self.entry.refine, "device": "cpu"}
        settings = Settings.from_keywords(**self._case.options, **keywords)
        return open_job(self._case.model, self._case.data, self.scratch / "job", settings)

    def _run_passes(self) -> Passes:
        opened = self._opened
        subject, scoring = opened.subject, opened.settings.scoring
        everything = np.arange(len(subject.dataset))
        screen(subject, subject.read(everything[: subject.batch_size]), scoring)  # warms up
        _, forward_seconds = _timed(lambda: predict(subject, everything, silent))
        screened, seconds = _timed(lambda: screen(subject, subject.read(everything), scoring))

        count = opened.settings.ranking.refine_count(len(everything))
        head = np.argsort(screened["log_gamma"], kind="stable")[:count]
        refined = screened.copy()
        (refined[head], _), head_seconds = _timed(
            lambda: refine(subject, subject.read(head), scoring)
        )
        assert opened.truth is not None
        errors, bugs = opened.task.judge_all(refined["predicted"], opened.truth)
        refine_seconds = head_seconds * len(everything) / count
        return Passes(screened, refined, errors, bugs, forward_seconds, seconds, refine_seconds)

    def _run(self, method: str) -> Result:
        passes = self.passes
        gamma_seconds = passes.screen_seconds + passes.refine_seconds
        match method:
            case "screen":
                return Result(passes.screened["log_gamma"], passes.screen_seconds)
            case "certpri":
                return Result(passes.refined["log_gamma"], gamma_seconds)
            case "printed":
                scores = passes.refined["log_gap_printed"] - passes.refined["log_lipschitz"]
                return Result(scores, gamma_seconds)
        opened = self._opened
        context = RankContext(
            opened.subject, passes.screened, self.seed, opened.train, opened.train_truth
        )
        if method == "prima":
            return self._run_prima(context)
        if method == "learning":
            scores, seconds = _timed(lambda: self._run_learning(context))
            return Result(scores, seconds + passes.screen_seconds)
        scores, seconds = _timed(lambda: rank_scores(method, context))
        return Result(scores, seconds + (0 if method == "random" else passes.forward_seconds))

    def _run_prima(self, context: RankContext) -> Result:
        """Subjects with one model share its trees. Each is still charged for fitting them."""
        key = hashlib.sha256(repr((self._case.model, self._case.options, self.seed)).encode())
        folder = self.cache / "paper" / "prima-trees" / key.hexdigest()[:16]
        trees, fit_seconds = cached_value(folder, lambda: _timed(lambda: prima.fit(context)))
        scores, seconds = _timed(lambda: prima.predict(trees, context))
        return Result(scores, fit_seconds + seconds)

    def _run_learning(self, context: RankContext) -> np.ndarray:
        """Each input's place in the queue. The truth reaches it only as simulated labels."""
        signals, passes = self.scratch / "signals", self.passes
        build_queue_features(context, signals)
        fixed_order = np.argsort(passes.refined["log_gamma"], kind="stable")
        return np.argsort(simulate(fixed_order, signals, passes.errors, passes.bugs, self.seed))


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return work(), time.process_time() - started
