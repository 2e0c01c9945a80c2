import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from certpri_core import InputError, Workspace
from certpri_core.accounts import User
from certpri_core.errors import AccessError, DamagedFile
from tests.support import ladder_run, linear, read_csv, wait_until
from tests.versions import CLASSES, answer, log_of, truth_of

N = 600
OLD = range(60)  # the run's own mistakes, which its queue serves first


@pytest.fixture
def run(workspace):
    return workspace.create_run(log_of(N, OLD), name="v1")


def settle(run, name=None):
    return answer(run, N, until=lambda: run.comparison(name).outcome != "undecided")


def test_the_queue_serves_disagreements_blind_until_there_is_a_verdict(either_workspace):
    run = either_workspace.create_run(log_of(N, OLD), name="v1")
    found = run.compare(log_of(N, [*range(10), 300, 301, 302]), name="v2")
    assert (found.verdict, found.disagreements, found.labeled) == ("undecided", 53, 0)
    assert found.difference == (-53 / N, 0, 53 / N)
    assert 1 <= found.labels_needed <= 53

    items = settle(run)
    assert {item.index for item in items} < {*range(10, 60), 300, 301, 302}
    assert {(item.predicted, item.confidence) for item in items} == {(None, None)}
    found = run.comparison("v2")
    assert (found.verdict, found.labels_needed, found.is_best) == ("better", 0, True)
    assert 0 < found.difference[0] <= 47 / N <= found.difference[2]
    after = run.next_item("ana")
    assert (after.index, after.predicted) == (0, 1)  # the bug hunt goes on


def test_labels_that_the_old_queue_chose_do_not_favour_a_worse_version(run):
    answer(run, 60)
    worse = log_of(N, range(200, 320))
    assert len(run.check_model(worse).fixed) == 60
    found = run.compare(worse, name="v2")
    assert (found.verdict, found.labeled, found.difference[1]) == ("undecided", 60, 0)
    settle(run)
    assert run.comparison().verdict == "worse"


def test_level_versions_are_equal_only_once_every_disagreement_is_labeled(run):
    run.compare(log_of(N, [*range(54), *range(100, 106)]), name="v2")
    assert len(settle(run)) == 12
    found = run.comparison()
    assert (found.verdict, found.outcome, found.difference) == ("equal", "met", (0, 0, 0))
    assert sorted(found.changes.mended) == [f"r{at}" for at in range(54, 60)]
    assert sorted(found.changes.broke) == [f"r{at}" for at in range(100, 106)]


def test_the_queue_goes_on_for_a_margin_that_the_verdict_leaves_open(run):
    run.compare(log_of(N, range(120)), name="v2")
    settle(run)
    run.candidates.set_margin("v2", 0.09)
    assert (run.comparison().verdict, run.comparison().outcome) == ("worse", "undecided")
    assert all(60 <= item.index < 120 for item in settle(run))
    assert run.comparison().outcome == "missed"
    run.candidates.set_margin("v2", 0.1)
    assert run.comparison().outcome == "met"


def test_one_label_serves_several_candidates_until_the_best_is_named(run):
    for name, wrong in {"good": range(30), "bad": range(120), "best": range(3)}.items():
        run.compare(log_of(N, wrong), name=name)
    items = answer(
        run,
        N,
        until=lambda: (
            all(e.verdict != "undecided" for e in run.comparisons())
            and run.comparison("best").is_best
        ),
    )
    assert [each.verdict for each in run.comparisons()] == ["better", "worse", "better"]
    assert len(items) < 70
    assert run.comparison("good").best_text == "The most accurate version is 'best'."


def test_spot_checks_go_on_and_the_estimate_holds(workspace):
    run = workspace.create_run(log_of(N, OLD), goal="accuracy")
    run.compare(log_of(N, [*range(30), *range(100, 330, 8)]), name="v2", not_worse_than=0)
    items = answer(run, 100)
    ledger = run.report().ledger
    assert sum(item.index in ledger.draws for item in items[:25]) == 6
    low, _, high = run.estimate().accuracy
    assert low <= 0.9 <= high < 1


@pytest.mark.parametrize("form", [list, pd.Series, np.array, lambda names: np.array(names, object)])
def test_bare_answers_are_a_version(run, form):
    names = [CLASSES[at] for at in truth_of(N)]
    assert run.compare(form(names), name="v2").disagreements == 60


def test_a_model_is_run_on_every_input_by_a_worker(workspace):
    run = ladder_run(workspace)
    run.candidates.add(linear([[0, 0, 0], [1.0, 0, 0], [0, 0, 0]]), wait=False)
    wait_until(lambda: not run.jobs.latest("candidate").running)
    assert (run.comparison().name, run.comparison().disagreements) == ("version 2", 12)
    assert [path.suffix for path in run.report().run.files.candidates.iterdir()] == [".npz"]


def test_a_name_stands_for_one_version(run):
    run.compare(log_of(N, range(30)), name="v2")
    labels = len(settle(run))
    assert run.compare(log_of(N, range(30)), name="v2").labeled == labels
    with pytest.raises(InputError, match="answers 5 inputs differently"):
        run.compare(log_of(N, range(35)), name="v2")
    run.candidates.remove("v2")
    assert run.compare(log_of(N, range(35)), name="v2").disagreements == 25
    assert run.progress().labeled == labels


def test_what_does_not_fit_is_refused_and_adds_nothing(run, workspace):
    gap = log_of(N)
    gap.loc[7, CLASSES] = np.nan
    for given, options, problem in (
        (log_of(N)[:-2], {}, "no row for 2 inputs"),
        (gap, {}, "r7"),
        (log_of(N), {"not_worse_than": 1}, "such as 0.01"),
        (linear(np.eye(3)), {}, "no inputs"),
    ):
        with pytest.raises(InputError, match=problem):
            run.compare(given, **options)
    with pytest.raises(InputError, match="no other version yet"):
        run.comparison()
    with pytest.raises(AccessError):
        workspace.as_user(User("ana", "labeler")).run("v1").comparisons()


def test_wrong_without_a_class_and_unusable_inputs(workspace):
    run = workspace.create_run(log_of(9, [0, 1]))
    run.compare(log_of(9, [2]))
    run.mark_wrong("r0", labeler="ana")
    run.mark_unusable("r1", labeler="ana")
    run.label("r2", "fox", labeler="ana")
    found = run.comparison()
    assert (found.verdict, found.difference[::2]) == ("undecided", (-1 / 8, 0))
    assert "Review: 1" in found.advice
    run.decide("r0", "cat", lead="lee")
    assert run.comparison().verdict == "equal"


def test_a_regression_is_judged_by_its_tolerance(workspace):
    old, new = np.array([0.0, 2, 2, 0.4, 3, 0.1]), np.array([0.0, 0.5, 0.9, 1.2, 2, 0.2])
    run = workspace.create_run(old + 0.25, task="regression", tolerance=1)
    assert run.compare(new + 0.25 + 1e-7, name="v2").disagreements == 5
    for at in range(6):
        run.label(str(at), 0.25, labeler="ana")
    changes = run.comparison().changes
    assert (sorted(changes.mended), changes.broke) == (["1", "2"], ["3"])
    assert run.comparison().difference == pytest.approx((1 / 6,) * 3)
    assert sum(each.change[1] for each in changes.by_class()) == 1


def test_multilabel_changes_count_each_class(workspace):
    old, new = [[1, 0], [1, 1], [0, 0], [1, 0]], [[1, 1], [0, 1], [1, 1], [1, 0]]
    old, new = (pd.DataFrame(0.1 + 0.8 * np.array(x), columns=["a", "b"]) for x in (old, new))
    run = workspace.create_run(old, task="multilabel")
    run.compare(new)
    for at, label in enumerate([["a", "b"], ["a", "b"], ["b"]]):
        run.label(str(at), label, labeler="ana")
    assert run.comparison().verdict == "equal"
    groups = [(g.name, g.mended, g.broke, g.change) for g in run.comparison().changes.by_class()]
    assert groups == [("a", 0, 2, (-2, -2, -2)), ("b", 2, 0, (2, 2, 2))]


def test_changes_by_class_and_slice_and_their_exports(run, tmp_path):
    night = [at for at in range(100, N) if at % 10 == 0]
    cameras = ["=night" if at in night else "day" for at in range(N)]
    run.add_metadata(pd.DataFrame({"id": log_of(N).id, "camera": cameras}))
    run.compare(log_of(N, [*range(10), *night]), name="v2")
    signs = [(each.change[0], each.change[2]) for each in run.comparison().changes.by_class()]
    assert (sum(low for low, _ in signs), sum(high for _, high in signs)) == (-100, 100)
    assert len(settle(run)) == 100
    changes = run.comparison().changes
    gains = np.isin(np.arange(N), range(10, 60)) * 1 - np.isin(np.arange(N), night)
    by_class = {name: gains[truth_of(N) == at].sum() for at, name in enumerate(CLASSES)}
    assert {each.name: each.change[1] for each in changes.by_class()} == by_class
    worst = changes.by_slice()[0]
    assert (worst.name, worst.broke, worst.change) == ("camera is =night", 50, (-50, -50, -50))

    counts = {
        what: changes.export(tmp_path / f"{what}.csv", what)
        for what in ("broke", "mended", "disagreements", "classes", "slices")
    }
    assert list(counts.values())[:4] == [50, 50, 100, 3]
    first = read_csv(tmp_path / "broke.csv")[0]
    assert list(first.values()) == ["r100", "broke", "1", "dog", "1", "dog", "2", "fox"]
    assert read_csv(tmp_path / "slices.csv")[0]["change_high"] == "-50"


def test_a_search_finds_the_group_that_a_version_breaks(workspace):
    x = pd.DataFrame(np.random.default_rng(0).random((N, 3)), columns=["age", "pay", "size"])
    broken = np.flatnonzero(x.pay > 0.85)
    run = workspace.create_run(log_of(N, OLD), x.assign(id=log_of(N).id))
    run.compare(log_of(N, broken), not_worse_than=0.05)
    answer(run, 80)
    worst = run.comparison().changes.by_slice()[0]
    assert (worst.name.split()[0], worst.origin) == ("pay", "search")
    assert worst.change[2] < 0


def test_labels_that_a_version_was_trained_on_give_no_verdict(workspace, tmp_path):
    run = workspace.create_run(
        log_of(N, OLD), pd.DataFrame({"id": log_of(N).id, "x": range(N), "z": 0.5})
    )
    answer(run, 60)
    run.export_training_set(tmp_path / "training")
    by_heart = log_of(N, range(100, 130))  # it has learned the 60 bugs, and is worse elsewhere
    with pytest.raises(InputError, match="Was the new version trained on it"):
        run.compare(by_heart)
    assert run.compare(by_heart, name="fresh", trained_on_labels="no").verdict == "better"
    with pytest.warns(UserWarning, match="60 inputs went into training"):
        run.compare(by_heart, name="v2", trained_on_labels="exported")
    settle(run, "v2")
    found = run.comparison("v2")
    assert (found.verdict, found.labels_needed) == ("undecided", None)
    assert found.difference[::2] == (-30 / 540, 30 / 540)


@pytest.mark.filterwarnings("ignore:The labels of 60 inputs")
def test_a_training_set_is_known_to_every_run_that_shares_its_labels(workspace, tmp_path):
    data = pd.DataFrame({"id": log_of(N).id, "x": range(N), "z": 0.5})
    old = workspace.create_run(log_of(N, OLD), data, name="v1")
    answer(old, 5)
    new = workspace.create_run(log_of(N, OLD), data, name="v2", labels_from=old)
    answer(new, 55)
    new.export_training_set(tmp_path / "training")
    with pytest.raises(InputError, match="60 labels of the run 'v2'"):
        old.compare(log_of(N))
    old.compare(log_of(N), trained_on_labels="exported")
    answer(old, 100)
    assert old.comparison().verdict == "undecided"
    third = workspace.create_run(log_of(N), data, labels_from=old, trained_on_labels="exported")
    assert third.report().ledger.trained.sum() == 60


@pytest.mark.parametrize("as_text", [False, True])
def test_classes_that_are_numbers_are_not_mixed_up(workspace, as_text):
    x, y = pd.DataFrame(np.eye(11)).add_prefix("x"), np.arange(11)
    run = workspace.create_run(LogisticRegression().fit(x, y.astype(str)), x, refine=0)
    new = LogisticRegression().fit(x, np.argsort(np.argsort(y.astype(str))) if as_text else y)
    with pytest.warns(UserWarning, match="'0', '1', '10'" if as_text else "'0', '1', '2'"):
        assert run.compare(new).disagreements == 0


def test_a_version_states_its_own_order_and_threshold_but_no_further_class(run, workspace):
    scores = log_of(N, OLD)[["fox", "cat", "dog"]].to_numpy()
    assert run.compare(scores, classes=["fox", "cat", "dog"]).disagreements == 0
    with_owl = log_of(N).assign(owl=0.5)
    with_owl[CLASSES] /= 2
    for options in ({}, {"outputs": "probabilities"}):
        with pytest.raises(InputError, match="also scores 'owl'"):
            run.compare(with_owl, **options)
    scores = pd.DataFrame({"a": [0.9, 0.4], "b": [0.1, 0.2]})
    sets = workspace.create_run(scores, task="multilabel")
    assert sets.compare(scores, threshold=0.3).disagreements == 1
    with pytest.raises(InputError, match="also scores 'c'"):
        sets.compare(scores.assign(c=[0.7, 0.3]))


def test_lost_predictions_are_damage_and_labeling_goes_on(run, workspace):
    run.compare(log_of(N), name="v2")
    [path] = run.report().run.files.candidates.iterdir()
    path.write_bytes(path.read_bytes()[:100])
    again = Workspace(workspace.folder).run("v1")
    assert "remove that version" in str(again.damage()[0])
    with pytest.raises(DamagedFile):
        again.comparison()
    assert again.next_item("ana").index == 0
    again.candidates.remove("v2")
    assert again.state == "ready"


@pytest.mark.parametrize("as_file", [False, True])
@pytest.mark.parametrize("columns", ["ba", "a", "cab", "dc"])
def test_a_retrained_estimator_gets_its_own_columns(workspace, tmp_path, columns, as_file):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), columns=list("abcd"))
    x.to_csv(tmp_path / "x.csv", index=False)
    y = (x.a + x.c > 0).astype(int)
    old, new = (LogisticRegression().fit(x[list(own)], y) for own in ("ab", columns))
    run = workspace.create_run(
        old, tmp_path / "x.csv" if as_file else x, refine=0, truth_column="none"
    )
    run.import_labels(pd.DataFrame({"id": range(60), "label": y}))
    before, after = old.predict(x[list("ab")]) == y, new.predict(x[list(columns)]) == y
    assert sorted(map(int, run.check_model(new).new)) == np.flatnonzero(before & ~after).tolist()
    assert run.compare(new).difference[1] == pytest.approx(after.mean() - before.mean())
