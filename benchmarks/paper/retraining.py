"""Does retraining on the head of an order help, on inputs that were not retrained on?"""

import copy
from functools import cached_property, partial

import numpy as np
import torch
from torch import nn

from benchmarks.paper.trial import Trial
from benchmarks.subjects.image_models import Images
from benchmarks.subjects.images import build_image, changed_inputs, image_victim

REPEATS = 5  # of each chosen input, in one pass over them and the training file
LEARNING_RATE = 5e-4
BATCH = 64


class Retraining:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._subject = (trial.entry.name, trial.seed, trial.data, trial.cache)

    def gain(self, method: str | None, share: float = 0) -> float:
        """Points of accuracy gained. With no method nothing is added, which is the control."""
        return self._trial.stored(f"retrain-{method}-{share}", partial(self._gain, method, share))

    def _gain(self, method: str | None, share: float) -> float:
        model, train, ranked, held_out, before = self._material
        order = np.arange(0) if method is None else self._trial.result(method).order
        chosen = ranked[np.tile(order[: round(share * len(ranked))], REPEATS)]
        mixed = Images(torch.cat([train.x, chosen.x]), torch.cat([train.y, chosen.y]))
        return 100 * (accuracy(retrained(model, mixed, self._trial.seed), held_out) - before)

    @cached_property
    def _material(self) -> tuple[nn.Module, Images, Images, Images, float]:
        """The held-out inputs are the rest of the test set, changed as the ranked ones were."""
        victim, ranked = image_victim(*self._subject), Images.load(build_image(*self._subject).data)
        rest = victim.test[len(ranked) :]
        held_out = changed_inputs(self._trial.entry.name, victim, rest, self._trial.seed)
        train = Images.load(victim.train_file)
        return victim.module, train, ranked, held_out, accuracy(victim.module, held_out)


def retrained(model: nn.Module, images: Images, seed: int) -> nn.Module:
    """A copy after one pass. The rate falls to zero, so the last batches add little noise."""
    model = copy.deepcopy(model).requires_grad_()
    order = torch.randperm(len(images), generator=torch.Generator().manual_seed(seed))
    batches = order.split(BATCH)
    optimizer = torch.optim.Adam(model.parameters(), lr=LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, len(batches))
    for rows in batches:
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(images.x[rows]), images.y[rows]).backward()
        optimizer.step()
        schedule.step()
    return model


@torch.no_grad()
def accuracy(model: nn.Module, images: Images) -> float:
    predicted = torch.cat([model(x).argmax(dim=1) for x in images.x.split(BATCH)])
    return float((predicted == images.y).float().mean())
