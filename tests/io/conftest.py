from tests.datasets.conftest import load, write  # noqa: F401 (fixtures)
