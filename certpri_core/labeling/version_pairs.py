"""Judge a run's versions against each other by its labels."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.batch_records import partial_batches
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.paired_test import ALPHA_PER_SIDE, PairedEvidence, PairedTest
from certpri_core.metrics.version_race import Pair, Race
from certpri_core.rankers.active.disagreement_sampler import weights_of
from certpri_core.store.candidate_files import OWN, Candidate, load_predictions
from certpri_core.store.report_sql import ReportRows
from certpri_core.store.stored_run import StoredRun


class Versions:
    """The predictions of a run and of its candidates, and the labels on their disagreements."""

    def __init__(self, run: StoredRun, keys: Sequence[str], trained: np.ndarray) -> None:
        self.task, self.keys = run.task, list(keys)
        self.predicted = {OWN: self.task.predictions(run.table()["record"])}
        self._trained = {OWN: np.flatnonzero(trained)}
        for key in keys:
            self.predicted[key], self._trained[key] = load_predictions(run.files, key)
        self._labels = self.task.blanked(self.predicted[OWN], slice(None))
        self._weights: dict[Pair, np.ndarray] = {}
        self._revision, self._lock = 0, threading.Lock()

    def weights(self, pair: Pair) -> np.ndarray:
        """Return each input's weight in a draw, which is 0 where the two agree."""
        if pair not in self._weights:
            gaps = self.task.gaps(*(self.predicted[key] for key in pair))
            self._weights[pair] = weights_of(gaps)
        return self._weights[pair]

    def trained(self, pair: Pair) -> np.ndarray:
        """Return a mask of the inputs that either version was trained on."""
        mask = np.zeros(len(self._labels), bool)
        mask[np.concatenate([self._trained[key] for key in pair])] = True
        return mask

    def labels_of(self, rows: ReportRows, indices: np.ndarray) -> np.ndarray:
        with self._lock:
            for changed in rows.values_since(self._revision):
                given = [row for row in changed if row.value is not None]
                places = [row.input_index for row in changed]
                self._labels[places] = self.task.blanked(self._labels[places], slice(None))
                values = self.task.array([row.value for row in given])
                self._labels[[row.input_index for row in given]] = values
                self._revision = max(self._revision, *(row.revision for row in changed))
            return self._labels[indices]


@dataclass(frozen=True)
class Gains:
    """What each served input adds to the later version's lead, at `least` and at `most`."""

    least: np.ndarray
    most: np.ndarray


class Standings:
    """How the versions stand against each other by the labels of one moment."""

    def __init__(
        self, versions: Versions, candidates: list[Candidate], ledger: Ledger, rows: ReportRows
    ) -> None:
        self.versions, self.candidates, self.ledger = versions, candidates, ledger
        self.served = served = ledger.in_serving_order()
        self.status, self.labels = ledger.status[served], versions.labels_of(rows, served)
        task, own = versions.task, versions.predicted[OWN][served]
        self._only_wrong = (self.status == Status.BUG) & ~task.is_known(self.labels)
        if task.one_class and task.n_outputs == 2:  # there, wrong names the other class
            named = self._only_wrong & task.is_known(own)
            self.labels[named] = 1 - own[named]
        late = {
            at for each in partial_batches(rows, ledger) for at in served[each.unreached].tolist()
        }
        drawn = sorted(ledger.pair_draws.keys() - late, key=ledger.position.__getitem__)
        self._draws = [(index, ledger.pair_draws[index]) for index in drawn]
        self._tests: dict[Pair, PairedTest] = {}
        self.race = Race(OWN, {each.key: each.questions for each in candidates}, self.test)

    def test(self, pair: Pair) -> PairedTest:
        if pair not in self._tests:
            differs = self.versions.weights(pair) > 0
            self._tests[pair] = self.test_among(pair, differs, self.gains(pair))
        return self._tests[pair]

    def test_among(
        self, pair: Pair, members: np.ndarray, gains: Gains, signs: np.ndarray | None = None
    ) -> PairedTest:
        """Test the total of `gains` over `members`, all of which must be disagreements.

        With `signs`, an input's gain is its sign or 0.
        """
        trained, served, name = self.versions.trained(pair), self.served, "/".join(pair)
        counted, seen = (members & ~trained)[served], (members & trained)[served]
        draws = [(self.ledger.position[at], draw) for at, draw in self._draws if name in draw.pairs]
        places = np.array([place for place, _ in draws], int)
        free = members & ~(trained | self.ledger.taken)
        evidence = PairedEvidence(
            least=gains.least * counted,
            most=gains.most * counted,
            unserved=int(np.count_nonzero(free)),
            places=places,
            chances=np.array([draw.chance for _, draw in draws]),
            reaches=np.array([draw.reach for _, draw in draws]),
            hits=counted[places],
            one_sided=(0, 0)
            if signs is None
            else (int((signs[free] > 0).sum()), int((signs[free] < 0).sum())),
        )
        usable = np.count_nonzero(~trained & (self.ledger.status != Status.UNUSABLE))
        unseen = int(np.count_nonzero(members & trained & ~self.ledger.taken))
        least, most = int(gains.least[seen].sum()) - unseen, int(gains.most[seen].sum()) + unseen
        doubt = min(least, 0), max(most, 0)
        return PairedTest(evidence, int(usable), ALPHA_PER_SIDE / len(self.candidates), doubt)

    def gains(self, pair: Pair) -> Gains:
        (first_is, first_may), (second_is, second_may) = map(self._wrong, pair)
        usable = self.status != Status.UNUSABLE
        return Gains((first_is - second_may) * usable, (first_may - second_is) * usable)

    def pool(self) -> np.ndarray:
        """Return each input's weight in the next draw. One label serves every open pair."""
        pool = np.zeros(len(self.ledger.taken), np.uint8)
        for pair in self.race.open_pairs:
            np.maximum(pool, self.versions.weights(pair), out=pool)
        return pool

    def _wrong(self, key: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a 1 for each served input that a version has wrong, and each that it may have."""
        task, predicted = self.versions.task, self.versions.predicted[key][self.served]
        known, is_own = task.is_known(self.labels), key == OWN
        same = is_own or self.versions.weights((OWN, key))[self.served] == 0
        wrong = ~task.is_known(predicted) | (self._only_wrong & same)
        wrong[known] = task.judge_all(predicted[known], self.labels[known])[1] > 0
        return wrong.astype(np.int8), (wrong | ~known).astype(np.int8)
