"""The paper's two larger image subjects, at a size that suits a small CPU."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import torch
from PIL import Image, ImageOps
from torch import Tensor, nn
from torchvision.transforms import functional

from assets.make_demo import export, train
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.image_models import Images, Victim, shuffled, trained_victim, victim_in
from benchmarks.subjects.pretrained import SIDE, EfficientNetLite

FRAME = (80, 40)  # width and height
TRAINING_FRAMES, GAP = 1500, 50  # neighbours in time are alike, so some lie between the two sets


def imagenet(seed: int, data: Path, cache: Path) -> Victim:
    """EfficientNet-Lite0, with no training inputs. The seed draws the photos."""
    photos, model = imagenet_photos(data), EfficientNetLite()

    def build(partial: Path) -> None:
        export(model, photos.x[:2], str(partial.resolve() / "model.pt2"))

    folder = cached_folder(cache / "imagenet-model", build)
    return victim_in(folder, model, shuffled(photos, seed))


def imagenet_photos(data: Path) -> Images:
    def central(photo: Image.Image) -> Image.Image:
        return functional.center_crop(functional.resize(photo, SIDE * 8 // 7), SIDE)

    source = data / "imagenet"
    return Images(*_read(source / "samples.zip", source / "truth.csv", central))


def driving(seed: int, data: Path, cache: Path) -> Victim:
    """Trained on the first part of a drive, and tested on the rest."""
    source = data / "driving"
    x, y = _read(source / "frames.zip", source / "steering.csv", lambda f: ImageOps.fit(f, FRAME))
    frames = Images(x, y.float()[:, None])

    def fit(model: nn.Module) -> Images:
        seen = frames[:TRAINING_FRAMES]
        both_ways = torch.cat([seen.x, seen.x.flip(3)]), torch.cat([seen.y, -seen.y])
        train(model, *both_ways, nn.MSELoss(), epochs=8)
        return seen

    test = shuffled(frames[TRAINING_FRAMES + GAP :], seed)
    return trained_victim(cache / f"driving-model-{seed}", seed, fit, test, dave2)


def dave2() -> nn.Module:
    """Five convolutions and four dense layers, like NVIDIA's DAVE-2, at half its width."""
    layers: list[nn.Module] = [nn.GroupNorm(1, 3, affine=False)]
    for shape in [(3, 12, 5, 2), (12, 18, 5, 2), (18, 24, 3, 1), (24, 32, 3, 1), (32, 32, 3, 1)]:
        layers += [nn.Conv2d(*shape), nn.ELU()]
    layers.append(nn.Flatten())
    for widths in [(32 * 11, 100), (100, 50), (50, 10)]:
        layers += [nn.Linear(*widths), nn.ELU()]
    return nn.Sequential(*layers, nn.Linear(10, 1))


def blocked(victim: Victim, images: Images) -> Tensor:
    """A random tenth of each frame's pixels turn black."""
    return images.x * (torch.rand_like(images.x[:, :1]) >= 0.1)


def saturated(victim: Victim, images: Images) -> Tensor:
    """Each frame's saturation is multiplied by a random factor from 0 to 3."""
    return torch.stack(
        [functional.adjust_saturation(x, 3 * torch.rand(1).item()) for x in images.x]
    )


def _read(
    archive: Path, truth: Path, shape: Callable[[Image.Image], Image.Image]
) -> tuple[Tensor, Tensor]:
    table = pd.read_csv(truth)
    with zipfile.ZipFile(archive) as files:
        pictures = [shape(Image.open(files.open(name)).convert("RGB")) for name in table["id"]]
    x = torch.stack([functional.to_tensor(picture) for picture in pictures])
    return x, torch.tensor(table.iloc[:, 1].to_numpy())
