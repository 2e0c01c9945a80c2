"""Finds by probing how many columns a module takes, where its file does not say."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import torch

from certpri_core.datasets.shared_types import InputHint
from certpri_core.datasets.table_hints import Feature, TableHint
from certpri_core.io import limits
from certpri_core.models.model import Model

ALWAYS_TRIED = 64  # widths up to this, as embeddings and slices leave them in no weight's shape
PROBE_ROWS = 5
_CODES = re.compile(r"(^|_)x?(cat|categ\w*|codes?)s?(_|$)")
_NUMBERS = re.compile(r"(^|_)x?(con|cont\w*|num|numer\w*|numbers|dense)s?(_|$)")


def with_row_width(model: Model) -> InputHint:
    """Return the model's hint, with a way to find the width if the data proves to be a table."""
    hint, module = model.hint, model.call
    if not isinstance(module, torch.nn.Module) or hint.preprocesses:
        return hint
    if table := _two_part_rows(model, module):
        return replace(hint, tokens=False, table=table, row_width=lambda _: len(table.features))
    if model.exact_shape or model.further_arguments or len(hint.shape or ()) > 1:
        return hint
    probe = _WidthProbe(module, model)
    if hint.tokens and (width := next(probe.widths(), None)) and probe.reads_fractions(width):
        # Its embeddings are for some of a table's columns, which it may pick out by position.
        return replace(hint, tokens=False, row_width=lambda likely: probe.width(likely) or width)
    return replace(hint, row_width=probe.width)


class CodesAndNumbers(torch.nn.Module):
    """Takes rows that start with codes, for a module such as `forward(x_cat, x_num)`."""

    def __init__(self, model: Model, codes: int) -> None:
        super().__init__()
        self.inner, self._codes, self._dtype = model.call, codes, model.token_dtype
        self._codes_last = bool(_CODES.search(model.further_arguments[0].lower()))

    def forward(self, rows: torch.Tensor) -> Any:
        parts = rows[:, : self._codes].to(self._dtype), rows[:, self._codes :]
        return self.inner(*(parts[::-1] if self._codes_last else parts))


def _two_part_rows(model: Model, module: torch.nn.Module) -> TableHint | None:
    """Find the fewest code columns that the module runs on. It may accept more and ignore them."""
    second = model.further_arguments[0].lower() if len(model.further_arguments) == 1 else ""
    if not (_CODES.search(second) or _NUMBERS.search(second)):
        return None
    kinds = (getattr(part, "original_name", type(part).__name__) for part in module.modules())
    if "Embedding" not in kinds:
        return None
    for codes in range(1, ALWAYS_TRIED // 2):
        probe = _WidthProbe(CodesAndNumbers(model, codes), model)
        if width := probe.width(range(codes, codes + ALWAYS_TRIED)):
            features = (Feature(kind="number", takes_blanks=False),) * width
            return TableHint(features, embedded=codes)
    return None


class _WidthProbe:
    def __init__(self, module: torch.nn.Module, model: Model) -> None:
        self._module, self._dtype, self._device = module, model.dtype or torch.float32, model.device
        self._taken: dict[int, bool] = {}
        self._wants_ids = False

    def width(self, likely: Sequence[int] = ()) -> int | None:
        """Return None if the module takes no flat rows, or takes rows of several widths."""
        found = list(islice(self.widths(likely), 2))
        if found or self._wants_ids:
            return found[0] if len(found) == 1 else None
        return 1 if self._takes(1) else None  # last, since one column broadcasts to any width

    def widths(self, likely: Sequence[int] = ()) -> Iterator[int]:
        stored = [*self._module.parameters(), *self._module.buffers()]
        sizes = {size for tensor in stored for size in tensor.shape[-1:]}
        for width in sorted({*likely, *sizes, *range(2, ALWAYS_TRIED + 1)}):
            if 1 < width <= limits.COLUMNS and not self._wants_ids and self._takes(width):
                yield width

    def reads_fractions(self, width: int) -> bool:
        rows = self._rows(width)
        try:
            return not torch.equal(self._run(rows), self._run(rows + 0.5))
        except Exception:
            return False

    def _takes(self, width: int) -> bool:
        """Test that rows run and do not mix. A recurrent layer reads a batch as one sequence."""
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
        """Return zeros and ones, which are also valid category codes."""
        pattern = torch.arange(PROBE_ROWS)[:, None] + torch.arange(width)
        return (pattern % 3 == 0).to(self._device, self._dtype)

    @torch.no_grad()
    def _run(self, rows: torch.Tensor) -> torch.Tensor:
        result = self._module(rows.clone())
        while not isinstance(result, torch.Tensor):
            result = next(iter(result.values() if hasattr(result, "values") else result))
        return result
