import gzip
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest

from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.io import array_files
from tests.datasets.helpers import all_ids, classes_of, everything, npy, npz, values_of

X = np.random.default_rng(0).normal(size=(7, 5, 3))


@pytest.mark.parametrize("copy", [True, False])
@pytest.mark.parametrize(
    "saved", [X, X.astype("f4"), X.astype(">f4"), X.astype("f2"), np.asfortranarray(X)]
)
@pytest.mark.parametrize("name", ["x.npy", "x.npz"])
def test_rows_come_back_as_saved(load, monkeypatch, name, saved, copy):
    monkeypatch.setattr(array_files, "CHUNK_BYTES", 100)
    dataset = load(name, npy(saved) if name == "x.npy" else npz(x=saved), copy=copy)
    rows = np.array([5, 0, 1, 2, 6, 2])
    np.testing.assert_array_equal(dataset.read(rows), saved[rows])
    assert dataset.read(rows).dtype == (np.float64 if saved.itemsize == 8 else np.float32)


def test_a_compressed_array_is_never_held_whole(load, write, monkeypatch):
    monkeypatch.setattr(array_files, "CHUNK_BYTES", 2**18)
    write("x.npz", npz(x=np.zeros((200_000, 32), "f4")))
    load("warm.npy", npy(np.ones((2, 32))))  # imports take memory too
    tracemalloc.start()
    dataset = load("x.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(dataset) == 200_000
    assert peak < 200_000 * 32 * 4 / 5


def test_row_numbers_are_the_ids(load):
    dataset = load("x.npy", npy(X))
    assert all_ids(dataset) == list("0123456")
    found = [dataset.index_of(text) for text in ("6", "7", "06", "-1", "٣", "", "9" * 5000)]
    assert found == [6, None, None, None, None, None, None]


def test_idx_images_find_their_labels(load, write):
    pixels = np.arange(2 * 9 * 9, dtype="u1").reshape(2, 9, 9)
    write("t10k-labels-idx1-ubyte.gz", gzip.compress(struct.pack(">II", 0x801, 2) + b"\2\0"))
    content = gzip.compress(struct.pack(">IIII", 0x803, 2, 9, 9) + pixels.tobytes())
    dataset = load("t10k-images-idx3-ubyte.gz", content)
    np.testing.assert_allclose(everything(dataset), pixels / 255, rtol=1e-6)
    assert classes_of(dataset, 3) == (None, [2, 0])


def test_a_keras_file_gives_its_test_half_and_its_training_half(load):
    content = npz(x_train=X[:4], y_train=[0, 1, 1, 0], x_test=X[4:], y_test=[1, 1, 0])
    test = load("both.npz", content)
    assert classes_of(test, 2)[1] == [1, 1, 0]
    assert classes_of(load("both.npz", like=test), 2)[1] == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("shape", "dtype", "hint", "form"),
    [
        ((28, 28), "u1", None, "image"),
        ((784,), "f4", None, "image"),
        ((3, 8, 8), "f4", None, "image"),
        ((100, 3), "f4", None, "signal"),
        ((16,), "f4", None, "table"),
        ((16,), "i8", None, "table"),
        ((), "f4", None, "table"),
        ((16,), "i8", InputHint(tokens=True), "text"),
    ],
)
def test_the_form_follows_the_shape(shape, dtype, hint, form):
    dataset = array_dataset(np.ones((2, *shape), dtype), hint=hint or InputHint())
    assert dataset.form == dataset.preview(0)["view"] == form


def test_a_callers_array_is_left_alone():
    values = np.full((3, 8, 8), 255, "u1")
    everything(array_dataset(values))[:] = 0
    floats = values.astype("f4")
    everything(array_dataset(floats))[:] = 0
    assert values.min() == floats.min() == 255


def with_value(value):
    values = X.copy()
    values[4, 1, 1] = value
    return values


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.npy", npy(with_value(np.nan)), "x.npy holds NaN.*input 4"),
        ("x.npy", npy(with_value(1e300)), "infinite.*input 4"),
        ("x.npy", npy(X[:0]), "x.npy is empty"),
        ("x.npy", b"", "x.npy is empty"),
        ("x.npy", npy(X)[:-9], "x.npy is truncated"),
        ("x.npy", npy(X)[:30], "x.npy is truncated"),
        ("x.npy", b"1,2,3", "not a NumPy file"),
        ("x.npz", npz(x=X)[:-40], "x.npz is truncated"),
        ("x.npz", npz(a=X, b=X), "no array named 'x'; it has 'a', 'b'"),
        ("x.npz", npz(x=X, y=[1, 2]), "y in x.npz has the shape 2, but there are 7"),
        ("x.npz", npz(x=np.array([[1], [1, 2]], object)), "Python objects"),
        ("x.npz", npz(x=X, y=np.array(list("abcdefg"), object)), "Python objects"),
        ("x.npy", npy(np.array(["a", "b"])), "not real numbers"),
        ("x.pdf", b"%PDF-1.4", "not a kind of dataset"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arrays_are_refused_and_leave_nothing(load, tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        load(name, content)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_huge_declared_size_is_refused_before_unpacking(load, tmp_path):
    header = {"descr": "<f4", "fortran_order": False, "shape": (10_000_000, 10_000)}
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive, archive.open("x.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match=r"unpacked, takes 372\.5 GB, and the limit is 64"):
        load("x.npz")


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        ([2, 0, 1], [2, 0, 1]),
        ([[2], [0], [-1]], [2, 0, -1]),
        ([2.0, np.nan, 1.0], [2, -1, 1]),
        ([[0, 0, 1], [1, 0, 0], [0, 0, 0]], [2, 0, -1]),
        (["fox", "ant", "bee"], [2, 0, 1]),
    ],
)
def test_y_gives_the_classes(load, y, expected):
    assert classes_of(load("x.npz", npz(x=X[:3], y=y)), 3)[1] == expected


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1, 2, 2], "'2' is not among the model's classes, 0 to 1"),
        ([0.5, 1, 0], "--task regression"),
        ([-1, 1, 1], "could be a class or 'unknown'"),
    ],
)
def test_y_that_does_not_fit_is_refused(load, y, message):
    with pytest.raises(InputError, match=message):
        classes_of(load("x.npz", npz(x=X[:3], y=y)), 2)


@pytest.mark.parametrize(
    ("names", "y", "expected"),
    [
        ("1\n2\n3", [1, 2, 2], [0, 1, 1]),
        ("1\n2\n3", [0, 2, 2], [0, 2, 2]),
        ("-1\n0\n1", [-1, 1, 0], [0, 2, 1]),
        ("0\n10\n2", [0, 2, 2], [0, 2, 2]),
    ],
)
def test_classes_that_are_named_by_numbers(load, write, names, y, expected):
    dataset = load("x.npz", npz(x=X[:3], y=y))
    assert classes_of(dataset, 3, classes=write("names.txt", names))[1] == expected


def test_several_regression_outputs(load):
    dataset = load("x.npz", npz(x=X[:2], y=[[1.5, 2], [np.nan, 4]]))
    np.testing.assert_array_equal(values_of(dataset, 2), [[1.5, 2], [np.nan, np.nan]])
    with pytest.raises(InputError, match="2 values an input, but the model has 1 output"):
        values_of(dataset, 1)


def test_a_long_signal_keeps_its_spike_in_the_plot(load):
    signals = np.zeros((1, 2, 50_000), "f4")
    signals[0, 1, 31_337] = 9
    series = load("x.npz", npz(x=signals, channel_names=["a", "b"])).preview(0)["series"]
    assert [(line["name"], max(line["values"])) for line in series] == [("a", 0), ("b", 9)]
    assert len(series[0]["values"]) <= 2_000
