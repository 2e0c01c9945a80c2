"""ONNX's recurrent operators, which order their gates differently from PyTorch's."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

LSTM_GATES = [0, 2, 3, 1]  # ONNX has input, output, forget, cell
GRU_GATES = [1, 0, 2]  # ONNX has update, reset, hidden


def _recurrent(kind: str, gates: list[int]) -> Callable[..., tuple[Tensor, ...]]:
    def run(x: Tensor, *inputs: Tensor | None, **given: Any) -> tuple[Tensor, ...]:
        weight, recurrence, bias, lengths, *states = (*inputs, *[None] * 7)[:7]
        _check(kind, x, lengths, states[2], given)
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
        name = kind if kind != "rnn" else f"rnn_{given.get('activations', ['Tanh'])[0].lower()}"
        start = (hidden, cell) if kind == "lstm" else hidden
        layer = getattr(torch, name)
        steps, *last = layer(x, start, weights, True, 1, 0.0, False, directions == 2, False)
        return steps.unflatten(2, (directions, width)).transpose(1, 2), *last

    return run


def _check(kind: str, x: Tensor, lengths: Any, peepholes: Any, given: dict[str, Any]) -> None:
    unsupported = {
        "sequence lengths": lengths is not None and set(lengths.tolist()) != {len(x)},
        "peepholes": peepholes is not None,
        "reverse direction": given.get("direction") == "reverse",
        "the batch first": given.get("layout"),
        "the reset before the weights": kind == "gru" and not given.get("linear_before_reset"),
    }
    for feature, used in unsupported.items():
        if used:
            raise NotImplementedError(f"{kind.upper()} with {feature}")


OPERATORS = {
    "LSTM": _recurrent("lstm", LSTM_GATES),
    "GRU": _recurrent("gru", GRU_GATES),
    "RNN": _recurrent("rnn", [0]),
}
