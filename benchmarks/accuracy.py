"""How well γ_L orders mistakes, and the measurements behind each departure from the paper.

    python -m benchmarks.accuracy DATA_FOLDER [PART ...]

DATA_FOLDER holds `cifar10/`. Fashion-MNIST comes from Debian's package.
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.stats import spearmanr
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier

from assets.make_demo import read_fashion
from benchmarks.markdown import print_header, print_row
from benchmarks.subjects import resnet20
from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.gamma.score_records import FitStatus
from certpri_core.gamma.screen_and_refine import queries_per_input, refine, screen
from certpri_core.metrics.rauc import random_rauc, rauc
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import Subject, bind
from certpri_core.options.model_options import ModelOptions
from certpri_core.options.scoring_options import ScoringOptions

FASHION_CNN = Path(__file__).parent.parent / "assets" / "fashion-cnn.pt2"
DEFAULTS = ScoringOptions()
CHUNK = 1000


def subject_of(source: Any, values: np.ndarray, **how: Any) -> Subject:
    return bind(load_model(source, ModelOptions(**how)), array_dataset(values), DEFAULTS.task)


def scored(subject: Subject, *, full: bool = False) -> np.ndarray:
    count = len(subject.dataset)
    chunks = map(subject.read, np.array_split(np.arange(count), -(-count // CHUNK)))
    return np.concatenate(
        [refine(subject, c, DEFAULTS)[0] if full else screen(subject, c, DEFAULTS) for c in chunks]
    )


def area(errors: np.ndarray, keys: np.ndarray) -> float:
    """RAUC-all when the lowest key comes first."""
    return rauc(errors[np.argsort(keys, kind="stable")]) or np.nan


def printed_keys(scores: np.ndarray) -> np.ndarray:
    return scores["log_gap_printed"] - scores["log_lipschitz"]


def cifar(data: Path) -> tuple[np.ndarray, np.ndarray]:
    file = np.load(data / "cifar10" / "test-1000.npz")
    return file["x"], file["y"].reshape(-1)


def images(data: Path) -> None:
    print_header(
        *("RAUC-all", "Bugs", "γ_L", "Screen only", "Black box", "Queries", "Printed centre"),
        *("DeepGini", "Random", "Rank correlation of the passes"),
    )
    subjects = {
        "Fashion-MNIST, small CNN": (FASHION_CNN, *read_fashion("test")),
        "CIFAR-10, ResNet-20": (resnet20.load_resnet20(data), *cifar(data)),
    }
    for name, (source, x, y) in subjects.items():
        white, black = subject_of(source, x), subject_of(source, x, black_box=True)
        first, full = scored(white), scored(white, full=True)
        bugs = (full["predicted"] != y).astype(float)
        print_row(
            name,
            f"{bugs.sum():.0f} of {len(y):,}",
            *(area(bugs, scores["log_gamma"]) for scores in (full, first, scored(black))),
            queries_per_input(black, DEFAULTS)[0],
            area(bugs, printed_keys(full)),
            area(bugs, -full["gini"]),
            random_rauc(bugs),
            f"{spearmanr(first['log_gamma'], full['log_gamma']).statistic:.4f}",
        )


def formats(data: Path) -> None:
    (x, y), folder = cifar(data), data / "cifar10"
    own_code: dict[str, Any] = {"model_code": resnet20.__file__, "trust_code": True}
    checkpoint = scored(subject_of(folder / "resnet20-checkpoint.th", x, **own_code))
    converted = scored(subject_of(folder / "resnet20.onnx", x))
    ranks = [scores["log_gamma"].argsort().argsort() for scores in (checkpoint, converted)]
    print_header(
        "Checkpoint right", "ONNX right", "Inputs at the same rank", "Largest move in rank"
    )
    right = (int((scores["predicted"] == y).sum()) for scores in (checkpoint, converted))
    print_row(*right, int((ranks[0] == ranks[1]).sum()), int(np.abs(ranks[0] - ranks[1]).max()))


def coarse(data: Path) -> None:
    print_header("RAUC-all, black box", "γ_L", "DeepGini", "Random")
    network = load_model(FASHION_CNN, ModelOptions(device="cpu")).call
    clothes, kinds = (part[:2000] for part in read_fashion("test"))
    pooled = clothes.reshape(-1, 7, 4, 7, 4).mean(axis=(2, 4)).reshape(-1, 49)
    forest, boosted = (
        kind(random_state=0).fit(pooled[1000:], kinds[1000:])
        for kind in (RandomForestClassifier, HistGradientBoostingClassifier)
    )
    subjects = {
        "Small CNN, probabilities rounded to 0.01": (
            lambda x: network(torch.from_numpy(x)).softmax(dim=1).numpy().round(2),
            clothes,
            kinds,
        ),
        "Random forest on 7×7 pixels": (forest, pooled[:1000], kinds[:1000]),
        "Boosted trees on 7×7 pixels": (boosted, pooled[:1000], kinds[:1000]),
    }
    for name, (source, x, y) in subjects.items():
        scores = scored(subject_of(source, x))
        bugs = (scores["predicted"] != y).astype(float)
        print_row(
            name, area(bugs, scores["log_gamma"]), area(bugs, -scores["gini"]), random_rauc(bugs)
        )


def endpoint(data: Path) -> None:
    subject = subject_of(FASHION_CNN, read_fashion("test")[0][:100])
    inputs = subject.read(np.arange(100))
    fits = refine(subject, inputs, DEFAULTS)[1]
    many = refine(subject, inputs, ScoringOptions(samples=500, seed=1))[1]
    truth = many["norms"].max(axis=(1, 2)) * np.exp(many["log_unit"] - fits["log_unit"])
    print_header("Against the largest of 3,000 fresh norms", "Median ratio", "Share that is larger")
    estimates = {"Weibull endpoint": fits["endpoint"], "Largest of 60": fits["norms"].max((1, 2))}
    for name, estimate in estimates.items():
        print_row(name, float(np.median(estimate / truth)), f"{np.mean(estimate >= truth):.0%}")
    print(f"\nFits at the grid's upper edge: {np.mean(fits['status'] == FitStatus.UPPER_EDGE):.0%}")


PARTS: dict[str, Callable[[Path], None]] = {
    part.__name__: part for part in (images, formats, coarse, endpoint)
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the quality of the γ_L order.")
    parser.add_argument("data", type=Path, help="the folder that holds cifar10/")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    arguments = parser.parse_args()
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.data)


if __name__ == "__main__":
    main()
