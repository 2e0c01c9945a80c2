import numpy as np
import pytest

from certpri_core import InputError, Workspace
from certpri_core.labeling.actions import Action, Kind
from tests.support import label_in_order, ladder_run, linear, wait_until


@pytest.fixture
def run(either_workspace):
    return ladder_run(either_workspace, 6)


def test_inputs_come_in_rank_order_until_none_is_left(run):
    assert label_in_order(run, [0] * 6) == list("012345")
    assert run.next_item("one") is None


def test_an_input_stays_with_its_labeler_and_goes_to_nobody_else(run):
    assert [run.next_item(name).id for name in ("one", "two", "one")] == ["0", "1", "0"]


def test_progress_follows_the_serving_order_not_the_labeling_order(run):
    for name in "abcd":
        run.next_item(name)
    for input_id, value, name in [("3", 0, "d"), ("2", 1, "c"), ("1", 0, "b"), ("0", 2, "a")]:
        run.label(input_id, value, labeler=name)
    progress = run.progress()
    assert (progress.labeled, progress.bugs) == (4, 2)
    assert progress.rauc == pytest.approx(6 / 7)
    assert progress.random_rauc == pytest.approx(5 / 7)


def test_rauc_is_undefined_without_a_bug(run):
    assert run.progress().rauc is None
    label_in_order(run, [0, 0])
    assert run.progress().rauc is None


def test_labels_survive_reopening(run, either_workspace, database_url):
    label_in_order(run, [1, 0])
    reopened = Workspace(either_workspace.folder, database=database_url).run("ladder")
    assert (reopened.progress().labeled, reopened.next_item("one").id) == (2, "2")


def test_an_expired_lease_passes_on_and_the_late_label_is_kept(run):
    run.set_policy(lease_seconds=0.01)
    assert run.next_item("slow").id == "0"
    wait_until(lambda: run.report().in_hand()[0] == 0)
    assert label_in_order(run, [1], "quick") == ["0"]
    run.label("0", 2, labeler="slow")
    assert [(e.labeler, e.value) for e in run.report().events(0)] == [("quick", 1), ("slow", 2)]
    assert (run.progress().disputed, run.progress().bugs) == (1, 0)


def test_held_by_others_is_not_finished(run):
    run.desk("one").sync([], 6)
    assert run.desk("two").sync([], 1)["held_by_others"] == 6
    run.desk("one").release()
    assert run.next_item("two").id == "0"


def test_a_skipped_input_goes_to_someone_else_until_it_is_requeued(run):
    for name in ("one", "two"):
        assert run.next_item(name).id == "0"
        run.skip("0", labeler=name)
    assert label_in_order(run, [0] * 5) == list("12345")
    assert (run.next_item("one"), run.next_item("two"), run.progress().skipped) == (None, None, 1)
    assert run.requeue_skipped(lead="lead") == 1
    assert run.next_item("one").id == "0"


def test_undo_goes_back_several_steps_and_returns_the_inputs(run):
    label_in_order(run, [1, 2, 0])
    assert [run.undo("one") for _ in range(2)] == ["2", "1"]
    assert (run.progress().labeled, run.progress().bugs) == (1, 1)
    assert (run.next_item("two").id, run.next_item("one").id) == ("3", "1")
    assert [run.undo("one"), run.undo("one")] == ["0", None]


def test_a_correction_counts_once_and_can_be_undone(run):
    run.label("0", 1, labeler="one")
    run.label("0", 0, labeler="one")
    assert (run.progress().labeled, run.progress().bugs) == (1, 0)
    run.undo("one")
    assert (run.progress().labeled, run.progress().bugs) == (1, 1)


def test_an_action_sent_again_changes_nothing(run):
    run.label("0", 1, labeler="one", action_id="first")
    run.label("0", 0, labeler="one", action_id="second")
    run.label("0", 1, labeler="one", action_id="first")
    assert [event.value for event in run.report().events(0)] == [1, 0]
    with pytest.raises(InputError, match="already used for something else"):
        run.label("1", 1, labeler="one", action_id="first")


def test_unusable_is_counted_apart(run):
    run.mark_unusable("0", labeler="one")
    progress = run.progress()
    assert (progress.unusable, progress.labeled, progress.bugs) == (1, 0, 0)
    assert run.next_item("two").id == "1"


def test_a_desk_refuses_single_bad_actions_and_stores_the_rest(run):
    desk = run.desk("one")
    run.label("5", 0, labeler="two", action_id="theirs")
    desk.sync([], 2)
    sent = {
        "good": (0, Kind.LABEL, 1, None),
        "no-class": (1, Kind.LABEL, 7, None),
        "unseen": (4, Kind.LABEL, 1, None),
        "outside": (-1, Kind.LABEL, 1, None),
        "not-mine": (5, Kind.UNDO, None, "theirs"),
    }
    actions = [
        Action(index, kind, "one", value, target=target, source="desk", id=name)
        for name, (index, kind, value, target) in sent.items()
    ]
    assert set(desk.sync(actions, 2)["refused"]) == set(sent) - {"good"}
    assert (run.progress().labeled, run.progress().bugs) == (2, 1)


def test_a_failed_transaction_loses_no_input(run):
    queue = run.desk("one").queue
    with pytest.raises(RuntimeError), queue.change() as change:
        change.hold_chosen("one", [0, 1], 2)
        raise RuntimeError
    assert label_in_order(run, [0] * 6) == list("012345")


def test_chosen_inputs_leave_out_those_labeled_or_held(run):
    run.label("4", 0, labeler="two")
    run.next_item("two")
    assert run.desk("one").sync([], 24, chosen=[5, 4, 0, 2])["held"] == [5, 2]


@pytest.mark.parametrize("value", [3, -1, 1.5, True, None, "dog", float("nan"), [1, 2]])
def test_a_label_that_is_no_class_is_refused(workspace, value):
    run = ladder_run(workspace)
    with pytest.raises(InputError, match="is not a class"):
        run.label("0", value, labeler="one")
    assert run.report().events(0) == []


def test_classes_are_given_by_index_or_name_and_inputs_by_known_ids(workspace):
    run = ladder_run(workspace, class_names=["cat", "dog", "fox"])
    label_in_order(run, ["dog", np.int64(2), 0.0])
    assert [run.report().events(i)[0].value for i in range(3)] == [1, 2, 0]
    with pytest.raises(InputError, match="no input with the id '12'"):
        run.label("12", 0, labeler="one")


def test_a_regression_bug_is_an_error_beyond_the_tolerance(either_workspace):
    x = np.array([[1.0], [2.0], [3.0]], np.float32)
    run = either_workspace.create_run(linear([[1.0]]), x, task="regression", tolerance=0.1)
    for input_id, value in [("0", 1.1), ("1", 4.0), ("2", 2.0)]:
        run.label(input_id, value, labeler="one")
    assert run.progress().bugs == 2
    assert run.progress().rauc == pytest.approx((0.01 + 4.01 + 5.01) / (4 + 5 + 5.01))
    with pytest.raises(InputError, match="one finite number"):
        run.label("0", float("inf"), labeler="one")
