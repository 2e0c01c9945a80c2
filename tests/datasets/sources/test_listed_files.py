"""Tables that name or hold the files of their inputs."""

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from tests.datasets.helpers import all_ids, everything, grays, plain_png, recorded, truth_of, zipped

GRAYS = {"b": 51, "c": 102, "a": 204}


def gray(value):
    return plain_png((value,) * 3)


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize(
    ("header", "cell"), [("path", "train_images/{}.png"), ("image_id", "{}.png"), ("id", "{}")]
)
def test_a_table_that_names_its_images(load, write, header, cell, copy):
    for name, value in GRAYS.items():
        write(f"data/train_images/{name}.png", gray(value))
        write(f"data/test_images/{name}.png", gray(0))
    rows = "".join(
        f"{cell.format(name)},{label}\n" for name, label in zip("bcxa", "1001", strict=True)
    )
    dataset = load(
        "data/train.csv", f"{header},breed\n{rows}", hint=InputHint((3, 4, 4)), copy=copy
    )
    assert (all_ids(dataset), grays(dataset)) == ([*map(cell.format, GRAYS)], [*GRAYS.values()])
    assert truth_of(dataset, 2).labels.tolist() == [1, 0, 1]
    assert [each.name for each in dataset.unreadable] == [cell.format("x")]


def test_a_table_with_a_zip_of_recordings(load, write):
    clips = {
        f"audio/{name}.wav": recorded(np.full(8, value / 256), 8000)
        for name, value in GRAYS.items()
    }
    dataset = load("t.csv", "fname,label\na,0\nb,1\n", files=write("clips.zip", zipped(clips)))
    assert (dataset.form, (everything(dataset)[:, 0] * 256).tolist()) == ("speech", [204, 51])


def test_a_runs_table_reaches_only_its_own_folder_or_the_one_given(load, write, tmp_path):
    write("data/t.csv", f"path\n{write('private/a.png', gray(51))}\n../private/a.png\n")
    with pytest.raises(InputError, match="--files"):
        load("data/t.csv")
    assert grays(load("data/t.csv", files=str(tmp_path / "private"))) == [51, 51]
    assert grays(load("data/t.csv", copy=False)) == [51, 51]


def test_features_beside_their_files_names_are_a_table(load):
    assert load("t.csv", "filename,tempo,pitch\na.wav,1.5,2\nb.wav,3,4.5\n").form == "table"


@pytest.mark.parametrize("in_struct", [True, False])
def test_parquet_with_image_bytes(load, tmp_path, in_struct):
    files = [gray(value) for value in GRAYS.values()]
    images = [{"bytes": data, "path": None} for data in files] if in_struct else files
    parquet.write_table(pa.table({"image": images, "label": [1, 0, 1]}), tmp_path / "t.parquet")
    dataset = load("t.parquet")
    assert (all_ids(dataset), grays(dataset)) == (list("012"), [*GRAYS.values()])
    path = dataset.write_training_set(np.array([0, 2]), np.array([0, 1]), None, tmp_path / "out")
    assert grays(again := load(path.name)) == [51, 204]
    assert truth_of(again, 2).labels.tolist() == [0, 1]
