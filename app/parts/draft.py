"""A draft run: what the model makes of a few inputs, before the long job."""

from collections.abc import Callable

import streamlit as st

from certpri_core.errors import routine, warnings_in
from certpri_core.run import Run

from . import cards, jobs, session, text
from .presets import ask_for_preset

Recheck = Callable[[dict[str, str]], None]


def show_draft(run: Run, advice: str, check_again: Recheck | None = None) -> None:
    """`advice` says what to do if the check has failed. `check_again` takes new settings."""
    with st.container(border=True):
        text.strong(run.name)
        if (state := run.state) == "draft":
            _offer_scoring(run, check_again)
            return
        jobs.follow(run.job, run.id, cancel=run.jobs.cancel, outdated=lambda _: run.state != state)
        if state != "checking":
            st.caption(advice)


def _offer_scoring(run: Run, check_again: Recheck | None) -> None:
    st.subheader("Does this look right?")
    asks = len(run.facts.presets) > 1
    pictures, question = st.columns([3, 2], gap="large") if asks else [st.container()] * 2
    with pictures:
        st.caption(
            "A few inputs as the model receives them. Wrong answers hint at a wrong scale."
            if run.facts.has_model
            else "A few inputs with their logged predictions. Check that they belong together."
        )
        _show_samples(run)
        show_facts(run)
    with question:
        other = ask_for_preset(run.facts, run.id)
    if estimate := run.studies.time_estimate():
        text.notice("info", estimate)
    if other is None:
        if st.button("Start scoring", type="primary", icon=":material/play_arrow:"):
            run.start()
            session.go("runs", run)
    elif check_again is not None:
        label = "Check again with this scaling"
        st.button(label, type="primary", on_click=check_again, args=[other.flags])
    else:
        settings = " and ".join(f"{name} {value}" for name, value in other.flags.items())
        text.notice("info", f"Start again, and set {settings} under Advanced, Image.")


def show_facts(run: Run) -> None:
    facts, samples = run.facts, run.studies.samples() or {}
    low, high = samples["span"]
    shape = "×".join(map(str, samples["shape"]))
    summary = (
        f"{facts.inputs:,} inputs ({facts.form}) of {shape} values each, from "
        f"{text.number(low)} to {text.number(high)} in these examples. "
        f"The model ({facts.description}, on {facts.device}) gives {facts.output_kind} "
        f"for {facts.n_outputs:,} outputs."
    )
    if not facts.has_model:
        summary = f"{facts.inputs:,} logged predictions, as {facts.output_kind}."
    for sentence in warnings_in(facts.notes):
        text.notice("warning", sentence)
    truth = f"Ground truth: {'yes' if facts.has_truth else 'none'}."
    text.quiet("\n".join([f"{summary} {truth}", *routine(facts.notes)]))
    if facts.queries is not None:
        text.notice("info", f"Scoring this black box takes {facts.queries:,} queries.")
    if len(unreadable := samples["unreadable"]):
        text.notice(
            "warning", f"Files that could not be read and are left out: {len(unreadable):,}"
        )
        st.dataframe({"File": unreadable[:, 0], "Reason": unreadable[:, 1]}, hide_index=True)


def _show_samples(run: Run) -> None:
    studies = run.studies
    samples, task, items = studies.samples() or {}, run.task, []
    truths = dict(zip(samples["indices"], map(task.known, samples.get("truth", ())), strict=False))
    ids = studies.dataset.ids(samples["indices"])
    for index, name, record in zip(samples["indices"], ids, samples["scores"], strict=True):
        lines = [f"Model: {task.spell(task.prediction(record))}", f"id {name}"]
        if (confidence := task.confidence(record)) is not None:
            lines.insert(1, f"{confidence:.0%} sure")
        if (true := truths.get(index)) is not None:
            lines.append(f"Truth: {task.spell(true)}")
        items.append((index, studies.dataset.model_preview(int(index)), lines))
    cards.gallery(items, "strip", "samples")
