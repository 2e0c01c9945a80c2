"""Runs on logged predictions, with a failing group that is known by construction."""

import numpy as np
import pandas as pd

from certpri_core.labeling.actions import Action, Kind

COUNT = 1500


def cameras(names="ABCDEFGH", count=COUNT):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "id": np.arange(count),
            "camera": rng.choice(list(names), count),
            "speed": (np.arange(count) * 37.3 % 120).round(1),
        }
    )


def logged_run(workspace, count=COUNT, **options):
    """Everything is predicted as class 0, and input i has rank i + 1."""
    sure = np.linspace(0.5, 0.999, count)
    np.save(path := workspace.folder.parent / "logged.npy", np.c_[sure, 1 - sure])
    return workspace.create_run(path, None, **options)


def truth_with(members, rate=0.8):
    """Elsewhere, doubtful inputs are often wrong and sure ones seldom."""
    chances = np.where(members, rate, 0.4 * np.exp(-np.arange(len(members)) / 150) + 0.01)
    return (np.random.default_rng(1).random(len(members)) < chances).astype(int)


def answer(run, truth, count):
    """Label the next inputs as the queue serves them. Returns their indices."""
    queue, served = run.report().queue, []
    while len(served) < count:
        if not (held := queue.exchange("ana", [], min(50, count - len(served)))[1]):
            break
        queue.record([Action(i, Kind.LABEL, "ana", run.task.plain(truth[i])) for i in held])
        served += held
    return served


def overlapping_run(workspace, **options):
    """Return a fully labeled run that fails on camera C and at night, with those two masks."""
    frame = cameras().assign(time=np.where(np.arange(COUNT) % 4, "day", "night"))
    camera, night = (frame.camera == "C").to_numpy(), (frame.time == "night").to_numpy()
    run, truth = logged_run(workspace, **options), truth_with(camera | night)
    run.add_metadata(frame)
    answer(run, truth, COUNT)
    return run, {"camera is C": camera, "time is night": night}, truth == 1
