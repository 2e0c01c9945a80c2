"""A model fitted to a form of input: points go in, and logits or values come out."""

import gc
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import torch

from certpri_core.models.inspection.dry_run import DryRun
from certpri_core.models.inspection.findings import Findings
from certpri_core.models.model_errors import blamed, is_out_of_memory, too_large
from certpri_core.models.perturbation.space import Space
from certpri_core.models.runtime.batch_size import (
    Load,
    measure_load,
    suitable_batch_size,
    suitable_half,
)
from certpri_core.models.runtime.hidden_layers import HiddenLayers
from certpri_core.models.runtime.pause_switch import GO
from certpri_core.models.runtime.speedups.choose_speedups import Speedup, sped_up
from certpri_core.models.tensors.batches import Forward, in_pieces, never_alone, pieces
from certpri_core.models.tensors.logits import before_squashing, to_logits

Result = TypeVar("Result")


def start_engine(space: Space, dry_run: DryRun, found: Findings) -> "Engine":
    """Act on the findings, then choose the speed-ups and the batch size."""
    model, example = dry_run.model, dry_run.example
    head = before_squashing(space.head) if found.stops_short else space.head
    notes = [*model.notes, *space.notes, *found.notes]
    as_it_is = model.options.no_speedups or model.sealed
    load = Load(0)
    if not space.batch_size:
        load = measure_load(space.around(head), space.costliest(example), model)
    how = {"gradients": not found.black_box, "large": load.is_large}
    fast = None if as_it_is else sped_up(head, space, example, **how)
    if fast:
        notes.append(f"Sped up ({', '.join(fast.changes)}), and checked against the original.")
    batch_size = space.batch_size or suitable_batch_size(load, model)
    half = None if as_it_is or found.black_box else suitable_half(load, model)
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
    _fast: Speedup | None
    _longest: int | None = None  # the most points that the model has put up with

    @property
    def thread_safe(self) -> bool:
        # Token spaces swap embeddings through a mode, which keeps the interpreter busy.
        return bool(self._fast and self._fast.stateless and len(self.dry_run.example) == 1)

    def run(self, *arguments: torch.Tensor) -> torch.Tensor:
        """Any number of points, unless they need gradients: then the caller keeps to the batch."""
        with self.blamed():
            if torch.is_grad_enabled() and arguments[0].requires_grad:
                result = self._run_in_pieces(*arguments)
            else:
                parts = self._in_batches(self._run_in_pieces, arguments)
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
                    raise too_large(self.dry_run.model.device) from error
            self.batch_size = size // 2
            gc.collect()  # the traceback held the failed pass's tensors

    def blamed(self) -> AbstractContextManager[None]:
        name = self.dry_run.model.name
        return blamed(f"{name} failed while scoring", "Check it on all of the inputs.")

    def _run_in_pieces(self, *arguments: torch.Tensor) -> torch.Tensor:
        """Give up the speed-ups if they fail, then long batches, which some models refuse."""
        GO.wait()
        count, space = len(arguments[0]), self.space
        while True:
            fast = self._fast
            head = fast.head if fast else self._head
            forward = space.around(head, any_batch=bool(fast and fast.any_batch))
            size = min(count, self._longest or count)
            try:
                return forward(*arguments) if size == count else in_pieces(forward, arguments, size)
            except Exception as error:
                in_half = torch.is_autocast_enabled(arguments[0].device.type)
                if is_out_of_memory(error) or in_half or (size == 1 and not fast):
                    raise
                self._longest = self._longest if fast else size // 2
                self._fast = None

    @cached_property
    def _plain_hidden(self) -> HiddenLayers:
        return HiddenLayers(self._head, self.space.around, self.dry_run.example)

    @cached_property
    def _fast_hidden(self) -> HiddenLayers:
        assert self._fast is not None

        def around(head: Forward) -> Forward:
            return self.space.around(never_alone(head), any_batch=True)

        return HiddenLayers(self._fast.head, around, self.dry_run.example)

    def hidden(self, *arguments: torch.Tensor) -> dict[str, torch.Tensor]:
        if self.found.black_box:
            return {}
        with self.blamed():
            layers = (
                self._fast_hidden if self._fast and self._fast.stateless else self._plain_hidden
            )
            runs = pieces(arguments, self._longest or len(arguments[0]))
            parts = [part for piece in runs for part in self._in_batches(layers, piece)]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

    @contextmanager
    def mutable_weights(self) -> Iterator[list[torch.Tensor]]:
        module = self.dry_run.model.call
        if self.found.black_box or not isinstance(module, torch.nn.Module):
            yield []
            return
        weights = [weight.data for weight in module.parameters() if _is_matrix(weight)]
        saved = [weight.clone() for weight in weights]
        fast, self._fast = self._fast, None  # it has its own, folded weights
        try:
            yield weights
        finally:
            for weight, original in zip(weights, saved, strict=True):
                weight.copy_(original)
            self._fast = fast


def _is_matrix(weight: torch.Tensor) -> bool:
    """Not a bias, nor a value for each channel that is shaped to broadcast."""
    return weight.ndim == 2 or (weight.ndim > 2 and weight.numel() > max(weight.shape))
