"""Tables in other wrappings, tables of files, and files from other systems."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pillow_heif
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pyarrow import parquet

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError, warnings_in
from certpri_core.io import json_stream, limits
from certpri_core.io.text_files import filled_lines
from tests.datasets.helpers import (
    all_ids,
    everything,
    plain_png,
    recorded,
    saved,
    shown,
    truth_of,
    zipped,
)

FRAME = pd.DataFrame(
    {"a": [1.5, 2, 3], "b": [4, 5.5, 6], "label": ["y", "x", "y"]}, index=[7, 3, 5]
)
GRAYS = {"b": 51, "c": 102, "a": 204}


def gray(value):
    return plain_png((value,) * 3)


def grays(dataset):
    return (everything(dataset)[:, 0, 0, 0] * 255).round().tolist()


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records"])
@pytest.mark.parametrize("indent", [0, 2])
def test_pandas_json_layouts(load, orient, indent):
    dataset = load("t.json", FRAME.to_json(orient=orient, indent=indent))
    assert everything(dataset).tolist() == FRAME[["a", "b"]].to_numpy().tolist()
    assert truth_of(dataset, 2).labels.tolist() == [1, 0, 1]
    assert all_ids(dataset) == (list("012") if orient == "records" else list("735"))


def test_json_of_bare_values_and_json_that_could_be_transposed(load):
    numbers = pd.DataFrame([[1.5, 2], [3, 4.5]])
    assert everything(load("t.json", numbers.to_json(orient="values"))).tolist() == [
        [1.5, 2],
        [3, 4.5],
    ]
    with pytest.raises(InputError, match='orient="split"'):
        load("t.json", numbers.to_json())


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.lists(st.recursive(st.text() | st.integers() | st.floats(-9, 9), st.lists, max_leaves=5)),
    st.integers(1, 700),
)
def test_json_streams_as_it_loads(values, padding):
    text = " " * (json_stream._BLOCK - padding) + json.dumps(values * 20)
    assert [value for _, value in json_stream.JsonStream(io.StringIO(text)).items()] == values * 20


@pytest.mark.parametrize("name", ["t.csv.zip", "t.zip", "t.csv.bz2", "t.csv.xz", "t.feather"])
def test_packed_tables(load, tmp_path, name):
    if name.endswith("feather"):
        FRAME.reset_index(drop=True).to_feather(tmp_path / name)
    else:
        FRAME.to_csv(tmp_path / name, index=False)
    assert everything(load(name)).tolist() == FRAME[["a", "b"]].to_numpy().tolist()


def test_no_row_of_a_parquet_file_is_passed_over(load, tmp_path):
    pd.DataFrame({"a": ["a", None, "total"], "b": [1, None, 2]}).to_parquet(tmp_path / "t.parquet")
    assert len(load("t.parquet")) == 3


def test_shards_are_one_table_and_splits_are_not(load, tmp_path):
    (tmp_path / "shards").mkdir()
    for number in (10, 2):
        pd.DataFrame({"a": [number + 0.5]}).to_parquet(tmp_path / f"shards/test-{number}.parquet")
    assert everything(load("shards")).ravel().tolist() == [2.5, 10.5]
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "shards/train-0.parquet")
    with pytest.raises(InputError, match="exactly one split"):
        load("shards")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_past_the_limit_are_counted_without_being_read(
    load, tmp_path, monkeypatch, ending, encoding
):
    monkeypatch.setattr(limits, "INPUTS", 2100)
    lines = ["a,b", *['1,"x', 'y"', "", " ,"] * 2100]
    assert len(load("t.csv", ending.join(lines).encode(encoding))) == 2100
    assert filled_lines(tmp_path / "t.csv", encoding, quotes=True) == 2101
    with pytest.raises(InputError, match="2,101 rows or more, and the limit is 2,100"):
        load("t.csv", ending.join([*lines, '2,"never closed']).encode(encoding))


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


def test_heic_is_read_upright(load):
    image, buffer = Image.new("RGB", (64, 32), (200, 40, 40)), io.BytesIO()
    exif = Image.Exif()
    exif[0x0112] = 6
    pillow_heif.from_pillow(image).save(buffer, quality=95, exif=exif.tobytes())
    picture = load("x.zip", zipped({"a.HEIC": buffer.getvalue()})).original(0)
    assert picture.size == (32, 64)
    np.testing.assert_allclose(picture.getpixel((9, 9)), (200, 40, 40), atol=4)


@pytest.mark.parametrize(
    ("name", "advice"), [("a.dcm", "DICOM.*dcmj2pnm"), ("a.m4a", "ffmpeg"), ("a.nii.gz", "savez")]
)
def test_another_format_is_named_with_a_way_to_convert_it(load, name, advice):
    for source, content in [
        (name, bytes(200)),
        ("x.zip", zipped({name: bytes(200), "a.txt": "a", f"b{name}": "a"})),
    ]:
        with pytest.raises(InputError, match=advice):
            load(source, content)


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


def windows_zip(names, page):
    class Legacy(zipfile.ZipInfo):
        def _encodeFilenameFlags(self):
            return self.filename.encode(page), self.flag_bits & ~0x800

    return zipped({Legacy(name): gray(0) for name in names})


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp932", ["犬/表示.png", "猫/b.png", "鳥/c.png"]),
        ("cp932", ["イヌ/a.png", "ネコ/ソ.png"]),
        ("cp866", ["Кошки/а.png", "собаки/б.png"]),
        ("cp850", ["Vögel/größe.png", "cão/été.png"]),
        ("cp852", ["kočka/a.png", "żółw/kůň.png"]),
        ("gbk", ["飞机/a.png", "汽车/b.png", "轮船/照片.png"]),
    ],
)
def test_names_in_a_windows_zip(load, page, names):
    dataset = load("x.zip", windows_zip(names, page))
    assert all_ids(dataset) == sorted(names)
    assert any("--encoding" in note for note in dataset.notes)


def test_names_that_fit_several_code_pages_are_asked_about(load):
    names = ["개/a.png", "고양이/b.png"]
    with pytest.raises(InputError, match=r"cp949 \('개'\).*--encoding"):
        load("x.zip", windows_zip(names, "cp949"))
    assert all_ids(load("x.zip", encoding="cp949")) == names


def test_the_part_that_the_model_sees(load, write):
    wide = load("x.zip", zipped({"a.png": plain_png("red", (40, 20))}), resize="10", crop="8")
    assert wide.seen_part(0) == pytest.approx([0.3, 0.1, 0.7, 0.9])
    words = write("v.txt", "<pad>\n<unk>\na\nbb")
    texts = load("t.csv", "text\na bb a bb\na bb\n", tokenizer=words, max_tokens=2)
    assert [texts.seen_part(0), texts.seen_part(1)] == [[0, 4], None]
    clip = load("s.zip", zipped({"a.wav": recorded(np.ones(8000) / 2, 8000)}), seconds=0.25)
    assert clip.seen_part(0) == [0, 0.25]
