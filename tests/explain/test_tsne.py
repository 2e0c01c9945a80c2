import numpy as np
import pytest
import torch
from sklearn.metrics import silhouette_score

from certpri_core.explain import tsne
from tests.support import export_model


def test_a_large_set_is_sampled_with_the_head_of_the_queue_kept():
    order = np.random.default_rng(0).permutation(50_000)
    chosen = tsne.inputs_to_plot(order, seed=0)
    assert len(set(chosen)) == tsne.MAX_POINTS
    assert chosen[:400].tolist() == order[:400].tolist()


def test_maps_keep_clusters_and_lie_on_top_of_each_other():
    chance = np.random.default_rng(0)
    classes = np.arange(90) % 3
    values = 8 * np.eye(3, 10)[classes] + chance.normal(size=(90, 10))
    first = tsne.embed(values, None, seed=0)
    second = tsne.embed(values @ np.linalg.qr(chance.normal(size=(10, 10)))[0], first, 1)
    assert silhouette_score(first, classes) > 0.7
    assert np.linalg.norm(first - second, axis=1).mean() < 0.4


@pytest.mark.parametrize("ending", ["pt2", "pt"])
def test_both_model_formats_show_hidden_layers(workspace, tmp_path, ending):
    layers = [torch.nn.Linear(4, 9), torch.nn.ReLU(), torch.nn.Linear(9, 7), torch.nn.ReLU()]
    model, x = torch.nn.Sequential(*layers, torch.nn.Linear(7, 3)), torch.randn(30, 4)
    path = tmp_path / f"model.{ending}"
    export_model(model, x, path) if ending == "pt2" else torch.jit.script(model).save(path)
    run = workspace.create_run(path, x, refine=0)
    run.jobs.run("movement")
    arrays = run.studies.movement()
    assert arrays["positions"].shape == (4, 30, 2)
    assert arrays["layers"][[0, -1]].tolist() == ["Input", "Output"]
