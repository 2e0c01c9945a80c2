"""What a release stored must keep opening. Never rebuild the pinned files.

COMMIT.zip holds a workspace made by that commit, with simulated labels, and what it exported.
"""

import csv
import dataclasses
import io
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from certpri_core import Workspace
from certpri_core.tasks.label_formats import label_texts
from tests.support import read_csv

RUNS = {
    "5067c9b": ["image", "table", "text", "speech", "signal", "graph", "events"],
    "dc532b0": ["multilabel", "logged", "opinions", "module", "function", "estimator"],
}
# These models were defined in a script, so their pickles hold Python 3.11's bytecode.
BYTECODE = ("module", "function", "estimator")
# Each export computes these anew, and the last digit of exp() depends on the CPU.
COMPUTED = ("gamma", "lipschitz")

every_run = pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RUNS for name in RUNS[release]]
)
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit")


def of_release(release):
    return pytest.mark.parametrize("release", [release])


@pytest.fixture
def released(release, tmp_path):
    zipfile.ZipFile(Path(__file__).with_name(f"{release}.zip")).extractall(tmp_path)
    workspace = Workspace(tmp_path / "workspace")
    yield workspace
    workspace.close()


@pytest.fixture
def expected(released, tmp_path):
    return json.loads((tmp_path / "expected" / "facts.json").read_text("utf-8"))


def split_export(path):
    """Return the file's text with a mark in place of each computed number, and those numbers."""
    text = path.read_bytes().decode()
    header, *rows = csv.reader(io.StringIO(text, newline=""))
    columns = [header.index(name) for name in COMPUTED if name in header]
    cells = [row[column] for row in rows for column in columns if row[column]]
    kept = []
    for cell in cells:
        before, found, text = text.partition(f",{cell},")
        assert found
        kept.append(f"{before},#")
        text = f",{text}"
    return "".join([*kept, text]), [float(cell) for cell in cells]


@every_run
def test_a_released_run_gives_the_same_exports(released, expected, tmp_path, name):
    run = released.run(name)
    for what in ("bugs", "labels", "events", "ranking"):
        getattr(run, f"export_{what}")(tmp_path / "now.csv")
        text, numbers = split_export(tmp_path / "now.csv")
        text_then, numbers_then = split_export(tmp_path / "expected" / f"{name}-{what}.csv")
        assert text == text_then
        np.testing.assert_allclose(numbers, numbers_then, rtol=1e-14)
    done = run.progress()
    counts = [done.labeled, done.bugs, done.skipped, done.unusable, done.disputed, done.rauc]
    assert counts == pytest.approx(expected["progress"][name])


@every_run
def test_a_released_run_is_labeled_to_its_end(released, expected, tmp_path, name):
    run, truth = released.run(name), expected["runs"][name]
    answered = set()
    while item := run.next_item("ana"):
        run.label(item.id, truth[item.id], labeler="ana")
        answered.add(item.id)
    before = {row["id"] for row in read_csv(tmp_path / "expected" / f"{name}-labels.csv")}
    assert answered | before == set(truth)
    if run.facts.has_model:
        assert run.export_training_set(tmp_path / "training").exists()


@pytest.mark.parametrize(
    ("release", "name"), [each for each in every_run.args[1] if each[1] != "logged"]
)
def test_a_released_model_still_runs(released, name):
    if name in BYTECODE and sys.version_info[:2] != (3, 11):
        pytest.skip("only the Python that pickled a function can load it")
    run = released.run(name)
    stored = run.report().table["record"]
    index = int(stored["refined"].argmax())
    run.jobs.run("inspect", index=index)
    again = run.studies.path(index)["scores"][0]
    np.testing.assert_allclose(again["predicted"], stored[index]["predicted"], atol=1e-5)
    np.testing.assert_allclose(again["log_gamma"], stored[index]["log_gamma"], atol=0.05)


@every_run
def test_a_released_run_takes_a_candidate_and_sends_out_a_batch(released, expected, tmp_path, name):
    run, truth = released.run(name), expected["runs"][name]
    predicted = run.task.predictions(run.report().table["record"])
    given = predicted.tolist() if run.task.one_class else predicted
    assert run.compare(given).verdict == "equal"
    before = run.progress().labeled
    run.export_batch(tmp_path / "batch.csv", size=2, without_inputs=True)
    rows = pd.read_csv(tmp_path / "batch.csv", dtype=str, encoding="utf-8-sig")
    rows["label"] = label_texts(
        run.task.array([truth[each] for each in rows.id]), run.task.class_names
    )
    assert run.import_labels(rows) == len(rows) > 0
    assert run.progress().labeled > before


@of_release("dc532b0")
def test_a_released_run_hands_its_labels_and_checks_on(released, expected, tmp_path):
    old = released.run("logged")
    old.export_ranking(tmp_path / "ranking.csv")
    new = released.create_run(
        tmp_path / "ranking.csv",
        columns={"id": "id", "answer": "predicted_name", "confidence": "confidence"},
        labels_from=old,
        classes=old.task.class_names,
    )
    assert (new.progress().labeled, new.progress().bugs) == (
        old.progress().labeled,
        old.progress().bugs,
    )
    assert new.estimate().accuracy[::2] == pytest.approx(old.estimate().accuracy[::2])


@of_release("5067c9b")
def test_released_accounts_studies_and_simulated_labels_are_kept(released, expected):
    signed_in = {name: released.accounts.sign_in(t) for name, t in expected["tokens"].items()}
    assert (signed_in["lead"].role, signed_in["ana"].role) == ("lead", "labeler")
    assert signed_in["ben"] is None
    assert [run.name for run in released.runs(archived=True)] == ["graph"]

    run = released.run("events")
    assert run.progress(simulated=True).labeled == 20
    assert len(run.studies.version().remaining) == run.progress().bugs
    assert list(run.studies.comparison()["methods"]) == ["certpri", "deepgini"]
    assert run.studies.path(3)["reached"]
    assert run.report().estimate().picks == expected["estimate"]["picks"]


@of_release("5067c9b")
@pytest.mark.parametrize("name", ["stopped screening", "stopped refining"])
def test_a_released_job_resumes_to_the_scores_of_an_unbroken_one(released, tmp_path, name):
    run, starts = released.run(name), {}
    run.start(wait=True, progress=lambda stage, done, _: starts.setdefault(stage, done))
    assert 0 < starts[name.split()[1].capitalize()] < 160
    run.export_ranking(tmp_path / "resumed.csv")
    resumed, unbroken = (
        {row["id"]: float(row["gamma"]) for row in read_csv(tmp_path / file)}
        for file in ("resumed.csv", "expected/unbroken.csv")
    )
    assert resumed == pytest.approx(unbroken, rel=1e-3)


@of_release("dc532b0")
@pytest.mark.parametrize("name", ["logged", "opinions"])
def test_released_spot_checks_give_the_same_estimate_and_gates(released, expected, name):
    run, then = released.run(name), expected["answers"][name]
    assert run.estimate().picks == then["picks"]
    # That release counted unusable inputs as right, so it is the count of bugs that must stand.
    done, found = run.progress(), run.estimate()
    right = [1 - (done.bugs + hidden) / done.total for hidden in reversed(found.hidden)]
    assert right == pytest.approx(then["accuracy"], abs=1e-4)
    assert (found.accuracy[1] < right[1] - 1e-9) == bool(done.unusable)
    assert [run.gate(bar).outcome.name for bar in (0.5, 0.999)] == expected["gates"][name]


@of_release("dc532b0")
@pytest.mark.parametrize("name", ["logged", "module"])
def test_released_metadata_and_slices_are_kept(released, expected, name):
    run, [then] = released.run(name), expected["slices"][name]
    assert run.slicing().measured
    worst = run.slices()[0]
    assert {key: getattr(worst, key) for key in then} == then | {"name": worst.name}
    # A property's rule now stands in brackets, after plain words.
    assert worst.name == then["name"] or f"({then['name'].replace(' is ', ' ')})" in worst.name


@of_release("dc532b0")
def test_released_second_opinions_are_kept_and_can_be_weighed_again(released, expected):
    run, then = released.run("opinions"), expected["opinions"]
    assert sorted(run.opinions.added().values()) == then["added"]
    for now, before in zip(run.opinions.standings(), then["standings"], strict=True):
        assert dataclasses.astuple(now) == pytest.approx(tuple(before))
    version = run.studies.version()
    assert [len(version.fixed), len(version.remaining), len(version.new)] == expected["version"]

    run.opinions.remove("older.npy")
    left = [row[:4] for row in then["standings"] if row[0] != "older.npy"]
    assert [list(dataclasses.astuple(each)[:4]) for each in run.opinions.standings()] == left
