"""A small model and any number of generated inputs, for measuring scale and latency."""

from pathlib import Path

import numpy as np
import torch
from torch import nn

SIDE, CLASSES = 16, 10
_BLOCK = 50_000


def build_synthetic(count: int, folder: Path) -> tuple[Path, Path, np.ndarray]:
    """A model file, a .npy of 16×16 float32 images (1 kB each), and their simulated truth."""
    folder.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    model = nn.Sequential(
        nn.Flatten(), nn.Linear(SIDE * SIDE, 32), nn.ReLU(), nn.Linear(32, CLASSES)
    ).requires_grad_(False)
    for weights in model.parameters():
        weights.mul_(5)
    example, batch = torch.rand(2, 1, SIDE, SIDE), torch.export.Dim("batch")
    model_path, data_path = folder / "model.pt2", folder / f"inputs-{count}.npy"
    program = torch.export.export(model, (example,), dynamic_shapes=({0: batch},))
    torch.export.save(program, model_path)

    inputs = np.lib.format.open_memmap(data_path, "w+", np.float32, (count, 1, SIDE, SIDE))
    truth = np.empty(count, np.int64)
    for start in range(0, count, _BLOCK):
        block = torch.rand(min(_BLOCK, count - start), 1, SIDE, SIDE)
        logits = model(block)
        inputs[start : start + len(block)] = block.numpy()
        truth[start : start + len(block)] = (logits + 0.6 * torch.randn_like(logits)).argmax(1)
    inputs.flush()
    return model_path, data_path, truth
