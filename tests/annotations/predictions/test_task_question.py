import numpy as np
import pandas as pd
import pytest

from certpri_core import InputError, prioritize
from certpri_core.annotations.reader.readings import question_in
from tests.support import certpri

pytestmark = pytest.mark.filterwarnings("ignore::certpri_core.errors.CertPriWarning")
RANDOM = np.random.default_rng(0)
PRICES, AGES = RANDOM.uniform(12, 400, 60).round(1), RANDOM.uniform(18, 80, 60).round(1)
LOGITS, SHARES = RANDOM.normal(size=(60, 3)) * 4, RANDOM.random(60)
LOGIT = LOGITS[:, 0]

VALUES = {
    "one column": {"predicted": PRICES},
    "a plain heading": {"price": PRICES},
    "called a score": {"score": PRICES},
    "like percentages": {"prediction": AGES},
    "around 0": {"steering": LOGIT},
    "beside the truth": {"y_true": PRICES + 3.3, "y_pred": PRICES},
    "two columns": {"price": PRICES + 100, "age": AGES},
    "numbered outputs": {"pred_0": PRICES, "pred_1": PRICES[::-1]},
    "whole": {"predicted": PRICES.round()},
    "whole and dense": {"predicted": np.arange(18, 78)},
    "whole and large": {"predicted": (PRICES * 100_000).round()},
    "whole and negative": {"predicted": (LOGIT * 10).round()},
    "two whole columns": {"pred_0": PRICES.round(), "pred_1": AGES.round()},
    "an array": PRICES,
    "an array of two": np.column_stack([AGES + 70, AGES]),
    "a whole array": PRICES.astype(int),
    "a whole array of two": np.column_stack([PRICES, AGES]).astype(int),
}
CLASSIFIERS = {
    "probabilities": ({"predicted": SHARES}, {}),
    "percentages": ({"probability": SHARES * 100}, {}),
    "a logit": ({"logit": PRICES}, {}),
    "a margin": ({"score": LOGIT}, {}),
    "beside its classes": ({"margin": LOGIT, "y_true": (SHARES > 0.5).astype(int)}, {}),
    "beside its answers": ({"margin": LOGIT, "predicted": (LOGIT > 0).astype(int)}, {}),
    "logits": (LOGITS, {}),
    "positive logits": (LOGITS + 25, {}),
    "one class always wins": (np.column_stack([3 + SHARES, -3 - SHARES]), {}),
    "indices": (LOGITS.argmax(axis=1), {}),
    "many indices": (RANDOM.integers(1000, size=1000), {}),
    "called classes": ({"predicted_class": PRICES.round()}, {}),
    "stated logits": (PRICES, {"outputs": "logits"}),
    "stated percentages": (AGES, {"outputs": "probabilities"}),
    "stated indices": (PRICES.astype(int), {"label_numbers": "indices"}),
    "listed classes": (LOGIT, {"classes": ["no", "yes"]}),
}


def saved(log, folder):
    if isinstance(log, dict):
        pd.DataFrame(log).to_csv(path := folder / "log.csv", index=False)
    else:
        np.save(path := folder / "log.npy", log)
    return path


@pytest.mark.parametrize("kind", VALUES)
def test_values_are_asked_about_and_each_answer_is_taken(kind, tmp_path):
    path = saved(VALUES[kind], tmp_path)
    with pytest.raises(InputError, match="--task regression") as raised:
        prioritize(path)
    question = question_in(raised.value)
    assert "--task" not in question.text
    assert {"task": "regression"} in question.answers.values()
    for settings in question.answers.values():
        assert len(prioritize(path, **settings).order) == 60


@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_a_classifiers_log_is_not_asked_about(kind, tmp_path):
    log, settings = CLASSIFIERS[kind]
    assert prioritize(saved(log, tmp_path), **settings).predicted.dtype.kind in "iu"


def test_the_command_names_each_answer(tmp_path, capsys):
    path = saved({"predicted": [12.5, 230.1, 99.0]}, tmp_path)
    assert certpri("rank", path, "--out", tmp_path / "out.csv")
    said = capsys.readouterr().err
    assert "12.5, 230.1, 99. What are they?" in said
    assert "set --task regression" in said
    assert "set --outputs logits" in said
