"""Scoring speed as ratios, each side timed in turn in one process.

    python -m benchmarks.speed DATA_FOLDER

DATA_FOLDER holds `cifar10/`. The peer is the Adversarial Robustness Toolbox's `clever_t` with
60 points an input. It takes two class gradients a point where CertPri takes one.
"""

import argparse
import copy
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from assets.make_demo import fashion_cnn
from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.resnet20 import load_resnet20
from certpri_core.datasets.loading import array_dataset
from certpri_core.models.binding import Subject, bind
from certpri_core.models.loading import load_model
from certpri_core.movement.passes import refine, screen
from certpri_core.options.model import ModelOptions
from certpri_core.options.scoring import ScoringOptions

ASSETS = Path(__file__).parent.parent / "assets"
OPTIONS = ScoringOptions()
POINTS = OPTIONS.batches * OPTIONS.samples
BATCH_SIZES = (16, 32, 64, 128, 256)
PEER_INPUTS = 3
Run = tuple[Callable[[], Any], int]  # the work, and the inputs that it covers


@dataclass(frozen=True)
class Network:
    name: str
    module: nn.Module
    images: torch.Tensor  # all are screened
    refined: int


def networks(data: Path) -> list[Network]:
    small = fashion_cnn().eval()
    small.load_state_dict(torch.export.load(ASSETS / "fashion-cnn.pt2").state_dict)
    clothes = torch.from_numpy(np.load(ASSETS / "fashion-mnist-2000.npz")["x"])[:, None]
    photos = torch.from_numpy(np.load(data / "cifar10" / "test-1000.npz")["x"][:512])
    return [
        Network("Small CNN", small, clothes / 255, 128),
        Network(
            "ResNet-20", load_resnet20(data), photos.permute(0, 3, 1, 2).contiguous() / 255, 16
        ),
    ]


def in_every_format(network: Network, folder: Path) -> dict[str, Any]:
    module, example = network.module, network.images[:2].clone()
    free = ({0: torch.export.Dim("batch")},)
    files = {
        ".pt2": folder / "free.pt2",
        ".pt2, batch of 1": folder / "fixed.pt2",
        "TorchScript": folder / "traced.pt",
        "ONNX": folder / "model.onnx",
    }
    program = torch.export.export(module, (example,), dynamic_shapes=free)
    torch.export.save(program, files[".pt2"])
    torch.export.save(torch.export.export(module, (example[:1],)), files[".pt2, batch of 1"])
    torch.jit.trace(module, example).save(files["TorchScript"])
    torch.onnx.export(program, f=files["ONNX"], verbose=False)
    return {"Module": module, **files}


def peer(network: Network) -> Run:
    from art.estimators.classification import PyTorchClassifier
    from art.metrics import clever_t

    images = network.images[:PEER_INPUTS].numpy()
    classifier = PyTorchClassifier(
        network.module, nn.CrossEntropyLoss(), images.shape[1:], 10, device_type="cpu"
    )
    runners_up = classifier.predict(images).argsort(axis=1)[:, -2]

    def run() -> None:
        for image, target in zip(images, runners_up, strict=True):
            radius = OPTIONS.radius * image.max()
            clever_t(classifier, image, int(target), 6, 10, radius, norm=2, pool_factor=6)

    return run, PEER_INPUTS


def bare_gradients(module: Callable[..., Any], points: torch.Tensor, size: int) -> None:
    for batch in points.split(size):
        batch = batch.detach().requires_grad_()
        torch.autograd.grad(module(batch).amax(dim=1).sum(), batch)


@torch.inference_mode()
def deepgini(module: nn.Module, images: torch.Tensor, size: int) -> None:
    for batch in images.split(size):
        1 - module(batch).softmax(dim=1).square().sum(dim=1)


def at_best_batch_size(loop: Callable[..., None], module: nn.Module, images: torch.Tensor) -> Any:
    trials: dict[Any, Run] = {
        size: (partial(loop, module, images[:512], size), 1) for size in BATCH_SIZES
    }
    times = seconds_an_input(trials, rounds=2)
    return partial(loop, module, images, min(times, key=times.__getitem__))


def seconds_an_input(runs: dict[Any, Run], rounds: int) -> dict[Any, float]:
    """Medians. Taking turns spreads the machine's slow moments over all sides."""
    times: dict[Any, list[float]] = {name: [] for name in runs}
    for _ in range(rounds):
        for name, (run, inputs) in runs.items():
            start = time.perf_counter()
            run()
            times[name].append((time.perf_counter() - start) / inputs)
    return {name: statistics.median(values) for name, values in times.items()}


def scoring(subject: Subject, step: Callable[..., Any], count: int) -> Run:
    return lambda: step(subject, subject.read(np.arange(count)), OPTIONS), count


def measure(network: Network, folder: Path, rounds: int) -> None:
    images, dataset = network.images, array_dataset(network.images.numpy())
    frozen = load_model(network.module, ModelOptions(device="cpu")).call
    assert isinstance(frozen, nn.Module)
    points = images[: network.refined].repeat(POINTS, 1, 1, 1)
    runs: dict[Any, Run] = {}
    start_up = {}
    for name, source in in_every_format(network, folder).items():
        start = time.perf_counter()
        subject = bind(load_model(source, ModelOptions(device="cpu")), dataset, OPTIONS.task)
        start_up[name] = time.perf_counter() - start
        runs[name, "full"] = scoring(subject, refine, network.refined)
        runs[name, "screen"] = scoring(subject, screen, len(images))
    runs["peer"] = peer(network)
    runs["bare"] = at_best_batch_size(bare_gradients, frozen, points), network.refined
    runs["gini"] = at_best_batch_size(deepgini, frozen, images), len(images)
    times = seconds_an_input(runs, rounds)
    for name, seconds in start_up.items():
        full, screened = times[name, "full"], times[name, "screen"]
        print_row(
            *(network.name, name, f"{full * 1e3:.2f}", f"{times['peer'] / full:.1f}×"),
            *(f"{full / times['bare']:.2f}×", f"{screened / times['gini']:.2f}×", f"{seconds:.2f}"),
        )


def try_compiling(network: Network, rounds: int) -> None:
    """Gradients alone, through torch.compile and through the speed-ups that CertPri applies."""
    model = load_model(network.module, ModelOptions(device="cpu"))
    subject = bind(model, array_dataset(network.images.numpy()), OPTIONS.task)
    size = subject.batch_size
    batch = subject.batch(subject.read(np.arange(4 * size)))
    torch.compiler.config.force_disable_caches = True  # as on a first run
    frozen: Any = copy.deepcopy(model.call)
    compiled = torch.compile(frozen.to(memory_format=torch.channels_last), dynamic=False)
    start = time.perf_counter()
    bare_gradients(compiled, batch.origin, size)
    start_up = time.perf_counter() - start
    runs: dict[Any, Run] = {
        name: (partial(bare_gradients, function, batch.origin, size), 4 * size)
        for name, function in (("compiled", compiled), ("own", batch.outputs))
    }
    times = seconds_an_input(runs, rounds)
    ratio = times["compiled"] / times["own"]
    print(
        f"{network.name}: torch.compile starts in {start_up:.0f} s and takes {ratio:.2f}× the time."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the speed of scoring on the CPU.")
    parser.add_argument("data", type=Path, help="the folder that holds cifar10/")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--compile", action="store_true", help="try torch.compile instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # the exporters' deprecation notices
    print(f"Medians of {arguments.rounds} rounds on {torch.get_num_threads()} threads.")
    if arguments.compile:
        for network in networks(arguments.data):
            try_compiling(network, arguments.rounds)
        return
    print_header(
        *("Model", "Format", "Algorithm 1, ms an input", "Faster than ART"),
        *("Time against bare gradients", "Screen's time against DeepGini", "Start-up, s"),
    )
    for network in networks(arguments.data):
        with tempfile.TemporaryDirectory() as folder:
            measure(network, Path(folder), arguments.rounds)


if __name__ == "__main__":
    main()
