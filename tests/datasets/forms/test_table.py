import io
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, OrdinalEncoder, StandardScaler

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from tests.datasets.helpers import CLEAN, classes_of, everything, values_of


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
