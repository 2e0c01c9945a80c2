import codecs
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import torch

from certpri_core import InputError
from tests.support import AWKWARD, label_in_order, ladder_run, linear, read_csv


class Root(torch.nn.Module):
    def forward(self, x):
        return x.sqrt()


def test_bugs_are_listed_by_gamma_rank_and_cut_at_top(either_workspace, tmp_path):
    run = ladder_run(either_workspace)
    for input_id, value in [("9", 1), ("2", 0), ("7", 2), ("4", 1)]:
        run.label(input_id, value, labeler="one")
    assert run.export_bugs(tmp_path / "bugs.csv", top=2) == 2
    rows = read_csv(tmp_path / "bugs.csv")
    assert [(r["rank"], r["id"], r["predicted"], r["label"]) for r in rows] == [
        ("5", "4", "0", "1"),
        ("8", "7", "0", "2"),
    ]
    age = datetime.now(UTC) - datetime.fromisoformat(rows[0]["labeled_at"])
    assert timedelta(0) <= age < timedelta(hours=1)
    assert (tmp_path / "bugs.csv").read_bytes().startswith(b"rank,id,predicted,label,confidence,")


def test_users_text_is_exported_as_text_and_imports_again(either_workspace, tmp_path):
    names = ["plain", *AWKWARD, "@SUM(A1)", "-2+3", "+cmd"]
    run = ladder_run(either_workspace, classes=len(names), class_names=names)
    for index, name in enumerate(names[1:], 1):
        run.label(str(index), name, labeler=name, note=name)
    run.export_bugs(tmp_path / "bugs.csv")
    assert (tmp_path / "bugs.csv").read_bytes().startswith(codecs.BOM_UTF8)
    guarded = [f"'{name}" if name[0] in "=+-@" else name for name in names[1:]]
    for column in ("label_name", "labeler", "note"):
        assert [row[column] for row in read_csv(tmp_path / "bugs.csv")] == guarded

    run.export_events(tmp_path / "events.jsonl")
    lines = (tmp_path / "events.jsonl").read_text(encoding="utf-8").splitlines()
    assert [json.loads(line)["note"] for line in lines] == names[1:]

    run.export_labels(tmp_path / "labels.csv")
    other = ladder_run(either_workspace, classes=len(names), class_names=names, name="other")
    assert other.import_labels(tmp_path / "labels.csv") == len(names) - 1
    assert other.import_labels(tmp_path / "labels.csv") == 0
    assert [(e.state.labeler, e.state.value) for e in other.report().bugs()] == [
        (name, index) for index, name in enumerate(names[1:], 1)
    ]


def test_the_history_keeps_what_was_undone(workspace, tmp_path):
    run = ladder_run(workspace)
    label_in_order(run, [1])
    run.undo("one")
    run.skip("0", labeler="one")
    run.export_events(tmp_path / "events.csv")
    rows = read_csv(tmp_path / "events.csv")
    assert [(r["id"], r["kind"], r["label"]) for r in rows] == [
        ("0", "label", "1"),
        ("0", "undo", ""),
        ("0", "skip", ""),
    ]
    assert rows[1]["undoes"] == rows[0]["action_id"]


def test_several_regression_outputs_survive_a_round_trip(workspace, tmp_path):
    model, x = linear(np.eye(2)), np.ones((3, 2), np.float32)
    first, second = (workspace.create_run(model, x, task="regression") for _ in range(2))
    first.label("1", [-4.5, 2], labeler="one")
    first.export_labels(tmp_path / "labels.csv")
    [row] = read_csv(tmp_path / "labels.csv")
    assert (row["label"], row["predicted"], row["confidence"]) == ("'-4.5|2.0", "1.0|1.0", "")
    second.import_labels(tmp_path / "labels.csv")
    assert [entry.state.value for entry in second.report().bugs()] == [[-4.5, 2.0]]


def test_one_bad_row_stops_the_whole_import(workspace, tmp_path):
    run = ladder_run(workspace)
    (tmp_path / "labels.csv").write_text("id,label\n0,1\n1,9\n")
    with pytest.raises(InputError, match=r"labels\.csv"):
        run.import_labels(tmp_path / "labels.csv")
    assert run.progress().labeled == 0


def test_the_training_set_holds_peoples_labels_not_the_truth(workspace, tmp_path):
    run = ladder_run(workspace, truth=[0] * 12)
    label_in_order(run, [2, 1])
    run.mark_unusable("5", labeler="one")
    with np.load(run.export_training_set(tmp_path / "train")) as written:
        assert written["y"].tolist() == [2, 1]
        np.testing.assert_array_equal(written["x"], np.load(tmp_path / "ladder.npz")["x"][:2])


def test_a_new_version_is_judged_by_the_labels(workspace):
    run = ladder_run(workspace)
    label_in_order(run, [1, 2, 0, 1])
    always_class_1 = linear([[0, 0, 0], [1.0, 0, 0], [0, 0, 0]])
    check = run.check_model(always_class_1)
    assert (check.fixed, check.remaining, check.new) == (["0", "3"], ["1"], ["2"])
    with pytest.raises(InputError, match="has 2 outputs"):
        run.check_model(linear(np.eye(3)[:2]))


def test_simulated_labels_stay_apart_from_peoples(either_workspace, tmp_path):
    run = ladder_run(either_workspace, truth=[1, 0, 1, 0] + [0] * 8)
    run.studies.replay(4)
    assert run.progress(simulated=True).rauc == pytest.approx(6 / 7)
    assert {e.state.labeler for e in run.report(simulated=True).bugs()} == {"simulated"}
    assert (run.progress().labeled, run.export_events(tmp_path / "events.csv")) == (0, 0)
    label_in_order(run, [2])
    run.studies.clear_replay()
    assert (run.progress(simulated=True).labeled, run.progress().labeled) == (0, 1)


def test_importing_again_leaves_later_corrections_alone(workspace, tmp_path):
    run = ladder_run(workspace)
    label_in_order(run, [1])
    run.export_labels(tmp_path / "labels.csv")
    run.label("0", 0, labeler="one")
    assert (run.import_labels(tmp_path / "labels.csv"), run.progress().bugs) == (0, 0)
    (tmp_path / "labels.csv").write_text("id,label\n6,1\n6,2\n")
    with pytest.raises(InputError, match="'6' two different labels"):
        run.import_labels(tmp_path / "labels.csv")


def test_exports_replace_only_the_file_that_was_named(workspace, tmp_path):
    run = ladder_run(workspace, truth=[0] * 12)
    label_in_order(run, [1])
    with pytest.raises(InputError, match=r"would replace .*ladder\.npz"):
        run.export_training_set(tmp_path / "ladder.csv")
    (tmp_path / "link.csv").symlink_to(tmp_path / "real.csv")
    run.export_bugs(tmp_path / "link.csv")
    assert len(read_csv(tmp_path / "real.csv")) == 1


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_where_the_model_gives_nan_any_label_is_a_bug(either_workspace, tmp_path, task):
    x = np.tile(np.float32([4, 1]), (40, 1))
    x[30] = -1
    run = either_workspace.create_run(Root(), x, task=task, refine=0)
    item = run.next_item("one")
    assert (item.id, item.predicted) == ("30", None)
    run.label("30", 0 if task == "classification" else [0, 0], labeler="one")
    run.export_bugs(tmp_path / "bugs.csv")
    [row] = read_csv(tmp_path / "bugs.csv")
    assert (row["id"], row["predicted"], row["confidence"]) == ("30", "", "")
    assert run.check_model(Root()).remaining == ["30"]
