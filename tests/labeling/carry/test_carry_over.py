import numpy as np
import pandas as pd
import pytest
from PIL import Image

from certpri_core import InputError
from certpri_core.labeling.carry import summary
from tests.support import ladder, ladder_run, read_csv
from tests.versions import CLASSES, answer, log_of

N = 900


def labels(run, folder):
    run.export_labels(folder / "labels.csv")
    return {row["id"]: row for row in read_csv(folder / "labels.csv")}


def texts(count):
    return pd.DataFrame({"id": log_of(count).id, "text": [f"text {at}" for at in range(count)]})


def test_labels_come_with_their_history_and_are_judged_anew(either_workspace, tmp_path):
    old = either_workspace.create_run(log_of(12, [0, 1, 2, 3]), name="v1")
    old.label("r0", "cat", labeler="ana", note="blurred")
    old.label("r1", "cat", labeler="ana")
    old.decide("r1", "dog", lead="lee")
    old.mark_wrong("r2", labeler="bo")
    old.label("r3", "fox", labeler="bo")
    old.mark_wrong("r3", labeler="bo")  # so the label before it must not count again
    old.label("r4", "dog", labeler="bo")
    old.mark_unusable("r5", labeler="bo")
    old.label("r6", "cat", labeler="ana")
    old.label("r6", "dog", labeler="bo")
    old.label("r7", "cat", labeler="ana")
    old.undo("ana")
    before = labels(old, tmp_path)

    reordered = log_of(12, [1, 2, 4], classes=["owl", "fox", "cat", "dog"])[::-1]
    with pytest.warns(UserWarning, match="could not choose 'owl'"):
        new = either_workspace.create_run(reordered, name="v2", labels_from="v1")
    after = labels(new, tmp_path)
    statuses = {
        "r0": "pass",
        "r1": "bug",
        "r2": "bug",
        "r4": "bug",
        "r5": "unusable",
        "r6": "disputed",
    }
    assert {name: row["status"] for name, row in after.items()} == statuses
    for column in ("label_name", "labeler", "labeled_at", "note", "labelers"):
        assert all(after[name][column] == before[name][column] for name in after)
    assert (new.carried.labels, new.carried.left) == (6, {summary.OTHER_PREDICTION: 1})
    assert labels(old, tmp_path) == before
    new.label("r1", "fox", labeler="cy")
    assert labels(new, tmp_path)["r1"]["label_name"] == "dog"  # the decision still outranks

    [first, second] = either_workspace.versions("v1")
    assert (first.bugs, second.fixed, second.still_open) == (4, 1, {"r1": "v1", "r2": "v1"})


def test_leaving_out_an_answer_settles_no_dispute(workspace, tmp_path):
    old = workspace.create_run(log_of(6), name="v1")
    old.label("r0", "cat", labeler="ana")
    old.mark_wrong("r0", labeler="bo")
    old.label("r1", "dog", labeler="ana")
    old.decide("r1", "fox", lead="lee")
    old.label("r3", "cat", labeler="ana")
    fewer = pd.DataFrame({"id": log_of(6).id, "cat": 0.2, "dog": 0.8})
    new = workspace.create_run(fewer, labels_from=old)
    assert list(labels(new, tmp_path)) == ["r3"]
    assert new.carried.left == {summary.OTHER_PREDICTION: 1, summary.NO_SUCH_CLASS: 1}


def pictures(folder, shades):
    folder.mkdir()
    for name, shade in shades.items():
        Image.new("L", (4, 4), shade).save(folder / name)
    return folder


def saved_array(path, shades, dtype):
    values = np.array([[shade, 1] for shade in shades.values()], dtype)
    np.savez(path := path.with_suffix(".npz"), x=values, ids=np.array(list(shades)))
    return path


def saved_table(path, shades, **more):
    cells = {"id": list(shades), "size": [n / 7 for n in shades.values()], "kind": "a", **more}
    pd.DataFrame(cells).to_csv(path := path.with_suffix(".csv"), index=False)
    return path


FORMS = {
    "pictures": [pictures] * 2,
    "arrays": [lambda *given, to=to: saved_array(*given, to) for to in ("u1", "f8")],
    "tables": [saved_table, lambda *given: saved_table(*given, weight=2.5)],
    "texts": [lambda _, s: pd.DataFrame({"id": list(s), "text": [f"no. {n}" for n in s.values()]})]
    * 2,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_label_follows_only_the_same_id_with_the_same_content(workspace, tmp_path, form):
    shades = [
        {"a.png": 1, "b.png": 2, "c.png": 3},
        {"0.png": 3, "b.png": 9, "a.png": 1, "e.png": 2},
    ]
    data = [
        make(tmp_path / name, own)
        for make, name, own in zip(FORMS[form], "xy", shades, strict=True)
    ]
    how = {"form": form[:-1]} if form in ("tables", "texts") else {}
    old = workspace.create_run(log_of(3, ids=list(shades[0])), data[0], name="v1", **how)
    for name, label in zip(shades[0], CLASSES, strict=True):
        old.label(name, label, labeler="ana")
    new = workspace.create_run(log_of(4, ids=list(shades[1])), data[1], labels_from="v1", **how)
    assert {name: row["label_name"] for name, row in labels(new, tmp_path).items()} == {
        "a.png": "cat"
    }
    assert new.carried.left == {summary.NOT_THERE: 1, summary.OTHER_CONTENT: 1}


def test_shifted_rows_keep_no_label_unless_there_are_no_inputs_to_tell(workspace):
    ladder_run(workspace).label("3", 1, labeler="ana")
    model, x = ladder(12)
    with pytest.warns(UserWarning, match="No label of 'ladder'"):
        workspace.create_run(model, x[1:], labels_from="ladder", refine=0)
    with pytest.warns(UserWarning, match="ids are row numbers"):
        assert (
            workspace.create_run(x[1:], labels_from="ladder", outputs="logits").carried.labels == 1
        )


@pytest.fixture
def measured(workspace):
    run = workspace.create_run(log_of(N, range(0, N, 10)), texts(N), name="v1", goal="both")
    answer(run, 150)
    return run


def test_with_the_same_inputs_the_checks_measure_the_new_version_at_once(measured, workspace):
    same = workspace.create_run(log_of(N, range(0, N, 10)), texts(N)[::-1], labels_from="v1")
    assert same.estimate().accuracy[::2] == pytest.approx(measured.estimate().accuracy[::2])
    worse = workspace.create_run(log_of(N, range(200, N, 2)), texts(N), labels_from="v1")
    low, _, high = worse.estimate().accuracy
    assert low <= 1 - 350 / N <= high < 0.9
    assert worse.carried.checks == worse.estimate().picks == measured.estimate().picks
    assert "150 came from an earlier version" in worse.answers().live.headline


@pytest.mark.parametrize("change", ["more", "fewer", "an unlabeled one differs"])
def test_with_other_inputs_the_old_checks_give_no_estimate(measured, workspace, change):
    count = N + {"more": 300, "fewer": -1}.get(change, 0)
    data, unlabeled = texts(count), np.flatnonzero(~measured.report().ledger.taken)[-1]
    data.loc[unlabeled - 1 if count < N else unlabeled, "text"] += "!" * (count == N)
    new = workspace.create_run(
        log_of(count, range(N, count)), data, labels_from="v1", goal="accuracy"
    )
    assert new.carried.labels >= 149
    assert (new.estimate(), new.carried.checks) == (None, 0)
    assert "the inputs have changed" in new.carried.notes[0]
    answer(new, 60)
    low, _, high = new.estimate().accuracy
    assert low <= min(N / count, 1) <= high


def test_a_check_whose_answer_stays_behind_is_served_again(workspace):
    old = workspace.create_run(log_of(N), name="v1", goal="accuracy")
    first = old.next_item("ana")
    old.mark_wrong(first.id, labeler="ana")
    answer(old, 30)
    new = workspace.create_run(log_of(N, [first.index]), labels_from="v1")
    assert new.answers().quality.open_checks == 1
    assert answer(new, 1)[0].id == first.id
    assert new.estimate().picks == 31


def test_bugs_that_were_only_marked_wrong_do_not_pass_for_fixed(workspace):
    old = workspace.create_run(log_of(N, range(0, N, 2)), name="v1", goal="accuracy")
    for _ in range(80):
        if (item := old.next_item("ana")).index % 2:
            old.label(item.id, item.predicted, labeler="ana")
        else:
            old.mark_wrong(item.id, labeler="ana")
    said = [CLASSES[(at + 2 * (at % 2 == 0)) % 3] for at in range(N)]
    answers = pd.DataFrame({"id": log_of(N).id, "answer": said})
    new = workspace.create_run(answers, labels_from=old)
    assert new.estimate().accuracy[1] < 0.85
    answer(new, N)
    assert len(workspace.versions(new)[1].still_open) == old.progress().bugs


def test_after_a_training_export_it_asks_and_trained_labels_give_no_estimate(
    measured, workspace, tmp_path
):
    measured.export_training_set(tmp_path / "training")
    given = log_of(N), texts(N)
    with pytest.raises(InputError, match=r"150 labels of the run 'v1'.*--trained-on-labels"):
        workspace.create_run(*given, labels_from="v1")
    assert len(workspace.runs()) == 1
    untrained = workspace.create_run(*given, name="v2", labels_from="v1", trained_on_labels="no")
    assert untrained.estimate().picks == measured.estimate().picks
    with pytest.raises(InputError, match="trained on it"):  # the export is handed on too
        workspace.create_run(*given, labels_from="v2")
    trained = workspace.create_run(*given, labels_from="v1", trained_on_labels="exported")
    assert (trained.estimate(), trained.progress().labeled) == (None, 150)
    assert "trained on 150 of the inputs" in trained.gate(0.1).message
    assert trained.gate(0.1).outcome == "undecided"


def test_an_export_without_the_checks_leaves_them_to_measure(measured, workspace, tmp_path):
    path = measured.export_training_set(tmp_path / "training", without_checks=True)
    checks = {f"r{at}" for at in measured.report().ledger.draws}
    exported = set(pd.read_json(path, lines=True).id)
    assert (len(exported), exported & checks) == (150 - len(checks), set())

    unseen = range(0, N, 10)  # what it would get wrong, had it not learned some of them by heart
    by_heart = log_of(N, [at for at in unseen if f"r{at}" not in exported])
    new = workspace.create_run(by_heart, texts(N), labels_from="v1")
    assert (new.carried.trained, new.estimate().picks) == (len(exported), len(checks))
    assert new.estimate().accuracy[0] <= 0.9 <= new.estimate().accuracy[2]


def test_a_fully_labeled_set_that_was_trained_on_passes_no_gate(workspace):
    answer(workspace.create_run(log_of(30, range(9)), name="v1"), 30)
    new = workspace.create_run(log_of(30), labels_from="v1", trained_on_labels=True)
    assert (new.estimate(), new.gate(0.5).outcome) == (None, "undecided")
    assert "too early" not in new.answers().quality.headline


def test_sets_and_values_carry_over(workspace, tmp_path):
    scores = pd.DataFrame({"a": [0.9, 0.2], "b": [0.1, 0.3], "c": [0.8, 0.1]})
    old = workspace.create_run(scores, task="multilabel")
    old.label("0", ["a", "c"], labeler="ana")
    old.label("1", [], labeler="ana")
    new = workspace.create_run(
        scores[["c", "b", "a"]][["b", "c", "a"]], task="multilabel", labels_from=old
    )
    assert [(r["label"], r["status"]) for _, r in sorted(labels(new, tmp_path).items())] == [
        ("1|2", "pass"),
        ("", "pass"),
    ]

    values = {"task": "regression"}
    old = workspace.create_run(np.array([1.5, 7.5]), **values)
    old.label("0", 3.25, labeler="ana")
    new = workspace.create_run(np.array([3.5, 7.5]), labels_from=old, **values)
    assert (old.progress().bugs, new.progress().bugs, new.progress().labeled) == (1, 0, 1)


def test_a_run_that_cannot_take_the_labels_is_not_created(workspace):
    workspace.create_run(log_of(6), name="v1")
    renamed = log_of(6).rename(columns=dict(zip(CLASSES, ["a", "b", "c"], strict=True)))
    for model, options, problem in (
        (renamed, {}, "name them alike"),
        (np.arange(6) / 7, {"task": "regression"}, "same task"),
        (log_of(6), {"labels_from": "v0"}, "no run named 'v0'"),
        (log_of(6), {"trained_on_labels": "exported"}, "No training set is on record"),
    ):
        with pytest.raises(InputError, match=problem):
            workspace.create_run(model, **{"labels_from": "v1"} | options)
    assert len(workspace.runs()) == 1


def test_resuming_does_not_carry_twice(measured, workspace):
    new = workspace.create_run(log_of(N), texts(N), labels_from="v1")
    measured.delete()
    new.report().run.files.table_path().unlink()
    new.start(wait=True)
    assert (new.state, new.progress().labeled) == ("ready", 150)
