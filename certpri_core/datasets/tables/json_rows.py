"""The rows of a JSON file, with nested objects spread over columns such as `meta.source`."""

from collections.abc import Generator
from pathlib import Path
from typing import Any

from certpri_core.datasets import limits
from certpri_core.datasets.files.lines import filled_lines
from certpri_core.datasets.files.streams import damaged, ending_of
from certpri_core.datasets.tables.json_layouts import Records, json_layout
from certpri_core.datasets.tables.label_studio import is_task, task_records
from certpri_core.datasets.tables.rows import Row, RowSource, cell_text


def json_source(path: Path, encoding: str, *, each_answer: bool) -> RowSource:
    if ending_of(path) != ".json":
        limits.check_count(path.name, filled_lines(path, encoding), limits.INPUTS, "rows or more")
    layout, numbers_tasks = json_layout(path, encoding), False

    def records() -> Records:
        nonlocal numbers_tasks
        for line, record in layout():
            if not is_task(record):
                numbers_tasks |= "annotation_id" in record and "id" in record
                yield line, _flat(record)
                continue
            numbers_tasks |= "id" in record and "id" not in record["data"]
            try:
                for each in task_records(record, each_answer=each_answer):
                    yield line, _flat(each)
            except (TypeError, AttributeError, LookupError) as error:
                raise damaged(path.name, f"task {line:,} is not as Label Studio's") from error

    keys: dict[str, None] = {}
    for count, (_, record) in enumerate(records(), 1):
        keys.update(dict.fromkeys(record))
        limits.check_count(path.name, len(keys), limits.COLUMNS, "columns or more")
        limits.check_count(path.name, count, limits.INPUTS, "rows or more")

    def rows() -> Generator[Row]:
        yield 0, [cell_text(key) for key in keys]
        for line, record in records():
            yield line, [cell_text(record.get(key)) for key in keys]

    return RowSource(rows, named=True, numbers_tasks=numbers_tasks)


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    if dict not in map(type, record.values()):
        return record
    flat = {}
    for key, value in record.items():
        if not isinstance(value, dict):
            flat[key] = value
        elif list(value) == ["choices"]:
            flat[key] = value["choices"]
        else:
            flat |= {f"{key}.{inner}": each for inner, each in _flat(value).items()}
    return flat
