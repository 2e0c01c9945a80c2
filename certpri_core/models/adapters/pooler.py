"""Pools what an encoder returns into one vector an input."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from certpri_core.models.model_files import CONFIG, read_config

POOLED = ("sentence_embedding", "image_embeds", "text_embeds", "embeddings")
BY_POSITION = ("last_hidden_state", "token_embeddings")
MODES = {"cls": "cls_token", "max": "max_tokens", "lasttoken": "lasttoken"}


@dataclass(frozen=True)
class Pooling:
    mode: str = "mean"  # over a text's tokens

    @classmethod
    def saved_in(cls, folder: Path) -> "Pooling":
        """Read the mode that sentence-transformers records in a subfolder."""
        config = read_config(next(folder.glob("*_Pooling"), folder / "1_Pooling") / CONFIG)
        chosen = (mode for mode, key in MODES.items() if config.get(f"pooling_mode_{key}"))
        return cls(config.get("pooling_mode") or next(chosen, "mean"))

    def __call__(self, result: Any, mask: torch.Tensor | None) -> Any:
        if not isinstance(result, Mapping):
            return self._pooled(result[0] if isinstance(result, tuple) else result, mask)
        key = next((key for key in POOLED + BY_POSITION if key in result), next(iter(result)))
        values = torch.as_tensor(result[key])
        is_image = mask is None and key in BY_POSITION
        return self._pooled(values[:, 0] if is_image and values.ndim == 3 else values, mask)

    def _pooled(self, values: Any, mask: torch.Tensor | None) -> torch.Tensor:
        values = torch.as_tensor(values)
        if values.ndim != 3:
            return values.mean(dim=(2, 3)) if values.ndim == 4 else values
        if mask is None or mask.shape != values.shape[:2]:
            return values.mean(dim=1)
        real = mask[..., None].to(values)
        if self.mode == "cls":
            return values[:, 0]
        if self.mode == "max":
            return values.masked_fill(real == 0, -torch.inf).amax(dim=1)
        if self.mode == "lasttoken":
            return values[torch.arange(len(values)), mask.sum(dim=1) - 1]
        return (values * real).sum(dim=1) / real.sum(dim=1).clamp(min=1)
