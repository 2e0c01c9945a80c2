"""Measure plain properties of each data form, such as a text's length or a sound's loudness."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.slices.attributes.image_properties import measure_images
from certpri_core.analysis.slices.attributes.keywords import words_of
from certpri_core.datasets.prepared.dataset import Dataset

WIDTH = 1024  # of an input's coordinates, at most
_FRAME_SECONDS, _BANDS, _SILENT = 0.032, 24, 1e-3  # silence is 30 dB under the loudest frame


@dataclass(frozen=True)
class Measured:
    """The measurements of some inputs, with one row for each."""

    numbers: dict[tuple[str, str], np.ndarray]  # by name and unit
    points: np.ndarray | None  # near each other where inputs look alike
    words: Sequence[set[str]] = ()


def measure(dataset: Dataset, indices: np.ndarray) -> Measured:
    form = _FORMS.get(dataset.form)
    return form(dataset, indices) if form else Measured({}, None)


def count_sketch(values: np.ndarray) -> np.ndarray:
    """Return a count sketch of each row: at most WIDTH columns, with about the same distances."""
    values = np.nan_to_num(values.reshape(len(values), -1).astype(np.float32)).clip(-1e12, 1e12)
    if values.shape[1] <= WIDTH:
        return values
    values = np.pad(values, ((0, 0), (0, -values.shape[1] % WIDTH)))
    signs = np.random.default_rng(0).choice(np.array([-1, 1], "f4"), values.shape[1])
    return (values * signs).reshape(len(values), -1, WIDTH).sum(1)


def _images(dataset: Dataset, indices: np.ndarray) -> Measured:
    return Measured(*measure_images(dataset, indices))


def _texts(dataset: Dataset, indices: np.ndarray) -> Measured:
    texts = [dataset.preview(index)["text"] for index in indices.tolist()]
    listed = list(map(words_of, texts))
    words, bags = list(map(set, listed)), np.zeros((len(texts), WIDTH), np.float32)
    for bag, present in zip(bags, words, strict=True):
        bag[[zlib.crc32(word.encode()) % WIDTH for word in present]] = (len(present) or 1) ** -0.5

    def share(counts: Callable[[str], bool]) -> np.ndarray:
        return np.array([100 * sum(map(counts, t[:500])) / (len(t[:500]) or 1) for t in texts])

    numbers = {
        ("length", " words"): np.array(list(map(len, listed))),
        ("share of capitals", "%"): share(str.isupper),
        ("share of digits", "%"): share(str.isdigit),
        ("share of characters beyond ASCII", "%"): share(lambda letter: not letter.isascii()),
    }
    return Measured(numbers, bags, words)


def _recordings(dataset: Dataset, indices: np.ndarray) -> Measured:
    rows = np.array([_recording(*dataset.original(index)) for index in indices.tolist()])
    names = [
        ("length", " s"),
        ("loudness", " dB"),
        ("background noise", " dB"),
        ("share of silence", "%"),
        ("mean frequency", " Hz"),
    ]
    return Measured(dict(zip(names, rows.T, strict=False)), rows[:, len(names) :])


def _recording(samples: np.ndarray, rate: int) -> np.ndarray:
    """Return a recording's properties, then each frequency band's mean and spread over time."""
    size = max(4 * _BANDS, int(rate * _FRAME_SECONDS))
    whole = np.resize(samples, max(size, len(samples) // size * size)).astype(np.float64)
    frames = whole.reshape(-1, size)
    power = np.square(frames).mean(1) + 1e-12
    spectra = np.abs(np.fft.rfft(frames * np.hanning(size))) ** 2 + 1e-12
    starts = (np.linspace(0, 1, _BANDS, endpoint=False) ** 1.5 * spectra.shape[1]).astype(int)
    bands = np.log(np.add.reduceat(spectra, starts, axis=1))
    properties = [
        len(samples) / rate,
        10 * np.log10(power.mean()),
        10 * np.log10(np.quantile(power, 0.1)),
        100 * (power < _SILENT * power.max()).mean(),
        np.average(np.fft.rfftfreq(size, 1 / rate), weights=spectra.sum(0)),
    ]
    return np.concatenate([properties, bands.mean(0), bands.std(0)])


def _signals(dataset: Dataset, indices: np.ndarray) -> Measured:
    values = dataset.read(indices).astype(np.float64)
    values = values.reshape(len(values), values.shape[1], -1)
    if dataset.details["channels_first"]:
        values = values.swapaxes(1, 2)
    steps = np.abs(np.diff(values, axis=1, prepend=values[:, :1]))
    numbers = {
        ("mean level", ""): values.mean((1, 2)),
        ("spread", ""): values.std(1).mean(1),
        ("peak", ""): np.abs(values).max((1, 2)),
        ("mean step", ""): steps.mean((1, 2)),
        ("share of flat steps", "%"): 100 * (steps == 0).mean((1, 2)),
    }
    return Measured(numbers, count_sketch(values))


def _rows(dataset: Dataset, indices: np.ndarray) -> Measured:
    values = dataset.read(indices).reshape(len(indices), -1)
    if dataset.standardizer is not None:
        mean, spread = dataset.standardizer
        values = (values - mean) / np.where(spread > 0, spread, 1)
    return Measured({}, count_sketch(values))


def _nodes(dataset: Dataset, indices: np.ndarray) -> Measured:
    features = dataset.read(indices)
    degrees = [dataset.preview(index, small=True)["degree"] for index in indices.tolist()]
    numbers = {
        ("number of neighbours", ""): np.array(degrees),
        ("number of features", ""): np.count_nonzero(features, axis=1),
    }
    return Measured(numbers, count_sketch(features))


_FORMS = {
    "image": _images,
    "text": _texts,
    "speech": _recordings,
    "signal": _signals,
    "table": _rows,
    "graph": _nodes,
}
