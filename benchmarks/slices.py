"""How well slices find a planted group, and how often they confirm one that is not there.

python -m benchmarks.slices DATA CACHE [--seeds 10] [--random-runs 20] [--only SUBJECT]
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sliceline.slicefinder import Slicefinder

from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.planted import PLANTED, SAME_INPUTS, Planted
from certpri_core import Workspace
from certpri_core.analysis.slices.attributes.attribute_table import Source
from certpri_core.analysis.slices.rules import overlap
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
FIRST_SEED = 10  # those below were used for tuning
SLICELINE_BINS, SLICELINE_WORDS = 8, 100


def planted_run(
    name: str, seed: int, data: Path, cache: Path, wrong: float = WRONG
) -> tuple[Run, np.ndarray]:
    """The run, and its planted members."""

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
    run.set_policy(order=order, goal=goal)
    answer(run, LABELS, REFIT_EVERY if order == "learning" else 100)


def answer(run: Run, count: int, at_once: int = 100) -> None:
    """Simulated labels, from the ground truth."""
    queue = run.report(simulated=True).queue
    truth = queue.run.truth().tolist()
    for start in range(0, count, at_once):
        held = queue.exchange(LABELER, [], min(at_once, count - start))[1]
        queue.record([Action(i, Kind.LABEL, LABELER, truth[i], source="simulated") for i in held])


def true_bugs(run: Run) -> np.ndarray:
    report = run.report(simulated=True)
    return run.task.judge_all(run.task.predictions(report.table["record"]), report.run.truth())[1]


def sliceline_slices(run: Run) -> list[np.ndarray]:
    """Its first slices on the same labels and traits. It takes categories, so numbers are binned.

    It enumerates every rule, so it gets only the words whose labels hold the most excess bugs.
    """
    traits, bugs = run.slicing(simulated=True).traits, run.report(simulated=True).ledger.bugs()
    labeled = np.flatnonzero(~np.isnan(bugs))
    columns = [
        pd.qcut(codes, SLICELINE_BINS, labels=False, duplicates="drop") if trait.edges else codes
        for trait, codes in zip(traits.all, traits.codes, strict=False)
    ]
    matrix, offsets = traits.one_hot(labeled)
    words = np.array([at for at, t in enumerate(traits.all) if t.source == Source.WORD], int)
    present = matrix[:, offsets[words]]
    excess = present.T @ (bugs[labeled] - bugs[labeled].mean()) / np.sqrt(present.sum(0) + 1)
    columns += [traits.between(at, 0, 0) for at in words[np.argsort(-excess)[:SLICELINE_WORDS]]]
    x = np.nan_to_num(np.array(columns, float).T).astype(int)
    finder = Slicefinder(alpha=0.95, k=FIRST, max_l=2, min_sup=10, verbose=False)
    return [
        np.all([x[:, at] == value for at, value in enumerate(rule) if value is not None], axis=0)
        for rule in finder.fit(x[labeled], bugs[labeled]).top_slices_[:FIRST]
    ]


def confirm(run: Run, places: list[int]) -> list[str]:
    """Send these slices to the desk and label what was sent. Returns the confirmed ones' keys."""
    slicing = run.slicing(simulated=True)
    found = slicing.find()
    if sent := sum(slicing.confirm(found[place]) for place in places):
        answer(run, sent)
    return [each.key for each in run.slices(simulated=True) if each.confirmed] if places else []


def measure(run: Run, planted: np.ndarray, queue: str) -> dict[str, float]:
    label(run, queue)
    found, bugs = run.slices(simulated=True), true_bugs(run)
    overlaps = [overlap(each.members, planted) for each in found[:FIRST]] or [0.0]
    theirs = max((overlap(members, planted) for members in sliceline_slices(run)), default=0.0)
    rates = np.array([bugs[each.members].mean() for each in found])
    low, value, high = np.array([each.error_rate for each in found]).reshape(-1, 3).T
    return {
        "ours": max(overlaps),
        "theirs": theirs,
        "confirmed": max(overlaps) >= GOOD and bool(confirm(run, [int(np.argmax(overlaps))])),
        "slices": len(found),
        "covered": ((low - 1e-9 <= rates) & (rates <= high + 1e-9)).sum(),
        "excess": (value - rates).sum(),
        "labeled excess": sum(each.bugs / each.labeled for each in found) - rates.sum(),
    }


def with_random_errors(run: Run, seed: int) -> tuple[bool, bool]:
    """Whether a slice is suspected, and whether trying every one confirms any."""
    predicted = run.task.predictions(run.report().table["record"])
    rng = np.random.default_rng([seed, *b"random errors"])
    wrong = rng.random(len(predicted)) < (0.03, 0.1, 0.3)[seed % 3]
    set_truth(run, (predicted + wrong) % run.task.n_outputs, seed)
    label(run, list(QUEUES)[seed // 3 % 3])
    suspected = len(run.slices(simulated=True))
    return bool(suspected), bool(confirm(run, list(range(suspected))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--random-runs", type=int, default=20, help="for each of 3 subjects")
    parser.add_argument("--only", choices=list(PLANTED), nargs="*", default=list(PLANTED))
    parser.add_argument("--queues", choices=list(QUEUES), nargs="*", default=list(QUEUES))
    parser.add_argument("--wrong", type=float, default=WRONG)
    given = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + given.seeds)

    print_header(
        *("Planted", "Queue", "Found", "Jaccard", "Then confirmed", "SliceLine found", "Jaccard"),
        *("Intervals that hold", "Rate too high by", "Labels' own rate too high by"),
    )
    for name in given.only:
        for queue in given.queues:
            runs = (planted_run(name, seed, given.data, given.cache, given.wrong) for seed in seeds)
            rows = pd.DataFrame([measure(run, planted, queue) for run, planted in runs])
            total, found = rows.sum(), (rows[["ours", "theirs"]] >= GOOD).sum()
            print_row(
                *(name, queue, found.ours, f"{rows.ours.mean():.2f}", int(total.confirmed)),
                *(found.theirs, f"{rows.theirs.mean():.2f}"),
                f"{total.covered:.0f} of {total.slices:.0f}",
                *(f"{total[key] / total.slices:+.2f}" for key in ("excess", "labeled excess")),
            )
    print_header("Random errors on", "Runs", "With a suspicion", "With a confirmed slice")
    for name in ("metadata rule", "table rule", "word") if given.random_runs else ():
        run, _ = planted_run(name, 0, given.data, given.cache)
        outcomes = [with_random_errors(run, seed) for seed in range(given.random_runs)]
        print_row(name, len(outcomes), *np.sum(outcomes, axis=0))


if __name__ == "__main__":
    main()
