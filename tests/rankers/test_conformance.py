"""What every ranker promises, on every kind of subject."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from certpri_core.datasets.dataset_loader import prepare_dataset
from certpri_core.errors import InputError
from certpri_core.metrics.rauc import random_rauc, rauc
from certpri_core.options.data_options import DataOptions
from certpri_core.rankers import lsa, prima, surprise_activations
from certpri_core.rankers.context import Ensemble
from certpri_core.rankers.registry import METHODS, rank_scores
from tests.rankers.helpers import blobs, context_for, fitted, mlp

ALL = [*METHODS, "certpri+deepgini:0.7", "certpri+lsa"]
NEED_PROBABILITIES = {"deepgini", "entropy", "margin", "mcp", "dsa", "certpri+deepgini:0.7"}
NEED_HIDDEN_LAYERS = {"lsa", "dsa", "certpri+lsa"}
COUNT = 40


class Bag(nn.Module):
    def __init__(self):
        super().__init__()
        self.embedding, self.head = nn.Embedding(30, 6), mlp()

    def forward(self, ids):
        return self.head(self.embedding(ids).mean(dim=1))


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm, self.head = nn.LSTM(2, 6, batch_first=True), nn.Linear(6, 2)

    def forward(self, x):
        return self.head(self.lstm(x)[0][:, -1])


class Neighbourly(nn.Module):
    def __init__(self):
        super().__init__()
        self.head = mlp()

    def forward(self, x, edges):
        return self.head(x.index_add(0, edges[1], x[edges[0]]))


def classifier(model, x, **options):
    """Its training labels are its own predictions, a fifth of them changed."""
    model, train = model.eval(), x[COUNT:]
    truth = context_for(model, train).scores["predicted"].astype(np.int64)
    truth[::5] = (truth[::5] + 1) % 3
    return context_for(model, x[:COUNT], train, truth, **options)


def ring(folder, seed):
    x, truth = blobs(COUNT, seed)
    edges = np.stack([np.arange(COUNT), np.roll(np.arange(COUNT), 1)])
    path = folder / f"ring-{seed}.npz"
    np.savez(path, x=x, edge_index=edges)
    return prepare_dataset(path, folder / path.stem, DataOptions(form="graph")), truth


def make_context(kind, folder):
    generator = np.random.default_rng(0)
    torch.manual_seed(0)

    def normal(*shape):
        return 3 * generator.standard_normal((3 * COUNT, *shape), np.float32)

    match kind:
        case "image":
            layers = nn.Conv2d(3, 6, 8), nn.BatchNorm2d(6), nn.Flatten(), mlp()
            return classifier(nn.Sequential(*layers), normal(3, 8, 8))
        case "tokens":
            return classifier(Bag(), generator.integers(30, size=(3 * COUNT, 4)))
        case "one layer":
            return classifier(nn.Linear(1, 3), normal(1))
        case "float64":
            return classifier(mlp().double(), normal(6).astype(np.float64))
        case "black box":
            return classifier(mlp(), normal(6), black_box=True)
        case "graph":
            return context_for(Neighbourly().eval(), ring(folder, 0)[0], *ring(folder, 1))
        case "regression":
            x = normal(10, 2)
            model = Recurrent().eval()
            return context_for(model, x[:COUNT], x[COUNT:], x[COUNT:, -1], task="regression")


@pytest.fixture(
    scope="module",
    params=["image", "tokens", "one layer", "float64", "black box", "graph", "regression"],
)
def context(request, tmp_path_factory):
    return make_context(request.param, tmp_path_factory.mktemp("rankers"))


def lack(method, context):
    if context.subject.task.name == "regression" and method in NEED_PROBABILITIES:
        return "needs class probabilities"
    if context.subject.black_box and method in NEED_HIDDEN_LAYERS:
        return "needs the model's hidden layers"
    return None


@pytest.mark.parametrize("method", ALL)
def test_ranks_repeatably_and_leaves_no_trace_or_says_what_it_lacks(method, context):
    if reason := lack(method, context):
        with pytest.raises(InputError, match=reason):
            rank_scores(method, context)
        return
    batch = context.subject.batch(context.subject.read(np.arange(COUNT)))
    outputs, records = batch.outputs(batch.origin).detach(), context.scores.tobytes()

    scores = rank_scores(method, replace(context, panel=Ensemble()))

    assert scores.shape == (COUNT,) and scores.dtype == np.float64
    assert not np.isnan(scores).any()
    assert len(np.unique(scores)) > 5
    np.testing.assert_array_equal(rank_scores(method, replace(context, panel=Ensemble())), scores)
    assert context.scores.tobytes() == records
    assert torch.equal(batch.outputs(batch.origin).detach(), outputs)


@pytest.fixture(scope="module")
def trained():
    (x, y), (train, train_truth) = blobs(300, 1), blobs(400, 2)
    model = fitted(mlp(), train, train_truth)
    return model, x, y, context_for(model, x, train, train_truth)


@pytest.mark.parametrize("method", [method for method in ALL if method != "random"])
def test_puts_mistakes_first(method, trained):
    _, _, truth, context = trained
    errors = context.scores["predicted"] != truth
    order = np.argsort(rank_scores(method, context), kind="stable")
    assert rauc(errors[order]) > random_rauc(errors) + 0.1


@pytest.mark.parametrize("method", ALL)
def test_scores_do_not_depend_on_batches_or_chunks(method, trained, monkeypatch):
    context = trained[-1]
    expected = rank_scores(method, context)
    for subject in (context.subject, context.train):
        monkeypatch.setattr(subject, "batch_size", 64)
    monkeypatch.setattr(surprise_activations, "CHUNK", 100)
    monkeypatch.setattr(lsa, "MAX_PAIRS", 1000)
    monkeypatch.setattr(prima, "CHUNK_INPUTS", 128)
    np.testing.assert_allclose(
        rank_scores(method, replace(context, panel=Ensemble())), expected, rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize("method", ALL)
def test_ranks_a_single_input(method, trained):
    model, x, _, context = trained
    alone = context_for(model, x[:1])
    scores = rank_scores(method, replace(context, subject=alone.subject, scores=alone.scores))
    assert scores.shape == (1,) and np.isfinite(scores).all()


class Logarithm(nn.Module):
    """NaN for values below −50."""

    def forward(self, x):
        return x + 0 * (x + 50).log()


@pytest.mark.parametrize("method", [method for method in ALL if method != "random"])
def test_an_input_that_gives_nan_comes_first(method, trained):
    model, x, _, _ = trained
    train, train_truth = blobs(100, 2)
    x = x[:30].copy()
    x[17] = train[3] = -100
    context = context_for(nn.Sequential(Logarithm(), model), x, train, train_truth)
    scores = rank_scores(method, context)
    assert scores.argmin() == 17
    assert np.isfinite(np.delete(scores, 17)).all()


@pytest.mark.parametrize("method", ["lsa", "dsa", "prima"])
def test_slow_rankers_report_progress_and_can_be_cancelled(method, trained):
    calls = []
    rank_scores(method, replace(trained[-1], report=lambda *call: calls.append(call)))
    assert calls[-1][1:] == (300, 300)

    def cancel(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        rank_scores(method, replace(trained[-1], report=cancel))
