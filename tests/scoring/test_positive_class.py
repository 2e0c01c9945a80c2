import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import logit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier

from certpri_core import InputError, prioritize
from certpri_core.errors import CertPriWarning
from certpri_core.jobs.handlers.run_model import load_model
from certpri_core.scoring.forward_pass import predict
from certpri_core.store import run_sql
from tests.support import certpri, linear

SCORES = np.arange(1, 100) / 100
X = np.random.default_rng(0).normal(size=(80, 3)).astype(np.float32)
Y = (X[:, 0] + np.random.default_rng(1).normal(size=80) > 0).astype(int)


def log_of(scores=SCORES, **columns):
    return pd.DataFrame({"id": range(len(scores)), "ok": 1 - scores, "fraud": scores, **columns})


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("threshold", [0.07, 0.2, 0.5, 0.7, 0.99])
def test_a_score_of_at_least_the_threshold_predicts_the_positive_class(threshold, dtype):
    log = np.c_[1 - SCORES, SCORES].astype(dtype)
    assert (prioritize(log, threshold=threshold).predicted == (threshold <= SCORES)).all()
    mirrored = prioritize(log[:, ::-1], threshold=threshold, positive=0)
    assert (mirrored.predicted == (threshold > SCORES)).all()


def test_without_a_threshold_a_tie_goes_to_the_first_class(workspace, tmp_path):
    log_of().to_csv(path := tmp_path / "log.csv", index=False)
    for name, flags, expected in (("a", (), 0), ("b", ("--threshold", "0.5"), 1)):
        assert not certpri("create", path, "--name", name, *flags, "--workspace", workspace.folder)
        assert workspace.run(name).report().table["record"]["predicted"][49] == expected


def test_gamma_and_confidence_are_those_of_a_model_with_the_threshold_built_in():
    model = linear([[0.0, 0.0, 0.0], [1.0, -2.0, 0.5]])
    moved = torch.nn.Linear(3, 2)
    moved.load_state_dict({"weight": model.weight, "bias": torch.tensor([0, -logit(0.2)])})
    ours, theirs = prioritize(model, X, threshold=0.2), prioritize(moved, X)
    assert (ours.predicted == (model(torch.tensor(X)).softmax(1)[:, 1] >= 0.2).numpy()).all()
    assert ours.gamma == pytest.approx(theirs.gamma, rel=1e-3)
    assert ours.confidence == pytest.approx(theirs.confidence, abs=1e-4)


def test_an_estimators_probabilities_are_cut_unless_it_has_a_rule_of_its_own():
    forest = RandomForestClassifier(10, random_state=0).fit(X, Y)
    expected = forest.predict_proba(X)[:, 1] >= 0.3
    assert (prioritize(forest, X, threshold=0.3, refine=0).predicted == expected).all()
    tuned = FixedThresholdClassifier(LogisticRegression(), threshold=0.1).fit(X, Y)
    with pytest.raises(InputError, match="rule of its own"):
        prioritize(tuned, X, threshold=0.3)


def test_stated_answers_must_follow_the_threshold():
    log = log_of(prediction=np.where(SCORES >= 0.2, "fraud", "ok"))
    assert prioritize(log, threshold=0.2).confidence == pytest.approx(
        prioritize(log_of(), threshold=0.2).confidence, abs=1e-4
    )
    with pytest.raises(InputError, match=r"not what --threshold 0\.3 gives"):
        prioritize(log, threshold=0.3)


def test_a_candidate_gets_the_runs_threshold_unless_it_has_its_own(workspace):
    run = workspace.create_run(log_of(), positive="fraud", threshold=0.2)
    assert run.compare(log_of()[["id", "fraud", "ok"]], name="same").disagreements == 0
    assert run.compare(log_of(), name="higher", threshold=0.3).disagreements == 10
    answers = log_of(prediction=np.where(SCORES >= 0.25, "fraud", "ok"))
    assert run.compare(answers, name="stated").disagreements == 5


def test_a_stored_model_keeps_the_rule_that_it_was_scored_by(workspace):
    model = linear([[0.0, 0.0, 0.0], [1.0, -2.0, 0.5]])
    for name, options in (("now", {"threshold": 0.2}), ("earlier", {})):
        run = workspace.create_run(model, X, name=name, refine=0, **options)
        with workspace._database.write() as connection:  # as a release that ignored it stored it
            settings = run_sql.get(connection, run.id).settings | {"threshold": "0.2"}
            run_sql.change(connection, run.id, settings=settings)
        run = workspace.run(name)
        assert run.compare(model).disagreements == 0
        subject = load_model(run._stored, lambda *_: None).subject
        stored = run.report().table["record"]["predicted"]
        assert (predict(subject, np.arange(len(X))) == stored).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": 0.2}, "the highest score wins among 3 classes"),
        ({"tolerance": 2}, "--tolerance has no effect for the task classification"),
        ({"radius": 0.1, "samples": 3}, "--radius, --samples have no effect on logged"),
    ],
)
def test_a_setting_that_does_not_apply_gets_a_warning(options, words):
    with pytest.warns(CertPriWarning, match=words):
        prioritize(np.tile([0.5, 0.3, 0.2], (5, 1)), **options)


def test_an_array_has_no_columns_to_scale():
    with pytest.warns(CertPriWarning, match="--scale has no effect on an array"):
        prioritize(linear([[1.0], [2.0]]), np.float32([[1], [2]]), scale="standard", refine=0)


def test_a_positive_class_must_exist():
    with pytest.raises(InputError, match=r"'frod', which is no class\. Use one of 'ok'"):
        prioritize(log_of(), positive="frod")


def test_a_lone_score_goes_to_the_class_that_its_heading_names(tmp_path):
    truth = pd.DataFrame({"id": range(99), "label": np.where(SCORES > 0.4, "fraud", "ok")})
    options = {"positive": "fraud", "threshold": 0.2}
    for heading in ("p_fraud", "fraud_score", "fraud"):
        found = prioritize(truth.assign(**{heading: SCORES}), **options)
        assert ((found.predicted == 0) == (SCORES >= 0.2)).all()
    with pytest.warns(CertPriWarning, match="taken as that of 'ok'"):
        prioritize(truth.assign(score=SCORES), **options)
    truth.to_csv(tmp_path / "truth.csv", index=False)
    with pytest.raises(InputError, match="seems to score 'fraud'"):
        prioritize(truth[["id"]].assign(p_fraud=SCORES), truth=tmp_path / "truth.csv", **options)


def test_a_new_version_that_lacks_the_threshold_is_warned_of(workspace):
    workspace.create_run(log_of(), name="old", positive="fraud", threshold=0.2)
    with pytest.warns(CertPriWarning) as caught:
        workspace.create_run(log_of(), name="new", labels_from="old")
    said = " ".join(str(each.message) for each in caught)
    assert "--threshold 0.2" in said and "--positive 'fraud'" in said
