"""Adapts XGBoost's and LightGBM's Booster objects, with what they record of their columns."""

import json
import math
import re
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from certpri_core.datasets.table_hints import Feature, TableHint
from certpri_core.errors import warning
from certpri_core.models.adapters.tabular.dataframe_input import LOST, TableAdapter
from certpri_core.models.adapters.tabular.decision_rule import match_sets
from certpri_core.models.model import Model

TREES_READ = 30  # enough to see the highest code that a column is split at


def _library(source: Any) -> str | None:
    found = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    return next(iter(found & {"xgboost", "lightgbm"}), None)


def is_booster(source: Any) -> bool:
    return _library(source) is not None and type(source).__name__ == "Booster"


def booster_of(estimator: Any) -> Any:
    """Return the Booster inside either library's scikit-learn estimator, or None."""
    library = _library(estimator)
    return library and (estimator.get_booster() if library == "xgboost" else estimator.booster_)


def booster_adapter(booster: Any) -> TableAdapter:
    return (_xgboost_adapter if _library(booster) == "xgboost" else _lightgbm_adapter)(booster)


def from_booster(booster: Any) -> Model:
    return (_from_xgboost if _library(booster) == "xgboost" else _from_lightgbm)(booster)


def _adapter(
    names: list[Any], categorical: set[int], types: dict[int, tuple], highest: dict[int, float]
) -> TableAdapter:
    listed = {at: own for at, own in types.items() if LOST not in "".join(map(str, own))}
    features = tuple(
        Feature(name, "category", listed.get(at, ()))
        if at in categorical or at in types
        else Feature(name, "number", least_codes=math.ceil(highest.get(at, 0)) + 1)
        for at, name in enumerate(names)
    )
    spellings = tuple(name for at in types.keys() - listed.keys() for name in types[at])
    return TableAdapter(TableHint(features, spellings=spellings), types)


def _xgboost_adapter(booster: Any) -> TableAdapter:
    names = booster.feature_names or [None] * booster.num_features()
    categorical = {at for at, kind in enumerate(booster.feature_types or ()) if kind == "c"}
    types: dict[int, tuple] = dict.fromkeys(categorical, ()) if booster.feature_names else {}
    if categorical:
        with suppress(Exception):  # XGBoost stores them since 3.1
            stored = booster.get_categories(export_to_arrow=True).to_arrow()
            types |= {at: _xgboost_categories(stored[at][1]) for at in categorical}
    highest: dict[int, float] = {}
    with suppress(Exception):  # a linear booster has no trees
        rounds = min(booster.num_boosted_rounds(), TREES_READ)
        trees = json.loads(booster[:rounds].save_raw("json"))["learner"]["gradient_booster"]
        for tree in trees["model"]["trees"]:
            keys = ("split_indices", "split_conditions", "left_children")
            for at, cut, child in zip(*(tree[key] for key in keys), strict=True):
                if child >= 0 and cut % 0.5 == 0:
                    highest[at] = max(highest.get(at, 0), cut)
    return _adapter(names, categorical, types, highest)


def _xgboost_categories(stored: Any) -> tuple[Any, ...]:
    """XGBoost 3.1 and 3.2 cut the UTF-8 of all names into pieces by their lengths in characters.

    Outside ASCII, the names then shift, and the last ones lose their ends.
    """
    if stored.type != "string":
        return tuple(stored.to_pylist())
    pieces = stored.view("binary").to_pylist()
    if b"".join(pieces).isascii() or not _xgboost_cuts_names():
        return tuple(stored.to_pylist())
    ends = [0, *accumulate(map(len, pieces))]
    text = b"".join(pieces).decode(errors="ignore").ljust(ends[-1], LOST)
    names = tuple(text[start:end] for start, end in pairwise(ends))
    return names if len(set(names)) == len(names) else ()


def _xgboost_cuts_names() -> bool:
    import pandas as pd
    import xgboost

    matrix = xgboost.DMatrix(pd.DataFrame({"a": pd.Categorical(["éa"])}), enable_categorical=True)
    return matrix.get_categories(export_to_arrow=True).to_arrow()[0][1].to_pylist() != ["éa"]


def _from_xgboost(booster: Any) -> Model:
    import xgboost

    learner = json.loads(booster.save_config())["learner"]
    objective = learner["objective"]["name"]
    as_logits = objective in ("multi:softmax", "binary:logitraw", "binary:hinge")
    kind = "logits" if as_logits else "probabilities"
    task = "classification" if objective.startswith(("binary", "multi")) else "regression"
    if task == "classification" and int(learner["learner_model_param"].get("num_target", 1)) > 1:
        task, kind = "multilabel", "logits" if as_logits else "sigmoid"

    def predict(rows: Any) -> np.ndarray:
        matrix = xgboost.DMatrix(rows, enable_categorical=True)
        scores = booster.predict(matrix, output_margin=as_logits).astype(np.float64)
        middle = 0 if as_logits else 0.5
        return match_sets(scores, scores > middle, middle) if task == "multilabel" else scores

    notes, best, rounds = [], booster.attr("best_iteration"), booster.num_boosted_rounds()
    if best is not None and int(best) + 1 < rounds:
        notes.append(
            warning(
                f"All {rounds} rounds are used, as Booster.predict does, although training stopped "
                f"early. For the best {int(best) + 1}, save booster[:{int(best) + 1}]."
            )
        )
    stated = None if objective == "reg:logistic" else task
    adapter = _xgboost_adapter(booster)
    return adapter.model(predict, "XGBoost Booster", notes=notes, task=stated, output_kind=kind)


def _lightgbm_field(booster: Any, pattern: str) -> str:
    found = re.search(pattern, booster.model_to_string(num_iteration=1), re.MULTILINE)
    return found[1] if found else ""


def _lightgbm_adapter(booster: Any) -> TableAdapter:
    names = booster.feature_name()
    ranges = _lightgbm_field(booster, r"^feature_infos=(.*)").split()
    highest = {at: float(text[1:-1].split(":")[1]) for at, text in enumerate(ranges) if "[" in text}
    highest = {at: value for at, value in highest.items() if math.isfinite(value)}
    listed = _lightgbm_field(booster, r"^\[categorical_feature: ([\d,]*)\]").split(",")
    categorical = {int(at) for at in listed if at}
    categorical |= {at for at, text in enumerate(ranges) if text != "none" and "[" not in text}
    lists = [tuple(categories) for categories in booster.pandas_categorical or ()]
    places = _category_places(lists, ranges, categorical, highest)
    if names == [f"Column_{at}" for at in range(len(names))]:
        names = [None] * len(names)
    if places is None:  # the frame's own dtypes must say
        kinds = tuple(
            Feature(name, "category" if at in categorical else "unknown")
            for at, name in enumerate(names)
        )
        return TableAdapter(TableHint(kinds))
    types = dict(zip(places, lists, strict=True)) or dict.fromkeys(categorical, ())
    return _adapter(names, categorical, types, highest)


def _category_places(
    lists: list[tuple], ranges: list[str], categorical: set[int], highest: dict[int, float]
) -> list[int] | None:
    """Find the columns that had pandas' category dtype. LightGBM lists only their categories.

    An ordered one is stored as the number of its code, and a column of integers may have been
    declared categorical without that dtype. Return None unless exactly one choice fits.
    """

    def fits(at: int, categories: tuple, *, ordered: bool) -> bool:
        if at in categorical:
            codes = [] if ranges[at] == "none" else map(int, ranges[at].split(":"))
            return max(codes, default=0) < len(categories)
        return ordered and ranges[at].startswith("[0:") and highest.get(at) == len(categories) - 1

    for ordered in (False, True):
        ways: dict[int, list[list[int]]] = {0: [[]]}  # by the number of lists placed; two at most
        for at in range(len(ranges)):
            for placed in sorted(ways, reverse=True):
                if placed < len(lists) and fits(at, lists[placed], ordered=ordered):
                    longer = [[*way, at] for way in ways[placed]]
                    ways[placed + 1] = [*ways.get(placed + 1, []), *longer][:2]
                if at in categorical and ordered:
                    ways[placed] = []
        if len(found := ways.get(len(lists), [])) == 1:
            return found[0]
    return None


def _from_lightgbm(booster: Any) -> Model:
    objective = _lightgbm_field(booster, r"^objective=(\S*)")
    task: str | None = "regression"
    if objective in ("binary", "multiclass", "multiclassova"):
        task = "classification"
    elif objective in ("", "custom", "cross_entropy"):
        task = None
    kind = "logits" if objective in ("", "custom") else "probabilities"
    adapter = _lightgbm_adapter(booster)
    return adapter.model(booster.predict, "LightGBM Booster", task=task, output_kind=kind)
