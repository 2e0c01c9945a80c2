"""The engine runs a model on points, in batches that fit, and returns logits or values."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import torch

from certpri_core.models.inspection.dry_run import DryRun
from certpri_core.models.inspection.findings import Findings
from certpri_core.models.model_errors import as_input_error, is_out_of_memory, out_of_memory_error
from certpri_core.models.perturbation.space import Space
from certpri_core.models.runtime.batch_size import (
    PointCost,
    measure_cost,
    suitable_batch_size,
    suitable_half,
)
from certpri_core.models.runtime.hidden_layers import HiddenLayers
from certpri_core.models.runtime.pause_switch import MAY_RUN
from certpri_core.models.runtime.speedups.choose_speedups import Speedup, sped_up
from certpri_core.models.tensors.batches import Forward, in_pieces, pieces
from certpri_core.models.tensors.logits import before_squashing, to_logits

Result = TypeVar("Result")


def start_engine(space: Space, dry_run: DryRun, found: Findings) -> "Engine":
    """Choose the speed-ups, the batch size and the half type for an inspected model."""
    model, example = dry_run.model, dry_run.example
    head = before_squashing(space.head) if found.stops_short else space.head
    notes = [*model.notes, *space.notes, *found.notes]
    as_it_is = model.options.no_speedups or model.opaque or found.black_box
    cost = PointCost(0)
    if not space.batch_size:
        cost = measure_cost(space.around(head), space.costliest(example), model)
    fast = None if as_it_is else sped_up(head, space, example, large=cost.is_large)
    if fast:
        notes.append(f"Sped up ({', '.join(fast.changes)}), and checked against the original.")
    batch_size = space.batch_size or suitable_batch_size(cost, model)
    half = None if as_it_is else suitable_half(cost, model)
    return Engine(space, dry_run, found, notes, batch_size, half, head, fast)


@dataclass(eq=False)
class Engine:
    space: Space
    dry_run: DryRun
    found: Findings
    notes: list[str]
    batch_size: int  # halved whenever memory runs out
    half: str | None  # a type that is worth trying for the sampled gradients
    _head: Forward
    speedup: Speedup | None  # dropped if it ever fails
    _longest: int | None = None  # the most points that the model has accepted at once
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def thread_safe(self) -> bool:
        """Whether the sped-up model may run in several threads."""
        # Token spaces swap embeddings through a mode, which keeps the interpreter busy.
        return bool(self.speedup and self.speedup.is_graph and len(self.dry_run.example) == 1)

    def run(self, *arguments: torch.Tensor, fast: bool = False) -> torch.Tensor:
        """Run the model as it was given, or its sped-up form if `fast`.

        Points are split into batches, unless they need gradients. Then the caller must do that.
        """
        forward = partial(self._forward, fast=fast)
        with self.blamed():
            if torch.is_grad_enabled() and arguments[0].requires_grad:
                result = forward(*arguments)
            else:
                parts = self._in_batches(forward, arguments)
                result = parts[0] if len(parts) == 1 else torch.cat(parts)
        kind = "logits" if self.found.stops_short else self.found.output_kind
        logits, width = to_logits(result, kind, self.found.resolution.floor), self.found.n_outputs
        return logits if logits.shape[1] == width else logits[:, -width:]  # one label alone

    def _in_batches(self, work: Callable[..., Result], arguments: tuple) -> list[Result]:
        while True:
            size = min(len(arguments[0]), self.batch_size)
            try:
                return [work(*piece) for piece in pieces(arguments, max(size, 1))]
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                if size <= 1:
                    raise out_of_memory_error(self.dry_run.model.device) from error
            self.batch_size = size // 2
            gc.collect()  # the traceback held the failed pass's tensors

    def blamed(self) -> AbstractContextManager[None]:
        name = self.dry_run.model.name
        return as_input_error(f"{name} failed while scoring", "Check it on all of the inputs.")

    def _forward(self, *arguments: torch.Tensor, fast: bool) -> torch.Tensor:
        """After a failure, give up the speed-ups, then long batches, which some models refuse."""
        MAY_RUN.wait()
        count = len(arguments[0])
        while True:
            speedup = self.speedup if fast else None
            size = min(count, self._longest or count)
            try:
                if speedup:
                    return self.space.around(speedup.head, any_batch=speedup.is_graph)(*arguments)
                plain = self.space.around(self._head)
                with self._lock:  # the user's code may not be safe in two threads at once
                    return plain(*arguments) if size == count else in_pieces(plain, arguments, size)
            except Exception as error:
                in_half = torch.is_autocast_enabled(arguments[0].device.type)
                if is_out_of_memory(error) or in_half or (size == 1 and not speedup):
                    raise
                if speedup:
                    self.speedup = None
                else:
                    self._longest = size // 2

    @cached_property
    def _layers(self) -> HiddenLayers:
        return HiddenLayers(self._head, self.space.around, self.dry_run.example)

    def hidden(self, *arguments: torch.Tensor) -> dict[str, torch.Tensor]:
        if self.found.black_box:
            return {}
        with self.blamed():
            runs = pieces(arguments, self._longest or len(arguments[0]))
            parts = [part for piece in runs for part in self._in_batches(self._layers, piece)]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

    @contextmanager
    def mutable_weights(self) -> Iterator[list[torch.Tensor]]:
        module = self.dry_run.model.call
        if self.found.black_box or not isinstance(module, torch.nn.Module):
            yield []
            return
        weights = [weight.data for weight in module.parameters() if _is_matrix(weight)]
        saved = [weight.clone() for weight in weights]
        try:
            yield weights
        finally:
            for weight, original in zip(weights, saved, strict=True):
                weight.copy_(original)


def _is_matrix(weight: torch.Tensor) -> bool:
    """Return False for a bias, and for a value for each channel that is shaped to broadcast."""
    return weight.ndim == 2 or (weight.ndim > 2 and weight.numel() > max(weight.shape))
