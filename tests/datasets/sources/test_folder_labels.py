from tests.datasets.helpers import plain_png, truth_of, zipped

RED = plain_png("red")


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
