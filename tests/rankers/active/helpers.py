import numpy as np
import torch
from torch import nn

from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.gamma.screen_and_refine import screen
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import bind
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.rankers.active.feature_builder import build_queue_features
from certpri_core.rankers.context import RankContext


def network(inputs, outputs):
    torch.manual_seed(0)
    return nn.Sequential(
        nn.Flatten(),
        *(nn.Linear(inputs, 16), nn.ReLU(), nn.Linear(16, 16), nn.ReLU(), nn.Linear(16, outputs)),
    )


def bound(model, x, task="classification", **options):
    loaded = load_model(model, ModelOptions(device="cpu", **options))
    return bind(loaded, array_dataset(x, hint=loaded.hint), task)


def screened(subject):
    inputs = subject.read(np.arange(len(subject.dataset)))
    return screen(subject, inputs, ScoringOptions(task=subject.task.name))


def prepared(subject, folder, **keywords):
    """Write the queue features to `folder`, and return the scores and their order."""
    scores = screened(subject)
    build_queue_features(RankContext(subject, scores, **keywords), folder)
    return scores, np.argsort(scores["log_gamma"], kind="stable")


def known_at(indices, values):
    known = np.full(len(values), np.nan)
    known[indices] = values[indices]
    return known
