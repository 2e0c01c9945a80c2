"""A queue's batches as they are stored: which inputs they hold, and how far each has come back."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields

import numpy as np

from certpri_core.annotations.labels.batch_ids import SentOut, batch_mark, opaque_id
from certpri_core.annotations.labels.imported_labels import LabelFile
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.evidence import PartialBatch
from certpri_core.store.label_sql import QueueRows

FOREVER = 1e15  # the end of a batch's lease, in seconds since 1970


def holder_of(batch_id: str) -> str:
    return f"\tbatch {batch_id}"  # no labeler's name starts with a tab


@dataclass(frozen=True, eq=False)
class BatchRecord:
    id: str
    name: str  # of the file
    labeler: str
    members: list[int]  # in the file's shuffled order
    with_inputs: bool
    blind: bool
    moment: int  # how many inputs had been served before
    created_at: float
    withdrawn: bool = False
    reached: int = 0  # how many rows lie up to the last one that has come back

    @property
    def holder(self) -> str:
        return holder_of(self.id)


def batches_of(rows: QueueRows) -> list[BatchRecord]:
    names = [field.name for field in fields(BatchRecord)]
    return [BatchRecord(**{name: getattr(row, name) for name in names}) for row in rows.batches()]


def sent_out(batches: list[BatchRecord]) -> SentOut:
    opaque, plain = dict[str, int](), set[int]()
    for batch in batches:
        opaque |= {opaque_id(batch.id, row): index for row, index in enumerate(batch.members)}
        plain.update(() if batch.with_inputs else batch.members)
    return SentOut(opaque, plain, {batch_mark(batch.id) for batch in batches})


def batch_by_input(batches: list[BatchRecord], found: LabelFile) -> dict[int, list[BatchRecord]]:
    """Return the batches that each row of a file may belong to, by its input.

    An opaque id or a mark names its batch. Rows with neither may fit several, and those that the
    whole file fits best count.
    """
    by_input, listed = defaultdict(list), set(found.batch_rows)
    for batch in batches:
        for row, index in enumerate(batch.members):
            ids = found.batch_rows.get(index, ())
            is_named = opaque_id(batch.id, row) in ids or batch_mark(batch.id) in ids
            if is_named or ("" in ids and not batch.with_inputs):
                by_input[index].append(batch)
    fits = {each.id: (listed == {*each.members}, listed <= {*each.members}) for each in batches}
    return {
        index: [each for each in own if fits[each.id] == max(fits[other.id] for other in own)]
        for index, own in by_input.items()
    }


def partial_batches(rows: QueueRows, ledger: Ledger) -> list[PartialBatch]:
    """Return the batches that have inputs without an answer. An input's latest batch counts."""
    found, waits = [], ledger.taken & (ledger.status == Status.UNLABELED)
    for batch in reversed(batches_of(rows)):
        members = np.array(batch.members)
        reached, later = members[: batch.reached], members[batch.reached :]
        if waits[members].any():
            own = reached[waits[reached] | (ledger.status[reached] != Status.UNLABELED)]
            found.append(PartialBatch(ledger.position[own], ledger.position[later[waits[later]]]))
        waits[members] = False
    return found


def take_back(rows: QueueRows, batch: BatchRecord, answered: Iterable[int]) -> int:
    """Release the inputs that have come back, and return how many the batch still holds."""
    held = set(rows.held_by(batch.holder))
    rows.lease(list(back := held.intersection(answered)), None, 0.0)
    _note_reach(rows, batch, held - back)
    return len(held - back)


def hold_again(rows: QueueRows, undone: Collection[int]) -> None:
    """Give back to their batches the inputs that lost their only answers with an import."""
    for batch in batches_of(rows):
        if not batch.withdrawn and (own := {*batch.members}.intersection(undone)):
            free = [at for at, task in rows.tasks(own).items() if not (task.status or task.holder)]
            rows.lease(free, batch.holder, FOREVER)
            _note_reach(rows, batch, rows.held_by(batch.holder))


def _note_reach(rows: QueueRows, batch: BatchRecord, held: Collection[int]) -> None:
    if not batch.withdrawn:
        back = np.flatnonzero(~np.isin(batch.members, list(held)))
        rows.change_batch(batch.id, reached=int(back.max(initial=-1)) + 1)
