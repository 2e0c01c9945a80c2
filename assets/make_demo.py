"""Make the demo's files: `python -m assets.make_demo [diabetes] [digits] [fashion] [fashion-v2]`.

Needs Debian's package dataset-fashion-mnist. The other data comes with scikit-learn.
"""

import gzip
import sys
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from sklearn.datasets import load_diabetes, load_digits
from torch import nn

HERE = Path(__file__).parent
FASHION_FOLDER = Path("/usr/share/datasets/fashion-mnist")
MOST_DEGREES = 60
FASHION_CLASSES = [
    "T-shirt/top", "Trouser", "Pullover", "Dress", "Coat",
    "Sandal", "Shirt", "Sneaker", "Bag", "Ankle boot",
]  # fmt: skip


def read_fashion(split: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the images (uint8, N×28×28) and labels of the "train" or the "test" split."""
    prefix = {"train": "train", "test": "t10k"}[split]

    def read(name: str, header: int) -> np.ndarray:
        content = gzip.decompress((FASHION_FOLDER / f"{prefix}-{name}-ubyte.gz").read_bytes())
        return np.frombuffer(content, np.uint8, offset=header).copy()

    return read("images-idx3", 16).reshape(-1, 28, 28), read("labels-idx1", 8).astype(np.int64)


def fashion_cnn() -> nn.Sequential:
    """Return a CNN that maps N×1×28×28 pixels in [0, 1] to ten logits."""
    return nn.Sequential(
        nn.Conv2d(1, 16, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2),
        nn.Conv2d(16, 32, 3, padding=1), nn.ReLU(), nn.MaxPool2d(2),
        nn.Flatten(), nn.Linear(32 * 7 * 7, 64), nn.ReLU(), nn.Linear(64, 10),
    )  # fmt: skip


class Regressor(nn.Module):
    """A small MLP that takes and gives values in the table's own units."""

    def __init__(self, x: torch.Tensor, y: torch.Tensor) -> None:
        super().__init__()
        self.x_mean, self.x_spread = nn.Buffer(x.mean(0)), nn.Buffer(x.std(0))
        self.y_mean, self.y_spread = float(y.mean()), float(y.std())
        self.layers = nn.Sequential(
            nn.Linear(x.shape[1], 32), nn.ReLU(), nn.Linear(32, 16), nn.ReLU(), nn.Linear(16, 1)
        )

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.layers((x - self.x_mean) / self.x_spread) * self.y_spread + self.y_mean


def train(
    model: nn.Module,
    x: torch.Tensor,
    y: torch.Tensor,
    loss: nn.Module,
    epochs: int,
    rate: float = 2e-3,
) -> None:
    optimizer = torch.optim.Adam(model.parameters(), lr=rate)
    for _ in range(epochs):
        for rows in torch.randperm(len(x)).split(128):
            optimizer.zero_grad()
            loss(model(x[rows]), y[rows]).backward()
            optimizer.step()


def export(model: nn.Module, example: torch.Tensor, name: str) -> None:
    program = torch.export.export(
        model.eval(), (example.clone(),), dynamic_shapes=({0: torch.export.Dim("batch")},)
    )
    for node in program.graph.nodes:
        node.meta.pop("stack_trace", None)  # it would record this computer's paths
    torch.export.save(program, HERE / name)


def make_fashion() -> None:
    images, labels = read_fashion("train")
    x = torch.from_numpy(images)[:, None] / 255
    model = fashion_cnn()
    train(model, x, torch.from_numpy(labels), nn.CrossEntropyLoss(), epochs=4)
    export(model, x[:2], "fashion-cnn.pt2")
    images, labels = read_fashion("test")
    np.savez_compressed(HERE / "fashion-mnist-2000.npz", x=images[:2000], y=labels[:2000])
    (HERE / "fashion-classes.txt").write_text("\n".join(FASHION_CLASSES) + "\n")


def make_fashion_v2() -> None:
    """Train the same CNN for longer, with dropout, and at a lower rate at the end."""
    images, labels = read_fashion("train")
    x, model = torch.from_numpy(images)[:, None] / 255, fashion_cnn()
    with_dropout = nn.Sequential(*model[:7], nn.Dropout(0.3), *model[7:])
    for epochs, rate in ((9, 2e-3), (3, 4e-4)):
        train(with_dropout, x, torch.from_numpy(labels), nn.CrossEntropyLoss(), epochs, rate)
    export(model, x[:2], "fashion-cnn-v2.pt2")


def make_diabetes() -> None:
    table = load_diabetes(as_frame=True, scaled=False).frame.sample(frac=1, random_state=0)
    values = torch.tensor(table.to_numpy(), dtype=torch.float32)[:292]
    x, y = values[:, :-1], values[:, -1:]
    model = Regressor(x, y)
    train(model, x, y, nn.MSELoss(), epochs=40)
    export(model, x[:2], "diabetes-mlp.pt2")
    table.iloc[292:].to_csv(HERE / "diabetes-150.csv", index=False)


class Degrees(nn.Module):
    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * MOST_DEGREES


def turned(digits: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the 8×8 digits at 32×32 (uint8), each turned clockwise at random, and the angles."""
    angles = random.integers(-MOST_DEGREES, MOST_DEGREES + 1, len(digits))
    smooth = Image.Resampling.BICUBIC
    pictures = (
        Image.fromarray((np.pad(digit, 1) * 255 / 16).astype(np.uint8)).resize((32, 32), smooth)
        for digit in digits
    )
    images = [picture.rotate(-a, smooth) for picture, a in zip(pictures, angles, strict=True)]
    return np.array(images), angles.astype(np.float32)


def make_digits() -> None:
    digits, random = load_digits().images, np.random.default_rng(0)
    images, angles = turned(digits[:100], random)  # so few that the model has bugs to find
    x = torch.from_numpy(images)[:, None] / 255
    model = nn.Sequential(
        nn.Conv2d(1, 8, 5, 2, 2), nn.ReLU(), nn.Conv2d(8, 16, 3, 2, 1), nn.ReLU(),
        nn.Flatten(), nn.Linear(16 * 8 * 8, 48), nn.ReLU(), nn.Linear(48, 1), Degrees(),
    )  # fmt: skip
    train(model, x, torch.from_numpy(angles)[:, None], nn.MSELoss(), epochs=150)
    export(model, x[:2], "digits-cnn.pt2")
    images, angles = turned(digits[-600:], random)
    np.savez_compressed(HERE / "digits-turned-600.npz", x=images, y=angles)


if __name__ == "__main__":
    makers = {"diabetes": make_diabetes, "digits": make_digits, "fashion": make_fashion}
    makers["fashion-v2"] = make_fashion_v2
    for name in sys.argv[1:] or makers:
        torch.manual_seed(0)
        makers[name]()
