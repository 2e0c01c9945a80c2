import io

import numpy as np
import pytest
import torch

from certpri_core import InputError, Workspace, prioritize
from certpri_core.accounts import User
from certpri_core.errors import AccessError
from certpri_core.store.uploads import Upload
from tests.support import label_in_order, ladder, ladder_run, small_problem, wait_until


class Raises(torch.nn.Module):
    def forward(self, x):
        raise RuntimeError("the layer broke")


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return small_problem(tmp_path_factory.mktemp("problem"), 40)


def test_a_run_ranks_as_prioritize_does_and_needs_its_sources_no_more(workspace, tmp_path):
    model, data, _ = small_problem(tmp_path, 40)
    ranking = prioritize(model, data)
    run = workspace.create_run(model, data, name="nightly", order="fixed")
    model.unlink(), data.unlink()
    item = run.next_item("one")
    assert item.predicted == ranking.predicted[item.index]
    assert label_in_order(workspace.run("nightly"), [0] * 40) == list(map(str, ranking.order))
    for index in (0, 17):
        np.testing.assert_array_equal(run.studies.fit(index)[1], ranking.fits[index])
    run.jobs.run("inspect", index=17)
    assert run.studies.path(17)["cost"] > 0


def test_prioritize_refines_the_head_and_leaves_the_model_alone():
    model, x = ladder(10)
    ranking = prioritize(model.train(), torch.tensor(x), refine=3)
    assert ranking.order.tolist() == list(range(10))
    assert ranking.refined.tolist() == [True] * 3 + [False] * 7
    np.testing.assert_allclose(ranking.gamma, np.exp(ranking.log_gamma))
    assert model.training and model.weight.requires_grad and model.weight.grad is None
    with pytest.raises(InputError, match="Did you mean 'radius'"):
        prioritize(model, x, radious=1)


def test_ground_truth_does_not_change_the_order(workspace):
    orders = [
        label_in_order(
            ladder_run(workspace, 30, truth=truth, order="learning", name=name), [0] * 30
        )
        for name, truth in [("right", [0] * 30), ("wrong", [0] * 20 + [1] * 10)]
    ]
    assert orders[0] == orders[1]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("shape", r"bad\.npy.*5|5.*bad\.npy"),
        ("empty", "no inputs"),
        ("nan", "NaN"),
        ("truncated data", r"bad\.npy.*(cut short|truncated)"),
        ("truncated model", r"bad\.pt2"),
        ("raises", "the layer broke"),
        ("missing", "does not exist"),
    ],
)
def test_bad_input_is_explained_and_harms_no_run(workspace, problem, tmp_path, fault, message):
    label_in_order(ladder_run(workspace), [1])
    model, data = problem[0], tmp_path / "bad.npy"
    x = np.ones({"shape": (9, 5), "empty": (0, 8)}.get(fault, (9, 8)), np.float32)
    np.save(data, x * np.nan if fault == "nan" else x)
    if fault == "truncated data":
        data.write_bytes(data.read_bytes()[:-40])
    elif fault == "truncated model":
        model = tmp_path / "bad.pt2"
        model.write_bytes(problem[0].read_bytes()[:-400])
    elif fault == "missing":
        data.unlink()
    with pytest.raises(InputError, match=message):
        workspace.create_run(Raises() if fault == "raises" else model, data, name="bad")
    [kept] = workspace.runs()
    assert kept.progress().bugs == 1
    assert [path.name for path in (workspace.folder / "runs").iterdir()] == [kept.id]


def test_rename_archive_and_delete(either_workspace):
    workspace = either_workspace
    run, other = ladder_run(workspace), ladder_run(workspace, name="other")
    label_in_order(run, [1]), label_in_order(other, [1])
    for clash in (lambda: run.rename("other"), lambda: ladder_run(workspace, name=" other")):
        with pytest.raises(InputError, match="exists already"):
            clash()
    run.rename("../a/b")
    run.archive()
    assert [r.name for r in workspace.runs()] == ["other"]
    assert workspace.run("../a/b").progress().bugs == 1
    run.delete()
    with pytest.raises(InputError, match="has been deleted"):
        run.label("1", 1, labeler="one")
    with pytest.raises(InputError, match=r"no run named '\.\./a/b'. It has: 'other'"):
        workspace.run("../a/b")
    assert other.progress().bugs == 1


def test_a_labeler_can_only_label_and_only_as_themselves(workspace, tmp_path):
    ladder_run(workspace)
    limited = workspace.as_user(User("one", "labeler"))
    run, out = limited.run("ladder"), tmp_path / "out.csv"
    label_in_order(run, [1])
    forbidden = [
        lambda: limited.create_run(*ladder(3), trust_code=True),
        lambda: limited.draft_run(*ladder(3), trust_code=True),
        lambda: limited.revise_draft(run, seed=1),
        lambda: limited.backup(tmp_path / "copy"),
        lambda: limited.accounts,
        lambda: limited.as_user(User("one", "lead")),
        lambda: run.label("1", 0, labeler="two"),
        lambda: run.decide("0", 0, lead="one"),
        lambda: run.requeue_skipped(lead="one"),
        lambda: run.set_policy(blind=False),
        lambda: run.rename("mine"),
        lambda: run.studies,
        lambda: run.jobs,
        run.report,
        run.archive,
        run.delete,
        run.start,
    ]
    for name in dir(run):
        if name.startswith(("export_", "import_")):
            forbidden.append(lambda name=name: getattr(run, name)(out))
    for action in forbidden:
        with pytest.raises(AccessError):
            action()
    assert not out.exists()


def test_tokens_are_hashed_and_revocable(either_workspace, tmp_path):
    accounts = either_workspace.accounts
    assert not accounts.required()
    token = accounts.add("one", "labeler")
    assert accounts.sign_in(token) == User("one", "labeler")
    either_workspace.backup(tmp_path / "copy")
    assert token.encode() not in (tmp_path / "copy" / "certpri.db").read_bytes()
    renewed = accounts.renew("one")
    assert (accounts.sign_in(token), accounts.sign_in(renewed).name) == (None, "one")
    accounts.revoke("one")
    assert (accounts.sign_in(renewed), accounts.sign_in(""), accounts.required()) == (
        None,
        None,
        True,
    )


def test_browser_users_confirm_models_and_stay_in_the_data_folder(problem, tmp_path):
    model, data, _ = problem
    user = User("lead", "lead")
    closed = Workspace(tmp_path / "workspace").as_user(user)
    with pytest.raises(AccessError, match="--data-folder"):
        closed.create_run(model, data, trust_code=True)

    lead = Workspace(tmp_path / "workspace", data_folder=model.parent).as_user(user)
    (tmp_path / "secret.txt").write_text("a\nb\nc\n")
    (model.parent / "link.txt").symlink_to(tmp_path / "secret.txt")
    with pytest.raises(InputError, match="Confirm that you trust"):
        lead.create_run("model.pt2", "data.npz")
    for outside in ("link.txt", "../x", tmp_path / "secret.txt"):
        with pytest.raises(AccessError, match="outside"):
            lead.create_run("model.pt2", "data.npz", classes=outside, trust_code=True)

    upload = Upload("../../model.pt2", io.BytesIO(model.read_bytes()))
    draft = lead.draft_run(upload, "data.npz", trust_code=True)
    wait_until(lambda: draft.state != "checking")
    assert (draft.state, draft.is_open, draft.facts.inputs) == ("draft", False, 40)
    assert [p.parent.name for p in tmp_path.rglob("model.pt2")] == ["model"]


def test_checking_again_never_removes_the_prepared_data(workspace):
    draft = workspace.draft_run(*ladder(5), refine=0)
    with pytest.raises(InputError, match="still being made"):
        draft.start()
    wait_until(lambda: draft.state == "draft")
    draft.jobs.run("check")
    draft.start(wait=True)
    assert Workspace(workspace.folder).run(draft.id).next_item("one").id == "0"


def test_a_draft_is_revised_from_its_own_files_until_it_is_scored(workspace, tmp_path):
    log = Upload("log.csv", io.BytesIO(b"id,predicted\na,12.5\nb,230.1\n"))
    truth = Upload("truth.csv", io.BytesIO(b"id,label\nb,200\na,12\n"))
    how = {"task": "regression", "truth": truth, "second_opinion": np.array([11.5, 99.5])}
    first = workspace.draft_run(log, None, name="prices", order="learning", **how)
    wait_until(lambda: first.state != "checking")
    assert first.state == "draft"
    for changes in ({"tolerance": -1}, {"tolerence": 2}, {"truth": "other.csv"}):
        with pytest.raises(InputError):
            workspace.revise_draft(first, **changes)
    assert first.state == "draft"

    second = workspace.revise_draft(first, tolerance=5)
    third = workspace.revise_draft(second, seed=3)  # while its preview is being made
    with pytest.raises(InputError, match="deleted"):
        first.start()
    wait_until(lambda: third.state != "checking")
    assert [(run.id, run.name) for run in workspace.runs()] == [(third.id, "prices")]
    assert [path.name for path in (workspace.folder / "runs").iterdir()] == [third.id]
    assert (third.task.options.tolerance, third.policy.order) == (5, "learning")
    third.start(wait=True)
    assert third.facts.has_truth
    assert len(third.opinions.added()) == 1
    assert not list(workspace.folder.rglob("truth.csv"))
    with pytest.raises(InputError, match="has been started"):
        workspace.revise_draft(third, tolerance=6)


def test_a_draft_whose_data_is_gone_is_kept_as_it_is(workspace, tmp_path):
    model, data, _ = small_problem(tmp_path, 40)
    draft = workspace.draft_run(model, data)
    wait_until(lambda: draft.state != "checking")
    data.unlink()
    with pytest.raises(InputError, match=r"data\.npz is no longer there"):
        workspace.revise_draft(draft, seed=1)
    assert draft.state == "draft"


def test_numpy_scalars_serve_as_settings(workspace):
    run = ladder_run(workspace, seed=np.int64(3), norm=np.int64(1), radius=np.float32(0.5))
    run.set_policy(blind=np.True_)
    scoring = run.settings.scoring
    assert (scoring.seed, scoring.norm, scoring.radius, run.policy.blind) == (3, "1", 0.5, True)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda run: run.set_policy(blind="false"), "Use True or False"),
        (lambda run: run.set_policy(blnd=True), "Did you mean 'blind'"),
        (lambda run: run.set_policy(lease_seconds=np.inf), "finite"),
        (lambda run: run.label("0", 0, labeler=None), "is not text"),
        (lambda run: run.label("0", 0, labeler="one", note=5), "is not text"),
        (lambda run: run.export_bugs("bugs.csv", top=2.5), "whole number"),
        (lambda run: prioritize(*ladder(3), radius="0.1"), "Use a number"),
        (lambda run: prioritize(ladder(3)[0], [[1, 2, 3], [1]]), "to one shape"),
    ],
)
def test_a_value_of_the_wrong_kind_is_explained(workspace, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(ladder_run(workspace))


@pytest.mark.parametrize("method", ["deepgini", "prima", "certpri+dsa:0.3"])
def test_a_baseline_orders_a_run_also_in_a_later_job(workspace, problem, method):
    model, data, _ = problem
    options = {"method": method, "train": data}
    run = workspace.create_run(model, data, **options)
    run.start(wait=True)
    expected = prioritize(model, data, **options).order
    assert label_in_order(run, [0] * 40) == list(map(str, expected))
