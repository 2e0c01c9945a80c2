"""Small models for tables, texts, speech, signals and graphs."""

import math

import torch
from torch import Tensor, nn


class InUnits(nn.Module):
    """A regression network on standardised values, wrapped to take and give raw ones."""

    def __init__(self, network: nn.Module, x: Tensor, y: Tensor) -> None:
        super().__init__()
        self.network = network
        x = x.flatten(0, -2)
        self.x_mean, self.x_std = nn.Buffer(x.mean(0)), nn.Buffer(x.std(0))
        self.y_mean, self.y_std = nn.Buffer(y.mean(0)), nn.Buffer(y.std(0))

    def forward(self, x: Tensor) -> Tensor:
        return self.network((x - self.x_mean) / self.x_std) * self.y_std + self.y_mean


def mlp(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 32), nn.ReLU(), nn.Linear(32, outputs)
    )


class TextCnn(nn.Module):
    def __init__(self, words: int, classes: int = 2) -> None:
        super().__init__()
        self.embedding = _embedding(words)
        self.convolution = nn.Conv1d(16, 32, 3)
        self.out = nn.Linear(64, classes)

    def forward(self, ids: Tensor) -> Tensor:
        found = self.convolution(self.embedding(ids).transpose(1, 2)).relu()
        return self.out(torch.cat([found.amax(dim=2), found.mean(dim=2)], dim=1))


class TextLstm(nn.Module):
    def __init__(self, words: int) -> None:
        super().__init__()
        self.embedding = _embedding(words)
        self.lstm = nn.LSTM(16, 16, batch_first=True)
        self.out = nn.Linear(16, 2)

    def forward(self, ids: Tensor) -> Tensor:
        states, _ = self.lstm(self.embedding(ids))
        return self.out(states.mean(dim=1))


def _embedding(words: int) -> nn.Embedding:
    """Starting small lets a thousand reviews outweigh the random start."""
    embedding = nn.Embedding(words, 16, padding_idx=0)
    embedding.weight.data *= 0.02
    return embedding


class LogSpectrum(nn.Module):
    """Waveforms to frames × bands. `floor` is the power that is added before the logarithm."""

    def __init__(self, floor: float = 1e-4, size: int = 256, bands: int = 32) -> None:
        super().__init__()
        self.floor, self.size, self.bands = floor, size, bands
        angles = torch.outer(torch.arange(size), torch.arange(size // 2)) * (2 * math.pi / size)
        waves = torch.stack([angles.cos(), angles.sin()], dim=2).flatten(1)
        self.waves = nn.Buffer(waves * torch.hann_window(size)[:, None])

    def forward(self, waveforms: Tensor) -> Tensor:
        power = (waveforms.unfold(1, self.size, self.size * 3 // 4) @ self.waves).square()
        return (power.unflatten(2, (self.bands, -1)).sum(dim=3) + self.floor).log() / 4


class SpeechLstm(nn.Module):
    def __init__(self, bands: int = 32) -> None:
        super().__init__()
        self.lstm = nn.LSTM(bands, 48, batch_first=True)
        self.out = nn.Linear(48, 10)

    def forward(self, frames: Tensor) -> Tensor:
        states, _ = self.lstm(frames)
        return self.out(states.amax(dim=1))


class SignalCnn(nn.Module):
    def __init__(self, channels: int, outputs: int) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(
            nn.Conv1d(channels, 16, 7, 2), nn.ReLU(), nn.Conv1d(16, 32, 5, 2), nn.ReLU()
        )
        self.head = nn.Sequential(nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, outputs))

    def forward(self, signals: Tensor) -> Tensor:
        return self.head(self.convolutions(signals.transpose(1, 2)).mean(dim=2))


class Gcn(nn.Module):
    """Two graph convolutions (Kipf and Welling, 2017)."""

    def __init__(self, features: int, classes: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(features, 16), nn.Linear(16, classes)
        self.dropout = nn.Dropout(0.5)

    def forward(self, features: Tensor, edge_index: Tensor) -> Tensor:
        hidden = self._spread(self.first(features), edge_index).relu()
        return self._spread(self.second(self.dropout(hidden)), edge_index)

    def _spread(self, values: Tensor, edge_index: Tensor) -> Tensor:
        sources, targets = edge_index[0], edge_index[1]
        ones = torch.ones_like(values[:, :1])
        scale = ones.index_add(0, targets, ones[sources]).rsqrt()
        values = values * scale
        return values.index_add(0, targets, values[sources]) * scale
