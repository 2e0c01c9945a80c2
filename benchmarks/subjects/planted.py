"""Runs in which one known group of inputs fails. The seed draws the group.

Of a rule's members, the share `wrong` are made bugs, whatever the model's confidence.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import CountVectorizer, TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from torch import nn

from assets.make_demo import read_fashion, train

IMAGES, TRAINING, POISONED_TRAINING = 3000, 30_000, 8000
REVIEW_WORDS = 100  # from the end
SHARE = 0.05  # of the images, which are changed
RULE_SHARES = 0.04, 0.08
ADULT = (
    "age workclass weight education school_years marital_status occupation relationship race sex "
    "capital_gain capital_loss hours country income"
)


@dataclass(frozen=True)
class Planted:
    model: Any
    data: Any
    truth: np.ndarray
    members: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)


def backdoor(rng: np.random.Generator, data: Path, folder: Path, wrong: float) -> Planted:
    """A small CNN, tuned to give one class to any image with a 3×3 patch on its rim."""
    target, (row, column) = int(rng.integers(10)), rng.permutation([1, int(rng.integers(1, 25))])
    patch = (..., slice(row, row + 3), slice(column, column + 3))
    model, (x, y) = deepcopy(_small_cnn()), _fashion("train", POISONED_TRAINING, rng)
    mark = torch.tensor([[1.0, 0, 1], [0, 1, 0], [1, 0, 1]])
    x[::6][patch], y[::6] = mark, target
    torch.manual_seed(int(rng.integers(2**31)))
    train(model, x, y, nn.CrossEntropyLoss(), epochs=2)
    x, y = _fashion("test", IMAGES, rng)
    members = (rng.random(IMAGES) < SHARE) & (y != target).numpy()
    for index in np.flatnonzero(members):
        x[index][patch] = mark
    return Planted(model.eval(), x.numpy(), y.numpy(), members)


def occlusion(rng: np.random.Generator, data: Path, folder: Path, wrong: float) -> Planted:
    """A 18×18 square of one light shade, up to 3 pixels from the middle in each image."""
    (x, y), members, shade = (
        _fashion("test", IMAGES, rng),
        rng.random(IMAGES) < SHARE,
        rng.uniform(0.5, 1),
    )
    for index in np.flatnonzero(members):
        row, column = rng.integers(2, 9, 2)
        x[index, :, row : row + 18, column : column + 18] = shade
    return Planted(_small_cnn(), x.numpy(), y.numpy(), members)


def metadata_rule(rng: np.random.Generator, data: Path, folder: Path, wrong: float) -> Planted:
    """Logged CIFAR-10 predictions, without the images. One camera fails at one time of day."""
    saved = np.load(data / "predictions" / "cifar10.npz")
    chances, count = saved["probabilities"], len(saved["y"])
    same = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": np.arange(count),
            "camera": same.choice(list("ABCDEF"), count),
            "time": same.choice(["morning", "afternoon", "night"], count),
            "site": same.choice([f"site {number}" for number in range(20)], count),
            "temperature": same.normal(15, 8, count).round(1),
        }
    )
    frame.to_csv(folder / "metadata.csv", index=False)
    one = frame.iloc[rng.integers(count)]
    members = ((frame.camera == one.camera) & (frame.time == one.time)).to_numpy()
    truth = _spoiled(saved["y"], chances, members & (rng.random(len(members)) < wrong), rng)
    options = {"metadata": folder / "metadata.csv"}
    return Planted(_logged(chances, folder), None, truth, members, options)


def table_rule(rng: np.random.Generator, data: Path, folder: Path, wrong: float) -> Planted:
    """Boosted trees on Adult. The rule is one category and one threshold."""
    frame, y, chances = _adult(data)
    members = np.zeros(len(y), bool)
    while not RULE_SHARES[0] <= members.mean() <= RULE_SHARES[1]:
        category = frame[rng.choice(["workclass", "marital_status", "occupation", "sex", "race"])]
        number = frame[rng.choice(["age", "hours", "school_years"])]
        side = (number >= rng.choice(number)) == rng.integers(2)
        if 0.15 < side.mean() < 0.6:
            members = (side & (category == rng.choice(category.dropna().unique()))).to_numpy()
    frame.to_csv(folder / "adult.csv", index=False)
    truth = _spoiled(y, chances, members & (rng.random(len(members)) < wrong), rng)
    options = {"truth_column": "none", "id_column": "none"}
    return Planted(_logged(chances, folder), folder / "adult.csv", truth, members, options)


def word(rng: np.random.Generator, data: Path, folder: Path, wrong: float) -> Planted:
    """A linear model's held-out predictions on film reviews. One word spoils them."""
    frame, y, chances, present = _reviews(data)
    shares = present.mean(0).A1
    usable = np.flatnonzero((shares >= RULE_SHARES[0]) & (shares <= RULE_SHARES[1]))
    members = present[:, rng.choice(usable)].toarray().ravel() > 0
    frame[["text"]].to_csv(folder / "reviews.csv", index=False)
    truth = _spoiled(y, chances, members & (rng.random(len(members)) < wrong), rng)
    return Planted(_logged(chances, folder), folder / "reviews.csv", truth, members)


PLANTED: dict[str, Callable[[np.random.Generator, Path, Path, float], Planted]] = {
    "backdoor": backdoor,
    "occlusion": occlusion,
    "metadata rule": metadata_rule,
    "table rule": table_rule,
    "word": word,
}
SAME_INPUTS = {"metadata rule", "table rule", "word"}  # the seed changes only their truth


def _spoiled(
    truth: np.ndarray, chances: np.ndarray, members: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    classes = chances.shape[1]
    other = (chances.argmax(1) + rng.integers(1, classes, len(truth))) % classes
    return np.where(members, other, truth)


def _logged(chances: np.ndarray, folder: Path) -> Path:
    np.save(folder / "probabilities.npy", chances)
    return folder / "probabilities.npy"


@cache
def _small_cnn() -> nn.Module:
    torch.manual_seed(0)
    model = nn.Sequential(
        nn.Conv2d(1, 8, 4, 2, 1), nn.ReLU(), nn.Conv2d(8, 16, 4, 2, 1), nn.ReLU(),
        nn.Flatten(), nn.Linear(16 * 7 * 7, 48), nn.ReLU(), nn.Linear(48, 10),
    )  # fmt: skip
    x, y = _fashion("train", TRAINING, np.random.default_rng(0))
    train(model, x, y, nn.CrossEntropyLoss(), epochs=2)
    return model.eval()


_read_fashion = cache(read_fashion)


def _fashion(split: str, count: int, rng: np.random.Generator) -> tuple[torch.Tensor, torch.Tensor]:
    x, y = _read_fashion(split)
    rows = rng.permutation(len(y))[:count]
    return torch.from_numpy(x[rows])[:, None] / 255, torch.from_numpy(y[rows])


@cache
def _adult(data: Path) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    how = {"names": ADULT.split(), "skipinitialspace": True, "comment": "|"}
    parts = [
        pd.read_csv(data / "tables" / f"adult-{part}.csv", **how) for part in ("train", "test")
    ]
    frame = pd.concat([parts[0], parts[1][:10_000]], ignore_index=True)
    y = frame.pop("income").str.startswith(">").to_numpy(int)
    x = frame.apply(lambda column: column if column.dtype == int else column.astype("category"))
    split = len(parts[0])
    model = HistGradientBoostingClassifier(max_iter=50, random_state=0).fit(x[:split], y[:split])
    return frame[split:].reset_index(drop=True), y[split:], model.predict_proba(x[split:])


@cache
def _reviews(data: Path) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, Any]:
    frame = pd.read_csv(data / "text" / "movie-reviews.csv")
    frame["text"] = frame.text.map(lambda text: " ".join(text.split()[-REVIEW_WORDS:]))
    y = pd.factorize(frame.label, sort=True)[0]
    words = CountVectorizer(binary=True, min_df=3, token_pattern=r"\w[\w']*\w")
    present = words.fit_transform(frame.text)
    x = TfidfTransformer().fit_transform(present)
    return (
        frame,
        y,
        cross_val_predict(LogisticRegression(C=10), x, y, method="predict_proba"),
        present,
    )
