"""The second opinions that a subject is given. None has seen a label of the ranked inputs."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from torch import nn

from assets.make_demo import export, train
from benchmarks.subjects import forms_models, image_models
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.case import Case
from benchmarks.subjects.forms import read_labeled
from benchmarks.subjects.image_models import Images
from benchmarks.subjects.pretrained import EfficientNetLite, minilm_folder
from benchmarks.subjects.resnet20 import load_resnet20
from certpri_core.datasets.dataset_loader import prepare_dataset
from certpri_core.models.encoders import open_encoder
from certpri_core.options.data_options import DataOptions
from certpri_core.options.model_options import ModelOptions

OTHER_SEED = 10  # added to a seed for its second Fashion-MNIST model
BATCH = 16


def build_opinions(case: Case, seed: int, data: Path, cache: Path) -> dict[str, str]:
    """Keywords of `create_run`. Empty for a subject that has no second opinion."""
    build = _BUILDERS.get(case.name.partition("-")[0])
    if build is None:
        return {}
    folder = cached_folder(
        cache / "opinions" / f"{case.name}-{seed}",
        lambda partial: build(partial.resolve(), case, seed, data, cache),
    )
    return {file.stem: str(file) for file in folder.iterdir()}


@torch.no_grad()
def _cifar(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """The public ResNet-32, and EfficientNet-Lite0's features."""
    x, encoder = Images.load(case.data).x, EfficientNetLite(features=True)
    export(load_resnet20(data, depth=32), x[:2].contiguous(), str(folder / "second_opinion.pt2"))
    parts = (part.contiguous(memory_format=torch.channels_last) for part in x.split(BATCH))
    np.save(folder / "embeddings.npy", torch.cat([encoder(part) for part in parts]))


def _fashion(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """The logits of the same architecture, trained with another seed."""
    other = image_models.fashion(seed + OTHER_SEED, data, cache / "images").module
    logits = [other(part) for part in Images.load(case.data).x.split(256)]
    np.save(folder / "second_opinion.npy", torch.cat(logits))


def _boosted_trees(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """Their predictions, after a fit to the model's own training rows."""
    classes = 0 if "task" in case.options else 2
    options = {key: each for key, each in case.options.items() if key in ("truth_column", "scale")}
    x, y = read_labeled(Path(case.options["train"]), options, classes=classes)
    options["train"] = case.options["train"]  # it sets the encoding of the columns
    ranked, _ = read_labeled(case.data, options, classes=classes)
    if classes:
        outputs = HistGradientBoostingClassifier(random_state=seed).fit(x, y).predict_proba(ranked)
    else:
        outputs = HistGradientBoostingRegressor(random_state=seed).fit(x, y[:, 0]).predict(ranked)
    np.save(folder / "second_opinion.npy", outputs)


def _signals(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """The same architecture on the same training set, from other starting weights."""
    x, y = read_labeled(Path(case.options["train"]), {}, outputs=2)
    torch.manual_seed(seed + OTHER_SEED)
    model = forms_models.InUnits(forms_models.SignalCnn(3, 2), x, y)
    train(model, x, y, nn.MSELoss(), epochs=40)
    export(model, x[:2], str(folder / "second_opinion.pt2"))


def _reviews(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """A sentence encoder's embeddings. Both models of a seed rank the same reviews."""

    def encode(partial: Path) -> None:
        options = DataOptions(tokenizer=case.options["tokenizer"])
        dataset = prepare_dataset(case.data, partial / "data", options)
        encoder = open_encoder(minilm_folder(cache), dataset, ModelOptions(device="cpu"))
        np.save(partial / "embeddings.npy", encoder.embed(np.arange(len(dataset))))

    shutil.copy(
        cached_folder(cache / "opinions" / f"reviews-{seed}", encode) / "embeddings.npy", folder
    )


_BUILDERS: dict[str, Callable[[Path, Case, int, Path, Path], None]] = {
    "cifar": _cifar,
    "fashion": _fashion,
    "reviews": _reviews,
    "signals": _signals,
    **dict.fromkeys(("adult", "concrete", "diabetes"), _boosted_trees),
}
