"""Runs the user's own model.py, which holds an architecture, a whole model or preprocessing."""

import ast
import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from torch import nn

from certpri_core.errors import InputError
from certpri_core.models.model import Model
from certpri_core.models.model_errors import as_input_error, require_trust
from certpri_core.models.model_files import check_file

USUAL_NAMES = ("build_model", "create_model", "get_model", "make_model", "load_model", "model")


class UserCode:
    def __init__(self, path: Path, trusted: bool) -> None:
        require_trust(path.name, "is a Python file", trusted)
        check_file(path)
        self.path = path
        source = path.read_bytes()
        # Dataclasses and pickles look a module up by its name, so each file needs its own.
        self.module = types.ModuleType(f"certpri_user_{hashlib.sha256(source).hexdigest()[:12]}")
        self.module.__file__ = str(path.resolve())
        sys.modules[self.module.__name__] = self.module
        with self.running():
            self._tree = ast.parse(source, path.name)
            exec(compile(self._tree, self.module.__file__, "exec"), vars(self.module))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Let the file import its neighbours, and report what goes wrong as its failure."""
        folder = str(self.path.resolve().parent)
        sys.path.append(folder)
        try:
            remedy = "Mend it, and try it with Python first."
            with as_input_error(f"{self.path.name} failed", remedy):
                yield
        finally:
            sys.path.remove(folder)

    def with_preprocessing(self, model: Model) -> Model:
        preprocess = getattr(self.module, "preprocess", None)
        if not callable(preprocess):
            return model
        hint = replace(model.hint, preprocesses=True)
        notes = [*model.notes, f"Inputs go through preprocess() in {self.path.name}."]
        return replace(model, preprocess=preprocess, hint=hint, notes=notes)

    def builders(self, stated: str | None) -> dict[str, Callable[[], Any]]:
        """Return what may build the model, by name. A name that the user gave is not vetted."""
        found = vars(self.module)
        if stated:
            names = [stated] if stated in found else []
        elif usual := self.usual_builder():
            names = [usual]
        else:
            names = [name for name in self._likely_builders() if _builds(found.get(name))]
        return {name: _as_builder(found[name]) for name in names}

    def usual_builder(self) -> str | None:
        return next((name for name in USUAL_NAMES if _builds(vars(self.module).get(name))), None)

    def module_classes(self) -> dict[str, Any]:
        """Return the torch modules that the file defines or imports, by name."""
        classes = {name: each for name, each in vars(self.module).items() if isinstance(each, type)}
        return {name: each for name, each in classes.items() if issubclass(each, nn.Module)}

    def _likely_builders(self) -> Iterator[str]:
        """Yield module classes and functions that only return one. `train()` must never run."""
        own = self.module.__name__
        classes = [name for name, kind in self.module_classes().items() if kind.__module__ == own]
        for node in self._tree.body:
            if isinstance(node, ast.FunctionDef):
                first = node.body[1 if ast.get_docstring(node) and node.body[1:] else 0]
                call = first.value if isinstance(first, ast.Return) else None
                built = ast.unparse(call.func) if isinstance(call, ast.Call) else ""
                if built.rpartition(".")[2] in (*classes, "Sequential"):
                    yield node.name
        yield from classes

    def trained_model(self, stated: str | None, supplied: Collection[str] = ()) -> Any:
        """Build a model that loads its own weights. Only those in `supplied` may be random."""
        if not stated and callable(predict := getattr(self.module, "predict", None)):
            return predict
        builders = self.builders(stated)
        if len(builders) != 1:
            raise InputError(
                f"{self.path.name} does not say which model to use. Define predict(inputs), or "
                "build_model() returning the trained model."
            )
        ((name, build),) = builders.items()
        with self.running():
            torch.default_generator.manual_seed(0)
            model = build()
            torch.default_generator.manual_seed(1)
            if isinstance(model, nn.Module) and not _same_weights(model, build(), supplied):
                raise InputError(
                    f"{name} in {self.path.name} has random weights. Give the weights file as the "
                    f"model, and {self.path.name} as model_code (--model-code)."
                )
        return model


def _is_built(value: Any) -> bool:
    return isinstance(value, nn.Module) or (hasattr(value, "get_params") and not callable(value))


def _builds(value: Any) -> bool:
    if _is_built(value):
        return True
    try:
        inspect.signature(value).bind()
    except (TypeError, ValueError):
        return False
    return True


def _as_builder(value: Any) -> Callable[[], Any]:
    return (lambda: value) if _is_built(value) else value


def _same_weights(first: nn.Module, second: nn.Module, ignored: Collection[str]) -> bool:
    pairs = zip(first.named_parameters(), second.parameters(), strict=False)
    return all(name in ignored or torch.equal(mine, other) for (name, mine), other in pairs)
