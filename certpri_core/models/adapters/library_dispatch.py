"""Which library's adapter a folder or a module gets."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from certpri_core.annotations.labels.class_lists import distinct_names
from certpri_core.models.adapters.huggingface.forward_calls import plain_model
from certpri_core.models.adapters.huggingface.from_pretrained import load_adapter, load_pretrained
from certpri_core.models.adapters.huggingface.pooler import Pooling
from certpri_core.models.adapters.huggingface.transformers_models import (
    is_transformers,
    with_transformers,
)
from certpri_core.models.adapters.optional_libraries import is_installed
from certpri_core.models.adapters.python_objects import from_module
from certpri_core.models.adapters.timm_models import is_timm, load_timm, with_timm
from certpri_core.models.adapters.user_code import UserCode
from certpri_core.models.model import Model
from certpri_core.models.model_files import name_of
from certpri_core.models.model_folders import CONFIG, library_of, read_config
from certpri_core.options.model_options import ModelOptions

SENTENCES = "sentence_bert_config.json"


def weights_instead(
    path: Path, folder: Path, code: UserCode | None, options: ModelOptions
) -> Path | None:
    """The file of plain weights to load, where the folder's library is not to build the model."""
    library = library_of(folder)
    is_weights = path.suffix in (".safetensors", ".bin")
    saved = [path] if is_weights else [*folder.glob("*.safetensors"), *folder.glob("*model.bin")]
    if library == "peft" or not saved or "-of-" in saved[0].name:
        return None
    classes = read_config(folder / CONFIG).get("architectures") or [""]
    is_built = code and code.builders(options.architecture) and not hasattr(code.module, classes[0])
    lacks_timm = library == "timm" and is_weights and not is_installed("timm")
    return saved[0] if is_built or options.architecture or lacks_timm else None


def from_folder(
    path: Path,
    folder: Path,
    base: Path | None,
    code: UserCode | None,
    options: ModelOptions,
    *,
    encoder: bool,
) -> Model:
    name, library = name_of(path), library_of(folder)
    if library == "timm":
        return from_module(load_timm(folder, name))
    if library == "peft":
        return from_module(load_adapter(folder, base, name, code, options, encoder=encoder))
    return from_module(load_pretrained(folder, name, code, options, encoder=encoder))


def with_library(
    model: Model, name: str, folders: Sequence[Path], options: ModelOptions, encoder: str | None
) -> Model:
    """`encoder` is the form of the inputs to embed, where the model is not to predict."""
    if is_transformers(model.call):
        pool = Pooling.saved_in(folders[0]) if folders else Pooling()
        if encoder:
            model = as_encoder(model, encoder, folders)
        model = with_transformers(model, name, folders, options, pool if encoder else None)
    elif is_timm(model.call):
        model = with_timm(model, name, options, encoder=bool(encoder))
    else:
        return model
    return replace(model, class_names=model.class_names and distinct_names(model.class_names))


def as_encoder(model: Model, form: str, folders: Sequence[Path]) -> Model:
    """The part of a Hugging Face model that describes inputs of this form, without any head."""
    module = plain_model(model.call)
    tower = "text_model" if form == "text" else "vision_model"
    if module.config.is_encoder_decoder:
        inner = module.get_encoder()
    else:
        inner = getattr(module, tower, None) or module.base_model
    inner.config.name_or_path = module.config.name_or_path
    if folders and (most := read_config(folders[0] / SENTENCES).get("max_seq_length")):
        model.hint = replace(model.hint, most_tokens=most)
    return replace(model, call=inner)
