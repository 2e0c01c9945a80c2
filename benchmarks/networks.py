"""The networks whose speed is measured. Weights do not change it, so the large ones have none."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import timm
import torch
import torchvision
import transformers
from torch import nn

from assets.make_demo import fashion_cnn
from benchmarks.subjects.resnet20 import load_resnet20

ASSETS = Path(__file__).parent.parent / "assets"
TOKENS = 128


@dataclass(frozen=True)
class Network:
    name: str
    module: nn.Module
    inputs: torch.Tensor  # all are screened
    refined: int  # how many of them are refined
    sizes: tuple[int, ...]  # among which the bare loop takes its best batch size

    def bare(self) -> tuple[Callable[..., Any], torch.Tensor]:
        """Return the frozen network as a function of points, and its inputs as points."""
        module: Any = copy.deepcopy(self.module).requires_grad_(False)
        if not self.inputs.is_floating_point():
            points = module.get_input_embeddings()(self.inputs)
            return lambda batch: module(inputs_embeds=batch).logits, points
        layout = torch.channels_last
        return module.to(memory_format=layout), self.inputs.contiguous(memory_format=layout)


def small_cnn(data: Path) -> Network:
    module = fashion_cnn().eval()
    module.load_state_dict(torch.export.load(ASSETS / "fashion-cnn.pt2").state_dict)
    clothes = torch.from_numpy(np.load(ASSETS / "fashion-mnist-2000.npz")["x"][:1024])[:, None]
    return Network("Small CNN", module, clothes / 255, 128, (64, 128, 256, 512))


def resnet20(data: Path) -> Network:
    photos = torch.from_numpy(np.load(data / "cifar10" / "test-1000.npz")["x"][:256])
    images = photos.permute(0, 3, 1, 2).contiguous() / 255
    return Network("ResNet-20", load_resnet20(data), images, 16, (32, 64, 128, 256))


def _for_photos(name: str, module: nn.Module) -> Network:
    images = torch.rand(16, 3, 224, 224)
    for norm in module.modules():
        if isinstance(norm, nn.BatchNorm2d):
            norm.momentum = 1  # or activations would fade into slow, subnormal numbers
    with torch.no_grad():
        module.train()(images[:2])
    return Network(name, module.eval(), images, 2, (2, 4, 8, 16))


def resnet50(data: Path) -> Network:
    return _for_photos("ResNet-50", torchvision.models.resnet50())


def efficientnet(data: Path) -> Network:
    return _for_photos("EfficientNet-Lite0", timm.create_model("efficientnet_lite0"))


def vit(data: Path) -> Network:
    return _for_photos("ViT-S/16", timm.create_model("vit_small_patch16_224"))


def minilm(data: Path) -> Network:
    """Every text fills its length, so neither side has padding to skip."""
    sizes: dict[str, Any] = {"hidden_size": 384, "num_hidden_layers": 6, "intermediate_size": 1536}
    module = transformers.BertForSequenceClassification(transformers.BertConfig(**sizes))
    ids = torch.randint(1000, 30_000, (16, TOKENS))
    return Network("MiniLM-L6", module.eval(), ids, 2, (2, 4, 8, 16))


NETWORKS = {
    build.__name__: build for build in (small_cnn, resnet20, resnet50, efficientnet, vit, minilm)
}
