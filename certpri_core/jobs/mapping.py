"""The job behind the Movement page."""

from certpri_core.insight.trajectories import trajectories
from certpri_core.progress import Report
from certpri_core.store.stored_run import StoredRun


def movement(run: StoredRun, report: Report) -> None:
    if not run.files.has_result("activations"):
        from certpri_core.jobs.scoring import save_activations  # it brings torch

        save_activations(run, report)
    maps = trajectories(run.files.result("activations") or {}, run.settings.scoring.seed, report)
    run.files.save_result("movement", **maps)
