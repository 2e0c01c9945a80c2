"""Whatever runs the model keeps to the batch size, and halves it when memory runs out."""

import numpy as np
import pytest
import torch

from certpri_core import InputError
from certpri_core.models.model_errors import is_out_of_memory
from certpri_core.options.settings import Settings
from certpri_core.rankers import prima
from certpri_core.rankers.active.feature_builder import build_queue_features
from certpri_core.rankers.registry import rank_scores
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.scoring.job_setup import open_job
from certpri_core.scoring.scorer import score_table
from tests.models import helpers as h
from tests.rankers.helpers import blobs, mlp

X = blobs(40, seed=0)[0]
WORK = {
    "signals": lambda context, folder: build_queue_features(context, folder / "signals"),
    "lsa": lambda context, _: rank_scores("lsa", context),
    "dsa": lambda context, _: rank_scores("dsa", context),
    "prima": lambda context, _: rank_scores("prima", context),
    "predicting": lambda context, _: outputs_of(context.subject, np.arange(len(X))),
}


def context_with(sizes, most, folder, **options):
    def check(x):
        if len(x) > most[0]:
            raise RuntimeError("cuDNN error: CUDNN_STATUS_ALLOC_FAILED")
        sizes.append(len(x))
        return x

    x, y = blobs(40, seed=1)
    np.savez(folder / "train.npz", x=x, y=y)
    settings = Settings.from_keywords(
        device="cpu", refine=0, no_speedups=True, train=folder / "train.npz", **options
    )
    opened = open_job(h.Then(mlp(), before=check), X, folder, settings)
    return opened.context(score_table(opened)["record"])


@pytest.mark.parametrize("work", WORK)
def test_the_batch_size_is_obeyed_and_halved(work, tmp_path, monkeypatch):
    monkeypatch.setattr(prima, "MUTANTS", 1)
    sizes, most = [], [100]
    results = []
    for limit, largest in ((100, 32), (20, 16)):
        (folder := tmp_path / str(limit)).mkdir()
        most[0] = 100
        context = context_with(sizes, most, folder, batch_size=32)
        sizes.clear()
        most[0] = limit
        results.append(WORK[work](context, folder))
        assert max(sizes) == largest == context.subject.batch_size
    if work != "signals":
        np.testing.assert_allclose(*results, rtol=1e-3, atol=1e-5)


def test_a_model_too_large_for_one_input_says_so(tmp_path):
    context = context_with([], most := [100], tmp_path)
    most[0] = 0
    with pytest.raises(InputError, match="out of memory on cpu even for one input"):
        WORK["predicting"](context, tmp_path)


@pytest.mark.parametrize(
    "message",
    [
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED",
        "DefaultCPUAllocator: not enough memory: you tried to allocate 8589934592 bytes.",
        "MPS backend out of memory (MPS allocated: 9.01 GB)",
        "Invalid buffer size: 18.00 GB",
        "bad allocation",
    ],
)
def test_each_librarys_words_for_it_are_known(message):
    assert is_out_of_memory(RuntimeError(message))


def test_this_computers_words_are_known_and_other_faults_are_not_taken_for_it():
    with pytest.raises(RuntimeError) as raised:
        torch.empty(2**60, dtype=torch.uint8)
    assert is_out_of_memory(raised.value)
    assert not is_out_of_memory(RuntimeError("CUDA error: an illegal memory access"))
