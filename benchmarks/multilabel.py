"""Multi-label ranking on GoEmotions (Demszky and others, 2020), and other ways to combine classes.

python -m benchmarks.multilabel DATA_FOLDER [--seeds 0 1 2] [--tune]

With --tune, the last 3,000 training comments are held out and ranked in place of the test set.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.feature_extraction.text import CountVectorizer
from torch import Tensor, nn

from benchmarks import markdown
from certpri_core import prioritize, rauc

CLASSES, TOKENS, HELD_OUT = 28, 32, 3000
Level = Callable[[Tensor], Tensor]
# Each is a log-odds, from the classes' distances to their thresholds.
COMBINATIONS: dict[str, Level] = {
    "γ_L of the nearest class": lambda m: m.amin(1),
    "γ_L of the chance that no class flips": lambda m: m.sigmoid().prod(1).logit(),
    "γ_L of −ln 2E": lambda m: -(2 * (-m).sigmoid().sum(1)).log(),
}


class Bag(nn.Module):
    """An MLP on the sum of the words' vectors, or a linear layer on their mean."""

    def __init__(self, words: int, deep: bool) -> None:
        super().__init__()
        self.deep, self.embed = deep, nn.Embedding(words, 48, padding_idx=0)
        self.embed.weight.data *= 0.1
        hidden = [nn.Dropout(0.3), nn.Linear(48, 48), nn.ReLU()] if deep else []
        self.head = nn.Sequential(*hidden, nn.Linear(48, CLASSES))

    def on_vectors(self, vectors: Tensor, ids: Tensor) -> Tensor:
        kept = (ids > 0)[..., None]
        total = (vectors * kept).sum(1)
        return self.head(total if self.deep else total / kept.sum(1).clamp(min=1))

    def forward(self, ids: Tensor) -> Tensor:
        return self.on_vectors(self.embed(ids), ids)


def load(folder: Path, tune: bool) -> tuple[int, list[tuple[Tensor, Tensor]]]:
    train, test = (
        pd.read_csv(folder / f"goemotions-{part}.tsv", sep="\t", dtype=str, quoting=3)
        for part in ("train", "test")
    )
    if tune:
        train, test = train[:-HELD_OUT], train[-HELD_OUT:]
    counter = CountVectorizer(min_df=2).fit(train["text"])
    split, words = counter.build_analyzer(), counter.vocabulary_

    def tensors(frame: pd.DataFrame) -> tuple[Tensor, Tensor]:
        ids, truth = (
            torch.zeros(len(frame), TOKENS, dtype=torch.long),
            torch.zeros(len(frame), CLASSES),
        )
        for row, (text, labels) in enumerate(zip(frame["text"], frame["labels"], strict=True)):
            found = [words.get(word, -1) + 2 for word in split(text)][:TOKENS]
            ids[row, : len(found)] = torch.tensor(found)
            truth[row, list(map(int, labels.split(",")))] = 1
        return ids, truth

    return len(words) + 2, [tensors(train), tensors(test)]


def trained(words: int, ids: Tensor, truth: Tensor, seed: int, deep: bool) -> Bag:
    torch.manual_seed(seed)
    model = Bag(words, deep)
    optimizer = torch.optim.Adam(model.parameters(), 3e-3 if deep else 1e-2)
    for _ in range(6):
        for rows in torch.randperm(len(ids)).split(128):
            optimizer.zero_grad()
            nn.functional.binary_cross_entropy_with_logits(model(ids[rows]), truth[rows]).backward()
            optimizer.step()
    return model.eval()


def other_gamma(model: Bag, ids: Tensor, level: Level) -> np.ndarray:
    vectors = model.embed(ids).detach().requires_grad_()
    p = level(model.on_vectors(vectors, ids).double().abs()).sigmoid()
    slopes = torch.autograd.grad(p.sum(), vectors)[0]
    return (p * p.log1p() / slopes.flatten(1).norm(dim=1)).detach().numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--tune", action="store_true")
    arguments = parser.parse_args()
    words, (train, (ids, truth)) = load(arguments.data / "multilabel", arguments.tune)
    figures: dict[str, dict[bool, list]] = defaultdict(lambda: defaultdict(list))
    for deep, seed in product((True, False), arguments.seeds):
        model = trained(words, *train, seed, deep)
        p = model(ids).detach().sigmoid().numpy()
        errors = ((p >= 0.5) != truth.numpy()).sum(1)
        scores = {"Σ min(p, 1 − p)": -np.minimum(p, 1 - p).sum(1)}
        for method in ("certpri", "deepgini", "entropy", "margin", "random"):
            ranking = prioritize(model, ids, task="multilabel", method=method, refine=0, seed=seed)
            scores[method] = ranking.score
        scores |= {name: other_gamma(model, ids, level) for name, level in COMBINATIONS.items()}
        for name, score in scores.items():
            figures[name][deep].append(rauc(errors[np.argsort(score, kind="stable")]))
    rows = ([name, *map(markdown.spread, each.values())] for name, each in figures.items())
    print(markdown.table(["Order", "MLP", "Linear"], rows))


if __name__ == "__main__":
    main()
