import numpy as np
import pytest
import torch
from scipy.special import expit
from sklearn.metrics import multilabel_confusion_matrix
from torch import nn

from certpri_core import InputError, prioritize, rauc
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.tasks import named, task_for
from certpri_core.tasks.label_formats import BadLabel
from tests.support import linear, read_csv

NAMES = ["joy", "fear, mild", "anger"]
P = torch.tensor([[0.99, 0.99, 0.01], [0.01, 0.01, 0.01], [0.51, 0.01, 0.01], [0.9, 0.01, 0.3]])


@pytest.mark.parametrize("model", [nn.Sigmoid(), nn.Identity(), lambda z: expit(z)])
def test_each_class_is_decided_by_its_own_threshold(model):
    ranking = prioritize(model, P.logit(), task="multilabel")
    assert ranking.predicted.tolist() == [[1, 1, 0], [0, 0, 0], [1, 0, 0], [1, 0, 0]]
    assert ranking.confidence[0] == pytest.approx(0.99**3, rel=1e-4)
    assert ranking.order[:2].tolist() == [2, 3]
    ranking = prioritize(model, P.logit(), task="multilabel", threshold=[0.7, 0.5, 0.29])
    assert ranking.predicted.tolist() == [[1, 1, 0], [0, 0, 0], [0, 0, 0], [1, 0, 1]]
    assert ranking.order[0] == 3


@pytest.mark.parametrize("threshold", [0, 1, "0,5", "half", [0.5, 0.5]])
def test_a_threshold_that_cannot_be_is_refused(threshold):
    with pytest.raises(InputError, match="threshold"):
        prioritize(nn.Identity(), P.logit(), task="multilabel", threshold=threshold)


@pytest.mark.parametrize("name", ["classification", "regression", "multilabel"])
def test_a_tasks_written_out_gradients_are_autograds(name):
    task = task_for(ScoringOptions(task=name, threshold=[0.2, 0.5, 0.7]), 3)
    start, moved = torch.randn(2, 5, 3, generator=torch.Generator().manual_seed(0)) * 3
    decision, moved = task.decide(start), moved.requires_grad_()
    followed = task.followed(moved, decision).T
    for quantity, pull in zip(followed, task.pulls(moved.detach(), decision), strict=True):
        [expected] = torch.autograd.grad(quantity.sum(), moved, retain_graph=True)
        torch.testing.assert_close(pull, expected)


def test_gamma_is_the_closed_form():
    weight, x = np.array([[2.0, 0], [1, -3], [0, 1]]), np.array([[0.3, -0.2], [-1, 0.5]], "f4")
    z = x @ weight.T
    flips = expit(-np.abs(z))
    p = 1 / (1 + (2 * flips.sum(1)) ** 8)
    gradient = (flips * (1 - flips) * np.sign(z)) @ weight / flips.sum(1, keepdims=True)
    slope = 8 * p * (1 - p) * np.linalg.norm(gradient, axis=1)
    ranking = prioritize(linear(weight), x, task="multilabel", refine=0)
    assert ranking.gamma == pytest.approx(p * np.log1p(p) / slope, rel=1e-5)


@pytest.mark.parametrize(
    "texts",
    [
        ["0,2", "", "1", "?"],
        ["2|0", "none", "1", "NaN"],
        ["[0, 2]", "[]", "[1]", "?"],
        ["0 2", "[]", "1.0", "-1"],
        ["Joy|anger", "", "fear, mild", "?"],
        ["['joy', 'anger']", "[]", "fear, mild", "?"],
        ["1|0|1", "0|0|0", "0|1|0", ""],
        ["[1, 0, 1]", "[0, 0, 0]", "[0.0, 1.0, 0.0]", "?"],
    ],
)
def test_sets_as_people_write_them(texts):
    rows = named("multilabel", 3, NAMES).from_texts(texts)
    assert rows.tolist() == [[1, 0, 1], [0, 0, 0], [0, 1, 0], [-1, -1, -1]]


@pytest.mark.parametrize("text", ["0,3", "1|1", "joy|glee", "0|0|1|1"])
def test_a_cell_that_is_no_set_is_quoted(text):
    with pytest.raises(BadLabel) as refusal:
        named("multilabel", 3, NAMES).from_texts(["2", text])
    assert refusal.value.position == 1 and repr(text) in str(refusal.value)


@pytest.fixture
def run(workspace):
    options = {"task": "multilabel", "classes": NAMES, "refine": 0}
    return workspace.create_run(nn.Identity(), P.logit().numpy(), **options)


def test_labels_are_sets_and_rauc_adds_up_the_wrong_classes(run, tmp_path):
    truth, served = {"0": [], "1": [], "2": ["anger", 0], "3": [0]}, []
    while item := run.next_item("ana"):
        served.append(item.id)
        run.label(item.id, truth[item.id], labeler="ana")
    errors = {"0": 2, "1": 0, "2": 1, "3": 0}
    assert run.progress().bugs == 2
    assert run.progress().rauc == pytest.approx(rauc([errors[name] for name in served]))
    run.export_bugs(tmp_path / "bugs.csv")
    columns = ("id", "predicted", "predicted_name", "label", "label_name")
    assert [[row[name] for name in columns] for row in read_csv(tmp_path / "bugs.csv")] == [
        ["2", "0", "joy", "0|2", "joy|anger"],
        ["0", "0|1", "joy|fear, mild", "", ""],
    ]
    true = [[0, 0, 0], [0, 0, 0], [1, 0, 1], [1, 0, 0]]
    matrices = multilabel_confusion_matrix(true, (P > 0.5).int())
    assert run.report().class_counts().tolist() == matrices[:, [1, 0, 1], [1, 1, 0]].tolist()
    assert len(run.check_model(nn.Identity()).remaining) == 2
    run.jobs.run("inspect", index=2)
    assert run.studies.path(2)["reached"]


def test_labelers_who_give_other_sets_dispute_until_a_lead_decides(run):
    for labeler, sets in {"ana": [[0, 1], [2], []], "ben": [[1, 0], [1, 2], []]}.items():
        for name, value in enumerate(sets):
            run.label(str(name), value, labeler=labeler)
    assert (run.progress().disputed, run.progress().labeled) == (1, 2)
    # One pair differs by one class; all 15 pairs of the six answers differ by 25.
    assert run.report().agreement() == (pytest.approx(1 - 5 * 1 / 25), 3)
    run.decide("1", [], lead="lead")
    assert (run.progress().disputed, run.progress().bugs) == (0, 1)
    with pytest.raises(InputError, match="twice"):
        run.label("3", [1, 0, 1], labeler="ana")


def test_the_baselines_and_the_learning_queue_find_wrong_classes(workspace, tmp_path):
    random = np.random.default_rng(0)
    weight, x = random.normal(size=(5, 6)) * 2, random.normal(size=(900, 6)).astype("f4")
    y = (random.random((900, 5)) < expit(x @ weight.T)).astype(int)
    np.savez(tmp_path / "data.npz", x=x[:600], y=y[:600])
    np.savez(tmp_path / "train.npz", x=x[600:], y=y[600:])
    options = {"task": "multilabel", "refine": 0, "train": tmp_path / "train.npz"}
    run = workspace.create_run(linear(weight), tmp_path / "data.npz", **options)
    usable, _ = run.studies.methods()
    assert {"learning", "deepgini", "entropy", "margin", "lsa", "prima"} <= set(usable)
    assert not {"mcp", "dsa"} & set(usable)
    run.studies.compare(usable)
    found = {name: each["rauc_all"] for name, each in run.studies.comparison()["methods"].items()}
    p = expit(x[:600] @ weight.T)
    errors = ((p > 0.5) != y[:600]).sum(1)
    assert found["deepgini"] == pytest.approx(rauc(errors[np.argsort(-(p * (1 - p)).sum(1))]), 1e-3)
    for name in ("certpri", "learning", "entropy", "margin"):
        assert found[name] > found["random"] + 0.05
