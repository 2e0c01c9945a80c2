"""What a release wrote and offered must keep working. Never rebuild the two pinned files.

5067c9b.zip holds a workspace made by that commit, with simulated labels, and what it exported.
5067c9b.json lists its interface; see `interface.described`.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from certpri_core import Workspace
from tests.release.interface import described
from tests.support import read_csv

HERE = Path(__file__).parent
LABELED = ["image", "table", "text", "speech", "signal", "graph", "events"]
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit")


@pytest.fixture
def released(tmp_path):
    zipfile.ZipFile(HERE / "5067c9b.zip").extractall(tmp_path)
    workspace = Workspace(tmp_path / "workspace")
    yield workspace
    workspace.close()


@pytest.fixture
def expected(released, tmp_path):
    return json.loads((tmp_path / "expected" / "facts.json").read_text())


@pytest.mark.parametrize("name", LABELED)
def test_a_released_run_gives_the_same_exports(released, expected, tmp_path, name):
    run = released.run(name)
    for what in ("bugs", "labels", "events", "ranking"):
        getattr(run, f"export_{what}")(tmp_path / "now.csv")
        then = tmp_path / "expected" / f"{name}-{what}.csv"
        assert (tmp_path / "now.csv").read_bytes() == then.read_bytes()
    done = run.progress()
    counts = [done.labeled, done.bugs, done.skipped, done.unusable, done.disputed, done.rauc]
    assert counts == pytest.approx(expected["progress"][name])


@pytest.mark.parametrize("name", LABELED)
def test_a_released_run_is_labeled_to_its_end_and_its_model_still_runs(
    released, expected, tmp_path, name
):
    run, truth = released.run(name), expected["runs"][name]
    answered = set()
    while item := run.next_item("ana"):
        run.label(item.id, truth[item.id], labeler="ana")
        answered.add(item.id)
    before = {row["id"] for row in read_csv(tmp_path / "expected" / f"{name}-labels.csv")}
    assert answered | before == set(truth)
    assert run.export_training_set(tmp_path / "training").exists()

    stored = run.report().table["record"][0]
    run.jobs.run("inspect", index=0)
    again = run.studies.path(0)["scores"][0]
    np.testing.assert_allclose(again["predicted"], stored["predicted"], atol=1e-5)
    np.testing.assert_allclose(again["log_gamma"], stored["log_gamma"], atol=0.05)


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


def test_every_released_name_is_still_offered(released):
    offered = described(released.run("events"))
    for kind, facts in json.loads((HERE / "5067c9b.json").read_text("utf-8")).items():
        assert set(facts) - set(offered[kind]) == set()
