import multiprocessing
import os
import random
import signal
import time
from collections import Counter

import pytest

from certpri_core import Workspace
from tests.labeling import labeler_process
from tests.support import ladder_run, read_csv, wait_until


class Team:
    def __init__(self, workspace, url, logs):
        self.folder, self.url, self.logs, self.processes = workspace.folder, url, logs, {}

    def hire(self, count):
        """Starts them together, once all have opened the run."""
        context = multiprocessing.get_context("forkserver")  # so that they import only once
        context.set_forkserver_preload(["certpri_core.workspace", "pandas"])
        start = context.Barrier(count + 1)
        for name in (f"labeler {number}" for number in range(count)):
            arguments = self.folder, self.url, name, self.logs / name, start
            self.processes[name] = context.Process(target=labeler_process.label, args=arguments)
            self.processes[name].start()
        start.wait(300)

    def read(self, name):
        return (self.logs / name).read_text("utf-8", "replace")

    def logged(self, word):
        lines = [(n, line) for n in self.processes for line in self.read(n).splitlines()]
        return [(line.split()[1], name) for name, line in lines if line.startswith(word)]

    def errors(self):
        return [text for n in self.processes if (text := self.read(f"{n}.err"))]

    def exit_codes(self):
        for process in self.processes.values():
            process.join()
        return {process.exitcode for process in self.processes.values()}


@pytest.fixture
def team(either_workspace, database_url, tmp_path):
    team = Team(either_workspace, database_url, tmp_path)
    yield team
    for process in team.processes.values():
        process.kill()


def stored(run, tmp_path):
    run.export_events(tmp_path / "events.csv")
    rows = read_csv(tmp_path / "events.csv")
    assert all(int(row["label"]) == labeler_process.value_for(row["id"]) for row in rows)
    return [(row["id"], row["labeler"]) for row in rows]


def test_twenty_processes_share_one_run(either_workspace, team, tmp_path):
    run = ladder_run(either_workspace, 1000, lease_seconds=3600)
    team.hire(20)
    assert team.exit_codes() == {0}
    assert team.errors() == []
    assert Counter(i for i, _ in team.logged("given")) == Counter(map(str, range(1000)))
    assert sorted(stored(run, tmp_path)) == sorted(team.logged("saved"))
    assert len({name for _, name in team.logged("saved")}) > 1
    assert run.progress().labeled == 1000


def test_twenty_kills_and_a_backup_lose_no_acknowledged_label(either_workspace, team, tmp_path):
    run = ladder_run(either_workspace, 50_000, lease_seconds=3600)
    team.hire(20)
    wait_until(lambda: len(team.logged("saved")) > 50)
    before_backup = team.logged("saved")
    either_workspace.backup(tmp_path / "backup")
    chance = random.Random(0)
    for process in chance.sample(list(team.processes.values()), 20):
        time.sleep(chance.uniform(0, 0.2))
        assert process.is_alive()
        process.kill()
    assert team.exit_codes() == {-signal.SIGKILL}
    assert team.errors() == []

    assert max(Counter(i for i, _ in team.logged("given")).values()) == 1
    events = stored(run, tmp_path)
    assert set(team.logged("saved")) <= set(events) <= set(team.logged("given"))
    assert run.progress().labeled == len(events)

    copy = Workspace(tmp_path / "backup").run("ladder")
    copied = stored(copy, tmp_path)
    assert set(before_backup) <= set(copied) <= set(events)
    assert copy.progress().labeled == len(copied)
    assert copy.next_item("newcomer") is not None


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_processes_can_use_their_parents_run(either_workspace):
    run = ladder_run(either_workspace, 300)
    run.progress()

    def label_all(name):
        while item := run.next_item(name):
            run.label(item.id, 1, labeler=name)

    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=label_all, args=(name,), daemon=True) for name in "abcd"]
    for child in children:
        child.start()
    either_workspace.close()
    for child in children:
        child.join(120)
    assert [child.exitcode for child in children] == [0] * 4
    assert sum(row.labels for row in run.report().pace()) == run.progress().bugs == 300
