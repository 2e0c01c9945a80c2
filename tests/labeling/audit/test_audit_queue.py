import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from certpri_core.errors import CertPriWarning, InputError
from tests.labeling.audit.pets import GIVEN, NAMES, TRUTH, lines
from tests.support import linear, read_csv


def noisy(count=1500, classes=4, rate=0.05, seed=0):
    generator = np.random.default_rng(seed)
    truth = generator.integers(classes, size=count)
    scores = softmax(2 * (3 * np.eye(classes)[truth] + generator.normal(size=(count, classes))), 1)
    slips = generator.integers(1, classes, count) * (generator.random(count) < rate)
    return scores, truth, (truth + slips) % classes


def review(run, truth, count):
    served = []
    while len(served) < count and (item := run.next_item("one")):
        run.label(item.id, truth[item.index].tolist(), labeler="one")
        served.append(item.index)
    return served


def test_the_given_labels_are_under_test_and_the_model_only_orders_them(workspace, log, write):
    labels = write("labels.csv", "id,label\na5,cat\na4,dog\na3,fox\na2,fox\na1,dog\na0,cat\n")
    run = workspace.create_audit(labels, log)
    assert (run.name, run.facts.has_truth, run.policy.order) == ("labels audit", False, "learning")
    [card] = run.desk("one").sync([], 1)["cards"]
    assert card["hint"] == {"predicted": 0, "likeliest": [(0, 0)]}  # nothing of the model's view
    first = run.next_item("one")
    assert (first.id, first.predicted) == ("a5", 0)
    assert first.confidence == pytest.approx(1 / (2 + np.exp(7)))
    run.label("a5", "dog", labeler="one", note="not the model's fox either")
    assert run.next_item("one").id == "a3"
    run.label("a3", "fox", labeler="one")  # the reviewer sides with the label
    run.mark_unusable("a0", labeler="one")
    assert (run.progress().labeled, run.progress().bugs) == (2, 1)

    out = labels.with_name("out.csv")
    assert run.export_corrections(out) == 2
    assert [(r["id"], r["given_name"], r["label_name"], r["status"]) for r in read_csv(out)] == [
        ("a0", "cat", "", "unusable"),
        ("a5", "cat", "dog", "bug"),
    ]
    labels.unlink()  # the run has its own copy
    with pytest.warns(CertPriWarning, match="The given label stays for 1 input"):
        run.export_corrected(out)
    assert out.read_text() == "id,label\na5,dog\na4,dog\na3,fox\na2,fox\na1,dog\na0,cat\n"

    run.set_policy(blind=True)
    assert run.next_item("one").predicted is None


def test_it_finds_as_many_as_sorting_by_the_labels_probability_and_estimates_the_rest(workspace):
    scores, truth, given = noisy()
    wrong, run = given != truth, workspace.create_audit(given, scores)
    by_probability = np.argsort(scores[np.arange(len(given)), given])
    assert wrong[review(run, truth, 80)].sum() >= wrong[by_probability[:80]].sum() - 1 > 60
    assert "To estimate how many are left" in run.answers().quality.headline

    run.set_policy(goal="accuracy")
    review(run, truth, 150)
    low, _, high = run.estimate().accuracy
    assert low <= 1 - wrong.mean() <= high < low + 0.05
    assert "of the given labels are wrong" in run.answers().quality.headline
    run.export_report(page := workspace.folder / "report.html")
    assert "How good are the given labels?" in page.read_text()


def test_reviews_teach_it_which_disagreements_are_the_models_own(workspace):
    scores, truth, given = noisy(rate=0.04)
    fooled = np.flatnonzero((truth == 0) & (given == 0))[:80]
    scores[fooled] = [1e-6, 1 - 3e-6, 1e-6, 1e-6]
    found = {
        order: (given != truth)[
            review(workspace.create_audit(given, scores, order=order), truth, 80)
        ]
        for order in ("fixed", "learning")
    }
    assert found["fixed"].sum() < 15 and found["learning"].sum() > 35


def test_a_second_opinion_finds_the_wrong_labels_that_the_model_has_learned(workspace):
    scores, truth, given = noisy()
    learned = np.flatnonzero(given != truth)[::2]
    biased = scores.copy()
    biased[learned] = 0.4 * np.eye(4)[given[learned]] + 0.15
    biased[given == truth] = noisy(seed=0)[0][given == truth] ** 0.3
    biased /= biased.sum(axis=1, keepdims=True)
    found = []
    for others in ([], [scores]):
        run = workspace.create_audit(given, biased, second_opinion=others)
        found.append(np.isin(review(run, truth, 90), learned).sum())
    assert found[1] >= max(found[0] + 5, 0.8 * len(learned))


@pytest.mark.parametrize("order", ["fixed", "learning"])
def test_with_bare_answers_the_disagreements_come_first(workspace, order):
    scores, truth, given = noisy(classes=3)
    differs = scores.argmax(1) != given
    run = workspace.create_audit(given, scores.argmax(1), order=order)
    found = (given != truth)[review(run, truth, differs.sum() + 10)]
    assert found.sum() >= 0.95 * (differs & (given != truth)).sum()


def test_a_models_answer_that_is_no_class_does_not_replace_the_given_label(workspace, write):
    answers = write("answers.csv", lines("id,predicted", "cat", "cow", *GIVEN[2:]))
    labels = write("labels.csv", lines("id,label", *GIVEN))
    with pytest.warns(CertPriWarning, match="no answer for 1 of 6"):
        run = workspace.create_audit(labels, answers, classes=NAMES)
    run.label("a1", "fox", labeler="one")
    run.export_bugs(out := labels.with_name("bugs.csv"))
    assert [(row["predicted_name"], row["label_name"]) for row in read_csv(out)] == [("dog", "fox")]


def test_labels_that_meet_the_wrong_inputs_and_a_silent_model_are_warned_of(workspace):
    scores, _, given = noisy(300)
    with pytest.warns(CertPriWarning, match="hardly more than by chance"):
        workspace.create_audit(given[::-1], scores)
    inputs = np.float32([[1], [-1], [2], [3e38]])
    with pytest.warns(CertPriWarning, match="no answer for 1 of 4 inputs"):
        workspace.create_audit([1, 0, 1, 0], linear([[1.0], [2.0]]), inputs)


def test_a_series_is_matched_by_its_index(workspace, log):
    given = pd.Series(GIVEN, index=[f"a{at}" for at in range(6)]).iloc[[4, 2, 0, 1, 5, 3]]
    run = workspace.create_audit(given, log)
    assert [entry.predicted for entry in run.report().entries(range(6))] == TRUTH
    shuffled = pd.Series(TRUTH, index=[5, 3, 0, 1, 2, 4])  # as train_test_split leaves it
    run = workspace.create_audit(shuffled, np.eye(3)[TRUTH] * 0.7 + 0.1)
    assert [entry.predicted for entry in run.report().entries(range(6))] == TRUTH


def test_predictions_among_the_datas_columns_are_warned_of(workspace, write):
    rows = (f"{at},{at * 1.5},{NAMES[at % 3]},{NAMES[at // 2]},0.9{at}" for at in range(6))
    table = write("all.csv", "\n".join(["id,size,label,predicted,confidence", *rows]))
    with pytest.warns(CertPriWarning, match="columns 'predicted'.*'confidence', even when blind"):
        workspace.create_audit(table, table, table)
    run = workspace.create_audit(table, table, table, ignore_columns="predicted,confidence")
    assert run.desk("one").sync([], 1)["cards"][0]["preview"]["fields"][0][0] == "size"
    assert not any("even when blind" in note for note in run.facts.notes)


def test_what_cannot_be_audited_is_refused(workspace, log, tmp_path):
    for problem, labels, options in (
        ("needs the labels", None, {}),
        ("takes no ground truth", TRUTH, {"truth": TRUTH}),
        ("cannot rank by 'deepgini'", TRUTH, {"method": "deepgini"}),
        ("'cow'", ["cow"] * 6, {}),
    ):
        with pytest.raises(InputError, match=problem):
            workspace.create_audit(labels, log, **options)
    with pytest.raises(InputError, match="has no labels that the model could audit"):
        workspace.create_audit(np.ones((4, 1), np.float32), linear([[1.0], [2.0]]))
    assert not workspace.runs()
    with pytest.warns(CertPriWarning, match="--radius has no effect in an audit"):
        workspace.create_audit([0, 1], linear([[1.0], [2.0]]), np.float32([[1], [2]]), radius=0.1)
    with pytest.raises(InputError, match="no audit"):
        workspace.create_run(log).export_corrected(tmp_path / "out.csv")
