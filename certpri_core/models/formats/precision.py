"""The floating-point type in which a module runs."""

import torch

HALVES = {torch.float16, torch.bfloat16}


def settle_precision(module: torch.nn.Module) -> torch.dtype:
    """Widen half precision, whose gradients underflow, and return the type of the inputs."""
    types = {tensor.dtype for tensor in (*module.parameters(), *module.buffers())}
    if types & HALVES:
        module.float()
        return torch.float32
    doubles = torch.float64 in types and torch.float32 not in types
    return torch.float64 if doubles else torch.float32
