import numpy as np
import pytest
import torch
from torch import nn

from certpri_core.errors import InputError
from tests.models import helpers as h

SIZE = 40
FEATURES = h.draws(SIZE, 5)
ONE_WAY = torch.tensor([[*range(SIZE - 2), 0, 0, 7], [*range(1, SIZE - 1), 10, 20, 30]])
EDGES = torch.cat([ONE_WAY, ONE_WAY.flip(0)], dim=1)  # a chain, three chords and a lone node
DENSE = torch.zeros(SIZE, SIZE).index_put_(tuple(EDGES), torch.ones(1))


def normalized(adjacency):
    adjacency = adjacency + torch.eye(len(adjacency))
    scale = adjacency.sum(dim=1).rsqrt()
    return scale[:, None] * adjacency * scale


class Gcn(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.last = nn.Linear(5, 8), nn.Linear(8, 3)

    def forward(self, features, graph):
        return self.spread(self.last(self.spread(self.first(features), graph).tanh()), graph)

    def spread(self, x, edges):
        source, target = edges[0], edges[1]
        ones = torch.ones_like(x[:, :1])
        scale = ones.scatter_add(0, target[:, None], ones[source]).rsqrt()
        x = x * scale
        return x.scatter_add(0, target[:, None].expand(-1, x.shape[1]), x[source]) * scale


class DenseGcn(Gcn):
    def spread(self, x, adjacency):
        return normalized(adjacency) @ x


class Prenormalized(Gcn):
    def spread(self, x, adjacency):
        return adjacency @ x


class Deduplicating(Gcn):
    def spread(self, x, edges):
        return super().spread(x, edges.unique(dim=1))


class Global(Gcn):
    def spread(self, x, edges):
        return super().spread(x, edges) - 5 * x.mean(dim=0)


class OwnGraph(Gcn):
    def forward(self, features):
        return super().forward(features, EDGES)


@pytest.fixture
def graph_file(tmp_path):
    np.savez(tmp_path / "graph.npz", x=FEATURES.numpy(), edge_index=EDGES.numpy())
    return tmp_path / "graph.npz"


@pytest.mark.parametrize(
    ("kind", "form", "structure", "options", "whole"),
    [
        (Gcn, "module", [EDGES], {}, False),
        (Gcn, "pt scripted", [EDGES], {}, False),
        (Gcn, "pt2 fixed", [EDGES], {}, False),
        (Gcn, "onnx fixed", [EDGES], {}, False),
        (DenseGcn, "module", [DENSE], {}, False),
        (DenseGcn, "pt2 fixed", [DENSE], {}, False),
        (Prenormalized, "module", [normalized(DENSE)], {"adjacency": "normalized"}, False),
        (Deduplicating, "module", [EDGES], {}, False),
        (Global, "module", [EDGES], {}, True),
        (OwnGraph, "module", [], {}, True),
    ],
)
def test_each_node_moves_alone(kind, form, structure, options, whole, graph_file):
    module, example = h.seeded(kind), (FEATURES, *structure)
    source = module if form == "module" else h.save_as(form, module, example, graph_file.parent)
    subject = h.bound_to_file(source, graph_file, **options)
    assert not subject.black_box and h.noted(subject, "needs the whole graph") == whole

    def alone(node):
        return lambda point: module(FEATURES.index_put((node,), point), *structure)[node]

    nodes = torch.arange(SIZE)[:, None]
    slopes = [h.probability_slopes(alone(node), FEATURES[node])[1][0] for node in nodes]
    assert np.exp(h.screened(subject)["log_lipschitz"]) == pytest.approx(slopes, rel=1e-3)

    batch, rows = subject.batch(h.everything(subject)), torch.tensor([0, 1, 0, 10, 39, 2, 25])
    moved = FEATURES[rows] + h.draws(len(rows), 5)
    expected = [alone(row[None])(point[None]) for row, point in zip(rows, moved, strict=True)]
    torch.testing.assert_close(batch.outputs(moved, rows), torch.cat(expected))
    assert [layer.shape for layer in batch.hidden().values()][-1] == (SIZE, 8)


def test_a_model_for_other_features_is_refused(graph_file):
    module = Gcn()
    module.first = nn.Linear(6, 8)
    with pytest.raises(InputError, match=r"graph.npz, of 40 nodes with 5 features"):
        h.bound_to_file(module, graph_file)
