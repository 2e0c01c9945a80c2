"""The job that saves an input's attributions (`why-INDEX`), then its neighbours (`near-INDEX`)."""

import numpy as np

from certpri_core.explain import nearest_neighbours
from certpri_core.explain.attribution import Margin, compute_attributions
from certpri_core.explain.input_segments import segment_input
from certpri_core.jobs.handlers.run_model import open_model
from certpri_core.labeling.open_run import OpenRun
from certpri_core.labeling.verdict import Status
from certpri_core.models.subject import Subject
from certpri_core.scoring.forward_pass import outputs_of
from certpri_core.utils.progress_callback import ProgressCallback

_KEPT = 24  # more than a page shows, since some labels may be undone later


def explain(run: OpenRun, report: ProgressCallback, index: int) -> None:
    opened = open_model(run, report)
    subject, seed = opened.subject, run.settings.scoring.seed
    if run.files.result(f"why-{index}") is None:
        report("Weighing the parts of this input", 0, 0)
        run.files.save_result(f"why-{index}", **_attributions(run, subject, index, seed))

    own, space, most = nearest_neighbours.query_features(subject, index)
    labeled = run.queue().ledger().with_status(Status.PASS, Status.BUG)
    near = {"space": np.array(space), "labels": np.array(len(labeled))}
    pools = {"labeled": (subject, labeled)}
    if opened.train is not None:
        pools["train"] = opened.train, np.arange(len(opened.train.dataset))
    for name, (source, indices) in pools.items():
        # A fixed order of preference keeps the sample, and so the cache, as labels are added.
        places = np.random.default_rng(seed % 2**32).permutation(len(source.dataset))[indices]
        wanted = indices[np.argsort(places)[:most]]
        if len(wanted):
            known = run.files.result(f"features-{name}")
            pool = nearest_neighbours.pool_features(source, wanted, known, report)
            if known is None or not np.isin(wanted, known["indices"]).all():
                run.files.save_result(f"features-{name}", **pool)
            near[name] = nearest_neighbours.nearest(own, pool, _KEPT)
            near[f"{name}_compared"] = np.array([len(wanted), len(indices)])
    run.files.save_result(f"near-{index}", **near)


def _attributions(run: OpenRun, subject: Subject, index: int, seed: int) -> dict[str, np.ndarray]:
    contrast = run.task.contrast(outputs_of(subject, np.array([index]))[0])
    own = segment_input(subject, index, seed)
    method, weights = compute_attributions(Margin(subject, own, contrast.weights))
    found = {
        "method": method,
        "toward": contrast.toward,
        "away": contrast.away,
        "kind": own.parts.kind,
        "stand_in": own.parts.stand_in,
        "legend": own.parts.legend,
        "weights": weights,
        "as_read": own.as_read,
    }
    return {name: np.asarray(value) for name, value in found.items()}
