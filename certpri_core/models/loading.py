"""A file, a module or a callable becomes one Model."""

import os
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from certpri_core.errors import InputError
from certpri_core.models.devices import all_devices
from certpri_core.models.failures import blamed
from certpri_core.models.files import ENDINGS, model_parts
from certpri_core.models.formats import exported, scripted
from certpri_core.models.formats.code import UserCode
from certpri_core.models.formats.keras_models import KERAS_ENDINGS, load_keras
from certpri_core.models.formats.objects import from_object, private_copy
from certpri_core.models.formats.onnx.loading import load_onnx
from certpri_core.models.formats.placing import place
from certpri_core.models.formats.saved import ZIP_START, read_saved
from certpri_core.models.formats.tabular.files import is_booster_file, load_booster
from certpri_core.models.formats.weights import from_weights
from certpri_core.models.formats.widths import with_row_width
from certpri_core.models.model import Model
from certpri_core.options.model import ModelOptions


def load_model(source: Path | Any, options: ModelOptions) -> Model:
    """Load a model in evaluation mode, with frozen weights. A caller's module is copied."""
    device = torch.device(all_devices(options.device)[0])
    if isinstance(source, str | os.PathLike):
        source = Path(source)
    name = source.name if isinstance(source, Path) else "The model"
    with (
        blamed(f"{name} could not be loaded", "If the file is damaged, save it again."),
        torch.inference_mode(False),
        torch.random.fork_rng(devices=[]),  # building an architecture draws random weights
        warnings.catch_warnings(),
    ):
        # Users cannot act on PyTorch's notices about its own formats.
        warnings.filterwarnings("ignore", module="torch|copyreg")
        warnings.filterwarnings("ignore", message=".*torch.jit.*deprecated")
        code = (
            UserCode(Path(options.model_code), options.trust_code) if options.model_code else None
        )
        if isinstance(source, Path):
            model = _from_file(source, code, options, device)
        else:
            model = from_object(private_copy(source), device)
        if code:
            model = code.with_preprocessing(model)
        place(model, device, options.device)
        model.hint = with_row_width(model)
    for each in filter(None, (model, model.reference)):
        each.name, each.source, each.options = name, source, options
    return model


def _from_file(
    path: Path, code: UserCode | None, options: ModelOptions, device: torch.device
) -> Model:
    model_parts(path)
    if path.is_dir():
        raise InputError(f"{path.name} is a folder. Name the model's file inside it.")
    ending = path.suffix.lower()
    if ending == ".onnx":
        return load_onnx(path, black_box=options.black_box)
    if is_booster_file(path):
        return load_booster(path)
    if ending in KERAS_ENDINGS:
        return load_keras(path, options.trust_code)
    if ending == ".py":
        whole = UserCode(path, options.trust_code)
        model = from_object(whole.trained_model(options.architecture), device)
        return whole.with_preprocessing(model)
    members = _archive_members(path)
    if members & {"archive_format", "serialized_exported_program.json"}:
        return exported.load_exported(path, options.trust_code, device)
    if "constants.pkl" in members:
        return scripted.load_scripted(path)
    if ending == ".pt2" and not members:
        raise InputError(f"{path.name} is not a torch.export archive. Export it again.")
    if ending not in ENDINGS and "data.pkl" not in members:
        raise InputError(
            f"{path.name} is not a model file. Use one of: {', '.join(ENDINGS + KERAS_ENDINGS)}, "
            "a file that XGBoost or LightGBM saved, or a folder of Hugging Face or timm."
        )
    content = read_saved(path, code, options.trust_code)
    if isinstance(content, Mapping):
        return from_weights(content, path.name, code, options, device)
    return from_object(content, device)


def _archive_members(path: Path) -> set[str]:
    """PyTorch's formats share their endings, and differ in what their archives hold."""
    with path.open("rb") as file:
        if file.read(4) != ZIP_START:
            return set()
    try:
        with zipfile.ZipFile(path) as archive:
            return {name.rpartition("/")[2] for name in archive.namelist()}
    except zipfile.BadZipFile as error:
        raise InputError(f"{path.name} is cut short. Save or upload it again.") from error
