"""Adapts graphs from skl2onnx and similar tools, with an input a column, labels or a ZipMap."""

from dataclasses import replace
from typing import Any

import numpy as np
import onnx

from certpri_core.datasets.table_hints import Feature, TableHint
from certpri_core.errors import InputError
from certpri_core.models.adapters.onnx.graph_info import GraphInfo, attributes_of, texts_of
from certpri_core.models.adapters.onnx.onnx_runtime import ARRAY_TYPES, Runtime
from certpri_core.models.adapters.tabular import decision_rule
from certpri_core.models.adapters.tabular.dataframe_input import TableAdapter
from certpri_core.models.model import Model

_STRING = "tensor(string)"
_TYPES = {**ARRAY_TYPES, "tensor(bool)": np.bool_}
_ENCODERS = {"OneHotEncoder", "LabelEncoder", "CategoryMapper"}
_TOKENIZERS = {"Tokenizer", "StringNormalizer", "StringSplit"}
_SELECTING = {"Concat", "Reshape", "Identity", "Cast", "Gather", "Slice", "Split", "Flatten"}
_SELECTING |= {"ArrayFeatureExtractor", "Imputer", "Squeeze", "Unsqueeze"}
_INTEGERS = (onnx.TensorProto.INT32, onnx.TensorProto.INT64)


def is_tabular(proto: onnx.ModelProto, runtime: Runtime) -> bool:
    shapes, types = zip(*((given.shape, given.type) for given in runtime.inputs), strict=True)
    if set(types) - {*_TYPES, _STRING} or any(len(shape) not in (1, 2) for shape in shapes):
        return False
    if any(not isinstance(size, int) for shape in shapes for size in shape[1:]) and len(shapes) > 1:
        return False
    by_column = len(shapes) > 1 and all(shape[1:] in ([], [1]) for shape in shapes)
    has_steps = any(node.domain == "ai.onnx.ml" for node in proto.graph.node)
    return by_column or has_steps or _STRING in types


def casts_columns(graph: GraphInfo, runtime: Runtime) -> bool:
    """Return whether a network casts some of a row's floats to integers, as for an embedding."""
    first, *others = runtime.inputs
    return not others and len(first.shape) == 2 and _feature(graph, first, ()).kind == "unknown"


def tabular_model(graph: GraphInfo, runtime: Runtime) -> Model:
    hint = _hint(graph, runtime.inputs)
    classes = graph.classes([output.name for output in runtime.outputs])
    labels = [out for out in runtime.outputs if out.type in (_STRING, "tensor(int64)")]
    scored = [out.name for out in runtime.outputs if out not in labels]
    decides = len(labels) == len(scored) == 1
    is_set = decides and any(isinstance(n, int) and n > 1 for n in labels[0].shape[1:])
    blank = "nan" if "nan" in hint.spellings else ""

    def predict(rows: Any) -> Any:
        results = runtime.run(_inputs(rows, runtime.inputs, blank))
        results = {name: _as_array(result, classes) for name, result in results.items()}
        if not (decides and (classes or is_set)):
            return results
        scores, answers = results[scored[0]], results[labels[0].name]
        if is_set:
            return {scored[0]: decision_rule.match_sets(scores, answers, 0.5)}
        scores = decision_rule.with_two_classes(scores)
        return {scored[0]: decision_rule.match_classes(scores, answers, classes)}

    model = TableAdapter(hint).model(
        predict,
        "ONNX, run by ONNX Runtime",
        task="multilabel" if is_set else "classification" if classes else None,
        output_kind="sigmoid" if is_set else None,
        class_names=decision_rule.class_names(classes) if classes and not is_set else None,
    )
    batch = runtime.inputs[0].shape[0]
    return replace(model, fixed_batch=batch if isinstance(batch, int) else None)


def _width(given: Any) -> int:
    return 1 if len(given.shape) == 1 else given.shape[1] if isinstance(given.shape[1], int) else 0


def _hint(graph: GraphInfo, inputs: list[Any]) -> TableHint:
    encoders = [attributes_of(node) for node in graph.nodes if node.op_type in _ENCODERS]
    keys = ("cats_strings", "keys_strings")
    known = tuple(name for each in encoders for key in keys for name in texts_of(each.get(key, ())))
    named = all(_width(given) == 1 for given in inputs) and len(inputs) > 1
    features: list[Feature] = []
    for given in inputs:
        feature = _feature(graph, given, known)
        features += [replace(feature, name=given.name if named else None)] * _width(given)
    if [feature.kind for feature in features] == ["text"]:
        return TableHint(texts=True)
    return TableHint(tuple(features), spellings=known)


def _feature(graph: GraphInfo, given: Any, known: tuple[str, ...]) -> Feature:
    consumers = list(graph.consumers(given.name, lambda node: node.op_type in _SELECTING))
    kinds = {node.op_type for node in consumers}
    if given.type == _STRING:
        return Feature(kind="text") if kinds & _TOKENIZERS else Feature(None, "category", known)
    if "int" in given.type or "bool" in given.type:
        return Feature(kind="category")  # it could not take a moved value
    takes_blanks = any(
        node.op_type in ("Imputer", "IsNaN") or node.op_type.startswith("TreeEnsemble")
        for node in graph.nodes
    )
    is_coded = kinds & {*_ENCODERS, "Equal"} or any(map(_reads_codes, consumers))
    return Feature(kind="unknown" if is_coded else "number", takes_blanks=takes_blanks)


def _reads_codes(node: onnx.NodeProto) -> bool:
    given = attributes_of(node)
    modes = given.get("nodes_modes") if node.op_type != "TreeEnsemble" else ()
    tests_equality = b"BRANCH_EQ" in (modes or ()) or "membership_values" in given
    return given.get("to") in _INTEGERS or tests_equality


def _inputs(rows: Any, inputs: list[Any], blank: str) -> dict[str, np.ndarray]:
    import pandas as pd

    frame, feed, start = pd.DataFrame(rows), {}, 0
    for given in inputs:
        part = frame.iloc[:, start : start + (_width(given) or frame.shape[1])]
        start += part.shape[1]
        if given.type == _STRING:
            values = part.astype(object).map(str).mask(part.isna(), blank).to_numpy(object)
        elif np.dtype(_TYPES[given.type]).kind == "f":
            values = part.to_numpy(_TYPES[given.type], na_value=np.nan)
        elif part.isna().any(axis=None) or (part.astype(float) % 1).any(axis=None):
            raise InputError(
                f"The model takes {given.name!r} as whole numbers, but it holds blanks or "
                "fractions. Fill them as in training, or export that input as floats."
            )
        else:
            values = part.to_numpy(_TYPES[given.type])
        feed[given.name] = values if len(given.shape) > 1 else values[:, 0]
    return feed


def _as_array(result: Any, classes: list[Any] | None) -> Any:
    """Make one matrix of a ZipMap's dict for each input, or of a matrix for each target."""
    if not isinstance(result, list):
        return result
    if isinstance(result[0], dict):
        return np.array([[row[name] for name in classes or row] for row in result])
    return np.stack([matrix[:, -1] for matrix in result], axis=1)
