"""How well slices find a planted group, and how often they confirm one that is not there.

python -m benchmarks.slices DATA CACHE [--seeds 10] [--random-runs 20] [--only SUBJECT]
"""

import argparse
import itertools
import shutil
import tempfile
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.markdown import print_header, print_row
from benchmarks.sliceline_search import FEWEST_ROWS, best_rules
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.catalog import use_one_thread
from benchmarks.subjects.planted import PLANTED, SAME_INPUTS, Planted
from certpri_core import Workspace
from certpri_core.analysis.slices import rules
from certpri_core.analysis.slices.attributes.attribute_table import AttributeTable
from certpri_core.analysis.slices.candidate_rules import BugEvidence, Proposer
from certpri_core.analysis.slices.confirmation import MEMBERS, start_confirmation
from certpri_core.analysis.slices.found_slices import Slice
from certpri_core.analysis.slices.rules import Condition, overlap
from certpri_core.labeling import order_planner
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.replay import LABELER
from certpri_core.rankers.active.serving_order import REFIT_EVERY
from certpri_core.run import Run

LABELS, FIRST, GOOD = 600, 3, 0.7
QUEUES = {
    "learning, both": ("learning", "both"),
    "fixed, accuracy": ("fixed", "accuracy"),
    "fixed, bugs": ("fixed", "bugs"),
}
WRONG = 0.6
FIRST_SEED = 1000  # far from those that were used for tuning
THRESHOLDS = np.linspace(0.05, 0.95, 19)  # the quantiles at which SliceLine may cut a number
SLICELINE_SETTINGS = list(itertools.product((0.8, 0.9, 0.95, 0.99), (2, 3)))  # α and length


class TheirSlice(NamedTuple):
    """The fields of a `Slice` that its confirmation needs."""

    members: np.ndarray
    rule: rules.StoredRule
    rivals: float


Slices = Sequence[Slice | TheirSlice]


def planted_run(
    name: str, seed: int, data: Path, cache: Path, wrong: float = WRONG
) -> tuple[Run, np.ndarray]:
    """Return the run and its planted members."""

    def plant(scratch: str) -> Planted:
        return PLANTED[name](
            np.random.default_rng([seed, *name.encode()]), data, Path(scratch), wrong
        )

    def build(folder: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            case, workspace = plant(scratch), Workspace(folder)
            options: dict[str, Any] = {"refine": 0, "order": "learning", "seed": seed}
            workspace.create_run(
                case.model, case.data, name=name, truth=case.truth, **options | case.options
            )
            workspace.close()
        np.save(folder / "members.npy", case.members)

    own = name if name in SAME_INPUTS else f"{name}-{seed}"
    folder = cached_folder(cache / "slices" / own, build)
    run = Workspace(folder).run(name)
    if name not in SAME_INPUTS:
        return run, np.load(folder / "members.npy")
    with tempfile.TemporaryDirectory() as scratch:
        case = plant(scratch)
    set_truth(run, case.truth, seed)
    return run, case.members


def set_truth(run: Run, truth: np.ndarray, seed: int) -> None:
    stored = run.report().run
    stored.files.save_result("truth", values=truth)
    stored.change_settings(seed=seed)


def label(run: Run, queue: str) -> None:
    order, goal = QUEUES[queue]
    run.studies.clear_replay()
    run.jobs.ensure_attributes()  # as scoring does where the queue probes
    run.set_policy(order=order, goal=goal)
    answer(run, LABELS, REFIT_EVERY if order == "learning" else 100)


def answer(run: Run, count: int, at_once: int = 100) -> None:
    """Give simulated labels, from the ground truth."""
    queue = run.report(simulated=True).queue
    truth = queue.run.truth().tolist()
    for start in range(0, count, at_once):
        held = queue.exchange(LABELER, [], min(at_once, count - start))[1]
        queue.record([Action(i, Kind.LABEL, LABELER, truth[i], source="simulated") for i in held])


def true_bugs(run: Run) -> np.ndarray:
    report = run.report(simulated=True)
    return run.task.judge_all(run.task.predictions(report.table["record"]), report.run.truth())[1]


def conditions_of(
    attributes: AttributeTable, rows: np.ndarray
) -> tuple[list[Condition], np.ndarray]:
    """Return SliceLine's conditions on every attribute, and which of these rows meet each."""
    matrix, offsets = attributes.one_hot(rows)
    flags = matrix[:, offsets[len(attributes.codes) : -1]].toarray() > 0
    found = {Condition(len(attributes.codes) + at, 0, 0): flag for at, flag in enumerate(flags.T)}
    for at, (attribute, codes) in enumerate(zip(attributes.all, attributes.codes, strict=False)):
        spans = [
            (code, code) for code in range(attribute.missing) if attribute.levels or attribute.exact
        ]
        for cut in np.quantile(codes, THRESHOLDS).astype(int).tolist() if attribute.edges else ():
            spans += [(0, cut), (cut + 1, attribute.missing - 1)]
        for low, high in [*spans, (attribute.missing, attribute.missing)]:
            found[Condition(at, low, high)] = (low <= codes[rows]) & (codes[rows] <= high)
    found = {each: met for each, met in found.items() if FEWEST_ROWS <= met.sum() < len(rows)}
    return list(found), np.column_stack(list(found.values()))


def sliceline_slices(run: Run) -> list[list[TheirSlice]]:
    """Return SliceLine's first slices under each of its settings.

    It gets the product's labels and attributes, with the look-alike groups that the labels led to.
    """
    report = run.report(simulated=True)
    bugs, chances = report.ledger.bugs(), report.queue.fitted_order().chances
    evidence = BugEvidence(bugs, report.table["rank"], chances, report.task.graded)
    proposer = Proposer(run.slicing(simulated=True).traits, evidence)
    attributes, labeled = proposer.search.attributes, np.flatnonzero(~np.isnan(bugs))
    conditions, meets = conditions_of(attributes, labeled)

    def as_slice(columns: list[int]) -> TheirSlice:
        rule: rules.Rule = reduce(rules.narrowed, (conditions[at] for at in columns), ())
        members, stored = rules.members_of(rule, attributes), rules.as_stored(rule, attributes)
        return TheirSlice(members, stored, proposer.log_rivals(rule))

    found = (best_rules(meets, bugs[labeled], *each, FIRST) for each in SLICELINE_SETTINGS)
    return [list(map(as_slice, each)) for each in found]


def confirmed(run: Run, slices: Slices) -> bool:
    """Send slices to the desk, label what was sent, and say whether the product confirms any."""
    sent = 0
    for each in slices:
        with run.report(simulated=True).queue.change() as change:
            sent += start_confirmation(change, each.members, each.rule, each.rivals, MEMBERS)
    answer(run, sent)
    return bool(slices) and any(each.confirmed for each in run.slices(simulated=True))


def closest(slices: Slices, planted: np.ndarray) -> tuple[float, Slices]:
    """Return the best overlap among the first slices, and that slice if it counts as found."""
    overlaps = [overlap(each.members, planted) for each in slices[:FIRST]] or [0.0]
    return max(overlaps), [slices[int(np.argmax(overlaps))]] if max(overlaps) >= GOOD else []


def measure(run: Run, planted: np.ndarray, queue: str, copy: Path) -> dict[str, Any]:
    """Leave the labeled run in `copy`, so that SliceLine's slice is confirmed from that state."""
    label(run, queue)
    found, bugs = run.slices(simulated=True), true_bugs(run)
    report = run.report(simulated=True)
    served = report.entries(report.ledger.in_serving_order())
    probes, found_bugs = sum(each.state.reason == "probe" for each in served), report.progress.bugs
    shutil.copytree(run.report().run.files.folder.parents[1], copy)
    theirs = [closest(each, planted) for each in sliceline_slices(run)]
    ours, sent = closest(found, planted)
    rates = np.array([bugs[each.members].mean() for each in found])
    low, value, high = np.array([each.error_rate for each in found]).reshape(-1, 3).T
    return {
        "ours": ours,
        "theirs": theirs,
        "confirmed": confirmed(run, sent),
        "slices": len(found),
        "probes": probes,
        "bugs": found_bugs,
        "covered": ((low - 1e-9 <= rates) & (rates <= high + 1e-9)).sum(),
        "excess": (value - rates).sum(),
        "labeled excess": sum(each.bugs / each.labeled for each in found) - rates.sum(),
    }


def print_figures(name: str, queue: str, rows: pd.DataFrame, copies: list[Path]) -> None:
    """SliceLine gets whichever of its settings turns out best for the row."""
    overlaps = np.array([[each for each, _ in theirs] for theirs in rows.theirs])
    found, mean = (overlaps >= GOOD).sum(axis=0), overlaps.mean(axis=0)
    best, total = np.lexsort((mean, found))[-1], rows.sum(numeric_only=True)
    pairs = zip(copies, rows.theirs, strict=True)
    also = sum(confirmed(Workspace(copy).run(name), theirs[best][1]) for copy, theirs in pairs)
    print_row(
        *(name, queue, (rows.ours >= GOOD).sum(), f"{rows.ours.mean():.2f}", int(total.confirmed)),
        *(found[best], f"{mean[best]:.2f}", also, SLICELINE_SETTINGS[best]),
        f"{total.covered:.0f} of {total.slices:.0f}",
        *(f"{total[key] / total.slices:+.2f}" for key in ("excess", "labeled excess")),
        *(f"{rows[key].mean():.0f}" for key in ("probes", "bugs")),
    )


def with_random_errors(run: Run, seed: int) -> tuple[bool, bool]:
    """Return whether a slice is suspected, and whether trying every one confirms any."""
    predicted = run.task.predictions(run.report().table["record"])
    rng = np.random.default_rng([seed, *b"random errors"])
    wrong = rng.random(len(predicted)) < (0.03, 0.1, 0.3)[seed % 3]
    set_truth(run, (predicted + wrong) % run.task.n_outputs, seed)
    label(run, list(QUEUES)[seed // 3 % 3])
    suspected = run.slices(simulated=True)
    return bool(suspected), confirmed(run, suspected)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--random-runs", type=int, default=20, help="for each of 3 subjects")
    parser.add_argument("--only", choices=list(PLANTED), nargs="*", default=list(PLANTED))
    parser.add_argument("--queues", choices=list(QUEUES), nargs="*", default=list(QUEUES))
    parser.add_argument("--wrong", type=float, default=WRONG)
    parser.add_argument("--no-probes", action="store_true")
    given = parser.parse_args()
    if given.no_probes:
        order_planner.PROBES = 0
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)
    use_one_thread()

    print_header(
        *("Planted", "Queue", "Found", "Jaccard", "Then confirmed", "SliceLine found", "Jaccard"),
        *("Then confirmed", "Its α and length"),
        *("Intervals that hold", "Rate too high by", "Labels' own rate too high by"),
        *("Probes", "Bugs"),
    )
    for name, queue in itertools.product(given.only, given.queues):
        with tempfile.TemporaryDirectory() as scratch:
            copies = [Path(scratch, str(seed)) for seed in seeds]
            runs = (planted_run(name, seed, given.data, given.cache, given.wrong) for seed in seeds)
            rows = [measure(*run, queue, copy) for run, copy in zip(runs, copies, strict=True)]
            print_figures(name, queue, pd.DataFrame(rows), copies)
    print_header("Random errors on", "Runs", "With a suspicion", "With a confirmed slice")
    for name in ("metadata rule", "table rule", "word") if given.random_runs else ():
        run, _ = planted_run(name, 0, given.data, given.cache)
        outcomes = [with_random_errors(run, seed) for seed in range(given.random_runs)]
        print_row(name, len(outcomes), *np.sum(outcomes, axis=0))


if __name__ == "__main__":
    main()
