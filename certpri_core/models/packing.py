"""A model as bytes, for a process that may not see the same files."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cloudpickle
import torch

from certpri_core.models.failures import blamed
from certpri_core.models.files import model_files
from certpri_core.models.formats.exported import program_bytes
from certpri_core.models.loading import load_model
from certpri_core.models.model import Model
from certpri_core.options.model import ModelOptions


@dataclass(frozen=True)
class PackedModel:
    name: str
    files: dict[str, bytes]  # by relative path, the model's own file first
    code: tuple[str, bytes] | None  # the name and content of `options.model_code`
    source: Path | None  # where the model's file was
    options: ModelOptions

    def unpack(self, device: str) -> Model:
        options = replace(self.options, device=device)
        with tempfile.TemporaryDirectory(prefix="certpri-") as folder:
            path, *_ = [
                _write(Path(folder, "model", name), data) for name, data in self.files.items()
            ]
            if self.source and self.source.suffix == ".py":
                path = _in_place(self.source, path)
            if self.code and options.model_code:
                code = _write(Path(folder, "code", self.code[0]), self.code[1])
                options = replace(
                    options, model_code=str(_in_place(Path(options.model_code), code))
                )
            model = load_model(path, options)
        model.name = self.name
        return model


def _in_place(original: Path, copy: Path) -> Path:
    """Python files may need their neighbours, so prefer the original where it can be seen."""
    return original if original.is_file() and original.read_bytes() == copy.read_bytes() else copy


def _write(path: Path, data: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def pack(model: Model) -> PackedModel:
    options, source = model.options, model.source
    code = Path(options.model_code) if options.model_code else None
    if isinstance(source, Path):
        paths = model_files(source)
        files = {path.relative_to(source.parent).as_posix(): path.read_bytes() for path in paths}
    else:
        with blamed("The model cannot be sent to another process", "Save it as a file first."):
            files = _serialised(source)
        options = replace(options, trust_code=True)  # it is the caller's own, running object
    packed_code = (code.name, code.read_bytes()) if code else None
    path = source.resolve() if isinstance(source, Path) else None
    return PackedModel(model.name, files, packed_code, path, options)


def _serialised(source: Any) -> dict[str, bytes]:
    if isinstance(source, torch.jit.ScriptModule):
        return {"model.pt": source.save_to_buffer()}
    if isinstance(source, torch.export.ExportedProgram):
        return {"model.pt2": program_bytes(source)}
    return {"model.pkl": cloudpickle.dumps(source)}
