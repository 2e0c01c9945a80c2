import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from certpri_core import prioritize
from certpri_core.errors import InputError, warnings_in
from certpri_core.metrics.rauc import rauc
from certpri_core.rankers.ensemble import surrogate_models, surrogate_opinions
from tests.support import certpri, export_model, linear, read_csv

pytestmark = pytest.mark.filterwarnings("ignore::certpri_core.errors.CertPriWarning")
TASKS = ["classification", "multilabel", "regression"]


def consensus(rivals, task="classification", **options):
    return prioritize(rivals.model, rivals.x, method="consensus", task=task, **options)


def decided(outputs, task):
    if task == "regression":
        return outputs
    return outputs.argmax(1) if task == "classification" else (outputs >= 0).astype(int)


def quality(rivals, task="classification", **options):
    wrong = decided(rivals.outputs, task) - decided(rivals.true_outputs, task)
    errors = wrong != 0 if task == "classification" else np.square(wrong).sum(1)
    return rauc(errors[consensus(rivals, task, **options).order])


@pytest.fixture(scope="module")
def alone(rivals):
    return {task: quality(rivals, task) for task in TASKS}


@pytest.mark.parametrize("task", TASKS)
def test_a_better_model_helps_as_itself_and_as_its_outputs(rivals, alone, task):
    helped = quality(rivals, task, second_opinion=rivals.second)
    assert helped > alone[task] + 0.03
    assert quality(rivals, task, second_opinion=[rivals.second_outputs]) == pytest.approx(
        helped, abs=1e-3
    )


@pytest.mark.parametrize("task", TASKS[:2])
def test_bare_answers_help(rivals, alone, task):
    answers = decided(rivals.second_outputs, task)
    assert quality(rivals, task, second_opinion=answers) > alone[task] + 0.03


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("kind", ["shuffled", "contrary", "constant", "copy", "partly shuffled"])
def test_a_useless_opinion_costs_at_most_a_hundredth(rivals, alone, task, kind):
    shuffled = np.random.default_rng(1).permutation(rivals.outputs)
    outputs = {
        "shuffled": shuffled,
        "contrary": -rivals.second_outputs,
        "constant": np.tile([2.5, -1.5, 0.5, -3.5], (1200, 1)),
        "copy": rivals.outputs,
        "partly shuffled": np.where(np.arange(1200)[:, None] % 5, rivals.outputs, shuffled),
    }[kind]
    assert quality(rivals, task, second_opinion=outputs) > alone[task] - 0.01


def test_an_opinion_that_is_left_out_gets_a_warning(rivals):
    notes = consensus(rivals, second_opinion=rivals.second_outputs[::-1]).notes
    assert ["left out of the consensus" in note for note in warnings_in(notes)] == [True]
    notes = prioritize(rivals.model, rivals.x, refine=0, second_opinion=rivals.second).notes
    assert "Set --method consensus" in warnings_in(notes)[0]


def test_columns_are_matched_by_name_and_rows_by_id(rivals, tmp_path):
    plain = consensus(rivals, second_opinion=rivals.second_outputs)
    table = pd.DataFrame(softmax(rivals.second_outputs.astype(float), axis=1), columns=rivals.names)
    table.insert(0, "id", plain.ids)
    mixed = table[["id", "dog", "ant", "cat", "bee"]].sample(frac=1, random_state=0)
    mixed.rename(columns=str.upper).to_csv(tmp_path / "older.csv", index=False)
    ranking = consensus(rivals, second_opinion=tmp_path / "older.csv", classes=rivals.names)
    np.testing.assert_allclose(ranking.score, plain.score, atol=1e-4)
    indexed = mixed.drop(columns="id").rename_axis("image")
    ranking = consensus(rivals, second_opinion=indexed, classes=rivals.names)
    np.testing.assert_allclose(ranking.score, plain.score, atol=1e-4)


def test_answers_count_alike_as_names_and_as_indices_and_may_have_gaps(rivals, alone):
    answers = rivals.second_outputs.argmax(1)
    names = [rivals.names[answer] for answer in answers]
    by_name = consensus(rivals, second_opinion=names, classes=rivals.names)
    np.testing.assert_array_equal(by_name.score, consensus(rivals, second_opinion=answers).score)
    np.testing.assert_array_equal(
        by_name.score, consensus(rivals, second_opinion=np.eye(4)[answers]).score
    )

    doubted = np.sort(consensus(rivals).order[:500])
    some = pd.DataFrame({"id": np.array(by_name.ids)[doubted], "answer": answers[doubted]})
    assert quality(rivals, second_opinion=some) > alone["classification"] + 0.02


def test_a_model_s_classes_are_matched_by_name(rivals):
    labels = np.array(rivals.names)[rivals.true_outputs.argmax(1)]
    estimator = LogisticRegression().fit(rivals.x, labels)
    backwards = linear(rivals.model.weight.detach().numpy()[::-1].copy())
    options = {"method": "consensus", "second_opinion": estimator}
    turned = prioritize(backwards, rivals.x, classes=rivals.names[::-1], **options)
    straight = prioritize(rivals.model, rivals.x, classes=rivals.names, **options)
    np.testing.assert_allclose(turned.score, straight.score, atol=1e-4)
    assert not warnings_in(turned.notes)
    with pytest.raises(InputError, match=r"the classes .*ant.*which are not .*one"):
        prioritize(rivals.model, rivals.x, classes=["one", "two", "three", "four"], **options)


@pytest.mark.parametrize("fitted", [4096, 500])
def test_an_encoder_helps_as_itself_and_as_its_embeddings(rivals, alone, fitted, monkeypatch):
    monkeypatch.setattr(surrogate_opinions, "FITTED_INPUTS", fitted)
    monkeypatch.setattr(surrogate_models, "LANDMARKS", 128)
    helped = quality(rivals, embeddings=rivals.second_outputs)
    assert helped > alone["classification"] + 0.02
    assert quality(rivals, embeddings=rivals.second) == pytest.approx(helped, abs=2e-3)
    noise = np.random.default_rng(0).normal(size=(1200, 40))
    assert quality(rivals, embeddings=noise) > alone["classification"] - 0.01


def test_training_labels_give_an_opinion_in_the_encoder_s_space_too(rivals, tmp_path, monkeypatch):
    monkeypatch.setattr(surrogate_models, "LANDMARKS", 128)
    truth = rivals.true_outputs.argmax(1)
    np.savez(tmp_path / "train.npz", x=rivals.x[600:], y=truth[600:])
    errors, figures = (rivals.outputs.argmax(1) != truth)[:600], []
    train = {"train": tmp_path / "train.npz"}
    arrays = {
        "embeddings": rivals.true_outputs[:600],
        "train_embeddings": rivals.true_outputs[600:],
    }
    for options in ({}, train, train | arrays):
        order = prioritize(rivals.model, rivals.x[:600], method="consensus", **options).order
        figures.append(rauc(errors[order]))
    assert min(np.diff(figures)) > 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"second_opinion": np.ones((7, 4)) / 4}, "7 rows for 1,200 inputs"),
        ({"second_opinion": np.ones((1200, 5)) / 5}, "5 outputs an input, and the model has 4"),
        ({"second_opinion": np.full(1200, 9)}, "not among the model's classes"),
        ({"second_opinion": np.full(1200, -1)}, "no answer for any input"),
        ({"second_opinion": linear(np.ones((3, 10), "f4"))}, "It has 3 outputs.*--embeddings"),
        ({"second_opinion": "absent.csv"}, "absent.csv does not exist"),
        ({"second_opinion": [np.zeros(1200)] * 17}, "Keep the best 16"),
        ({"embeddings": np.ones((7, 4))}, "7×4 values.*each of the 1,200 inputs"),
        ({"embeddings": np.full((1200, 4), np.nan)}, "NaN or infinity"),
        ({"train_embeddings": np.ones((7, 4))}, "Give --embeddings too"),
    ],
)
def test_says_what_does_not_fit(rivals, options, message):
    with pytest.raises(InputError, match=message):
        consensus(rivals, **options)


def test_without_inputs_the_ids_tell_a_ranker_nothing(rivals):
    truth, scores = rivals.true_outputs.argmax(1), []
    for folders in (truth, 0 * truth):
        ids = [f"{rivals.names[folder]}/{at}.png" for at, folder in enumerate(folders)]
        logged = pd.DataFrame(softmax(rivals.outputs.astype(float), axis=1), ids, rivals.names)
        scores.append(prioritize(logged, None, method="consensus").score)
    np.testing.assert_array_equal(*scores)
    for role in ("second_opinion", "embeddings"):
        with pytest.raises(InputError, match="no inputs to run it on"):
            prioritize(logged, None, method="consensus", **{role: rivals.second})


def test_the_command_takes_several_opinions(rivals, tmp_path):
    model = export_model(rivals.model, rivals.x, tmp_path / "model.pt2")
    second = export_model(rivals.second, rivals.x, tmp_path / "second.pt2")
    np.save(tmp_path / "x.npy", rivals.x)
    np.save(tmp_path / "answers.npy", rivals.true_outputs.argmax(1))
    flags = ["--second-opinion", second, "--second-opinion", tmp_path / "answers.npy"]
    out = tmp_path / "ranking.csv"
    assert not certpri(
        "rank", model, tmp_path / "x.npy", "--method", "consensus", *flags, "--out", out
    )
    wanted = consensus(rivals, second_opinion=[rivals.second, rivals.true_outputs.argmax(1)])
    assert [row["id"] for row in read_csv(out)][:20] == [wanted.ids[i] for i in wanted.order[:20]]
