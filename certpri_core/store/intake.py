"""Putting a user's files into a run's folder."""

import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO

import cloudpickle
import numpy as np

from certpri_core.errors import InputError
from certpri_core.models.files import model_files
from certpri_core.options.settings import FILE_SETTINGS
from certpri_core.store.files import RunFiles


@dataclass(frozen=True)
class Upload:
    """A file that a browser sent, with any that belong beside it."""

    name: str
    content: BinaryIO
    companions: tuple["Upload", ...] = ()

    def save(self, folder: Path) -> Path:
        name = PureWindowsPath(self.name).name  # it splits at both kinds of slash
        if name in ("", ".", "..") or "\0" in name:
            raise InputError(f"{self.name!r} is not a file name. Rename the file.")
        folder.mkdir(parents=True, exist_ok=True)
        self.content.seek(0)
        with (folder / name).open("wb") as file:
            shutil.copyfileobj(self.content, file)
        for companion in self.companions:
            companion.save(folder)
        return folder / name


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def take_model(files: RunFiles, folder: Path, model: Any, options: dict[str, Any]) -> str:
    """Copy a model and its code, which later jobs need. Updates `options` to match."""
    if options.get("model_code") is not None:
        options["model_code"] = _stored(files, _copy(options["model_code"], folder))
    if isinstance(model, Upload) or is_path(model):
        return _stored(files, _copy(model, folder))
    folder.mkdir(parents=True, exist_ok=True)
    try:
        (folder / "model.pkl").write_bytes(cloudpickle.dumps(model))
    except Exception as error:  # pickling runs the object's own code, which may raise anything
        raise InputError(f"The model cannot be stored ({error}). Pass it as a file.") from error
    options["trust_code"] = True  # it is the caller's own object
    return _stored(files, folder / "model.pkl")


def take_data(files: RunFiles, data: Any, options: dict[str, Any]) -> str:
    """Place the data and its side files, which only the check reads. Updates `options`."""
    for name in FILE_SETTINGS:
        if name != "model_code" and options.get(name) is not None:
            options[name] = _place(files, name, options[name])
    return _place(files, "data", data)


def as_array(values: Any) -> np.ndarray:
    if hasattr(values, "detach"):  # a tensor; asking by type would bring torch
        values = values.detach().cpu()
        return (values.float() if str(values.dtype).endswith("bfloat16") else values).numpy()
    with suppress(ValueError, TypeError, RuntimeError):
        array = np.asanyarray(values)
        if array.dtype != object:
            return array
    raise InputError(
        f"The inputs, a {type(values).__name__}, do not make one array of numbers. "
        "Stack them into a tensor or an array, with one input a row."
    )


def save_in_memory(name: str, value: Any, folder: Path) -> Path:
    """Write what a script passed in place of a file: class names, labels or inputs."""
    folder.mkdir(parents=True, exist_ok=True)
    if name == "classes":
        path = folder / "classes.txt"
        path.write_text("".join(f"{item}\n" for item in value), encoding="utf-8")
    else:
        path = folder / f"{name}.npy"
        np.save(path, as_array(value), allow_pickle=False)
    return path


def _place(files: RunFiles, name: str, source: Any) -> str:
    folder = files.uploads / name
    if isinstance(source, Upload):
        return _stored(files, source.save(folder))
    if is_path(source):
        return str(_existing(source).absolute())
    return _stored(files, save_in_memory(name, source, folder))


def _copy(source: Any, folder: Path) -> Path:
    if isinstance(source, Upload):
        return source.save(folder)
    path = _existing(source)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the model's file.")
    for file in model_files(path):
        target = folder / file.absolute().relative_to(path.absolute().parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)
    return folder / path.name


def _existing(source: Any) -> Path:
    path = Path(source)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    return path


def _stored(files: RunFiles, path: Path) -> str:
    """Relative, so that a workspace can be moved."""
    return path.relative_to(files.folder).as_posix()
