"""Matches the arrays of a multi-input model to its arguments."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from certpri_core.datasets.sources.array_roles import POSITIONAL
from certpri_core.errors import InputError
from certpri_core.models.input_reader import Sample
from certpri_core.models.inspection.axis_layouts import Layout, layouts
from certpri_core.models.model import Model
from certpri_core.models.multi_input import Part, split_arrays
from certpri_core.utils.phrases import listing

Arrays = dict[str, torch.Tensor]
Style = Callable[[Arrays], Any]


def candidate_calls(model: Model, sample: Sample) -> Iterator[Model]:
    """Yield each plausible way to call the model, as a function of one flat row an input."""
    first, *further = sample.parts
    readings = [sample.parts]
    if any(part.kind != "f" for part in further):
        readings.append((first, *(replace(part, kind="f") for part in further)))
    if first.kind != "f" and any(part.kind == "f" for part in further):
        readings.append(tuple(replace(part, kind="f") for part in sample.parts))
    wanted = model.hint.shape if model.exact_shape and not model.hint.takes_mapping else None
    hint = replace(model.hint, shape=(sum(part.size for part in sample.parts),))
    for style, note in _styles(model, sample):
        for layout in layouts(first.shape, sample.form, wanted) or [Layout(first.shape)]:
            for parts in readings:
                yield replace(
                    model,
                    call=partial(_called, style, parts, layout),
                    hint=hint,
                    exact_shape=True,
                    further_arguments=(),
                    notes=[f"The model is called {note}.", *layout.notes(first.shape)],
                )


def _called(style: Style, parts: Sequence[Part], layout: Layout, rows: torch.Tensor) -> Any:
    arrays = split_arrays(rows, parts)
    return style(arrays | {parts[0].name: layout.apply(arrays[parts[0].name])})


def _styles(model: Model, sample: Sample) -> Iterator[tuple[Style, str]]:
    names, needed = [part.name for part in sample.parts], model.further_arguments
    listed = ", ".join(names)
    is_unnamed = all(POSITIONAL.fullmatch(name) for name in names)
    if is_unnamed:
        yield lambda arrays: model.call(*arrays.values()), "with the arrays in their order"
    elif model.hint.takes_mapping or not (needed or model.hint.optional_inputs):
        yield model.call, f"with a dict of {listed}"
        yield lambda arrays: model.call(**arrays), f"with {listed}"
    else:
        spelled = {name.lower(): name for name in names[1:]}
        optional = {name for name in model.hint.optional_inputs if name.lower() in spelled}
        if any(name.lower() not in spelled for name in needed):
            raise arguments_error(model, f"{sample.name} holds {listing(names)}")

        def by_name(arrays: Arrays) -> Any:
            ordered = [arrays[spelled[name.lower()]] for name in needed]
            named = {name: arrays[spelled[name.lower()]] for name in optional}
            return model.call(arrays[names[0]], *ordered, **named)

        yield by_name, f"with {listed}"


def arguments_error(model: Model, found: str) -> InputError:
    if model.hint.takes_mapping:
        taken = "a dict of arrays"
    else:
        names = [name or "a first array" for name in model.hint.inputs]
        taken = f"{len(names)} inputs ({', '.join(names)})"
    return InputError(
        f"{model.name} takes {taken}, but {found}. Give an .npz file or a dict with an array "
        "named after each, or a tuple of the arrays in the model's order."
    )
