"""Turn Label Studio's tasks and exports into flat records."""

from collections.abc import Iterator
from typing import Any

_UNKNOWN = "?"


def is_task(record: dict[str, Any]) -> bool:
    is_annotated = "annotations" in record or "completions" in record
    is_bare = record.keys() <= {"id", "data", "meta", "predictions", "project", "inner_id"}
    return isinstance(record.get("data"), dict) and (is_annotated or is_bare)


def task_records(task: dict[str, Any], *, each_answer: bool) -> Iterator[dict[str, Any]]:
    """Yield a record for each annotation, or else one with the label that they agree on.

    A model's `predictions` are never labels.
    """
    record = ({"id": task["id"]} if "id" in task else {}) | task["data"]
    written = task.get("annotations", task.get("completions"))
    if not isinstance(written, list):
        yield record
        return
    done = [each for each in written if isinstance(each, dict) and not each.get("was_cancelled")]
    if each_answer and done:
        for annotation in done:
            yield record | {"label": _label(annotation), "labeler": _labeler(annotation)}
        return
    labels = [_label(each) for each in [a for a in done if a.get("ground_truth")] or done]
    is_agreed = labels and all(label == labels[0] for label in labels)
    yield record | {"label": labels[0] if is_agreed else _UNKNOWN}


def _label(annotation: dict[str, Any]) -> Any:
    classes, numbers, results = [], [], annotation.get("result") or []
    for result in results:
        value = result.get("value", {})
        if "x" not in value and "start" not in value:  # those are about a region
            classes += value.get("choices", []) + [path[-1] for path in value.get("taxonomy", [])]
            numbers += [value[key] for key in ("number", "rating") if key in value]
    return sorted(classes) or numbers or (_UNKNOWN if results else [])


def _labeler(annotation: dict[str, Any]) -> str:
    person = annotation.get("completed_by")
    if isinstance(person, dict):
        person = person.get("email") or person.get("id")
    return "" if person is None else person if isinstance(person, str) else f"annotator {person}"
