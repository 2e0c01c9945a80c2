import numpy as np
import torch

from certpri_core.cli.demo import DIGITS, asset


def test_the_turned_digits_are_pictures_with_some_bugs_to_find(workspace):
    model, data = asset(DIGITS.model), asset(DIGITS.data)
    run = workspace.create_run(model, data, refine=0, **DIGITS.options)
    with np.load(data) as demo:
        own = torch.export.load(model).module()(torch.tensor(demo["x"])[:, None] / 255)
        errors = np.abs(own.detach().numpy()[:, 0] - demo["y"])
    run.studies.replay(len(errors))
    assert run.facts.form == "image"
    assert 20 < run.progress(simulated=True).bugs == (errors > DIGITS.options["tolerance"]).sum()
