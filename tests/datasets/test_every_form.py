"""What every reader must do, whatever the form."""

import json
import pickle
import random
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from certpri_core.datasets.dataset_loader import open_dataset, prepare_dataset
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions
from tests.datasets.helpers import (
    all_ids,
    classes_of,
    everything,
    npz,
    plain_png,
    recorded,
    values_of,
    zipped,
)

NAMES = ["=secret", "'秘密, b"]
Y = np.array(["secret-a", "secret-b", "secret-a"])
RAMP = np.arange(3 * 64).reshape(3, 64)
PATHS = [f"{label}/hidden{at}" for at, label in enumerate(Y)]
ROWS = list(zip(["hidden0", "hidden1", "hidden2"], ["good", "bad", "good bad"], Y, strict=True))
SOURCES = {
    "images.zip": zipped({f"{p}.png": plain_png((at, 9, 9)) for at, p in enumerate(PATHS)}),
    "images.npz": npz(x=RAMP.reshape(3, 8, 8).astype("u1"), y=Y),
    "table.csv": "id,a,b,label\n" + "".join(f"{i},-{len(t)}.5,{t},{y}\n" for i, t, y in ROWS),
    "table.npz": npz(x=RAMP / 7, y=Y),
    "text.csv": "id,text,label\n" + "".join(f"{i},{t},{y}\n" for i, t, y in ROWS),
    "text.zip": zipped({f"{p}.txt": row[1] for p, row in zip(PATHS, ROWS, strict=True)}),
    "text.npz": npz(x=RAMP % 3, y=Y),
    "speech.zip": zipped(
        {f"{p}.wav": recorded(RAMP[at] / 200, 8000) for at, p in enumerate(PATHS)}
    ),
    "speech.npz": npz(x=RAMP / 200, y=Y),
    "signal.npz": npz(x=RAMP.reshape(3, 32, 2) / 3, y=Y),
    "graph.npz": npz(x=RAMP, edges=[[0, 1], [1, 2], [2, 0]], y=Y),
}


@pytest.fixture(params=SOURCES)
def case(request, write):
    name = request.param
    settings = {"tokenizer": write("words.txt", "<pad>\ngood\nbad")} if "text" in name else {}
    if name == "speech.npz":
        settings["sample_rate"] = 8000
    write(name, SOURCES[name])
    return name, settings


def test_a_prepared_folder_stands_alone_and_can_move(load, case, tmp_path):
    name, settings = case
    dataset = load(name, **settings)
    expected = everything(dataset), dataset.model_preview(1), classes_of(dataset, 2)
    assert name.startswith(dataset.form)
    assert len(expected[2][1]) == len(dataset) == 3
    shutil.move(tmp_path / "prepared-0", tmp_path / "moved")
    for path in tmp_path.glob("*.*"):
        path.unlink()
    moved = open_dataset(tmp_path / "moved")
    np.testing.assert_array_equal(everything(moved), expected[0])
    assert (moved.model_preview(1), classes_of(moved, 2)) == expected[1:]
    assert [moved.index_of(text) for text in [*all_ids(moved), "absent"]] == [0, 1, 2, None]
    assert moved.read(np.array([], int)).shape == (0, *expected[0].shape[1:])
    np.testing.assert_array_equal(everything(pickle.loads(pickle.dumps(moved))), expected[0])


def test_previews_are_json_and_hold_neither_id_nor_truth(load, case):
    dataset = load(case[0], **case[1])
    previews = [dataset.preview(0), dataset.preview(1, small=True), dataset.model_preview(2)]
    text = json.dumps(previews, allow_nan=False)
    assert {preview["view"] for preview in previews} == {dataset.form}
    assert "secret" not in text
    assert "hidden" not in text


def test_threads_read_what_one_reads(load, case):
    dataset, order = load(case[0], **case[1]), np.arange(30) % 3
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(dataset.read, order[:, None]))
    np.testing.assert_array_equal(np.concatenate(rows), everything(dataset)[order])


@pytest.mark.parametrize("labels", [[1, 0], [[-1.5], [2.0]], [[-1.5, 1e-9], [2.0, 3.0]]], ids=str)
def test_a_training_set_loads_again(load, case, tmp_path, labels):
    name, settings = case
    dataset, rows, labels = load(name, **settings), np.array([2, 1]), np.array(labels)
    names = NAMES if labels.ndim == 1 else None
    path = dataset.write_training_set(rows, labels, names, tmp_path / "out-v1.2")
    assert path.stem == "out-v1.2"
    again = load(path.name, like=dataset, **settings)
    if names:
        (tmp_path / "names.json").write_text(json.dumps(names))
        truth = np.array(classes_of(again, 2, classes=str(tmp_path / "names.json"))[1])
    else:
        truth = values_of(again, labels.shape[1])
    pairs = sorted(zip(everything(again).tolist(), truth.tolist(), strict=True))
    assert pairs == sorted(zip(dataset.read(rows).tolist(), labels.tolist(), strict=True))


def test_a_damaged_file_loads_or_gets_a_message(load, case, tmp_path):
    (name, settings), generator = case, random.Random(0)
    whole, refused = (tmp_path / name).read_bytes(), 0
    for attempt in range(40):
        content = bytearray(whole[: generator.randrange(len(whole))] if attempt % 4 == 0 else whole)
        for _ in range(attempt % 4):
            content[generator.randrange(len(content))] = generator.randrange(256)
        try:
            assert np.isfinite(everything(load(name, bytes(content), **settings))).all()
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused


def test_the_part_that_the_model_sees(load, write):
    wide = load("x.zip", zipped({"a.png": plain_png("red", (40, 20))}), resize="10", crop="8")
    assert wide.seen_part(0) == pytest.approx([0.3, 0.1, 0.7, 0.9])
    words = write("v.txt", "<pad>\n<unk>\na\nbb")
    texts = load("t.csv", "text\na bb a bb\na bb\n", tokenizer=words, max_tokens=2)
    assert [texts.seen_part(0), texts.seen_part(1)] == [[0, 4], None]
    clip = load("s.zip", zipped({"a.wav": recorded(np.ones(8000) / 2, 8000)}), seconds=0.25)
    assert clip.seen_part(0) == [0, 0.25]


def test_cancelling_leaves_no_folder(write, tmp_path):
    def cancel(stage, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        source = write("x.zip", SOURCES["images.zip"])
        prepare_dataset(source, tmp_path / "out", DataOptions(), report=cancel)
    assert not (tmp_path / "out").exists()


def test_a_newer_format_is_refused(load, tmp_path):
    load("table.npz", SOURCES["table.npz"])
    manifest = tmp_path / "prepared-0" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 2, "new": 1}))
    with pytest.raises(InputError, match="newer CertPri"):
        open_dataset(manifest.parent)


def test_no_form_imports_torch():
    code = (
        "import importlib, sys, certpri_core.datasets.dataset_loader;"
        "import certpri_core.annotations.labels.ground_truth;"
        "from certpri_core.options.data_options import FORMS;"
        "[importlib.import_module(f'certpri_core.datasets.forms.{f}') for f in FORMS];"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_folders_of_the_first_format_still_open(load, case, tmp_path):
    """format-1.zip holds SOURCES as the first release prepared them. Never rebuild it."""
    name, settings = case
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), tmp_path / "old")
    old, new = open_dataset(tmp_path / "old" / name), load(name, **settings)
    np.testing.assert_array_equal(everything(old), everything(new))
    assert (all_ids(old), classes_of(old, 2)) == (all_ids(new), classes_of(new, 2))
    assert old.preview(2) == new.preview(2)
