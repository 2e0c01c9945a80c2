import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from certpri_core import InputError, prioritize
from tests.models.helpers import seeded
from tests.support import certpri, export_model, linear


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
