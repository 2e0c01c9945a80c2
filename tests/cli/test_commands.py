import json
import os
import subprocess
import sys

import numpy as np
import pytest

from certpri_core import Workspace, prioritize, rauc
from tests.support import certpri, ladder_run, read_csv, small_problem


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return small_problem(tmp_path_factory.mktemp("problem"), 120)


def test_help_and_the_web_server_need_no_torch():
    code = """
import sys, contextlib
from certpri_core.cli.main import main
for arguments in (["--help"], ["rank", "--help"]):
    with contextlib.suppress(SystemExit):
        main(arguments)
assert "numpy" not in sys.modules
import certpri_app.router, certpri_app.web.server
assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--black-box" in done.stdout


def test_a_table_prints_where_the_locale_lacks_its_characters(workspace):
    ladder_run(workspace, name="猫 run")
    command = [sys.executable, "-m", "certpri_core", "runs", "--workspace", workspace.folder]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"? run" in printed


def test_rank_writes_what_prioritize_returns(problem, tmp_path, capsys):
    model, data, _ = problem
    (tmp_path / "classes.txt").write_text("cat\ndog\nfox\n")
    flags = ["--refine", 5, "--norm", "inf", "--seed", 3, "--classes", tmp_path / "classes.txt"]
    assert certpri("rank", model, data, "--out", tmp_path / "ranking.csv", *flags) == 0
    assert capsys.readouterr().out == ""
    rows = read_csv(tmp_path / "ranking.csv")
    ranking = prioritize(model, data, refine=5, norm=np.inf, seed=3)
    assert [int(row["id"]) for row in rows] == ranking.order.tolist()
    assert [int(row["rank"]) for row in rows] == list(range(1, 121))
    for column in ("gamma", "lipschitz", "confidence", "predicted", "score"):
        assert [float(r[column]) for r in rows] == getattr(ranking, column)[ranking.order].tolist()
    assert sum(row["refined"] == "true" for row in rows) == 5
    assert rows[0]["predicted_name"] == ["cat", "dog", "fox"][int(rows[0]["predicted"])]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--norm", "3"], "norm is '3'"),
        (["--refine", "-1"], "refine is '-1'"),
        (["--method", "dsa"], "needs training data"),
        (["--classes", "nowhere.txt"], "nowhere.txt does not exist"),
        (["--out", "nowhere/ranking.csv"], "folder does not exist"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(problem, tmp_path, capsys, flags, message):
    assert certpri("rank", *problem[:2], "--out", tmp_path / "ranking.csv", *flags) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_rank_never_overwrites_its_input(problem, capsys):
    assert certpri("rank", *problem[:2], "--out", problem[1]) == 2
    assert "one of the input files" in capsys.readouterr().err


def test_a_black_box_announces_its_queries_first(problem, tmp_path, capsys):
    certpri("rank", *problem[:2], "--out", tmp_path / "r.csv", "--black-box", "--refine", 0)
    printed = capsys.readouterr().err
    assert 0 <= printed.find("queries.") < printed.find("Wrote")


def test_checkpoints_serve_only_their_own_job(problem, tmp_path, capsys):
    command = ["rank", *problem[:2], "--checkpoint", tmp_path / "saved", "--out"]
    assert [certpri(*command, tmp_path / name) for name in ("a.csv", "b.csv")] == [0, 0]
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert certpri(*command, tmp_path / "c.csv", "--seed", 1) == 2
    assert "other inputs or settings" in capsys.readouterr().err


def test_evaluate_reports_each_method(problem, capsys):
    model, data, truth = problem
    methods = "certpri,deepgini,certpri+margin:0.3,learning"
    assert certpri("evaluate", model, data, "--methods", methods, "--json") == 0
    result = json.loads(capsys.readouterr().out)
    assert list(result["methods"]) == methods.split(",")
    for method in methods.split(",")[:3]:
        ranking = prioritize(model, data, method=method)
        errors = (ranking.predicted != truth)[ranking.order]
        figures = result["methods"][method]
        assert figures["rauc_all"] == pytest.approx(rauc(errors))
        assert figures["rauc_100"] == pytest.approx(rauc(errors, 100))
        assert figures["rauc_200"] is None
        assert figures["curve"]["found"] == [0, *np.cumsum(errors)]


def test_evaluate_needs_the_truth_of_every_input(problem, tmp_path, capsys):
    np.save(tmp_path / "x.npy", np.load(problem[1])["x"])
    (tmp_path / "truth.csv").write_text("id,label\n0,1\n")
    assert certpri("evaluate", problem[0], tmp_path / "x.npy") == 2
    assert "no ground truth" in capsys.readouterr().err
    assert (
        certpri("evaluate", problem[0], tmp_path / "x.npy", "--truth", tmp_path / "truth.csv") == 2
    )
    assert "119 inputs" in capsys.readouterr().err


def test_a_runs_life_on_the_command_line(problem, tmp_path, capsys, monkeypatch):
    model, data, truth = problem
    monkeypatch.chdir(tmp_path)
    assert certpri("export", "nightly", "--out", "bugs.csv") == 2
    assert list(tmp_path.iterdir()) == []

    (tmp_path / "labels.csv").write_text("".join(f"{i},{y}\n" for i, y in enumerate(truth)))
    assert certpri("create", model, data, "--name", "nightly", "--refine", 0) == 0
    assert certpri("import", "nightly", "labels.csv") == 0
    assert certpri("resume", "nightly") == 0
    assert certpri("backup", "copy") == 0
    assert certpri("export", "nightly", "--out", "bugs.csv", "--top", 4, "--workspace", "copy") == 0
    ranking = prioritize(model, data, refine=0)
    bugs = [str(i) for i in ranking.order if ranking.predicted[i] != truth[i]]
    assert [row["id"] for row in read_csv(tmp_path / "bugs.csv")] == bugs[:4]

    capsys.readouterr()
    assert certpri("check", "nightly", model, "--json") == 0
    outcome = json.loads(capsys.readouterr().out)
    assert outcome.pop("remaining") == sorted(bugs, key=int)
    assert outcome == {"fixed": [], "new": [], "unknown": [], "uncovered": []}
    assert certpri("runs") == 0
    assert capsys.readouterr().out.split()[5:] == ["nightly", "ready", "120", "120", str(len(bugs))]


def test_users_get_links_and_the_app_stays_local_without_them(tmp_path, capsys):
    where = ["--workspace", tmp_path]
    assert certpri("app", "--host", "0.0.0.0", *where) == 2
    assert "has no accounts" in capsys.readouterr().err
    assert certpri("users", "add", "[b]one", "--role", "lead", *where) == 0
    address, _, token = capsys.readouterr().out.strip().partition("?token=")
    assert address == "http://127.0.0.1:8501/sign-in"
    assert Workspace(tmp_path).accounts.sign_in(token).is_lead
    assert certpri("users", "revoke", "[b]one", *where) == 0
    assert certpri("users", "list", *where) == 0
    assert capsys.readouterr().out.split()[3:] == ["[b]one", "lead", "revoked"]
