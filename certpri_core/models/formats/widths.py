"""How many numbers a module takes in a row, where its file does not say: found by trying."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from certpri_core.datasets import limits
from certpri_core.datasets.base import InputHint
from certpri_core.models.model import Model

ALWAYS_TRIED = 64  # widths up to this, as embeddings and slices leave them in no weight's shape
TRIAL_ROWS = 5


def with_row_width(model: Model) -> InputHint:
    """The model's hint, able to find the width once the data turns out to be a table."""
    hint, module = model.hint, model.call
    is_plain = not (model.exact_shape or model.further_arguments or hint.preprocesses)
    if not (isinstance(module, torch.nn.Module) and is_plain and len(hint.shape or ()) < 2):
        return hint
    trials = _Trials(module, model.dtype or torch.float32, model.device)
    if hint.tokens and (width := trials.width()) and trials.reads_fractions(width):
        hint = replace(hint, tokens=False)  # its embeddings are for some of a table's columns
    return replace(hint, row_width=trials.width)


class _Trials:
    def __init__(self, module: torch.nn.Module, dtype: torch.dtype, device: torch.device) -> None:
        self._module, self._dtype, self._device = module, dtype, device
        self._taken: dict[int, bool] = {}
        self._wants_ids = False

    def width(self, likely: Sequence[int] = ()) -> int | None:
        """None if the module takes no flat rows, or rows of several widths."""
        stored = [*self._module.parameters(), *self._module.buffers()]
        sizes = {size for tensor in stored for size in tensor.shape[-1:]}
        found = []
        for width in sorted({*likely, *sizes, *range(2, ALWAYS_TRIED + 1)}):
            if 1 < width <= limits.COLUMNS and self._takes(width):
                found.append(width)
            if len(found) > 1 or self._wants_ids:
                return None
        # A single column also broadcasts to any width, so it counts only if nothing else fits.
        return found[0] if found else 1 if self._takes(1) else None

    def reads_fractions(self, width: int) -> bool:
        rows = self._rows(width)
        try:
            return not torch.equal(self._run(rows), self._run(rows + 0.5))
        except Exception:
            return False

    def _takes(self, width: int) -> bool:
        """A recurrent layer takes a batch of rows for one sequence, which mixes them."""
        if width not in self._taken:
            rows = self._rows(width)
            try:
                many, few = self._run(rows), self._run(rows[-2:])
                self._taken[width] = (len(many), len(few)) == (len(rows), 2) and torch.allclose(
                    many[-2:], few, rtol=1e-3, atol=1e-4, equal_nan=True
                )
            except Exception as error:
                self._wants_ids |= "'indices' to have one of the following scalar" in str(error)
                self._taken[width] = False
        return self._taken[width]

    def _rows(self, width: int) -> torch.Tensor:
        """Zeros and ones, which are valid codes too."""
        pattern = torch.arange(TRIAL_ROWS)[:, None] + torch.arange(width)
        return (pattern % 3 == 0).to(self._device, self._dtype)

    @torch.no_grad()
    def _run(self, rows: torch.Tensor) -> torch.Tensor:
        result = self._module(rows.clone())
        while not isinstance(result, torch.Tensor):
            result = next(iter(result.values() if hasattr(result, "values") else result))
        return result
