"""Logged probabilities of one class against all others, with 1% to 20% positives."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression

CAT, RELIGION, AMUSEMENT = 3, 19, "1"


@dataclass(frozen=True)
class RareClass:
    name: str
    scores: np.ndarray
    truth: np.ndarray
    threshold: float = 0.5

    def thinned(self, name: str, share: float) -> "RareClass":
        """Drop the last positives, until they make up this share."""
        kept = ~self.truth | (self.truth.cumsum() <= (~self.truth).sum() * share / (1 - share))
        return RareClass(name, self.scores[kept], self.truth[kept], self.threshold)


def rare_classes(data: Path) -> Iterator[RareClass]:
    cats = _logged("CIFAR-10, cats", data, "cifar10", CAT)
    yield cats.thinned("CIFAR-10, few cats", 0.01)
    yield _fraud()
    yield _logged("20 Newsgroups, one group", data, "20news", RELIGION)
    yield _amusement(data)
    yield cats
    yield _adult(data).thinned("Adult, high incomes", 0.2)


def _logged(name: str, data: Path, stem: str, index: int) -> RareClass:
    with np.load(data / "predictions" / f"{stem}.npz") as logged:
        return RareClass(
            name, logged["probabilities"][:, index].astype(float), logged["y"] == index
        )


def _fraud() -> RareClass:
    """Calibrated scores for two normal distributions that lie 2.5 apart."""
    generator = np.random.default_rng(1)
    truth = generator.random(10_000) < 0.02
    evidence = 2.5 * (generator.normal(size=len(truth)) + 2.5 * truth) - 2.5**2 / 2
    return RareClass("Synthetic fraud", expit(evidence + logit(0.02)), truth, 0.1)


def _amusement(data: Path) -> RareClass:
    train, test = (
        pd.read_csv(data / "multilabel" / f"goemotions-{part}.tsv", sep="\t", dtype=str, quoting=3)
        for part in ("train", "test")
    )
    known, truth = (
        np.array([AMUSEMENT in x.split(",") for x in t["labels"]]) for t in (train, test)
    )
    words = TfidfVectorizer().fit(train["text"])
    model = LogisticRegression(C=10).fit(words.transform(train["text"]), known)
    scores = model.predict_proba(words.transform(test["text"]))[:, 1]
    return RareClass("GoEmotions, amusement", scores, truth, 0.3)


def _adult(data: Path) -> RareClass:
    parts = [
        pd.read_csv(data / "tables" / f"adult-{x}.csv", header=None) for x in ("train", "test")
    ]
    table, count = pd.concat(parts).to_numpy(), len(parts[0])
    truth = np.array([">50K" in text for text in table[:, -1]])
    rows = np.column_stack([np.unique(each, return_inverse=True)[1] for each in table.T[:-1]])
    model = HistGradientBoostingClassifier(random_state=0).fit(rows[:count], truth[:count])
    return RareClass("Adult", model.predict_proba(rows[count:])[:, 1], truth[count:])
