"""Lists the ways to hand a graph's edges, and their values, to a graph neural network."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch

from certpri_core.datasets.shared_types import Graph
from certpri_core.errors import warning
from certpri_core.models.model import Model
from certpri_core.models.multi_input import Part, join_arrays, parts_of, split_arrays

STYLES = {
    "edge-index": "model(features, edge_index)",
    "dense": "model(features, adjacency), with a dense matrix (see the adjacency setting)",
    "normalized": "model(features, adjacency), with the dense matrix D^-½ (A + I) D^-½",
    "data": "model(data), with a Data object of PyTorch Geometric",
    "none": "model(features), without the edges",
}
TRIED = {"auto": ("edge-index", "dense", "data", "none"), "edge-index": ("edge-index", "data")}
MATRICES = ("dense", "normalized")
IN_MATRIX = "adj"  # the name of the values that a file's adjacency matrix held


@dataclass(frozen=True)
class GraphCall:
    model: Model  # as a function of the features, the edges and any `values`
    style: str
    edges: np.ndarray
    values: np.ndarray  # a row an edge
    has_values: bool  # whether the model gets them beside an edge index
    notes: list[str]


def graph_call(model: Model, graph: Graph, style: str) -> GraphCall:
    count, notes = graph.edges.shape[1], [f"Called as {STYLES[style]}."]
    if style in MATRICES:
        name = next((name for name in ("edge_weight", IN_MATRIX) if name in graph.weights), None)
        weights = graph.weights[name].reshape(count) if name else np.ones(count)
        notes.append(f"The matrix holds {'the edges’ weights' if name else '1 for each edge'}.")
        return GraphCall(model, style, *_matrix(graph, weights, style), False, notes)
    given = _edge_arguments(model, graph, style)
    if given:
        notes.append(f"The model also gets the edges' values, as {' and '.join(given)}.")
    elif graph.weights and (could := [n for n in model.hint.optional_inputs if "edge_" in n]):
        notes.append(
            warning(
                f"The edges have values ({', '.join(graph.weights)}), which the model does not "
                f"get. If it was trained with them, save them as {could[0]}, beside edge_index."
            )
        )
    elif graph.weights:
        notes.append("The edges have values, which the model does not take.")
    values = join_arrays(given) if given else np.ones(count)
    if style == "data" or given:
        model = replace(model, call=_with_values(model, style, parts_of(given)))
    return GraphCall(model, style, graph.edges, values, bool(given), notes)


def _edge_arguments(model: Model, graph: Graph, style: str) -> dict[str, np.ndarray]:
    """Return the edges' values, keyed by the argument in which the model gets each."""
    named = {name: values for name, values in graph.weights.items() if name != IN_MATRIX}
    if style != "edge-index":
        return named if style == "data" else {}
    needed = model.further_arguments[1:]
    if len(needed) == len(graph.weights) == 1:
        return dict(zip(needed, graph.weights.values(), strict=True))
    return {name: named[name] for name in (*needed, *model.hint.optional_inputs) if name in named}


def _with_values(model: Model, style: str, parts: tuple[Part, ...]) -> Callable[..., Any]:
    # A model that never imported the library can only be reading attributes.
    data = getattr(sys.modules.get("torch_geometric.data"), "Data", SimpleNamespace)

    def call(features: torch.Tensor, edges: torch.Tensor, *values: torch.Tensor) -> Any:
        named = split_arrays(values[0], parts) if values else {}
        if style == "data":
            return model.call(data(x=features, edge_index=edges, **named))
        ordered = [named.pop(name) for name in model.further_arguments[1:] if name in named]
        return model.call(features, edges, *ordered, **named)

    return call


def _matrix(graph: Graph, weights: np.ndarray, style: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the adjacency matrix's indices and values. "normalized" is the GCN normalisation."""
    edges, size = graph.edges, graph.features.shape[0]
    if style == "normalized":
        edges = np.concatenate([edges, np.tile(np.arange(size), (2, 1))], axis=1)
        weights = np.concatenate([weights, np.ones(size)])
    edges, first = np.unique(edges, axis=1, return_index=True)
    if style == "dense":
        return edges, weights[first]
    scale = np.bincount(edges[0], weights[first], minlength=size) ** -0.5
    return edges, scale[edges[0]] * weights[first] * scale[edges[1]]
