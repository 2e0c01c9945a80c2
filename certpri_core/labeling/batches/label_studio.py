"""Write a batch as Label Studio's tasks, with the labeling configuration that they fit."""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterable
from itertools import chain, groupby
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from certpri_core.io.limits import MB
from certpri_core.labeling.batches.contents import BatchRow, Content
from certpri_core.store.stored_run import StoredRun
from certpri_core.tasks import Task, Value
from certpri_core.tasks.label_formats import NO_CLASS
from certpri_core.tasks.multilabel import EMPTY_SET
from certpri_core.utils.user_text import xml_safe

_OBJECT = "input"
_TAGS = {"image": "Image", "audio": "Audio", "text": "Text", "table": "Table"}
_LOOKS = {
    "image": {"width": "100%", "maxWidth": "560px", "zoomControl": "true"},
    "audio": {"decoder": "none", "player": "html5"},  # its decoders cannot fetch a data URI
}
_UPLOAD_BYTES = 200 * MB  # it takes 250 MB by default
_SMALLEST_FILE = 100  # bytes, below which it takes a picture for a broken one
_MOST_BUTTONS = 20  # more classes get a list that can be searched


def write_tasks(run: StoredRun, rows: Iterable[BatchRow], path: Path) -> None:
    """Pictures and recordings lie within the tasks, so that Label Studio needs no storage.

    Tasks beyond what it takes in one upload go on in tasks-2.json and so forth.
    """
    tasks = (_task(run.task, row) for row in rows)
    first, size = next(tasks), 0

    def upload_of(line: str) -> int:
        nonlocal size
        return (size := size + len(line)) // _UPLOAD_BYTES

    for number, (_, lines) in enumerate(groupby(map(json.dumps, chain([first], tasks)), upload_of)):
        own = path.with_stem(f"{path.stem}-{number + 1}") if number else path
        with own.open("w", encoding="utf-8") as file:
            file.writelines((",\n" if at else "[\n") + line for at, line in enumerate(lines))
            file.write("\n]\n")
    [kind] = first["data"].keys() & _TAGS
    config = _configuration(run.task, kind, run.policy().guidelines)
    configuration_path(path).write_text(config, encoding="utf-8")


def configuration_path(tasks: Path) -> Path:
    return tasks.with_name(f"{tasks.stem}-config.xml")


def _task(task: Task, row: BatchRow) -> dict[str, Any]:
    content = row.content or Content("text", {"text": f"Look this one up: {row.id}"})
    shown = content.cells if content.kind == "table" else content.source or content.cells["text"]
    if content.source and len(content.source) < 2 * _SMALLEST_FILE:
        start, _, encoded = content.source.partition(",")
        shown = f"{start},{b64encode(b64decode(encoded).ljust(_SMALLEST_FILE)).decode()}"
    # Label Studio's CSV export may put its own number in the place of "id".
    written: dict[str, Any] = {"data": {"id": row.id, "item": row.opaque_id, content.kind: shown}}
    if row.predicted is not None:
        result = _result(task, row.predicted)
        written["predictions"] = [{"model_version": "CertPri", "result": result}]
    return written


def _configuration(task: Task, kind: str, guidelines: str) -> str:
    view = Element("View")
    for line in filter(str.strip, guidelines.splitlines()):
        SubElement(view, "Header", value=_literal(line), size="5")
    SubElement(view, _TAGS[kind], _LOOKS.get(kind, {}), name=_OBJECT, value=f"${kind}")
    if task.has_classes:
        choices = SubElement(view, "Choices", name="label", toName=_OBJECT, required="true")
        choices.set("choice", "single" if task.one_class else "multiple")
        choices.set("layout", "select" if task.n_outputs > _MOST_BUTTONS else "inline")
        for name in map(task.class_name, range(task.n_outputs)):
            choice = SubElement(choices, "Choice", value=_literal(name))
            if _literal(name) != name:  # an alias is what the export then holds
                choice.set("alias", xml_safe(name))
        if not task.one_class:
            SubElement(choices, "Choice", value=f"({EMPTY_SET})", alias=NO_CLASS)
    for name in _number_names(task):
        SubElement(view, "Number", name=name, toName=_OBJECT, required="true", step="any")
    indent(view)
    return tostring(view, "unicode") + "\n"


def _result(task: Task, predicted: Value) -> list[dict[str, Any]]:
    values: dict[str, dict[str, Any]] = {
        name: {"number": number}
        for name, number in zip(_number_names(task), np.ravel(predicted).tolist(), strict=False)
    }
    if task.has_classes:
        values["label"] = {
            "choices": [*map(task.class_name, task.members(predicted))] or [NO_CLASS]
        }
    return [
        {"from_name": name, "to_name": _OBJECT, "type": next(iter(value)), "value": value}
        for name, value in values.items()
    ]


def _number_names(task: Task) -> list[str]:
    count = 0 if task.has_classes else task.n_outputs
    return ["label"] if count == 1 else [f"label_{at}" for at in range(1, count + 1)]


def _literal(text: str) -> str:
    """Label Studio reads $name as a task's field, and has no way to escape it."""
    return xml_safe(text).replace("$", "＄")
