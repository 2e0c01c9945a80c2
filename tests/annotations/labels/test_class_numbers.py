import numpy as np
import pytest
from torchvision.datasets import ImageFolder

from certpri_core.annotations.labels.imported_labels import read_labels
from certpri_core.errors import InputError, warnings_in
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import named
from tests.annotations.conftest import label_table
from tests.datasets.helpers import (
    all_ids,
    npz,
    truth_of,
)


def test_labels_from_one_are_the_classes_in_order(load):
    truth = truth_of(load("t.csv", label_table([1, 2, 3] * 2)), 3)
    assert (truth.class_names, truth.labels.tolist()) == (["1", "2", "3"], [0, 1, 2] * 2)
    named_classes = truth_of(
        load("x.npz", npz(x=np.ones((4, 2)), y=[3, 1, 2, 1])), 3, names=list("abc")
    )
    assert (named_classes.class_names, named_classes.labels.tolist()) == (list("abc"), [2, 0, 1, 0])


def test_the_training_set_shows_that_labels_count_from_one_and_imports_follow(load, write):
    test = load("t.csv", label_table([1, 2, 1]))
    truth = truth_of(
        test, 3, names=list("abc"), train=load("u.csv", label_table([1, 2, 3]), like=test)
    )
    assert (truth.labels.tolist(), truth.train_labels.tolist()) == ([0, 1, 0], [0, 1, 2])
    task = named("classification", 3, list("abc"))
    assert read_labels(
        write("l.csv", "id,label\n0,2\n"), test, task, DataOptions()
    ).values.tolist() == [1]
    exported = write("l.csv", "id,label,label_name\n0,2,c\n")
    assert read_labels(exported, test, task, DataOptions()).values.tolist() == [2]


def test_labels_with_no_zero_and_no_last_class(load, write):
    labels = np.array([1, 2] * 10)
    dataset = load("t.csv", label_table(labels))
    undecided = truth_of(dataset, 3, predict=lambda at: np.zeros(len(at), int))
    assert undecided.labels.tolist() == labels.tolist()
    assert "--label-numbers from-1" in warnings_in(undecided.notes)[0]
    as_indices = truth_of(dataset, 3, predict=lambda at: labels[at])
    assert (as_indices.labels.tolist(), as_indices.notes) == (labels.tolist(), [])
    for how in [
        {"predict": lambda at: labels[at] - 1},
        {"label_numbers": "from-1"},
        {"classes": write("c.txt", "1: a\n2: b\n3: c")},
    ]:
        assert truth_of(dataset, 3, **how).labels.tolist() == (labels - 1).tolist()


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_folders_follow_the_model_or_are_asked_about(folder, tmp_path, first):
    dataset = folder("photos", [f"{first + number}/a.png" for number in range(12)])
    theirs = dict(ImageFolder(tmp_path / "photos").samples)
    as_text = np.array([theirs[str(tmp_path / "photos" / name)] for name in all_ids(dataset)])
    as_numbers = np.array([int(name.split("/")[0]) - first for name in all_ids(dataset)])
    for trained in (as_text, as_numbers):
        assert (
            truth_of(dataset, 12, predict=trained.__getitem__).labels.tolist() == trained.tolist()
        )
    with pytest.raises(InputError, match="--label-numbers text-order"):
        truth_of(dataset, 12, predict=lambda at: np.full(len(at), 2))
    assert truth_of(dataset, 12, label_numbers="text-order").labels.tolist() == as_text.tolist()
