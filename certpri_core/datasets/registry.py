"""The data forms, and which of them a source holds.

A form is a module in `forms` with a `READERS` table: one class for each container it can come in.
A module is imported when it is first needed, so that images never wait for the table libraries.
"""

import math
from collections import Counter
from contextlib import closing
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.datasets.base import InputHint
from certpri_core.datasets.files.archives import members
from certpri_core.datasets.preprocessing.images import square_planes
from certpri_core.datasets.sources.array_roles import ArraySource
from certpri_core.datasets.wording import listing
from certpri_core.errors import InputError
from certpri_core.options.data import DataOptions

_CONTAINERS = {
    "array": "an array",
    "files": "a folder or an archive",
    "rows": "a table",
    "graph": "a graph",
}


def _module(form: str) -> Any:
    return import_module(f"certpri_core.datasets.forms.{form}")


def reader_for(form: str, container: str, name: str) -> Any:
    readers = _module(form).READERS
    if container not in readers:
        raise InputError(
            f"{name} is {_CONTAINERS[container]}, but the form {form!r} is read from "
            f"{' or '.join(_CONTAINERS[key] for key in readers)}. Change the file or --form."
        )
    return readers[container]


def detect_form(source: Path, container: str, options: DataOptions, hint: InputHint) -> str:
    if container == "graph":
        return "graph"
    if container == "files":
        return _files_form(source, options)
    if container == "rows":
        return "text" if _module("text").holds_texts(source, options, hint) else "table"
    inputs = ArraySource(source, training=False).inputs
    return array_form(inputs.shape[1:], inputs.dtype, options, hint)


def array_form(
    shape: tuple[int, ...], dtype: np.dtype, options: DataOptions, hint: InputHint
) -> str:
    """The form of an array whose inputs each have this `shape`."""
    if len(shape) < 2 and (hint.tokens or options.tokenizer):
        return "text"
    if len(shape) == 1 and (options.sample_rate or hint.sample_rate):
        return "speech"
    image_settings = (options.preset != "auto", options.resize, options.mean, options.std)
    wants_image = any([len(hint.shape or ()) == 3, hint.preset, hint.steps, *image_settings])
    if len(shape) < 2:
        count = math.prod(shape)
        is_pixels = count == 784 or (dtype == np.uint8 and count >= 256)
        return "image" if square_planes(count) and (wants_image or is_pixels) else "table"
    if len(shape) == 2:
        is_picture = min(shape) >= 8 and (shape[0] == shape[1] or dtype == np.uint8)
        return "image" if wants_image or is_picture else "signal"
    return "image"


def _files_form(source: Path, options: DataOptions) -> str:
    with closing(members(source, options.encoding)) as found:
        endings = Counter(member.ending for member in islice(found, 500))
    # Pictures and recordings often come with a text file each, so text is the last resort.
    for forms in [("image", "speech"), ("text",)]:
        counts = {
            form: sum(endings[ending] for ending in _module(form).READERS["files"].endings)
            for form in forms
        }
        if any(counts.values()):
            return max(counts, key=counts.__getitem__)
    if not endings:
        raise InputError(f"{source.name} is empty: it has no inputs. Put images or clips in it.")
    raise InputError(
        f"{source.name} holds no images, recordings or texts, only files that end in "
        f"{listing(endings)}. For a table or an array, give that file itself."
    )
