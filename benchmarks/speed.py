"""Scoring speed as ratios, each side timed in turn in one process.

    python -m benchmarks.speed DATA_FOLDER

DATA_FOLDER holds `cifar10/`. The peer is the Adversarial Robustness Toolbox's `clever_t` with
60 points an input. It takes two class gradients a point where CertPri takes one.
"""

import argparse
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch import nn

from benchmarks.markdown import print_header, print_row
from benchmarks.networks import NETWORKS, Network
from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.gamma.half_precision import choose_precision
from certpri_core.gamma.screen_and_refine import refine, screen
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import Subject, bind
from certpri_core.models.tensors.operation_hooks import observe
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.scoring_options import ScoringOptions

OPTIONS = ScoringOptions()
POINTS = OPTIONS.batches * OPTIONS.samples
SMALL = ("small_cnn", "resnet20")  # also run by the peer, and for more rounds
PEER_INPUTS = 1
SPEEDUPS = {  # each is switched off by replacing this function with one that does nothing
    "Graph capture, with all its rewrites": "choose_speedups.record",
    "Batch norm folding": "graph_rewrites._fold_batch_norm",
    "Channels last": "graph_rewrites._channels_last",
    "Fused convolution": "graph_rewrites._fuse",
    "First token": "choose_speedups.first_token_layers",
}
Run = tuple[Callable[[], Any], float]  # the work, and the inputs that it covers


def in_every_format(network: Network, folder: Path) -> dict[str, Any]:
    module, example = network.module, network.inputs[:2].clone()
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

    images = network.inputs[:PEER_INPUTS].numpy()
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


def tuned_loop(network: Network) -> tuple[Run, int]:
    """Return the bare loop at its quickest batch size, and that size."""
    module, points = network.bare()
    loops: dict[int, Run] = {
        size: (partial(bare_gradients, module, points[:size], size), size) for size in network.sizes
    }
    times = seconds_an_input(loops, rounds=1 if points[0].numel() > 10_000 else 5, warm=True)
    best = min(times, key=times.__getitem__)
    batches = max(1, network.refined * POINTS // (4 * best))
    run, _ = loops[best]
    return (lambda: [run() for _ in range(batches)], batches * best), best


def seconds_an_input(
    runs: dict[Any, Run], rounds: int, warm: bool = False, clock: Any = time.perf_counter
) -> dict[Any, float]:
    """Return each run's median. Taking turns spreads the machine's slow moments over all sides."""
    times: dict[Any, list[float]] = {name: [] for name in runs}
    for _ in range(warm + rounds):
        for name, (run, inputs) in runs.items():
            start = clock()
            run()
            times[name].append((clock() - start) / inputs)
    return {name: statistics.median(values[warm:]) for name, values in times.items()}


def bound(source: Any, network: Network) -> Subject:
    model = load_model(source, ModelOptions(device="cpu"))
    return bind(model, array_dataset(network.inputs.numpy(), hint=model.hint), OPTIONS.task)


def scoring(subject: Subject, step: Callable[..., Any], count: int) -> Run:
    inputs = subject.read(np.arange(count))
    options = OPTIONS
    if options.precision == "auto":
        options = replace(options, precision=choose_precision(subject, inputs, options))
    return partial(step, subject, inputs, options), count


def measure(network: Network, rounds: int, with_peer: bool) -> None:
    subject, (loop, size) = bound(network.module, network), tuned_loop(network)
    runs = {
        "screen": scoring(subject, screen, len(network.inputs)),
        "full": scoring(subject, refine, network.refined),
        "point": loop,
    }
    runs["screen"][0]()  # warms up
    times = seconds_an_input(runs | ({"peer": peer(network)} if with_peer else {}), rounds)
    full, point = times["full"], times["point"]
    print_row(
        *(network.name, f"{full * 1e3:,.0f}", f"{full / (POINTS * point):.2f}×"),
        *(f"{times['screen'] / point:.2f}×", size),
        f"{times['peer'] / full:.1f}×" if with_peer else "–",
    )


def compare_formats(network: Network, rounds: int) -> None:
    runs, start_up = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for name, source in in_every_format(network, Path(folder)).items():
            start = time.perf_counter()
            runs[name] = scoring(bound(source, network), refine, network.refined)
            start_up[name] = time.perf_counter() - start
    times = seconds_an_input(runs, rounds)
    for name, seconds in start_up.items():
        print_row(network.name, name, f"{times[name] / times['Module']:.2f}×", f"{seconds:.2f}")


def fast_gradients(subject: Subject) -> Run:
    """Return one batch's gradient pass through the sped-up model."""
    size = min(subject.batch_size, len(subject.dataset))
    batch = subject.batch(subject.read(np.arange(size))).sped_up()
    return partial(bare_gradients, batch.outputs, batch.origin, size), size


def ablate(network: Network, rounds: int) -> None:
    """Print how much longer a gradient takes without each speed-up that the network uses.

    It is one thread's CPU time, which a shared machine disturbs far less than the clock's.
    """
    runs: dict[str, Run] = {}
    seen: list[list[str]] = []
    for name, function in {"all": None, **SPEEDUPS}.items():
        target = f"certpri_core.models.runtime.speedups.{function}"
        with patch(target, return_value=None) if function else nullcontext():
            subject = bound(network.module, network)
        run = fast_gradients(subject)
        seen.append([*subject.notes])  # with the operations, they show whether anything changed
        observe(run[0], lambda operation, *_: seen[-1].append(operation))
        if not function or seen[-1] != seen[0]:
            runs[name] = run
    times = seconds_an_input(runs, rounds, warm=True, clock=time.thread_time)
    gains = {name: f"{seconds / times['all'] - 1:+.0%}" for name, seconds in times.items()}
    print_row(network.name, *(gains.get(name, "–") for name in SPEEDUPS))


def try_compiling(network: Network, rounds: int) -> None:
    """Time gradients alone, through torch.compile and through CertPri's speed-ups."""
    subject, (module, points) = bound(network.module, network), network.bare()
    size = subject.batch_size
    torch.compiler.config.force_disable_caches = True  # as on a first run
    compiled = torch.compile(module, dynamic=False)
    start = time.perf_counter()
    bare_gradients(compiled, points[:size], size)
    start_up = time.perf_counter() - start
    runs: dict[Any, Run] = {
        "compiled": (partial(bare_gradients, compiled, points[:size], size), size),
        "own": fast_gradients(subject),
    }
    times = seconds_an_input(runs, rounds)
    print_row(network.name, f"{start_up:.0f}", f"{times['compiled'] / times['own']:.2f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the speed of scoring on the CPU.")
    parser.add_argument("data", type=Path, help="the folder that holds cifar10/")
    parser.add_argument("--only", nargs="+", choices=NETWORKS, default=list(NETWORKS))
    parser.add_argument("--rounds", type=int, default=1, help="three times as many if it is small")
    parser.add_argument("--formats", action="store_true", help="compare model formats instead")
    parser.add_argument("--compile", action="store_true", help="try torch.compile instead")
    parser.add_argument("--ablate", action="store_true", help="switch off each speed-up instead")
    parser.add_argument("--float32", action="store_true", help="never take half precision")
    arguments = parser.parse_args()
    if arguments.float32:
        global OPTIONS
        OPTIONS = replace(OPTIONS, precision="float32")
    warnings.simplefilter("ignore")  # the exporters' deprecation notices
    torch.manual_seed(0)
    if arguments.ablate:
        torch.set_num_threads(1)
    rounds, small = arguments.rounds, [name for name in arguments.only if name in SMALL]
    print(f"Medians of {rounds} rounds ({3 * rounds} if small), {torch.get_num_threads()} threads.")
    if arguments.formats:
        print_header("Model", "Format", "Time against the module", "Start-up, s")
        for name in small:
            compare_formats(NETWORKS[name](arguments.data), 3 * rounds)
    elif arguments.ablate:
        print_header("Model", *SPEEDUPS)
        for name in arguments.only:
            ablate(NETWORKS[name](arguments.data), rounds * (3 if name in small else 1))
    elif arguments.compile:
        print_header("Model", "torch.compile's start-up, s", "Its time against CertPri's")
        for name in small:
            try_compiling(NETWORKS[name](arguments.data), 3 * rounds)
    else:
        print_header(
            *("Model", "Algorithm 1, ms an input", "Its time against the loop"),
            *("The screen's", "The loop's batch", "Faster than ART"),
        )
        for name in arguments.only:
            is_small = name in small
            measure(NETWORKS[name](arguments.data), rounds * (3 if is_small else 1), is_small)


if __name__ == "__main__":
    main()
