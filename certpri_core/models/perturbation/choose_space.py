"""Chooses the space in which a model's inputs are perturbed."""

from contextlib import suppress

import numpy as np

from certpri_core.errors import InputError
from certpri_core.models.adapters.huggingface.forward_calls import SequenceCall
from certpri_core.models.input_reader import Sample
from certpri_core.models.model import Model
from certpri_core.models.perturbation.multi_input_space import multi_input_space
from certpri_core.models.perturbation.node_space import NodeSpace
from certpri_core.models.perturbation.space import Space
from certpri_core.models.perturbation.table_space import table_space
from certpri_core.models.perturbation.token_space import DroppedTokenSpace, TokenSpace
from certpri_core.models.perturbation.value_space import ValueSpace
from certpri_core.models.perturbation.variable_length_space import VariableLengthSpace
from certpri_core.tasks import Task


def space_for(model: Model, sample: Sample, task: Task) -> Space:
    if sample.graph is not None:
        return NodeSpace(model, sample.graph, sample, task)
    if isinstance(model.call, SequenceCall):
        return VariableLengthSpace(model, model.call, sample, task)
    if sample.parts:
        return multi_input_space(model, sample, task)
    if special := table_space(model, sample, task):
        return special
    values = sample.inputs.values
    if model.hint.tokens and not np.array_equal(values, values.round()):
        # The hint is a guess unless the file states it: the embedding may serve something else.
        if model.exact_shape:
            raise InputError(
                f"{model.name} takes token ids, but {sample.name} holds fractions. Give it texts."
            )
        return ValueSpace(model, sample, task)
    if not model.hint.tokens and values.dtype.kind == "f":
        return ValueSpace(model, sample, task)
    if model.opaque:
        texts = model.hint.tokens or (sample.form == "text" and model.task is None)
        return (DroppedTokenSpace if texts else ValueSpace)(model, sample, task)
    try:
        return TokenSpace(model, sample, task)
    except InputError:
        if not (model.hint.tokens and model.exact_shape):
            with suppress(InputError):
                space = ValueSpace(model, sample, task)
                space.notes.append(
                    "The model takes no token ids, so whole numbers go in as floats."
                )
                return space
        raise
