import json

import krippendorff
import pytest

from tests.support import label_in_order, ladder_run, read_csv


def test_every_claimed_bug_gets_a_blind_second_label_from_someone_else(either_workspace):
    run = ladder_run(either_workspace, second_on_bugs=True)
    label_in_order(run, [0, 1, 0])
    assert run.next_item("one").id == "3"
    second = run.next_item("two")
    assert (second.id, second.predicted, second.confidence) == ("1", None, None)
    assert run.desk("two").sync([], 1)["cards"][0]["hint"] is None
    run.label("1", 1, labeler="two")
    assert (run.progress().bugs, run.next_item("three").id) == (1, "4")


def test_a_dispute_is_neither_bug_nor_pass_until_the_lead_decides(either_workspace, tmp_path):
    run = ladder_run(either_workspace)
    label_in_order(run, [1, 0, 1, 0])
    run.label("0", 0, labeler="two")
    progress = run.progress()
    assert (progress.labeled, progress.bugs, progress.disputed) == (3, 1, 1)
    assert progress.rauc == pytest.approx(2 / 3)

    run.decide("0", 2, lead="lead")
    run.label("0", 1, labeler="two")
    assert run.progress().rauc == pytest.approx(6 / 7)
    run.export_bugs(tmp_path / "bugs.csv")
    rows = [(r["id"], r["label"], r["labeler"]) for r in read_csv(tmp_path / "bugs.csv")]
    assert rows == [("0", "2", "lead"), ("2", "1", "one")]


def test_a_new_share_of_second_labels_reaches_back(either_workspace):
    run = ladder_run(either_workspace, 200)
    label_in_order(run, [0] * 200)
    assert run.next_item("two") is None
    run.set_policy(second_share=0.25)
    assert 35 <= run.report().in_hand()[1] <= 65
    assert (run.next_item("one"), run.next_item("two").predicted) == (None, None)
    run.set_policy(second_share=0)
    assert run.next_item("two") is None


def test_a_blind_desk_gets_no_prediction_and_no_id(workspace):
    run = ladder_run(workspace, blind=True, truth=[1] * 12)
    reply = run.desk("one").sync([], 3)
    assert [sorted(card) for card in reply["cards"]] == [["hint", "index", "preview"]] * 3
    assert "predicted" not in json.dumps(reply)
    assert run.next_item("one").predicted is None


def test_team_figures(either_workspace):
    run = ladder_run(either_workspace)
    first, second = [0, 1, 1, 2, 0, 1], [0, 1, 2, 2, 0, 0]
    label_in_order(run, [*first, 1, 1])
    run.undo("one")
    for index, value in enumerate(second):
        run.label(str(index), value, labeler="two")
    report = run.report()
    expected = krippendorff.alpha([first, second], level_of_measurement="nominal")
    assert report.agreement() == (pytest.approx(expected), 6)
    assert [(row.labeler, row.labels) for row in report.pace()] == [("one", 7), ("two", 6)]
    confusions = report.confusions()
    assert [(c.predicted, c.label, c.inputs) for c in confusions] == [(0, 1, 2), (0, 2, 1)]
    assert sorted(report.examples(confusions[0])) == [1, 6]


def test_rauc_100_is_a_range_until_it_is_exact(workspace):
    run = ladder_run(workspace, 110)
    label_in_order(run, [1] * 10 + [0] * 89)
    assert run.progress().rauc_at == {}
    label_in_order(run, [0])
    found = 55 + 90 * 10
    assert run.progress().rauc_at[100] == pytest.approx((found / (210 + 80 * 20), 1))
    label_in_order(run, [0] * 10)
    assert run.progress().rauc_at[100] == (1, 1)


def test_rauc_over_time_ends_at_the_live_value(workspace):
    run = ladder_run(workspace)
    label_in_order(run, [0, 1, 0, 1])
    values = [value for _, value, _ in run.report().rauc_over_time()]
    assert values == pytest.approx([1 / 2, 2 / 3, 4 / 7])
