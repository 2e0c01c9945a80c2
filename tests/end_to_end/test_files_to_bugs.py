import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset

from certpri_core import Workspace
from tests.end_to_end.cases import BUILDERS, COUNT, TRUTH, save_model
from tests.support import read_csv

pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit")


@pytest.mark.parametrize("build", BUILDERS)
def test_from_files_to_exported_bugs(build, tmp_path):
    torch.manual_seed(0)
    case = build(tmp_path, np.random.default_rng(0))
    outputs = case.model.eval()(*case.inputs).detach()[-COUNT:]
    is_regression = case.truth.ndim == 2
    is_bug = TRUTH if is_regression else outputs.argmax(1).numpy() != case.truth
    bugs = {name for name, wrong in zip(case.ids, is_bug, strict=True) if wrong}
    truth = dict(zip(case.ids, case.truth.tolist(), strict=True))

    workspace, model = Workspace(tmp_path / "workspace"), save_model(case, tmp_path)
    run = workspace.create_run(model, tmp_path / case.data, order="fixed", **case.options)
    while item := run.next_item("ana"):
        run.label(item.id, truth[item.id], labeler="ana")
    run.export_bugs(tmp_path / "bugs.csv")
    assert bugs
    assert {row["id"] for row in read_csv(tmp_path / "bugs.csv")} == bugs

    run.export_ranking(tmp_path / "ranking.csv")
    ranking = {row["id"]: row for row in read_csv(tmp_path / "ranking.csv")}
    assert all(float(row["gamma"]) > 0 for row in ranking.values())
    if not is_regression:
        confidences = [float(ranking[name]["confidence"]) for name in case.ids]
        np.testing.assert_allclose(confidences, outputs.softmax(1).amax(1), atol=1e-5)

    run.export_labels(tmp_path / "labels.csv")
    options = case.options | {"refine": 0, "train": run.export_training_set(tmp_path / "more")}
    second = workspace.create_run(model, tmp_path / case.data, name="second", **options)
    assert second.import_labels(tmp_path / "labels.csv") == COUNT
    assert second.progress().bugs == len(bugs)
    workspace.close()


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_exported_sets_import_again_with_the_empty_ones(tmp_path, ending):
    workspace, logits = (
        Workspace(tmp_path / "workspace"),
        torch.tensor([[4.0, -4, 4]] * 3 + [[-4] * 3] * 2),
    )
    options = {"task": "multilabel", "classes": ["a", "b, c", "d"], "refine": 0}
    run = workspace.create_run(torch.nn.Identity(), logits, **options)
    for name, label in zip("0123", [[0, 2], [], [0, 1], []], strict=True):
        run.label(name, label, labeler="ana")
    run.skip("4", labeler="ana")
    for export, count in [(run.export_labels, 4), (run.export_bugs, 2), (run.export_events, 4)]:
        export(tmp_path / f"out.{ending}")
        again = workspace.create_run(torch.nn.Identity(), logits, **options)
        assert again.import_labels(tmp_path / f"out.{ending}") == count
        again.export_bugs(tmp_path / "bugs.csv")
        found = {row["id"]: row["label"] for row in read_csv(tmp_path / "bugs.csv")}
        assert found == {"1": "", "2": "0|1"}
    workspace.close()


def test_a_run_from_loaders_keeps_its_inputs_labels_and_training_set(tmp_path):
    torch.manual_seed(0)
    model, inputs, truth = torch.nn.Linear(3, 2), torch.randn(COUNT, 3), torch.tensor(TRUTH)
    loader = DataLoader(TensorDataset(inputs, truth), 5, shuffle=True)
    workspace = Workspace(tmp_path)
    run = workspace.create_run(model, loader, train=loader, method="dsa", refine=0)
    assert run.facts.has_truth
    while item := run.next_item("ana"):
        run.label(item.id, TRUTH[int(item.id)], labeler="ana")
    run.export_bugs(tmp_path / "bugs.csv")
    wrong = (model(inputs).argmax(1) != truth).nonzero().ravel().tolist()
    assert sorted(int(row["id"]) for row in read_csv(tmp_path / "bugs.csv")) == wrong
    workspace.close()
