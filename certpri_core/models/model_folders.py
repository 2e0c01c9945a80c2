"""Finds and unpacks the folders that libraries save. Nothing here imports torch or runs code."""

import json
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.utils.phrases import listing

CONFIG, ADAPTER_CONFIG = "config.json", "adapter_config.json"
KEPT_BASE = "base_model"  # the subfolder in which a copy of an adapter keeps its base
ARCHIVES = (".zip", ".tar.gz", ".tgz")
MOST_FILES = 10_000

# The files that stand for their whole folder.
_ENTRY = re.compile(
    r"(adapter_)?config\.json|"
    r"(adapter_|pytorch_)?model(-\d+-of-\d+)?\.(safetensors|bin)(\.index\.json)?"
)
_NEEDED = (".json", ".txt", ".py", ".model", ".spm", ".codes", ".tiktoken", ".safetensors")
_PICKLED_WEIGHTS = re.compile(r"(adapter_|pytorch_)?model.*\.(bin|pth)")


def read_config(path: Path) -> dict[str, Any]:
    """Read a JSON config. A missing file gives an empty one."""
    if not path.is_file():
        return {}
    limits.check_bytes(path.name, path.stat().st_size, limits.SIDE_FILE_BYTES, "Save it again.")
    try:
        config = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(
            f"{path.name} in {path.parent.name} is not valid JSON ({error}). Save the model again."
        ) from error
    return config if isinstance(config, dict) else {}


def library_of(folder: Path) -> str | None:
    """Name the library that saved a model directly in this folder, if one did."""
    if "peft_type" in read_config(folder / ADAPTER_CONFIG):
        return "peft"
    config = read_config(folder / CONFIG)
    if "model_type" in config and config.keys() & {"architectures", "transformers_version"}:
        return "transformers"
    has_data_config = "pretrained_cfg" in config or "input_size" in config
    return "timm" if "architecture" in config and has_data_config else None


def saved_folder(path: Path) -> Path | None:
    """Return the library's folder that `path` is, holds, or is a main file of."""
    if not path.is_dir():
        with suppress(InputError):  # another program's config.json may lie beside plain weights
            if _ENTRY.fullmatch(path.name) and library_of(path.absolute().parent):
                return path.absolute().parent
        return None
    if library_of(path):
        return path
    for name in (ADAPTER_CONFIG, CONFIG):
        configs = [found for depth in (1, 2, 3) for found in path.glob("*/" * depth + name)]
        inner = sorted(config.parent for config in configs if library_of(config.parent))
        inner = [folder for folder in inner if not set(folder.parents) & set(inner)]
        if len(inner) > 1:
            names = [folder.relative_to(path).as_posix() for folder in inner]
            raise InputError(f"{path.name} holds several models: {listing(names)}. Give one.")
        if inner:
            return inner[0]
    return None


def needed_files(folder: Path) -> dict[str, Path]:
    """Return the files by relative path, without trainer state, checkpoints or other formats."""
    modules = [sub for sub in folder.glob("[0-9]*_*") if sub.is_dir()]  # of sentence-transformers
    files = sorted(file for each in (folder, *modules) for file in each.iterdir() if file.is_file())
    needed = {
        file.relative_to(folder).as_posix(): file
        for file in files
        if file.suffix in _NEEDED or _PICKLED_WEIGHTS.fullmatch(file.name)
    }
    if library_of(folder) == "peft" and (base := base_of(folder)):
        needed |= {f"{KEPT_BASE}/{name}": file for name, file in needed_files(base).items()}
    return needed


def base_of(adapter: Path) -> Path | None:
    """Return the folder of a PEFT adapter's base model, if it is on this machine."""
    name = read_config(adapter / ADAPTER_CONFIG).get("base_model_name_or_path") or KEPT_BASE
    beside = adapter.absolute().parent
    last = re.split(r"[\\/]", name.rstrip("\\/"))[-1]
    places = (adapter / KEPT_BASE, beside / name, Path(name), beside / last, cached_folder(name))
    return next((place for place in places if place and library_of(place) == "transformers"), None)


def cached_folder(name: str) -> Path | None:
    """Return the folder in which Hugging Face's cache keeps a model that was downloaded earlier."""
    with suppress(ImportError, ValueError):
        from huggingface_hub import try_to_load_from_cache

        if isinstance(config := try_to_load_from_cache(name, CONFIG), str):
            return Path(config).parent
    return None


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Unpack an archive into a temporary folder of its name. Any other path is yielded as it is."""
    if path.is_dir() or not path.name.lower().endswith(ARCHIVES):
        yield path
        return
    with TemporaryDirectory(prefix="certpri-", ignore_cleanup_errors=True) as scratch:
        root = Path(scratch, path.name)
        root.mkdir()
        try:
            (_unzip if path.suffix.lower() == ".zip" else _untar)(path, root)
        except (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError) as error:
            raise InputError(
                f"{path.name} is cut short or damaged ({error}). Pack or upload it again."
            ) from error
        yield root


def _unzip(path: Path, root: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        entries = archive.infolist()
        _check_room(path, [entry.file_size for entry in entries], root)
        for entry in entries:
            entry.filename = entry.filename.replace("\\", "/")  # as PowerShell writes them
            archive.extract(entry, root)  # which keeps every name inside `root`


def _untar(path: Path, root: Path) -> None:
    with tarfile.open(path) as archive:
        _check_room(path, [member.size for member in archive], root)
        archive.extractall(root, filter="data")


def _check_room(path: Path, sizes: list[int], root: Path) -> None:
    remedy = "Pack the model's folder alone."
    limits.check_count(path.name, len(sizes), MOST_FILES, "files", remedy)
    limits.check_bytes(f"{path.name}, unpacked,", sum(sizes), limits.UNPACKED_BYTES, remedy)
    limits.check_disk(path.name, sum(sizes), root)
