import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certpri_core.annotations.labels.ground_truth import why_no_truth
from certpri_core.annotations.labels.imported_labels import read_labels
from certpri_core.errors import InputError
from certpri_core.io.tables.formula_guard import guard, unguard
from certpri_core.io.text_files import decoded
from certpri_core.options.data_options import DataOptions
from certpri_core.tasks import named
from tests.datasets.helpers import classes_of, npy, plain_png, values_of, zipped

NAMES = ["café", "hot water", "tea"]


@pytest.fixture
def drinks(load):
    return load("drinks.csv", "id,a\n007,1\n012,2\n=x,3\n")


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
        ("a\nb", r"c\.txt names 2 class names .* the model has 3"),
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
    "content",
    [
        "id,label\n012,café\n007,hot water\n",
        "012,0\n007,1\n=x,\n",
        "Truth so far\nID;Class\n\n12; CAFÉ \n7;Hot_Water.\n",
        "label\tnote\tid\n0.0\tx\t'012\n1.0\t\t'007\n",
        "sample,drink\n012,cafe\u0301\n007,hot water\n007,hot water\n=x,?\n",
        "rank,id,predicted,label,label_name\n1,012,2,0,café\n2,007,2,1,hot water\n3,'=x,1,,\n",
        "label\n1\n0\n-1\n",
    ],
)
def test_a_truth_table_as_people_save_it(drinks, write, content):
    files = {"classes": write("c.txt", "\n".join(NAMES)), "truth": write("t.csv", content)}
    assert classes_of(drinks, 3, **files)[1] == [1, 0, -1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,label\n007,0\n099,1\n", "Line 3 of t.csv: the id '099'"),
        ("id,label\n007,0\n012,milk\n", "Line 3 of t.csv: the label 'milk' is not among"),
        ("id,label\n007,3\n", "Line 2 .* classes, 0 to 2"),
        ("id,label\n007,0\n012,1\n007,2\n", "Line 4 .* second, different label"),
        ("id,label,label_name\n007,0,tea\n", "the label is 0, but 'tea' is class 2"),
        ("id,predicted\n007,0\n", "no column named 'label'"),
        ("label\n0\n1\n", "2 rows for 3 inputs"),
        ("id,label\n007,\n", "holds no labels"),
    ],
)
def test_bad_truth_is_refused(drinks, write, content, message):
    files = {"classes": write("c.txt", "\n".join(NAMES)), "truth": write("t.csv", content)}
    with pytest.raises(InputError, match=message):
        classes_of(drinks, 3, **files)


def test_row_numbers_from_one_are_not_taken_for_ids(load, write):
    dataset = load("x.npy", npy(np.ones((3, 2))))
    with pytest.raises(InputError, match="Row numbers count from 0"):
        classes_of(dataset, 2, truth=write("t.csv", "id,label\n1,0\n2,1\n3,1\n"))


def test_files_are_found_by_any_spelling_that_fits_only_one(load, write):
    names = ["a/1.png", "a/2.png", "a/3.png", "b/1.png"]
    dataset = load("x.zip", zipped(dict.fromkeys(names, plain_png("red"))))
    truth = write("t.csv", "file,label\nC:\\data\\a\\1.png,0\n2.PNG,1\n3,2\n./b/1.png,3\n")
    assert classes_of(dataset, 4, truth=truth)[1] == [0, 1, 2, 3]
    with pytest.raises(InputError, match=r"'1\.png' does not name exactly one"):
        classes_of(dataset, 4, truth=write("t.csv", "file,label\n1.png,0\n"))


@pytest.mark.parametrize(
    "content",
    [
        "id,label\n007,'-1.5|2.5\n'=x,3|4\n",
        "id;label\n007;-1,5|2,5\n=x;3|4\n",
        "id,force,angle\n007,-1.5,2.5\n012,,\n=x,3,4\n",
    ],
)
def test_several_regression_values(drinks, write, content):
    truth = values_of(drinks, 2, truth=write("t.csv", content))
    np.testing.assert_array_equal(truth, [[-1.5, 2.5], [np.nan, np.nan], [3, 4]])


def test_an_export_imports_with_its_labelers(drinks, write):
    content = "\ufeffid,label,label_name,labeler\n'=x,1,2,'=ana\n007,,,bo\n'=x,2,3,李\n"
    task = named("classification", 3, ["1", "2", "3"])
    labels = read_labels(write("e.csv", content), drinks, task)
    assert (labels.indices.tolist(), labels.values.tolist()) == ([2, 2], [1, 2])
    assert labels.labelers == ["=ana", "李"]


def test_inferred_truth_that_does_not_fit_is_explained_and_asked_truth_is_refused(load):
    inferred = load("t.csv", "a,label\n1,5\n2,0\n")
    task = named("classification", 2, None)
    assert classes_of(inferred, 2) == (None, None)
    assert "'5' is not among" in why_no_truth(inferred, DataOptions(), task)
    with pytest.raises(InputError, match="'5' is not among"):
        classes_of(load("t.csv", truth_column="label"), 2)


def test_the_test_sets_truth_never_labels_the_training_set(load, write):
    train = load("train.npy", npy(np.ones((2, 2))), like=load("x.npy", npy(np.ones((2, 2)))))
    truth, own = write("y.npy", npy([0, 1])), write("own.npy", npy([1, 1]))
    assert classes_of(train, 2, truth=truth)[1] is None
    assert classes_of(train, 2, truth=truth, train_truth=own)[1] == [1, 1]


@pytest.mark.parametrize(
    ("page", "text"),
    [
        ("cp1252", "niño, ação, 20 m³, “Größe” – 5 €"),
        ("cp1250", "żółw\nkoń\nźrebię"),
        ("cp1250", "kočka\nkůň\nžába\nještěrka"),
        ("cp1254", "köpek\nkuş\nyılan"),
        ("cp1251", "Этот фильм был очень хорошим, и я советую его всем друзьям"),
    ],
)
def test_a_code_page_is_recognised_and_noted(page, text):
    notes = []
    assert decoded("f", text.encode(page), None, notes.append) == text
    assert page in notes[0]


def test_an_ambiguous_code_page_needs_the_setting():
    content = "飞机\n汽车\n轮船".encode("gbk")
    with pytest.raises(InputError, match=r"gbk \('飞机'\).*--encoding"):
        decoded("f", content, None)
    assert decoded("f", content, "gbk") == decoded("f", "飞机\n汽车\n轮船".encode(), "gbk")


@settings(derandomize=True, database=None)
@given(st.text("'=+-@\t\ra1"))
def test_guarded_text_is_no_formula_and_comes_back(text):
    assert not guard(text).startswith(("=", "+", "-", "@", "\t", "\r"))
    assert unguard(guard(text)) == text
