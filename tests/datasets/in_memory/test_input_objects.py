from pathlib import Path

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch.nn.utils.rnn import pad_sequence
from torch.utils import data
from torchvision import transforms
from torchvision.datasets import ImageFolder

from certpri_core.datasets.in_memory.input_objects import as_file_or_array
from certpri_core.datasets.in_memory.label_objects import save_labels
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError, warnings_in
from tests.datasets.helpers import all_ids, everything, grays, plain_png, truth_of

X, Y = torch.arange(14.0).reshape(7, 2), torch.tensor([0, 1, 2, 0, 1, 2, 1])
PAIRS = data.TensorDataset(X, Y)
GRAYS = [204, 51, 102]
OWN_CODE = InputHint(preprocesses=True)


class Stream(data.IterableDataset):
    def __iter__(self):
        return iter(PAIRS)


@pytest.fixture
def take(tmp_path, load):
    def take_object(value, **settings):
        folder = tmp_path / f"given-{len(list(tmp_path.iterdir()))}"
        return load(as_file_or_array(value, folder), **settings)

    return take_object


HOLDERS = {
    "dataset": lambda: PAIRS,
    "pair": lambda: (X, Y),
    "pairs": lambda: list(PAIRS),
    "generator": lambda: ((x.numpy(), int(y)) for x, y in PAIRS),
    "stream": Stream,
    "streaming loader": lambda: data.DataLoader(Stream(), 3),
    "shuffling loader": lambda: data.DataLoader(PAIRS, 3, shuffle=True, drop_last=True),
    "weighted loader": lambda: data.DataLoader(
        PAIRS, 2, sampler=data.WeightedRandomSampler([1] * 7, 3)
    ),
    "unbatched loader": lambda: data.DataLoader(PAIRS, None, shuffle=True),
    "loader of dicts": lambda: data.DataLoader([{"x": x, "label": y} for x, y in PAIRS], 4),
    "with indices": lambda: [(x, y, at) for at, (x, y) in enumerate(PAIRS)],
    "mapping": lambda: {"features": X, "labels": Y},
    "frame": lambda: pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "label": Y}),
    "frame and labels": lambda: (pd.DataFrame(X.numpy(), columns=["a", "b"]), Y),
    "hub columns": lambda: datasets.Dataset.from_dict({"a": X[:, 0], "b": X[:, 1], "label": Y}),
    "hub arrays": lambda: datasets.Dataset.from_dict({"x": X, "label": Y}).with_format("torch"),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_inputs_keep_their_order_and_their_labels(take, name):
    dataset = take(HOLDERS[name]())
    assert everything(dataset).tolist() == X.tolist()
    assert all_ids(dataset) == list("0123456")
    assert truth_of(dataset, 3).labels.tolist() == Y.tolist()


def test_an_array_is_not_written(tmp_path):
    for value in (X, list(X), X.tolist(), pd.DataFrame(X.numpy())):
        assert as_file_or_array(value, tmp_path / "given").tolist() == X.tolist()
    assert not (tmp_path / "given").exists()


def test_a_sampler_keeps_the_datasets_indices_as_ids(take):
    dataset = take(data.DataLoader(PAIRS, 2, sampler=data.SubsetRandomSampler([5, 0, 3])))
    assert (all_ids(dataset), everything(dataset).tolist()) == (list("035"), X[[0, 3, 5]].tolist())


def test_multi_hot_labels_come_with_a_dataset(take):
    sets = (X % 3 == 0).float()
    dataset = take(data.DataLoader(data.TensorDataset(X, sets), 4, shuffle=True))
    assert truth_of(dataset, 2, "multilabel").labels.tolist() == sets.tolist()


def test_batches_padded_to_their_own_lengths(take):
    def padded(rows):
        ids = pad_sequence(list(map(torch.tensor, rows)), batch_first=True, padding_value=9)
        return {"input_ids": ids, "attention_mask": ids != 9}

    dataset = take(data.DataLoader([[1, 2], [3], [4, 5, 6]], 2, collate_fn=padded))
    assert [ids.tolist() for ids in dataset.token_ids(np.arange(3))] == [[1, 2], [3], [4, 5, 6]]


@pytest.mark.parametrize("transform", [None, transforms.ToTensor()])
def test_an_image_folder_gives_its_paths_and_classes(take, write, tmp_path, transform):
    for name, value in zip(["cat/a.png", "cat/b.png", "dog/a.png"], GRAYS, strict=True):
        write(f"pets/{name}", plain_png((value,) * 3))
    dataset = take(data.Subset(ImageFolder(tmp_path / "pets", transform), [2, 0]))
    assert (all_ids(dataset), grays(dataset)) == (["dog/a.png", "cat/a.png"], [102, 204])
    assert truth_of(dataset, 2, names=["dog", "cat"]).labels.tolist() == [0, 1]


def test_plain_pixels_beside_normalised_inputs_are_warned_of(take):
    inputs = take({"x": torch.linspace(-1, 1, 96).reshape(2, 3, 4, 4)})
    train = take([Image.new("RGB", (4, 4))], like=inputs)
    assert "not normalised likewise" in warnings_in(train.notes)[0]


def test_random_transforms_are_warned_of(take):
    class Noisy(data.TensorDataset):
        def __getitem__(self, index):
            return X[index] + torch.rand(2)

    assert "another input each time" in warnings_in(take(Noisy(X)).notes)[0]


def test_lists_of_pictures_and_paths_keep_their_order(take, write, tmp_path, monkeypatch):
    paths = [
        write(f"far/{name}.png", plain_png((v,) * 3)) for name, v in zip("cab", GRAYS, strict=True)
    ]
    monkeypatch.chdir(tmp_path / "far")
    names = [Path(path).name for path in paths]
    for value, ids in [
        (paths, paths),
        (list(map(Path, names)), names),
        (pd.DataFrame({"path": names}), names),
        ([Image.new("RGB", (4, 4), (v,) * 3) for v in GRAYS], list("012")),
    ]:
        dataset = take(value)
        assert (all_ids(dataset), grays(dataset)) == (ids, GRAYS)
    labels = save_labels(["y", "x", "y"], tmp_path / "truth")
    assert truth_of(take(paths), 2, truth=labels).labels.tolist() == [1, 0, 1]
    with pytest.raises(InputError, match=r"'gone\.png' cannot be used.*shift"):
        take([*paths, "gone.png"])


def test_every_text_stays_in_its_place(take):
    texts = ["see a.png", "", "nan", " a, b\r\nc ", "total"]
    for value in (texts, np.array(texts), pd.Series(texts), (texts, [0, 1, 0, 1, 0])):
        dataset = take(value, hint=OWN_CODE)
        assert [dataset.original(at) for at in range(len(dataset))] == texts


def test_a_frames_index_gives_the_ids(take):
    frame = pd.DataFrame({"a": [1.5, 2.5]}, index=pd.Index([500, 7], name="patient"))
    assert (all_ids(take(frame)), everything(take(frame)).tolist()) == (
        ["500", "7"],
        [[1.5], [2.5]],
    )
    assert all_ids(take(frame, id_column="none")) == ["0", "1"]


def test_a_hub_dataset_of_images_as_an_object_and_as_its_files(take, load, tmp_path):
    features = datasets.Features(
        image=datasets.Image(), label=datasets.ClassLabel(names=["z", "a"])
    )
    images = [Image.new("RGB", (4, 4), (value,) * 3) for value in GRAYS]
    held = datasets.Dataset.from_dict({"image": images, "label": [0, 1, 1]}, features).select(
        [2, 0]
    )
    held.to_parquet(tmp_path / "h.parquet")
    held.save_to_disk(tmp_path / "saved")
    for dataset in (take(held), take(held.to_iterable_dataset()), load("h.parquet"), load("saved")):
        truth = truth_of(dataset, 2)
        assert (grays(dataset), truth.class_names, truth.labels.tolist()) == (
            [102, 204],
            ["z", "a"],
            [1, 0],
        )


@pytest.mark.parametrize(
    "labels",
    [
        [[0, 2], [1], []],
        [{"a", "c"}, {"b"}, set()],
        {"2": [], "0": ["a", "c"], "1": "b"},
        pd.DataFrame({"c": [1, 0, 0], "a": [1, 0, 0], "b": [0, 1, 0]}, index=[9, 4, 1]),
    ],
)
def test_sets_of_classes_from_a_script(take, tmp_path, labels):
    truth = save_labels(labels, tmp_path / "truth")
    found = truth_of(take({"x": X[:3]}), 3, "multilabel", list("abc"), truth=truth)
    assert found.labels.tolist() == [[1, 0, 1], [0, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([torch.ones(2), torch.ones(3)], "Input 1 of the list is 3 of float32, and the first is 2"),
        (["a text", torch.ones(3)], "Item 1 of the list"),
        (object(), "The inputs are a object"),
        (iter([]), "is empty"),
        ([object()], "holds object"),
        (datasets.DatasetDict(test=datasets.Dataset.from_dict({"a": [1]})), "splits 'test'"),
    ],
)
def test_what_holds_no_inputs_is_refused(take, value, message):
    with pytest.raises(InputError, match=message):
        take(value)
