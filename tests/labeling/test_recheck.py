import pytest
from scipy.stats import binomtest

from certpri_core.labeling.verdict import Status
from certpri_core.metrics.wrong_label_rate import wrong_label_rate
from tests.support import label_in_order, ladder_run


@pytest.fixture
def run(workspace):
    return ladder_run(workspace, 200, goal="accuracy", recheck=True)  # all are predicted as 0


def state_of(run, name):
    [entry] = run.report().entries([int(name)])
    return entry.status, entry.state.value


def test_a_check_that_shows_a_bug_gets_blind_labels_until_two_agree(run):
    [name] = label_in_order(run, [1], "one")
    assert state_of(run, name) == (Status.BUG, 1)
    assert run.next_item("one").id != name  # a lone labeler goes on
    assert label_in_order(run, [0], "two") == [name]
    assert state_of(run, name) == (Status.DISPUTED, None)
    assert run.next_item("two").id != name
    assert run.report().in_hand()[1] == 1
    assert label_in_order(run, [0], "three") == [name]
    assert state_of(run, name) == (Status.PASS, 0)
    assert run.next_item("four").id != name

    run.set_policy(recheck=False)
    assert state_of(run, name) == (Status.DISPUTED, None)
    run.set_policy(recheck=True)
    assert state_of(run, name) == (Status.PASS, 0)


def test_without_a_clear_majority_a_lead_decides(run):
    [name] = label_in_order(run, [1], "one")
    for labeler, value in (("two", 2), ("three", 0)):
        assert label_in_order(run, [value], labeler) == [name]
    assert state_of(run, name) == (Status.DISPUTED, None)
    assert run.next_item("four").id != name

    other = run.next_item("one").id
    run.mark_wrong(other, labeler="one")  # which agrees with each of the next two
    run.label(other, 1, labeler="two"), run.label(other, 2, labeler="three")
    assert state_of(run, other) == (Status.DISPUTED, None)


def test_only_spot_checks_are_rechecked(workspace):
    run = ladder_run(workspace, 40, recheck=True)
    label_in_order(run, [1, 0] * 10)
    assert run.report().in_hand()[1] == 0


def test_the_rate_of_wrong_labels_allows_for_how_second_labels_were_chosen(run):
    assert "taken as right: if 2%" in run.gate(0.5).message
    label_in_order(run, [1] * 10 + [0] * 190, "one")  # the ten bugs are slips
    for labeler in ("two", "three"):
        while item := run.next_item(labeler):
            run.label(item.id, 0, labeler=labeler)
    labels = {row.labeler: row.labels for row in run.report().pace()}
    assert labels["three"] == 10 and 20 <= labels["two"] <= 40
    quality = run.answers().quality
    assert quality.accuracy == (1, 1, 1)
    assert quality.wrong_labels[1] == pytest.approx(0.05)
    assert "wrong first labels among the spot checks is 5.0%" in run.gate(0.5).message


def test_with_all_relabeled_the_rate_has_wilsons_interval():
    low, high = binomtest(3, 20).proportion_ci(method="wilson")
    found = wrong_label_rate([(4, [1, 1, 0.5, 0.5]), (16, [0] * 16), (0, [])])
    assert found == pytest.approx((low, 0.15, high), abs=1e-4)
    assert wrong_label_rate([(4, [1, 0, 0, 0]), (96, [])]) is None
