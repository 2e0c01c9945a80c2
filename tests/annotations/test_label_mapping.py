"""Each label reaches its own input, as its own class."""

import json
import unicodedata

import numpy as np
import pytest
from sklearn.preprocessing import LabelEncoder
from torchvision.datasets import ImageFolder

from certpri_core.annotations.labels.imported_labels import read_labels
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError, warnings_in
from certpri_core.tasks import named
from tests.datasets.helpers import all_ids, npz, plain_png, truth_of, zipped

RED = plain_png("red")


def table(labels):
    return "a,label\n" + "".join(f"0.5,{label}\n" for label in labels)


@pytest.fixture
def folder(write, load):
    def load_folder(name, files):
        for file in files:
            write(f"{name}/{file}", RED)
        return load(name)

    return load_folder


def test_labels_from_one_are_the_classes_in_order(load):
    truth = truth_of(load("t.csv", table([1, 2, 3] * 2)), 3)
    assert (truth.class_names, truth.labels.tolist()) == (["1", "2", "3"], [0, 1, 2] * 2)
    named_classes = truth_of(
        load("x.npz", npz(x=np.ones((4, 2)), y=[3, 1, 2, 1])), 3, names=list("abc")
    )
    assert (named_classes.class_names, named_classes.labels.tolist()) == (list("abc"), [2, 0, 1, 0])


def test_the_training_set_shows_that_labels_count_from_one_and_imports_follow(load, write):
    test = load("t.csv", table([1, 2, 1]))
    truth = truth_of(test, 3, names=list("abc"), train=load("u.csv", table([1, 2, 3]), like=test))
    assert (truth.labels.tolist(), truth.train_labels.tolist()) == ([0, 1, 0], [0, 1, 2])
    task = named("classification", 3, list("abc"))
    assert read_labels(write("l.csv", "id,label\n0,2\n"), test, task).values.tolist() == [1]
    exported = write("l.csv", "id,label,label_name\n0,2,c\n")
    assert read_labels(exported, test, task).values.tolist() == [2]


def test_labels_with_no_zero_and_no_last_class(load, write):
    labels = np.array([1, 2] * 10)
    dataset = load("t.csv", table(labels))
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


@pytest.mark.parametrize("labels", [["'-1'", "'1'"], ["'b'", "'+a'", "'-a'"], ["b'y'", "b'n'"]])
def test_quoted_labels_sort_as_in_scikit_learn(load, labels):
    expected, truth = (
        LabelEncoder().fit(labels),
        truth_of(load("t.csv", table(labels)), len(labels)),
    )
    assert truth.class_names == expected.classes_.tolist()
    assert truth.labels.tolist() == expected.transform(labels).tolist()


def test_quoted_labels_find_the_models_plain_names(load):
    assert truth_of(
        load("t.csv", table(["'-1'", "'1'"])), 2, names=["1", "-1"]
    ).labels.tolist() == [1, 0]


def test_the_datas_own_classes_are_matched_to_the_models_by_name(load):
    dataset = load("x.npz", npz(x=np.ones((2, 2)), y=[0, 1], class_names=["cat", "dog"]))
    assert truth_of(dataset, 3, names=["Dog", "ant", "Cat"]).labels.tolist() == [2, 0]
    assert truth_of(dataset, 2, names=["Katze", "Hund"]).labels.tolist() == [0, 1]
    for count, names in [(3, None), (2, ["dog", "puma"])]:
        with pytest.raises(InputError, match="count the data's own classes, 'cat', 'dog'"):
            truth_of(dataset, count, names=names)


def test_a_class_list_may_not_reorder_the_models_own_names(load, write):
    with pytest.raises(
        InputError, match="calls class 0 'cat', but the model itself calls it 'dog'"
    ):
        truth_of(load("t.csv", table([0])), 2, names=["dog", "cat"], classes=write("c", "cat\ndog"))


@pytest.mark.parametrize("header", ["id,image,label\n", ",path,label\n", "idx,photo,label\n"])
def test_a_file_name_beats_a_row_number(folder, write, header):
    dataset = folder("photos", ["1.png", "2.png", "3.png"])
    truth = write("t.csv", f"{header}1,3.png,0\n2,1.png,1\n3,2.png,2\n")
    assert truth_of(dataset, 3, truth=truth).labels.tolist() == [1, 2, 0]
    with pytest.raises(InputError, match=r"'x\.png'"):
        truth_of(dataset, 3, truth=write("t.csv", f"{header}1,x.png,0\n2,y.png,1\n"))


@pytest.mark.parametrize(
    ("own", "other"), [("val", "train"), ("val/images", "train/images"), ("day2", "day1")]
)
def test_another_folders_label_does_not_land_on_a_file_of_its_name(folder, write, own, other):
    write(f"{other}/0.png", RED)
    dataset = folder(own, ["0.png", "1.png"])
    both = f"id,label\n{other}/0.png,0\n{own}/0.png,1\n{own}/1.png,1\n{other}/1.png,0\n"
    assert truth_of(dataset, 2, truth=write("t.csv", both)).labels.tolist() == [1, 1]
    with pytest.raises(InputError, match=r"may be another folder's '0\.png'"):
        read_labels(
            write("t.csv", f"id,label\n{other}/0.png,0\n"), dataset, named("classification", 2)
        )


def test_with_no_hint_of_the_split_one_folder_warns_and_two_are_refused(load, write):
    dataset = load("photos.zip", zipped({"0.png": RED, "1.png": RED}))
    truth = truth_of(dataset, 2, truth=write("t.csv", "id,label\ntest/0.png,0\ntest/1.png,1\n"))
    assert truth.labels.tolist() == [0, 1]
    assert "names files in 'test'" in warnings_in(truth.notes)[0]
    with pytest.raises(InputError, match="does not name exactly one"):
        truth_of(dataset, 2, truth=write("t.csv", "id,label\ntrain/0.png,0\nval/1.png,1\n"))


def test_kaggles_folders_are_no_classes_and_its_table_labels_its_own_split(load):
    files = {f"data/{split}_images/{n}.png": RED for split in ("train", "test") for n in "ab"}
    files["data/train.csv"] = "id_code,diagnosis\na,1\nb,0\n"
    files["data/sample_submission.csv"] = "id_code,diagnosis\na,0\nb,0\n"
    assert truth_of(load("x.zip", zipped(files)), 2).labels.tolist() == [-1, -1, 1, 0]


def test_folds_are_no_classes(load):
    dataset = load("x.zip", zipped({"fold1/a.png": RED, "fold2/b.png": RED, "esc.csv": "a,b"}))
    assert truth_of(dataset, 2).labels is None
    assert "--truth" in dataset.unreadable[0].reason


def test_a_class_named_train_is_a_class(load):
    dataset = load("x.zip", zipped({"train/a.png": RED, "bullet_train/a.png": RED}))
    assert truth_of(dataset, 2).class_names == ["bullet_train", "train"]


def test_a_decomposed_name_opens_its_file_and_is_found_in_both_forms(folder, write, tmp_path):
    dataset = folder("photos", [unicodedata.normalize("NFD", "café.png")])
    assert (tmp_path / "photos" / all_ids(dataset)[0]).is_file()
    assert dataset.index_of("caf\xe9.png") == 0
    assert truth_of(dataset, 2, truth=write("t.csv", "caf\xe9.png,1")).labels.tolist() == [1]


def choice(*names, **more):
    return {"result": [{"type": "choices", "value": {"choices": list(names)}}], **more}


def test_label_studios_tasks_and_exports(load, write):
    tasks = [
        {"id": 7, "data": {"text": "fine"}, "annotations": [choice("good", completed_by=3)]},
        {
            "id": 1,
            "data": {"text": "so so"},
            "annotations": [
                choice("good", completed_by={"email": "a@b"}),
                choice("bad", completed_by=3),
            ],
        },
        {
            "id": 2,
            "data": {"text": "awful"},
            "annotations": [choice("good", was_cancelled=True), choice("bad", completed_by=3)],
        },
        {"id": 0, "data": {"text": "new"}, "annotations": [], "predictions": [choice("bad")]},
    ]
    export, hint = write("export.json", json.dumps(tasks)), InputHint(preprocesses=True)
    dataset = load("export.json", hint=hint)
    assert [dataset.original(at) for at in range(4)] == ["fine", "so so", "awful", "new"]
    assert truth_of(dataset, 2).labels.tolist() == [1, -1, 0, -1]
    by_row = load("t.csv", "text\nnew\nawful\nso so\nfine\n", hint=hint)
    found = read_labels(export, by_row, named("classification", 2, ["bad", "good"]))
    assert (found.indices.tolist(), found.values.tolist()) == ([3, 2, 2, 1], [1, 1, 0, 0])
    assert found.labelers[:2] == ["annotator 3", "a@b"]
    with pytest.raises(InputError, match="task numbers"):
        truth_of(load("x.npz", npz(x=np.ones((8, 2)))), 2, truth=export)


def test_label_studios_links_find_their_files(folder, write):
    links = [
        "/data/upload/4/0a1b2c3d-2.png",
        "/data/local-files/?d=photos/a%20b.png",
        "s3://b/1.png?k=1",
    ]
    tasks = [
        {"id": at + 1, "data": {"image": link}, "annotations": [choice("xyz"[at])]}
        for at, link in enumerate(links)
    ]
    dataset = folder("photos", ["1.png", "2.png", "a b.png"])
    assert truth_of(dataset, 3, truth=write("e.json", json.dumps(tasks))).labels.tolist() == [
        2,
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("c.csv", 'name,synonyms,description\ncat,"puss, kitty",Purrs\ndog,,\n'),
        (
            "c.json",
            '[{"id": 9, "text": "cat", "aliases": ["puss", "kitty"], "gloss": "Purrs"}, '
            '{"id": 12, "text": "dog"}]',
        ),
        (
            "c.json",
            '{"1": {"name": "dog"}, '
            '"0": {"name": "cat", "synonyms": "puss|kitty", "definition": "Purrs"}}',
        ),
    ],
)
def test_a_class_list_with_synonyms_and_descriptions(load, write, name, content):
    dataset = load("t.csv", table([0]), classes=(classes := write(name, content)))
    assert truth_of(dataset, 2, classes=classes).class_names == ["cat", "dog"]
    assert dataset.class_notes() == [
        {"synonyms": ["puss", "kitty"], "description": "Purrs"},
        {"synonyms": [], "description": ""},
    ]
