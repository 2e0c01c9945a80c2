"""The job that plays the ground truth back as simulated labels."""

import time

from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.open_run import OpenRun
from certpri_core.tasks import Value
from certpri_core.utils.progress_callback import ProgressCallback

LABELER = "simulated"
_AHEAD = 5


def replay(run: OpenRun, report: ProgressCallback, count: int, per_second: float | None) -> None:
    """Answer up to `count` inputs of a run's simulated queue, in the order that it serves them."""
    queue, truth, task = run.queue(simulated=True), run.truth(), run.task
    done, started = 0, time.monotonic()
    while done < count:
        _, held = queue.exchange(LABELER, [], min(_AHEAD, count - done))
        if not held:
            break
        queue.record([_answer(index, task.known(truth[index])) for index in held[: count - done]])
        done = min(count, done + len(held))
        report("Replaying ground truth", done, count)
        if per_second:
            time.sleep(max(0.0, started + done / per_second - time.monotonic()))


def _answer(index: int, truth: Value | None) -> Action:
    kind = Kind.SKIP if truth is None else Kind.LABEL
    return Action(index, kind, LABELER, truth, source="simulated")
