import pytest

from tests.datasets.helpers import plain_png


def label_table(labels):
    return "a,label\n" + "".join(f"0.5,{label}\n" for label in labels)


@pytest.fixture
def drinks(load):
    return load("drinks.csv", "id,a\n007,1\n012,2\n=x,3\n")


@pytest.fixture
def folder(write, load):
    def load_folder(name, files):
        for file in files:
            write(f"{name}/{file}", plain_png("red"))
        return load(name)

    return load_folder
