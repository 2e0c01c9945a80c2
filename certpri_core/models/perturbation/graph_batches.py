"""Packing moved nodes into graphs, so that no two of them can disturb each other."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

CACHED_NEIGHBOURHOODS = 4096


@dataclass(frozen=True)
class Piece:
    """A graph for one pass of the model."""

    nodes: np.ndarray  # whose features each of its nodes has
    edges: np.ndarray  # 2 × edges, between its own nodes
    weights: np.ndarray  # a value or a row an edge


@dataclass(frozen=True)
class Pass:
    piece: Piece | None  # None for the whole graph
    points: list[int]  # which of the moved nodes it holds
    places: list[int]  # and where


class Neighbourhoods:
    def __init__(self, size: int, edges: np.ndarray, weights: np.ndarray) -> None:
        self.whole = Piece(np.arange(size), edges, weights)
        count = edges.shape[1]
        narrow = edges.astype(np.int32)  # SciPy before 1.15 finds paths only with these
        ends, ones = narrow.reshape(-1), np.ones(2 * count, bool)
        self.links = csr_array((ones, (ends, narrow[::-1].reshape(-1))), shape=(size, size))
        self._touching = csr_array((ones, (ends, np.tile(np.arange(count), 2))), (size, count))
        self.within = lru_cache(CACHED_NEIGHBOURHOODS)(self._within)
        self.around = lru_cache(CACHED_NEIGHBOURHOODS)(self._around)

    def _within(self, node: int, hops: int) -> np.ndarray:
        """The nodes up to `hops` edges away in either direction, in order."""
        reached = frontier = np.array([node])
        for _ in range(hops):
            frontier = np.setdiff1d(self.links[frontier].indices, reached)
            reached = np.union1d(reached, frontier)
        return reached

    def _around(self, node: int, hops: int) -> tuple[Piece, int]:
        """A node's neighbourhood as a graph of its own, and the node's place in it.

        One extra node stands for everything outside, so that those at the rim keep their degrees.
        """
        nodes = self.within(node, hops)
        kept = np.unique(self._touching[nodes].indices)
        ends = self.whole.edges[:, kept]
        local = np.searchsorted(nodes, ends)
        local[nodes[np.minimum(local, len(nodes) - 1)] != ends] = len(nodes)
        piece = Piece(np.append(nodes, node), local, self.whole.weights[kept])
        return piece, int(np.searchsorted(nodes, node))

    def side_by_side(
        self, targets: list[int], hops: int, most_nodes: int, most_edges: float = math.inf
    ) -> Iterator[Pass]:
        """Each moved node gets a copy of its neighbourhood, and many copies make one graph."""
        pieces: list[Piece] = []
        places: list[int] = []
        nodes = edges = 0
        for point, target in enumerate(targets):
            piece, place = self.around(target, hops)
            full = nodes + len(piece.nodes) > most_nodes or edges + len(piece.weights) > most_edges
            if pieces and full:
                yield Pass(_joined(pieces), list(range(point - len(pieces), point)), places)
                pieces, places, nodes, edges = [], [], 0, 0
            pieces.append(piece)
            places.append(nodes + place)
            nodes, edges = nodes + len(piece.nodes), edges + len(piece.weights)
        yield Pass(_joined(pieces), list(range(len(targets) - len(pieces), len(targets))), places)

    def at_full_size(self, targets: list[int], hops: int) -> Iterator[Pass]:
        """Likewise, with each graph padded to the whole one's numbers of nodes and edges."""
        size, count = len(self.whole.nodes), len(self.whole.weights)
        for each in self.side_by_side(targets, hops, size - 1, count):
            assert each.piece is not None
            nodes, edges = size - len(each.piece.nodes), count - len(each.piece.weights)
            if nodes < 1:  # one neighbourhood that fills the graph
                yield Pass(None, each.points, [targets[each.points[0]]])
                continue
            weights = np.zeros((edges, *self.whole.weights.shape[1:]))
            blank = Piece(np.zeros(nodes, int), np.zeros((2, edges), int), weights)
            yield Pass(_joined([each.piece, blank]), each.points, each.places)

    def far_apart(self, targets: list[int], hops: int | None) -> list[Pass]:
        """Passes over the whole graph, each moving nodes that are out of each other's reach."""
        passes: list[Pass] = []
        reached: list[np.ndarray] = []
        for point, target in enumerate(targets):
            free = next((at for at, mask in enumerate(reached) if not mask[target]), len(passes))
            if free == len(passes):
                passes.append(Pass(None, [], []))
                reached.append(np.zeros(len(self.whole.nodes), bool))
            passes[free].points.append(point)
            passes[free].places.append(target)
            reached[free][slice(None) if hops is None else self.within(target, hops)] = True
        return passes


def _joined(pieces: list[Piece]) -> Piece:
    starts = np.cumsum([0, *(len(piece.nodes) for piece in pieces[:-1])])
    edges = [piece.edges + start for piece, start in zip(pieces, starts, strict=True)]
    return Piece(
        np.concatenate([piece.nodes for piece in pieces]),
        np.concatenate(edges, axis=1),
        np.concatenate([piece.weights for piece in pieces]),
    )
