"""Choosing where a model runs."""

import re

import torch

from certpri_core.errors import InputError


def all_devices(requested: str) -> list[str]:
    """Every device that the setting stands for: "auto" and "cuda" mean all visible GPUs."""
    if requested == "cpu":
        return ["cpu"]
    if not re.fullmatch(r"auto|mps|cuda(:\d+)?", requested):
        raise InputError(f"device is {requested!r}. Use auto, cpu, cuda, cuda:N or mps.")
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    gpus = [f"cuda:{index}" for index in range(count)]
    apple = ["mps"] if torch.backends.mps.is_available() else []
    if requested == "auto":
        return gpus or apple or ["cpu"]
    found = [name for name in gpus + apple if requested in (name, name.partition(":")[0])]
    if not found:
        usable = ", ".join([*gpus, *apple, "cpu"])
        raise InputError(f"device {requested} is not available here. Use auto or one of: {usable}.")
    return found


def to_device(tensor: torch.Tensor, device: torch.device) -> torch.Tensor:
    """Copy from the host. On CUDA the host goes on without waiting for queued work."""
    if device.type == "cuda":
        return tensor.pin_memory().to(device, non_blocking=True)
    return tensor.to(device)


def widest_float(device: torch.device) -> torch.dtype:
    return torch.float32 if device.type == "mps" else torch.float64
