"""The jobs that preview a run, score it and open its queue."""

import shutil
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from certpri_core.analysis.slices.attributes.metadata_attributes import store_metadata
from certpri_core.annotations.metadata import read_metadata
from certpri_core.annotations.reader.readings import question_in
from certpri_core.errors import InputError
from certpri_core.explain.layer_activations import ActivationRecorder
from certpri_core.explain.tsne import MIN_POINTS, inputs_to_plot
from certpri_core.gamma.screen_and_refine import screen
from certpri_core.jobs import cpu_lock
from certpri_core.jobs.control import Jobs
from certpri_core.jobs.damage import Part, find_damage
from certpri_core.jobs.handlers.attributes_job import measure_inputs
from certpri_core.jobs.handlers.audit_preview import as_audit
from certpri_core.jobs.handlers.repair import check_predictions, clear_damage, refuse_lost
from certpri_core.jobs.handlers.run_model import keep_model, open_model, queue_unprepared
from certpri_core.labeling.carry.carry_over import CarryOver, earlier_run
from certpri_core.labeling.carry.matching import match_classes
from certpri_core.labeling.order_planner import LARGE_RUN, probes_slices
from certpri_core.rankers.active.hunts import check_hunt
from certpri_core.rankers.ensemble.augmentations import feature_queries
from certpri_core.rankers.registry import uses_opinions
from certpri_core.scoring.job_setup import OpenedJob, open_job
from certpri_core.scoring.positive_class import compare_rules
from certpri_core.scoring.scorer import open_scorer
from certpri_core.scoring.time_estimate import time_estimate
from certpri_core.store.opinion_files import stored_sources
from certpri_core.store.score_table import order_of
from certpri_core.store.stored_run import Facts, StoredRun
from certpri_core.utils.atomic_files import sync_folder
from certpri_core.utils.progress_callback import ProgressCallback

SAMPLES = 6
_IN_THE_TABLE = {Part.TABLE, Part.SCREENING, Part.REFINING, Part.OPINIONS, Part.OPINION_LIST}


def preview(run: StoredRun, report: ProgressCallback) -> None:
    """Prepare the data, try the model on it, and keep a few examples to show."""
    files = run.files
    if run.row().facts is not None:  # the uploads may be gone, so the prepared data must stay
        return
    shutil.rmtree(files.prepared, ignore_errors=True)  # left by an interrupted preview
    model, data = (files.folder / run.row().sources[name] for name in ("model", "data"))
    opinions = stored_sources(files)
    try:
        opened = open_job(
            model, data, files.prepared, run.settings, copy=True, opinions=opinions, report=report
        )
        if (path := (options := opened.settings.data).metadata) is not None:
            metadata = read_metadata(Path(path), opened.subject.dataset, options, "metadata")
            checks = (*opened.checks, *store_metadata(files, metadata))
            opened = replace(opened, checks=checks, readings=(*opened.readings, metadata.reading))
        idle = check_hunt(run.policy(), opened.task.positive)
        opened = replace(opened, checks=(*opened.checks, *idle))
        if earlier := earlier_run(run):  # so that a misfit shows before the long job
            match_classes(earlier.row().name, earlier.task, opened.task)
            doubts = compare_rules(earlier.row().name, earlier.task, opened.task)
            opened = replace(opened, checks=(*opened.checks, *doubts))
        facts = _facts(run, opened)  # which loads the second opinions
        if run.row().sources.get("audit"):
            facts = as_audit(run, opened, facts, data)
    except InputError as error:  # so that the page can offer the answers
        files.save_result("question", whole=np.array(question_in(error).to_json()))
        raise
    if facts.has_outside:
        run.save_outside(opened.outside)
    _save_samples(run, opened)
    files.save_result(
        "assumptions", notes=np.array([n for n in opened.assumptions if n in facts.notes], str)
    )
    files.drop_result("estimate")
    learning = _needs_augmentations(run, opened)
    if not facts.audit and (estimate := time_estimate(opened, learning=learning)):
        files.save_result("estimate", text=np.array(estimate))
    labels = "given" if facts.audit else "truth"
    for name, values in ((labels, opened.truth), ("train-truth", opened.train_truth)):
        if values is not None:
            files.save_result(name, values=values)
    for folder in (files.model, files.prepared):  # from here on, the only copies
        sync_folder(folder)
    run.change(facts=asdict(facts))
    if not facts.audit:
        keep_model(run, opened)


def score(run: StoredRun, report: ProgressCallback) -> None:
    """Score from the last checkpoint, and on the way rebuild whatever is damaged."""
    preview(run, report)
    shutil.rmtree(run.files.uploads, ignore_errors=True)  # a draft keeps them, to be revised
    files, cleared = run.files, clear_damage(run, report)

    def publish() -> None:
        files.publish(scorer.table)
        # A lead may have chosen the learning order meanwhile.
        _ensure_queue_features(run, scorer.table, report)

    opened = open_model(run, report)
    for folder in (files.model, files.opinion_list.parent):
        run.record_sizes(folder)
    with open_scorer(opened, files.checkpoints, report) as scorer:
        scorer.screen()
        if Part.SCREENING in cleared:
            check_predictions(run, scorer.table)
        if earlier := earlier_run(run):
            carrying = CarryOver(earlier, run, scorer.table, report)
            with files.change() as draft:  # nobody is served before the labels are in
                draft.publish(scorer.table)
                carrying.store()
        if files.table_path() is None or cleared & _IN_THE_TABLE:
            files.publish(scorer.table)
        _ensure_queue_features(run, scorer.table, report)
        is_small = run.facts.inputs < LARGE_RUN  # or else they wait for the first search
        if probes_slices(run.policy()) and is_small and not files.attributes.exists():
            measure_inputs(run, report)
        if cpu_lock.IN_WORKER.is_set():
            _prepare_movement(run, report)
        scorer.refine(publish)
    if (scorer.table["fit_row"] >= 0).any():
        files.publish(scorer.table)
    files.retire_tables(keep=1)
    _ensure_queue_features(run, scorer.table, report)
    if Part.SAMPLES in cleared:
        _save_samples(run, replace(opened, truth=run.truth() if run.facts.has_truth else None))
    if Part.ATTRIBUTES in cleared:
        measure_inputs(run, report)
    if cleared:
        refuse_lost(find_damage(run))


def prepare_learning(run: StoredRun, report: ProgressCallback) -> None:
    _ensure_queue_features(run, run.table(), report)


def _ensure_queue_features(run: StoredRun, table: np.ndarray, report: ProgressCallback) -> None:
    if not queue_unprepared(run):
        return
    from certpri_core.jobs.handlers.opinions_job import prepare_queue  # 100 MB of libraries

    opened = open_model(run, report)
    recorder = ActivationRecorder(
        opened.subject, inputs_to_plot(order_of(table), run.settings.scoring.seed)
    )
    prepare_queue(run, replace(opened, subject=recorder.recording_subject()), table, report)
    if run.facts.has_model and not recorder.missing().size:
        run.files.save_result("activations", **recorder.arrays(report))


def save_activations(run: StoredRun, report: ProgressCallback) -> None:
    """Save the layers' values for Movement, unless the queue features have done so."""
    if not run.files.has_result("activations"):
        indices = inputs_to_plot(order_of(run.table()), run.settings.scoring.seed)
        arrays = ActivationRecorder(open_model(run, report).subject, indices).arrays(report)
        run.files.save_result("activations", **arrays)


def _prepare_movement(run: StoredRun, report: ProgressCallback) -> None:
    drawable = run.facts.inputs >= MIN_POINTS and run.facts.has_model
    if run.files.has_result("movement") or not drawable:
        return
    if not run.facts.black_box:  # whose queries were counted beforehand, and may cost money
        save_activations(run, report)
    if run.files.has_result("activations"):
        Jobs(run).start("movement")


def _save_samples(run: StoredRun, opened: OpenedJob) -> None:
    subject, dataset = opened.subject, opened.subject.dataset
    indices = np.unique(np.linspace(0, len(dataset) - 1, SAMPLES).astype(int))
    inputs = subject.read(indices)
    run.files.save_result(
        "samples",
        **({} if opened.truth is None else {"truth": opened.truth[indices]}),
        indices=indices,
        scores=screen(subject, inputs, opened.settings.scoring),
        shape=np.array(inputs.values.shape[1:]),
        span=np.array([inputs.values.min(), inputs.values.max()], float),
        unreadable=np.array([(file.name, file.reason) for file in dataset.unreadable], str),
    )


def _needs_augmentations(run: StoredRun, opened: OpenedJob) -> bool:
    has_opinions = uses_opinions(run.settings.ranking.method) or opened.panel.members
    return bool(has_opinions or run.policy().order == "learning")


def _facts(run: StoredRun, opened: OpenedJob) -> Facts:
    subject, queries = opened.subject, opened.queries()
    if queries is not None and _needs_augmentations(run, opened):
        queries += feature_queries(subject) * len(subject.dataset)
    return Facts(
        inputs=len(subject.dataset),
        has_outside=bool(opened.outside),
        positive=subject.task.positive,
        threshold=subject.task.threshold,
        form=subject.dataset.form,
        n_outputs=subject.n_outputs,
        class_names=opened.class_names,
        description=subject.description,
        output_kind=subject.output_kind,
        black_box=subject.black_box,
        device=str(subject.device),
        notes=opened.notes,
        has_truth=opened.truth is not None,
        has_train=opened.train is not None,
        has_train_truth=opened.train_truth is not None,
        queries=queries,
        presets=[asdict(trial) for trial in opened.presets],
        readings=list(map(asdict, (*opened.readings, *opened.opinion_readings))),
    )
