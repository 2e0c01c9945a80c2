"""`Run.batches`, which sends inputs out in files, lists those batches, and withdraws them."""

import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from numbers import Integral
from pathlib import Path

import numpy as np

from certpri_core.annotations.labels.batch_ids import opaque_id
from certpri_core.errors import InputError
from certpri_core.labeling.batch_records import FOREVER, BatchRecord, batches_of, holder_of
from certpri_core.labeling.batches.contents import BatchRow, content_of
from certpri_core.labeling.batches.label_studio import write_tasks
from certpri_core.labeling.batches.spreadsheets import write_csv, write_xlsx
from certpri_core.labeling.export_files import check_writable
from certpri_core.labeling.imports import Imports
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.verdict import Status
from certpri_core.options.batch_options import FORMATS, MAX_SIZE
from certpri_core.store.deleted_runs import notices_deletion
from certpri_core.store.label_sql import QueueRows
from certpri_core.utils.phrases import counted, listing, quoted
from certpri_core.utils.user_text import clean_name, storable

_WRITERS = {"csv": write_csv, "xlsx": write_xlsx, "label-studio": write_tasks}
_PICKS_AT_ONCE, _PAUSE = 100, 0.005  # so that desks get their turn meanwhile
_GATHERING_SECONDS = 1800
FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Batch:
    """Inputs that were sent out to be labeled.

    Attributes:
        id: Its id, by which it can be withdrawn or written again.
        name: The name of its file.
        labeler: Who labels it.
        size: The number of its inputs.
        held: The number of those that it still holds, as they have no answer yet.
        state: "open" while it holds any, and then "returned" or "withdrawn".
        blind: Whether it hides the predictions.
        at: When it was made, in seconds since 1970.
    """

    id: str
    name: str
    labeler: str
    size: int
    held: int
    state: str
    blind: bool
    at: float


@notices_deletion("_run")
class Batches:
    """A run's batches, from `Run.batches`."""

    def __init__(self, run: OpenRun) -> None:
        self._run = run

    def all(self) -> list[Batch]:
        """Return every batch, newest first.

        >>> batch = run.export_batch("batch.csv", size=5)
        >>> [(each.state, each.held) for each in run.batches.all()]
        [('open', 5)]
        >>> run.batches.withdraw(batch.id)
        5
        """
        with self._run.queue().rows() as rows:
            return [_described(rows, each) for each in reversed(batches_of(rows))]

    def export(
        self, path: FilePath, size: int, labeler: str, format: str | None, *, without_inputs: bool
    ) -> Batch:
        """Hold the next inputs and write them, as `Run.export_batch` describes."""
        format, target = _format_of(Path(path), format), self._target(path)
        batch = self.hold(size, labeler, target.name, without_inputs=without_inputs)
        try:
            self._write(batch.id, target, format)
        except BaseException:
            self.withdraw(batch.id)
            raise
        return batch

    def hold(self, size: int, labeler: str, name: str, *, without_inputs: bool = False) -> Batch:
        """Take the next inputs out of the queue for a new batch, and write no file yet."""
        if isinstance(size, bool) or not (isinstance(size, Integral) and 1 <= size <= MAX_SIZE):
            raise InputError(f"size is {size!r}. Use a whole number from 1 to {MAX_SIZE:,}.")
        queue, batch_id, labeler = (
            self._run.queue(),
            secrets.token_hex(4),
            clean_name(labeler, "labeler's name"),
        )
        moment, members = queue.ledger().served, self._gather(holder_of(batch_id), size, labeler)
        with_inputs = self._run.dataset.has_inputs and not without_inputs
        with queue.change() as change:
            tasks = change.rows.tasks(members).values()
            mine = [each for each in tasks if each.holder == holder_of(batch_id)]
            if not mine:
                raise InputError(f"No input is left for {labeler!r}: all are labeled, or held.")
            # Hiding only some predictions would mark those inputs.
            hides = any(each.opinion_count or each.pair_draw for each in mine)
            blind = change.policy.blind or queue.is_comparing or hides
            members = np.random.default_rng().permutation([e.input_index for e in mine]).tolist()
            record = BatchRecord(
                batch_id, storable(name), labeler, members, with_inputs, blind, moment, change.now
            )
            change.rows.add_batch(**asdict(record))
            change.rows.lease(members, record.holder, FOREVER)
            return _described(change.rows, record)

    def save(self, batch_id: str, path: FilePath, *, format: str | None = None) -> Batch:
        """Write a batch again, with all of its rows and no labels, in any format."""
        format = _format_of(Path(path), format)
        self._write(batch_id, self._target(path), format)
        return next(each for each in self.all() if each.id == batch_id)

    def withdraw(self, batch_id: str) -> int:
        """Return a batch's unanswered inputs to the queue, and their number.

        Its labels stay, and any that come later can still be imported.
        """
        with self._run.queue().change() as change:
            record, ledger = _record(change.rows, batch_id), change.ledger
            if not (held := change.rows.held_by(record.holder)):
                raise InputError(f"The batch {record.id} holds no inputs any more.")
            change.rows.lease(held, None, 0.0)
            change.rows.change_batch(record.id, withdrawn=True)
            since = ledger.in_serving_order()[record.moment :]
            is_untouched = len(held) == len(record.members) and not ledger.status[since].any()
            if is_untouched and np.isin(since, held).all():  # then it is as if it had never been
                change.give_back(since)
        return len(held)

    def _gather(self, holder: str, size: int, labeler: str) -> list[int]:
        """Lease inputs as a desk does, so that a crash before the batch is stored holds none."""
        queue, members = self._run.queue(), list[int]()
        status = queue.ledger().status
        with queue.rows() as rows:  # a tool may have named the labeler otherwise
            sent = [
                at for each in batches_of(rows) if each.labeler == labeler for at in each.members
            ]
        answered = {at for at in sent if status[at] != Status.UNLABELED}
        while len(members) < size:
            with queue.picking() as (change, picker):
                count = min(_PICKS_AT_ONCE, size - len(members))
                more = change.next_for(labeler, count, picker, answered)
                change.rows.lease(more, holder, change.now + _GATHERING_SECONDS)
            members += more
            if len(more) < count:
                break
            time.sleep(_PAUSE)
        return members

    def _target(self, path: FilePath) -> Path:
        """Refuse to write over a batch that somebody has begun to fill in."""
        target, labels = check_writable(path), 0
        if target.is_file():
            with suppress(InputError):
                labels = Imports(self._run).add(target, preview=True).count
        if labels:
            raise InputError(
                f"{target} holds {counted(labels, 'label')} that this run lacks. Import it first, "
                "or choose another name."
            )
        return target

    def _write(self, batch_id: str, target: Path, format: str) -> None:
        with self._run.queue().rows() as rows:
            record = _record(rows, batch_id)
        try:
            with tempfile.TemporaryDirectory(dir=target.parent, prefix=".batch-") as scratch:
                (folder := Path(scratch, "files")).mkdir()
                is_zip = target.suffix.lower() == ".zip"
                name = target.stem + FORMATS[format] if is_zip else target.name
                _WRITERS[format](self._run, self._rows(record), folder / name)
                if is_zip:
                    packed = shutil.make_archive(str(folder), "zip", folder)
                    Path(packed).replace(target)
                    return
                for each in sorted(
                    filter(Path.is_file, folder.rglob("*")), key=lambda p: p.name == name
                ):
                    (final := target.parent / each.relative_to(folder)).parent.mkdir(exist_ok=True)
                    each.replace(final)
        except OSError as error:
            raise InputError(f"{target} cannot be written: {error.strerror}.") from error

    def _rows(self, record: BatchRecord) -> Iterator[BatchRow]:
        dataset, records = self._run.dataset, self._run.table()["record"]
        ids = dataset.ids(np.array(record.members))
        blind = record.blind or self._run.policy().blind
        for row, (index, own) in enumerate(zip(record.members, ids, strict=True)):
            predicted = self._run.task.prediction(records[index])
            opaque = opaque_id(record.id, row)
            content = content_of(dataset, index) if record.with_inputs else None
            shown = opaque if record.with_inputs else own
            yield BatchRow(index, shown, opaque, blind, None if blind else predicted, content)


def _format_of(path: Path, format: str | None) -> str:
    by_ending = {ending: name for name, ending in FORMATS.items()}
    ending = path.suffix.lower()
    if format is not None and format not in FORMATS:
        raise InputError(f"format is {format!r}. Use one of {listing(FORMATS)}.")
    format = format or by_ending.get(ending, "csv")
    if ending not in (FORMATS[format], ".zip"):
        raise InputError(
            f"{path.name} does not end as the format {format} does. Use {FORMATS[format]}, or .zip "
            "to have all of its files in one."
        )
    return format


def _record(rows: QueueRows, batch_id: str) -> BatchRecord:
    if found := [each for each in batches_of(rows) if each.id == batch_id]:
        return found[0]
    raise InputError(f"This run has no batch with the id {quoted(batch_id)}.")


def _described(rows: QueueRows, record: BatchRecord) -> Batch:
    held = len(rows.held_by(record.holder))
    state = "open" if held else "withdrawn" if record.withdrawn else "returned"
    about = record.id, record.name, record.labeler, len(record.members)
    return Batch(*about, held, state, record.blind, record.created_at)
