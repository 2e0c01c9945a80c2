import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from certpri_core import InputError, prioritize
from certpri_core.cli.demo import FASHION, asset
from tests.models.helpers import Then, seeded
from tests.support import certpri, export_model, linear


@pytest.fixture(scope="module")
def demo():
    """The demo's model as if trained on [−1, 1], its images, their truth and its own answers."""
    with np.load(asset(FASHION.data)) as saved:
        x, y = saved["x"][:300], saved["y"][:300]
    inner = torch.export.load(asset(FASHION.model)).module()
    inner.eval = inner.train = lambda *_: inner
    with torch.no_grad():
        own = inner(torch.tensor(x).reshape(-1, 1, 28, 28) / 255).softmax(1).numpy()
    return Then(inner, before=lambda v: (v.reshape(-1, 1, 28, 28) + 1) / 2), x, y, own


def test_differing_predictions_are_listed_with_the_setting_that_mends_them(demo):
    model, x, _, own = demo
    expected = pd.DataFrame({"id": range(300), "label": own.argmax(1)})[::2]
    with pytest.raises(InputError, match=r"(?s)yours \d, CertPri's \d.*'symmetric' \(--mean 0.5"):
        prioritize(model, x, expect=expected, refine=0)
    ranking = prioritize(model, x, expect=expected, mean=0.5, std=0.5, refine=0)
    assert any("All 150 predictions" in note for note in ranking.notes)
    assert not prioritize(model, x, expect=own[:40], preset="symmetric", refine=0).warnings


def test_no_setting_is_named_where_none_helps(demo):
    model, x, _, own = demo
    with pytest.raises(InputError, match="No usual setting"):
        prioritize(model, x, expect=own[:, ::-1], refine=0)


def test_a_tables_scaling_is_found_and_the_command_writes_nothing(tmp_path, capsys):
    frame = pd.DataFrame(np.random.default_rng(0).normal(5, [1, 9], (60, 2)), columns=["a", "b"])
    frame.to_csv(tmp_path / "t.csv", index=False)
    scaled = torch.tensor(((frame - frame.mean()) / frame.std(ddof=0)).to_numpy("f4"))
    model = seeded(nn.Linear, 2, 1)
    pd.DataFrame({"prediction": model(scaled)[:, 0].detach().numpy().round(3)}).to_csv(
        tmp_path / "e.csv", index=False
    )
    command = ["rank", export_model(model, scaled, tmp_path / "m.pt2"), tmp_path / "t.csv"]
    command += ["--task=regression", "--expect", tmp_path / "e.csv", "--out", tmp_path / "r.csv"]
    assert certpri(*command) == 2
    assert "With --scale standard" in capsys.readouterr().err
    assert not (tmp_path / "r.csv").exists()
    assert certpri(*command, "--scale=standard", "--refine=0") == 0


def test_a_tie_is_no_difference():
    x = np.array([[1, 1 + 1e-5], [3, 0]], "f4")
    assert prioritize(linear(np.eye(2)), x, expect=[0, 0], refine=0).predicted.tolist() == [1, 0]


def test_a_clearly_better_preset_is_a_warning_and_is_not_applied(demo, workspace, tmp_path):
    model, x, y, own = demo
    np.savez(tmp_path / "d.npz", x=x, y=y)
    with pytest.warns(UserWarning, match="does clearly better with the preset 'symmetric'"):
        run = workspace.create_run(
            export_model(model, torch.zeros(2, 1, 28, 28), tmp_path / "m.pt2"),
            tmp_path / "d.npz",
            refine=0,
        )
    trials = {trial["name"]: trial for trial in run.facts.presets}
    assert trials["symmetric"]["better"]
    assert trials["symmetric"]["value"] == pytest.approx((own.argmax(1) == y).mean(), abs=0.03)
    assert (run.report().table["record"]["predicted"] != own.argmax(1)).mean() > 0.1


@pytest.mark.parametrize("with_truth", [True, False])
def test_the_right_preset_brings_no_warning(demo, tmp_path, with_truth):
    model, x, y, _ = demo
    np.savez(tmp_path / "d.npz", x=x, **({"y": y} if with_truth else {}))
    assert not prioritize(model, tmp_path / "d.npz", preset="symmetric", refine=0).warnings
    assert not prioritize(asset(FASHION.model), tmp_path / "d.npz", refine=0).warnings


def test_without_truth_the_preset_that_parts_the_classes_is_named(demo):
    model, x, _, _ = demo
    with pytest.warns(UserWarning, match="apart better with the preset 'symmetric'.*confidence"):
        prioritize(model, x, refine=0)
