import io

import numpy as np
import pillow_heif
import pytest
from PIL import Image

from certpri_core.errors import InputError, warnings_in
from tests.datasets.helpers import (
    everything,
    saved,
    shown,
    zipped,
)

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


def test_damaged_exif_does_not_cost_the_picture(load):
    content = saved(Image.new("RGB", (4, 4), "red"), exif=b"Exif\0\0not a TIFF header")
    assert everything(load("x.zip", zipped({"a.png": content})))[0, :, 0, 0].tolist() == [1, 0, 0]


def test_heic_is_read_upright(load):
    image, buffer = Image.new("RGB", (64, 32), (200, 40, 40)), io.BytesIO()
    exif = Image.Exif()
    exif[0x0112] = 6
    pillow_heif.from_pillow(image).save(buffer, quality=95, exif=exif.tobytes())
    picture = load("x.zip", zipped({"a.HEIC": buffer.getvalue()})).original(0)
    assert picture.size == (32, 64)
    np.testing.assert_allclose(picture.getpixel((9, 9)), (200, 40, 40), atol=4)


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "array"])
def test_twelve_bits_in_sixteen(load, tmp_path, kind):
    pixels = np.linspace(0, 4095, 64).reshape(8, 8).astype("u2")
    if kind == "array":
        np.save(tmp_path / (name := "x.npy"), pixels[None])
    else:
        content = zipped({"a.png": saved(Image.fromarray(pixels), kind)})
        (tmp_path / (name := "x.zip")).write_bytes(content)
    dataset = load(name)
    assert "--bit-depth 12" in warnings_in(dataset.notes)[0]
    assert shown(dataset.preview(0)).max() == 255
    np.testing.assert_allclose(everything(dataset).ravel(), pixels.ravel() / 65535, atol=1e-6)
    told = load(name, bit_depth=12)
    np.testing.assert_allclose(everything(told).ravel(), pixels.ravel() / 4095, atol=1e-6)
    assert not warnings_in(told.notes)
    with pytest.raises(InputError, match="pixels of 12 bits"):
        load(name, bit_depth=10)
