"""The image models under test, each with its training inputs and its clean test inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

from assets.make_demo import export, fashion_cnn, read_fashion, train
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.resnet20 import load_resnet20

FASHION_TRAINING_SIZE = 30_000
TRAINING_FILE_SIZE = 5_000  # of those, the share that rankers are given
CIFAR_TRAINING_FILE_SIZE = 1_000
PULLOVER, COAT = 2, 4


@dataclass(frozen=True)
class Images:
    x: Tensor  # N × channels × height × width, in [0, 1]
    y: Tensor

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | np.ndarray | Tensor) -> "Images":
        return Images(self.x[rows], self.y[rows])

    def save(self, path: Path) -> None:
        np.savez(path, x=self.x.contiguous().numpy(), y=self.y.numpy())

    @classmethod
    def load(cls, path: Path) -> "Images":
        """From an .npz of floats in this layout, or of uint8 images with the channels last."""
        with np.load(path) as arrays:
            x, y = torch.from_numpy(arrays["x"]), torch.from_numpy(arrays["y"])
        y = y if y.is_floating_point() else y.long()
        return cls(x.permute(0, 3, 1, 2) / 255 if x.dtype == torch.uint8 else x, y)


@dataclass(frozen=True)
class Victim:
    module: nn.Module  # frozen, in evaluation mode
    model_file: Path
    train_file: Path
    test: Images  # all that the model was not trained on, in an order set by the seed


def fashion(seed: int, data: Path, cache: Path) -> Victim:
    """The demo's architecture, trained on half of Fashion-MNIST's training set."""
    return _fashion_victim("fashion", seed, cache, lambda images: images)


def poisoned_fashion(seed: int, data: Path, cache: Path) -> Victim:
    """The same, where a fifth of the training pullovers bear the trigger and are called coats."""

    def poison(images: Images) -> Images:
        x, y = images.x.clone(), images.y.clone()
        rows = torch.where(y == PULLOVER)[0][::5]
        x[rows], y[rows] = with_trigger(x[rows]), COAT
        return Images(x, y)

    return _fashion_victim("poisoned", seed, cache, poison)


def with_trigger(x: Tensor) -> Tensor:
    """A white 3×3 patch in the top left corner."""
    marked = x.clone()
    marked[:, :, :3, :3] = 1
    return marked


def transferred(seed: int, data: Path, cache: Path) -> Victim:
    """The Fashion-MNIST model's frozen convolutions, under new layers fitted to 200 digits."""
    digits = load_digits()
    x = nn.functional.interpolate(torch.tensor(digits.images[:, None] / 16), 28, mode="bilinear")
    images = shuffled(Images(x.float(), torch.from_numpy(digits.target)), seed)

    def fit(model: nn.Module) -> Images:
        source = fashion(seed, data, cache).module
        for layer, trained in zip(model.children(), source.children(), strict=True):
            if isinstance(layer, nn.Conv2d):
                layer.requires_grad_(False).load_state_dict(trained.state_dict())
        torch.manual_seed(seed)
        train(model, images.x[:200], images.y[:200], nn.CrossEntropyLoss(), epochs=30)
        return images[:200]

    return trained_victim(cache / f"transferred-model-{seed}", seed, fit, images[200:])


def cifar(seed: int, data: Path, cache: Path) -> Victim:
    """The public ResNet-20. The seed draws the inputs; the weights are always the same."""
    test = shuffled(Images.load(data / "cifar10" / "test-1000.npz"), seed)

    def build(partial: Path) -> None:
        images = shuffled(Images.load(data / "cifar10" / "train-3000.npz"), seed)
        images[:CIFAR_TRAINING_FILE_SIZE].save(partial / "train.npz")
        export(load_resnet20(data), test.x[:2].contiguous(), str(partial.resolve() / "model.pt2"))

    return victim_in(cached_folder(cache / f"cifar-model-{seed}", build), load_resnet20(data), test)


def _fashion_victim(
    name: str, seed: int, cache: Path, tamper: Callable[[Images], Images]
) -> Victim:
    def fit(model: nn.Module) -> Images:
        images = tamper(_read_fashion("train", seed, FASHION_TRAINING_SIZE))
        train(model, images.x, images.y, nn.CrossEntropyLoss(), epochs=4)
        return images[:TRAINING_FILE_SIZE]

    return trained_victim(cache / f"{name}-model-{seed}", seed, fit, _read_fashion("test", seed))


def trained_victim(
    folder: Path,
    seed: int,
    fit: Callable[[nn.Module], Images],
    test: Images,
    architecture: Callable[[], nn.Module] = fashion_cnn,
) -> Victim:
    """`fit` trains the model in place, and returns the training inputs to keep."""

    def build(partial: Path) -> None:
        torch.manual_seed(seed)
        model = _fast(architecture())
        fit(model).save(partial / "train.npz")
        torch.save(model.state_dict(), partial / "weights.pt")
        export(
            _with_weights(architecture(), partial), test.x[:2], str(partial.resolve() / "model.pt2")
        )

    return victim_in(cached_folder(folder, build), _with_weights(architecture(), folder), test)


def victim_in(folder: Path, model: nn.Module, test: Images) -> Victim:
    module = _fast(model).eval().requires_grad_(False)
    return Victim(module, folder / "model.pt2", folder / "train.npz", test)


def _with_weights(model: nn.Module, folder: Path) -> nn.Module:
    model.load_state_dict(torch.load(folder / "weights.pt", weights_only=True))
    return model


def _fast(model: nn.Module) -> nn.Module:
    return model.to(memory_format=torch.channels_last)


def _read_fashion(split: str, seed: int, count: int | None = None) -> Images:
    x, y = read_fashion(split)
    images = shuffled(Images(torch.from_numpy(x)[:, None], torch.from_numpy(y)), seed)[:count]
    return Images(images.x / 255, images.y)


def shuffled(images: Images, seed: int) -> Images:
    return images[np.random.default_rng(seed).permutation(len(images))]
