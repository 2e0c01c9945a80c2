"""Turning whatever a user's model raises into a message."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from certpri_core.errors import CertPriError, InputError
from certpri_core.models.explaining import explained

LONGEST_CAUSE = 400
OUT_OF_MEMORY = (
    *("out of memory", "can't allocate memory", "failed to allocate memory", "bad_alloc"),
    *("_alloc_failed", "_allocation_failed"),  # cuBLAS, cuFFT and cuDNN
    *("not enough memory", "bad allocation", "paging file is too small"),  # Windows
    "invalid buffer size",  # MPS
)


def is_out_of_memory(error: BaseException) -> bool:
    # Only CUDA has a class for it, and TorchScript rewraps even that.
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or any(
        phrase in str(error).lower() for phrase in OUT_OF_MEMORY
    )


def cause_of(error: BaseException) -> str:
    """One line that says what went wrong."""
    said = str(error).partition("\n\nAt:\n")[0]  # TorchScript appends the Python stack
    lines = [line.strip() for line in said.splitlines() if line.strip()]
    if lines and "TorchScript interpreter" in lines[0]:
        return explained(lines[-1]) or lines[-1][:LONGEST_CAUSE].rstrip(".")
    text = " ".join(lines)[:LONGEST_CAUSE].rstrip(".")
    if isinstance(error, CertPriError):
        return text
    if plain := explained(text):
        return plain
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


@contextmanager
def blamed(what: str, remedy: str) -> Iterator[None]:
    """Report a failure of the user's code or file as an InputError."""
    try:
        yield
    except CertPriError:
        raise
    except (Exception, SystemExit) as error:
        if is_out_of_memory(error):
            raise
        raise InputError(f"{what} ({cause_of(error)}). {remedy}") from error


def too_large(device: torch.device) -> InputError:
    return InputError(
        f"The model runs out of memory on {device} even for one input. "
        "Use smaller inputs, or a device with more memory."
    )


def require_trust(name: str, reason: str, trusted: bool) -> None:
    if not trusted:
        raise InputError(
            f"{name} {reason}, so loading it runs its code. If you trust its source, pass "
            "--trust-code (trust_code=True), or confirm the upload in the app."
        )
