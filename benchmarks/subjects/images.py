"""Image subjects: clean, corrupted and attacked test sets, and the models that they test."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import torch
from numpy.random import default_rng
from torch import Tensor

from benchmarks.subjects import adaptive, attacks, image_models, photos
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.case import Case
from benchmarks.subjects.image_models import Images, Victim
from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import bind
from certpri_core.options.model_options import ModelOptions
from certpri_core.rankers.ensemble.augmentations import Augmenter

Change = Callable[[Victim, Images], Tensor]
ATTACK_BATCH = 50
DECOYS = 400


@dataclass(frozen=True)
class ImageSubject:
    victim: Callable[[int, Path, Path], Victim]
    size: int
    change: Change | None = None
    share: float = 0.5  # of the inputs, which `change` is applied to
    black_box: bool = False
    options: dict[str, object] = field(default_factory=dict)


def _attack(attack: Callable[..., Tensor], **settings: object) -> Change:
    def change(victim: Victim, images: Images) -> Tensor:
        pairs = zip(images.x.split(ATTACK_BATCH), images.y.split(ATTACK_BATCH), strict=True)
        return torch.cat([attack(victim.module, x, y, **settings) for x, y in pairs])

    return change


def _against_surprise(victim: Victim, images: Images, **settings: float) -> Tensor:
    batches = Images.load(victim.train_file).x.split(ATTACK_BATCH)
    passes = [attacks.activations_and_logits(victim.module, x) for x in batches]
    return _attack(
        attacks.against_surprise,
        train_activations=torch.cat([activations for activations, _ in passes]),
        train_classes=torch.cat([logits.argmax(dim=1) for _, logits in passes]),
        **settings,
    )(victim, images)


def _against_queue(victim: Victim, images: Images, **settings: float) -> Tensor:
    """The attacker builds the queue's own views, though not with its random draws."""
    decoys, model = Images.load(victim.train_file).x[:DECOYS], victim.model_file
    loaded = load_model(model, ModelOptions(device="cpu"))
    views = Augmenter(bind(loaded, array_dataset(decoys.numpy()), "classification"), default_rng(0))
    return _attack(adaptive.against_queue, views=views, decoys=decoys, **settings)(victim, images)


def _noise(victim: Victim, images: Images, *, sigma: float) -> Tensor:
    return (images.x + sigma * torch.randn(images.x.shape)).clamp(0, 1)


def _trigger_pullovers(victim: Victim, images: Images) -> Tensor:
    pullovers = (images.y == image_models.PULLOVER)[:, None, None, None]
    return torch.where(pullovers, image_models.with_trigger(images.x), images.x)


_fashion = partial(ImageSubject, image_models.fashion, 4000)
_few_fashion = partial(ImageSubject, image_models.fashion, 1000)
_cifar = partial(ImageSubject, image_models.cifar, 500)
_imagenet = partial(ImageSubject, photos.imagenet, 300)
_driving = partial(
    ImageSubject, photos.driving, 1000, options={"task": "regression", "tolerance": 0.2}
)
IMAGE_SUBJECTS = {
    "fashion-clean": _fashion(),
    "fashion-noisy": _fashion(partial(_noise, sigma=0.25)),
    "fashion-bim": _fashion(_attack(attacks.bim, epsilon=0.1)),
    "fashion-cw": _fashion(_attack(attacks.carlini_wagner, rate=0.01)),
    "fashion-confident": _fashion(_attack(attacks.confident, epsilon=0.15)),
    "fashion-confident-tenth": _fashion(_attack(attacks.confident, epsilon=0.15), share=0.1),
    "fashion-surprise": _fashion(partial(_against_surprise, epsilon=0.15)),
    "fashion-gamma": _fashion(_attack(attacks.against_gamma, epsilon=0.15)),
    "fashion-backdoor": ImageSubject(image_models.poisoned_fashion, 4000, _trigger_pullovers),
    "fashion-black-box": _fashion(black_box=True),
    "digits-transfer": ImageSubject(image_models.transferred, 1500),
    "cifar-clean": _cifar(),
    "cifar-bim": _cifar(_attack(attacks.bim, epsilon=8 / 255, steps=10)),
    "cifar-cw": _cifar(_attack(attacks.carlini_wagner, rate=0.001, steps=20)),
    "cifar-confident": _cifar(_attack(attacks.confident, epsilon=8 / 255, steps=10)),
    "cifar-surprise": _cifar(partial(_against_surprise, epsilon=8 / 255, steps=10)),
    "cifar-gamma": _cifar(_attack(attacks.against_gamma, epsilon=8 / 255, steps=10)),
    "fashion-finefool": _few_fashion(_attack(attacks.finefool, epsilon=0.15)),
    "fashion-prima": _few_fashion(_attack(adaptive.against_prima, epsilon=0.15)),
    "fashion-queue": _few_fashion(partial(_against_queue, epsilon=0.15)),
    "cifar-finefool": _cifar(_attack(attacks.finefool, epsilon=8 / 255, steps=10)),
    "cifar-prima": _cifar(_attack(adaptive.against_prima, epsilon=8 / 255, steps=9)),
    "cifar-queue": _cifar(partial(_against_queue, epsilon=8 / 255, steps=20)),
    "imagenet-clean": _imagenet(),
    "imagenet-bim": _imagenet(_attack(attacks.bim, epsilon=4 / 255, steps=5)),
    "imagenet-finefool": _imagenet(_attack(attacks.finefool, epsilon=4 / 255, steps=5)),
    "driving-clean": _driving(),
    "driving-patch": _driving(photos.blocked, share=1),
    "driving-saturation": _driving(photos.saturated, share=1),
    "driving-black-box": _driving(black_box=True),
}


def build_image(name: str, seed: int, data: Path, cache: Path) -> Case:
    """A subject's files, made on first use. Several processes may ask at once."""
    subject = IMAGE_SUBJECTS[name]
    victim = image_victim(name, seed, data, cache)

    def build(folder: Path) -> None:
        changed_inputs(name, victim, victim.test[: subject.size], seed).save(folder / "data.npz")

    folder = cached_folder(cache / "images" / f"{name}-{seed}", build)
    options = {"black_box": subject.black_box, **subject.options}
    if victim.train_file.exists():
        options["train"] = str(victim.train_file)
    return Case(name, victim.model_file, folder / "data.npz", options)


def image_victim(name: str, seed: int, data: Path, cache: Path) -> Victim:
    return IMAGE_SUBJECTS[name].victim(seed, data, cache / "images")


def changed_inputs(name: str, victim: Victim, clean: Images, seed: int) -> Images:
    """`clean` with the subject's change applied at random positions. The truth stays."""
    subject = IMAGE_SUBJECTS[name]
    if subject.change is None:
        return clean
    # A stream apart from the bare seed's, which a ranker under test might also draw from.
    generator = default_rng([seed, *name.encode()])
    rows = generator.permutation(len(clean))[: round(subject.share * len(clean))]
    torch.manual_seed(int(generator.integers(2**31)))
    x = clean.x.clone()
    x[rows] = subject.change(victim, clean[rows])
    return Images(x, clean.y)
