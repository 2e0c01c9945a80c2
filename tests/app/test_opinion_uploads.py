import io

import pytest

from app.components.opinion_uploads import sort_uploads
from certpri_core import InputError


def sorted_names(names):
    files = [io.BytesIO(b"[]") for _ in names.split()]
    for file, name in zip(files, names.split(), strict=True):
        file.name = name
    return [
        " ".join(each.name for each in (model, *model.companions, *code.values()))
        for model, code in sort_uploads(files)
    ]


@pytest.mark.parametrize(
    ("uploaded", "opinions"),
    [
        ("a.csv b.npy c.pt2", ["a.csv", "b.npy", "c.pt2"]),
        ("model.py a.csv", ["a.csv", "model.py"]),
        ("model.py a.pt2", ["a.pt2 model.py"]),
        ("model.py a.pt2 b.pt c.pt d.csv", ["a.pt2", "b.pt model.py", "c.pt model.py", "d.csv"]),
        ("a.pt b.pt b.py a.py", ["a.pt a.py", "b.pt b.py"]),
        ("a.onnx a.onnx.data b.csv", ["a.onnx a.onnx.data", "b.csv"]),
        (
            "vocab.json model.safetensors config.json log.json trees.txt",
            ["log.json", "trees.txt", "config.json vocab.json model.safetensors"],
        ),
    ],
)
def test_each_model_or_table_is_an_opinion_with_its_own_files(uploaded, opinions):
    assert sorted_names(uploaded) == opinions


def test_scripts_that_could_belong_to_either_model_are_refused():
    with pytest.raises(InputError, match=r"unclear which models x\.py, y\.py belong to"):
        sorted_names("a.pt b.pt x.py y.py")
