"""The job that answers the queue from the ground truth."""

from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.replay import replay
from certpri_core.utils.progress_callback import ProgressCallback


def replay_truth(
    run: OpenRun, report: ProgressCallback, count: int, per_second: float | None
) -> None:
    replay(run.queue(simulated=True), report=report, count=count, per_second=per_second)
