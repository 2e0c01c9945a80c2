import numpy as np
import pytest
from PIL import Image, ImageFilter

from certpri_core import InputError
from certpri_core.analysis.slices.attributes.attribute_table import AttributeTable, stored_metadata
from certpri_core.analysis.slices.attributes.bins import number_column
from certpri_core.analysis.slices.attributes.clusters import Clusters
from certpri_core.analysis.slices.attributes.input_properties import measure
from certpri_core.analysis.slices.attributes.keywords import words_of
from certpri_core.analysis.slices.rule_names import name_of
from certpri_core.analysis.slices.rules import Condition
from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.options.data_options import DataOptions
from tests.analysis.slices.helpers import logged_run

CLEAN = "id,camera,lux,day\n0,Süd,1.5,2024-03-01\n1,Süd,1.5,2024-03-02\n2,N,2.5,\n3,N,,2024-03-01\n"


def read_back(run):
    """Each input's values, as rules would name them."""
    columns = stored_metadata(run.report().run.files)
    attributes = AttributeTable(
        [attribute for attribute, _ in columns], [], np.empty(0), np.zeros(1)
    )
    return [
        [name_of((Condition(at, code, code),), attributes) for code in codes.tolist()]
        for at, (_, codes) in enumerate(columns)
    ]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace(",", ";").replace(".", ",").encode("utf-16"),
        ("Cameras\n\n" + CLEAN.replace("id,", "ID,") + "\n3,N,,2024-03-01\n9,X,1,\n").encode(
            "utf-8-sig"
        ),
    ],
)
def test_metadata_as_people_save_it(workspace, tmp_path, content):
    (path := tmp_path / "cameras.csv").write_bytes(content)
    camera, lux, day = read_back(logged_run(workspace, 4, metadata=path))
    assert camera == ["camera is Süd"] * 2 + ["camera is N"] * 2
    assert lux == ["lux is under 2"] * 2 + ["lux is 2 or more", "lux is missing"]
    assert day == [f"day is {d}" for d in ("2024-03-01", "2024-03-02", "missing", "2024-03-01")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("camera\nA\nA\nB\nB\n", "no column of the inputs' ids"),
        ("id,camera\n0,A\n1,A\n7,B\n", "Line 4 .* '7' does not name exactly one input"),
        (CLEAN + "0,N,1.5,2024-03-01\n", "Line 6 .* '0' has a second, different row"),
        ("id,camera\n0,A\n1,A\n2,A\n3,A\n", "no column that tells groups of inputs apart"),
    ],
)
def test_bad_metadata_is_refused_and_changes_nothing(workspace, tmp_path, content, message):
    (tmp_path / "good.csv").write_text("id,site\n0,x\n1,x\n", encoding="utf-8")
    (tmp_path / "bad.csv").write_text(content, encoding="utf-8")
    run = logged_run(workspace, 4)
    assert (
        "Warning: good.csv has no row for 2 inputs" in run.add_metadata(tmp_path / "good.csv")[-1]
    )
    with pytest.raises(InputError, match=message):
        run.add_metadata(tmp_path / "bad.csv")
    assert read_back(run) == [["site is x"] * 2 + ["site is missing"] * 2]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e12])
def test_a_threshold_means_what_its_name_says_and_finds_a_gap(scale):
    rng = np.random.default_rng(0)
    values = scale * np.r_[rng.uniform(-5, 2.4, 9637), rng.uniform(3.3, 9, 363)]
    attribute, codes = number_column("column", "x", values)
    attributes = AttributeTable([attribute], [codes], np.empty(0), np.zeros(1))
    sizes = []
    for code in range(1, attribute.missing):
        condition = Condition(0, code, attribute.missing - 1)
        named = float(name_of((condition,), attributes).split()[2])
        assert (attributes.between(*condition) == (values >= named)).all()
        sizes.append((values >= named).sum())
    assert 363 in sizes


def test_pictures_are_measured_as_people_see_them():
    sharp = Image.fromarray(np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8))
    half = np.zeros((64, 64), np.uint8)
    half[:, 32:] = 255
    images = np.array([sharp, sharp.filter(ImageFilter.GaussianBlur(3)), half])
    numbers = measure(
        array_dataset(images, DataOptions(mean="0.5", std="0.1")), np.arange(3)
    ).numbers
    assert numbers["brightness", "%"] == pytest.approx(images.mean((1, 2)) / 2.55, abs=0.01)
    assert numbers["sharpness", "%"][1] < numbers["sharpness", "%"][0] / 4
    assert [numbers[f"brightness at the {side}", "%"][2] for side in ("left", "right")] == [0, 100]


def test_a_tone_is_measured():
    tone = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(8000) / 16000)
    dataset = array_dataset(tone[None].astype(np.float32), DataOptions(form="speech"))
    numbers = {
        name: value[0] for (name, _), value in measure(dataset, np.arange(1)).numbers.items()
    }
    expected = {"length": 0.5, "loudness": 10 * np.log10(0.1**2 / 2), "mean frequency": 1000}
    assert {name: numbers[name] for name in expected} == pytest.approx(expected, rel=0.01)


def test_words_in_several_scripts():
    assert words_of("Don’t STOP, café! 猫と हिन्दी") == [
        *("don't", "stop", "café", "!", "猫", "と", "हिन्दी")
    ]


def test_an_isolated_cluster_spans_classes_and_places_new_inputs():
    rng = np.random.default_rng(0)
    points = 4 * rng.normal(size=(8, 30))[rng.integers(8, size=2000)] + rng.normal(size=(2000, 30))
    marked = rng.random(2000) < 0.06
    points[marked, 0] += 9
    clusters = Clusters({"input": points[:1000].astype(np.float32)})
    flags = clusters.place({"input": points[1000:].astype(np.float32)})[0]
    assert (marked[1000:] != flags.T).sum(1).min() <= 3


def test_a_stray_word_among_measurements_is_named(workspace, tmp_path):
    rows = [f"{index},{'#DIV/0!' if index == 7 else index / 8}" for index in range(200)]
    (tmp_path / "lux.csv").write_text("\n".join(["id,lux", *rows]), encoding="utf-8")
    with pytest.raises(InputError, match=r"'#DIV/0!' in the column 'lux'"):
        logged_run(workspace, 200, metadata=tmp_path / "lux.csv")
