import io

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

from certpri_core.accounts import User
from certpri_core.errors import InputError
from certpri_core.store.uploads import Upload
from tests.support import export_model

pytestmark = pytest.mark.filterwarnings("ignore::certpri_core.errors.CertPriWarning")
COUNT = 400


def bugs_among_next(run, truth, count=12):
    found = 0
    for _ in range(count):
        item = run.next_item("one")
        run.label(item.id, int(truth[item.index]), labeler="one")
        found += item.predicted != truth[item.index]
    return found


def test_an_opinion_added_later_steers_the_queue_and_leaves_the_ranks(workspace, rivals, tmp_path):
    truth, x = rivals.true_outputs.argmax(1)[:COUNT], rivals.x[:COUNT]
    run = workspace.create_run(rivals.model, x, order="learning", refine=0, classes=rivals.names)
    assert run.opinions.standings() == []
    bugs_among_next(run, truth)
    ranks = run.report().table["rank"].copy()

    with pytest.raises(InputError, match="5 rows for 400 inputs"):
        run.opinions.add(truth[:5])
    assert run.opinions.added() == {}
    lines = ["answer", *(rivals.names[label] for label in truth)]
    run.opinions.add(Upload("oracle.csv", io.BytesIO("\n".join(lines).encode())))

    assert bugs_among_next(run, truth, 30) >= 26
    assert run.report().table["rank"].tolist() == ranks.tolist()
    wrong = np.flatnonzero(rivals.outputs.argmax(1)[:COUNT] != truth)
    [standing] = run.opinions.standings()
    assert (standing.name, standing.answered, standing.disagrees) == ("oracle.csv", 400, len(wrong))
    assert run.opinions.on(wrong[0]).answers == [("oracle.csv", truth[wrong[0]], True)]

    run.opinions.remove("oracle.csv")
    assert run.opinions.standings() == []
    assert not list(workspace.folder.rglob("oracle.csv"))


def test_a_run_keeps_its_own_copies_and_ranks_again_by_consensus(workspace, rivals, tmp_path):
    x, second = rivals.x[:COUNT], export_model(rivals.second, rivals.x, tmp_path / "second.pt2")
    np.savez(tmp_path / "data.npz", x=x, y=rivals.true_outputs.argmax(1)[:COUNT])
    given = rivals.model, tmp_path / "data.npz"
    early = workspace.create_run(*given, method="consensus", second_opinion=second)
    late = workspace.create_run(*given, method="consensus")
    before = late.report().table.copy()
    late.opinions.add(rivals.second)
    second.unlink()

    after = late.report().table
    np.testing.assert_allclose(after["score"], early.report().table["score"], atol=1e-5)
    assert after["gamma_rank"].tolist() == before["gamma_rank"].tolist()
    assert late.opinions.on(int(after["rank"].argmin())).rank == 1
    early.studies.compare(["consensus", "deepgini"])
    figures = early.studies.comparison()["methods"]
    assert figures["consensus"]["rauc_all"] > figures["deepgini"]["rauc_all"] + 0.03


def test_features_without_a_consensus_take_an_opinion(workspace, rivals):
    truth, x = rivals.true_outputs.argmax(1)[:COUNT], rivals.x[:COUNT]
    run = workspace.create_run(rivals.model, x, order="learning", refine=0)
    for name in ("advice.npz", "opinions.npz"):
        next(workspace.folder.rglob(name)).unlink()
    assert run.opinions.on(0) is None
    assert run.next_item("two").index == run.report().table["rank"].argmin()
    run.opinions.add(truth)
    assert run.opinions.on(run.next_item("one").index).rank <= 2


def test_an_object_as_an_opinion_does_not_make_a_pickled_model_trusted(workspace, rivals, tmp_path):
    (tmp_path / "model.pkl").write_bytes(cloudpickle.dumps(lambda x: x))
    with pytest.raises(InputError, match="trust"):
        workspace.create_run(tmp_path / "model.pkl", rivals.x, second_opinion=rivals.second)
    with pytest.raises(InputError, match=r"as a second opinion.*trust"):
        workspace.create_run(rivals.model, rivals.x, second_opinion=tmp_path / "model.pkl")


@pytest.mark.parametrize("task", ["classification", "multilabel", "regression"])
def test_logged_predictions_take_opinions_with_no_model(workspace, rivals, tmp_path, task):
    np.save(tmp_path / "logged.npy", rivals.outputs[:COUNT])
    other = rivals.second_outputs[:COUNT]
    run = workspace.create_run(
        tmp_path / "logged.npy", None, task=task, order="learning", second_opinion=other
    )
    disputed = run.task.judge_all(*map(run.task.decided, (rivals.outputs[:COUNT], other)))[1]
    hearing = run.opinions.on(run.next_item("one").index)
    assert run.opinions.standings()[-1].disagrees == disputed.sum()
    assert (hearing.views, hearing.rank, hearing.answers[-1][2]) == (0, 1, True)


def test_a_pipeline_on_a_frame_gets_a_forest_and_another_pipeline(workspace, rivals, tmp_path):
    frame = pd.DataFrame(rivals.x[:, :3], columns=["a", "b", "c"])
    frame["side"] = np.where(rivals.x[:, 3] > 0, "left", "right")
    labels = np.where((frame["a"] > 0) ^ (frame["b"] > 1), "yes", "no")
    frame[COUNT:].assign(label=labels[COUNT:]).to_csv(tmp_path / "train.csv", index=False)

    def fitted(estimator, columns):
        encode = make_column_transformer((OneHotEncoder(), ["side"]), remainder="passthrough")
        return make_pipeline(encode, estimator).fit(frame[columns][COUNT:], labels[COUNT:])

    model = fitted(LogisticRegression(), ["a", "b", "c", "side"])
    second = fitted(DecisionTreeClassifier(max_depth=3), ["side", "b", "a"])
    options = {"train": tmp_path / "train.csv", "second_opinion": second, "refine": 0}
    run = workspace.create_run(model, frame[:COUNT], order="learning", **options)
    forest, tree = run.opinions.standings()
    assert (forest.added, tree.added) == (False, True)
    differs = model.predict(frame[:COUNT]) != second.predict(frame[["side", "b", "a"]][:COUNT])
    assert tree.disagrees == differs.sum() > 0


def test_a_signed_in_lead_uploads_and_confirms_only_models(workspace, rivals, tmp_path):
    run = workspace.create_run(rivals.model, rivals.x[:40], refine=0, name="run")
    opinions = workspace.as_user(User("Lead", "lead")).run(run.name).opinions
    with pytest.raises(InputError, match="Upload the file"):
        opinions.add(tmp_path / "answers.csv", trust_code=True)
    with pytest.raises(InputError, match="Confirm that you trust"):
        opinions.add(Upload("other.pt2", io.BytesIO(b"x")))
    opinions.add(Upload("answers.csv", io.BytesIO(b"answer\n" + b"1\n2\n" * 20)))
    assert list(opinions.added().values()) == ["answers.csv"]
