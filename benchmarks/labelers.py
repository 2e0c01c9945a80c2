"""Simulated labelers at the product's own queue, without the database between them."""

from collections.abc import Iterator

import numpy as np

from benchmarks.subjects.verdicts import Verdicts
from certpri_core.labeling.order_planner import random_share
from certpri_core.metrics.evidence import Draw, Evidence
from certpri_core.options.policy import Policy
from certpri_core.rankers.active.serving_order import ServingOrder
from certpri_core.rankers.active.simulation import HELD_AHEAD
from certpri_core.rankers.active.spot_checks import SPOT_CHECK_SHARES

# The shares of passes and of bugs that an untidy team skips for good, answers late, or undoes.
SKIPPED, LATE, UNDONE = (0.02, 0.08), (0.05, 0.2), (0.03, 0.06)
LATEST, LONGEST_UNDO = 200, 30  # in picks
LOOK_EVERY = 10


class Team:
    """Labels one run. With `refit_every`, the learning order refits less often than in the app."""

    held = HELD_AHEAD

    def __init__(
        self,
        subject: Verdicts,
        policy: Policy,
        seed: int,
        *,
        untidy: bool = False,
        refit_every: int = 0,
    ) -> None:
        self._subject, self._refit_every = subject, refit_every
        self.order = ServingOrder(
            subject.order,
            subject.signals if policy.order == "learning" else None,
            random_share=random_share(policy),
            check_share=SPOT_CHECK_SHARES[policy.goal],
            seed=seed,
            flagged=subject.flagged,
        )
        self.taken = np.zeros(len(subject.bugs), bool)
        self._served: list[int] = []
        self._draws: dict[int, Draw] = {}
        self._delays = np.full(len(subject.bugs), float(HELD_AHEAD))  # until its verdict stands
        if untidy:
            generator, kind = np.random.default_rng([seed, *b"team"]), subject.bugs.astype(int)
            for shares, longest in ((UNDONE, LONGEST_UNDO), (LATE, LATEST), (SKIPPED, np.inf)):
                struck = generator.random(len(kind)) < np.take(shares, kind)
                self._delays[struck] += longest * (1 - generator.random(struck.sum()))

    def label(self, labels: int) -> Iterator[int]:
        """Work through so many inputs, and stop at every tenth for the caller to look."""
        learned = 0
        while pick := self.order.pick(self.taken, len(self._served)):
            if pick.draw:
                self._draws[len(self._served)] = pick.draw
            self.taken[pick.index] = True
            self._served.append(pick.index)
            done = len(self._served) - HELD_AHEAD
            if done <= 0 or done % LOOK_EVERY:
                continue
            if self.order.refit_due(learned, done) and done - learned >= self._refit_every:
                learned = done
                self.learn(self.order)
            yield done
            if done >= labels:
                return

    def learn(self, order: ServingOrder) -> None:
        served, answered = self._answered()
        labeled, known = served[answered], np.full((2, len(self.taken)), np.nan)
        known[:, labeled] = self._subject.errors[labeled], self._subject.bugs[labeled]
        order.learn(*known)

    def evidence(self) -> Evidence:
        served, answered = self._answered()
        skipped = np.isinf(self._delays[served])
        skipped[-HELD_AHEAD:] = False
        bugs = np.where(answered, self._subject.bugs[served], np.nan)
        draws = np.reshape(list(self._draws.values()), (-1, len(Draw._fields)))
        places = np.fromiter(self._draws, int)
        return Evidence(len(self.taken), served, bugs, skipped, places, draws)

    def _answered(self) -> tuple[np.ndarray, np.ndarray]:
        served = np.array(self._served)
        return served, np.arange(len(served)) + self._delays[served] < len(served)
