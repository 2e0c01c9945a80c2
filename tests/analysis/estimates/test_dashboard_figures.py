import json

import numpy as np
import pytest

from certpri_core import InputError, Workspace, rauc
from tests.support import ladder_run

INPUTS = 400


@pytest.fixture(scope="module")
def truth():
    """The model always says 0. Its mistakes thin out along the ladder."""
    return (np.random.default_rng(0).random(INPUTS) < 0.8 * np.exp(-np.arange(INPUTS) / 70)) * 1


def label(run, truth, count, labeler="one"):
    served = []
    for _ in range(count):
        served.append(run.next_item(labeler).index)
        run.label(str(served[-1]), truth[served[-1]], labeler=labeler)
    return served


def reasons(run):
    report = run.report()
    return [entry.state.reason for entry in report.entries(report.ledger.in_serving_order())]


def test_the_answers_wait_for_evidence_then_hold_the_truth_and_end_exact(either_workspace, truth):
    run = ladder_run(either_workspace, INPUTS, goal="both")
    assert run.estimate() is None
    served = label(run, truth, 20)
    early = run.answers()
    assert run.estimate() is None
    assert early.quality.accuracy[1] is early.saving.lift is early.saving.at_random is None
    assert f"about {early.quality.labels_needed} more labels" in early.quality.headline
    served += label(run, truth, early.quality.labels_needed + 20)

    estimate, found = run.estimate(), truth[served].sum()
    order = [*served, *(index for index in range(INPUTS) if index not in served)]
    for (low, value, high), true in [
        (estimate.accuracy, 1 - truth.mean()),
        (estimate.hidden, truth.sum() - found),
        (estimate.bugs_at_random, len(served) * truth.mean()),
        (estimate.rauc_all, rauc(truth[order])),
    ]:
        assert low < value < high
        assert low <= true <= high
    figures = json.loads(json.dumps(run.answers().figures(), allow_nan=False))
    assert figures["saving"]["lift"][0] > 1
    [only] = figures["quality"]["classes"]
    assert (only["inputs"], only["labeled"], only["bugs"]) == (INPUTS, len(served), found)
    assert only["error_rate"][0] < truth.mean() < only["error_rate"][2]
    reopened = Workspace(either_workspace.folder, database=run.report().run.database.url)
    assert reopened.run(run.id).estimate() == estimate
    reopened.close()

    rest = [index for index in order if index not in served]
    (path := either_workspace.folder.parent / "rest.csv").write_text(
        "id,label\n" + "".join(f"{index},{truth[index]}\n" for index in rest)
    )
    run.import_labels(path)
    assert run.estimate().accuracy == pytest.approx((1 - truth.mean(),) * 3)
    assert run.estimate().rauc_all == pytest.approx((rauc(truth[order]),) * 3)
    assert run.answers().outlook.headline == "Every input has been served."


def test_the_goal_can_change_at_any_time_and_ground_truth_reaches_no_estimate(workspace, truth):
    run = ladder_run(workspace, INPUTS, truth=1 - truth)
    assert label(run, truth, 25) == list(range(25))
    answers = run.answers()
    assert (answers.quality.accuracy, answers.quality.labels_needed) == (None, None)
    assert answers.saving.at_random == pytest.approx((25 * (1 - truth.mean()),) * 3)
    run.set_policy(goal="accuracy")
    label(run, truth, 25)
    run.set_policy(goal="bugs")
    label(run, truth, 5)
    assert reasons(run) == ["rank"] * 25 + ["check"] * 25 + ["rank"] * 5
    assert run.estimate().accuracy[0] < 1 - truth.mean() < run.estimate().accuracy[2]
    assert run.estimate().accuracy[0] > 0.5
    with pytest.raises(InputError, match="both, bugs, accuracy"):
        run.set_policy(goal="all")


def test_nothing_at_the_desk_marks_a_spot_check(workspace):
    run = ladder_run(workspace, INPUTS, goal="both")
    reply = run.desk("one").sync([], 100)
    checks = np.flatnonzero(np.array(reasons(run)) == "check")
    assert len(checks) == 23
    assert len(set(np.diff(checks))) > 4
    assert {tuple(card) for card in reply["cards"]} == {tuple(reply["cards"][0])}
    assert "check" not in json.dumps(reply)


def test_skipping_the_bugs_does_not_flatter_the_model(workspace, truth):
    run = ladder_run(workspace, INPUTS, goal="accuracy")
    for _ in range(100):
        item = run.next_item("one")
        if truth[item.index]:
            run.skip(item.id, labeler="one")
        else:
            run.label(item.id, 0, labeler="one")
    skipping = run.estimate().accuracy
    assert skipping[0] < 1 - truth.mean()
    assert run.gate(0.95).outcome == "undecided"
    assert run.answers().quality.open_checks == run.progress().skipped > 0
    assert run.answers().outlook.precisions[-1].labels is None

    label(run, truth, run.progress().skipped, labeler="two")
    low, _, high = settled = run.estimate().accuracy
    assert skipping[0] <= low < 1 - truth.mean() < high < skipping[2]
    assert run.gate(0.95).outcome == "missed"
    undone = run.undo("two")
    assert run.estimate().picks == 99
    run.mark_wrong(undone, labeler="two")
    assert run.estimate().accuracy == settled


def test_the_labels_named_for_a_precision_reach_it(workspace, truth):
    run = ladder_run(workspace, INPUTS, goal="accuracy")
    label(run, truth, 40)
    needs = {each.margin: each.labels for each in run.answers().outlook.precisions}
    assert list(needs.values()) == sorted(needs.values())
    label(run, truth, needs[0.05])
    low, _, high = run.estimate().accuracy
    assert (high - low) / 2 == pytest.approx(0.05, rel=0.25)


@pytest.mark.parametrize("order", ["fixed", "learning"])
@pytest.mark.parametrize("task", ["regression", "multilabel"])
def test_every_task_is_measured_in_either_order(workspace, truth, task, order):
    run = ladder_run(workspace, INPUTS, task=task, order=order, goal="accuracy")
    for _ in range(40):
        item = run.next_item("one")
        wrong = [9.0, 9.0, 9.0] if task == "regression" else []
        run.label(item.id, wrong if truth[item.index] else item.predicted, labeler="one")
    low, _, high = run.estimate().accuracy
    assert 0.5 < low < 1 - truth.mean() < high < 1
    assert bool(run.answers().figures()["quality"]["classes"]) == (task == "multilabel")
