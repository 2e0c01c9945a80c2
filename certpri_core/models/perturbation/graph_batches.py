"""Batches perturbed nodes into graphs, so that no two of them can affect each other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

CACHED_NEIGHBOURHOODS = 4096


@dataclass(frozen=True)
class Subgraph:
    """A graph for one call of the model."""

    nodes: np.ndarray  # whose features each of its nodes has
    edges: np.ndarray  # 2 × edges, between its own nodes
    weights: np.ndarray  # a value or a row an edge


@dataclass(frozen=True)
class GraphBatch:
    subgraph: Subgraph | None  # None for the whole graph
    points: list[int]  # which of the moved nodes it holds
    places: list[int]  # and where


class Neighbourhoods:
    def __init__(self, size: int, edges: np.ndarray, weights: np.ndarray) -> None:
        self.whole = Subgraph(np.arange(size), edges, weights)
        count = edges.shape[1]
        narrow = edges.astype(np.int32)  # SciPy before 1.15 finds paths only with these
        ends, ones = narrow.reshape(-1), np.ones(2 * count, bool)
        self.links = csr_array((ones, (ends, narrow[::-1].reshape(-1))), shape=(size, size))
        self._touching = csr_array((ones, (ends, np.tile(np.arange(count), 2))), (size, count))
        self.within = lru_cache(CACHED_NEIGHBOURHOODS)(self._within)
        self.around = lru_cache(CACHED_NEIGHBOURHOODS)(self._around)

    def _within(self, node: int, hops: int) -> np.ndarray:
        """Return the sorted nodes that are up to `hops` edges away, in either direction."""
        reached = frontier = np.array([node])
        for _ in range(hops):
            frontier = np.setdiff1d(self.links[frontier].indices, reached)
            reached = np.union1d(reached, frontier)
        return reached

    def _around(self, node: int, hops: int) -> tuple[Subgraph, int]:
        """Return a node's k-hop subgraph, and the node's place in it.

        One extra node stands for everything outside, so that those at the rim keep their degrees.
        """
        nodes = self.within(node, hops)
        kept = np.unique(self._touching[nodes].indices)
        ends = self.whole.edges[:, kept]
        local = np.searchsorted(nodes, ends)
        local[nodes[np.minimum(local, len(nodes) - 1)] != ends] = len(nodes)
        subgraph = Subgraph(np.append(nodes, node), local, self.whole.weights[kept])
        return subgraph, int(np.searchsorted(nodes, node))

    def side_by_side(
        self, targets: list[int], hops: int, most_nodes: int, most_edges: float = math.inf
    ) -> Iterator[GraphBatch]:
        """Each moved node gets a copy of its neighbourhood, and many copies make one graph."""
        copies: list[Subgraph] = []
        points: list[int] = []
        places: list[int] = []
        nodes = edges = 0
        for point, target in enumerate(targets):
            copy, place = self.around(target, hops)
            full = nodes + len(copy.nodes) > most_nodes or edges + len(copy.weights) > most_edges
            if copies and full:
                yield GraphBatch(_disjoint_union(copies), points, places)
                copies, points, places, nodes, edges = [], [], [], 0, 0
            copies.append(copy)
            points.append(point)
            places.append(nodes + place)
            nodes, edges = nodes + len(copy.nodes), edges + len(copy.weights)
        yield GraphBatch(_disjoint_union(copies), points, places)

    def at_full_size(self, targets: list[int], hops: int) -> Iterator[GraphBatch]:
        """Batch as `side_by_side` does, and pad to the whole graph's numbers of nodes and edges."""
        size, count = len(self.whole.nodes), len(self.whole.weights)
        for each in self.side_by_side(targets, hops, size - 1, count):
            assert each.subgraph is not None
            nodes, edges = size - len(each.subgraph.nodes), count - len(each.subgraph.weights)
            if nodes < 1:  # one neighbourhood that fills the graph
                yield GraphBatch(None, each.points, [targets[each.points[0]]])
                continue
            weights = np.zeros((edges, *self.whole.weights.shape[1:]))
            blank = Subgraph(np.zeros(nodes, int), np.zeros((2, edges), int), weights)
            yield GraphBatch(_disjoint_union([each.subgraph, blank]), each.points, each.places)

    def far_apart(self, targets: list[int], hops: int | None) -> list[GraphBatch]:
        """Plan calls on the whole graph, each moving nodes that are out of each other's reach."""
        batches: list[GraphBatch] = []
        reached: list[np.ndarray] = []
        for point, target in enumerate(targets):
            free = next((at for at, mask in enumerate(reached) if not mask[target]), len(batches))
            if free == len(batches):
                batches.append(GraphBatch(None, [], []))
                reached.append(np.zeros(len(self.whole.nodes), bool))
            batches[free].points.append(point)
            batches[free].places.append(target)
            reached[free][slice(None) if hops is None else self.within(target, hops)] = True
        return batches


def _disjoint_union(subgraphs: list[Subgraph]) -> Subgraph:
    starts = np.cumsum([0, *(len(subgraph.nodes) for subgraph in subgraphs[:-1])])
    edges = [subgraph.edges + start for subgraph, start in zip(subgraphs, starts, strict=True)]
    nodes = np.concatenate([subgraph.nodes for subgraph in subgraphs])
    weights = np.concatenate([subgraph.weights for subgraph in subgraphs])
    return Subgraph(nodes, np.concatenate(edges, axis=1), weights)
