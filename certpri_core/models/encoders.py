"""Runs an encoder, or another model, on a run's inputs with that model's own preprocessing."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.datasets.preprocessing.image_transforms import PRESETS, ImageSteps
from certpri_core.models.adapters.library_preprocessors import ImageReader
from certpri_core.models.model import Model
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import Subject, bind
from certpri_core.options.model_options import ModelOptions


def with_own_preprocessing(model: Model) -> Model:
    """Make the model use its own tokenizer or image steps, whatever the dataset was made for."""
    reader, preset = model.reader, model.hint.preset
    if reader is None and preset and (steps := PRESETS[preset]).size:
        reader = ImageReader(partial(_apply_steps, steps), f"the {preset} preset")
    return replace(model, reader=reader and replace(reader, forced=True))


def _apply_steps(steps: ImageSteps, picture: Image.Image) -> np.ndarray:
    planes = np.moveaxis(np.asarray(steps.shaped(picture), np.float32), -1, 0)
    return steps.normalised(planes / 255, channel_axis=0)


def open_encoder(source: Path | Any, dataset: Dataset, options: ModelOptions) -> Subject:
    """Load an encoder. A Hugging Face, timm or torchvision classifier loses its head to be one."""
    model = with_own_preprocessing(load_model(source, options, encoder=dataset.form))
    return bind(replace(model, task=None), dataset, "regression")


@torch.no_grad()
def embed(encoder: Subject, indices: np.ndarray) -> np.ndarray:
    """Return one float32 embedding for each input."""
    batches = encoder.batches(np.asarray(indices))
    rows = [batch.outputs(batch.origin).float().cpu().numpy() for _, batch in batches]
    return np.concatenate(rows or [np.zeros((0, encoder.n_outputs), np.float32)])
