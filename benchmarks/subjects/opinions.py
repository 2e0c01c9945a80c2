"""The second opinions that a subject is given. None has seen a label of the ranked inputs."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import nn

from assets.make_demo import train
from benchmarks.subjects import forms_models, image_models
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.case import Case
from benchmarks.subjects.forms import read_labeled, speech_classifier
from benchmarks.subjects.held_out import with_new_head
from benchmarks.subjects.image_models import Images
from benchmarks.subjects.pretrained import EfficientNetLite, outputs_of
from benchmarks.subjects.resnet20 import load_resnet20

OTHER_SEED = 10  # added to a seed for its second model
SECOND = "second_opinion.npy"  # logits, or a regression's values


def build_opinions(case: Case, seed: int, data: Path, cache: Path) -> dict[str, str]:
    """Return keywords of `create_run`, or none for a subject that has no second opinion."""
    build = _BUILDERS.get(case.name.partition("-")[0])
    if build is None:
        return {}
    folder = cached_folder(
        cache / "opinions" / f"{case.name}-{seed}",
        lambda partial: build(partial.resolve(), case, seed, data, cache),
    )
    return {file.stem: str(file) for file in folder.iterdir()}


def _cifar(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """The public ResNet-32, and EfficientNet-Lite0's features."""
    x = Images.load(case.data).x
    np.save(folder / SECOND, outputs_of(load_resnet20(data, depth=32), x))
    np.save(folder / "embeddings.npy", outputs_of(EfficientNetLite(features=True), x))


def _fashion(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """The same architecture, trained with another seed."""
    other = image_models.fashion(seed + OTHER_SEED, data, cache / "images").module
    np.save(folder / SECOND, outputs_of(other, Images.load(case.data).x))


def _boosted_trees(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """Boosted trees, fitted to the model's own training rows."""
    classes = 0 if "task" in case.options else 2
    options = {key: each for key, each in case.options.items() if key in ("truth_column", "scale")}
    x, y = read_labeled(Path(case.options["train"]), options, classes=classes)
    options["train"] = case.options["train"]  # it sets the encoding of the columns
    ranked, _ = read_labeled(case.data, options, classes=classes)
    if classes:
        trees = HistGradientBoostingClassifier(random_state=seed).fit(x, y)
        outputs = np.log(trees.predict_proba(ranked))
    else:
        outputs = HistGradientBoostingRegressor(random_state=seed).fit(x, y[:, 0]).predict(ranked)
    np.save(folder / SECOND, outputs)


def _signals(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """The same architecture on the same training set, from other starting weights."""
    x, y = read_labeled(Path(case.options["train"]), {}, outputs=2)
    torch.manual_seed(seed + OTHER_SEED)
    model = forms_models.InUnits(forms_models.SignalCnn(3, 2), x, y)
    train(model, x, y, nn.MSELoss(), epochs=40)
    np.save(folder / SECOND, model(read_labeled(case.data, {}, outputs=2)[0]).detach())


def _bag_of_words(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """A logistic regression on the TF-IDF weights of the model's own training texts."""
    seen, ranked = pd.read_csv(case.options["train"]), pd.read_csv(case.data)
    model = make_pipeline(TfidfVectorizer(sublinear_tf=True), LogisticRegression(C=10))
    np.save(folder / SECOND, model.fit(seen.text, seen.label).predict_log_proba(ranked.text))


def _speech(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """The same architecture on the same training set, from other starting weights."""
    options = {key: each for key, each in case.options.items() if key != "train"}
    torch.manual_seed(seed + OTHER_SEED)
    model = speech_classifier(*read_labeled(Path(case.options["train"]), options, classes=10))
    np.save(folder / SECOND, model(read_labeled(case.data, options, classes=10)[0]).detach())


def _imagenet(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """EfficientNet-Lite0."""
    np.save(folder / SECOND, outputs_of(EfficientNetLite(), Images.load(case.data).x))


def _objects(folder: Path, case: Case, seed: int, data: Path, cache: Path) -> None:
    """A new last layer on EfficientNet-Lite0, fitted to the model's own training crops."""
    model = with_new_head(EfficientNetLite(features=True), Images.load(case.options["train"]))
    np.save(folder / SECOND, outputs_of(model, Images.load(case.data).x))


# By the first word of a subject's name.
_BUILDERS: dict[str, Callable[[Path, Case, int, Path, Path], None]] = {
    "cifar": _cifar,
    "fashion": _fashion,
    "resnet18": _imagenet,
    "objects": _objects,
    "speakers": _speech,
    "signals": _signals,
    **dict.fromkeys(("reviews", "emotions"), _bag_of_words),
    **dict.fromkeys(("adult", "cancer", "concrete", "diabetes"), _boosted_trees),
}
