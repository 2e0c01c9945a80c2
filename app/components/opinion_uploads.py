"""Sorts files that were uploaded together into second opinions."""

import re
from pathlib import PurePath
from typing import Any

from certpri_core.errors import InputError
from certpri_core.models.model_files import ADAPTER_CONFIG, CONFIG
from certpri_core.store.uploads import Upload, is_log

from .settings_form import model_and_code

# What a library saves beside its config: weights, a tokenizer, and a trainer's state.
_OF_A_SAVED_FOLDER = re.compile(
    r".*config.*\.json|.*\.(index\.json|model|spm|codes|tiktoken|md|jinja)|training_args\.bin"
    r"|(tokenizer|vocab|merges|special_tokens_map|added_tokens|trainer_state)\.(json|txt)"
    r"|(adapter_|pytorch_)?model(-\d+-of-\d+)?\.(safetensors|bin)"
)
_ONNX_DATA = re.compile(r".*[._]data|.*\.(bin|weights?|pb)|[^.]*")
_NEEDS_NO_CODE = (".pt2", ".onnx")


def sort_uploads(files: list[Any]) -> list[tuple[Upload, dict[str, Any]]]:
    """Return each model or table among the files, with its companions and its `model_code`."""
    scripts = [file for file in files if _ending(file) == ".py"]
    groups = _with_companions([file for file in files if file not in scripts])
    models = [group for group in groups if not is_log(Upload(group[0].name, group[0]))]
    for script in list(scripts):  # net.py belongs to net.pt
        for group in (group for group in models if _stem(group[0]) == _stem(script)):
            group.append(script)
            scripts = [other for other in scripts if other is not script]
    bare = [group for group in models if _ending(group[-1]) != ".py"]
    if bare and len(scripts) > 1:
        names = ", ".join(script.name for script in scripts)
        raise InputError(
            f"It is unclear which models {names} belong to. Name each like its model's file, as "
            "in net.py and net.pt, or add them one after the other."
        )
    if bare:
        for group in [each for each in bare if _ending(each[0]) not in _NEEDS_NO_CODE] or bare:
            group += scripts
    else:  # each script is a whole model
        groups += [[script] for script in scripts]
    return [(model, code) for model, code in map(model_and_code, groups) if model]


def _with_companions(files: list[Any]) -> list[list[Any]]:
    """Return a list for each opinion, which starts with its main file."""
    graphs = [file for file in files if _ending(file) == ".onnx"]
    configs = [file for file in files if file.name.lower() in (CONFIG, ADAPTER_CONFIG)]
    patterns = [_OF_A_SAVED_FOLDER] * bool(configs) + [_ONNX_DATA] * bool(graphs)
    shared = [file for file in files if any(p.fullmatch(file.name.lower()) for p in patterns)]
    groups = [[file, *shared] if file in graphs else [file] for file in files if file not in shared]
    if configs and not graphs:
        groups.append([configs[0], *(file for file in shared if file is not configs[0])])
    return groups


def _ending(file: Any) -> str:
    return PurePath(file.name).suffix.lower()


def _stem(file: Any) -> str:
    return PurePath(file.name).stem.lower()
