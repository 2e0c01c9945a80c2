import struct
import zipfile
import zlib

import numpy as np
import pytest
from PIL import Image
from torchvision import transforms

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from tests.datasets.helpers import (
    all_ids,
    classes_of,
    everything,
    npy,
    plain_png,
    saved,
    shown,
    zipped,
)

NOISE = np.random.default_rng(0).integers(0, 256, (300, 411, 3), dtype="u1")


@pytest.mark.parametrize("as_array", [False, True])
def test_the_imagenet_preset_equals_torchvisions(load, as_array):
    hint, image = InputHint(preset="imagenet"), Image.fromarray(NOISE)
    file = ("x.npy", npy(NOISE[None])) if as_array else ("x.zip", zipped({"a.png": saved(image)}))
    dataset = load(*file, hint=hint)
    steps = [transforms.Resize(256), transforms.CenterCrop(224), transforms.ToTensor()]
    steps.append(transforms.Normalize([0.485, 0.456, 0.406], [0.229, 0.224, 0.225]))
    np.testing.assert_allclose(everything(dataset)[0], transforms.Compose(steps)(image), atol=1e-5)
    assert shown(dataset.model_preview(0)).shape == (224, 224, 3)
    assert shown(dataset.preview(0)).shape == NOISE.shape


@pytest.mark.parametrize(
    ("shape", "planes"),
    [((1, 6, 5), (1, 6, 5)), ((6, 5, 3), (3, 6, 5)), ((6, 5), (1, 6, 5)), ((784,), (1, 28, 28))],
)
def test_files_take_the_size_that_the_model_states(load, shape, planes):
    files = {"a.png": plain_png("red", (9, 9)), "b.png": plain_png("red", (20, 7))}
    assert everything(load("x.zip", zipped(files), hint=InputHint(shape))).shape == (2, *planes)
    with pytest.raises(InputError, match=r"differ in size .* --resize"):
        load("x.zip")


@pytest.mark.parametrize("channels_first", [False, True])
def test_arrays_are_normalised_along_their_own_channel_axis(load, channels_first):
    pixels = NOISE[None, :8, :9]
    arranged = (lambda a: a.transpose(0, 3, 1, 2)) if channels_first else (lambda a: a)
    dataset = load("x.npy", npy(arranged(pixels)), mean=(0.1, 0.2, 0.3), std="0.5")
    expected = arranged((pixels / 255 - [0.1, 0.2, 0.3]) / 0.5)
    np.testing.assert_allclose(everything(dataset), expected, atol=1e-6)
    np.testing.assert_array_equal(shown(dataset.preview(0)), pixels[0])


def test_floats_keep_their_units_whatever_the_model_suggests(load):
    values = (NOISE[None, :8, :8] / 50 - 2).astype("f4")
    dataset = load("x.npy", npy(values), hint=InputHint((3, 224, 224), preset="imagenet"))
    np.testing.assert_array_equal(everything(dataset), values)
    assert np.abs(shown(dataset.preview(0)).astype(int) - NOISE[:8, :8]).max() <= 3


def test_bgr_reverses_the_channels(load):
    dataset = load("x.zip", zipped({"a.png": plain_png("red")}), color="bgr", preset="0-255")
    np.testing.assert_allclose(everything(dataset)[0, :, 0, 0], [0, 0, 255], rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"resize": "big"}, "resize is 'big'"),
        ({"resize": "99999x99999"}, "pixels, and the limit"),
        ({"std": "0"}, "above 0"),
        ({"mean": "1,2"}, "mean has 2 numbers"),
    ],
)
def test_bad_settings_are_refused(load, settings, message):
    with pytest.raises(InputError, match=message):
        load("x.zip", zipped({"a.png": plain_png("red")}), **settings)


def test_damaged_and_huge_images_are_listed_and_the_rest_go_on(load):
    huge = bytearray(plain_png("red"))
    huge[16:24] = struct.pack(">II", 9_000, 9_000)
    huge[29:33] = struct.pack(">I", zlib.crc32(huge[12:29]))
    files = {"cut.jpg": saved(Image.fromarray(NOISE), "JPEG")[:9000], "empty.png": b""}
    files |= {"good.png": plain_png("red"), "huge.png": bytes(huge), "notes.doc": b"x"}
    dataset = load("x.zip", zipped(files))
    reasons = {entry.name: entry.reason for entry in dataset.unreadable}
    assert all_ids(dataset) == ["good.png"]
    assert "truncated" in reasons["cut.jpg"]
    assert "empty" in reasons["empty.png"]
    assert "81,000,000 pixels, and the limit" in reasons["huge.png"]
    assert "ending" in reasons["notes.doc"]


def test_a_labels_table_among_the_files_is_the_truth(load):
    files = {"img/a.png": plain_png("red"), "img/b.png": plain_png("red")}
    files |= {"labels.csv": "filename,label\nb,cat\na,dog", "classes.txt": "dog\ncat"}
    assert classes_of(load("x.zip", zipped(files)), 2) == (["dog", "cat"], [0, 1])


def test_class_folders_below_split_folders(load):
    names = ["test/dog/a.png", "train/cat/a.png", "train/dog/a.png"]
    dataset = load("x.zip", zipped(dict.fromkeys(names, plain_png("red"))))
    assert classes_of(dataset, 2) == (["cat", "dog"], [1, 0, 1])


def test_an_exported_class_name_cannot_become_a_path(load, tmp_path):
    dataset = load("x.zip", zipped({"a.png": plain_png("red")}))
    path = dataset.write_training_set(np.array([0]), np.array([0]), ["../up", "b"], tmp_path / "t")
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist() == ["_up/a.png", "labels.csv", "classes.txt"]
    assert classes_of(load(path.name), 2) == (["../up", "b"], [0])
