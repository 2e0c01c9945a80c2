"""Keep the draw of disagreements in step with a run's candidates and its labels."""

import logging
import math

from certpri_core.errors import DamagedFile
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.version_pairs import Standings, Versions
from certpri_core.rankers.active.disagreement_sampler import DisagreementSampler
from certpri_core.store.candidate_files import Candidate
from certpri_core.store.report_sql import ReportRows
from certpri_core.store.stored_run import StoredRun

log = logging.getLogger(__name__)

# Judging reads every input once for each pair. Beyond this many reads it waits for several changes
# to the queue, which costs a few labels, since each draw records the pairs that it was for.
_QUICK_READS, _FEWEST_CHANGES, _READS_A_CHANGE = 200_000, 60, 250_000


class ComparisonPlanner:
    def __init__(self, run: StoredRun, queue_id: str) -> None:
        self._run, self._queue_id = run, queue_id
        self._versions: Versions | None = None
        self._planned: tuple[list[Candidate], int] = ([], 0)
        self.sampler: DisagreementSampler | None = None  # while a comparison needs labels

    def standings(self, ledger: Ledger, candidates: list[Candidate]) -> Standings:
        versions, keys = self._versions, [each.key for each in candidates]
        if versions is None or versions.keys != keys:
            versions = self._versions = Versions(self._run, keys, ledger.trained)
        with self._run.database.read() as connection:
            return Standings(versions, candidates, ledger, ReportRows(connection, self._queue_id))

    def plan(self, ledger: Ledger, candidates: list[Candidate]) -> DisagreementSampler | None:
        reads = len(ledger.taken) * math.comb(len(candidates) + 1, 2)
        wait = 1 if reads <= _QUICK_READS else max(_FEWEST_CHANGES, reads // _READS_A_CHANGE)
        if candidates != self._planned[0] or ledger.revision - self._planned[1] >= wait:
            self.sampler = self._sampler(ledger, candidates) if candidates else None
            self._planned = candidates, ledger.revision
        return self.sampler

    def _sampler(self, ledger: Ledger, candidates: list[Candidate]) -> DisagreementSampler | None:
        try:
            standings = self.standings(ledger, candidates)
        except DamagedFile as error:
            log.warning("The queue serves no disagreements for now. %s", error)
            return None
        pairs, sampler = list(map("/".join, standings.race.open_pairs)), self.sampler
        if sampler is None or sampler.pairs != pairs:
            sampler = DisagreementSampler(pairs, standings.pool(), self._run.settings.scoring.seed)
        return sampler if sampler.left(ledger.taken) else None
