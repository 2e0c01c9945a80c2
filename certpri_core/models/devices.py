"""Chooses the device that a model runs on, and says what each device can do."""

import re
from functools import cache

import psutil
import torch

from certpri_core.errors import InputError

ACCELERATORS = ["cuda", "mps"]  # in the order in which "auto" prefers them
_TENSOR_CORES = (7, 0)  # the first CUDA capability that has them


def accelerators() -> list[str]:
    found = []
    for kind in ACCELERATORS:
        backend = torch.get_device_module(kind)
        if backend.is_available():
            count = backend.device_count()
            found += [kind] if kind == "mps" else [f"{kind}:{index}" for index in range(count)]
    return found


def all_devices(requested: str) -> list[str]:
    """Return every device that the setting stands for: "auto" and "cuda" mean all visible GPUs."""
    if requested == "cpu":
        return ["cpu"]
    if not re.fullmatch(rf"auto|({'|'.join(ACCELERATORS)})(:\d+)?", requested):
        raise InputError(f"device is {requested!r}. Use auto, cpu, cuda, cuda:N or mps.")
    present = accelerators()
    if requested == "auto":
        return present or ["cpu"]
    found = [name for name in present if requested in (name, name.partition(":")[0])]
    if not found:
        usable = ", ".join([*present, "cpu"])
        raise InputError(f"device {requested} is not available here. Use auto or one of: {usable}.")
    return found


def to_device(tensor: torch.Tensor, device: torch.device) -> torch.Tensor:
    """Move a tensor. A copy from the host to CUDA does not wait for the GPU's queued work."""
    if device.type == "cuda" and tensor.is_cpu:
        return tensor.pin_memory().to(device, non_blocking=True)
    return tensor.to(device)


@cache
def widest_float(device: torch.device) -> torch.dtype:
    try:
        torch.empty(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):  # MPS
        return torch.float32
    return torch.float64


def half_float(device: torch.device) -> str | None:
    """Return the 16-bit float type in which the device multiplies faster, if it has one."""
    if device.type == "cpu":
        return "bfloat16" if torch.cpu._is_avx512_bf16_supported() else None
    if device.type == "cuda":
        return "float16" if torch.cuda.get_device_capability(device) >= _TENSOR_CORES else None
    return "float16" if device.type == "mps" else None


def free_bytes(device: torch.device) -> int:
    """Return the accelerator's free memory, including what PyTorch has cached for reuse."""
    if device.type == "mps":  # it shares the computer's memory
        allowed = torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
        return max(0, min(allowed, psutil.virtual_memory().available))
    backend = torch.get_device_module(device.type)
    held = backend.memory_reserved(device) - backend.memory_allocated(device)
    return backend.mem_get_info(device)[0] + held
