"""Detect which data form a source holds, and find the class that reads it.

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

from certpri_core.datasets.preprocessing.image_transforms import square_planes
from certpri_core.datasets.shared_types import InputHint
from certpri_core.datasets.sources.array_roles import ArraySource
from certpri_core.datasets.sources.listed_files import form_of_listed_files
from certpri_core.errors import InputError
from certpri_core.io.archives import members
from certpri_core.io.containers import ROW_ENDINGS
from certpri_core.io.file_types import conversion_advice
from certpri_core.io.tables.table_file import Table
from certpri_core.options.data_options import DataOptions
from certpri_core.utils.phrases import listing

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
        table = Table(source, options)
        if listed := form_of_listed_files(table, options, hint):
            return listed
        return "text" if _module("text").holds_texts(table, options, hint) else "table"
    inputs = ArraySource(source, options, hint, training=False).inputs
    return array_form(inputs.shape[1:], inputs.dtype, options, hint)


def array_form(
    shape: tuple[int, ...], dtype: np.dtype, options: DataOptions, hint: InputHint
) -> str:
    """Guess the form of an array whose inputs each have this `shape`."""
    # A model with several inputs may embed another array than this one.
    takes_tokens = hint.tokens and (dtype.kind in "iu" or not (hint.inputs or hint.takes_mapping))
    if len(shape) < 2 and (takes_tokens or options.tokenizer):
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
        first = list(islice(found, 500))
    endings = Counter(member.ending for member in first)
    commonest = max(first, key=lambda member: endings[member.ending], default=None)
    unread = commonest and conversion_advice(commonest.name)
    # Pictures and recordings often come with a text file each, so text is the last resort.
    for forms in [("image", "speech"), *([] if unread else [("text",)])]:
        counts = {
            form: sum(endings[ending] for ending in _module(form).READERS["files"].endings)
            for form in forms
        }
        if any(counts.values()):
            return max(counts, key=counts.__getitem__)
    if not endings:
        raise InputError(f"{source.name} is empty: it has no inputs. Put images or clips in it.")
    if commonest and unread:
        raise InputError(
            f"CertPri does not read the files in {source.name}: {commonest.name} is {unread}"
        )
    tables = [member.name for member in first if member.ending in ROW_ENDINGS]
    raise InputError(
        f"{source.name} holds no images, recordings or texts, only files that end in "
        f"{listing(endings)}. For a table or an array, give that file itself"
        f"{f', such as {listing(tables, 3)}' if tables else ''}."
    )
