"""Small models, and the shortest way from a model and an array to scores."""

import warnings

import numpy as np
import torch
from torch import nn

from certpri_core.datasets.dataset_loader import array_dataset, prepare_dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.gamma.screen_and_refine import refine, screen
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import bind
from certpri_core.options.data_options import DataOptions
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.scoring_options import ScoringOptions


def bound(source, values, task="classification", **options):
    model = load_model(source, ModelOptions(**{"device": "cpu", **options}))
    return bind(model, array_dataset(np.asarray(values), hint=model.hint), task)


def bound_to_file(source, path, task="classification", **options):
    model = load_model(source, ModelOptions(device="cpu", **options))
    hint = InputHint(preprocesses=model.hint.preprocesses)
    folder = path.with_name(f"prepared-{len(list(path.parent.iterdir()))}")
    return bind(model, prepare_dataset(path, folder, DataOptions(), hint), task)


def everything(subject):
    return subject.read(np.arange(len(subject.dataset)))


def screened(subject, **options):
    return screen(subject, everything(subject), ScoringOptions(task=subject.task.name, **options))


def refined(subject, **options):
    return refine(subject, everything(subject), ScoringOptions(task=subject.task.name, **options))


def noted(subject, phrase):
    return any(phrase in note for note in subject.notes)


def draws(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))


def seeded(build, *args, **keywords):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return build(*args, **keywords).eval()


def linear(weight, bias=None):
    weight = torch.as_tensor(weight, dtype=torch.float32)
    layer = nn.Linear(weight.shape[1], weight.shape[0])
    layer.weight.data = weight
    layer.bias.data = torch.zeros(len(weight)) if bias is None else torch.as_tensor(bias)
    return layer


class Then(nn.Module):
    """A module with a function after it, and perhaps one before."""

    def __init__(self, inner, after=lambda y: y, before=lambda x: x):
        super().__init__()
        self.inner, self.after, self.before = inner, after, before

    def forward(self, x):
        return self.after(self.inner(self.before(x)))


class Cnn(nn.Module):
    """N×3×8×8 to four logits, with a part for each speed-up."""

    def __init__(self):
        super().__init__()
        self.first, self.norm = nn.Conv2d(3, 6, 3, padding=1), nn.BatchNorm2d(6)
        self.second, self.drop = nn.Conv2d(6, 6, 3, 2, 1), nn.Dropout(0.5)
        self.middle, self.last = nn.Linear(24, 12), nn.Linear(12, 4)
        self.norm.running_mean.normal_(0, 0.3)
        self.norm.running_var.uniform_(0.01, 0.1)

    def forward(self, x):
        x = torch.max_pool2d(self.norm(self.first(x)).relu(), 2)
        x = (self.second(x) + x[:, :, ::2, ::2]).relu()
        return self.last(self.drop(self.middle(x.view(x.size(0), -1)).tanh()))


def probability_slopes(function, points):
    """The predicted classes and ‖∇p‖₂, by autograd on one input at a time."""
    classes, slopes = [], []
    for point in points:
        point = point[None].clone().requires_grad_()
        top, predicted = function(point).softmax(dim=1).max(dim=1)
        classes.append(int(predicted))
        slopes.append(float(torch.autograd.grad(top, point)[0].norm()))
    return classes, slopes


def save_as(form, module, example, folder):
    """Save in one of the formats that hold their own architecture."""
    free = tuple({0: torch.export.Dim.AUTO} for _ in example)
    path = folder / f"model.{form.split()[0]}"
    with warnings.catch_warnings(action="ignore"):
        if form.startswith("pt2"):
            shapes = None if form == "pt2 fixed" else free
            torch.export.save(torch.export.export(module, example, dynamic_shapes=shapes), path)
        elif form == "pt scripted":
            torch.jit.script(module).save(path)
        elif form == "pt traced":
            torch.jit.trace(module, example, check_trace=False).save(path)
        elif form == "onnx legacy":
            names = [f"x{at}" for at in range(len(example))]
            axes = {name: {0: name} for name in names}
            torch.onnx.export(
                module, example, path, input_names=names, dynamic_axes=axes, dynamo=False
            )
        else:
            shapes = None if form == "onnx fixed" else free
            torch.onnx.export(module, example, path, dynamic_shapes=shapes, verbose=False)
    return path
