"""A user's files for each data form.

Every case also builds the model's inputs by itself, so the expected bugs owe nothing to a reader.
"""

import json
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import torch
from PIL import Image
from torch import nn

from benchmarks.subjects import forms_models as models
from tests.datasets.helpers import recorded, saved, zipped

COUNT = 12
NAMES = ["ant", "bee"]
TRUTH = np.arange(COUNT) % 2
ROWS = [str(row) for row in range(COUNT)]


@dataclass
class Case:
    data: str
    ids: list
    model: nn.Module
    inputs: tuple
    options: dict = field(default_factory=dict)
    truth: np.ndarray = field(default_factory=TRUTH.copy)
    exported: bool = True  # as .pt2, which states its input's shape; otherwise as TorchScript


def image(folder, random):
    pixels = random.integers(0, 256, (COUNT, 8, 8, 3), dtype="u1")
    ids = [f"{NAMES[label]}/{row // 2}.png" for row, label in enumerate(TRUTH)]
    files = {name: saved(Image.fromarray(each)) for name, each in zip(ids, pixels, strict=True)}
    (folder / "photos.zip").write_bytes(zipped(files))
    model = nn.Sequential(nn.Conv2d(3, 4, 3), nn.ReLU(), nn.Flatten(), nn.Linear(144, 2))
    inputs = (torch.tensor(pixels).permute(0, 3, 1, 2).contiguous() / 255 - 0.5) / 0.5
    return Case("photos.zip", ids, model, (inputs,), {"preset": "symmetric"})


def table(folder, random):
    frame = pd.DataFrame({"color": random.choice(["red", "grün"], COUNT)})
    frame["mass"] = random.normal(size=COUNT).round(2)
    ids = [f"{row:03}" for row in range(COUNT)]
    saved_frame = frame.assign(id=ids, insect=np.array(NAMES)[TRUTH])
    saved_frame.to_csv(folder / "t.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    inputs = torch.tensor(pd.get_dummies(frame).to_numpy("f4"))
    return Case("t.csv", ids, models.mlp(3, 2), (inputs,), {"truth_column": "insect"})


def text(folder, random):
    words, tokens = ["<pad>", "<unk>", *"abcdefgh"], random.integers(2, 10, (COUNT, 6))
    (folder / "words.txt").write_text("\n".join(words))
    records = [
        {"text": " ".join(words[token] for token in row), "label": NAMES[label]}
        for row, label in zip(tokens, TRUTH, strict=True)
    ]
    (folder / "t.jsonl").write_text("\n".join(map(json.dumps, records)))
    options = {"tokenizer": folder / "words.txt"}
    return Case(
        "t.jsonl", ROWS, models.TextLstm(10), (torch.tensor(tokens),), options, exported=False
    )


def speech(folder, random):
    clips = random.integers(-9_000, 9_000, (COUNT, 900), dtype="i2")
    clips[::3, 600:] = 0
    ids = [f"{label}_ana_{row}.flac" for row, label in enumerate(TRUTH)]
    sounds = (recorded(np.trim_zeros(clip, "b"), 8000, "FLAC") for clip in clips)
    (folder / "clips.zip").write_bytes(zipped(dict(zip(ids, sounds, strict=True))))
    model = nn.Sequential(models.LogSpectrum(), models.SpeechLstm())
    inputs = (torch.tensor(clips) / 32768,)
    return Case("clips.zip", ids, model, inputs, {"truth_pattern": "{label}_*"}, exported=False)


def signal(folder, random):
    signals, model = random.normal(size=(COUNT, 40, 3)).astype("f4"), models.SignalCnn(3, 2)
    truth = model(torch.tensor(signals)).detach().numpy() - 3.0 * TRUTH[:, None]
    np.savez(folder / "s.npz", x=signals, y=truth)
    return Case("s.npz", ROWS, model, (torch.tensor(signals),), {"task": "regression"}, truth)


def graph(folder, random):
    features, nodes = random.normal(size=(COUNT + 4, 5)).astype("f4"), np.arange(COUNT + 4)
    ring = np.stack([nodes, np.roll(nodes, 1)])
    y, mask = np.r_[0, 0, 0, 0, TRUTH], nodes >= 4
    np.savez(folder / "g.npz", x=features, edges=ring.T, y=y, test_mask=mask)
    inputs = torch.tensor(features), torch.tensor(np.hstack([ring, ring[::-1]]))
    ids = [str(node) for node in nodes[4:]]
    return Case("g.npz", ids, models.Gcn(5, 2), inputs, exported=False)


def save_model(case, folder):
    if not case.exported:
        torch.jit.script(case.model).save(folder / "model.pt")
        return folder / "model.pt"
    batch = ({0: torch.export.Dim("batch")},)
    program = torch.export.export(case.model, case.inputs, dynamic_shapes=batch)
    torch.export.save(program, folder / "model.pt2")
    return folder / "model.pt2"


BUILDERS = [image, table, text, speech, signal, graph]
