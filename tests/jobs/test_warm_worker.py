"""What a person waits for goes first, and is done by a worker that has the model loaded."""

import os
import signal
import threading

import numpy as np
import pytest

from certpri_core.explain import path_projection
from certpri_core.jobs import cpu_lock, warm_worker, worker
from certpri_core.jobs.catalog import WARM
from certpri_core.jobs.control import Jobs
from certpri_core.models.runtime.engine import Engine
from certpri_core.store import job_sql
from tests.support import ladder_run, small_problem, wait_until


def stored(run):
    return run.report().run


def add_job(run, kind, stage="Starting", **arguments):
    """A row that no worker serves."""
    with stored(run).database.write() as connection:
        job_id = job_sql.add(connection, run.id, kind, arguments)
        job_sql.change_running(connection, job_id, stage=stage)
    return job_id


def end_job(run, job_id):
    with stored(run).database.write() as connection:
        job_sql.change_running(connection, job_id, state=job_sql.DONE)


def finished(run, kind, **arguments):
    wait_until(lambda: (job := run.jobs.latest(kind, arguments)) and not job.running)
    return run.jobs.latest(kind, arguments)


@pytest.fixture
def in_threads(monkeypatch):
    """Warm workers start as threads of this process, and retire as soon as they are idle."""
    threads = []

    def spawn(self, job_id):
        threads.append(threading.Thread(target=worker.run_job, args=(self._database, job_id)))

    monkeypatch.setattr(Jobs, "_spawn", spawn)
    monkeypatch.setattr(warm_worker, "IDLE_SECONDS", 0)
    return threads


def test_one_worker_serves_input_after_input_and_is_replaced_if_it_dies(workspace):
    run = ladder_run(workspace)
    try:
        for index in (0, 99, 1):  # there is no input 99
            run.jobs.start("inspect", index=index)
        ended = [finished(run, "inspect", index=index) for index in (0, 99, 1)]
        assert [job.state for job in ended] == ["done", "failed", "done"]
        first = run.jobs.latest(WARM)
        assert first.running and {job.pid for job in ended} == {first.pid} != {os.getpid()}
        served = run.studies.path(1)
        stored(run).files.drop_result("input-1")
        run.jobs.run("inspect", index=1)
        np.testing.assert_array_equal(run.studies.path(1)["surface"], served["surface"])

        os.kill(first.pid, signal.SIGKILL)
        wait_until(lambda: run.jobs.latest(WARM).stopped)
        run.jobs.start("inspect", index=2)
        assert run.jobs.latest(WARM).id != first.id and run.state == "ready"
    finally:
        run.jobs.cancel()


def test_the_fit_comes_before_the_path_and_a_newer_input_before_an_older_path(
    workspace, in_threads, monkeypatch
):
    run, events, values = ladder_run(workspace), [], path_projection._surface

    def watched(subject, inputs, *rest):
        [index] = inputs.indices.tolist()
        assert run.studies.fit(index) is not None and run.studies.path(index) is None
        if index == 0:
            subject.batch_size = 100
            run.jobs.start("inspect", index=1)
        result = values(subject, inputs, *rest)
        events.append(index)
        return result

    monkeypatch.setattr(path_projection, "_surface", watched)
    run.jobs.start("inspect", index=0)
    [thread] = in_threads
    thread.start()
    thread.join()
    assert events == [1, 0] and len(in_threads) == 1
    assert run.jobs.latest(WARM).state == "done"  # it ended when it was idle
    run.jobs.start("inspect", index=2)
    assert len(in_threads) == 2


def test_jobs_take_turns_by_urgency_and_then_by_age(workspace, monkeypatch):
    first, second = (ladder_run(workspace, name=name) for name in ("first", "second"))
    ids = {
        "refining": add_job(first, "score", "Refining"),
        "compare": add_job(first, "compare"),
        "screening": add_job(second, "score", "Screening"),
        "check": add_job(second, "check"),
        "inspect": add_job(first, "inspect", index=0),
    }
    replay = add_job(first, "replay")

    def going():
        with stored(first).database.read() as connection:
            assert not cpu_lock.must_wait(connection, replay)
            return [name for name, job in ids.items() if not cpu_lock.must_wait(connection, job)]

    with monkeypatch.context() as patch:
        patch.setattr(cpu_lock, "_SILENCE_SECONDS", -1)
        assert going() == list(ids)  # silent jobs hold up nobody
    for expected in ("inspect", "check", "compare", "screening", "refining"):
        assert going() == [expected]
        end_job(first, ids.pop(expected))


def test_scoring_pauses_for_a_person_prepares_movement_and_stops_as_ready(
    workspace, tmp_path, monkeypatch
):
    problem = small_problem(tmp_path, 60)[:2]
    run = workspace.create_run(*problem, wait=False, batch_size=1, samples=2000)
    try:
        wait_until(lambda: run.job().stage == "Refining" and run.studies.movement())
        assert run.studies.movement()["positions"].shape == (3, 60, 2)
        looked_at = add_job(run, "inspect", index=0)
        wait_until(lambda: run.job().stage == "Refining" + worker.PAUSED)
        end_job(run, looked_at)
        wait_until(lambda: run.job().stage == "Refining")
    finally:
        run.jobs.cancel()
    assert (run.job().state, run.state) == ("cancelled", "ready")


def test_movement_takes_the_activations_that_the_learning_queue_computed(
    workspace, tmp_path, monkeypatch
):
    problem = small_problem(tmp_path, 40)[:2]
    fixed = workspace.create_run(*problem, name="fixed", refine=0, order="fixed")
    fixed.jobs.run("movement")
    learning = workspace.create_run(*problem, name="learning", refine=0, order="learning")
    monkeypatch.setattr(Engine, "run", None)
    learning.jobs.run("movement")
    heard, computed = (run.studies.result("activations") for run in (learning, fixed))
    assert heard["layers"].tolist() == ["Input", "last hidden layer", "Output"]
    for layer in "012":
        np.testing.assert_allclose(heard[layer], computed[layer], atol=1e-5)
