"""What is measured: the subjects, described in the paper's six dimensions, and the methods."""

from dataclasses import dataclass, replace
from functools import partial

from certpri_core.rankers.registry import METHODS

DIMENSIONS = ("task", "form", "inputs", "structure", "training", "access")
PAPER_METHODS = ("lsa", "dsa", "mcp", "deepgini", "prima", "certpri")
ALL_METHODS = (*METHODS, "screen", "printed", "learning")
"""Beside the rankers: γ_L from one gradient, γ_L to the printed centre, the queue that learns."""
BLENDED = ("lsa", "dsa", "mcp", "deepgini", "prima")
RETRAINED = ("fashion-clean", "fashion-bim")
RETRAINING_SHARES = (0.01, 0.05)


@dataclass(frozen=True)
class Entry:
    name: str
    form: str
    structure: str
    task: str = "classification"
    inputs: str = "original"
    training: str = "normal"
    access: str = "white box"
    refine: str = "all"  # as the setting of that name: how many get Algorithm 1 in full
    has_train: bool = True

    @property
    def family(self) -> str:
        return self.name.partition("-")[0]


_fashion = partial(Entry, form="image", structure="CNN")
_cifar = partial(_fashion, refine="50")
_regression = partial(Entry, task="regression")

FULL_PLAN = (
    _fashion("fashion-clean"),
    _fashion("fashion-noisy", inputs="noisy", refine="500"),
    _fashion("fashion-bim", inputs="adversarial", refine="500"),
    _fashion("fashion-cw", inputs="adversarial", refine="500"),
    _fashion("fashion-confident", inputs="adaptive"),
    _fashion("fashion-confident-tenth", inputs="adaptive", refine="500"),
    _fashion("fashion-surprise", inputs="adaptive", refine="500"),
    _fashion("fashion-gamma", inputs="adaptive"),
    _fashion("fashion-backdoor", training="poisoned"),
    _fashion("fashion-black-box", access="black box", refine="100"),
    _fashion("digits-transfer", training="transfer"),
    _cifar("cifar-clean"),
    _cifar("cifar-bim", inputs="adversarial"),
    _cifar("cifar-cw", inputs="adversarial"),
    _cifar("cifar-confident", inputs="adaptive"),
    _cifar("cifar-surprise", inputs="adaptive"),
    _cifar("cifar-gamma", inputs="adaptive"),
    Entry("adult", "table", "FCN"),
    Entry("reviews-cnn", "text", "CNN", refine="50"),
    Entry("reviews-lstm", "text", "LSTM", refine="50"),
    Entry("digits-lstm", "speech", "LSTM", refine="100"),
    Entry("cora-gcn", "graph", "GCN", refine="100"),
    _regression("concrete", "table", "FCN"),
    _regression("diabetes", "table", "FCN"),
    _regression("signals", "signal", "CNN"),
)
_imagenet = partial(_fashion, refine="2", has_train=False)
_driving = partial(_fashion, task="regression", refine="50")
FURTHER_PLAN = (
    _fashion("fashion-finefool", inputs="adversarial", refine="100"),
    _fashion("fashion-prima", inputs="adaptive", refine="100"),
    _fashion("fashion-queue", inputs="adaptive", refine="100"),
    _cifar("cifar-finefool", inputs="adversarial"),
    _cifar("cifar-prima", inputs="adaptive"),
    _cifar("cifar-queue", inputs="adaptive"),
    _imagenet("imagenet-clean"),
    _imagenet("imagenet-bim", inputs="adversarial"),
    _imagenet("imagenet-finefool", inputs="adversarial"),
    _driving("driving-clean"),
    _driving("driving-patch", inputs="noisy"),
    _driving("driving-saturation", inputs="noisy"),
    _driving("driving-black-box", access="black box", refine="10"),
)
"""Run only when named, so that the means keep to the subjects above."""
FULL_SEEDS = (0, 1, 2)

_QUICK = ("fashion-clean", "fashion-confident", "adult", "concrete")
QUICK_PLAN = tuple(replace(entry, refine="100") for entry in FULL_PLAN if entry.name in _QUICK)
QUICK_SEEDS = (0,)
