"""Adding second opinions to a run, and reading what they say."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from certpri_core.accounts import require_trust
from certpri_core.errors import DamagedFile, InputError
from certpri_core.io.stored_files import MISSING, load_arrays
from certpri_core.jobs.control import Jobs
from certpri_core.labeling.open_run import OpenRun
from certpri_core.models.hub import is_name
from certpri_core.options.column_settings import as_settings
from certpri_core.options.fields import check_names
from certpri_core.options.model_options import ModelOptions
from certpri_core.rankers.active.feature_store import CONSENSUS
from certpri_core.rankers.opinion_records import OPINIONS_RESULT, WeightedOpinions
from certpri_core.rankers.registry import uses_opinions
from certpri_core.store import opinion_files as stored
from certpri_core.store.deleted_runs import notices_deletion
from certpri_core.store.stored_run import StoredRun
from certpri_core.store.uploads import Upload, is_log
from certpri_core.tasks import Value

_OWN_OPTIONS = ("trust_code", "model_code", "architecture", "outputs", "output_key", "columns")


@dataclass(frozen=True)
class OpinionSummary:
    """How often one opinion disagrees with the model, and how much it counts."""

    name: str
    added: bool  # False for a built-in opinion
    answered: int
    disagrees: int | None  # None for one that only tells how hard an input is
    share: float  # in the consensus, before any label


@dataclass(frozen=True)
class InputOpinions:
    """What the opinions say of one input."""

    answers: list[tuple[str, Value | None, bool]]  # each one's name and answer, and if it disagrees
    views: int  # the number of augmentations
    overturning: list[str]  # the augmentations under which the model itself disagrees
    rank: int  # in the consensus, from 1


def listed_opinions(
    run: StoredRun, *only: str
) -> tuple[list[stored.SourceRow], dict[str, np.ndarray] | None]:
    """Return the added opinions and all opinions' saved arrays, which must agree."""
    files, path = run.files, run.files.result_path(OPINIONS_RESULT)
    with files.settled():
        entries = stored.read_source_list(files)
        is_used = entries or uses_opinions(run.settings.ranking.method)
        is_due = (is_used and run.was_scored()) or (files.signals / CONSENSUS).exists()
        saved = load_arrays(path, *only) if is_due or path.exists() else None
    heard = {key for _, _, key, *_ in json.loads(saved["about"].item())} if saved else set()
    if heard - {"", *(entry["key"] for entry in entries)}:
        if not files.opinion_list.exists():
            raise DamagedFile(files.opinion_list, MISSING)
        raise DamagedFile(path, "holds an opinion that was never fully added")
    return entries, saved


def check_copies(run: StoredRun, entries: Iterable[stored.SourceRow]) -> None:
    for entry in entries:
        for name in filter(None, (entry["given"], entry["train"])):
            run.check_copy(name)


@notices_deletion("_run")
class SecondOpinions:
    """A run's second opinions, from `Run.opinions`. With `wait`, work is done in this process."""

    def __init__(self, run: OpenRun, *, signed_in: bool) -> None:
        self._run, self._jobs, self._signed_in = run, Jobs(run), signed_in

    def added(self) -> dict[str, str]:
        """Return the name of each model, file or encoder that was given, by its key."""
        return {entry["key"]: entry["name"] for entry in listed_opinions(self._run, "about")[0]}

    def add(
        self,
        second_opinion: Any = None,
        *,
        embeddings: Any = None,
        train_embeddings: Any = None,
        wait: bool = True,
        **options: Any,
    ) -> None:
        """Add opinions, and rank again by their consensus. One that does not fit changes nothing.

        Args:
            second_opinion: A model or its predictions, or a list of them.
            embeddings: An encoder, or an array with one row per input.
            train_embeddings: The same array for the training inputs.
            **options: Any of trust_code, model_code, architecture, outputs, output_key and columns.

        Example:
            >>> run.opinions.add(model)
            >>> [(each.name, each.disagrees) for each in run.opinions.standings()]
            [('opinion 1', 0)]
            >>> run.opinions.on(0).answers
            [('opinion 1', 0, False)]
            >>> run.opinions.remove("opinion 1")
        """
        given = {"embeddings": embeddings, "train_embeddings": train_embeddings}
        self.add_each([given | options | {"second_opinion": second_opinion}], wait=wait)

    def add_each(self, opinions: Iterable[dict[str, Any]], *, wait: bool = True) -> None:
        """Add opinions that have options of their own, all or none. Each holds `add`'s keywords.

        >>> run.opinions.add_each([{"second_opinion": model, "outputs": "logits"}])
        """
        sources = [source for keywords in opinions for source in self._sources(dict(keywords))]
        if not sources:
            raise InputError("Give a model, a file of predictions, an encoder or embeddings.")
        stored.check_count(len(self.added()) + len(sources))
        self._check_free()
        self._jobs.start("opinions", wait=wait, added=stored.copy_sources(self._run.files, sources))

    def remove(self, name: str, *, wait: bool = True) -> None:
        """Drop an added opinion, by its name or its key."""
        added = self.added()
        weighted = None if name in (*added, *added.values()) else self._weighted()
        sources = (
            {each.source for each in weighted.opinions if each.name == name} if weighted else ()
        )
        keys = [key for key in added if name in (key, added[key]) or key in sources]
        if len(keys) != 1:
            known = ", ".join(f"{added[key]} ({key})" for key in added) or "none"
            raise InputError(f"{name!r} does not name one added opinion. This run has: {known}.")
        self._check_free()
        self._jobs.start("opinions", wait=wait, removed=keys[0])

    def standings(self) -> list[OpinionSummary]:
        """Return a summary of each opinion, or nothing if they have not been asked yet."""
        summaries, weighted = [], self._weighted()
        for each, share in weighted.others if weighted else ():
            added = bool(each.source)
            disagrees = None if each.answers is None else int(each.dissent.sum())
            summaries.append(OpinionSummary(each.name, added, each.answered, disagrees, share))
        return summaries

    def warnings(self) -> list[str]:
        return weighted.warnings() if (weighted := self._weighted()) else []

    def on(self, index: int) -> InputOpinions | None:
        """Return what the opinions with any weight say of input `index`, or None if unasked."""
        if (weighted := self._weighted()) is None:
            return None
        answers = [
            (each.name, self._run.task.known(each.answers[index]), bool(each.dissent[index]))
            for each, share in weighted.others
            if each.answers is not None and (each.source or share > 0)
        ]
        overturning = [each.name for each in weighted.augmentations if each.dissent[index]]
        scores, own = weighted.consensus, weighted.consensus[index]
        rank = np.count_nonzero(scores < own) + np.count_nonzero(scores[:index] == own) + 1
        return InputOpinions(answers, len(weighted.augmentations), overturning, int(rank))

    def _sources(self, options: dict[str, Any]) -> list[stored.OpinionSource]:
        sources = stored.pop_sources(options)
        check_names(options, _OWN_OPTIONS)
        ModelOptions(**{n: options[n] for n in options if n not in ("model_code", "columns")})
        options["columns"] = as_settings(options.get("columns"))
        if self._signed_in:
            given = (file for source in sources for file in (source.given, source.train))
            files = [options.get("model_code"), *given]
            named = [f for f in files if is_name(f, None) and "@" in str(f)]  # and so no path
            if not all(f is None or isinstance(f, Upload) or f in named for f in files):
                raise InputError("Upload the file. A signed-in user cannot name one on the server.")
            if not all(is_log(file) for file in files if file):
                require_trust(options)
        return [replace(source, options=options) for source in sources]

    def _weighted(self) -> WeightedOpinions | None:
        _, saved = listed_opinions(self._run)
        return None if saved is None else WeightedOpinions.of(saved)

    def _check_free(self) -> None:
        self._run.table()  # refuses a run that is not open yet
        busy = ["opinions", *["score"] * uses_opinions(self._run.settings.ranking.method)]
        if any(job and job.running for job in map(self._jobs.latest, busy)):
            raise InputError("This run is still asking its opinions. Wait for that, or cancel it.")
