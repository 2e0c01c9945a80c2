"""Finds the axis layout and the batch size with which a model has to be called."""

from dataclasses import dataclass, replace

import torch

from certpri_core.errors import InputError
from certpri_core.models.adapters.eval_mode import without_dropout
from certpri_core.models.input_reader import Sample
from certpri_core.models.inspection.argument_names import arguments_error
from certpri_core.models.inspection.axis_layouts import Layout, layouts
from certpri_core.models.inspection.output_selection import (
    Head,
    OutputError,
    UnsupportedModelError,
    find_head,
)
from certpri_core.models.model import Model
from certpri_core.models.model_errors import CHECK_THE_PAIR, cause_of, is_out_of_memory
from certpri_core.models.tensors.batches import (
    Forward,
    agree,
    copies,
    cycled,
    in_groups,
    pad_single_inputs,
)
from certpri_core.tasks import Task
from certpri_core.utils.phrases import shape_text

# Not a usual number of channels, or a convolution would take the batch for one input.
PROBE_SIZE = 5
USUAL_BATCH_SIZES = (1, 2, 4, 8, 16, 32, 64)
LARGEST_PROBE = 2**20  # values


@dataclass(frozen=True)
class Convention:
    layout: Layout
    head: Head
    example: torch.Tensor
    group: int | None = None  # the model takes this many inputs at a time, and no other number
    fails_alone: bool = False
    notes: tuple[str, ...] = ()

    def batched(self, forward: Forward) -> Forward:
        return pad_single_inputs(forward) if self.fails_alone else in_groups(forward, self.group)


@torch.no_grad()
def find_convention(model: Model, values: torch.Tensor, sample: Sample, task: Task) -> Convention:
    """Find a way to call the model in which no input's result depends on the rest of its batch."""
    found = _first_accepted(model, values, sample, task)
    notes = [*found.layout.notes(tuple(values.shape[1:])), *found.head.notes]
    if found.group:
        notes.append(
            f"The model takes batches of exactly {found.group}; any number is fitted to that."
        )
    return _independent(replace(found, notes=tuple(notes)), model)


def _first_accepted(model: Model, values: torch.Tensor, sample: Sample, task: Task) -> Convention:
    stored = tuple(values.shape[1:])
    wanted = model.hint.shape if model.exact_shape else None
    candidates = layouts(stored, sample.form, wanted)
    if not candidates:
        raise InputError(
            f"{model.name} takes inputs of shape {shape_text(wanted or ())}, but those of "
            f"{sample.name} have shape {shape_text(stored)}. Resize them, or use their own model."
        )
    errors: list[BaseException] = []
    sizes = [n for n in USUAL_BATCH_SIZES if n == 1 or n * values[0].numel() < LARGEST_PROBE]
    for group in [model.fixed_batch] if model.fixed_batch else [None, *sizes]:
        for layout in candidates:
            example = layout.apply(_varied(cycled(values, group or PROBE_SIZE)))
            try:
                return Convention(layout, find_head(model, task, example.clone()), example, group)
            except (Exception, SystemExit) as error:
                if is_out_of_memory(error) and group == 1:
                    raise
                errors.append(error)
    # A layout that ran to the end says more than one that the first layer refused.
    telling = next((e for e in errors[: len(candidates)] if isinstance(e, OutputError)), errors[0])
    if isinstance(telling, UnsupportedModelError):
        raise telling
    if not sample.parts and (model.further_arguments or model.hint.takes_mapping):
        raise arguments_error(model, f"{sample.name} holds one array") from telling
    hinted = None if sample.parts else model.hint.shape
    wish = f" It seems to want shape {shape_text(hinted)}." if hinted and not wanted else ""
    raise InputError(
        f"{model.name} failed on the inputs of {sample.name}, which have shape "
        f"{shape_text(stored)} ({cause_of(telling)}).{wish} {CHECK_THE_PAIR}"
    ) from telling


def _varied(values: torch.Tensor) -> torch.Tensor:
    """Make the first input unlike the rest, so that a statistic of the batch shows."""
    if values.is_floating_point() and len(values) > 1:
        values[0] *= 0.75
    return values


def _independent(found: Convention, model: Model) -> Convention:
    head, together = deterministic_head(found.head, (found.example,), model)
    found = replace(found, head=head)
    try:
        alone = in_groups(found.head, found.group)(found.example[:1].clone())
    except Exception:
        found = replace(found, fails_alone=found.group is None)
        alone = found.batched(found.head)(found.example[:1].clone())
    if agree(alone, together[:1]):
        return found
    if found.group or found.fails_alone:
        raise InputError(
            f"{model.name} gives an input different results beside different inputs, and cannot "
            "run on one alone. Use layers that keep running statistics, in evaluation mode."
        )
    note = "The model mixes the inputs of a batch, so each is run alone."
    return replace(found, group=1, example=found.example[:1], notes=(*found.notes, note))


def deterministic_head(head: Head, example: tuple, model: Model) -> tuple[Head, torch.Tensor]:
    """Return the head, with dropout switched off if its results vary, and its outputs."""
    for candidate in (head, replace(head, call=without_dropout(head.call))):
        outputs = candidate(*copies(example))
        if agree(candidate(*copies(example)), outputs):
            return candidate, outputs
    raise InputError(
        f"{model.name} gives different results each time for the same input. Switch off its "
        "random layers, for example by calling eval() before saving it."
    )
