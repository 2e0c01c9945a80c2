"""Find a run's missing and cut files, by opening each part of the run as its readers do."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

from certpri_core.analysis.slices.attributes.attribute_table import (
    METADATA,
    check_metadata,
    open_measured,
)
from certpri_core.datasets.prepared.input_ids import ID_FILES
from certpri_core.errors import DamagedFile, InputError
from certpri_core.io.stored_files import Stamp, check_whole, load_arrays, stamp_of
from certpri_core.jobs.second_opinions import check_copies, listed_opinions
from certpri_core.rankers.active.feature_store import CONSENSUS, open_queue_features
from certpri_core.rankers.opinion_records import OPINIONS_RESULT
from certpri_core.store.candidate_files import candidates_in, predictions_path
from certpri_core.store.checkpoint_file import CheckpointFile, check_plans, check_refining
from certpri_core.store.opinion_files import read_source_list
from certpri_core.store.stored_run import StoredRun


class Part(Enum):
    """The parts of a run that are lost, and rebuilt, as a whole."""

    MODEL, INPUTS, ID_LOOKUP, TRUTH, METADATA = "model", "inputs", "lookup", "truth", "metadata"
    TABLE, SCREENING, REFINING, PLAN = "table", "screening", "refining", "plan"
    OPINION_LIST, OPINION_COPY, OPINIONS = "opinion list", "opinion copy", "opinions"
    FEATURES, ATTRIBUTES, SAMPLES, RESULT = "features", "attributes", "samples", "result"
    ANSWERS, CANDIDATE = "answers outside the classes", "candidate"


UNCHANGED = "No label has changed."  # ends the list of what resuming could not rebuild
_RESTORE = "It cannot be rebuilt. Restore it from a backup, or"
_AGAIN = f"{_RESTORE} export the labels and import them into a new run."
_REMEDIES = {
    Part.MODEL: _AGAIN,
    Part.INPUTS: _AGAIN,
    Part.METADATA: f"{_RESTORE} resume the run without its metadata, and add that again.",
    Part.OPINION_LIST: f"{_RESTORE} resume the run without its added opinions, and add them again.",
    Part.OPINION_COPY: f"{_RESTORE} remove that opinion, and add it again.",
    Part.CANDIDATE: f"{_RESTORE} remove that version from the comparison, and add it again.",
    Part.TRUTH: "Resuming the run rebuilds it if it came with the inputs. If not, restore it.",
    Part.RESULT: "Resuming the run clears it, and it is made again when it is next asked for.",
}
_AFTER_RESUMING = {
    Part.METADATA: "It cannot be rebuilt, so the run goes on without metadata. Add that again.",
    Part.OPINION_LIST: "It cannot be rebuilt, so the added opinions are gone. Add them again.",
    Part.OPINION_COPY: _REMEDIES[Part.OPINION_COPY],
    Part.CANDIDATE: _REMEDIES[Part.CANDIDATE],
}
_known: WeakKeyDictionary[StoredRun, tuple[object, list["Damage"]]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Damage:
    """A file of a run that is missing or cut short. As text, it says what to do."""

    part: Part
    path: Path
    problem: str

    @property
    def remedy(self) -> str:
        return _REMEDIES.get(self.part, "Resuming the run rebuilds it.")

    def __str__(self) -> str:
        return f"{self.path} {self.problem}. {self.remedy}"

    def as_lost(self) -> str:
        """Say what is left to do once resuming has not rebuilt the file."""
        return f"{self.path} {self.problem}. {_AFTER_RESUMING.get(self.part, _AGAIN)}"


def find_damage(run: StoredRun) -> list[Damage]:
    """Return the first damaged file of each part. The answer is kept until a file changes."""
    if (row := run.row()).facts is None:  # nothing is prepared yet
        return []
    stamp = _stamps(run.files.folder), run.was_scored(), row.candidates
    if (known := _known.get(run)) is None or known[0] != stamp:
        found: dict[Path, Damage] = {}
        for part, check in _checks(run):
            try:
                check()
            except DamagedFile as error:
                own = _part_of(error.path, part)
                found.setdefault(error.path, Damage(own, error.path, error.problem))
            except InputError:  # such as a newer CertPri's files, which say so when they are used
                continue
        run.row()  # a deleted run says so
        known = _known[run] = stamp, list(found.values())
    return known[1]


def _stamps(folder: Path) -> list[tuple[Path, Stamp]]:
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return [(path, stamp_of(path)) for path in paths if path.suffix != ".log"]


def _part_of(path: Path, checked: Part) -> Part:
    if checked is Part.INPUTS and path.name == ID_FILES[-1]:
        return Part.ID_LOOKUP
    is_list = checked in (Part.OPINIONS, Part.OPINION_COPY) and path.parent.name == "opinions"
    return Part.OPINION_LIST if is_list else checked


def _checks(run: StoredRun) -> list[tuple[Part, Callable[[], object]]]:
    files, facts = run.files, run.facts
    results = {
        "samples": (Part.SAMPLES, True),
        "truth": (Part.TRUTH, facts.has_truth),
        "given": (Part.INPUTS, bool(facts.audit)),
        "train-truth": (Part.TRUTH, facts.has_train_truth),
        "outside": (Part.ANSWERS, facts.has_outside),
        METADATA: (Part.METADATA, False),
        OPINIONS_RESULT: (Part.OPINIONS, False),
    }
    names = {name for name, (_, is_expected) in results.items() if is_expected}
    names |= {path.stem for path in files.results.glob("*.npz")}
    return [
        (Part.MODEL, partial(run.check_copy, run.row().sources["model"])),
        (Part.INPUTS, run.check_inputs),
        (Part.TABLE, run.table),
        (Part.PLAN, partial(check_plans, files.checkpoints)),
        (Part.SCREENING, partial(_check_screening, run)),
        (Part.REFINING, partial(_check_refining, run)),
        (Part.OPINIONS, partial(listed_opinions, run, "about")),
        (Part.OPINION_COPY, lambda: check_copies(run, read_source_list(files))),
        (Part.METADATA, partial(check_metadata, files)),
        (Part.FEATURES, partial(_check_features, run)),
        (Part.ATTRIBUTES, lambda: files.attributes.exists() and open_measured(files.attributes)),
        *(
            (Part.CANDIDATE, partial(check_whole, predictions_path(files, each.key)))
            for each in candidates_in(run.row())
        ),
        *(
            (results.get(name, (Part.RESULT,))[0], partial(check_whole, files.result_path(name)))
            for name in sorted(names)
        ),
    ]


def _check_screening(run: StoredRun) -> None:
    CheckpointFile(run.files.checkpoints, "screen").check(run.facts.inputs * run.is_open)


def _check_refining(run: StoredRun) -> None:
    refined = 0
    with suppress(InputError):  # the table has a check of its own
        refined = int(run.table()["fit_row"].max()) + 1
    check_refining(run.files.checkpoints, refined)


def _check_features(run: StoredRun) -> None:
    if (folder := run.files.signals).exists():
        open_queue_features(folder, run.facts.inputs, with_consensus=False)
        if run.files.has_result(OPINIONS_RESULT) or (folder / CONSENSUS).exists():
            load_arrays(folder / CONSENSUS, "columns")  # the first release had neither file
