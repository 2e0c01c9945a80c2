"""ResNet-20 for CIFAR-10 (He, Zhang, Ren and Sun, 2016), with zero-padded shortcuts.

The layer names are those of Yerlan Idelbayev's public checkpoint. The file also works as a
user's `model.py`: `--model-code resnet20.py --trust-code`.
"""

from pathlib import Path

import torch
from torch import nn
from torch.nn import functional


class Block(nn.Module):
    def __init__(self, width_in: int, width: int) -> None:
        super().__init__()
        self.added = width - width_in  # a block that widens also halves the image
        self.conv1 = nn.Conv2d(width_in, width, 3, 2 if self.added else 1, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(width)
        self.conv2 = nn.Conv2d(width, width, 3, 1, 1, bias=False)
        self.bn2 = nn.BatchNorm2d(width)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        residual = self.bn2(self.conv2(functional.relu(self.bn1(self.conv1(x)))))
        if self.added > 0:
            x = functional.pad(x[:, :, ::2, ::2], (0, 0, 0, 0, self.added // 2, self.added // 2))
        return functional.relu(residual + x)


def _stage(width_in: int, width: int, blocks: int) -> nn.Sequential:
    return nn.Sequential(Block(width_in, width), *(Block(width, width) for _ in range(blocks - 1)))


class ResNet20(nn.Module):
    """N×3×32×32 in [0, 1] → logits. A depth of 32 makes it ResNet-32."""

    mean: torch.Tensor
    std: torch.Tensor

    def __init__(self, depth: int = 20) -> None:
        super().__init__()
        for name, values in (("mean", (0.485, 0.456, 0.406)), ("std", (0.229, 0.224, 0.225))):
            self.register_buffer(name, torch.tensor(values).reshape(3, 1, 1), persistent=False)
        self.conv1 = nn.Conv2d(3, 16, 3, 1, 1, bias=False)
        self.bn1 = nn.BatchNorm2d(16)
        self.layer1, self.layer2, self.layer3 = (
            _stage(*widths, blocks=depth // 6) for widths in ((16, 16), (16, 32), (32, 64))
        )
        self.linear = nn.Linear(64, 10)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = functional.relu(self.bn1(self.conv1((x - self.mean) / self.std)))
        return self.linear(self.layer3(self.layer2(self.layer1(x))).mean(dim=(2, 3)))


def build_model() -> nn.Module:
    return ResNet20()


def load_resnet20(data: Path, depth: int = 20) -> nn.Module:
    """The trained model, from the folder that holds `cifar10/`."""
    path = data / "cifar10" / f"resnet{depth}-checkpoint.th"
    weights = torch.load(path, map_location="cpu", weights_only=True)["state_dict"]
    model = ResNet20(depth)
    model.load_state_dict({key.removeprefix("module."): value for key, value in weights.items()})
    return model.eval()
