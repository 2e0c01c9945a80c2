from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    StackingClassifier,
    VotingClassifier,
)
from sklearn.feature_extraction import DictVectorizer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.feature_selection import VarianceThreshold
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.multioutput import ClassifierChain, MultiOutputClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    OrdinalEncoder,
    PowerTransformer,
    StandardScaler,
)
from sklearn.svm import SVC, LinearSVC

from certpri_core import InputError, Workspace, prioritize
from certpri_core.gamma.screen_and_refine import refine
from tests.models.adapters.tabular import helpers as h

FRAME, Y = h.people()
GAPPY, _ = h.people(blanks=True)
NAMES = np.array(["no", "yes"])
SETS = np.stack([Y, FRAME.age > 60, FRAME.income > 45], axis=1)


def forest():
    return RandomForestClassifier(4, random_state=0)  # an even number, for ties


def encoded(last, encoder=None):
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    parts = (numbers, h.NUMBERS), (encoder or OneHotEncoder(), ["city"])
    return make_pipeline(make_column_transformer(*parts), last)


LINEAR = encoded(LogisticRegression())
CLASSIFIERS = {
    "linear": LINEAR,
    "forest": encoded(forest(), OrdinalEncoder()),
    "margins": encoded(LinearSVC()),
    "calibrated": CalibratedClassifierCV(encoded(LinearSVC()), cv=2),
    "search": GridSearchCV(LINEAR, {"logisticregression__C": [0.01, 1]}, cv=2),
    "fixed threshold": FixedThresholdClassifier(LINEAR, threshold=0.2),
    "first class": FixedThresholdClassifier(LINEAR, threshold=0.8, pos_label="no"),
    "threshold on margins": encoded(FixedThresholdClassifier(LinearSVC(), threshold=0.4)),
    "tuned": TunedThresholdClassifierCV(LINEAR, cv=2, thresholds=9),
    "voting": VotingClassifier([("a", LINEAR), ("b", encoded(forest()))], voting="soft"),
    "hard voting": VotingClassifier([("a", LINEAR), ("b", encoded(forest()))]),
    "stack": StackingClassifier([("a", LINEAR)], cv=2),
    "passthrough": make_pipeline(
        make_column_transformer((OneHotEncoder(), [1]), remainder="passthrough"), forest()
    ),
    "own categories": HistGradientBoostingClassifier(max_iter=9, categorical_features=["city"]),
}


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_the_prediction_is_that_of_predict(name, tmp_path):
    model = clone(CLASSIFIERS[name]).fit(GAPPY, NAMES[Y])
    table = GAPPY.assign(note="x", bought=NAMES[Y])[["income", "bought", "city", "note", "age"]]
    job = h.opened(model, h.saved(table, tmp_path), tmp_path)
    scores = h.scores(job)
    assert (NAMES[scores["predicted"]] == model.predict(GAPPY)).all()
    assert job.class_names == ["no", "yes"] and (job.truth == Y).all()
    assert np.isfinite(scores["log_gamma"]).all()
    assert "bought" not in dict(job.subject.dataset.preview(0)["fields"])


def test_confidence_is_measured_from_the_threshold(tmp_path):
    model = FixedThresholdClassifier(LINEAR, threshold=0.2).fit(FRAME, Y)
    odds = model.estimator_.decision_function(FRAME) - np.log(0.2 / 0.8)
    scores = h.scores(h.opened(model, h.saved(FRAME, tmp_path), tmp_path))
    assert scores["log_odds"] == pytest.approx(np.abs(odds), abs=1e-4)


class Cautious(ClassifierMixin, BaseEstimator):
    """It does not say which columns it reads, and has a rule of its own."""

    def fit(self, frame, y):
        self.inner_, self.classes_ = clone(LINEAR).fit(frame, y), np.unique(y)
        return self

    def predict_proba(self, frame):
        return self.inner_.predict_proba(frame)

    def predict(self, frame):
        return (self.predict_proba(frame)[:, 1] > 0.9).astype(int)


@pytest.mark.parametrize(
    ("model", "y"),
    [(Cautious(), Y), (encoded(SVC(decision_function_shape="ovo")), FRAME.age % 3 * 10)],
)
def test_predict_wins_over_the_highest_score(model, y, tmp_path):
    model.fit(FRAME, y)
    found = model.classes_[h.predicted(model, h.saved(FRAME, tmp_path), tmp_path)]
    assert (found == model.predict(FRAME)).all()


@pytest.mark.parametrize(
    "last",
    [
        forest(),
        KNeighborsClassifier(4),
        RidgeClassifier(),
        MultiOutputClassifier(LogisticRegression()),
        OneVsRestClassifier(LinearSVC()),
        ClassifierChain(LogisticRegression(), order=[2, 0, 1]),
    ],
    ids=lambda last: type(last).__name__,
)
def test_a_set_of_classes_is_that_of_predict(last, tmp_path):
    model, data = encoded(last).fit(FRAME, SETS), h.saved(FRAME, tmp_path)
    assert (h.predicted(model, data, tmp_path, task="multilabel") == model.predict(FRAME)).all()
    with pytest.raises(InputError, match="multilabel"):
        h.opened(model, data, tmp_path)


def test_a_regression_pipeline(tmp_path):
    model = TransformedTargetRegressor(encoded(Ridge()), func=np.log, inverse_func=np.exp)
    model.fit(GAPPY, Y + 1.0)
    found = h.predicted(model, h.saved(GAPPY, tmp_path), tmp_path, task="regression")
    assert found.ravel() == pytest.approx(model.predict(GAPPY))


def test_the_slope_is_that_of_the_quantities_in_standard_units(tmp_path):
    coded = FRAME.assign(city=FRAME.city.map({"Rome": 1, "Oslo": 2, "São Paulo": 3}))
    model = clone(LINEAR).fit(coded, Y)
    for data in (h.saved(coded, tmp_path), h.saved(coded, tmp_path, "frame")):
        slopes = np.exp(h.scores(h.opened(model, data, tmp_path))["log_slope"])
        assert slopes == pytest.approx(np.linalg.norm(model[-1].coef_[0, :2]), rel=1e-4)


@pytest.mark.parametrize("how", ["csv", "frame"])
def test_probing_invents_no_category_and_fills_no_blank(how, tmp_path):
    seen = []

    def spy(frame):
        seen.append(frame)
        return np.stack([np.log(frame.income).fillna(0), frame.ward == 7, frame.city == "Oslo"], 1)

    table = GAPPY.assign(ward=GAPPY.age % 9, income=(GAPPY.income - 50).abs() + 0.01)
    model = make_pipeline(FunctionTransformer(spy), LogisticRegression()).fit(table, Y)
    job = h.opened(model, h.saved(table, tmp_path, how), tmp_path)
    seen.clear()
    refine(job.subject, job.subject.read(np.arange(40)), job.settings.scoring)
    probed = pd.concat(seen)
    assert probed.income.nunique() > 1000 and probed.income.min() > 0
    rest = ["age", "city", "ward"]
    rows = {(*row[:-1], np.isnan(row[-1])) for row in probed[[*rest, "income"]].to_numpy()}
    assert rows == {(*row[:-1], np.isnan(row[-1])) for row in table[[*rest, "income"]][:40].values}


def test_a_step_that_refuses_negative_numbers_gets_none(tmp_path):
    table = pd.DataFrame({"dose": np.geomspace(1e-4, 50, len(Y))})
    model = make_pipeline(PowerTransformer("box-cox"), LogisticRegression()).fit(table, Y)
    assert (
        prioritize(model, h.saved(table, tmp_path), refine=9).predicted == model.predict(table)
    ).all()


def test_a_dataframe_arrives_exactly(tmp_path):
    seen, count = [], 20_000

    def spy(frame):
        seen.append(frame)
        return frame[["single"]].to_numpy(float)

    columns = {
        "single": np.float32([0.1, 0.7, 1e-9, 3]),
        "small": np.int8([1, 2, 3, -4]),
        "long": pd.array([2**60 + 1, None, 3, 4], "Int64"),
        "flag": [True, False, True, True],
        "maybe": pd.array([True, None, False, True], "boolean"),
        "none": pd.Series([" a ", None, "", "NA"], dtype=object),
        "nan": pd.Series(["007", np.nan, "=1", "?"], dtype=object),
        "text": pd.array(["x", None, "y\r\nz", "'w"], "string"),
        "plain": ["1", "2", None, "4"],
        "coded": pd.Categorical([30, 10, None, 30], [30, 20, 10]),
        "size": pd.Categorical(["L", "S", "S", None], ["S", "M", "L"], ordered=True),
        "band": pd.cut([1, 5, 9, 20], [0, 4, 8, 12]),
        "day": pd.to_datetime(["2024-03-01", None, "2020-01-01", "1999-12-31"], utc=True),
    }
    frame = pd.DataFrame(columns).iloc[np.arange(count) % 4].reset_index(drop=True)
    model = make_pipeline(FunctionTransformer(spy), Ridge()).fit(frame, frame.single)
    job = h.opened(model, h.saved(frame, tmp_path, "frame"), tmp_path, task="regression")
    rows = np.array([count - 1, 2, 9_001, 0, 2])
    batch = job.subject.batch(job.subject.read(rows))
    batch.outputs(batch.origin)
    pd.testing.assert_frame_equal(
        seen[-1], frame.iloc[rows].reset_index(drop=True), check_exact=True
    )
    assert seen[-1]["none"][2] is None and np.isnan(seen[-1]["nan"][2])


def test_a_dataframe_in_a_script_and_in_a_run(tmp_path):
    table = GAPPY.assign(city=GAPPY.city.replace({"Rome": " NA"}))[:60]
    model = clone(LINEAR).fit(table, Y[:60])
    assert (prioritize(model, table, refine=2).predicted == model.predict(table)).all()
    run = Workspace(tmp_path).create_run(model, table.assign(label=Y[:60]), refine=2)
    assert (run._stored.table()["record"]["predicted"] == model.predict(table)).all()


def test_cells_are_spelled_as_the_model_knows_them(tmp_path):
    spelled = {"Rome": " Rome", "Oslo": "NA", "São Paulo": "007"}
    table = FRAME.assign(city=FRAME.city.map(spelled))
    model = clone(LINEAR).fit(table, Y)
    for rows in (table, table[table.city == "007"]):
        assert (h.predicted(model, h.saved(rows, tmp_path), tmp_path) == model.predict(rows)).all()


def test_an_unknown_category_is_named(tmp_path):
    model = encoded(forest(), OneHotEncoder(handle_unknown="ignore")).fit(FRAME, Y)
    table = FRAME.replace({"Rome": "Bern"})
    job = h.opened(model, h.saved(table, tmp_path), tmp_path)
    assert h.warned(job, "'city = Bern'")
    assert (h.scores(job)["predicted"] == model.predict(table)).all()


def test_a_column_that_the_model_drops_is_not_needed_or_shown(tmp_path):
    model = clone(LINEAR).fit(FRAME.assign(leak=Y)[["leak", *FRAME]], Y)
    for table in (FRAME, FRAME.assign(leak=Y)):
        job = h.opened(model, h.saved(table, tmp_path), tmp_path)
        assert (
            h.scores(job)["predicted"] == model.predict(FRAME.assign(leak=0)[["leak", *FRAME]])
        ).all()
        assert job.truth is None and "leak" not in dict(job.subject.dataset.preview(0)["fields"])


def test_a_table_without_a_header_goes_by_position(tmp_path):
    model = clone(LINEAR).fit(FRAME, NAMES[Y])
    FRAME.assign(y=NAMES[Y]).to_csv(tmp_path / "t.csv", index=False, header=False)
    job = h.opened(model, tmp_path / "t.csv", tmp_path, train=str(tmp_path / "t.csv"))
    assert (NAMES[h.scores(job)["predicted"]] == model.predict(FRAME)).all()
    assert (job.truth == Y).all() and (job.train_truth == Y).all()
    assert job.train.read(np.arange(3)).rows.frame.equals(job.subject.read(np.arange(3)).rows.frame)


def test_a_missing_column_is_named(tmp_path):
    model = clone(LINEAR).fit(FRAME, Y)
    data = h.saved(FRAME.rename(columns={"age": "years"}), tmp_path)
    with pytest.raises(InputError, match="lacks the column 'age'"):
        h.opened(model, data, tmp_path)
    found = h.predicted(model, data, tmp_path, feature_columns="years,city,income")
    assert (found == model.predict(FRAME)).all()


def test_blanks_are_filled_only_for_a_model_that_takes_none(tmp_path):
    table = GAPPY[h.NUMBERS]
    trees, linear = forest().fit(table, Y), LogisticRegression().fit(table.fillna(0), Y)
    for data in (h.saved(table, tmp_path), h.saved(table, tmp_path, "frame"), table.to_numpy()):
        assert (h.predicted(trees, data, tmp_path) == trees.predict(table)).all()
    for how in ("csv", "frame"):
        job = h.opened(linear, h.saved(table, tmp_path, how), tmp_path)
        assert h.warned(job, "Filled in")
        assert (h.scores(job)["predicted"] == linear.predict(table.fillna(table.mean()))).all()


def test_codes_in_an_array_stay_whole(tmp_path):
    values = np.stack([FRAME.age % 4, FRAME.income], axis=1)
    columns = make_column_transformer((OneHotEncoder(), [0]), remainder=StandardScaler())
    model = make_pipeline(columns, LogisticRegression()).fit(values, Y)
    assert (prioritize(model, values, refine=5).predicted == model.predict(values)).all()


TEXTS = [
    f"a {'fine' if y else 'dull'} film from {city} {age}"
    for y, (age, city, _) in zip(Y, FRAME.values, strict=True)
]


def shouted(texts):
    return [text.upper() for text in texts]


@pytest.mark.parametrize("kind", ["texts", "cleaned texts", "categories", "records"])
def test_where_nothing_moves_confidence_ranks(kind, tmp_path):
    table = pd.DataFrame({"review": TEXTS}) if "texts" in kind else FRAME[["city", "age"]]
    first, rows = {
        "texts": (TfidfVectorizer(), TEXTS),
        "cleaned texts": (make_pipeline(FunctionTransformer(shouted), TfidfVectorizer()), TEXTS),
        "categories": (OneHotEncoder(), table),
        "records": (DictVectorizer(), table.to_dict("records")),
    }[kind]
    model = make_pipeline(first, LogisticRegression(max_iter=999)).fit(rows, Y)
    ranking = prioritize(model, h.saved(table, tmp_path))
    confidence = model.predict_proba(rows).max(axis=1)
    assert (ranking.predicted == model.predict(rows)).all()
    assert confidence[ranking.order] == pytest.approx(np.sort(confidence))
    assert any("ranked by confidence" in note for note in ranking.notes)


def test_a_text_column_beside_numbers(tmp_path):
    table = FRAME.assign(text=TEXTS)
    columns = make_column_transformer((TfidfVectorizer(), "text"), (StandardScaler(), h.NUMBERS))
    model = make_pipeline(columns, LogisticRegression()).fit(table, Y)
    scores = h.scores(h.opened(model, h.saved(table, tmp_path), tmp_path))
    assert scores["confidence"] == pytest.approx(model.predict_proba(table).max(axis=1))


def test_several_targets_are_refused(tmp_path):
    model = forest().fit(FRAME[h.NUMBERS], np.stack([Y, FRAME.age % 3], 1))
    with pytest.raises(InputError, match="one target at a time"):
        h.opened(model, h.saved(FRAME, tmp_path), tmp_path)


def test_a_function_or_a_wrapper_of_ones_own_gets_the_frame(tmp_path):
    model, data = clone(LINEAR).fit(GAPPY, Y), h.saved(GAPPY, tmp_path)
    parts = {name: getattr(model, name) for name in ("predict", "predict_proba", "classes_")}
    for source in (lambda df: model.predict_proba(df), SimpleNamespace(**parts)):
        assert (h.predicted(source, data, tmp_path) == model.predict(GAPPY)).all()


def test_a_column_is_followed_through_a_selector(tmp_path):
    table = pd.DataFrame({"ward": FRAME.age % 4, "same": 1})
    model = make_pipeline(VarianceThreshold(), OneHotEncoder(), LogisticRegression()).fit(table, Y)
    assert (prioritize(model, table, refine=2).predicted == model.predict(table)).all()
