"""A model fitted to a form of input: points go in, and logits or values come out."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property

import torch

from certpri_core.errors import InputError
from certpri_core.models import outputs
from certpri_core.models.base import Resolution
from certpri_core.models.batching import Forward, never_alone
from certpri_core.models.failures import blamed, cause_of, is_out_of_memory
from certpri_core.models.fitting import TRIAL_SIZE
from certpri_core.models.hidden import HiddenLayers
from certpri_core.models.model import Model
from certpri_core.models.resolution import measure_resolution
from certpri_core.models.spaces.base import Sample, Space
from certpri_core.models.speed.choice import Speedup, sped_up
from certpri_core.models.speed.sizing import suitable_batch_size

GRADIENT_TRIAL = 2


class Engine:
    def __init__(self, model: Model, space: Space, sample: Sample, task: str) -> None:
        self.model, self.space, self.task = model, space, task
        self.notes = [*model.notes, *space.notes]
        self._head = space.head
        self._fast: Speedup | None = None
        self._longest: int | None = None  # the most points that the model has put up with
        self._placed = space.place(sample.inputs)
        self.example = self._placed.arguments(self._placed.origin, None)
        with torch.no_grad():
            self.first_outputs = first = self._gently(*self.example)
            self.output_kind = self._kind = self._output_kind(first)
        self.n_outputs = first.shape[1] if task == "regression" else max(first.shape[1], 2)
        self.black_box = model.sealed or model.options.black_box or not self._has_gradients()
        self.resolution = Resolution()
        if self.black_box:
            self.resolution = measure_resolution(self._gently, self._placed, first, self._kind)
            if self.resolution.coarse:
                self.notes.append(
                    "The outputs change in steps, so slopes are measured over "
                    f"{self.resolution.step:.0%} of each input's largest value."
                )
        elif self._kind in outputs.SQUASHED:
            self._stop_before_squashing()
        if not (model.options.no_speedups or model.sealed):
            self._fast = sped_up(self._head, space, self.example, gradients=not self.black_box)
        if self._fast:
            changes = ", ".join(self._fast.changes)
            self.notes.append(f"Sped up ({changes}), and checked against the original.")
        self.batch_size = space.batch_size or suitable_batch_size(self._plain, self.example, model)

    def _plain(self, *arguments: torch.Tensor) -> torch.Tensor:
        return self.space.around(self._head)(*arguments)

    def _gently(self, *arguments: torch.Tensor) -> torch.Tensor:
        """In batches no longer than those that the model is known to take."""
        pieces = _split(arguments, self.space.group or self.space.batch_size or TRIAL_SIZE)
        return torch.cat([self._plain(*piece) for piece in pieces])

    def _output_kind(self, first: torch.Tensor) -> str:
        if first.isnan().all():
            raise InputError(
                f"{self.model.name} returns NaN for each of the first inputs. Check its weights, "
                "and that the inputs are scaled as in training."
            )
        if self.task == "regression":
            return "values"
        stated = self.model.options.outputs
        kind = self.model.output_kind or self._detected(first) if stated == "auto" else stated
        outputs.check_kind(kind, first, self.model.name)
        if first.shape[1] == 1:
            kind = {"logits": "logit", "probabilities": "sigmoid"}.get(kind, kind)
        advice = " The outputs setting can overrule this." if stated == "auto" else ""
        self.notes.append(f"The model returns {outputs.EXPLANATIONS[kind]}.{advice}")
        return kind

    def _detected(self, first: torch.Tensor) -> str:
        kind = outputs.detect_kind(first)
        if kind == "logit" and self.model.sealed and first.min() >= 0 and not first.frac().any():
            raise InputError(
                f"{self.model.name} seems to return class labels. Make it return probabilities, "
                "or set outputs to 'logit' if that is what they are."
            )
        if kind not in ("sigmoid", "logits") or not outputs.within_unit(first):
            return kind
        if not self.model.sealed and outputs.before_squashing(self._head, *self._example_copy()):
            return "sigmoid"
        if kind == "sigmoid":
            # A logit may lie in [0, 1] by chance, but will not stay there far from the data.
            far = torch.cat([self.example[0][:4] * factor for factor in (30, -30)])
            others = [torch.cat([tensor[:4]] * 2) for tensor in self.example[1:]]
            with suppress(Exception):
                return outputs.detect_kind(self._gently(far, *others))
        return kind

    def _example_copy(self) -> list[torch.Tensor]:
        return [tensor.clone() for tensor in self.space.example]

    def _stop_before_squashing(self) -> None:
        with torch.no_grad():
            found = outputs.before_squashing(self._head, *self._example_copy())
        if found and found[1] == self._kind:
            self._head, self._kind = found[0], "logits"

    def _has_gradients(self) -> bool:
        problem = self._gradient_problem()
        if problem and "cudnn" in problem.lower():
            # cuDNN's recurrent layers keep nothing for the backward pass in evaluation mode.
            self._head = _without_cudnn(self._head)
            self.notes.append("cuDNN is off, since its recurrent layers give no gradients here.")
            problem = self._gradient_problem()
        if problem:
            self.notes.append(f"The model gives no gradients ({problem}), so it is a black box.")
        return not problem

    def _gradient_problem(self) -> str | None:
        points, *others = (tensor[:GRADIENT_TRIAL].clone() for tensor in self.example)
        try:
            with torch.enable_grad():
                result = self._plain(points.requires_grad_(), *others)
                if not result.requires_grad:
                    return "its outputs are detached from its inputs"
                torch.autograd.grad(result.sum(), points)
        except Exception as error:
            if is_out_of_memory(error):
                raise
            return cause_of(error)
        return None

    @property
    def thread_safe(self) -> bool:
        # Token spaces swap embeddings through a mode, which keeps the interpreter busy.
        return bool(self._fast and self._fast.stateless and len(self.example) == 1)

    def run(self, *arguments: torch.Tensor) -> torch.Tensor:
        with self.blamed():
            result = self._run_in_pieces(arguments)
        if self.task == "regression":
            return result
        return outputs.to_logits(result, self._kind, self.resolution.floor)

    def blamed(self) -> AbstractContextManager[None]:
        return blamed(f"{self.model.name} failed while scoring", "Check it on all of the inputs.")

    def _run_in_pieces(self, arguments: tuple[torch.Tensor, ...]) -> torch.Tensor:
        """Give up the speed-ups if they fail, then long batches, which some models refuse."""
        count = len(arguments[0])
        while True:
            fast = self._fast
            forward = self.space.around(fast.head, any_batch=True) if fast else self._plain
            size = min(count, self._longest or count)
            try:
                if size == count:
                    return forward(*arguments)
                return torch.cat([forward(*piece) for piece in _split(arguments, size)])
            except Exception as error:
                if is_out_of_memory(error) or (size == 1 and not fast):
                    raise
                self._longest = self._longest if fast else size // 2
                self._fast = None

    @cached_property
    def _plain_hidden(self) -> HiddenLayers:
        return HiddenLayers(self._head, self.space.around, self.example)

    @cached_property
    def _fast_hidden(self) -> HiddenLayers:
        assert self._fast is not None

        def around(head: Forward) -> Forward:
            return self.space.around(never_alone(head), any_batch=True)

        return HiddenLayers(self._fast.head, around, self.example)

    def hidden(self, *arguments: torch.Tensor) -> dict[str, torch.Tensor]:
        if self.black_box:
            return {}
        with self.blamed():
            layers = (
                self._fast_hidden if self._fast and self._fast.stateless else self._plain_hidden
            )
            parts = [
                layers(*piece) for piece in _split(arguments, self._longest or self.batch_size)
            ]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

    @contextmanager
    def mutable_weights(self) -> Iterator[list[torch.Tensor]]:
        module = self.model.call
        if self.black_box or not isinstance(module, torch.nn.Module):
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


def _split(arguments: tuple[torch.Tensor, ...], size: int) -> Iterator[tuple[torch.Tensor, ...]]:
    return zip(*(tensor.split(size) for tensor in arguments), strict=True)


def _without_cudnn(head: Forward) -> Forward:
    def run(*tensors: torch.Tensor) -> torch.Tensor:
        with torch.backends.cudnn.flags(enabled=False):
            return head(*tensors)

    return run
