import numpy as np
import pytest
from skl2onnx import to_onnx
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import MultiOutputClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC

from certpri_core import prioritize
from tests.models.adapters.tabular import helpers as h

FRAME, Y = h.people(blanks=True)
FRAME = FRAME.astype({"income": "f4", "city": object}).rename(columns={"income": "net-income"})
VALUES = (h.people()[0][h.NUMBERS].to_numpy("f4") - 50) / 15
THREE = Y + (FRAME.age > 60).to_numpy()


def exported(model, example, folder, **options):
    (folder / "m.onnx").write_bytes(to_onnx(model, example, options=options).SerializeToString())
    return folder / "m.onnx"


@pytest.mark.filterwarnings("ignore:Stochastic")
@pytest.mark.parametrize("zipmap", [True, False])
@pytest.mark.parametrize(
    ("model", "names"),
    [
        (LogisticRegression(), [1, 2, 10]),
        (RandomForestClassifier(5, random_state=0), ["young", "mid", "old"]),
        (MLPClassifier((4,), max_iter=40, learning_rate_init=0.05, random_state=0), [3, 5, 7]),
        (OneVsRestClassifier(LogisticRegression()), ["c", "a", "b"]),
        (SVC(), [4, 9, 9]),
    ],
)
def test_a_graph_names_its_classes_and_decides(model, names, zipmap, tmp_path):
    labels = np.array(names)[THREE]
    model.fit(VALUES, labels)
    options = {} if isinstance(model, SVC) else {"zipmap": zipmap}
    job = h.opened(exported(model, VALUES[:1], tmp_path, **options), VALUES, tmp_path)
    assert job.class_names == [str(name) for name in model.classes_]
    assert (model.classes_[h.scores(job)["predicted"]] == model.predict(VALUES)).all()


@pytest.mark.parametrize("last", [LogisticRegression(), Ridge()])
def test_a_graph_with_an_input_a_column(last, tmp_path):
    table = FRAME.assign(city=" " + FRAME.city, age=FRAME.age // 20).astype({"city": object})
    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    columns = make_column_transformer(
        (numbers, ["net-income"]), (OneHotEncoder(), ["city"]), (OneHotEncoder(), ["age"])
    )
    model = make_pipeline(columns, last).fit(table, Y)
    path, task = (
        exported(model, table[:1], tmp_path),
        "regression" if isinstance(last, Ridge) else "classification",
    )
    for how in ("csv", "frame"):
        ranking = prioritize(
            path, h.saved(table[table.columns[::-1]], tmp_path, how), task=task, refine=3
        )
        assert ranking.predicted == pytest.approx(model.predict(table), abs=1e-5)


def test_codes_in_one_matrix_stay_whole(tmp_path):
    values = np.stack([THREE, VALUES[:, 1]], axis=1).astype("f4")
    columns = make_column_transformer((OneHotEncoder(), [0]), remainder="passthrough")
    model = make_pipeline(columns, LogisticRegression()).fit(values, Y)
    job = h.opened(exported(model, values[:1], tmp_path), values, tmp_path)
    assert np.median(np.exp(h.scores(job)["log_slope"])) == pytest.approx(
        abs(model[-1].coef_[0, -1]), abs=0.02
    )


def test_a_graph_of_several_labels(tmp_path):
    model = MultiOutputClassifier(LogisticRegression()).fit(VALUES, np.stack([Y, THREE > 1], 1))
    path = exported(model, VALUES[:1], tmp_path, zipmap=False)
    assert (h.predicted(path, VALUES, tmp_path, task="multilabel") == model.predict(VALUES)).all()
