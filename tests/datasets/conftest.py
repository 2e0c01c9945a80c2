import os
from itertools import count

import pytest

from certpri_core.datasets.dataset_loader import prepare_dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.options.data_options import DataOptions


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / os.fsdecode(name.encode())  # in UTF-8, whatever the locale
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write_file


@pytest.fixture
def load(tmp_path, write):
    """Prepare the file `name`, written first if `content` is given."""
    numbers = count()

    def load_file(name, content=None, *, hint=None, like=None, copy=True, **settings):
        if content is not None:
            write(name, content)
        folder, options = tmp_path / f"prepared-{next(numbers)}", DataOptions(**settings)
        return prepare_dataset(
            tmp_path / name, folder, options, hint or InputHint(), like=like, copy=copy
        )

    return load_file
