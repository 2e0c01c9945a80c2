import base64
import io
import zipfile

import numpy as np
import soundfile
from PIL import Image

from certpri_core.annotations.labels.ground_truth import read_truth
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import named

CLEAN = "id,size,city,label\n007,1234.5,Zürich,yes\n012,-2.25,São Paulo,no\n103,0.5,Zürich,yes\n"


def everything(dataset):
    return dataset.read(np.arange(len(dataset)))


def grays(dataset):
    return (everything(dataset)[:, 0, 0, 0] * 255).round().tolist()


def all_ids(dataset):
    return dataset.ids(np.arange(len(dataset)))


def classes_of(dataset, n_classes, **settings):
    """The class names and the truth, as a job asks for them."""
    truth = read_truth(dataset, None, DataOptions(**settings), named("classification", n_classes))
    return truth.class_names, None if truth.labels is None else truth.labels.tolist()


def values_of(dataset, n_outputs=1, **settings):
    options = DataOptions(**settings)
    return read_truth(dataset, None, options, named("regression", n_outputs)).labels


def saved(image, kind="PNG", **options):
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def plain_png(color, size=(4, 4)):
    return saved(Image.new("RGB", size, color))


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def npz(**arrays):
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def source_of(preview):
    return io.BytesIO(base64.b64decode(preview["src"].partition(",")[2]))


def shown(preview):
    return np.asarray(Image.open(source_of(preview)))


def recorded(samples, rate, kind="WAV"):
    buffer = io.BytesIO()
    soundfile.write(buffer, np.asarray(samples), rate, "PCM_16", format=kind)
    return buffer.getvalue()


def truth_of(
    dataset, count, task="classification", names=None, *, train=None, predict=None, **settings
):
    """All that a job learns of the labels. `names` are the model's own."""
    options = DataOptions(**settings)
    return read_truth(dataset, train, options, named(task, count, names), predict=predict)
