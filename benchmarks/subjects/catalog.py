"""Any subject by its name."""

from pathlib import Path

import torch
from threadpoolctl import threadpool_limits

from benchmarks.subjects.case import Case
from benchmarks.subjects.forms import FORM_SUBJECTS, build_form
from benchmarks.subjects.held_out import HELD_OUT
from benchmarks.subjects.images import IMAGE_SUBJECTS, build_image


def build_case(name: str, seed: int, data: Path, cache: Path) -> Case:
    if name in IMAGE_SUBJECTS:
        return build_image(name, seed, data, cache)
    return build_form(name, seed, data, cache, FORM_SUBJECTS | HELD_OUT)


def use_one_thread() -> None:
    """The number of threads changes rounding, and training turns that into another model."""
    torch.set_num_threads(1)
    threadpool_limits(1)
