"""The files that make up a model. Nothing here imports torch or runs a model's code."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

from certpri_core.errors import InputError

ENDINGS = (
    *(".pt2", ".pt", ".pth", ".th", ".ckpt", ".bin", ".tar", ".safetensors"),
    *(".ts", ".jit", ".torchscript", ".onnx", ".py", ".pkl", ".pickle", ".joblib"),
)


def model_files(path: Path) -> list[Path]:
    """The model's file, then the companions that it cannot load without."""
    if path.is_dir():
        raise InputError(f"{path.name} is a folder. Name the model's file inside it.")
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Check the path.")
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty. Save or upload the model again.")
    if path.suffix.lower() != ".onnx":
        return [path]
    locations = {
        entry.value
        for tensor in _tensors_in(read_onnx(path))
        for entry in tensor.external_data
        if entry.key == "location"
    }
    return [path, *(_companion(path, location) for location in sorted(locations))]


def read_onnx(path: Path) -> Any:
    """The ONNX graph without its external data."""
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
    """Every tensor at any depth, since subgraphs, functions and attributes hold them too."""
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
