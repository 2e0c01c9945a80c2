"""What changed between two versions: input by input, by class and by slice."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.analysis.slices.attributes.attribute_table import AttributeTable, Source
from certpri_core.analysis.slices.beam_search import BeamSearch, Objective, gains_of
from certpri_core.analysis.slices.candidate_rules import MAX_LABELED
from certpri_core.analysis.slices.rule_names import name_of
from certpri_core.analysis.slices.rules import Condition, Rule, members_of
from certpri_core.analysis.slices.run_slices import Slicing
from certpri_core.errors import InputError
from certpri_core.labeling import exports
from certpri_core.labeling.export_files import Sheet
from certpri_core.labeling.verdict import Status
from certpri_core.labeling.version_pairs import Gains, Standings
from certpri_core.metrics.version_race import Pair
from certpri_core.options.version_options import CHANGE_EXPORTS
from certpri_core.tasks.typed_numbers import short_number
from certpri_core.utils.phrases import listing
from certpri_core.utils.progress_callback import ProgressCallback, silent

MAX_GROUPS, MAX_LEVELS, BANDS = 30, 12, 5
_GROUP_COLUMNS = "name disagreements mended broke change_low change change_high origin"
_PART = 10_000


@dataclass(frozen=True)
class GroupChange:
    """How a group of inputs fares under the new version.

    Attributes:
        name: The class, or the slice's rule in words.
        disagreements: The number of its inputs that the two versions answer differently.
        mended: The number of those that a label shows only the new version to have right.
        broke: The number that only the run's own model has right.
        change: Mended less broken among all of them, labeled or not, as (low, value, high).
        origin: Why a slice is listed: "metadata", "weak spot" of the run's model, or "search".
    """

    name: str
    disagreements: int
    mended: int
    broke: int
    change: tuple[int, float, int]
    origin: str = ""


class Changes:
    """What a version changes. Get it from `Comparison.changes`."""

    def __init__(self, slicing: Slicing, standings: Standings, pair: Pair) -> None:
        self._slicing, self._report = slicing, slicing.report
        self._standings, self._pair = standings, pair
        self._differs, self._gains = standings.versions.weights(pair) > 0, standings.gains(pair)
        self._old, self.predicted = (standings.versions.predicted[key] for key in pair)

    def indices(self, gain: int) -> np.ndarray:
        """Return the inputs that are known to be mended, for a `gain` of 1, or broken, for −1."""
        served, gains = self._standings.served, self._gains
        return served[(gains.least == gain) & (gains.most == gain) & self._differs[served]]

    @cached_property
    def broke(self) -> list[str]:
        """The ids of the labeled inputs that only the run's own model has right."""
        return self._report.run.dataset.ids(self.indices(-1))

    @cached_property
    def mended(self) -> list[str]:
        """The ids of the labeled inputs that only the new version has right."""
        return self._report.run.dataset.ids(self.indices(1))

    def by_class(self) -> list[GroupChange]:
        """Return the change for each true class, worst first.

        For multi-label it counts whether that one class is right. A regression has ranges of the
        run's own prediction instead.

        >>> run.compare(model, name="v2").changes.by_class()
        []
        """
        task = self._report.task
        if not task.has_classes:
            return _worst_first([self._group(*band) for band in self._bands()])
        rows, labels = np.flatnonzero(self._differs), self._standings.labels
        old, new, served = self._old[rows], self.predicted[rows], self._standings.served
        sizes = [
            np.count_nonzero(task.holds(old, k) != task.holds(new, k))
            for k in range(task.n_outputs)
        ]
        known, usable = task.is_known(labels), self._standings.status != Status.UNUSABLE
        otherwise, groups = 0 if task.one_class else -1, []
        for k in np.argsort(-np.array(sizes), kind="stable")[:MAX_GROUPS].tolist():
            added = task.holds(self.predicted, k).astype(np.int8) - task.holds(self._old, k)
            has = task.holds(labels, k)
            ends = [
                added[served] * usable * np.where(known, np.where(has, 1, otherwise), end)
                for end in (1, otherwise)
            ]
            gains = Gains(np.minimum(*ends), np.maximum(*ends))
            groups.append(
                self._group(
                    task.class_name(k), added != 0, gains, added if task.one_class else None
                )
            )
        return _worst_first(groups)

    def by_slice(self, progress: ProgressCallback = silent) -> list[GroupChange]:
        """Return the change for each slice, worst first. The first call measures the inputs.

        The slices are the metadata's categories, the run's own slices, and the groups in which a
        search finds that the new version breaks or mends the most. Those last may be chance.
        """
        attributes = self._slicing.measured_traits(progress)
        groups = [(rule, "search") for sign in (-1, 1) for rule in self._searched(attributes, sign)]
        groups += [
            ((Condition(at, level, level),), "metadata")
            for at, each in enumerate(attributes.all)
            if each.source == Source.METADATA and each.missing <= MAX_LEVELS
            for level in range(each.missing)
        ]
        found = {each.name: (each.members, "weak spot") for each in self._slicing.find(progress)}
        for rule, origin in groups[: 2 * MAX_GROUPS]:
            found[name_of(rule, attributes)] = members_of(rule, attributes), origin
        return _worst_first(
            [self._group(name, members, origin=origin) for name, (members, origin) in found.items()]
        )

    def sheet(self, what: str = "disagreements") -> Sheet:
        """Return the rows that `export` writes."""
        if what not in CHANGE_EXPORTS:
            raise InputError(f"what is {what!r}. Use one of {listing(CHANGE_EXPORTS)}.")
        if what in ("classes", "slices"):
            columns = _GROUP_COLUMNS.split()[: None if what == "slices" else -1]
            groups = self.by_class() if what == "classes" else self.by_slice()
            ends = (dict(zip(columns[4:], each.change, strict=False)) for each in groups)
            return Sheet(
                columns, [vars(each) | more for each, more in zip(groups, ends, strict=True)]
            )
        indices = np.flatnonzero(self._differs)
        if what != "disagreements":
            indices = np.sort(self.indices(1 if what == "mended" else -1))
        names = "id outcome label label_name predicted predicted_name candidate candidate_name"
        return Sheet(exports.columns_for(names, self._report.task), self._rows(indices))

    def export(self, path: str | os.PathLike[str], what: str = "disagreements") -> int:
        """Write "disagreements", "broke", "mended", "classes" or "slices", and count the rows.

        >>> run.compare(model, name="v2").changes.export("broke.csv", "broke")
        0
        """
        if (ending := Path(path).suffix.lower()) in (".xlsx", ".json", ".parquet"):
            raise InputError(f"This export cannot be a {ending} file. Name it .csv or .jsonl.")
        return self.sheet(what).save(path)

    def _rows(self, indices: np.ndarray) -> Iterator[dict[str, Any]]:
        task, ledger, gains = self._report.task, self._report.ledger, self._gains
        for start in range(0, len(indices), _PART):
            part = indices[start : start + _PART]
            for index, name in zip(part.tolist(), self._report.run.dataset.ids(part), strict=True):
                place, status = ledger.position[index], Status(ledger.status[index])
                outcome, label = status.name.lower(), None
                if status in (Status.PASS, Status.BUG):
                    label = task.known(self._standings.labels[place])
                    outcome = {
                        (1, 1): "mended",
                        (-1, -1): "broke",
                        (0, 0): "both right" if status == Status.PASS else "both wrong",
                    }.get((gains.least[place], gains.most[place]), "unknown")
                yield {
                    "id": name,
                    "outcome": outcome,
                    **exports.named("label", label, task),
                    **exports.named("predicted", task.known(self._old[index]), task),
                    **exports.named("candidate", task.known(self.predicted[index]), task),
                }

    def _group(
        self,
        name: str,
        members: np.ndarray,
        gains: Gains | None = None,
        signs: np.ndarray | None = None,
        origin: str = "",
    ) -> GroupChange:
        members, gains = members & self._differs, gains or self._gains
        test = self._standings.test_among(self._pair, members, gains, signs)
        own = members[self._standings.served]
        mended, broke = int((gains.least[own] > 0).sum()), int((gains.most[own] < 0).sum())
        return GroupChange(name, int(np.count_nonzero(members)), mended, broke, test.total, origin)

    def _bands(self) -> Iterator[tuple[str, np.ndarray]]:
        values = self._old.mean(axis=1)
        if not np.isfinite(values).any():
            return
        edges = np.unique(np.nanquantile(values, np.linspace(0, 1, BANDS + 1)))
        bands = np.where(np.isnan(values), -1, edges[1:-1].searchsorted(values, side="right"))
        for band in range(max(len(edges) - 1, 1)):
            ends = " to ".join(map(short_number, edges[band : band + 2]))
            yield f"predicted {ends}", bands == band

    def _searched(self, attributes: AttributeTable, sign: int) -> list[Rule]:
        """Return the rule, if any, under which drawn inputs have this gain unusually often."""
        drawn = np.array(list(self._report.ledger.pair_draws), int)
        parts = [
            np.intersect1d(self.indices(gain), drawn)[: MAX_LABELED // 2] for gain in (sign, -sign)
        ]
        rows = np.concatenate(parts)
        if not len(parts[0]):
            return []
        hits = 1.0 * (np.arange(len(rows)) < len(parts[0]))
        gains = gains_of(hits, np.full(len(rows), max(hits.mean(), 0.5)))
        objective = Objective(gains, hits, np.full(len(rows), 1 / len(rows)), max_share=0.9)
        return [
            rule for score, rule in BeamSearch(attributes, rows).ranked(objective)[:1] if score > 0
        ]


def _worst_first(groups: list[GroupChange]) -> list[GroupChange]:
    changed = (each for each in groups if each.disagreements)
    return sorted(changed, key=lambda each: (each.change[1], -each.disagreements))
