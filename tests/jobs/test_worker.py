import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from certpri_core import InputError, Workspace
from certpri_core.scoring import scorer as scoring
from certpri_core.store.checkpoint_file import CheckpointFile
from tests.support import label_in_order, small_problem, wait_until

# Small batches make many chunks, so that a job can be stopped in the middle.
SLOW = {"batch_size": 4, "name": "slow"}

CRASHES = """
import os

def predict(inputs):
    os.abort()
"""


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return small_problem(tmp_path_factory.mktemp("problem"), 400)[:2]


def refined(run):
    return len(CheckpointFile(run.report().run.files.checkpoints, "refine")) if run.is_open else 0


def test_a_killed_job_shows_as_failed_and_resumes_to_the_same_scores(workspace, problem):
    run = workspace.create_run(*problem, wait=False, **SLOW)
    wait_until(lambda: refined(run))
    assert run.state == "refining"
    label_in_order(run, [0, 1])
    os.kill(run.job().pid, signal.SIGKILL)
    wait_until(lambda: run.state == "failed")
    assert "killed" in run.job().error
    done = refined(run)
    assert 0 < done < 400

    reports = []
    run.start(wait=True, progress=lambda *report: reports.append(report))
    assert next(r for r in reports if r[0] == "Refining") == ("Refining", done, 400)
    assert (run.state, run.progress().labeled) == ("ready", 2)
    unbroken = workspace.create_run(*problem, **SLOW | {"name": "unbroken"})
    assert run.report().table.tobytes() == unbroken.report().table.tobytes()
    for index in (0, 399):
        assert run.studies.fit(index)[1] == unbroken.studies.fit(index)[1]


@pytest.mark.parametrize(("refining", "restored"), [(True, "ready"), (False, "cancelled")])
def test_archiving_stops_every_job_and_a_restored_run_resumes(
    workspace, problem, refining, restored
):
    run = workspace.create_run(*problem, wait=False, **SLOW)
    if refining:
        wait_until(lambda: refined(run))
        run.jobs.warm()
    pids = [job.pid for kind in ("score", "warm") if (job := run.jobs.latest(kind))]
    run.archive()
    wait_until(lambda: not any(map(psutil.pid_exists, pids)))
    assert run.job().state == "cancelled"
    assert refined(run) < 400

    run.archive(False)
    assert run.state == restored
    run.start(wait=True)
    assert (run.state, refined(run)) == ("ready", 400)


def test_a_job_outlives_its_starter_and_a_death_that_nobody_saw_is_noticed(workspace, problem):
    start = (
        "import sys, certpri_core as c; "
        f"c.Workspace(sys.argv[1]).create_run(*sys.argv[2:], wait=False, **{SLOW})"
    )
    subprocess.run([sys.executable, "-c", start, workspace.folder, *problem], check=True)
    run = workspace.run("slow")
    wait_until(lambda: refined(run))
    os.kill(run.job().pid, signal.SIGKILL)
    wait_until(lambda: run.state == "failed")
    assert "worker is gone" in run.job().error

    run.start()
    run.start()
    pid = run.job().pid
    Workspace(workspace.folder).run("slow").jobs.cancel()
    assert run.job().state == "cancelled"
    wait_until(lambda: not psutil.pid_exists(pid))
    assert run.next_item("one") is not None


def test_a_model_that_crashes_its_process_ends_one_job(either_workspace, problem, tmp_path):
    (tmp_path / "model.py").write_text(CRASHES)
    run = either_workspace.create_run(
        tmp_path / "model.py", problem[1], trust_code=True, wait=False
    )
    wait_until(lambda: run.state == "failed")
    assert run.job().error.startswith(("Its worker was killed by SIGABRT", "Its worker is gone"))
    with pytest.raises(InputError, match="not open yet"):
        run.progress()


def test_a_torn_checkpoint_write_is_not_counted(tmp_path):
    records = CheckpointFile(tmp_path, "screen")
    records.write(0, np.arange(3), total=6)
    with records.path.open("r+b") as file:
        file.seek(-20, os.SEEK_END)
        file.write(b"\xff" * 11)
    assert len(records) == 3
    records.write(3, np.arange(3, 6), total=6)
    assert records.read(0, len(records)).tolist() == [0, 1, 2, 3, 4, 5]


def test_resuming_keeps_each_record_with_its_input_if_the_order_comes_out_otherwise(
    workspace, problem, monkeypatch
):
    run = workspace.create_run(*problem, refine=50)
    before = run.report().table["record"].tobytes()
    monkeypatch.setattr(scoring, "order_of", lambda table: np.arange(len(table))[::-1])
    run.start(wait=True)
    assert run.report().table["record"].tobytes() == before
