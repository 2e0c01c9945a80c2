import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import precision_recall_fscore_support

from certpri_core import InputError
from certpri_core.analysis.estimates.class_scores import ClassReader
from tests.support import certpri

COUNT = 120


def fraud_run(workspace, count=COUNT, **options):
    generator = np.random.default_rng(0)
    truth = generator.random(count) < 0.2
    score = (1 / (1 + np.exp(3 - 2 * generator.normal(2.0 * truth)))).round(2)
    log = pd.DataFrame({"id": range(count), "ok": 1 - score, "fraud": score})
    options = {"name": "fraud", "positive": "fraud", "threshold": 0.2} | options
    return workspace.create_run(log, **options), score, truth


def label_all(run, labels, unusable=()):
    for index, label in enumerate(labels):
        if index in unusable:
            run.mark_unusable(str(index), labeler="one")
        else:
            run.label(str(index), label, labeler="one")


def exact(truth, predicted, **how):
    return precision_recall_fscore_support(truth, predicted, zero_division=np.nan, **how)[:3]


def spans(found):
    return np.array([each or (np.nan,) * 3 for each in (found.precision, found.recall, found.f1)])


def test_with_every_label_the_figures_are_scikit_learns_without_the_unusable(workspace):
    run, score, truth = fraud_run(workspace)
    label_all(run, truth.astype(int), unusable=range(30))
    score, truth, found = score[30:], truth[30:], run.estimate()
    expected = exact(truth, score >= 0.2, average="binary")
    assert pytest.approx(np.tile(expected, (3, 1))) == spans(found).T
    accuracy = np.mean(truth == (score >= 0.2))
    assert found.accuracy == pytest.approx((accuracy,) * 3)
    assert "Left out as unusable: 30 inputs" in run.answers().quality.headline
    rates = {each.name: each.error_rate for each in run.answers().quality.classes}
    assert sum(each.labeled for each in run.answers().quality.classes) == 90
    assert rates["fraud"] == pytest.approx((1 - expected[0],) * 3)
    for name, value in zip(
        ("accuracy", "precision", "recall"), (accuracy, *expected), strict=False
    ):
        assert run.gate(**{f"min_{name}": value}).outcome == "met"
        assert run.gate(**{f"min_{name}": value + 0.001}).outcome == "missed"
    rows = [each for each in run.answers().thresholds if each.precision]
    assert len(rows) > 10
    for row in rows:
        expected = exact(truth, score >= row.threshold, average="binary")
        assert spans(row)[:, 1] == pytest.approx(expected)


@pytest.mark.parametrize("task", ["classification", "multilabel"])
def test_each_class_with_enough_labels_gets_its_figures(workspace, task):
    generator = np.random.default_rng(0)
    scores = generator.dirichlet([1, 1, 1, 0.05], COUNT)
    sets = generator.random(scores.shape) < scores
    predicted, truth = scores >= 0.5, sets
    labels = [np.flatnonzero(row).tolist() for row in sets]
    if task == "classification":
        predicted, truth = scores.argmax(1), (scores + sets).argmax(1)
        labels = truth.tolist()
    run = workspace.create_run(scores, task=task)
    label_all(run, labels)
    found, expected = run.answers().quality.scores, np.array(exact(truth, predicted))
    assert {each.index for each in found} == {0, 1, 2}
    for each in found:
        assert spans(each)[:, 1] == pytest.approx(expected[:, each.index])
    assert run.estimate().recall is None
    with pytest.raises(InputError, match="--positive"):
        run.gate(min_recall=0.5)
    assert run.gate(min_recall=expected[1, 2], positive=2).outcome == "met"


def test_intervals_hold_the_truth_and_reach_the_report_and_ci(workspace, tmp_path, capsys):
    run, score, truth = fraud_run(workspace, 1500, goal="accuracy")
    for _ in range(300):
        item = run.next_item("one")
        run.label(item.id, int(truth[item.index]), labeler="one")
    low, _, high = spans(run.estimate()).T
    expected = exact(truth, score >= 0.2, average="binary")
    assert (low < expected).all() and (expected < high).all() and (high - low < 0.3).all()
    [rate] = (each.error_rate for each in run.answers().quality.classes if each.name == "fraud")
    assert 1 - np.array(rate[::-1]) == pytest.approx(run.estimate().precision)
    run.export_report(tmp_path / "report.json")
    saved = json.loads((tmp_path / "report.json").read_text())
    assert saved["quality"]["scores"][0]["recall"] == pytest.approx(run.estimate().recall)
    run.export_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"{low[1]:.1%} to {high[1]:.1%}" in page and "taken as right" in page
    bars = "--min-precision", 0.95, "--min-recall", 0.4, "--junit", tmp_path / "gate.xml"
    assert certpri("gate", "fraud", *bars, "--workspace", workspace.folder) == 3
    assert "taken as right" in capsys.readouterr().out
    cases = ElementTree.parse(tmp_path / "gate.xml").iter("testcase")
    assert {each.get("name"): each[0].tag for each in cases} == {
        "precision at least 0.95": "failure",
        "recall at least 0.4": "system-out",
    }


def test_a_bug_of_unknown_class_may_be_of_any_class_but_the_predicted_one(workspace):
    run = workspace.create_run(np.tile(np.eye(3) * 0.7 + 0.1, (20, 1)), positive=1)
    label_all(run, [0, 1, 2] * 20)
    for index in range(0, 60, 3):
        run.mark_wrong(str(index), labeler="one")
    low, value, high = ClassReader(run.report()).scores(1).recall
    assert (low, high) == pytest.approx((20 / 40, 1))
    assert 0.6 < value < 0.8  # 20 / 30 if they are shared evenly between the two classes left


def test_a_share_of_nothing_passes_no_gate(workspace):
    run = workspace.create_run(np.tile([0.9, 0.1], (10, 1)), positive=1)
    label_all(run, [0] * 10)
    assert (run.estimate().precision, run.estimate().recall) == (None, None)
    assert {run.gate(**{bar: 0.5}).outcome for bar in ("min_precision", "min_recall")} == {
        "undecided"
    }
    label_all(run, [0] * 10, unusable=range(10))
    assert run.estimate() is None and run.gate(0.5).outcome == "undecided"


@pytest.mark.parametrize("order", ["fixed", "learning"])
def test_a_hunt_serves_one_kind_of_mistake_by_the_score(workspace, order):
    run, score, truth = fraud_run(workspace, order=order, hunt="missed")

    def served(count):
        for _ in range(count):
            item = run.next_item("one")
            run.label(item.id, int(truth[item.index]), labeler="one")
            yield score[item.index]

    below, above = np.sort(score[score < 0.2])[::-1], np.sort(score[score >= 0.2])
    assert list(served(70)) == below[:70].tolist()
    run.set_policy(hunt="false")
    assert list(served(5)) == above[:5].tolist()
    with pytest.warns(UserWarning, match="no effect with the goal 'accuracy'"):
        run.set_policy(hunt="both", goal="accuracy")


def test_a_hunt_needs_a_positive_class(workspace):
    log = np.tile([0.9, 0.1], (10, 1))
    with pytest.raises(InputError, match="--positive"):
        workspace.create_run(log, hunt="missed")
    with pytest.raises(InputError, match="--positive"):
        workspace.create_run(log, name="plain").set_policy(hunt="both")
