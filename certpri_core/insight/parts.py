"""The parts of an input that an explanation weighs: pixels, words, moments or columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from certpri_core.datasets.preprocessing.images import square_planes
from certpri_core.models.binding import Subject

BACKGROUND = 8  # other inputs, whose values stand in for a column that is left out
_CELLS, _OCCLUDED_CELLS = 32, 12  # along a picture's side
_MOMENTS = 60
_MOST_CHANNELS = 4


@dataclass(frozen=True)
class Parts:
    kind: str  # pixels, words, moments or columns
    groups: np.ndarray  # shaped as the input: each value's part, or −1 for none
    baselines: np.ndarray  # inputs that hold what stands in for each part
    stand_in: str  # the same, for people
    legend: np.ndarray  # the parts' names, the moments' edges, or a grey picture and its parts


def parts_of(subject: Subject, index: int, values: np.ndarray, seed: int) -> Parts:
    """`values` is the input as the model receives it, which the user's code may have reshaped."""
    dataset = subject.dataset
    if dataset.graph is not None:
        return _features(dataset, values)
    if dataset.form == "image" and (values.ndim > 1 or square_planes(len(values))):
        return _pixels(values, _OCCLUDED_CELLS if subject.black_box else _CELLS)
    if dataset.form in ("speech", "signal"):
        return _moments(values, -1 if dataset.form == "speech" else int(np.argmax(values.shape)))
    random = np.random.default_rng(seed % 2**32)
    chosen = random.choice(len(dataset), min(BACKGROUND, len(dataset)), replace=False)
    others = subject.read(np.sort(chosen)).values
    as_read = is_as_read(subject, index, values)
    if dataset.form == "text" and values.ndim == 1 and values.dtype.kind in "iu":
        return _words(dataset, values, others, as_read)
    return _columns(dataset, index, values, others, as_read and dataset.form == "table")


def is_as_read(subject: Subject, index: int, values: np.ndarray) -> bool:
    """False where the user's own preprocessing has taken the dataset's place."""
    return np.array_equal(subject.dataset.read(np.array([index]))[0], values, equal_nan=True)


def _pixels(values: np.ndarray, cells: int) -> Parts:
    planes = values.reshape(square_planes(len(values)) or ()) if values.ndim == 1 else values
    channels_last = planes.ndim > 2 and planes.shape[-1] <= _MOST_CHANNELS < planes.shape[0]
    across = planes.ndim - 1 - channels_last
    down = across - 1
    rows, columns = (_stretches(planes.shape, axis, cells) for axis in (down, across))
    groups = rows * (columns.max() + 1) + columns
    flat = np.median(planes, axis=(down, across), keepdims=True).astype(values.dtype)
    others = tuple(set(range(planes.ndim)) - {down, across})
    baseline = np.broadcast_to(flat, planes.shape).reshape(1, *values.shape)
    return Parts(
        "pixels",
        groups.reshape(values.shape),
        baseline,
        "the picture's median colour",
        np.stack([planes.mean(axis=others), groups.max(axis=others)]),
    )


def _moments(values: np.ndarray, axis: int) -> Parts:
    groups = _stretches(values.shape, axis, _MOMENTS)
    level = np.median(values, axis=axis, keepdims=True).astype(values.dtype)
    edges = np.linspace(0, values.shape[axis], groups.max() + 2)
    return Parts(
        "moments", groups, np.broadcast_to(level, values.shape)[None], "a flat line", edges
    )


def _stretches(shape: tuple[int, ...], axis: int, most: int) -> np.ndarray:
    """For each value, in which of up to `most` equal stretches along the axis it lies."""
    length = shape[axis]
    places = np.indices(shape, sparse=True)[axis]
    return np.broadcast_to(places * min(most, length) // length, shape)


def _words(dataset: Any, ids: np.ndarray, others: np.ndarray, as_read: bool) -> Parts:
    places = np.flatnonzero(ids != dataset.pad_id)
    texts = [row[row != dataset.pad_id] for row in np.unique([ids, *others], axis=0)]
    for end in (0, -1):  # a marker such as [CLS] is no part of the text
        is_marker = len(texts) > BACKGROUND // 2 and all(map(len, texts))
        if is_marker and len(places) > 1 and len({text[end] for text in texts}) == 1:
            places = np.delete(places, end)
    groups, baseline = np.full(len(ids), -1), ids.copy()
    groups[places], baseline[places] = np.arange(len(places)), dataset.pad_id
    tokens = ids[places].tolist()
    names = dataset.token_texts(tokens) if as_read else [f"#{token}" for token in tokens]
    return Parts("words", groups, baseline[None], "padding", np.array(names, str))


def _columns(
    dataset: Any, index: int, values: np.ndarray, others: np.ndarray, named: bool
) -> Parts:
    names = [f"value {at}" for at in range(values.size)]
    written: dict[str, str] = {}
    if named:
        written = dict(dataset.preview(index)["fields"])
        outputs = [name for name, _ in dataset.model_preview(index)["fields"] if name != "…"]
        # The one-hot values of a category, named "column = category", are left out together.
        names[: len(outputs)] = [n if n in written else n.partition(" = ")[0] for n in outputs]
    numbers = {name: at for at, name in enumerate(dict.fromkeys(names))}
    groups = np.array([numbers[name] for name in names]).reshape(values.shape)
    legend = [f"{name} = {written[name]}" if name in written else name for name in numbers]
    stand_in = f"its value in {len(others)} random inputs"
    return Parts("columns", groups, others, stand_in, np.array(legend, str))


def _features(dataset: Any, values: np.ndarray) -> Parts:
    present, known = np.flatnonzero(values), dataset.details["feature_names"]
    groups = np.full(len(values), -1)
    groups[present] = np.arange(len(present))
    names = np.array([known[at] if known else f"feature {at}" for at in present], str)
    return Parts("columns", groups, 0 * values[None], "0, with the neighbours unchanged", names)
