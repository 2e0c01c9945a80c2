"""The choice of the next input to serve: by rank, by what the labels have taught, or at random."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from certpri_core.errors import InputError
from certpri_core.metrics.evidence import Draw
from certpri_core.rankers.active import spot_checks
from certpri_core.rankers.active.bug_chances import (
    corrected_bug_count,
    fit_bug_chances,
    normal_scores,
    usual_chances,
)
from certpri_core.rankers.active.disagreement_sampler import DisagreementSampler, PairDraw
from certpri_core.rankers.active.exploration import (
    exploration_order,
    explorations_among,
    with_trials,
)
from certpri_core.rankers.active.feature_store import QueueFeatures, open_queue_features
from certpri_core.rankers.active.learner import Learner
from certpri_core.rankers.active.noisy_or import hazard_to_chance
from certpri_core.rankers.active.spot_checks import SpotCheckSampler

REFIT_EVERY = 10
INPUTS_A_LABEL = 40_000  # a refit reads every input, so it waits for a label for each so many
DEFAULT_RANDOM_SHARE = 0.03
FEWEST_LABELS_TO_FORECAST = 10
FLAGGED_CHANCE = 0.15
PROBE_EVERY = 4  # picks, while there are any
SCAN_BLOCK = 512
RANDOM_TRIES = 256

_thread_pools = cache(ThreadpoolController)
_one_fit_at_a_time = threading.Lock()  # the limit on threads is the whole process's


@dataclass(frozen=True)
class Pick:
    index: int
    reason: str  # such as "rank", "learned" or "check"
    draw: Draw | None = None  # for a spot check
    pair_draw: PairDraw | None = None  # for a disagreement between versions


def is_drawn(pick: Any) -> bool:
    """Whether a pick, or the row that stores it, is a spot check or a uniform pick."""
    return bool(pick.draw) or pick.reason == "random"


class _Cursor:
    """An order of inputs that remembers how many at the front are taken."""

    def __init__(self, order: np.ndarray) -> None:
        self.order, self._start = order, 0

    def first_free(self, taken: np.ndarray) -> int | None:
        start, size = self._start, SCAN_BLOCK
        if start + 1 < len(self.order) and taken[self.order[start]] > taken[self.order[start + 1]]:
            self._start = start + 1  # nearly always, only the last one given has been taken
            return int(self.order[start + 1])
        while start < len(self.order):
            free = np.flatnonzero(~taken[self.order[start : start + size]])
            if len(free):
                self._start = start = start + int(free[0])
                return int(self.order[start])
            self._start = start = start + size
            size *= 2
        return None


@dataclass(frozen=True)
class _Fit:
    """All that one refit found. It is replaced whole, so `pick` never sees half of one."""

    ranked: _Cursor
    exploring: _Cursor | None = None
    chances: np.ndarray | None = None
    learner: Learner | None = None
    labels: int = 0
    standing: np.ndarray | None = None  # as `ranked`, with the labeled inputs left in their places
    trials: Mapping[int, str] = field(default_factory=dict)  # why these were moved up
    reason: str = "rank"  # of the other ranked inputs
    sampler: SpotCheckSampler | None = None
    bugs: np.ndarray | None = None  # that it was fitted to


class ServingOrder:
    """Serve the fixed order or, given a folder of queue features as `signals`, a learned one.

    `flagged` masks the inputs predicted as a positive class. `hunted` ones come before the order.
    """

    def __init__(
        self,
        fixed_order: np.ndarray,
        signals: Path | None,
        *,
        random_share: float,
        seed: int,
        check_share: float = 0.0,
        flagged: np.ndarray | None = None,
        hunted: np.ndarray | None = None,
    ) -> None:
        if not 0 <= random_share <= 1:
            raise InputError(f"random_share is {random_share}. Use a share from 0 to 1.")
        self._random_share, self._seed = random_share, seed % 2**64
        self._check_share, self._flagged = check_share, flagged
        self._hunted = _Cursor(np.empty(0, np.int64) if hunted is None else hunted)
        self._fixed = _Cursor(np.asarray(fixed_order))
        self._features = None if signals is None else open_queue_features(signals, len(fixed_order))
        self._fit, self._probes = self._first_fit(), _Cursor(np.empty(0, np.int64))

    @property
    def ranking(self) -> np.ndarray:
        """Every input, as ranked now."""
        return self._fit.ranked.order

    @property
    def standing(self) -> np.ndarray:
        """As `ranking`, but a labeled input stands where it would if it were waiting."""
        learned = self._fit.standing
        return self._fixed.order if learned is None else learned

    @property
    def chances(self) -> np.ndarray:
        """Each input's chance of being a bug."""
        learned = self._fit.chances
        return usual_chances(self._ranks) if learned is None else learned

    @property
    def labels(self) -> int:
        """The number of labels that it has learned from."""
        return self._fit.labels

    @property
    def learns(self) -> bool:
        """Whether labels change what is served."""
        return self._features is not None or self._check_share > 0

    def refit_due(self, learned: int, labels: int, changed: bool = False) -> bool:
        """Tell whether to `learn` again, now that the labels have grown from `learned`."""
        wait = max(REFIT_EVERY, len(self.ranking) // INPUTS_A_LABEL)
        if self._features is None:  # only the spot checks' chances change, and ever more slowly
            return self.learns and labels - learned >= max(wait, learned // 2)
        return changed or labels - learned >= wait

    def learn(self, errors: np.ndarray, bugs: np.ndarray) -> None:
        """Refit from scratch. Each array has a value for every input, NaN without a verdict."""
        errors, bugs = np.asarray(errors, np.float64), np.asarray(bugs, np.float64)
        if not errors.shape == bugs.shape == self._fixed.order.shape:
            raise InputError(
                f"Give one error and one verdict for each of {len(self.ranking)} inputs."
            )
        labeled = ~(np.isnan(errors) | np.isnan(bugs))
        if not labeled.any():
            self._fit = self._first_fit()
            return
        errors, bugs = np.where(labeled, errors, np.nan), np.where(labeled, bugs, np.nan)
        # Threads that wait for a busy core slow these small matrices many times over.
        with _one_fit_at_a_time, _thread_pools().limit(limits=1, user_api="blas"):
            if self._features is None:
                graded = bool((errors != bugs)[labeled].any())
                along = fit_bug_chances(self._ranks, bugs, graded=graded)
                # False alarms and misses are seldom as common as each other at the same rank.
                for side in () if self._flagged is None else (self._flagged, ~self._flagged):
                    if np.count_nonzero(labeled & side) >= FEWEST_LABELS_TO_FORECAST:
                        along[side] = fit_bug_chances(self._ranks[side], bugs[side], graded=graded)
                fit = _Fit(self._fixed, chances=along, labels=int(labeled.sum()))
            else:
                fit = self._refit(self._features, errors, bugs)
        if self._check_share and fit.chances is not None:
            fit = replace(fit, sampler=self._sampler_for(fit.chances))
        self._fit = replace(fit, bugs=bugs)

    def probe(self, indices: np.ndarray) -> None:
        """Serve these inputs soon, in place of any earlier probes."""
        self._probes = _Cursor(indices)

    def pick(
        self, taken: np.ndarray, served: int, disagreements: DisagreementSampler | None = None
    ) -> Pick | None:
        """Return the next input, or None at the end. `taken` only grows; `served` is its count.

        `disagreements` come first, and leave the spot checks at most the share of the goal "both".
        """
        if served >= len(taken):
            return None
        fit, share = self._fit, self._check_share
        if disagreement := disagreements and disagreements.draw(taken, served):
            share = min(share, spot_checks.SPOT_CHECK_SHARES["both"])
        elif self._random_among(served + 1) > self._random_among(served):
            return Pick(self._draw(taken, served), "random")
        if uniforms := spot_checks.spot_check_due(served, share, self._seed):
            drawn, draw = (fit.sampler or self._first_sampler).draw(taken, uniforms)
            return Pick(drawn, "check", draw)
        if disagreement:
            return Pick(disagreement[0], "disagreement", pair_draw=disagreement[1])
        if (index := self._hunted.first_free(taken)) is not None:
            return Pick(index, "hunt")
        if served % PROBE_EVERY == 0 and (index := self._probes.first_free(taken)) is not None:
            return Pick(index, "probe")
        exploring = explorations_among(served + 1) > explorations_among(served)
        if exploring and fit.exploring and (index := fit.exploring.first_free(taken)) is not None:
            return Pick(index, "explore")
        index = fit.ranked.first_free(taken)
        return None if index is None else Pick(index, fit.trials.get(index, fit.reason))

    def explain(self, index: int) -> str:
        """Say in a sentence what the labels so far suggest about an input."""
        fit = self._fit
        if fit.learner is None or fit.chances is None:
            return "No label has changed its place in the order."
        chance = min(max(float(fit.chances[index]), 0.01), 0.99)
        labels = f"{fit.labels:,} label{'s' * (fit.labels != 1)}"
        sentence = f"After {labels}, its chance of being a bug is about {chance:.0%}"
        reasons = " and by ".join(fit.learner.reasons(index))
        return f"{sentence}, raised most by {reasons}." if reasons else f"{sentence}."

    def expected_bugs(self, taken: np.ndarray, count: int = 100) -> float | None:
        """Forecast the bugs among the next `count` picks. It is None while labels are too few."""
        fit = self._fit
        likely, bugs = fit.chances, fit.bugs
        if likely is None or bugs is None or fit.labels < FEWEST_LABELS_TO_FORECAST:
            return None
        waiting = fit.ranked.order[~taken[fit.ranked.order]]
        if len(hunted := self._hunted.order[~taken[self._hunted.order]]):
            waiting, fit = (
                np.r_[hunted, waiting[~np.isin(waiting, hunted)]],
                replace(fit, exploring=None),
            )
        if count >= len(waiting):
            return corrected_bug_count(likely[waiting], likely, bugs)
        start, stop = len(taken) - len(waiting), len(taken) - len(waiting) + count
        drawn = self._random_among(stop) - self._random_among(start)
        checks = round((count - drawn) * self._check_share)
        planned = np.empty(0, np.int64) if fit.exploring is None else fit.exploring.order
        due = (explorations_among(stop) - explorations_among(start)) * (1 - self._check_share)
        explored = planned[~taken[planned]][: min(round(due), count - drawn - checks)]
        ranked = waiting[: count - drawn - checks - len(explored)]
        expected = corrected_bug_count(likely[ranked], likely, bugs) + likely[explored].sum()
        if fit.sampler is not None:
            left = fit.sampler.left(taken)
            expected += checks * (left * spot_checks.draw_chances(left)) @ spot_checks.LEVELS
        return float(expected + drawn * likely[waiting].mean())

    @cached_property
    def _ranks(self) -> np.ndarray:
        return normal_scores(self._fixed.order)

    @cached_property
    def _first_sampler(self) -> SpotCheckSampler:
        return self._sampler_for(usual_chances(self._ranks))

    def _sampler_for(self, chances: np.ndarray) -> SpotCheckSampler:
        """A rare class's precision rests on few inputs, so none of them may be drawn too seldom."""
        if self._flagged is None:
            return SpotCheckSampler(chances)
        return SpotCheckSampler(np.maximum(chances, FLAGGED_CHANCE * self._flagged))

    def _first_fit(self) -> _Fit:
        features = self._features
        if features is None or features.consensus is None:
            return _Fit(self._fixed)
        start = features.consensus.start
        order, trials = with_trials(features, start, np.full(len(start), np.nan))
        return _Fit(_Cursor(order), trials=trials, reason="opinions")

    def _refit(self, features: QueueFeatures, errors: np.ndarray, bugs: np.ndarray) -> _Fit:
        labeled = ~np.isnan(bugs)
        learner = Learner(features, self._ranks, errors)
        hazard = learner.hazard()
        order = np.argsort(-hazard)
        done = labeled[order]
        likely = hazard_to_chance(hazard)
        waiting, trials = with_trials(features, order[~done], bugs, likely)
        ranked = _Cursor(np.concatenate([waiting, order[done]]))
        exploring = _Cursor(exploration_order(features, labeled, likely, waiting))
        if features.task.graded:  # it ranks by the error's size, and knows nothing of the tolerance
            likely = fit_bug_chances(learner.out_of_fold_places(hazard), bugs, graded=True)
        labels = int(labeled.sum())
        return _Fit(ranked, exploring, likely, learner, labels, order, trials, "learned")

    def _random_among(self, served: int) -> int:
        return int(served * self._random_share + 1e-9)

    def _draw(self, taken: np.ndarray, served: int) -> int:
        """Draw uniformly from the inputs not taken, in the same way after a restart."""
        generator = np.random.default_rng([self._seed, served, *b"pick"])
        draws = generator.integers(len(taken), size=RANDOM_TRIES)
        free = draws[~taken[draws]]
        return int(free[0] if len(free) else generator.choice(np.flatnonzero(~taken)))
