import io
import struct
import tarfile
import zipfile
import zlib

import numpy as np
import pytest
from PIL import Image
from torchvision import transforms

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.io import limits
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
FILES = {
    "set/ants/1.PNG": plain_png("red"),
    "set/bees/1.png": plain_png("blue"),
    "set/bees/深/ü.png": plain_png("white"),
    "set/bees/broken.jpg": b"not an image",
    "set/.DS_Store": b"x",
    "__MACOSX/set/ants/._1.PNG": b"x",
}


def tarred(files, mode="w:gz"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, data in reversed(files.items()):
            entry = tarfile.TarInfo(f"./{name}")
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize("name", ["photos", "photos.ZIP", "photos.tar.gz"])
def test_folders_and_archives_read_alike(load, write, name, copy):
    for path, data in FILES.items():
        write(f"photos/{path}", data)
    write("photos.ZIP", zipped(FILES))
    write("photos.tar.gz", tarred(FILES))
    dataset = load(name, copy=copy)
    assert all_ids(dataset) == ["set/ants/1.PNG", "set/bees/1.png", "set/bees/深/ü.png"]
    assert everything(dataset)[:, :, 0, 0].tolist() == [[1, 0, 0], [0, 0, 1], [1, 1, 1]]
    assert [(u.name, u.reason) for u in dataset.unreadable] == [
        ("set/bees/broken.jpg", "It is not an image.")
    ]
    assert classes_of(dataset, 2) == (["ants", "bees"], [0, 1, 1])
    assert classes_of(dataset, 10) == (None, None)


# How each EXIF orientation stores an upright picture, from the standard's rows and columns.
STORED = {
    1: lambda a: a,
    2: lambda a: a[:, ::-1],
    3: lambda a: a[::-1, ::-1],
    4: lambda a: a[::-1],
    5: lambda a: a.T,
    6: lambda a: a[:, ::-1].T,
    7: lambda a: a[::-1, ::-1].T,
    8: lambda a: a[::-1].T,
}


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP"])
def test_every_orientation_comes_out_upright(load, kind):
    upright = np.kron(np.array([[0, 50, 100], [150, 200, 250]], "u1"), np.ones((16, 16), "u1"))
    files = {}
    for orientation, stored in STORED.items():
        exif = Image.Exif()
        exif[0x0112] = orientation
        quality = {} if kind == "TIFF" else {"quality": 100}
        image = Image.fromarray(stored(upright).copy())
        files[f"{orientation}.{kind}"] = saved(image, kind, exif=exif, **quality)
    dataset = load("turned.zip", zipped(files), color="gray")
    assert len(dataset) == 8
    for index, planes in enumerate(everything(dataset)):
        on_screen = np.atleast_3d(shown(dataset.preview(index)))[:, :, 0]
        np.testing.assert_allclose(planes[0] * 255, upright, atol=6)
        np.testing.assert_allclose(on_screen.astype(int), upright, atol=6)


def palette():
    image = Image.new("P", (2, 2), 1)
    image.putpalette([0, 0, 0, 51, 102, 204])
    return image


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("16.png", saved(Image.fromarray(np.full((2, 2), 13107, "u2"))), [0.2] * 3),
        ("fine.png", saved(Image.fromarray(np.full((2, 2), 100, "u2"))), [100 / 65535] * 3),
        ("16.tif", saved(Image.fromarray(np.full((2, 2), 13107, ">u2")), "TIFF"), [0.2] * 3),
        ("float.tif", saved(Image.new("F", (2, 2), 0.2), "TIFF"), [0.2] * 3),
        ("bit.png", saved(Image.new("1", (2, 2), 1)), [1, 1, 1]),
        ("gray.png", saved(Image.new("L", (2, 2), 51)), [0.2] * 3),
        ("palette.gif", saved(palette(), "GIF"), [0.2, 0.4, 0.8]),
        ("clear.png", saved(palette(), transparency=1), [1, 1, 1]),
        ("alpha.png", saved(Image.new("RGBA", (2, 2), (255, 0, 0, 51))), [1, 0.8, 0.8]),
        ("gray-alpha.png", saved(Image.new("LA", (2, 2), (0, 51))), [0.8] * 3),
        ("cmyk.tif", saved(Image.new("CMYK", (2, 2), (255, 51, 0, 0)), "TIFF"), [0, 0.8, 1]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_mode_is_converted_and_not_clipped(load, name, content, expected):
    dataset = load("one.zip", zipped({name: content}), color="rgb")
    np.testing.assert_allclose(everything(dataset)[0, :, 0, 0], expected, atol=1e-6)
    np.testing.assert_allclose(shown(dataset.preview(0))[0, 0] / 255, expected, atol=0.003)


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


def test_no_member_reaches_outside_its_archive(load, write, tmp_path):
    outside = write("outside.png", plain_png("blue"))
    names = ["../up.png", "a/../../up.png", str(tmp_path / "absolute.png"), "C:\\drive.png"]
    write("x.zip", zipped(dict.fromkeys([*names, "good.png"], plain_png("red"))))
    with tarfile.open(tmp_path / "x.tar", "w") as archive:
        archive.add(write("photos/good.png", plain_png("red")), "good.png")
        (tmp_path / "photos/link.png").symlink_to(outside)
        archive.add(tmp_path / "photos/link.png", "link.png")
    for name, refused in [("x.zip", 4), ("x.tar", 1), ("photos", 1)]:
        dataset = load(name)
        assert (all_ids(dataset), len(dataset.unreadable)) == (["good.png"], refused)
    assert not [*tmp_path.parent.rglob("up.png"), *tmp_path.rglob("absolute.png")]


def test_zip_names_from_macos_and_windows(load):
    content = zipped({"cafeXX.png": plain_png("red"), "sub\\b.png": plain_png("red")})
    dataset = load("x.zip", content.replace(b"cafeXX", "cafe\u0301".encode()))
    assert all_ids(dataset) == ["caf\xe9.png", "sub/b.png"]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.zip", zipped(FILES)[:-30], "x.zip is truncated"),
        ("x.tar.gz", tarred(FILES)[:-90], "x.tar.gz is truncated"),
        ("x.tar", tarred(FILES, "w")[:2048], "x.tar is truncated"),
        ("x.zip", zipped({}), "x.zip is empty"),
        ("x.zip", zipped({"a.png": b"x"}), "no readable image. 'a.png': It is not an image"),
        ("x.zip", zipped({"a.csv": b"x", "b.csv": b"y"}), "give that file itself"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_archives_are_refused(load, name, content, message):
    with pytest.raises(InputError, match=message):
        load(name, content)


@pytest.mark.parametrize(("limit", "value"), [("FILES", 3), ("UNPACKED_BYTES", 100)])
@pytest.mark.parametrize("name", ["x.zip", "x.tgz"])
def test_archives_past_a_limit_are_refused(load, monkeypatch, name, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="and the limit is"):
        load(name, zipped(FILES) if name == "x.zip" else tarred(FILES))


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


def test_damaged_exif_does_not_cost_the_picture(load):
    content = saved(Image.new("RGB", (4, 4), "red"), exif=b"Exif\0\0not a TIFF header")
    assert everything(load("x.zip", zipped({"a.png": content})))[0, :, 0, 0].tolist() == [1, 0, 0]
