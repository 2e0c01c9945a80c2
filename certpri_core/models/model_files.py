"""Lists and copies a model's files. Nothing here imports torch or runs a model's code."""

import json
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from certpri_core.errors import InputError
from certpri_core.models.model_folders import CONFIG, needed_files, saved_folder
from certpri_core.utils.phrases import listing

ENDINGS = (
    *(".pt2", ".pt", ".pth", ".th", ".ckpt", ".bin", ".tar", ".safetensors"),
    *(".ts", ".jit", ".torchscript", ".onnx", ".py", ".pkl", ".pickle", ".joblib"),
)


def model_parts(path: Path) -> dict[str, Path]:
    """Return every file that the model needs, keyed by its path relative to a copy's folder."""
    if path.is_dir():
        folder = saved_folder(path)
        if not (folder or any(path.glob("*processor_config.json"))):  # a processor has no model
            raise no_config_error(path)
        files = needed_files(folder or path)
        return {f"{name_of(path)}/{name}": file for name, file in files.items()}
    check_file(path)
    if folder := saved_folder(path):
        return needed_files(folder)
    if path.suffix.lower() != ".onnx":
        return {path.name: path}
    locations = {
        entry.value
        for tensor in _tensors_in(read_onnx(path))
        for entry in tensor.external_data
        if entry.key == "location"
    }
    parts = [path, *(_companion(path, location) for location in sorted(locations))]
    return {file.relative_to(path.parent).as_posix(): file for file in parts}


def name_of(path: Path) -> str:
    return path.resolve().name if path.name in ("", "..") else path.name


def no_config_error(folder: Path) -> InputError:
    return InputError(
        f"{name_of(folder)} holds no {CONFIG} of Hugging Face or timm. Give a folder written by "
        "save_pretrained(), or name the model's file inside it."
    )


def only_model_file(archive: Path) -> Path:
    """Return the one model file of an unpacked archive that holds no library's config."""
    files = sorted(path for path in archive.rglob("[!.]*") if path.suffix.lower() in ENDINGS)
    files = [path for path in files if path.suffix.lower() == ".onnx"] or files
    if len(files) != 1:
        found = listing(path.name for path in files) or "none"
        raise InputError(
            f"{archive.name} holds neither a folder of Hugging Face or timm with its {CONFIG}, "
            f"nor one model file (it has {found}). Give the model's own file."
        )
    return files[0]


def copy_model(path: Path, folder: Path) -> Path:
    for name, file in model_parts(path).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, folder / name)
    return folder / name_of(path)


def save_part(setting: str, part: Any, folder: Path) -> Path:
    """Write a tokenizer, a processor or a base model that a script passed as an object."""
    folder.mkdir(parents=True, exist_ok=True)
    if hasattr(part, "save_pretrained"):
        part.save_pretrained(folder / setting)
        return folder / setting
    is_vocabulary = isinstance(part, Mapping | list | tuple)
    if setting != "tokenizer" or not (is_vocabulary or hasattr(part, "to_str")):
        raise InputError(
            f"{setting} is a {type(part).__name__}. Give a path, or an object of Hugging Face's."
        )
    text = json.dumps(part) if is_vocabulary else part.to_str()
    (folder / "tokenizer.json").write_text(text, encoding="utf-8")
    return folder / "tokenizer.json"


def check_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Check the path.")
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty. Save or upload the model again.")


def read_onnx(path: Path) -> Any:
    """Read an ONNX graph without its external data."""
    try:
        import onnx
        from google.protobuf.message import DecodeError
    except ImportError as error:
        raise InputError(
            f"{path.name} needs the ONNX extra. In CertPri's checkout, run: pip install '.[onnx]'"
        ) from error
    damaged = InputError(f"{path.name} is cut short or is not an ONNX file. Export it again.")
    try:
        proto = onnx.load(path, format="protobuf", load_external_data=False)
    except DecodeError as error:
        raise damaged from error
    if not (proto.graph.output and proto.opset_import):
        raise damaged
    return proto


def _tensors_in(message: Any) -> Iterator[Any]:
    """Yield the tensors at any depth, since subgraphs, functions and attributes hold them too."""
    if message.DESCRIPTOR.name == "TensorProto":
        yield message
        return
    for declared, value in message.ListFields():
        if declared.message_type is not None:
            for child in [value] if hasattr(value, "ListFields") else value:
                yield from _tensors_in(child)


def _companion(path: Path, location: str) -> Path:
    spelled = PureWindowsPath(location)  # knows both kinds of separator, and drives
    companion = path.parent / location
    if (
        spelled.anchor
        or ".." in spelled.parts
        or "\0" in location
        or not companion.resolve().is_relative_to(path.parent.resolve())
    ):
        raise InputError(
            f"{path.name} keeps its weights in {location!r}, outside its own folder. "
            "Export it again with the data file beside it."
        )
    if not companion.is_file():
        raise InputError(
            f"{path.name} keeps its weights in {location}, which is missing. "
            "Put that file beside it, or upload the two together."
        )
    return companion
