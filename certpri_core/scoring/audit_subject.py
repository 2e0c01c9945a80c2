"""An audit's subject: the given labels stand in for predictions, and a model orders them."""

from dataclasses import replace

import numpy as np
import torch
from scipy.special import expit, log_expit, log_softmax

from certpri_core.annotations.predictions.logged_predictions import FIRM, Predictions
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.errors import InputError, warning
from certpri_core.metrics.cohens_kappa import cohens_kappa
from certpri_core.models.input_reader import Inputs
from certpri_core.models.subject import Batch, Subject
from certpri_core.options.unused_settings import unused_in_audit
from certpri_core.rankers import label_noise
from certpri_core.rankers.ensemble.agreement import chunks
from certpri_core.scoring.forward_pass import outputs_of, predict
from certpri_core.scoring.job_setup import OpenedJob
from certpri_core.scoring.logged_subject import LoggedBatch, LoggedSubject
from certpri_core.tasks import Task
from certpri_core.utils.phrases import counted, listing
from certpri_core.utils.progress_callback import ProgressCallback

METHODS = ("certpri", "consensus", "random")  # the others ask how sure a model is of itself
WIDTH = 32
TRIED, FEWEST_TRIED, LEAST_KAPPA = 200, 20, 0.2
BARE_ODDS = 20.0  # taken for an answer that has no confidence


def check_audit(opened: OpenedJob, origin: str) -> list[str]:
    """Refuse a job whose labels, in `truth`, cannot be audited, and return the notes on it."""
    if (given := opened.truth) is None:
        why = (opened.why_no_truth or "").removeprefix("There is no ground truth. ")
        advice = "Give a file of labels and the data, or name their column (--truth-column)."
        raise InputError(f"{origin} has no labels that the model could audit. {why or advice}")
    if (method := opened.settings.ranking.method).lower() not in METHODS:
        raise InputError(f"An audit cannot rank by {method!r}. Use one of {listing(METHODS)}.")
    notes = [f"This is an audit of the labels in {origin}. The model only orders the queue."]
    if len(missing := np.flatnonzero(~opened.task.is_known(given))):
        ids = listing(opened.subject.dataset.ids(missing[:3]))
        notes.append(
            warning(
                f"{origin} has no label for {counted(len(missing), 'input')}, such as {ids}, or "
                "several that disagree. They come first, and count as wrong labels."
            )
        )
    return notes + _doubts(opened.subject, given) + unused_in_audit(opened.settings)


def _doubts(model: Subject, given: np.ndarray) -> list[str]:
    """Try the model on a few inputs. Labels that meet the wrong inputs would all look wrong."""
    task, known, doubts = model.task, np.flatnonzero(model.task.is_known(given)), []
    rows = np.sort(np.random.default_rng(0).permutation(known)[:TRIED])
    answered = task.is_known(answers := predict(model, rows))
    if not answered.all():
        count = f"{np.count_nonzero(~answered):,} of {counted(len(rows), 'input')} tried"
        doubts.append(f"The model gives no answer for {count}. Such inputs get a middling place.")
    answers, labels = answers[answered], given[rows[answered]]
    if len(labels) >= FEWEST_TRIED and cohens_kappa(task, answers, labels) < LEAST_KAPPA:
        doubts.append(
            "The model agrees with the labels hardly more than by chance, so it cannot order "
            "them. Check that the rows and the classes are matched rightly."
        )
    return list(map(warning, doubts))


def ask_model(model: Subject, given: np.ndarray, report: ProgressCallback) -> dict[str, np.ndarray]:
    """Run the model once, and return its cues, its `chance` of each label, and its `outputs`.

    Those are folded into at most WIDTH columns, to find the inputs that it sees alike.
    """
    task, known, parts = model.task, model.task.is_known(given), []
    sure = model.logged.confidence if isinstance(model, LoggedSubject) else None  # for no scores
    for rows in chunks(len(given), 8 * model.batch_size):
        report("Asking the model", int(rows[0]), len(given))
        outputs = outputs_of(model, rows)
        known[rows] &= task.usable(outputs)
        if sure is not None and task.one_class:
            firm = task.decided(outputs)[:, None] == np.arange(task.n_outputs)
            firm = firm * np.log(BARE_ODDS * task.n_outputs)
            outputs = np.where(np.isnan(sure[rows, None]), firm, outputs)
        parts.append(_judge(task, outputs[known[rows]].clip(-1e30, 1e30), given[rows][known[rows]]))
    if not known.any():
        raise InputError("The model gives no output for any labeled input.")
    seen = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    found = {"outputs": seen["outputs"]}
    if task.has_classes:
        logs, count = (seen["given"], seen["rival"]), task.n_outputs
        found |= label_noise.probability_cues(*logs)
        if task.one_class:
            found |= label_noise.pair_cues(seen["pair"], *logs, count * (count - 1))
        if sure is None:
            found["chance"] = np.exp(seen["whole"])
        elif task.one_class:  # where an answer agrees, nothing says which class is its rival
            del found["label likeness"]
            found["label confusion"] *= seen["rival"] > seen["given"]
    else:
        found |= label_noise.gap_cues(seen["gap"])
    for name, values in found.items():  # an input without an output gets a place in the middle
        usual = np.nan if name == "chance" else np.median(values, axis=0)
        found[name] = np.full((len(given), *values.shape[1:]), usual, values.dtype)
        found[name][known] = values
    return found


def _judge(task: Task, outputs: np.ndarray, labels: np.ndarray) -> dict[str, np.ndarray]:
    """`given`, `rival` and `whole` are log-probabilities. A set is judged by its weakest class."""
    if not task.has_classes:
        gaps = outputs - labels
        return {"gap": np.abs(gaps).mean(axis=1), "outputs": _folded(np.arcsinh(gaps))}
    if not task.one_class:
        odds = outputs * (2 * labels - 1)
        own, rival = log_expit(odds.min(axis=1)), log_expit(-odds.min(axis=1))
        whole = log_expit(odds).sum(axis=1)
        return {"given": own, "rival": rival, "whole": whole, "outputs": _folded(expit(outputs))}
    logs, rows = log_softmax(outputs, axis=1), np.arange(len(outputs))
    own, chances = logs[rows, labels], _folded(np.exp(logs))
    logs[rows, labels] = -np.inf
    rival, pair = logs.max(axis=1), logs.argmax(axis=1) * task.n_outputs + labels
    return {"given": own, "rival": rival, "whole": own, "pair": pair, "outputs": chances}


def _folded(values: np.ndarray) -> np.ndarray:
    width = min(WIDTH, values.shape[1])
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % width)))
    return padded.reshape(-1, padded.shape[1] // width, width).sum(axis=1).astype(np.float16)


class AuditSubject(LoggedSubject):
    """Each input's outputs name its given label firmly, and its record says how suspect that is."""

    def __init__(
        self, given: np.ndarray, asked: dict[str, np.ndarray], dataset: Dataset, task: Task
    ) -> None:
        """`asked` is what `ask_model` returned."""
        nothing = Predictions(np.empty((0, task.n_outputs)), task.class_names, "given labels")
        super().__init__(nothing, dataset, replace(task, threshold=None))
        self._given, self._asked = given, asked
        self.cues = {name: asked[name] for name in label_noise.WEIGHTS if name in asked}

    def read(self, indices: np.ndarray) -> Inputs:
        task, given = self.task, self._given[indices]
        marks = given[:, None] == np.arange(task.n_outputs) if task.one_class else given == 1
        outputs = np.where(marks, FIRM, -FIRM) if task.has_classes else given
        outputs[~task.is_known(given)] = np.nan
        return Inputs(indices, self.dataset.ids(indices), outputs)

    def amend(self, scores: np.ndarray, indices: np.ndarray) -> np.ndarray:
        scores["log_odds"] = label_noise.support({k: cue[indices] for k, cue in self.cues.items()})
        scores["confidence"] = self._asked["chance"][indices] if "chance" in self._asked else np.nan
        return scores

    def batch(self, inputs: Inputs) -> Batch:
        return _AuditBatch(inputs, self.dataset, self._asked["outputs"][inputs.indices])


class _AuditBatch(LoggedBatch):
    def __init__(self, inputs: Inputs, dataset: Dataset, seen: np.ndarray) -> None:
        super().__init__(inputs, dataset)
        self._seen = torch.from_numpy(seen).float()

    def hidden(self, points: torch.Tensor | None = None) -> dict[str, torch.Tensor]:
        return {"the model's outputs": self._seen}
