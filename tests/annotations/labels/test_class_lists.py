from pathlib import Path

import pytest

from certpri_core.annotations.labels.class_lists import read_classes
from certpri_core.errors import InputError
from certpri_core.options.data_options import DataOptions
from tests.annotations.conftest import label_table
from tests.datasets.helpers import classes_of, truth_of

NAMES = ["café", "hot water", "tea"]


CLASS_LISTS = {
    "plain.txt": "café\r\n\r\n hot water \r\ntea\r\n\r\n",
    "utf16.txt": "café\nhot water\ntea".encode("utf-16"),
    "windows.txt": "café\nhot\xa0water\ntea".encode("cp1252"),
    "fenced.txt": "```text\ncafé\nhot water\ntea\n```",
    "line.txt": "café, hot water, tea",
    "header.csv": 'My drinks\nClass name\n"café";\n"hot water";\ntea;',
    "spaced.txt": "0 café\n2 tea\n1 hot water",
    "colon.txt": "1: café\n2: hot water\n3: tea",
    "last.csv": "tea,2\ncafé,0\nhot water,1",
    "wide.csv": "note;name;index\nx;tea;2.0\ny;café;0.0\nz;hot water;1.0",
    "list.json": '["café", "hot water", "tea"]',
    "config.json": '{"id2label": {"2": "tea", "0": "café", "1": "hot water"}}',
    "reverse.json": '{"tea": 2, "café": 0, "hot water": 1}',
    "python.txt": "{0: 'café',\n 1: 'hot water',\n 2: 'tea'}",
}


@pytest.mark.parametrize("name", CLASS_LISTS)
def test_a_class_list_as_people_save_it(drinks, write, name):
    assert classes_of(drinks, 3, classes=write(name, CLASS_LISTS[name]))[0] == NAMES


@pytest.mark.parametrize(
    "names", [["1 star", "2 stars", "3 stars"], ["[other]", "a, b", "c"], ["0", "1", "2"]]
)
def test_names_that_look_like_something_else_stay(drinks, write, names):
    assert classes_of(drinks, 3, classes=write("c.txt", "\n".join(names)))[0] == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb", r"class list has 2 names .* the model has 3"),
        ("0,a\n1,b\n3,c", "lacks 2"),
        ("0,a\n1,b\n1,c", "has 1 twice"),
        ('["a", "b", "c', "truncated"),
        ('["a", null, "c"]', "no name for class 1"),
        ("\n", "is empty"),
    ],
)
def test_bad_class_lists_are_refused(drinks, write, content, message):
    with pytest.raises(InputError, match=message):
        classes_of(drinks, 3, classes=write("c.txt", content))


def test_classes_with_one_name_are_told_apart(drinks, write):
    classes = write("c.txt", "crane\nn01440764 tench\ncrane")
    truth = write("t.csv", "007,crane (2)\n012,n01440764")
    names = ["crane (0)", "n01440764 tench", "crane (2)"]
    assert classes_of(drinks, 3, classes=classes, truth=truth) == (names, [2, 1, -1])
    with pytest.raises(InputError, match="'crane' names several classes"):
        classes_of(drinks, 3, classes=classes, truth=write("t.csv", "007,crane"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("c.csv", 'name,synonyms,description\ncat,"puss, kitty",Purrs\ndog,,\n'),
        (
            "c.json",
            '[{"id": 9, "text": "cat", "aliases": ["puss", "kitty"], "gloss": "Purrs"}, '
            '{"id": 12, "text": "dog"}]',
        ),
        (
            "c.json",
            '{"1": {"name": "dog"}, '
            '"0": {"name": "cat", "synonyms": "puss|kitty", "definition": "Purrs"}}',
        ),
    ],
)
def test_a_class_list_with_synonyms_and_descriptions(load, write, name, content):
    dataset = load("t.csv", label_table([0]), classes=(classes := write(name, content)))
    assert truth_of(dataset, 2, classes=classes).class_names == ["cat", "dog"]
    assert dataset.class_notes() == [
        {"synonyms": ["puss", "kitty"], "description": "Purrs"},
        {"synonyms": [], "description": ""},
    ]


def test_a_column_headed_name_holds_the_names_even_if_they_are_numbers(write):
    path = Path(write("scale.csv", "name,synonyms\n-1,bad\n0,\n+1,good\n"))
    assert read_classes(path, DataOptions()).names == ["-1", "0", "+1"]
