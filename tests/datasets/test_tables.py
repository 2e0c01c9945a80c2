import gzip
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OrdinalEncoder, StandardScaler

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.io import limits
from tests.datasets.helpers import all_ids, classes_of, everything, values_of

CLEAN = "id,size,city,label\n007,1234.5,Zürich,yes\n012,-2.25,São Paulo,no\n103,0.5,Zürich,yes\n"
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype={"id": str})
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def workbook(*, cover=False, margin=0):
    book = openpyxl.Workbook()
    if cover:
        book.active.append(["Exported for the audit"])
    sheet = book.create_sheet("data") if cover else book.active
    for row in [list(FRAME), *FRAME.astype({"id": int}).to_numpy(object).tolist()]:
        sheet.append([None] * margin + row)
        sheet.cell(sheet.max_row, margin + 1).number_format = "000"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.txt": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16-unmarked.csv": CLEAN.encode("utf-16-be"),
    "windows.csv": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old-mac.csv": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "semicolons.csv": SEMICOLONS,
    "thousands.csv": SEMICOLONS.replace("1234,5", "1.234,5"),
    "declared.csv": "sep=;\n" + SEMICOLONS,
    "quoted.csv": CLEAN.replace("1234.5", '"$1,234.50"').replace("-2.25", "(2.25)"),
    "title.csv": "Test set, spring\n\n" + CLEAN,
    "padded-title.csv": "Test set,,,\n,,,\n" + CLEAN,
    "empty-rows.csv": CLEAN.replace("\n", "\n\n,,,\n"),
    "spaces.csv": CLEAN.replace(",", " , "),
    "trailing.csv": CLEAN.replace("\n", ",\n"),
    "total.csv": CLEAN + "Total,1232.75,,\n",
    "slips.csv": CLEAN.replace("0.5,Zürich,yes", "0.5,ZÜRICH,Yes."),
    "headers.csv": CLEAN.replace("id,", "ID,").replace("label", "Ground Truth"),
    "zeros.csv": CLEAN.replace("007", '="007"'),
    "packed.csv.gz": gzip.compress(CLEAN.encode()),
    "table.parquet": FRAME.to_parquet(),
    "table.jsonl": FRAME.to_json(orient="records", lines=True),
    "table.xlsx": workbook(),
    "cover.xlsx": workbook(cover=True, margin=2),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_as_people_save_it(load, name):
    dataset = load(name, SAVED[name])
    assert all_ids(dataset) == ["007", "012", "103"]
    assert everything(dataset).tolist() == [[1234.5, 0, 1], [-2.25, 1, 0], [0.5, 0, 1]]
    assert classes_of(dataset, 2) == (["no", "yes"], [1, 0, 1])
    assert dataset.preview(1)["fields"][1] == ["city", "São Paulo"]
    assert [name for name, _ in dataset.preview(1)["fields"]] == ["size", "city"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5,2\n3,4\n", [[1.5, 2], [3, 4]]),
        ("1,5;2\n3;4,25\n", [[1.5, 2], [3, 4.25]]),
        (" 1.5   2\n 3.0   4\n", [[1.5, 2], [3, 4]]),
        ("1,2,3\n4,7,9\n", [[1, 2, 3], [4, 7, 9]]),
        ("0,1,2\n4.5,7,9\n", [[4.5, 7, 9]]),
        (",a,b\n0,5,6\n1,7,8\n", [[5, 6], [7, 8]]),
        ('"a","b"\n"1",5,6\n"2",7,8\n', [[5, 6], [7, 8]]),
        ("x\n1.5\n2\n", [[1.5], [2]]),
        ("x,y,z\n1,2,3\n4,5,7\n", [[1, 2, 3], [4, 5, 7]]),
        ("a,b\nTRUE,1\nfalse,2\n", [[1, 1], [0, 2]]),
        ("user_id,store_id,b\n9,5,1\n8,5,2\n", [[5, 1], [5, 2]]),
        ("a,label,label_name\n1,0,no\n2,1,yes\n", [[1], [2]]),
    ],
)
def test_headers_and_ids_are_told_from_inputs(load, content, expected):
    assert everything(load("t.csv", content)).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,4o\n5,6\n", "Line 3 of t.csv: '4o' in the column 'b' is not a number"),
        ("a,b\n1,2\n3,inf\n5,6\n", "Line 3 .* 'inf'"),
        ('a,b\n"1,234",2\n"5,678",3\n', "could be 1234 or 1.234. Set --decimal"),
        ("a;b\n1.234;2\n5.678;3\n", "could be 1234 or 1.234. Set --decimal"),
        ("a;b\n1,5;2\n2,5;3\n3.5;4\n", "Line 4 .* decimal comma"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4 of t.csv has 2 cells.*truncated"),
        ('a,b\n1,x\n2,"y\n3,z\n', "line 3: a quote opens and never closes"),
        ("1,2,#REF!\n4,5,6\n7,8,9\n", "--header yes or no"),
        ("a,b\n", "t.csv is empty"),
        ("id,a\nx,1\nx,2\n", "holds 'x' twice"),
        ("id,label\nx,1\ny,0\n", "no columns besides ids and labels"),
        ("day,a\n2024-01-02,1\n2024-01-03,2\n", "'day' of t.csv holds dates"),
        ("share,a\n5%,1\n7%,2\n", "holds percentages"),
        ("a,b\nNaN,1\nNaN,2\n", "'a' of t.csv has 2 missing or NaN"),
        (b"a,b\n\xc3\xa9,1\n\xc3\xa9\xff,2\n", "not valid UTF-8 text at line 3"),
    ],
)
def test_faults_are_named(load, content, message):
    with pytest.raises(InputError, match=message):
        load("t.csv", content)


def test_an_ambiguous_number_is_settled_by_another_column_or_the_setting(load):
    assert everything(load("t.csv", "a;b\n1.234;2,5\n")).tolist() == [[1234, 2.5]]
    assert everything(load("t.csv", "a;b\n1.250;2\n", decimal="point")).tolist() == [[1.25, 2]]


@pytest.mark.parametrize("name", ["table.xlsx", "table.parquet", "packed.csv.gz"])
def test_a_truncated_binary_table_is_refused(load, name):
    with pytest.raises(InputError, match=f"{name} is truncated"):
        load(name, SAVED[name][:-30])


def test_too_many_columns_are_refused(load):
    with pytest.raises(InputError, match="20,001 columns, and the limit is 20,000"):
        load("t.csv", ",".join(["1"] * (limits.COLUMNS + 1)))


def people(count, seed):
    random = np.random.default_rng(seed)
    jobs = random.choice(["clerk", "?", "Smith", "baker", None], count)
    age = np.where(random.random(count) < 0.2, np.nan, random.integers(18, 90, count))
    sex, hours = random.choice(["f", "m"], count), random.normal(40, 9, count).round(1)
    return pd.DataFrame({"job": jobs, "age": age, "sex": sex, "hours": hours})


@pytest.mark.parametrize(
    ("categories", "reading", "dummies"),
    [("one-hot", {"na_values": "?"}, {}), ("drop-first", {}, {"drop_first": True})],
)
def test_one_hot_equals_pandas(load, categories, reading, dummies):
    content = people(60, 0).to_csv(index=False)
    expected = pd.get_dummies(pd.read_csv(io.StringIO(content), **reading), **dummies).fillna(0)
    dataset = load("t.csv", content, categories=categories, missing="zero")
    np.testing.assert_allclose(everything(dataset), expected.to_numpy(float), rtol=1e-6)


@pytest.mark.parametrize(
    ("scale", "scaler", "missing"),
    [("standard", StandardScaler, "mean"), ("min-max", MinMaxScaler, "median")],
)
def test_the_encoding_follows_the_training_table(load, write, scale, scaler, missing):
    train, test = people(200, 1).fillna({"job": "?"}), people(30, 2).fillna({"job": "pilot"})
    numbers = make_pipeline(SimpleImputer(strategy=missing), scaler()).fit(train[["age", "hours"]])
    codes = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1)
    codes.fit(train[["job", "sex"]])

    def expected(frame):
        parts = codes.transform(frame[["job", "sex"]]), numbers.transform(frame[["age", "hours"]])
        return np.stack(parts, axis=2).reshape(len(frame), 4)

    settings = {"scale": scale, "missing": missing, "categories": "ordinal"}
    settings["train"] = write("train.csv", train.assign(rich=1).to_csv(index=False))
    dataset = load("test.csv", test[test.columns[::-1]].to_csv(index=False), **settings)
    np.testing.assert_allclose(everything(dataset), expected(test), atol=1e-6)
    np.testing.assert_allclose(dataset.standardizer[1], expected(train).std(axis=0))
    assert any("'job = pilot'" in note for note in dataset.notes)
    training = load("train.csv", like=dataset, **settings)
    np.testing.assert_allclose(everything(training), expected(train), atol=1e-6)
    assert set(classes_of(training, 2)[1]) == {1}


def test_the_models_width_chooses_the_encoding_and_the_truth(load):
    rows = ["30.5, a, <=50K.", "41.5, ?, >50K.", "52.5, b, <=50K."]
    for width, first in [(3, [30.5, 1, 0]), (4, [30.5, 0, 1, 0])]:
        settings = {"categories": "one-hot" if width == 3 else "one-hot-missing"}
        dataset = load("t.csv", "\n".join(rows), hint=InputHint((width,)), **settings)
        assert everything(dataset)[0].tolist() == first
        assert classes_of(dataset, 2) == (["<=50K", ">50K"], [0, 1, 0])
        assert "50K" not in json.dumps([dataset.preview(0), dataset.model_preview(0)])
    with pytest.raises(InputError, match="the model takes 9 numbers"):
        load("t.csv", hint=InputHint((9,)))


def test_a_spare_column_that_could_be_first_or_last_is_asked_about(load):
    content = "digit,p1,p2\n" + "".join(f"{row % 3},{row * 7},{row * 5}\n" for row in range(40))
    with pytest.raises(InputError, match="could be 'digit' or 'p2'"):
        load("t.csv", content, hint=InputHint((2,)))
    assert everything(load("t.csv", truth_column="first"))[1].tolist() == [7, 5]


def test_an_unlabeled_table_matches_a_labeled_training_table_without_headers(load, write):
    train = write("train.csv", "1.5,a,yes\n2.5,b,no\n3.5,c,no\n")
    dataset = load("test.csv", "4.5,c\n5.5,c\n", train=train)
    assert everything(dataset)[0].tolist() == [4.5, 0, 0, 1]
    assert classes_of(load("train.csv", like=dataset), 2)[1] == [1, 0, 0]


def test_columns_by_setting(load):
    content = "key2,note,zip,b,a,t1,t2\nk,x,10,1,2,0.5,-1\nl,y,9,3,4,1.5,-2\n"
    settings = {"id_column": "key2", "truth_column": ["t1", "t2"], "category_columns": "zip"}
    dataset = load("t.csv", content, ignore_columns="2", **settings)
    assert everything(dataset).tolist() == [[1, 2, 0, 1], [3, 4, 1, 0]]
    assert values_of(dataset, 2).tolist() == [[0.5, -1], [1.5, -2]]
    assert dataset.original(0) == {"zip": "10", "b": 1, "a": 2}
    assert everything(load("t.csv", feature_columns="a,b")).tolist() == [[2, 1], [4, 3]]
    with pytest.raises(InputError, match=r"no column 'tt'\. For --truth-column"):
        load("t.csv", truth_column="tt")


def test_an_encoding_file_is_followed_to_the_letter(load, write):
    columns = [
        {"name": "City", "categories": ["Zürich", "Oslo"]},
        {"name": "size", "center": 0.5, "scale": 2},
        {"name": "City", "categories": ["Oslo", "São Paulo", "Zürich"], "ordinal": True},
    ]
    dataset = load("t.csv", CLEAN, table_encoding=write("e.json", json.dumps({"columns": columns})))
    assert everything(dataset).tolist() == [[1, 0, 617, 2], [0, 0, -1.375, 1], [1, 0, 0, 2]]
    with pytest.raises(InputError, match=r"e\.json is not a table encoding"):
        load("t.csv", table_encoding=write("e.json", '{"columns": [{"name": "a", "scale": 0}]}'))


def test_a_users_preprocess_gets_columns_that_no_encoding_fits(load):
    content = "day,a\n2024-01-02,1.5\n2024-01-03,\n"
    dataset = load("t.csv", content, hint=InputHint((99,), preprocesses=True))
    assert dataset.original(1) == {"day": "2024-01-03", "a": None}


def test_an_exported_cell_cannot_be_a_formula(load, tmp_path):
    dataset = load("t.csv", "id,=a,b\n@x,=1+1,-2\ny,z,3\n")
    path = dataset.write_training_set(np.array([0]), np.array([1]), ["p", "+q"], tmp_path / "out")
    assert path.read_text("utf-8-sig").split() == ["id,'=a,b,label", "'@x,'=1+1,-2,'+q"]


@pytest.mark.parametrize(("rival", "values"), [("diagnosis", "MB"), ("patient_id", "123")])
def test_a_label_or_id_in_the_middle_does_not_push_out_the_last_input(load, rival, values):
    rows = "".join(f"{row}.5,{values[row % len(values)]},{row}.25\n" for row in range(40))
    with pytest.raises(InputError, match=f"could be '{rival}' or 'b'"):
        load("t.csv", f"a,{rival},b\n{rows}", hint=InputHint((2,)))
