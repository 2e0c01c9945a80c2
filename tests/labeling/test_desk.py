"""Examples of a class, the range of a plausible label, and labelers' statistics."""

import numpy as np
import pytest

from certpri_core.errors import InputError
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.labeler_quality import Agreement, LabelerStats, labeler_stats
from tests.support import ladder_run, linear


def indices(run, class_index):
    return [example["index"] for example in run.desk("one").examples(class_index)]


def test_examples_come_from_training_and_labels_and_never_from_truth(either_workspace, tmp_path):
    np.savez(tmp_path / "train.npz", x=np.eye(12, dtype="f4")[[1, 1, 3]], y=[1, 1, 3])
    run = ladder_run(either_workspace, 12, 12, truth=[2] * 12, train=tmp_path / "train.npz")
    run.studies.replay(5)
    assert indices(run, 2) == []
    for index, label in enumerate([1, 11, 1, 1]):
        run.label(str(index), label, labeler="two")
    found = indices(run, 1)
    assert found[:2] == [None, None] and len(found) == 4 and set(found[2:]) < {0, 2, 3}
    assert run.desk("one").examples(3)[0]["preview"]["fields"][3][1] == "1"

    run.set_policy(second_on_bugs=True)  # these will be shown blind, so their labels stay unknown
    assert indices(run, 1) == [None, None]
    with pytest.raises(InputError, match="no class 12"):
        indices(run, 12)


def test_a_set_is_an_example_of_each_of_its_classes(either_workspace):
    run = ladder_run(either_workspace, 6, 13, task="multilabel")
    for index, label in enumerate([[1], [0, 1, 12], [11, 12], []]):
        run.label(str(index), label, labeler="two")
    assert [sorted(indices(run, at)) for at in (1, 2, 12)] == [[0, 1], [], [1, 2]]


def test_a_plausible_value_lies_within_one_span_of_the_predictions(workspace):
    x = np.array([[10.0], [30.0]], np.float32)
    run = workspace.create_run(linear([[1.0], [0.0]]), x, task="regression", refine=0)
    assert run.desk("one").scheme()["ranges"] == [
        {"low": 10, "high": 30, "least": -10, "most": 50},
        {"low": 0, "high": 0, "least": -3, "most": 3},
    ]


def test_labeler_stats_count_quick_answers_and_agreement_shown_against_hidden(either_workspace):
    run = ladder_run(either_workspace)
    desk = run.desk("one")
    desk.sync([], 12)
    assert labeler_stats(desk.queue) == {}
    given = [
        (Kind.LABEL, 0, False, 0.2),
        (Kind.LABEL, 0, False, 0.4),
        (Kind.WRONG, None, False, 5),
        (Kind.UNUSABLE, None, False, 5),
        (Kind.LABEL, 0, True, 5),
        (Kind.LABEL, 1, True, 5),
        (Kind.SKIP, None, False, 0.2),
        (Kind.LABEL, 0, False, 0.2),
    ]
    actions = [
        Action(index, kind, "one", value, source="desk", blind=blind, seconds=seconds)
        for index, (kind, value, blind, seconds) in enumerate(given)
    ]
    desk.sync(actions, 0)
    run.undo("one")
    run.label("9", 0, labeler="script")
    assert labeler_stats(desk.queue) == {
        "one": LabelerStats(6, 2, Agreement(2, 3), Agreement(1, 2))
    }
