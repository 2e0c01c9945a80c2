"""Predictions in a .npy or .npz file."""

from pathlib import Path

import numpy as np

from certpri_core.annotations.predictions.logged_outputs import Logged
from certpri_core.annotations.text_labels import TRUTH_KEYS
from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.array_files import ArrayFile, Npz, single_array
from certpri_core.io.streams import check_is_file
from certpri_core.utils.phrases import listing, shape_text

_OUTPUTS: tuple[str, ...] = (
    "logits",
    "probabilities",
    "probs",
    "proba",
    "pred_probs",
    "y_prob",
    "y_proba",
)
_OUTPUTS += ("outputs", "scores", "predictions", "preds", "y_pred", "predicted")


def read_arrays(path: Path, key: str | None) -> Logged:
    check_is_file(path)
    if path.suffix.lower() == ".npy":
        return _from_array(path.name, single_array(path))
    npz = Npz(path)
    ids, names = npz.find("ids", "id"), npz.find("class_names", "classes")
    truth = npz.find(*TRUTH_KEYS)
    others = [name for name in npz.keys if name not in (ids, names, truth)]
    alone = others[0] if len(others) == 1 and others[0].lower() != "x" else None
    found = npz.find(key) if key else npz.find(*_OUTPUTS) or alone
    if found is None:
        raise InputError(
            f"{path.name} is not a model, and none of its arrays ({listing(npz.keys)}) is named "
            "as predictions are. Name the one that holds them with --output-key."
        )
    logged = _from_array(path.name, npz[found])
    logged.said_kind = "logits" if found.lower() == "logits" else None
    logged.ids = npz[ids].load_texts() if ids else None
    logged.class_names = npz[names].load_texts() if names else None
    logged.truth = npz[truth].load() if truth and truth != found else None
    for name, values in ((ids, logged.ids), (truth, logged.truth)):
        if values is not None and len(values) != len(logged):
            raise InputError(f"In {path.name}, {name!r} and {found!r} differ in length.")
    return logged


def _from_array(name: str, array: ArrayFile) -> Logged:
    limits.check_bytes(name, array.nbytes, limits.IN_MEMORY_BYTES)
    if len(array.shape) not in (1, 2) or 0 in array.shape:
        raise InputError(
            f"{name} is not a model, and its shape, {shape_text(array.shape)}, is not that of "
            "predictions. Give the model first, or its outputs with one row an input."
        )
    if array.dtype.kind in "US":
        return Logged(name, answers=array.load_texts())
    values = array.load().reshape(array.shape[0], -1)
    whole = values.dtype.kind != "f" or np.array_equal(values, values.round())
    answers = ["|".join(map(str, row)) for row in values.astype(int).tolist()] if whole else None
    return Logged(name, values.astype(np.float64), answers)
