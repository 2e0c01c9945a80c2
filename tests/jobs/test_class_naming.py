import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from certpri_core import InputError
from certpri_core.accounts import User
from certpri_core.analysis.slices.confirmation import confirmations_of, start_confirmation
from certpri_core.analysis.slices.rules import Condition, as_stored, from_stored, members_of
from certpri_core.errors import AccessError
from tests.support import certpri, ladder, ladder_run, linear, read_csv

NAMES = ["cat", "dog", "fox"]
WITH_NOTES = "name,synonyms,description\ncat,kitten|puss,It purrs\ndgo,,\nfox,vixen,\n"


def test_names_from_another_process_reach_a_run_that_is_open(workspace, write, tmp_path):
    run = ladder_run(workspace)
    run.label("3", 1, labeler="ana")
    assert run.desk("ana").scheme()["class_names"] is None
    command = "classes", "ladder", write("names.csv", WITH_NOTES), "--workspace", workspace.folder
    subprocess.run([sys.executable, "-m", "certpri_core", *command], check=True)

    run.label("4", "fox", labeler="ana")
    scheme = run.desk("ana").scheme()
    assert scheme["class_names"] == run.facts.class_names == ["cat", "dgo", "fox"]
    assert scheme["class_notes"][0] == {"synonyms": ["kitten", "puss"], "description": "It purrs"}

    run.name_classes(NAMES)
    assert run.desk("ana").scheme()["class_notes"] == scheme["class_notes"]
    run.export_labels(tmp_path / "labels.csv")
    rows = read_csv(tmp_path / "labels.csv")
    assert [(row["label"], row["label_name"]) for row in rows] == [("1", "dog"), ("2", "fox")]
    assert np.load(run.export_training_set(tmp_path / "set"))["class_names"].tolist() == NAMES


@pytest.mark.parametrize(
    ("names", "problem"),
    [
        (["cat", "dog"], "has 2 names .* has 3 classes"),
        (["dog", "cat", "fox"], "moves 'dog' from class 1 to class 0"),
        (["lion", "hound", "CAT"], "moves 'CAT' from class 0 to class 2"),
        (["cat", "cat", "fox"], "moves 'cat' from class 0 to class 1"),
        ([], "names no classes"),
    ],
)
def test_a_list_that_would_change_a_label_is_refused(either_workspace, names, problem):
    run = ladder_run(either_workspace, classes=3, class_names=NAMES)
    with pytest.raises(InputError, match=problem):
        run.name_classes(names)
    assert run.task.class_names == NAMES


def test_two_classes_of_one_name_can_be_listed_again(workspace):
    run = ladder_run(workspace, class_names=["crane", "dgo", "crane"])
    assert run.name_classes(["crane", "dog", "crane"]).names == ["crane (0)", "dog", "crane (2)"]


def test_a_preview_a_labeler_and_a_regression_name_nothing(workspace, write, capsys):
    run, path = ladder_run(workspace), write("names.txt", "cat\ndog\nfox\n")
    assert certpri("classes", "ladder", path, "--preview", "--workspace", workspace.folder) == 0
    assert capsys.readouterr().out.split()[2:] == ["0", "cat", "1", "dog", "2", "fox"]
    with pytest.raises(AccessError):
        workspace.as_user(User("one", "labeler")).run("ladder").name_classes(NAMES)
    assert run.task.class_names is None
    with pytest.raises(InputError, match="no classes to name"):
        ladder_run(workspace, name="values", task="regression").name_classes(NAMES)


@pytest.mark.filterwarnings("ignore::certpri_core.errors.CertPriWarning")
def test_a_log_and_its_opinions_are_rebuilt_in_their_own_spelling(workspace):
    old = ["kat", "dog", "fox"]
    log = pd.DataFrame({"answer": old * 4})
    run = workspace.create_run(
        log, classes=old, second_opinion=pd.DataFrame({"answer": old[::-1] * 4})
    )
    run.label("0", "dog", labeler="ana")
    run.name_classes(NAMES)
    run.opinions.add(pd.DataFrame({"answer": NAMES * 4}))
    run.name_classes(["cat", "hound", "fox"])
    before, files = run.report().table["record"]["predicted"].tolist(), run.report().run.files
    files.table_path().unlink()
    files.drop_result("opinions")
    shutil.rmtree(files.checkpoints)

    run.start(wait=True)
    assert run.report().table["record"]["predicted"].tolist() == before
    added = [(each.answered, each.disagrees) for each in run.opinions.standings() if each.added]
    assert added == [(12, 8), (12, 0)]


def test_ground_truth_is_read_again_in_its_own_spelling(workspace):
    model, inputs = ladder(12)
    table = pd.DataFrame(inputs, columns=list("abc")).assign(label=["dog", "fox", "kat"] * 4)
    run = workspace.create_run(model, table, refine=0)
    run.name_classes(["dog", "fox", "cat"])
    stored = run.report().run
    stored.files.drop_result("truth")
    run.start(wait=True)
    assert stored.truth().tolist() == [0, 1, 2] * 4


@pytest.mark.parametrize("task", ["classification", "multilabel"])
def test_slices_take_the_names_and_keep_their_confirmations(either_workspace, task):
    predicted = np.arange(300) % 3
    inputs = 4 * np.eye(3, dtype=np.float32)[predicted] - 2
    run = either_workspace.create_run(linear(np.eye(3)), inputs, task=task, refine=0)
    for index in range(90):  # every prediction of class 2 is wrong
        label = int(predicted[index]) % 2
        run.label(str(index), [label] if task == "multilabel" else label, labeler="ana")
    slicing = run.slicing()
    slicing.find()
    table = slicing.traits
    at = next(at for at, each in enumerate(table.all) if each.name in ("prediction", "2"))
    level = table.all[at].levels.index("predicted" if task == "multilabel" else "2")
    rule = (Condition(at, level, level),)
    with slicing.report.queue.change() as change:
        start_confirmation(change, members_of(rule, table), as_stored(rule, table), 0, 5)

    run.name_classes(NAMES)
    table = run.slicing().traits
    assert "fox" in (table.all[at].name, *table.all[at].levels)
    with slicing.report.queue.rows() as rows:
        assert [from_stored(each.rule, table) for each in confirmations_of(rows)] == [rule]


def test_added_names_can_be_reordered_until_someone_labels(workspace):
    run = ladder_run(workspace)
    run.name_classes(NAMES[::-1])
    assert run.name_classes(NAMES).names == run.task.class_names == NAMES
    run.label("0", "dog", labeler="one")
    with pytest.raises(InputError, match="moves 'fox' from class 2 to class 0"):
        run.name_classes(NAMES[::-1])
