"""One subject for each data form: a model trained in seconds, and files as a user would bring."""

import csv
import json
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn.datasets import load_diabetes
from torch import Tensor, nn

from assets.make_demo import export, train
from benchmarks.subjects import forms_models as models
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.case import Case
from certpri_core.annotations.labels.ground_truth import read_truth
from certpri_core.datasets.dataset_loader import prepare_dataset
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import named

Options = dict[str, Any]  # keywords of `create_run`, with paths inside the subject's folder
Random = np.random.Generator
Builder = Callable[[Path, Random, Path], Options]  # writes model.* and test.* into the first path
_FILE_OPTIONS = ("train", "tokenizer")


def adult(folder: Path, random: Random, data: Path, split_age: int | None = None) -> Options:
    """With `split_age`, the model is trained on younger people and tested on the others."""
    for split, count in [("train", 10_000), ("test", 4_000)]:
        lines = (data / "tables" / f"adult-{split}.csv").read_text().strip().splitlines()
        if split_age is not None:
            young = split == "train"
            lines = [line for line in lines if (int(line.split(",")[0]) < split_age) == young]
        chosen = random.permutation(len(lines))[:count]
        (folder / f"{split}.csv").write_text("".join(f"{lines[at]}\n" for at in chosen))
    return table_classifier(folder, epochs=5)


def table_classifier(folder: Path, epochs: int) -> Options:
    """Train an MLP for two classes on the folder's train.csv."""
    options: Options = {"truth_column": "last", "scale": "standard"}
    x, y = read_labeled(folder / "train.csv", options, classes=2)
    model = models.mlp(x.shape[1], 2)
    train(model, x, y, nn.CrossEntropyLoss(), epochs)
    export(model, x[:2], str(folder / "model.pt2"))
    return options | {"train": "train.csv"}


def concrete(folder: Path, random: Random, data: Path) -> Options:
    split_table(_csv_rows(data / "tables" / "concrete.csv"), 0.5, folder, random)
    return _table_regression(folder, epochs=200) | {"tolerance": 8.0}


def diabetes(folder: Path, random: Random, data: Path) -> Options:
    table = load_diabetes(as_frame=True, scaled=False).frame
    split_table([list(table.columns), *table.to_numpy().tolist()], 0.5, folder, random)
    return _table_regression(folder, epochs=30) | {"tolerance": 75.0}


def _table_regression(folder: Path, epochs: int) -> Options:
    options: Options = {"truth_column": "last"}
    x, y = read_labeled(folder / "train.csv", options)
    _fit_regression(models.mlp(x.shape[1], 1), x, y, epochs, folder)
    return options | {"task": "regression", "train": "train.csv"}


def reviews(
    folder: Path, random: Random, data: Path, architecture: Callable[[int], nn.Module], epochs: int
) -> Options:
    split_table(_csv_rows(data / "text" / "movie-reviews.csv"), 0.6, folder, random)
    return text_classifier(folder, architecture, epochs, classes=2, max_tokens=400)


def text_classifier(
    folder: Path,
    architecture: Callable[[int], nn.Module],
    epochs: int,
    *,
    classes: int,
    max_tokens: int,
) -> Options:
    """Train a network on the folder's train.csv, whose columns are id, text and label."""
    counts = Counter(word for row in _csv_rows(folder / "train.csv")[1:] for word in row[1].split())
    words = ["<pad>", "<unk>", *(word for word, _ in counts.most_common(8_000))]
    (folder / "words.txt").write_text("\n".join(words), encoding="utf-8")
    options: Options = {"tokenizer": str(folder / "words.txt"), "max_tokens": max_tokens}
    x, y = read_labeled(folder / "train.csv", options, classes=classes)
    model = architecture(len(words))
    train(model, x, y, nn.CrossEntropyLoss(), epochs)
    _script(model, folder)
    return options | {"tokenizer": "words.txt", "train": "train.csv"}


def digits(folder: Path, random: Random, data: Path, new_speakers: bool = False) -> Options:
    """With `new_speakers`, three of the six speakers train the model and the others test it."""
    with zipfile.ZipFile(data / "speech" / "spoken-digits.zip") as whole:
        names = random.permutation(whole.namelist()).tolist()
        seen, unseen = names[:400], names[400:]
        if new_speakers:
            known = random.permutation(sorted({name.split("_")[1] for name in names}))[:3]
            seen = [name for name in names if name.split("_")[1] in known][:400]
            unseen = [name for name in names if name.split("_")[1] not in known]
        for split, part in [("train", seen), ("test", unseen)]:
            with zipfile.ZipFile(folder / f"{split}.zip", "w") as archive:
                for name in part:
                    archive.writestr(name, whole.read(name))
    options: Options = {"truth_pattern": "{label}_*", "seconds": 1.0}
    x, y = read_labeled(folder / "train.zip", options, classes=10)
    _script(speech_classifier(x, y), folder)
    return options | {"train": "train.zip"}


def speech_classifier(clips: Tensor, labels: Tensor) -> nn.Module:
    spectrum, lstm = models.LogSpectrum(), models.SpeechLstm()
    train(lstm, spectrum(clips), labels, nn.CrossEntropyLoss(), epochs=60)
    return nn.Sequential(spectrum, lstm)


def cora(folder: Path, random: Random, data: Path) -> Options:
    """A tenth of the nodes train the model, and 1,000 others are ranked."""
    with np.load(data / "graph" / "cora.npz") as whole:
        arrays = dict(whole)
    place = random.permutation(len(arrays["labels"]))
    train_mask, test_mask = place < 270, place >= len(place) - 1_000
    np.savez_compressed(folder / "test.npz", train_mask=train_mask, test_mask=test_mask, **arrays)
    with tempfile.TemporaryDirectory() as scratch:
        graph = prepare_dataset(folder / "test.npz", Path(scratch), DataOptions(nodes="all")).graph
    assert graph is not None
    features, edges = torch.from_numpy(graph.features.toarray()), torch.from_numpy(graph.edges)
    model = models.Gcn(features.shape[1], len(arrays["class_names"]))
    optimizer = torch.optim.Adam(model.parameters(), lr=0.01, weight_decay=5e-4)
    labels = torch.from_numpy(arrays["labels"][train_mask]).long()
    for _ in range(100):
        optimizer.zero_grad()
        nn.functional.cross_entropy(model(features, edges)[train_mask], labels).backward()
        optimizer.step()
    _script(model, folder)
    return {"train": "test.npz"}  # as a training set, the same file gives its train_mask


def signals(folder: Path, random: Random, data: Path) -> Options:
    """Synthetic: three noisy sensors on a damped oscillator. Predict its frequency and damping."""
    count, time = 4_000, np.linspace(0, 1, 64)[:, None]
    frequency, damping = random.uniform(2, 10, (count, 1, 1)), random.uniform(0, 5, (count, 1, 1))
    phases = random.uniform(0, 2 * np.pi, (count, 1, 1)) + np.array([0, 1, 2])
    clean = np.exp(-damping * time) * np.sin(2 * np.pi * frequency * time + phases)
    x = random.uniform(0.5, 2, (count, 1, 1)) * clean + random.normal(0, 0.2, clean.shape)
    y = np.concatenate([frequency, damping], axis=1)[:, :, 0]
    for split, rows in [("train", slice(2_000)), ("test", slice(2_000, None))]:
        np.savez(folder / f"{split}.npz", x=x[rows].astype(np.float32), y=y[rows])
    inputs, targets = read_labeled(folder / "train.npz", {}, outputs=2)
    _fit_regression(models.SignalCnn(3, 2), inputs, targets, 40, folder)
    return {"task": "regression", "tolerance": 0.4, "train": "train.npz"}


FORM_SUBJECTS: dict[str, Builder] = {
    "adult": adult,
    "concrete": concrete,
    "diabetes": diabetes,
    "reviews-cnn": partial(reviews, architecture=models.TextCnn, epochs=12),
    "reviews-lstm": partial(reviews, architecture=models.TextLstm, epochs=12),
    "digits-lstm": digits,
    "cora-gcn": cora,
    "signals": signals,
}


def build_form(
    name: str, seed: int, data: Path, cache: Path, builders: dict[str, Builder] = FORM_SUBJECTS
) -> Case:
    """The seed draws the split and the model's weights. `data` is the folder of public sets."""

    def build(partial_folder: Path) -> None:
        torch.manual_seed(seed)
        options = builders[name](partial_folder.resolve(), np.random.default_rng(seed), data)
        (partial_folder / "options.json").write_text(json.dumps(options))

    folder = cached_folder(cache / f"form-{name}-{seed}", build)
    options = json.loads((folder / "options.json").read_text())
    options |= {key: str(folder / options[key]) for key in _FILE_OPTIONS if key in options}
    return Case(name, next(folder.glob("model.*")), next(folder.glob("test.*")), options)


def _csv_rows(path: Path) -> list[list[str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def split_table(rows: Sequence[Sequence[Any]], share: float, folder: Path, random: Random) -> None:
    order = 1 + random.permutation(len(rows) - 1)
    for split, part in zip(
        ("train", "test"), np.split(order, [int(share * len(order))]), strict=True
    ):
        with (folder / f"{split}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([rows[0], *(rows[at] for at in part)])


def read_labeled(
    path: Path, settings: Options, *, classes: int = 0, outputs: int = 1
) -> tuple[Tensor, Tensor]:
    options, task = DataOptions(**settings), "classification" if classes else "regression"
    with tempfile.TemporaryDirectory() as scratch:
        dataset = prepare_dataset(path, Path(scratch), options)
        y = read_truth(dataset, None, options, named(task, classes or outputs)).labels
        x = torch.from_numpy(dataset.read(np.arange(len(dataset))))
    return x, torch.tensor(y, dtype=torch.int64 if classes else torch.float32)


def _fit_regression(network: nn.Module, x: Tensor, y: Tensor, epochs: int, folder: Path) -> None:
    model = models.InUnits(network, x, y)
    train(model, x, y, nn.MSELoss(), epochs)
    export(model, x[:2], str(folder / "model.pt2"))


def _script(model: nn.Module, folder: Path) -> None:
    """TorchScript keeps an LSTM whole and a graph's size free."""
    with warnings.catch_warnings(action="ignore"):  # it is deprecated
        torch.jit.script(model.eval()).save(folder / "model.pt")
