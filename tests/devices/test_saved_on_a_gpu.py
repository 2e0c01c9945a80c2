"""Files that name a GPU open on a computer without one."""

import zipfile

import numpy as np
import pytest
import torch
from torch import nn

from tests.models import helpers as h

ROWS = h.draws(6, 3)
CUDA = {
    b'"type": "cpu", "index": null': b'"type": "cuda", "index": 0',
    b'torch.device("cpu")': b'torch.device("cuda:0")',
    b"X\x03\x00\x00\x00cpu": b"X\x06\x00\x00\x00cuda:0",  # a pickled storage's place
}


def as_if_on_cuda(source, target):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name.endswith(".pt"):
                inner = target.with_name("inner")
                content = as_if_on_cuda(old.open(name), inner).read_bytes()
            elif name.endswith((".json", ".py", "data.pkl", "constants.pkl")):
                for here, there in CUDA.items():
                    content = content.replace(here, there)
            new.writestr(name, content)
    return target


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a computer without CUDA")
@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("form", ["pt2", "pt traced"])
def test_it_scores_as_the_module_does(form, tmp_path):
    model = h.Then(h.seeded(nn.Linear, 3, 4), before=lambda x: x * torch.arange(x.size(1)))
    saved = h.save_as(form, model, (ROWS[:2].clone(),), tmp_path)
    moved = as_if_on_cuda(saved, tmp_path / f"gpu{saved.suffix}")
    with pytest.raises(Exception, match=r"(?i)cuda|nvidia|deserializ"):
        torch.export.load(moved) if form == "pt2" else torch.jit.load(moved, "cpu")(ROWS)
    found, expected = (h.screened(h.bound(each, ROWS))["log_gamma"] for each in (moved, model))
    np.testing.assert_allclose(found, expected, atol=1e-5)
