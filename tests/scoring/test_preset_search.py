import numpy as np
import pytest
import torch

from certpri_core import prioritize
from certpri_core.cli.demo import FASHION, asset
from tests.support import export_model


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
