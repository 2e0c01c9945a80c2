"""The answer "wrong, but I don't know the class"."""

import numpy as np
import pytest

from certpri_core.errors import InputError
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.verdict import Status
from tests.support import ladder_run, linear, read_csv


def states(run, count):
    return [(e.status, e.state.value) for e in run.report().entries(range(count))]


def test_wrong_is_a_bug_that_agrees_with_any_other_bug(either_workspace):
    run = ladder_run(either_workspace)
    for index in range(6):
        run.mark_wrong(str(index), labeler="one")
    run.label("1", 2, labeler="two")
    run.mark_wrong("2", labeler="two")
    run.label("3", 0, labeler="two")
    run.mark_unusable("4", labeler="two")
    run.decide("5", 0, lead="lead")
    assert states(run, 6) == [
        (Status.BUG, None),
        (Status.BUG, 2),
        (Status.BUG, None),
        (Status.DISPUTED, None),
        (Status.DISPUTED, None),
        (Status.PASS, 0),
    ]
    report = run.report()
    assert report.errors_in_order().tolist() == [1, 1, 1, 0]
    assert [(c.predicted, c.label, c.inputs) for c in report.confusions()] == [(0, 2, 1)]
    with report.queue.rows() as rows:
        assert sorted(rows.without_label(Status.BUG)) == [0, 2]

    run.label("1", 1, labeler="three")  # each agrees with "wrong", but not with the other
    assert states(run, 2)[1] == (Status.DISPUTED, None)
    assert (run.undo("one"), run.desk("one").answered()) == ("5", 5)


def test_a_second_labeler_is_blind_and_cannot_say_wrong(workspace):
    run = ladder_run(workspace, second_on_bugs=True)
    run.mark_wrong(run.next_item("one").id, labeler="one")
    assert run.desk("one").history()[0]["card"]["hint"]["predicted"] == 0
    item = run.next_item("two")
    assert (item.id, item.predicted) == ("0", None)
    blind = Action(0, Kind.WRONG, "two", source="desk", blind=True)
    assert "hidden prediction" in run.desk("two").sync([blind], 0)["refused"][blind.id]


@pytest.mark.parametrize("export", ["export_labels", "export_bugs", "export_events"])
@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_exports_leave_the_label_empty_and_import_again(workspace, tmp_path, export, ending):
    names = {"class_names": ["ant", "bee", "cat"]}
    run, path = ladder_run(workspace, **names), tmp_path / f"out.{ending}"
    run.mark_wrong("0", labeler="one")
    run.label("1", "cat", labeler="one")
    run.mark_unusable("2", labeler="one")
    getattr(run, export)(path)
    if ending == "csv":
        cells = [(row["id"], row["label"], row["label_name"]) for row in read_csv(path)]
        assert cells[:2] == [("0", "", ""), ("1", "2", "cat")]
    other = ladder_run(workspace, name="other", **names)
    assert (other.import_labels(path), other.import_labels(path)) == (2, 0)
    assert states(other, 2) == [(Status.BUG, None), (Status.BUG, 2)]


def test_wrong_stays_out_of_training_sets(workspace, tmp_path):
    run = ladder_run(workspace)
    run.mark_wrong("0", labeler="one")
    run.label("1", 2, labeler="one")
    with np.load(run.export_training_set(tmp_path / "train")) as saved:
        assert (saved["ids"].tolist(), saved["y"].tolist()) == (["1"], [2])


def test_a_wrong_value_has_the_least_error_of_a_bug_and_a_set_is_refused(workspace):
    x = np.array([[1.0], [2.0]], np.float32)
    run = workspace.create_run(linear([[1.0]]), x, task="regression", tolerance=3, refine=0)
    run.mark_wrong("0", labeler="one")
    assert (run.progress().bugs, run.report().errors_in_order().tolist()) == (1, [9])
    run.label("0", 6, labeler="two")
    assert run.report().errors_in_order().tolist() == [25]

    sets = ladder_run(workspace, task="multilabel")
    with pytest.raises(InputError, match="empty set"):
        sets.mark_wrong("0", labeler="one")
