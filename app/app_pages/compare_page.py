"""Ranking methods side by side on ground truth, and a new model version against the labels."""

import streamlit as st

from certpri_core.errors import InputError
from certpri_core.metrics.metric_names import FIGURES
from certpri_core.options.settings import FIELDS
from certpri_core.run import Run

from ..components import session
from ..components.job_progress import show_latest_job
from ..components.safe_text import bold, errors_shown, muted
from ..components.settings_form import TRUST, fields_of, model_uploads
from ..figures.metric_plots import comparison_plot
from ..figures.style import draw


def show() -> None:
    st.title("Compare")
    run = session.open_run()
    methods, version = st.tabs(["Ranking methods", "A new model version"])
    with methods:
        _compare_methods(run)
    with version:
        _check_version(run)


def _compare_methods(run: Run) -> None:
    if not run.facts.has_truth:
        st.info(
            "Methods are compared on full ground truth, which this run lacks. Labels that were "
            "collected in one method's order would favour that method."
        )
        return
    usable, lacking = run.studies.methods()
    chosen = st.multiselect(
        "Methods",
        usable,
        usable,
        accept_new_options=True,
        help="Type a blend such as certpri+deepgini:0.7. 'learning' gets 1,000 simulated labels. "
        "It and 'consensus' use the run's second opinions, which Manage can add.",
    )
    if lacking:
        with st.expander(f"{len(lacking)} methods do not apply to this run"):
            muted("\n".join([*lacking, "Training data is added when a run is created."]))
    full = st.checkbox("Run Algorithm 1 in full, which is slower than the screen pass")
    if st.button("Compare", type="primary", disabled=not chosen):
        run.studies.compare(chosen, refine="all" if full else "0", wait=False)
    show_latest_job(run, "compare")
    result = run.studies.comparison()
    if result is None:
        return
    draw(comparison_plot(result, run.task), "comparison")
    st.dataframe(
        [
            {"Method": name, **{title: figures[key] for key, title in FIGURES.items()}}
            for name, figures in result["methods"].items()
        ],
        hide_index=True,
        placeholder="–",
        column_config={t: st.column_config.NumberColumn(format="%.3f") for t in FIGURES.values()},
    )
    passes = "Algorithm 1 in full" if result["refine"] == "all" else "the screen pass"
    st.caption(f"{result['inputs']:,} inputs with {result['bugs']:,} bugs; γ_L from {passes}.")
    if "learning" in result["methods"]:
        st.caption("The learning queue is one simulation. Small changes can alter its course.")


def _check_version(run: Run) -> None:
    with st.form("version", border=False):
        files = st.file_uploader("The new model", accept_multiple_files=True)
        options = fields_of([FIELDS["architecture"], FIELDS["outputs"]], "version", across=2)
        options["trust_code"] = st.checkbox(TRUST)
        submitted = st.form_submit_button("Check against the labels", type="primary")
    with errors_shown():
        if submitted:
            model, code = model_uploads(files)
            if model is None:
                raise InputError("Add the model first.")
            options |= {"model_code": code} if code else {}
            run.studies.check_version(model, wait=False, **options)
    show_latest_job(run, "version")
    check = run.studies.version()
    if check is None:
        return
    bold(check.model)
    counts = {"Bugs fixed": check.fixed, "Bugs remaining": check.remaining, "New bugs": check.new}
    for column, (name, ids) in zip(st.columns(3, border=True), counts.items(), strict=True):
        column.metric(name, f"{len(ids):,}")
    st.caption(
        f"{len(check.still_right):,} more are still right. The labels lean towards the old model's "
        "weak spots, so new bugs elsewhere are not seen."
    )
    st.download_button(
        "Download CSV", check.sheet.content, "version.csv", "text/csv", on_click="ignore"
    )
