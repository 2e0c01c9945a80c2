import numpy as np
import pytest
from scipy import sparse

from certpri_core.errors import InputError
from tests.datasets.helpers import all_ids, classes_of, everything, npz

X = np.array([[1, 0, 0], [0, -5, 2], [0, 0, 3], [4, 0, 0]], "f4")
PATH = np.array([[0, 1, 2], [1, 2, 3]])
ADJACENCY = np.eye(4, k=1)
BOTH_WAYS = {(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)}


def csr(prefix, matrix):
    parts = ("data", "indices", "indptr", "shape")
    return {f"{prefix}_{part}": getattr(sparse.csr_array(matrix), part) for part in parts}


def edges_of(dataset):
    return set(map(tuple, dataset.graph.edges.T.tolist()))


@pytest.mark.parametrize(
    "arrays",
    [
        {"x": X, "edges": PATH.T},
        {"features": X, "adj": ADJACENCY},
        {"x": X, "edge_index": np.hstack([PATH, PATH[::-1]])},
        csr("attr", X) | csr("adj", ADJACENCY),
    ],
)
def test_dense_and_sparse_graphs_read_alike(load, arrays):
    dataset = load("g.npz", npz(**arrays))
    np.testing.assert_array_equal(everything(dataset), X)
    assert edges_of(dataset) == BOTH_WAYS
    assert dataset.preview(1) == {
        "view": "graph",
        "features": [["feature 1", -5], ["feature 2", 2]],
        "degree": 2,
        "neighbours": [{"features": [["feature 0", 1]]}, {"features": [["feature 2", 3]]}],
    }


def test_directed_edges_stay_directed(load):
    one_way = {(0, 1), (1, 2), (2, 3)}
    assert edges_of(load("g.npz", npz(x=X, edge_index=PATH))) == one_way
    assert edges_of(load("g.npz", edges="undirected")) == BOTH_WAYS
    assert edges_of(load("g.npz", npz(x=X, adj=ADJACENCY), edges="as-given")) == one_way


def test_masks_choose_the_inputs_and_the_whole_graph_stays(load):
    masks = {"test_mask": [False, True, False, True], "idx_train": [2]}
    dataset = load("g.npz", npz(x=X, edges=PATH.T, y=[0, 1, 2, 0], **masks))
    assert (all_ids(dataset), dataset.index_of("2")) == (["1", "3"], None)
    assert classes_of(dataset, 3)[1] == [1, 0]
    features = dataset.graph.features.toarray()
    original = [X.tolist().index(row) for row in features.tolist()]
    assert {(original[a], original[b]) for a, b in edges_of(dataset)} == BOTH_WAYS
    assert classes_of(load("g.npz", like=dataset), 3)[1] == [2]
    assert len(load("g.npz", nodes="all")) == 4


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"x": X, "edge_index": PATH + 1}, "node numbers from 0 to 3"),
        ({"x": X, "adj": np.eye(3)}, "no edges for its 4 nodes"),
        ({"edge_index": PATH}, "no node features"),
        ({"x": np.where(X == 3, np.nan, X), "edge_index": PATH}, "NaN .* node 2"),
        ({"x": X} | csr("adj", ADJACENCY) | {"adj_indices": [1, 2, 99]}, "not a CSR matrix"),
        ({"x": X, "edge_index": PATH, "test_mask": [False] * 4}, "test_mask in g.npz is empty"),
    ],
)
def test_bad_graphs_are_refused(load, arrays, message):
    with pytest.raises(InputError, match=message):
        load("g.npz", npz(**arrays))
