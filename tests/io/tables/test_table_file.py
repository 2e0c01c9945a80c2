import gzip
import io
import json

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certpri_core.errors import InputError
from certpri_core.io import json_stream, limits
from certpri_core.io.text_files import count_nonblank_lines
from tests.datasets.helpers import (
    CLEAN,
    all_ids,
    classes_of,
    everything,
    truth_of,
)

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


INDEXED = pd.DataFrame(
    {"a": [1.5, 2, 3], "b": [4, 5.5, 6], "label": ["y", "x", "y"]}, index=[7, 3, 5]
)


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records"])
@pytest.mark.parametrize("indent", [0, 2])
def test_pandas_json_layouts(load, orient, indent):
    dataset = load("t.json", INDEXED.to_json(orient=orient, indent=indent))
    assert everything(dataset).tolist() == INDEXED[["a", "b"]].to_numpy().tolist()
    assert truth_of(dataset, 2).labels.tolist() == [1, 0, 1]
    assert all_ids(dataset) == (list("012") if orient == "records" else list("735"))


def test_json_of_bare_values_and_json_that_could_be_transposed(load):
    numbers = pd.DataFrame([[1.5, 2], [3, 4.5]])
    assert everything(load("t.json", numbers.to_json(orient="values"))).tolist() == [
        [1.5, 2],
        [3, 4.5],
    ]
    with pytest.raises(InputError, match='orient="split"'):
        load("t.json", numbers.to_json())


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    st.lists(st.recursive(st.text() | st.integers() | st.floats(-9, 9), st.lists, max_leaves=5)),
    st.integers(1, 700),
)
def test_json_streams_as_it_loads(values, padding):
    text = " " * (json_stream._BLOCK - padding) + json.dumps(values * 20)
    assert [value for _, value in json_stream.JsonStream(io.StringIO(text)).items()] == values * 20


@pytest.mark.parametrize("name", ["t.csv.zip", "t.zip", "t.csv.bz2", "t.csv.xz", "t.feather"])
def test_packed_tables(load, tmp_path, name):
    if name.endswith("feather"):
        INDEXED.reset_index(drop=True).to_feather(tmp_path / name)
    else:
        INDEXED.to_csv(tmp_path / name, index=False)
    assert everything(load(name)).tolist() == INDEXED[["a", "b"]].to_numpy().tolist()


def test_no_row_of_a_parquet_file_is_passed_over(load, tmp_path):
    pd.DataFrame({"a": ["a", None, "total"], "b": [1, None, 2]}).to_parquet(tmp_path / "t.parquet")
    assert len(load("t.parquet")) == 3


def test_shards_are_one_table_and_splits_are_not(load, tmp_path):
    (tmp_path / "shards").mkdir()
    for number in (10, 2):
        pd.DataFrame({"a": [number + 0.5]}).to_parquet(tmp_path / f"shards/test-{number}.parquet")
    assert everything(load("shards")).ravel().tolist() == [2.5, 10.5]
    pd.DataFrame({"a": [1]}).to_parquet(tmp_path / "shards/train-0.parquet")
    with pytest.raises(InputError, match="exactly one split"):
        load("shards")


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_past_the_limit_are_counted_without_being_read(
    load, tmp_path, monkeypatch, ending, encoding
):
    monkeypatch.setattr(limits, "INPUTS", 2100)
    lines = ["a,b", *['1,"x', 'y"', "", " ,"] * 2100]
    assert len(load("t.csv", ending.join(lines).encode(encoding))) == 2100
    assert count_nonblank_lines(tmp_path / "t.csv", encoding, quotes=True) == 2101
    with pytest.raises(InputError, match="2,101 rows or more, and the limit is 2,100"):
        load("t.csv", ending.join([*lines, '2,"never closed']).encode(encoding))
