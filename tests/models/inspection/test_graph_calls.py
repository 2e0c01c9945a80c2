import numpy as np
import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.nn import GAT, GCN

from certpri_core import prioritize
from certpri_core.errors import warnings_in
from tests.models import helpers as h
from tests.models.adapters.helpers import assert_predicts

X = h.draws(40, 5)
EDGES = torch.randint(40, (2, 50), generator=torch.Generator().manual_seed(0))
WEIGHTS, ATTRIBUTES = h.draws(50).abs() * 3, h.draws(50, 2)
NETWORK = h.seeded(GCN, 5, 8, 2, 3)


class OfData(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.inner = NETWORK

    def forward(self, data):
        return self.inner(data.x, data.edge_index, data.edge_weight).log_softmax(dim=1)


class Needy(OfData):
    def forward(self, x, edges, strength):
        return self.inner(x, edges, strength)


def graph(folder, **values):
    np.savez(folder / "graph.npz", x=X, edge_index=EDGES, **values)
    return folder / "graph.npz"


@pytest.mark.parametrize("model", [NETWORK, OfData(), Needy()], ids=["keyword", "data", "third"])
def test_edge_weights_reach_the_model(model, tmp_path):
    logits = NETWORK(X, EDGES, WEIGHTS).detach()
    found = assert_predicts(logits, model, graph(tmp_path, edge_weight=WEIGHTS))
    x = X.clone().requires_grad_()
    top = NETWORK(x, EDGES, WEIGHTS).softmax(dim=1).amax(dim=1)
    slopes = [torch.autograd.grad(top[at], x, retain_graph=True)[0][at].norm() for at in range(40)]
    assert found.lipschitz == pytest.approx(list(map(float, slopes)), rel=1e-3)


def test_edge_attributes_and_a_data_object_reach_the_model(tmp_path):
    model = h.seeded(GAT, 5, 8, 2, 3, edge_dim=2)
    logits = model(X, EDGES, edge_attr=ATTRIBUTES).detach()
    assert_predicts(logits, model, graph(tmp_path, edge_attr=ATTRIBUTES))
    assert_predicts(NETWORK(X, EDGES).detach(), OfData(), Data(x=X, edge_index=EDGES))


def test_values_that_the_model_might_want_are_warned_of(tmp_path):
    np.savez(tmp_path / "graph.npz", x=X, adj=h.draws(40, 40).clamp(min=1.5) - 1.5)
    found = prioritize(NETWORK, tmp_path / "graph.npz", refine=0)
    assert "save them as edge_weight" in warnings_in(found.notes)[0]
