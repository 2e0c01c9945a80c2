import os
import unicodedata

import pytest

from certpri_core.annotations.labels.imported_labels import read_labels
from certpri_core.errors import InputError, warnings_in
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import named
from tests.datasets.helpers import all_ids, classes_of, plain_png, truth_of, zipped

RED = plain_png("red")


def test_files_are_found_by_any_spelling_that_fits_only_one(load, write):
    names = ["a/1.png", "a/2.png", "a/3.png", "b/1.png"]
    dataset = load("x.zip", zipped(dict.fromkeys(names, plain_png("red"))))
    truth = write("t.csv", "file,label\nC:\\data\\a\\1.png,0\n2.PNG,1\n3,2\n./b/1.png,3\n")
    assert classes_of(dataset, 4, truth=truth)[1] == [0, 1, 2, 3]
    with pytest.raises(InputError, match=r"'1\.png' does not name exactly one"):
        classes_of(dataset, 4, truth=write("t.csv", "file,label\n1.png,0\n"))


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
            write("t.csv", f"id,label\n{other}/0.png,0\n"),
            dataset,
            named("classification", 2),
            DataOptions(),
        )


def test_with_no_hint_of_the_split_one_folder_warns_and_two_are_refused(load, write):
    dataset = load("photos.zip", zipped({"0.png": RED, "1.png": RED}))
    truth = truth_of(dataset, 2, truth=write("t.csv", "id,label\ntest/0.png,0\ntest/1.png,1\n"))
    assert truth.labels.tolist() == [0, 1]
    assert "names files in 'test'" in warnings_in(truth.notes)[0]
    with pytest.raises(InputError, match="does not name exactly one"):
        truth_of(dataset, 2, truth=write("t.csv", "id,label\ntrain/0.png,0\nval/1.png,1\n"))


def test_a_decomposed_name_opens_its_file_and_is_found_in_both_forms(folder, write, tmp_path):
    dataset = folder("photos", [unicodedata.normalize("NFD", "café.png")])
    assert (tmp_path / "photos" / os.fsdecode(all_ids(dataset)[0].encode())).is_file()
    assert dataset.index_of("caf\xe9.png") == 0
    assert truth_of(dataset, 2, truth=write("t.csv", "caf\xe9.png,1")).labels.tolist() == [1]
