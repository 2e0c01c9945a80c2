"""Explanations of linear models, whose right weights are (w − w′)·(x − baseline)."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from tests.end_to_end.cases import BUILDERS, save_model
from tests.models.adapters.helpers import WORDS, bert, bert_tokenizer, saved
from tests.support import linear

WEIGHT = np.array([[2, -1, 0, 0.5], [1, 1, 0, -1], [-3, 0, 0, 0]], np.float32)
METHODS = [(False, "Integrated gradients"), (True, "Occlusion")]


def explained(run, index=0):
    run.jobs.run("explain", index=index)
    return run.studies.result(f"why-{index}"), run.studies.result(f"near-{index}")


def as_black_box(model):
    return lambda values: model(torch.as_tensor(np.asarray(values))).detach().numpy()


@pytest.mark.parametrize(("black_box", "method"), METHODS)
@pytest.mark.parametrize(
    ("task", "slope", "sides"),
    [
        ("classification", WEIGHT[0] - WEIGHT[1], ("0", "1")),
        ("regression", WEIGHT.mean(0), ("a higher mean of the outputs", None)),
        ("multilabel", WEIGHT[1], ("1", "not 1")),
    ],
)
def test_columns_weigh_what_they_add_to_the_margin(
    workspace, black_box, method, task, slope, sides
):
    x = np.random.default_rng(0).normal(size=(8, 4)).astype(np.float32)
    x[0] = 2, 1, 5, 1  # the outputs are 3.5, 2 and −6
    model = linear(WEIGHT)
    run = workspace.create_run(as_black_box(model) if black_box else model, x, task=task, refine=0)
    why, _ = explained(run)
    assert (why["method"], why["toward"]) == (method, sides[0])
    assert sides[1] in (None, why["away"])
    assert why["legend"][2] == "feature 2 = 5"
    np.testing.assert_allclose(why["weights"], slope * (x[0] - x.mean(0)), atol=1e-4)


@pytest.mark.parametrize("black_box", [False, True])
def test_the_pixel_that_counts_is_marked_where_it_lies(workspace, black_box):
    x = np.zeros((4, 10, 12, 3), np.uint8)  # channels last, and the model takes them first
    x[:, 2, 7, 1] = x[:, 8, 1] = 255
    model = torch.nn.Sequential(torch.nn.Conv2d(3, 2, (10, 12), bias=False), torch.nn.Flatten())
    with torch.no_grad():
        model[0].weight.zero_()[0, 1, 2, 7] = 3
    run = workspace.create_run(as_black_box(model) if black_box else model, x, refine=0)
    why, _ = explained(run)
    expected = np.zeros((10, 12))
    expected[2, 7] = 3
    np.testing.assert_allclose(why["weights"][why["legend"][-1].astype(int)], expected, atol=1e-4)


class WordScores(torch.nn.Module):
    def __init__(self):
        super().__init__()
        scores = torch.tensor([[0, 0], [0, 0], [0, 0], [0, 3.0], [1.0, 0]])
        self.table = torch.nn.Embedding.from_pretrained(scores)

    def forward(self, ids):
        return self.table(ids).sum(dim=1)


def test_words_are_named_and_weighed_without_their_padding(workspace, tmp_path):
    (tmp_path / "words.txt").write_text("<pad>\n<unk>\nfilm\ngood\nbad\n")
    (tmp_path / "texts.csv").write_text("text\nbad film good\nfilm film bad bad bad\n")
    options = {"tokenizer": tmp_path / "words.txt", "padding": "start", "refine": 0}
    why, _ = explained(workspace.create_run(WordScores(), tmp_path / "texts.csv", **options))
    assert why["legend"].tolist() == ["bad", "film", "good"]
    np.testing.assert_allclose(why["weights"], [-1, 0, 3], atol=1e-4)


def test_a_pipelines_columns_and_words_are_left_out_whole(workspace, tmp_path):
    frame = pd.DataFrame({"colour": ["red", "blue"] * 4, "size": np.arange(8.0)})
    columns = make_column_transformer((OneHotEncoder(), ["colour"]), remainder="passthrough")
    model = make_pipeline(columns, LogisticRegression()).fit(frame, [1, 0, 1, 0, 1, 0, 0, 0])
    frame.to_csv(tmp_path / "rows.csv", index=False)
    why, _ = explained(workspace.create_run(model, tmp_path / "rows.csv", refine=0))
    blue, red, size = model[-1].coef_[0]
    assert why["legend"].tolist() == ["colour = red", "size = 0.0"]
    np.testing.assert_allclose(why["weights"], [(red - blue) / 2, -3.5 * size], atol=1e-4)

    texts = ["good fine film", "bad film", "good", "bad dull"]
    model = make_pipeline(CountVectorizer(), LogisticRegression()).fit(texts, [1, 0, 1, 0])
    pd.DataFrame({"text": texts}).to_csv(tmp_path / "texts.csv", index=False)
    why, _ = explained(workspace.create_run(model, tmp_path / "texts.csv", refine=0))
    assert why["legend"].tolist() == ["good", "fine", "film"]
    own = [model[-1].coef_[0, model[0].vocabulary_[word]] for word in why["legend"]]
    np.testing.assert_allclose(why["weights"], own, atol=1e-4)


class CodedRows(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.table = torch.nn.Embedding.from_pretrained(torch.tensor([[4.0, 0], [0, 0]]))

    def forward(self, rows):
        return self.table(rows[:, 0].long()) + rows[:, 1:] * rows.new_tensor([1, 0])


def test_a_column_of_codes_is_occluded_since_no_gradient_reaches_it(workspace):
    x = np.array([[0, 1.5], [1, 0.5]], np.float32)
    why, _ = explained(workspace.create_run(CodedRows(), x, refine=0))
    assert why["method"] == "Occlusion"
    np.testing.assert_allclose(why["weights"], [2, 0.5], atol=1e-4)


def test_a_transformers_weights_add_up_to_its_margin_over_padding(workspace, tmp_path):
    model, tokenizer = bert(), bert_tokenizer()
    texts = [" ".join(WORDS[at : 2 * at + 2]) for at in range(6)]
    pd.DataFrame({"text": texts}).to_csv(tmp_path / "texts.csv", index=False)
    folder = saved(tmp_path / "bert", model, tokenizer)
    why, _ = explained(workspace.create_run(folder, tmp_path / "texts.csv", refine=0), 2)
    assert (why["method"], why["legend"].tolist()) == ("Integrated gradients", texts[2].split())
    ids = tokenizer(texts[2], return_tensors="pt")["input_ids"].repeat(2, 1)
    ids[1, 1:-1] = tokenizer.pad_token_id
    logits = model(ids, attention_mask=torch.ones_like(ids)).logits.detach()
    first, second = logits[0].topk(2).indices
    margins = logits[:, first] - logits[:, second]
    assert why["weights"].sum() == pytest.approx(float(margins[0] - margins[1]), rel=0.05)


def test_neighbours_are_the_nearest_labeled_and_training_inputs(workspace):
    x, train = np.random.default_rng(1).normal(size=(2, 30, 4)).astype(np.float32)
    model = torch.nn.Sequential(linear(WEIGHT), torch.nn.Tanh(), linear(np.eye(3)))
    run = workspace.create_run(model, x, train=train, refine=0)

    def by_distance(rows):
        hidden = np.tanh(rows @ WEIGHT.T)
        return np.argsort(np.linalg.norm(hidden - np.tanh(WEIGHT @ x[0]), axis=1))

    _, near = explained(run)
    assert "labeled" not in near and near["train"].tolist() == by_distance(train)[:24].tolist()
    for stop in (15, 20):  # the second time, the first five are read from the cache
        for index in range(stop - 5, stop):
            run.label(str(index), 0, labeler="one")
        assert explained(run)[1]["labeled"].tolist() == (10 + by_distance(x[10:stop])).tolist()


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("build", BUILDERS)
def test_each_form_is_explained_in_its_own_parts(build, workspace, tmp_path):
    torch.manual_seed(0)
    case = build(tmp_path, np.random.default_rng(0))
    case.model.eval()
    model, data = save_model(case, tmp_path), tmp_path / case.data
    why, _ = explained(workspace.create_run(model, data, refine=0, **case.options))
    kinds = {"image": "pixels", "text": "words", "speech": "moments", "signal": "moments"}
    assert why["kind"] == kinds.get(build.__name__, "columns")
    assert np.isfinite(why["weights"]).all() and why["weights"].any()
