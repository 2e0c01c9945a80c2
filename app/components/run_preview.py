"""The preview of a draft run, which shows a few predictions before scoring starts."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from certpri_core.annotations.reader.readings import Question, Reading
from certpri_core.errors import routine_notes, warnings_in
from certpri_core.run import Run
from certpri_core.store.stored_run import Facts, PresetResult
from certpri_core.utils.phrases import counted

from . import session
from .column_roles import ask_for_roles, show_roles
from .field_names import in_form_words
from .job_progress import show_job
from .js_widgets import gallery
from .safe_text import bold, format_number, muted, notice
from .text_table import show_table

PreviewAgain = Callable[[dict[str, Any]], None]
_MOST_LISTED = 1000
_PRESET_NAMES = {
    "none": "Pixels from 0 to 1",
    "symmetric": "Pixels from −1 to 1",
    "0-255": "Pixels from 0 to 255",
    "imagenet": "ImageNet's mean and deviation",
    "cifar10": "CIFAR-10's mean and deviation",
    "mnist": "MNIST's mean and deviation",
    "clip": "CLIP's mean and deviation",
    "own": "Your own mean and deviation",
}


def show_preview(run: Run, advice: str, preview_again: PreviewAgain) -> None:
    """Show the preview, or why it failed and `advice`. `preview_again` is given new settings."""
    with st.container(border=True):
        bold(run.name)
        state, job = run.state, run.job()
        if state == "draft":
            _offer_scoring(run, preview_again)
        elif state == "failed":
            error = Question((job and job.error) or "The preview was never started.")
            _ask(run, run.studies.question() or error, advice, preview_again)
        else:
            show_job(run.job, run.id, cancel=run.jobs.cancel, outdated=lambda _: run.state != state)


def form_notice(kind: str, message: str) -> None:
    """Show a message that says where on New run the fields are that it names."""
    notice(kind, in_form_words(message, with_places=True))


def _ask(run: Run, question: Question, advice: str, preview_again: PreviewAgain) -> None:
    key, readings, offer = f"draft-{run.id}", question.readings, question.offers_readings
    text = in_form_words(question.text, with_places=True)
    if question.answers:
        notice("warning", text)
        with st.container(horizontal=True):
            for words, settings in question.answers.items():
                if st.button(words):
                    preview_again(settings)
        setting = show_roles(run, readings[0], key) if readings else None
    else:
        setting = ask_for_roles(run, text, readings, key, offer=offer)
    if setting:
        preview_again(_with_roles(run, [setting]))
    if not (offer or question.answers):
        st.caption(advice)


def _offer_scoring(run: Run, preview_again: PreviewAgain) -> None:
    st.subheader("Does this look right?")
    asks = len(run.facts.presets) > 1
    pictures, question = st.columns([5, 2]) if asks else [st.container()] * 2
    with pictures:
        st.caption(
            "A few inputs as the model receives them. Many wrong predictions hint at a wrong scale."
            if not run.facts.is_logged
            else "A few inputs with their logged predictions. Check that they belong together."
        )
        _show_samples(run)
    with question:
        other = _ask_for_preset(run.facts, run.id)
    show_facts(run)
    roles = show_readings(run, fixed=False)
    if estimate := run.studies.time_estimate():
        form_notice("info", estimate)
    changes = (_with_roles(run, roles) if roles else {}) | (other.flags if other else {})
    if changes:
        what = " and ".join(["these roles"] * bool(roles) + ["this scaling"] * bool(other))
        if st.button(f"Preview again with {what}", type="primary"):
            preview_again(changes)
    elif st.button("Start scoring", type="primary", icon=":material/play_arrow:"):
        run.start()
        session.go("runs", run)


def show_readings(run: Run, *, fixed: bool) -> list[str]:
    """Show how each of the run's tables was read, and return a setting for each changed one."""
    changed = []
    for number, stored in enumerate(run.facts.readings):
        if len((reading := Reading(**stored)).columns) > 1:
            bold(f"The columns of {reading.file}", 1)
            changed.append(show_roles(run, reading, f"read-{run.id}-{number}", fixed=fixed))
    return list(filter(None, changed))


def _with_roles(run: Run, settings: list[str]) -> dict[str, Any]:
    return {"columns": [*run.settings.data.columns, *settings]}


def show_facts(run: Run) -> None:
    facts, samples = run.facts, run.studies.samples() or {}
    low, high = samples["span"]
    shape = "×".join(map(str, samples["shape"]))
    count = facts.n_outputs
    outputs = f"{count:,} classes" if run.task.has_classes else counted(count, "output")
    summary = (
        f"{facts.inputs:,} inputs ({facts.form}) of {shape} values each, from "
        f"{format_number(low)} to {format_number(high)} in these examples. "
        f"The model ({facts.description}, on {facts.device}) gives {facts.output_kind} "
        f"for {outputs}."
    )
    if facts.is_logged:
        summary = f"{facts.inputs:,} logged predictions, as {facts.output_kind}."
    notes = [in_form_words(note, with_places=run.is_draft) for note in facts.notes]
    for sentence in warnings_in(notes):
        notice("warning", sentence)
    truth = "" if facts.audit else f"Ground truth: {'yes' if facts.has_truth else 'none'}."
    muted("\n".join([f"{summary} {truth}", *routine_notes(notes)]))
    if facts.queries is not None:
        notice("info", f"Scoring this black box takes {facts.queries:,} queries.")
    if len(unreadable := samples["unreadable"]):
        notice("warning", f"Files that could not be read and are left out: {len(unreadable):,}")
        show_table({"File": file, "Reason": why} for file, why in unreadable[:_MOST_LISTED])


def _show_samples(run: Run) -> None:
    studies = run.studies
    samples, task, items = studies.samples() or {}, run.task, []
    truths = dict(zip(samples["indices"], map(task.known, samples.get("truth", ())), strict=False))
    ids, outside = studies.dataset.ids(samples["indices"]), studies.outside_answers()
    for index, name, record in zip(samples["indices"], ids, samples["scores"], strict=True):
        lines = [
            f"Model: {task.spell_answer(task.prediction(record), outside.get(index))}",
            f"id {name}",
        ]
        if (confidence := task.confidence(record)) is not None:
            lines.insert(1, f"{confidence:.0%} sure")
        if (true := truths.get(index)) is not None:
            lines.append(f"{'Given' if run.facts.audit else 'Truth'}: {task.spell(true)}")
        items.append((index, studies.dataset.model_preview(int(index)), lines))
    gallery(items, "strip", "samples")


def _ask_for_preset(facts: Facts, key: str) -> PresetResult | None:
    """Ask which pixel values the model takes. Return the choice unless it was previewed."""
    presets = [PresetResult(**preset) for preset in facts.presets]
    if len(presets) < 2:
        return None
    captions = [
        f"{_preset_scores(preset)} on {preset.inputs} inputs"
        + " · as previewed" * (preset is presets[0])
        + " · **clearly better**" * preset.better
        for preset in presets
    ]
    place = st.radio(
        "Which pixel values does this model expect? Its file does not say.",
        range(len(presets)),
        format_func=lambda at: f"{_PRESET_NAMES[presets[at].name]} ({presets[at].name})",
        captions=captions,
        key=f"preset-{key}",
    )
    st.caption(
        "Choose what goes into the file that you uploaded. A model that normalises inside expects "
        "plain pixels, from 0 to 1 or from 0 to 255, whatever it was trained with."
    )
    if presets[0].measure == "confidence":
        st.caption(
            "Do not go by confidence: pixels that are too large make any model sure. Separation "
            "is how far its top class stands out, and tends to be highest with the right scaling. "
            "Ground truth or expected predictions would settle it."
        )
    return presets[place] if place else None


def _preset_scores(preset: PresetResult) -> str:
    if preset.measure == "accuracy":
        return f"Accuracy {preset.value:.0%}"
    return f"Separation {preset.merit:.2f}, confidence {preset.value:.0%}"
