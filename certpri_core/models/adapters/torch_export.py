"""Loads programs saved by torch.export (.pt2)."""

import io
import json
import pickle
import re
import zipfile
from pathlib import Path
from typing import BinaryIO

import torch
from torch.export.passes import move_to_device_pass

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.models.adapters.device_placement import HALVES, widen_floats
from certpri_core.models.adapters.eval_mode import EVALUATION_NOTE, evaluation_arguments
from certpri_core.models.model import Model
from certpri_core.models.model_errors import require_trust

_ON_A_GPU = re.compile(rb'\{"type":\s*"(?:cuda|mps|xpu)",\s*"index":\s*\w+\}')


def load_exported(path: Path, trusted: bool) -> Model:
    if not trusted and _holds_code(path):
        require_trust(path.name, "holds pickled objects or compiled code", trusted)
    with path.open("rb") as file:  # given a path, PyTorch insists on the ending
        return from_program(torch.export.load(_on_the_cpu(file, trusted)))


def _on_the_cpu(file: BinaryIO, trusted: bool) -> BinaryIO:
    """Rewrite an archive that was saved on a GPU, as torch.export.load has no `map_location`."""
    with zipfile.ZipFile(file) as archive:
        texts = {name: archive.read(name) for name in archive.namelist() if name.endswith(".json")}
        if any(map(_ON_A_GPU.search, texts.values())):
            file, pickles = io.BytesIO(), _pickles_in(archive)
            with zipfile.ZipFile(file, "w") as moved:
                for name in archive.namelist():
                    content = archive.read(name)
                    if name in texts:
                        content = _ON_A_GPU.sub(b'{"type": "cpu", "index": null}', content)
                    elif name in pickles and content:
                        content = _saved_from_the_cpu(content, trusted)
                    moved.writestr(name, content)
    file.seek(0)
    return file


def _saved_from_the_cpu(payload: bytes, trusted: bool) -> bytes:
    saved = io.BytesIO()
    torch.save(torch.load(io.BytesIO(payload), map_location="cpu", weights_only=not trusted), saved)
    return saved.getvalue()


def _holds_code(path: Path) -> bool:
    """Return whether torch.export.load would unpickle more than tensors, or open a library."""
    with zipfile.ZipFile(path) as archive:
        marks = ("/aotinductor/", "opaque_obj", "custom_obj")
        if any(mark in name for name in archive.namelist() for mark in marks):
            return True
        return not all(_only_tensors(archive.read(name)) for name in _pickles_in(archive))


def _pickles_in(archive: zipfile.ZipFile) -> set[str]:
    found = {name for name in archive.namelist() if name.endswith(".pt")}
    for name in archive.namelist():
        if name.endswith("_config.json"):
            payloads = json.loads(archive.read(name))["config"].values()
            folder = name.rpartition("/")[0]
            found |= {f"{folder}/{each['path_name']}" for each in payloads if each["use_pickle"]}
    return found


def _only_tensors(payload: bytes) -> bool:
    try:
        if payload:
            torch.load(io.BytesIO(payload), map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        return False
    return True


def program_bytes(program: torch.export.ExportedProgram) -> bytes:
    buffer = io.BytesIO()
    torch.export.save(program, buffer)
    return buffer.getvalue()


def from_program(program: torch.export.ExportedProgram) -> Model:
    return from_graph(move_to_device_pass(program, "cpu").module(check_guards=False))


def from_graph(module: torch.fx.GraphModule) -> Model:
    """Adapt what `ExportedProgram.module()` returns."""
    first, *further = module.graph.find_nodes(op="placeholder")
    example = first.meta["val"]
    batch, *shape = (size if isinstance(size, int) else None for size in example.shape)
    if example.dtype in (torch.uint8, torch.bool):
        raise InputError(
            f"The program takes {example.dtype} inputs, which cannot move a little. Export it "
            "again to take floats, with images in [0, 1]."
        )
    tokens = not example.is_floating_point()
    was_training = _rewrite(module)
    widen_floats(module)
    return Model(
        module,
        "torch.export program",
        InputHint(shape=tuple(shape), tokens=tokens),
        [EVALUATION_NOTE] if was_training else [],
        fixed_batch=batch,
        dtype=torch.float64 if example.dtype == torch.float64 else torch.float32,
        token_dtype=example.dtype if tokens else torch.int64,
        exact_shape=True,
        further_arguments=tuple(node.name for node in further),
    )


def _rewrite(module: torch.fx.GraphModule) -> bool:
    """Put the graph in evaluation mode and full precision. Returns whether it was training."""
    was_training = False
    for node in list(module.graph.nodes):
        if node.target is torch.ops.aten._assert_tensor_metadata.default:
            module.graph.erase_node(node)
        elif hasattr(node.target, "_schema"):
            names = [argument.name for argument in node.target._schema.arguments]
            given = dict(zip(names, node.args, strict=False)) | dict(node.kwargs)
            changes = evaluation_arguments(node.target._schema.name, given)
            was_training |= bool(changes)
            if given.get("dtype") in HALVES:
                changes["dtype"] = torch.float32
            for name, value in changes.items():
                if name in node.kwargs:
                    node.update_kwarg(name, value)
                else:
                    node.update_arg(names.index(name), value)
    module.recompile()
    return was_training
