import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

from benchmarks.app_server import free_port, wait_for_port
from certpri_core import InputError, prioritize
from certpri_core.errors import CertPriError
from certpri_core.scoring import dask_executor, scorer
from tests.support import small_problem, wait_until

OPTIONS = {"batch_size": 8}


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    model, data, _ = small_problem(tmp_path_factory.mktemp("problem"), 300)
    return model, data, prioritize(model, data, **OPTIONS)


@pytest.fixture
def dask(tmp_path):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host=127.0.0.1", "--no-dashboard"]
        command.append("--dashboard-address=127.0.0.1:0")
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    processes = [start("scheduler", f"--port={port}")]
    try:
        wait_for_port(port, processes[0])
        processes += [start("worker", address, "--nthreads=1", "--no-nanny") for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
            yield address, client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def assert_same(ranking, expected):
    np.testing.assert_array_equal(ranking.log_gamma, expected.log_gamma)
    np.testing.assert_array_equal(ranking.fits, expected.fits)


def test_dask_gives_the_local_scores_also_when_a_worker_is_killed(problem, dask):
    model, data, local = problem
    address, client, workers = dask
    client.register_plugin(dask_executor._ModelPlugin(None, "cpu"), name="certpri-of-a-killed-job")
    assert_same(prioritize(model, data, scheduler=address, **OPTIONS), local)
    executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2 and min(executed.values()) > 0
    left = client.run(lambda dask_worker: [p for p in dask_worker.plugins if "certpri" in p])
    assert list(left.values()) == [[], []]

    def kill_one(stage, done, total):
        if stage == "Refining" and done > total / 4:
            workers[0].kill()

    assert_same(prioritize(model, data, scheduler=address, progress=kill_one, **OPTIONS), local)
    assert len(client.nthreads()) == 1


def test_workers_that_pause_for_memory_do_not_hang_the_job(problem, monkeypatch):
    monkeypatch.setattr(dask_executor, "WORKER_WAIT_SECONDS", 1)
    how = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, memory_limit="10MB", **how) as local:
        wait_until(lambda: not local.scheduler.running)
        with pytest.raises(CertPriError, match=r"paused .* --memory-limit 0"):
            prioritize(*problem[:2], scheduler=local.scheduler_address)


def test_a_missing_scheduler_is_explained(problem, monkeypatch):
    monkeypatch.setattr(dask_executor, "CONNECT_SECONDS", 1)
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        prioritize(*problem[:2], scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_spreading_over_several_devices_changes_no_score(problem, monkeypatch):
    monkeypatch.setattr(scorer, "all_devices", lambda requested: ["cpu"] * 3)
    assert_same(prioritize(*problem[:2], **OPTIONS), problem[2])
