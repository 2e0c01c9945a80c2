"""The job that draws the Movement page's t-SNE maps."""

from certpri_core.explain.tsne import tsne_maps
from certpri_core.store.stored_run import StoredRun
from certpri_core.utils.progress_callback import ProgressCallback


def draw_movement(run: StoredRun, report: ProgressCallback) -> None:
    if not run.files.has_result("activations"):
        from certpri_core.jobs.handlers.score_jobs import save_activations  # it imports torch

        save_activations(run, report)
    maps = tsne_maps(run.files.result("activations") or {}, run.settings.scoring.seed, report)
    run.files.save_result("movement", **maps)
