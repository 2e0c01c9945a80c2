"""Functions that split, pad and compare batches, for models that insist on a batch size."""

from collections.abc import Callable, Iterable, Iterator

import torch

Forward = Callable[..., torch.Tensor]
"""Takes tensors with one row per input, and returns one row of outputs an input."""


def in_groups(forward: Forward, size: int | None) -> Forward:
    """Call `forward` on exactly `size` rows at a time. None leaves it as it is."""
    if size is None:
        return forward

    def grouped(*tensors: torch.Tensor) -> torch.Tensor:
        filled = [padded(tensor, size) for tensor in tensors]
        return in_pieces(forward, filled, size)[: len(tensors[0])]

    return grouped


def pad_single_inputs(forward: Forward) -> Forward:
    """Pad a batch of one to two, since a model that calls `squeeze()` fails on it."""
    paired = in_groups(forward, 2)
    return lambda *tensors: (paired if len(tensors[0]) == 1 else forward)(*tensors)


def pieces(tensors: Iterable[torch.Tensor], size: int) -> Iterator[tuple[torch.Tensor, ...]]:
    return zip(*(tensor.split(size) for tensor in tensors), strict=True)


def in_pieces(forward: Forward, tensors: Iterable[torch.Tensor], size: int) -> torch.Tensor:
    return torch.cat([forward(*piece) for piece in pieces(tensors, size)])


def copies(tensors: Iterable[torch.Tensor]) -> tuple[torch.Tensor, ...]:
    """Clone the tensors, for a model that may write into its inputs."""
    return tuple(tensor.clone() for tensor in tensors)


def padded(tensor: torch.Tensor, multiple: int) -> torch.Tensor:
    missing = -len(tensor) % multiple
    if not missing:
        return tensor
    return torch.cat([tensor, tensor[-1:].detach().expand(missing, *tensor.shape[1:])])


def cycled(tensor: torch.Tensor, count: int) -> torch.Tensor:
    """Return exactly `count` rows, starting again from the first when they run out."""
    return tensor[torch.arange(count, device=tensor.device) % len(tensor)]


def agree(found: torch.Tensor, expected: torch.Tensor, tolerance: float = 1e-4) -> bool:
    """Return whether two results differ by rounding only, measured against the largest value."""
    if found.shape != expected.shape:
        return False
    if not (found.is_cpu and expected.is_cpu):
        tolerance = max(tolerance, 5e-3)  # a GPU's convolutions default to TF32
    found, expected = found.detach().cpu().double(), expected.detach().cpu().double()
    scale = float(expected.nan_to_num(0, 0, 0).abs().max())
    return torch.allclose(found, expected, rtol=0, atol=tolerance * scale, equal_nan=True)


def rows_agree(found: torch.Tensor, expected: torch.Tensor) -> torch.Tensor:
    """Return which rows differ by rounding only, without making the host wait for the device."""
    scales = expected.nan_to_num(0, 0, 0).abs().amax(dim=1, keepdim=True)
    allowed = scales * (1e-3 if expected.is_cpu else 1e-2)
    return ((found == expected) | ((found - expected).abs() <= allowed)).all(dim=1)


def magnitude(origin: torch.Tensor) -> torch.Tensor:
    """Return each input's largest absolute value, or 1 for an input of zeros."""
    largest = origin.reshape(len(origin), -1).abs().amax(dim=1)
    return torch.where(largest > 0, largest, 1)
