import numpy as np
import pytest
import torch

from certpri_core import Workspace
from tests.forms.cases import BUILDERS, COUNT, TRUTH, save_model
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
