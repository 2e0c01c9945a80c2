import os
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from certpri_core import InputError, Workspace
from certpri_core.errors import CertPriError, CertPriWarning, DamagedFile, NoSuchRun
from certpri_core.store.run_files import RunFiles
from tests.support import certpri, ladder, ladder_run, read_csv

HARMS = {
    "deleted": Path.unlink,
    "emptied": lambda path: os.truncate(path, 0),
    "halved": lambda path: os.truncate(path, path.stat().st_size // 2),
}
# Nothing else holds what these files do.
LOST = ("model.pkl", "manifest.json", "values.bin", "ids.bin", "ids.spans.npy", "other.npy")
GIVEN_UP = ("metadata.npz", "sources.json")
STORED = ("id", "predicted", "label", "labeler", "labeled_at", "status")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A workspace whose run has every kind of file. Its ids count down, unlike row numbers."""
    folder = tmp_path_factory.mktemp("sound")
    model, x = ladder(12)
    ids = np.arange(12)[::-1].astype(str)
    np.savez(folder / "data.npz", x=x, y=np.arange(12) % 3, ids=ids)
    np.save(folder / "other.npy", x + np.eye(3)[np.arange(12) % 3])
    workspace = Workspace(folder / "workspace")
    options = {"second_opinion": folder / "other.npy", "order": "learning", "refine": 2}
    run = workspace.create_run(model, folder / "data.npz", name="run", batches=3, **options)
    run.add_metadata(pd.DataFrame({"id": ids, "site": ["a", "b"] * 6}))
    for name in ("0", "3", "4", "9"):
        run.label(name, 1, labeler="ana")
    run.slices()
    workspace.close()
    return workspace.folder


def uses(run, folder):
    """Each way to use a run, as a function whose result can be compared."""

    def export(what, columns=None):
        getattr(run, f"export_{what}")(folder / "out.csv")
        rows = read_csv(folder / "out.csv")
        return sorted([row[name] for name in columns or row] for row in rows)

    return {
        "labels": lambda: export("labels", STORED),
        "events": lambda: export("events"),
        "progress": run.progress,
        "forecast": lambda: (run.report().expected_bugs(), run.report().order.learns),
        "ranking": lambda: export("ranking"),
        "card": lambda: run.desk("ana").history(),
        "lookup": lambda: run.report().run.index_of(run.report().run.dataset.ids([3])[0]),
        "fit": lambda: [each.tobytes() for each in run.studies.fit(0) or ()],
        "truth": lambda: run.facts.has_truth and run.report().run.truth().tobytes(),
        "opinions": lambda: (run.opinions.added(), run.opinions.standings()),
        "attributes": lambda: [each.name for each in run.slicing().traits.all],
    }


def outcomes(run, folder):
    found = {}
    for name, use in uses(run, folder).items():
        try:
            with warnings.catch_warnings(action="ignore", category=CertPriWarning):
                found[name] = use()
        except DamagedFile as error:
            found[name] = error
    return found


def names(text, path):
    return ("scores-" if path.name.startswith("scores-") else str(path)) in str(text)


@pytest.mark.parametrize("harm", HARMS)
def test_each_damaged_file_gives_the_right_result_or_is_named(sound, harm, tmp_path):
    right = outcomes(Workspace(sound).run("run"), tmp_path)
    assert [row[0] for row in right["labels"]] == ["0", "3", "4", "9"]
    files = [path for path in (sound / "runs").rglob("*.*") if path.stat().st_size]
    assert len(files) > 25
    for number, file in enumerate(files):
        workspace = Workspace(shutil.copytree(sound, tmp_path / str(number)))
        run, path = workspace.run("run"), workspace.folder / file.relative_to(sound)
        HARMS[harm](path)
        is_spare = path.name in ("truth.npy", "points.bin") or (
            harm == "deleted"
            and path.name in ("plan-cpu.json", "activations.npz", "assumptions.npz")
        )
        assert is_spare or (run.state == "damaged" and names(run.damage()[0], path)), path
        for use, found in outcomes(run, tmp_path).items():
            may_fail = use not in ("labels", "events", "progress")
            assert found == right[use] or (may_fail and names(found, path)), (path, use)

        after = dict(right)
        if path.name in LOST and path.parent.name not in ("signals", "traits"):
            with pytest.raises(InputError, match="cannot be rebuilt") as refusal:
                run.start(wait=True)
            assert names(refusal.value, path) and run.state == "damaged"
            shutil.copyfile(file, path)
        elif path.name in GIVEN_UP:
            with pytest.warns(CertPriWarning, match=f"{path.name}.* cannot be rebuilt"):
                run.start(wait=True)
            del after["attributes" if path.name == "metadata.npz" else "opinions"]
        else:
            run.start(wait=True)
        assert run.damage() == [], path
        found = outcomes(run, tmp_path)
        assert {use: found[use] for use in after} == after, path
        workspace.close()


def test_a_file_that_is_cut_while_it_is_open_is_named(sound, tmp_path):
    run = Workspace(shutil.copytree(sound, tmp_path / "copy")).run("run")
    right = outcomes(run, tmp_path)
    for name in ("scores-*.npy", "ids.bin", "ids.spans.npy", "ids.lookup.npy", "values.bin"):
        [path] = (tmp_path / "copy").rglob(name)
        whole = path.read_bytes()
        HARMS["emptied"](path)
        changed = [found for use, found in outcomes(run, tmp_path).items() if found != right[use]]
        assert changed and all(names(found, path) for found in changed)
        path.write_bytes(whole)


def test_a_run_without_its_folder_is_listed_exported_and_backed_up(sound, tmp_path, capsys):
    workspace = Workspace(shutil.copytree(sound, tmp_path / "copy"))
    ladder_run(workspace)
    shutil.rmtree(workspace.folder / "runs" / workspace.run("run").id)
    assert certpri("runs", "--workspace", workspace.folder) == 0
    listed = capsys.readouterr().out
    assert [line.split() for line in listed.splitlines()[1:3]] == [
        ["ladder", "ready", "12", "0", "0"],
        ["run", "damaged", "12", "4", "4"],
    ]
    assert "manifest.json is missing. It cannot be rebuilt." in listed
    workspace.backup(tmp_path / "backup")
    with pytest.warns(CertPriWarning, match="gamma are left empty"):
        Workspace(tmp_path / "backup").run("run").export_bugs(tmp_path / "bugs.csv")
    assert {row["id"] for row in read_csv(tmp_path / "bugs.csv")} == {"0", "3", "4", "9"}


@pytest.mark.parametrize("release", ["5067c9b", "dc532b0"])
def test_released_runs_are_sound_and_never_lose_their_ids_silently(release, tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "release" / f"{release}.zip").extractall(tmp_path)
    workspace = Workspace(tmp_path / "workspace")
    runs = [*workspace.runs(), *workspace.runs(archived=True)]
    assert [run.damage() for run in runs] == [[]] * len(runs)
    named = {path.parents[2].name for path in tmp_path.rglob("ids.bin")}
    for path in list(tmp_path.rglob("ids.*")):
        path.unlink()
    assert named and {run.id for run in runs if run.damage()} == named


def test_a_log_that_is_cut_inside_its_last_number_is_not_read(workspace, write):
    run = workspace.create_run(write("p.csv", "id,cat,dog\na,0.7,0.3\nb,0.25,0.7501\n"))
    [path] = workspace.folder.rglob("p.csv")
    os.truncate(path, path.stat().st_size - 3)
    with pytest.raises(InputError, match=r"p\.csv is cut short"):
        run.start(wait=True)


def test_scores_are_not_rebuilt_with_other_predictions_than_were_labeled(workspace, tmp_path):
    weights = tmp_path / "weights.npy"
    np.save(weights, np.eye(3))
    run = workspace.create_run(lambda x: np.asarray(x) @ np.load(weights), ladder(6)[1], refine=0)
    run.label("0", 0, labeler="ana")
    np.save(weights, np.eye(3)[::-1])
    next(workspace.folder.rglob("screen.npy")).unlink()
    for _ in range(2):
        with pytest.raises(InputError, match=r"now predicts 2 .* where it predicted 0"):
            run.start(wait=True)
    assert run.next_item("ana").predicted == 0


class Killed(BaseException):
    pass


@pytest.mark.parametrize("adds", [True, False])
def test_a_change_of_opinions_that_dies_at_any_step_is_whole_or_absent(adds, tmp_path, monkeypatch):
    first = Workspace(tmp_path / "first")
    logits, other = np.random.default_rng(0).normal(size=(2, 40, 3))
    options = {} if adds else {"second_opinion": logits + other}
    first.create_run(logits, name="run", order="learning", method="consensus", **options)
    first.close()
    move, seen, left = Path.replace, set(), [0]

    def dying(path, target):
        left[0] -= 1
        if left[0] == -1:
            raise Killed
        return move(path, target)

    monkeypatch.setattr(Path, "replace", dying)
    for moves in range(10):
        run = Workspace(shutil.copytree(first.folder, tmp_path / str(moves))).run("run")
        left[0] = moves
        with pytest.raises(Killed) if moves < 9 else warnings.catch_warnings():
            run.opinions.add(logits + other) if adds else run.opinions.remove("opinion 1")
        left[0] = -1
        counted = [each.name for each in run.opinions.standings() if each.added]
        assert counted == list(run.opinions.added().values()) and run.damage() == []
        seen.add((len(counted), run.report().table["rank"].tobytes()))
    assert sorted(count for count, _ in seen) == [0, 1]


@pytest.mark.parametrize("use", ["slices", "export_ranking", "start"])
def test_a_run_that_is_deleted_during_a_call_says_so(workspace, use, tmp_path, monkeypatch):
    run = ladder_run(workspace)
    for name in "012":
        run.label(name, 1, labeler="ana")
    other, newest = [Workspace(workspace.folder).run(run.id)], RunFiles.table_path
    calls = iter(range(100))

    def deleting(files):
        path = newest(files)
        if other and next(calls) == (3 if use == "slices" else 0):
            other.pop().delete()
        return path

    monkeypatch.setattr(RunFiles, "table_path", deleting)
    arguments = {"export_ranking": {"path": tmp_path / "r.csv"}, "start": {"wait": True}}
    with pytest.raises(NoSuchRun, match="deleted"):
        getattr(run, use)(**arguments.get(use, {}))
    assert list((workspace.folder / "runs").iterdir()) == []


def test_a_backup_leaves_out_a_run_that_is_deleted_meanwhile(workspace, tmp_path, monkeypatch):
    run, copy = ladder_run(workspace), shutil.copyfile
    monkeypatch.setattr(shutil, "copyfile", lambda *paths: (run.delete(), copy(*paths)))
    workspace.backup(tmp_path / "backup")
    assert Workspace(tmp_path / "backup").runs() == []


def test_a_replay_that_loses_its_queue_leaves_the_run_whole(workspace):
    run = ladder_run(workspace, truth=[0, 1, 2] * 4)
    with pytest.raises(CertPriError):
        run.jobs.run("replay", lambda *_: run.studies.clear_replay(), count=12, per_second=None)
    assert run.state == "ready"
