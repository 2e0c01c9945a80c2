"""Defines the demo runs, which need no network and no files from the user."""

from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from certpri_core.run import Run
from certpri_core.workspace import Workspace


@dataclass(frozen=True)
class Demo:
    name: str
    summary: str
    model: str
    data: str
    options: dict[str, Any]


def asset(name: str) -> Path:
    return Path(str(files("certpri_demo").joinpath(name)))


FASHION = Demo(
    "Fashion-MNIST demo",
    "A small CNN on 2,000 images of clothes (Zalando).",
    "fashion-cnn.pt2",
    "fashion-mnist-2000.npz",
    {
        "classes": asset("fashion-classes.txt"),
        "guidelines": "Name the garment. Shirt, coat and pullover are easy to mix up: look for "
        "buttons, a zip or a collar. Skip what you cannot tell.",
    },
)
DIGITS = Demo(
    "Turned-digit regression demo",
    "A small CNN tells how far 600 handwritten digits are turned (Alpaydin and Kaynak).",
    "digits-cnn.pt2",
    "digits-turned-600.npz",
    {
        "task": "regression",
        "tolerance": 15.0,
        "guidelines": "By how many degrees is the digit turned? Upright is 0, clockwise is "
        "positive and anticlockwise negative, up to 60. On a clock, 1 is at 30 and 11 at -30. "
        "Agree if the model is within 15.",
    },
)
DIABETES = Demo(
    "Diabetes regression demo",
    "A small MLP on 150 patients' records (Efron and others).",
    "diabetes-mlp.pt2",
    "diabetes-150.csv",
    {
        "task": "regression",
        "truth_column": "target",
        "tolerance": 60.0,
        "guidelines": "The label is the disease's progress after a year, from about 25 to 350, "
        "which nobody can read off a record. Replay the true values on the dashboard.",
    },
)
DEMOS = (FASHION, DIGITS, DIABETES)


def open_demo(workspace: Workspace, demo: Demo) -> Run:
    """Return the demo's run. If the workspace lacks it, create it and start scoring."""
    for run in (*workspace.runs(), *workspace.runs(archived=True)):
        if run.name == demo.name:
            return run
    model, data = asset(demo.model), asset(demo.data)
    return workspace.create_run(
        model, data, name=demo.name, wait=False, order="learning", goal="both", **demo.options
    )
