"""Implements ONNX's recurrent operators, which order their gates differently from PyTorch's."""

from collections.abc import Callable

import torch
from torch import Tensor

from certpri_core.models.adapters.onnx.operators import require

ACTIVATIONS = {"lstm": ["Sigmoid", "Tanh", "Tanh"], "gru": ["Sigmoid", "Tanh"], "rnn": ["Tanh"]}
LSTM_GATES = [0, 2, 3, 1]  # ONNX has input, output, forget, cell
GRU_GATES = [1, 0, 2]  # ONNX has update, reset, hidden


def _recurrent(kind: str, gates: list[int]) -> Callable[..., tuple[Tensor, ...]]:
    def run(
        x: Tensor,
        *inputs: Tensor | None,
        hidden_size: int = 0,  # the weights' own
        direction: str = "forward",
        activations: list[str] | None = None,
        layout: int = 0,
        linear_before_reset: int = 0,
        input_forget: int = 0,
    ) -> tuple[Tensor, ...]:
        weight, recurrence, bias, lengths, *states = (*inputs, *[None] * 7)[:7]
        usual = ACTIVATIONS[kind] * (1 + (direction == "bidirectional"))
        is_relu = kind == "rnn" and set(activations or ()) == {"Relu"}
        handled = {
            "sequence lengths": lengths is None or set(lengths.tolist()) == {len(x)},
            "peepholes": states[2] is None,
            "reverse direction": direction in ("forward", "bidirectional"),
            "other activations": is_relu or activations in (None, usual),
            "the batch first": not layout,
            "coupled gates": not input_forget,
            "the reset before the weights": kind != "gru" or linear_before_reset,
        }
        for feature, is_handled in handled.items():
            require(is_handled, f"{kind.upper()} with {feature}")
        assert weight is not None and recurrence is not None
        directions, width = len(weight), recurrence.shape[2]
        biases = x.new_zeros(directions, 2 * weight.shape[1]) if bias is None else bias
        weights = [
            torch.cat([part.chunk(len(gates))[gate] for gate in gates])
            for at in range(directions)
            for part in (weight[at], recurrence[at], *biases[at].chunk(2))
        ]
        blank = x.new_zeros(directions, x.shape[1], width)
        hidden, cell = (blank if state is None else state for state in states[:2])
        name = kind if kind != "rnn" else "rnn_relu" if is_relu else "rnn_tanh"
        start = (hidden, cell) if kind == "lstm" else hidden
        layer = getattr(torch, name)
        steps, *last = layer(x, start, weights, True, 1, 0.0, False, directions == 2, False)
        return steps.unflatten(2, (directions, width)).transpose(1, 2), *last

    return run


OPERATORS = {
    "LSTM": _recurrent("lstm", LSTM_GATES),
    "GRU": _recurrent("gru", GRU_GATES),
    "RNN": _recurrent("rnn", [0]),
}
