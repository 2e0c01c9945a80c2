import pytest
import torch

from certpri_core.errors import InputError
from certpri_core.models.devices import all_devices


def test_auto_and_cuda_stand_for_every_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    assert all_devices("auto") == all_devices("cuda") == ["cuda:0", "cuda:1"]
    assert all_devices("cuda:1") == ["cuda:1"]
    with pytest.raises(InputError, match="cuda:2 is not available"):
        all_devices("cuda:2")
    with pytest.raises(InputError, match="Use auto, cpu"):
        all_devices("gpu")
