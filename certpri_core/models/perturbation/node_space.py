"""Perturbs one node's features, while every other node of the graph stays as it is."""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import torch
from scipy.sparse.csgraph import shortest_path

from certpri_core.datasets.shared_types import Graph
from certpri_core.errors import InputError
from certpri_core.models.input_reader import Inputs, Sample
from certpri_core.models.inspection.call_convention import deterministic_head
from certpri_core.models.inspection.graph_calls import MATRICES, STYLES, TRIED, graph_call
from certpri_core.models.inspection.output_selection import Head, find_head
from certpri_core.models.model import Model
from certpri_core.models.model_errors import CHECK_THE_PAIR, cause_of
from certpri_core.models.perturbation.graph_batches import GraphBatch, Neighbourhoods, Subgraph
from certpri_core.models.perturbation.space import Placement, Space, as_tensor, at_rows
from certpri_core.models.tensors.batches import Forward, agree, copies
from certpri_core.tasks import Task

MOST_DENSE_NODES = 20_000
DENSE_BATCH_NODES = 256  # the matrix grows with the square
BATCH_VALUES = 2**21
PROBE_NODES = 8


class NodeSpace(Space):
    batch_size = 256

    @torch.no_grad()
    def __init__(self, model: Model, graph: Graph, sample: Sample, task: Task) -> None:
        if model.preprocess:
            raise InputError("preprocess does not apply to graphs. Move it into the model.")
        self._device, self._dtype = model.device, model.dtype or torch.float32
        self._features = as_tensor(graph.features.toarray(), self._dtype, self._device)
        head = self._find_call(model, graph, sample, task)
        head, whole = deterministic_head(head, self.example, model)
        self.head, self.notes = head, [*self._call.notes, *head.notes]
        busiest = np.diff(self._graph.links.indptr).argmax()
        spread = np.linspace(0, len(whole) - 1, PROBE_NODES - 1).astype(np.int64)
        probes = np.unique([busiest, *spread])
        self._reach = self._measure_reach(probes, whole)
        self._hops: int | None = None  # of the copied neighbourhoods; None runs the whole graph
        self._full_size = False  # the model was built or exported for one size of graph
        if not self._try_neighbourhoods(probes, whole):
            self.notes.append("The model needs the whole graph in every pass, which is slower.")

    def _find_call(self, model: Model, graph: Graph, sample: Sample, task: Task) -> Head:
        stated, size = model.options.adjacency, len(self._features)
        causes = []
        for style in TRIED.get(stated, (stated,)):
            if style in MATRICES and size > MOST_DENSE_NODES:
                causes.append(f"a dense matrix is limited to {MOST_DENSE_NODES:,} nodes")
                continue
            self._call = call = graph_call(model, graph, style)
            self._graph = Neighbourhoods(size, call.edges, call.values)
            self.example = (self._features, *self._structure(self._graph.whole))
            try:
                return find_head(call.model, task, *copies(self.example))
            except Exception as error:
                causes.append(f"{STYLES[style].partition(', with')[0]}: {cause_of(error)}")
        raise InputError(
            f"{model.name} failed on the graph {sample.name}, of {size:,} nodes with "
            f"{self._features.shape[1]:,} features ({'; '.join(causes)}). {CHECK_THE_PAIR}"
        )

    def _structure(self, subgraph: Subgraph) -> tuple[torch.Tensor, ...]:
        if self._call.style == "none":
            return ()
        edges = as_tensor(subgraph.edges, torch.int64, self._device)
        if not (self._call.has_values or self._call.style in MATRICES):
            return (edges,)
        weights = as_tensor(subgraph.weights, self._dtype, self._device)
        if self._call.has_values:
            return edges, weights
        matrix = weights.new_zeros(len(subgraph.nodes), len(subgraph.nodes))
        return (matrix.index_put_((edges[0], edges[1]), weights, accumulate=True),)

    def _measure_reach(self, probes: np.ndarray, whole: torch.Tensor) -> int | None:
        """Return the receptive field in hops, or None if a change reaches unconnected nodes."""
        hops = shortest_path(self._graph.links, unweighted=True, indices=probes)
        generator = torch.Generator().manual_seed(0)
        largest = float(self._features.abs().max()) or 1.0
        reach = 0.0
        for node, distances in zip(probes, hops, strict=True):
            features, *structure = copies(self.example)
            noise = torch.rand(features.shape[1], generator=generator).to(features)
            features[node] += noise * largest
            change = (self.head(features, *structure) - whole).abs()
            changed = (change > 1e-6 * whole.abs().amax(dim=1, keepdim=True)).any(dim=1)
            reach = max(reach, distances[changed.cpu().numpy()].max(initial=0))
        return None if math.isinf(reach) else int(reach)

    def _try_neighbourhoods(self, probes: np.ndarray, whole: torch.Tensor) -> bool:
        """Use copies of neighbourhoods if they are small and give the whole graph's results."""
        if self._reach is None:
            return False
        nodes = torch.from_numpy(probes)
        for full_size, hops in itertools.product((False, True), (self._reach, self._reach + 1)):
            self._full_size, self._hops = full_size, hops
            sizes = [len(self._graph.within(int(node), hops)) for node in probes]
            if np.median(sizes) <= max(len(whole) / 2, DENSE_BATCH_NODES):
                with suppress(Exception):
                    if agree(self.around(self.head)(self._features[nodes], nodes), whole[nodes]):
                        return True
        self._hops = None
        return False

    def place(self, inputs: Inputs) -> Placement:
        nodes = torch.tensor(inputs.indices)  # on the host, where the batches are planned
        return Placement(self._features[nodes], lambda points, rows: (points, at_rows(nodes, rows)))

    def _batches(self, targets: list[int]) -> Iterable[GraphBatch]:
        if self._hops is None:
            return self._graph.far_apart(targets, self._reach)
        if self._full_size:
            return self._graph.at_full_size(targets, self._hops)
        most = BATCH_VALUES // self._features.shape[1]
        if self._call.style in MATRICES:
            most = min(most, DENSE_BATCH_NODES)
        return self._graph.side_by_side(targets, self._hops, most)

    def around(self, head: Forward, *, any_batch: bool = False) -> Forward:
        def at_nodes(points: torch.Tensor, nodes: torch.Tensor) -> torch.Tensor:
            batches = list(self._batches(nodes.tolist()))
            order = self._positions([point for each in batches for point in each.points])
            moved = points[order].split([len(each.points) for each in batches])
            results = [self._run(head, *pair) for pair in zip(batches, moved, strict=True)]
            return torch.cat(results)[order.argsort()]

        return at_nodes

    def _run(self, head: Forward, each: GraphBatch, points: torch.Tensor) -> torch.Tensor:
        if each.subgraph is None:
            features, *structure = copies(self.example)
        else:
            features = self._features.index_select(0, self._positions(each.subgraph.nodes))
            structure = list(self._structure(each.subgraph))
        places = self._positions(each.places)
        return head(features.index_put_((places,), points), *structure)[places]

    def _positions(self, values: list[int] | np.ndarray) -> torch.Tensor:
        return as_tensor(np.asarray(values), torch.int64, self._device)
