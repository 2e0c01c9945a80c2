"""Turn a reading of a log into predictions, and hold its scores to its stated answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit, logit

from certpri_core.annotations.predictions.answer_decoder import AnswerDecoder, names_in
from certpri_core.annotations.predictions.logged_predictions import (
    BARE,
    FIRM,
    LEAST,
    LIFT,
    NO_CLASS_GIVEN,
    TIE,
    Predictions,
    as_probabilities,
    lift_classes,
    threshold_conflict,
)
from certpri_core.annotations.reader.classes import class_headings, class_in_heading, class_order
from certpri_core.annotations.reader.headings import mentions
from certpri_core.annotations.reader.readings import Roles
from certpri_core.errors import InputError, warning
from certpri_core.io import limits
from certpri_core.io.tables.columns import Column
from certpri_core.io.tables.headers import column_key
from certpri_core.io.tables.number_formats import is_missing
from certpri_core.tasks.class_task import sums_to_one
from certpri_core.tasks.label_formats import (
    class_finder,
)
from certpri_core.utils.phrases import counted, quoted


class StatedAnswerDiffers(InputError):
    """No rule gives a log's answers from its scores."""


class ThresholdConflict(ValueError):
    """It passes through the trials of readings, since no other reading would settle it."""


@dataclass
class Decoder(AnswerDecoder):
    outputs: str = "auto"
    renames: bool = False  # whether a class list may give a log's classes other names
    notes: list[str] = field(default_factory=list)

    def decode(self, roles: Roles, *, strict: bool = False) -> Predictions:
        """With `strict`, stated answers have to follow from the scores by some threshold."""
        scores, answers = roles.get("scores"), roles.get("answer", ())
        if not (scores or answers or roles.get("samples")):
            raise InputError(f"Name the answer, the scores or the samples of {self.table.name}.")
        if not self.task.has_classes:
            values = self.table.matrix(answers or scores or ())
            self._check_width(values.shape[1])
            return Predictions(values, None, "values")
        if scores:
            found = self._from_scores(scores, roles.get("label", ()))
            return self._with_answers(found, answers, strict) if answers else found
        truth = roles.get("label", ())
        if not (self.task.one_class or roles.get("confidence")):
            return self._from_sets(answers, truth)
        if samples := roles.get("samples"):
            return self._from_samples(samples, answers, truth)
        return self._from_answers(answers, roles.get("confidence", ()), truth)

    def _from_scores(self, columns: Sequence[Column], truth: Sequence[Column]) -> Predictions:
        values, task = self.table.matrix(columns), self.task
        limits.check_outputs(self.table.name, values.shape)
        is_mapping = len(columns) > 1 and all(column.nested for column in columns)
        absent: np.ndarray = np.isnan(values) & is_mapping
        absent &= ~absent.all(axis=1, keepdims=True)  # a mapping may hold only the best few
        kind = self._kind(values, columns[0].name, is_cut=bool(absent.any()))
        if kind == BARE:
            is_known = (
                (values == 1).sum(axis=1, keepdims=True) == 1
                if task.one_class
                else np.min(values, axis=1, keepdims=True) >= 0
            )
            values = np.where(is_known, FIRM * (2 * values - 1), np.nan)
        elif kind == "probabilities":
            np.log(np.maximum(values, LEAST, out=values), out=values)
        elif kind == "sigmoid":
            shares = as_probabilities(values)
            values = logit((values if shares is None else shares).clip(LEAST, 1 - 1e-16))
        values[absent] = np.log(LEAST)
        found = Predictions(values, None, kind)
        if task.one_class and values.shape[1] == 1:
            pair = [np.zeros(len(values)), values[:, 0]]
            named = self._class_of(columns[0], truth)
            found.outputs = np.column_stack(pair[::-1] if named == 0 else pair)
            found.unplaced = columns[0].name if named is None else None
        headings = self.table.class_names or class_headings(columns, task.class_names)
        self._check_width(found.outputs.shape[1])
        if headings and len(headings) == found.outputs.shape[1]:
            self._arrange(found, headings, is_sorted=bool(absent.any()))
        found.class_names = task.class_names or found.class_names
        if kind == BARE:
            found.confidence, found.listed = (
                np.full(len(values), np.nan),
                np.zeros(len(values), int),
            )
        return found

    def _kind(self, values: np.ndarray, heading: str, *, is_cut: bool) -> str:
        name, stated = self.table.name, self.outputs
        rows = np.isfinite(np.fmax.reduce(values, axis=1) if is_cut else values.max(axis=1))
        if not rows.any():
            raise InputError(f"{name} has no row of finite numbers. Log the outputs again.")
        whole, values = values, values if rows.all() else values[rows]
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        within, alone = (
            low >= 0 and high <= 1 + 1e-4,
            values.shape[1] == 1 or not self.task.one_class,
        )
        squashed = "sigmoid" if alone or stated == "sigmoid" else "probabilities"
        if stated in ("probabilities", "sigmoid") and not (low >= 0 and high <= 100):
            raise InputError(
                f"{name} holds values from {low:.3g} to {high:.3g}, which cannot be {stated!r}. "
                "Set outputs to 'auto' or 'logits'."
            )
        if stated != "auto":
            is_share = stated in ("probabilities", "sigmoid") or (
                alone and stated.startswith("log-")
            )
            return squashed if is_share else "logits"
        words = column_key(heading).split("_")
        if {"logit", "logits"} & {word.rstrip("0123456789") for word in words}:
            return "logits"
        is_whole = all(np.array_equal(x, x.round(), equal_nan=True) for x in (values[:99], values))
        if is_whole and low >= -1 and high <= 1 and values.shape[1] > 1:
            return BARE
        if is_cut or alone:
            is_called = mentions(heading, "scores", "confidence")
            is_log = high <= 0 and any(word.startswith("log") for word in words)
            is_percent = low >= 0 and 1 < high <= 100 and (is_called or high > 50 or is_cut)
            if is_percent and is_called and alone:
                self._check_alike(np.fmax.reduce(whole, axis=1) > 1, 0.02, "a score above 1")
            return squashed if within or is_percent or (is_log and alone) else "logits"
        totals = values.sum(axis=1)
        is_votes = is_whole and low >= 0 and np.ptp(totals) == 0
        if low >= 0 and (is_votes or sums_to_one(values) or sums_to_one(values / 100)):
            return "probabilities"
        if within:
            raise InputError(
                f"The rows of {name} lie in [0, 1] but do not add up to 1. If an input may have "
                "several classes, set --task multilabel. If it has one, log every class's "
                "probability, or set --outputs probabilities to scale the rows to 1."
            )
        is_share = (np.abs(whole.sum(axis=1) - 1) < 0.02) & (whole.min(axis=1) >= 0)
        self._check_alike(rows & ~is_share, 0.5, "scores that are no probabilities")
        return "logits"

    def _class_of(self, column: Column, truth: Sequence[Column]) -> int | None:
        """Return the class that a lone score's heading names, as prob_0 and p_fraud do."""
        if column.name.isdecimal():  # that is how pandas heads a column that has no name
            return None
        names = self.task.class_names or self.vocabulary
        if not names and len(words := self._words(truth)) == 2:
            names = names_in(words)
        named = class_in_heading(column.name, names)
        return class_in_heading(column.name, ["0", "1"]) if named is None else named

    def _check_width(self, width: int) -> None:
        if self.task.n_outputs not in (0, width):
            raise InputError(
                f"{self.table.name} has {counted(width, 'output')} an input, and the model has "
                f"{self.task.n_outputs:,}. Give predictions for the same task, and its classes."
            )

    def _arrange(self, found: Predictions, headings: list[str], *, is_sorted: bool) -> None:
        """Put the outputs in the order of the classes: by name if both sides have names."""
        task, count = self.task, len(headings)
        numbers = [int(each) for each in headings if each.lstrip("-").isdecimal()]
        is_named = set(map(class_finder(task.class_names), headings)) == set(range(count))
        if len(numbers) == count and not (is_named or self.table.class_names):
            order = np.argsort(numbers)  # p10 sorts before p2 as text
        elif task.n_outputs:
            order, notes = class_order(self.table.name, headings, task, may_rename=self.renames)
            found.notes += notes
        else:
            order = np.argsort(headings) if is_sorted else np.arange(count)
        if (order != np.arange(count)).any():
            found.outputs = found.outputs[:, order]
        names = [headings[at] for at in order]
        is_named = names != list(map(str, range(count))) and not self.task.n_outputs
        found.class_names = names if is_named else None

    def _with_answers(
        self, found: Predictions, columns: Sequence[Column], strict: bool
    ) -> Predictions:
        """Make the stated answers the predictions, moving the scores to their threshold."""
        task, outputs, name = found.task_of(self.task), found.outputs, columns[0].name
        is_nameless = task.one_class and not (task.class_names or self.task.n_outputs)
        if is_nameless and (names := names_in(self._words(columns))):
            task = replace(task, class_names=_in_order_of_scores(names, columns[0], outputs))
            found.class_names = task.class_names if "" not in (task.class_names or ()) else None
        if task.one_class:
            given = self._indices(columns[:1], task, found)[:, 0]
            chosen = given[:, None] == np.arange(task.n_outputs)
        else:
            chosen = self._sets(columns, task, found) == 1
        rows = np.isfinite(outputs.max(axis=1))
        rows[list(found.outside)] = False
        found.outside = {row: text for row, text in found.outside.items() if not is_missing(text)}
        if 2 * len(found.outside) > len(rows):
            raise StatedAnswerDiffers(f"Most answers in {quoted(name)} are none of the classes.")
        cuts = np.zeros(1) if task.one_class else logit(task.options.thresholds)
        if task.one_class and task.n_outputs > 2:
            own = outputs[np.arange(len(given)), given]
            differs = rows & (own < outputs.max(axis=1) - TIE)
        else:
            margins = (np.diff(outputs, axis=1) if task.one_class else outputs) - cuts
            sides = chosen[:, -margins.shape[1] :]
            is_lone = (
                task.one_class and found.kind != "probabilities" and not outputs[rows, 0].any()
            )
            own, side = margins[rows, 0], sides[rows, 0]
            if is_lone and _threshold(own, side) is None and _threshold(-own, side) is not None:
                outputs, margins = outputs[:, ::-1].copy(), -margins  # the score is class 0's
                found.follows_scores = False
            if task.one_class:
                found.moved, found.unplaced = 0.0, None
            else:
                self._check_set_threshold(margins[rows] + cuts, sides[rows], name)
            shifts = [_threshold(m[rows], s[rows]) for m, s in zip(margins.T, sides.T, strict=True)]
            differs = rows & (((margins > TIE) & ~sides) | ((margins < -TIE) & sides)).any(axis=1)
            if None not in shifts and differs.any():
                outputs[:, -len(shifts) :] -= shifts
                found.moved = shifts[0] if task.one_class else None
                differs[:], found.follows_scores = False, False
                tuned = ", ".join(f"{cut:.3g}" for cut in expit(cuts + np.array(shifts))[:8])
                found.notes.append(
                    f"The answers in {quoted(name)} follow a threshold of about {tuned}. "
                    "Confidence is measured from there."
                )
        if differs.any():
            sentence = (
                f"In {counted(int(differs.sum()), 'row')} of {self.table.name}, such as line "
                f"{self.table.line_of(int(differs.argmax())):,}, the answer in {quoted(name)} is "
                "not what the outputs give."
            )
            if strict:
                raise StatedAnswerDiffers(f"{sentence} Check the order of the columns.")
            found.notes.append(warning(f"{sentence} The stated answer is the prediction."))
        if task.one_class:
            lift_classes(outputs, np.where(rows, given, NO_CLASS_GIVEN))
        else:
            held = np.where(
                chosen, np.maximum(outputs, cuts + LIFT), np.minimum(outputs, cuts - LIFT)
            )
            outputs[rows] = held[rows]
        outputs[list(found.outside)] = np.nan
        return replace(found, outputs=outputs)

    def _check_set_threshold(self, scores: np.ndarray, sides: np.ndarray, name: str) -> None:
        options = self.task.options
        gaps = scores - logit(options.thresholds)[: scores.shape[1]]
        conflicts = (((gaps > TIE) & ~sides) | ((gaps < -TIE) & sides)).any()
        if conflicts and options.has_threshold:
            where = f"in {quoted(name)} of {self.table.name}"
            raise ThresholdConflict(threshold_conflict(where, options.threshold))


def _threshold(margins: np.ndarray, chosen: np.ndarray) -> float | None:
    """Return the shift, as near to 0 as may be, from which a class is chosen, or None."""
    below, above = margins[~chosen].max(initial=-np.inf), margins[chosen].min(initial=np.inf)
    if below > above + TIE:
        return None
    if below <= TIE and above >= -TIE:
        return 0.0
    return float((below + above) / 2 if np.isfinite(below + above) else np.clip(0, below, above))


def _in_order_of_scores(names: list[str], answers: Column, outputs: np.ndarray) -> list[str]:
    """Name the classes of a list of scores after the answers. One that never wins gets ""."""
    texts, codes = answers.coded
    find = class_finder(names)
    given = np.array([-1 if (at := find(text)) is None else at for text in texts])[codes]
    if len(names) == outputs.shape[1] == 2:
        margins = np.diff(outputs, axis=1)[:, 0]
        return sorted(names, key=lambda name: np.nanmedian(margins[given == names.index(name)]))
    winners = outputs.argmax(axis=1)
    votes = (given[(winners == at) & (given >= 0)] for at in range(outputs.shape[1]))
    return [names[np.bincount(own).argmax()] if len(own) else "" for own in votes]
