import json

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import softmax
from scipy.stats import binomtest

from certpri_core import InputError, Workspace
from certpri_core.analysis.slices.attributes.input_properties import measure
from certpri_core.metrics.bug_count import wilson_interval
from tests.analysis.slices.helpers import COUNT, answer, cameras, logged_run, truth_with
from tests.end_to_end.cases import BUILDERS, save_model
from tests.support import certpri, linear, read_csv

FRAME = cameras()
MEMBERS = (FRAME.camera == "C").to_numpy()
TRUTH = truth_with(MEMBERS)


def labeled_run(workspace, labels=300, **options):
    run = logged_run(workspace, metadata=FRAME, name="cameras", **options)
    answer(run, TRUTH, labels)
    return run


@pytest.mark.parametrize("goal", ["bugs", "both"])
def test_a_failing_camera_comes_first(workspace, goal):
    assert logged_run(workspace).slices() == []
    run = labeled_run(workspace, goal=goal)
    found, labeled = run.slices()[0], ~np.isnan(run.report().ledger.errors)
    assert (found.name, found.confirmed, found.state) == ("camera is C", False, "suspicion")
    assert found.ids == [str(index) for index in np.flatnonzero(MEMBERS)]
    assert (found.labeled, found.bugs) == (labeled[MEMBERS].sum(), TRUTH[MEMBERS & labeled].sum())
    assert found.error_rate[0] <= TRUTH[MEMBERS].mean() <= found.error_rate[2]


def test_the_queue_does_not_inflate_a_rate(workspace):
    frame = FRAME.copy()
    frame.loc[:299:2, "camera"] = "C"  # so it holds many of the doubtful inputs
    members, truth = (frame.camera == "C").to_numpy(), 1 * (np.arange(COUNT) < 100)
    run = logged_run(workspace, metadata=frame)
    answer(run, truth, 150)
    [found] = [each for each in run.slices() if each.name == "camera is C"]
    rate = truth[members].mean()
    assert found.bugs / found.labeled > 3 * rate
    assert found.error_rate[:2] == pytest.approx((rate, rate), abs=0.05)


def test_a_class_and_a_slice_with_the_same_members_have_one_error_rate(workspace):
    np.save(
        path := workspace.folder.parent / "three.npy",
        softmax(
            np.eye(3)[np.where(MEMBERS, 2, np.arange(COUNT) % 2)]
            * np.linspace(1, 8, COUNT)[:, None],
            1,
        ),
    )
    run = workspace.create_run(path, goal="both")
    truth = (np.load(path).argmax(1) + TRUTH) % 3
    for labels in (300, 100):  # the second time, with a confirmation's members
        answer(run, truth, labels)
        [found] = [each for each in run.slices() if each.name == "prediction is 2"]
        quality = run.answers().quality
        [row], [scores] = (
            [x for x in own if x.index == 2] for own in (quality.classes, quality.scores)
        )
        assert found.error_rate == row.error_rate
        assert found.error_rate == pytest.approx(1 - np.array(scores.precision[::-1]), abs=0.01)
        assert found.error_rate[1] == pytest.approx(TRUTH[MEMBERS].mean(), abs=0.15)
        run.slicing().confirm(found)
    assert found.error_rate[2] - found.error_rate[0] < 0.3


def test_the_queue_probes_a_promising_group_with_inputs_that_the_model_is_sure_of(workspace):
    def probes(truth, **policy):
        run = logged_run(workspace, metadata=FRAME, order="learning", **policy)
        served = [at for _ in range(40) for at in answer(run, truth, 10)]
        return [e.index for e in run.report().entries(served) if e.state.reason == "probe"]

    weak = truth_with(MEMBERS, 0.4)
    chosen = probes(weak, goal="both")
    assert 3 <= len(chosen) <= 30 and MEMBERS[chosen].mean() > 2 * MEMBERS.mean()
    assert np.median(chosen) > COUNT / 3
    assert not probes(weak, goal="bugs")


def test_the_command_says_how_many_members_are_unusable(workspace, capsys):
    run = labeled_run(workspace)
    run.mark_unusable(run.slices()[0].ids[-1], labeler="ana")
    assert certpri("slices", "cameras", "--workspace", workspace.folder) == 0
    assert "Slice 1: The rate leaves out 1 unusable member." in capsys.readouterr().err


def test_random_members_confirm_a_slice(either_workspace):
    run = labeled_run(either_workspace)
    found = run.slices()[0]
    sent = run.slicing().confirm(found)
    assert run.slicing().confirm(found) == 0
    served = answer(run, TRUTH, sent - 1)
    assert (run.slices()[0].state, run.slices()[0].waiting) == ("being checked", 1)
    served += answer(run, TRUTH, 1)
    assert MEMBERS[served].sum() >= 30
    assert max(served) > COUNT / 2

    found = run.slices()[0]
    assert (found.name, found.confirmed, found.sent) == ("camera is C", True, 30)
    known, rest = TRUTH[:300][MEMBERS[:300]].sum(), MEMBERS[300:].sum()
    ends = binomtest(found.sent_bugs, 30).proportion_ci(method="wilson")
    expected = (known + rest * np.array([ends.low, found.sent_bugs / 30, ends.high])) / found.size
    assert found.error_rate == pytest.approx(expected, abs=0.05)

    run.undo("ana")
    assert not run.slices()[0].confirmed
    run.mark_unusable(found.ids[-1], labeler="ana")
    assert "leaves out 1 unusable member." in run.slices()[0].summary


def test_a_suspicion_that_fresh_labels_deny_is_not_confirmed(workspace):
    run = labeled_run(workspace)
    answer(run, np.zeros(COUNT, int), run.slicing().confirm(run.slices()[0]))
    last = run.slices()[-1]
    assert (last.name, last.state, last.sent_bugs) == ("camera is C", "not confirmed", 0)


def test_a_confirmation_outlasts_new_metadata_unless_its_members_change(workspace):
    run = labeled_run(workspace)
    answer(run, TRUTH, run.slicing().confirm(run.slices()[0]))
    run.add_metadata(FRAME[["id"]].assign(site=np.arange(COUNT) % 3, lens=MEMBERS))
    found = Workspace(workspace.folder).run("cameras").slices()
    assert [(s.name, s.confirmed) for s in found if s.members[MEMBERS].all()] == [
        ("camera is C", True)
    ]
    assert "lens is true" in [name.lower() for name in found[0].also]
    run.add_metadata(FRAME.assign(camera=np.roll(FRAME.camera, 1)))
    assert not any(each.confirmed and "camera" in each.name for each in run.slices())


def test_a_slice_that_is_all_labeled_is_confirmed_on_its_labels(workspace):
    run = labeled_run(workspace, labels=COUNT)
    assert run.slicing().confirm(run.slices()[0]) == 0
    assert run.slices()[0].confirmed
    assert run.slices()[0].error_rate == pytest.approx([TRUTH[MEMBERS].mean()] * 3)


def test_wrong_arguments_are_named(workspace):
    run = labeled_run(workspace)
    with pytest.raises(InputError, match="count is 0"):
        run.slicing().confirm(run.slices()[0], 0)
    with pytest.raises(InputError, match="not a slice of this run"):
        logged_run(workspace).slicing().confirm(run.slices()[0])


def test_commands_list_export_and_confirm(workspace, tmp_path, capsys):
    run, where = logged_run(workspace, name="late"), f"--workspace={workspace.folder}"
    answer(run, TRUTH, 300)
    FRAME.to_csv(tmp_path / "cameras.csv", index=False)
    assert certpri("metadata", "late", tmp_path / "cameras.csv", where) == 0
    assert certpri("slices", "late", "--json", where) == 0
    assert json.loads(capsys.readouterr().out)[0]["name"] == "camera is C"
    assert (
        certpri("slices", "late", "--slice=1", "--confirm", "--out", tmp_path / "s.csv", where) == 0
    )
    rows = read_csv(tmp_path / "s.csv")
    assert [int(row["id"]) for row in rows] == np.flatnonzero(MEMBERS).tolist()
    assert {row["status"] for row in rows} == {"bug", "pass", "unlabeled"}
    assert run.slices()[0].state == "being checked"
    assert certpri("slices", "late", "--slice=99", "--confirm", where) == 2


@pytest.mark.parametrize("task", ["classification", "regression", "multilabel"])
def test_a_rule_over_two_columns_in_every_task(workspace, tmp_path, task):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(18, 80, 800), "hours": rng.integers(1, 9, 800)})
    frame["score"] = rng.normal(size=800)
    frame.to_csv(tmp_path / "people.csv", index=False)
    members = ((frame.age >= 60) & (frame.hours < 5)).to_numpy()
    options = {"task": task, "refine": 0} | ({"tolerance": 0.5} if task == "regression" else {})
    run = workspace.create_run(
        linear([[0, 0, 1.0], [0, 0, -1]]), tmp_path / "people.csv", **options
    )
    truth = run.task.predictions(run.report().table["record"])
    truth[members] = truth[members] + 2 if task == "regression" else 1 - truth[members]
    answer(run, truth, 500)
    assert [each.name for each in run.slices()] == ["age is 60 or more and hours is under 5"]


def test_a_table_beside_logged_predictions_gives_its_categories(workspace, tmp_path):
    FRAME.to_csv(tmp_path / "table.csv", index=False)
    logged_run(workspace)
    run = workspace.create_run(tmp_path / "logged.npy", tmp_path / "table.csv")
    answer(run, TRUTH, 300)
    assert run.slices()[0].name == "camera is C"


def test_a_word_is_found_in_any_letter_case(workspace, tmp_path):
    rng, words = np.random.default_rng(0), [f"word{number}" for number in range(60)]
    members = rng.random(COUNT) < 0.1
    texts = [
        " ".join(rng.choice(words, 8))
        + (str(rng.choice([" Never.", " never"])) if has else " often")
        for has in members
    ]
    pd.DataFrame({"text": texts}).to_csv(tmp_path / "texts.csv", index=False)
    logged_run(workspace)
    run = workspace.create_run(tmp_path / "logged.npy", tmp_path / "texts.csv")
    answer(run, truth_with(members, 0.9), 400)
    assert run.slices()[0].name == "text contains “never”"
    assert (run.slices()[0].members == members).all()


def test_a_mark_is_found_in_images_with_the_learning_order(workspace):
    rng = np.random.default_rng(0)
    images, members = rng.random((600, 1, 16, 16), np.float32) / 2, rng.random(600) < 0.1
    images[members, :, 6, 3:6] = 1
    torch.manual_seed(0)
    layers = torch.nn.Flatten(), torch.nn.Linear(256, 8), torch.nn.Tanh(), torch.nn.Linear(8, 3)
    run = workspace.create_run(torch.nn.Sequential(*layers), images, refine=0, order="learning")
    answer(run, (run.report().table["record"]["predicted"] + members) % 3, 200)
    assert (run.slices()[0].members == members).mean() > 0.99


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("build", BUILDERS)
def test_every_form_is_measured_and_reported(workspace, tmp_path, build):
    torch.manual_seed(0)
    case = build(tmp_path, np.random.default_rng(0))
    model, options = save_model(case, tmp_path), case.options | {"refine": 0}
    run = workspace.create_run(model, tmp_path / case.data, **options)
    predicted = run.task.predictions(run.report().table["record"])
    answer(
        run, (predicted + 1) % run.task.n_outputs if run.task.has_classes else predicted + 1e3, 6
    )
    run.export_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count('class="picture"') >= 6
    assert len(run.slicing().traits) == run.facts.inputs
    found = measure(run.studies.dataset, np.arange(run.facts.inputs))
    assert all(np.isfinite(values).all() for values in (found.points, *found.numbers.values()))
    assert bool(found.numbers) != ("column" in run.slicing().searched())


@pytest.mark.parametrize(("hits", "count"), [(0, 10), (3, 30), (7, 7)])
def test_wilson_agrees_with_scipy(hits, count):
    expected = binomtest(hits, count).proportion_ci(method="wilson")
    assert wilson_interval(hits / count, count) == pytest.approx(tuple(expected), abs=1e-4)
