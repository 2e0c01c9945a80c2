"""Says in a few lines how a job read its model and data. The other notes need --verbose."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from certpri_core.cli.terminal import print_message, print_notes
from certpri_core.errors import routine_notes
from certpri_core.utils.phrases import counted

if TYPE_CHECKING:
    from certpri_core.datasets.prepared.dataset import Dataset
    from certpri_core.models.subject import Subject
    from certpri_core.store.stored_run import Facts
    from certpri_core.tasks import Task


def print_summary(
    model: "Subject | Facts",
    task: "Task",
    dataset: "Dataset",
    assumptions: Sequence[str],
    notes: Sequence[str],
    *,
    verbose: bool,
) -> None:
    """Print what the predictions rest on, and with `verbose` all `notes` that are no warnings.

    The data's own notes are always shown, since they name its columns and its scaling.
    """
    about_data = routine_notes(dataset.notes)
    others = [n for n in routine_notes(notes if verbose else assumptions) if n not in about_data]
    hidden = set(routine_notes(notes)) - {*about_data, *others}
    source = f" from {dataset.name}, read as {dataset.form} data" if dataset.has_inputs else ""
    print_message(f"Data: {counted(len(dataset), 'input')}{source}.")
    print_notes([f"  {note}" for note in about_data])
    if verbose:
        print_notes([f"  Left out {file.name}: {file.reason}" for file in dataset.unreadable])
    more = f" --verbose adds {counted(len(hidden), 'note')}." if hidden else ""
    print_message(f"Model: {_model_in_words(model, task)}.{more}")
    print_notes([f"  {note}" for note in others])


def _model_in_words(model: "Subject | Facts", task: "Task") -> str:
    from certpri_core.store.stored_run import LOGGED

    what = model.description
    if what != LOGGED:
        what += f" on {model.device}" + (", as a black box" if model.black_box else "")
    if not task.has_classes:
        return f"{what}; a regression with {counted(model.n_outputs, 'output')}"
    return f"{what}; {model.n_outputs:,} classes; outputs read as {model.output_kind}"
