"""Small real models and runs whose right answers are known by construction."""

import csv
import io
import os
import time

import numpy as np
import pytest
import torch

from certpri_core.cli.main import main

AWKWARD = [
    "<img src=x onerror=alert(1)>",
    "**bold** [a](b) :smile:",
    "=1+1",
    'O\'Brien, "quoted"',
    "猫与狗",
    "قطة صغيرة",
]


def missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def linear(weight):
    model = torch.nn.Linear(len(weight[0]), len(weight), bias=False)
    with torch.no_grad():
        model.weight.copy_(torch.tensor(np.asarray(weight)))
    return model


def ladder(count, classes=3):
    """Input i is predicted as class 0, ever more surely, so its rank is i + 1."""
    x = np.zeros((count, classes), np.float32)
    x[:, 0] = np.linspace(1, 6, count) + np.log(classes)
    return linear(np.eye(classes)), x


def ladder_run(workspace, count=12, classes=3, truth=None, **options):
    model, data = ladder(count, classes)
    if truth is not None:
        path = workspace.folder.parent / "ladder.npz"
        np.savez(path, x=data, y=np.asarray(truth))
        data = path
    if "class_names" in options:
        options["classes"] = options.pop("class_names")
    return workspace.create_run(model, data, **{"name": "ladder", "refine": 0} | options)


def export_model(model, example, path):
    shapes = ({0: torch.export.Dim("batch")},)
    example = torch.as_tensor(example[:2]).clone()
    torch.export.save(torch.export.export(model.eval(), (example,), dynamic_shapes=shapes), path)
    return path


def small_problem(folder, count=200, width=8, hidden=16):
    """A model file and a data file. About a fifth of the predictions are wrong."""
    torch.manual_seed(0)
    model = torch.nn.Sequential(
        torch.nn.Linear(width, hidden), torch.nn.Tanh(), torch.nn.Linear(hidden, 3)
    )
    x = 2 * torch.randn(count, width)
    with torch.no_grad():
        y = (model(x) + 0.12 * torch.randn(count, 3)).argmax(1)
    np.savez(folder / "data.npz", x=x.numpy(), y=y.numpy())
    return export_model(model, x, folder / "model.pt2"), folder / "data.npz", y.numpy()


def label_in_order(run, values, labeler="one"):
    ids = []
    for value in values:
        ids.append(run.next_item(labeler).id)
        run.label(ids[-1], value, labeler=labeler)
    return ids


def read_csv(source):
    content = source if isinstance(source, bytes) else source.read_bytes()
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def certpri(*arguments):
    """Run a command in this process, and return its exit status."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code
