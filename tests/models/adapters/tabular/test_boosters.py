import joblib
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost

from certpri_core import InputError
from tests.models.adapters.tabular import helpers as h

PLAIN, Y = h.people(blanks=True)
FRAME = PLAIN.rename(columns={"income": "net income"}).assign(
    city=pd.Categorical(PLAIN.city, ["São Paulo", "Rome", "Oslo"]),
    ward=pd.Categorical(np.where(Y, PLAIN.age % 2, PLAIN.age % 3) * 10 + 10),
)
LIGHT = {"n_estimators": 8, "n_jobs": 1, "verbose": -1, "min_data_per_group": 5}
EXTREME = {"n_estimators": 8, "n_jobs": 1, "enable_categorical": True}


def ways_to_hand_over(model, folder):
    joblib.dump(model, folder / "m.joblib")
    if hasattr(model, "booster_"):
        model.booster_.save_model(folder / "m.txt")
        windows = (folder / "m.txt").read_bytes().replace(b"\n", b"\r\n")
        (folder / "windows.model").write_bytes(windows)
        files, booster = ["m.txt", "windows.model"], model.booster_
    else:
        files, booster = ["m.json", "m.ubj", "booster.json"], model.get_booster()
        for name, saver in zip(files, (model, model, booster), strict=True):
            saver.save_model(folder / name)
    return [model, booster, *(folder / name for name in ("m.joblib", *files))]


@pytest.mark.parametrize(
    ("model", "y", "task"),
    [
        (lightgbm.LGBMClassifier(**LIGHT), Y, "classification"),
        (lightgbm.LGBMClassifier(**LIGHT), Y + (PLAIN.age > 60), "classification"),
        (lightgbm.LGBMRegressor(**LIGHT), Y + PLAIN.age / 50, "regression"),
        (xgboost.XGBClassifier(**EXTREME), Y, "classification"),
        (
            xgboost.XGBClassifier(**EXTREME, objective="multi:softmax"),
            Y + (PLAIN.age > 60),
            "classification",
        ),
        (xgboost.XGBClassifier(**EXTREME), np.stack([Y, PLAIN.age > 60], 1), "multilabel"),
        (xgboost.XGBRegressor(**EXTREME, objective="count:poisson"), Y + 1, "regression"),
    ],
)
def test_every_way_to_save_a_booster_predicts_alike(model, y, task, tmp_path):
    model.fit(FRAME, y)
    rows = FRAME[(FRAME.city != "Rome") & (FRAME.ward != 10)]
    expected, data = model.predict(rows), h.saved(rows[rows.columns[::-1]], tmp_path)
    for source in ways_to_hand_over(model, tmp_path):
        trust = str(source).endswith(".joblib")
        found = h.predicted(source, data, tmp_path, task=task, trust_code=trust)
        assert found.reshape(expected.shape) == pytest.approx(expected), source
    for how in ("frame", "parquet"):
        found = h.predicted(model, h.saved(rows, tmp_path, how), tmp_path, task=task)
        assert found.reshape(expected.shape) == pytest.approx(expected), how


@pytest.mark.parametrize(
    "build", [lightgbm.LGBMClassifier(**LIGHT), xgboost.XGBClassifier(**EXTREME)]
)
def test_a_booster_fitted_on_an_array_keeps_its_blanks(build, tmp_path):
    table = PLAIN[h.NUMBERS]
    model = build.fit(table.to_numpy(), Y)
    for data in (table.to_numpy(), h.saved(table.assign(bought=Y), tmp_path)):
        confidence = h.scores(h.opened(model, data, tmp_path))["confidence"]
        assert confidence == pytest.approx(model.predict_proba(table.to_numpy()).max(axis=1), 1e-6)


def test_lightgbms_ordered_and_declared_categories(tmp_path):
    ordered = FRAME.assign(city=FRAME.city.cat.as_ordered())
    declared = FRAME.assign(ward=FRAME.ward.astype(int))
    for table, listed in ((ordered, "auto"), (declared, ["city", "ward"])):
        model = lightgbm.LGBMClassifier(**LIGHT).fit(table, Y, categorical_feature=listed)
        confidence = h.scores(h.opened(model, h.saved(table, tmp_path), tmp_path))["confidence"]
        assert confidence == pytest.approx(model.predict_proba(table).max(axis=1))


def test_early_stopping_is_followed_as_each_object_does(tmp_path):
    model = xgboost.XGBClassifier(**EXTREME | {"n_estimators": 60}, early_stopping_rounds=9)
    model.fit(FRAME[:150], Y[:150], eval_set=[(FRAME[150:], Y[150:])], verbose=False)
    model.save_model(tmp_path / "m.json")
    data, best = h.saved(FRAME, tmp_path), model.predict_proba(FRAME).max(axis=1)
    assert h.scores(h.opened(tmp_path / "m.json", data, tmp_path))["confidence"] == pytest.approx(
        best, 1e-6
    )
    job = h.opened(model.get_booster(), data, tmp_path)
    every = model.get_booster().predict(xgboost.DMatrix(FRAME, enable_categorical=True))
    assert h.warned(job, "rounds are used")
    assert h.scores(job)["confidence"] == pytest.approx(np.maximum(every, 1 - every), 1e-6)


def test_a_damaged_file_or_a_dump_is_refused(tmp_path):
    light = lightgbm.LGBMClassifier(**LIGHT).fit(FRAME, Y).booster_.model_to_string()
    extreme = xgboost.XGBClassifier(**EXTREME).fit(FRAME, Y).get_booster()
    extreme.dump_model(tmp_path / "dump.json", dump_format="json")
    (tmp_path / "cut.txt").write_bytes(light[:1500].encode())
    (tmp_path / "tail.txt").write_bytes(light[: light.index("pandas_categorical")].encode())
    (tmp_path / "cut.json").write_bytes(extreme.save_raw("json")[:1500])
    for name in ("cut.txt", "cut.json", "tail.txt", "dump.json"):
        with pytest.raises(InputError, match=r"cut short|save_model|does not store"):
            h.opened(tmp_path / name, h.saved(FRAME, tmp_path), tmp_path)


def test_infinity_and_raw_scores(tmp_path):
    table = PLAIN[h.NUMBERS]
    endless = table.fillna(np.inf)
    for model, rows in (
        (lightgbm.LGBMClassifier(**LIGHT), endless),
        (xgboost.XGBClassifier(**EXTREME, objective="binary:logitraw"), table),
    ):
        model.fit(rows, Y)
        assert (h.predicted(model, rows, tmp_path) == model.predict(rows)).all()
