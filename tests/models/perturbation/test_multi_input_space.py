import numpy as np
import pytest
import torch
from torch import nn

from certpri_core import InputError, prioritize
from tests.models import helpers as h

A, B = h.draws(20, 4), h.draws(20, 4, seed=1)
CODES = torch.arange(20) % 5


class Two(nn.Module):
    def __init__(self):
        super().__init__()
        self.kinds, self.left, self.right = nn.Embedding(5, 3), nn.Linear(4, 3), nn.Linear(4, 3)

    def forward(self, a, b):
        return self.left(a) * self.right(b)


class OfDict(Two):
    def forward(self, batch):
        return super().forward(batch["a"], batch["b"])


class Optional(Two):
    def forward(self, a, kind=None, b=None):
        return super().forward(a, a if b is None else b) + (0 if kind is None else self.kinds(kind))


TWO = h.seeded(Two)


def saved(folder, *arrays, **named):
    np.savez(folder / "inputs.npz", *arrays, **named)
    return folder / "inputs.npz"


def assert_scores_as(function, model, inputs):
    found = prioritize(model, inputs, refine=0)
    classes, slopes = h.probability_slopes(lambda x: function(*x.split(4, 1)), torch.cat([A, B], 1))
    assert found.predicted.tolist() == classes
    assert found.lipschitz == pytest.approx(slopes, rel=1e-3)


@pytest.mark.parametrize("form", ["module", "pt2 fixed", "pt scripted", "onnx legacy"])
def test_both_inputs_move_in_every_format(form, tmp_path):
    model = TWO if form == "module" else h.save_as(form, TWO, (A[:2], B[:2]), tmp_path)
    names = ("x1", "x0") if "onnx" in form else ("b", "a")
    assert_scores_as(TWO, model, saved(tmp_path, **dict(zip(names, (B, A), strict=True)), y=CODES))
    assert_scores_as(TWO, model, saved(tmp_path, A, B))


def test_objects_in_python(tmp_path):
    assert_scores_as(TWO, TWO, (A, B))
    assert_scores_as(TWO, TWO, {"b": B, "a": A})
    assert_scores_as(TWO, h.seeded(OfDict), {"b": B, "a": A})
    program = torch.export.export(h.seeded(OfDict), ({"a": A[:2], "b": B[:2]},))
    assert_scores_as(TWO, program, {"b": B, "a": A})


@pytest.mark.parametrize("function", [lambda a, b: a - b, lambda both: both["a"] - both["b"]])
def test_functions(function, tmp_path):
    found = prioritize(function, saved(tmp_path, b=B, a=A), refine=0)
    assert found.predicted.tolist() == (A - B).argmax(1).tolist()


def test_optional_arguments_are_given_by_name_and_codes_stay(tmp_path):
    model = h.seeded(Optional)
    found = prioritize(model, saved(tmp_path, a=A, kind=CODES, b=B, unused=B), refine=2)
    expected = model(A, CODES, B).softmax(1).amax(1)
    assert found.confidence == pytest.approx(expected.tolist(), abs=1e-5)
    assert "γ_L moves a and b. Labelers see a." in found.notes


def test_preprocess_may_return_several(tmp_path):
    (tmp_path / "model.py").write_text("def preprocess(row): return {'a': row[:4], 'b': row[4:]}")
    options = {"model_code": tmp_path / "model.py", "trust_code": True, "refine": 0}
    found = prioritize(TWO, torch.cat([A, B], 1), **options)
    assert found.predicted.tolist() == TWO(A, B).argmax(1).tolist()


def test_ids_move_at_their_embeddings_beside_a_mask_and_segments(tmp_path):
    class Text(Two):
        def forward(self, ids, mask, segments):
            return ((self.kinds(ids) + self.kinds(segments)) * mask[..., None]).sum(1)

    ids, model = (A.abs() * 2).long() % 5, h.seeded(Text)
    arrays = {"ids": ids, "mask": (B > 0).long(), "segments": (A > 0).long()}
    found = prioritize(model, saved(tmp_path, **arrays), refine=0)
    assert found.predicted.tolist() == model(**arrays).argmax(1).tolist()
    assert "Texts move at the embedding layer's output." in found.notes


def test_which_array_is_which_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match=r"takes 2 inputs \(a, b\), but .* holds one array"):
        prioritize(TWO, A)
    with pytest.raises(InputError, match=r"takes 2 inputs \(a, b\).*'left'.*named after each"):
        prioritize(TWO, saved(tmp_path, left=A, right=B))
    with pytest.raises(InputError, match=r"arrays a \(4\), b \(3\).*takes 4 values was given 3"):
        prioritize(TWO, saved(tmp_path, a=A, b=B[:, :3]))


@pytest.mark.parametrize(
    ("layer", "shape", "message"),
    [
        (nn.Linear(7, 3), (2, 3), "takes 7 values was given 3.* seems to want shape 7"),
        (nn.Conv2d(3, 2, 1), (5, 6, 6), r"takes 3 channel\(s\) was given 5.*3×any×any"),
        (nn.Conv2d(1, 2, 9), (1, 6, 6), "shrink to nothing"),
        (nn.LSTM(7, 3), (2, 3), "takes 7 values a step was given 3"),
        (nn.LayerNorm(7), (2, 3), "normalisation of 7 values was given a batch of 5×2×3"),
        (h.Then(nn.Identity(), lambda x: x.view(-1, 7)), (2, 3), "as any×7"),
    ],
)
def test_a_misfit_is_told_in_plain_words(layer, shape, message):
    with pytest.raises(InputError, match=message) as caught:
        h.bound(layer, h.draws(6, *shape))
    assert "RuntimeError" not in str(caught.value)
