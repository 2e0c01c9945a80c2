"""Small real models, bound and screened as a job would do it."""

import numpy as np
import torch
from torch import nn

from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.gamma.screen_and_refine import screen
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import bind
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.rankers.context import RankContext


def context_for(model, inputs, train=None, train_truth=None, *, task="classification", **options):
    def dataset(values):
        return values if isinstance(values, Dataset) else array_dataset(values)

    subject = bind(load_model(model, ModelOptions(device="cpu", **options)), dataset(inputs), task)
    everything = subject.read(np.arange(len(inputs)))
    scores = screen(subject, everything, ScoringOptions(task=task))
    train_subject = None if train is None else subject.on(dataset(train))
    return RankContext(subject, scores, 0, train_subject, train_truth)


def context_of_probabilities(probabilities):
    """Each input is its own logits."""
    logits = np.log(np.asarray(probabilities, dtype=np.float64))
    return context_for(nn.Identity(), logits, outputs="logits")


def blobs(count, seed, *, spread=1.0):
    """Three overlapping classes in six dimensions."""
    generator = np.random.default_rng(seed)
    classes = generator.integers(3, size=count)
    points = 2 * np.eye(3, 6)[classes] + spread * generator.standard_normal((count, 6))
    return points.astype(np.float32), classes


def mlp(outputs=3, activation=nn.Tanh):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(6, 5), activation(), nn.Linear(5, outputs))


def fitted(model, x, y):
    optimizer = torch.optim.Adam(model.parameters(), lr=0.05)
    loss = nn.MSELoss() if y.dtype.kind == "f" else nn.CrossEntropyLoss()
    for _ in range(60):
        optimizer.zero_grad()
        loss(model(torch.from_numpy(x)), torch.from_numpy(y)).backward()
        optimizer.step()
    return model.eval()
