"""The Compare page compares ranking methods on ground truth, and retests a new model version."""

import streamlit as st

from certpri_core.analysis.retest import VersionCheck
from certpri_core.errors import InputError, warnings_in
from certpri_core.metrics.metric_names import FIGURES
from certpri_core.run import Run

from ..components import session
from ..components.candidate_form import version_fields
from ..components.job_progress import show_latest_job
from ..components.safe_text import bold, errors_shown, muted, notice
from ..components.text_table import show_table
from ..figures.metric_plots import comparison_plot
from ..figures.style import draw


def show() -> None:
    run = session.open_run()
    session.show_open_tab(
        {
            "Ranking methods": lambda: _compare_methods(run),
            "Retest a new model version": lambda: _retest(run),
        },
        "compare",
    )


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
    full = st.checkbox("Refine every input, which is slower than screening")
    if st.button("Compare", type="primary", disabled=not chosen):
        run.studies.compare(chosen, refine="all" if full else "0", wait=False)
    show_latest_job(run, "compare")
    result = run.studies.comparison()
    if result is None:
        return
    draw(comparison_plot(result, run.task), "comparison")
    show_table(
        {"Method": name} | {title: _three_places(figures[key]) for key, title in FIGURES.items()}
        for name, figures in result["methods"].items()
    )
    passes = "refining every input" if result["refine"] == "all" else "screening"
    st.caption(f"{result['inputs']:,} inputs with {result['bugs']:,} bugs; γ_L from {passes}.")
    if "learning" in result["methods"]:
        st.caption("The learning queue is one simulation. Small changes can alter its course.")


def _three_places(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"


def _retest(run: Run) -> None:
    with errors_shown():
        given = version_fields(run, "version")
        asked = st.button("Retest on the labeled inputs", type="primary", disabled=given is None)
        if asked and given:
            if not given[0]:
                raise InputError("Add the model first.")
            run.studies.check_version(given[0], wait=False, **given[1])
    show_latest_job(run, "version")
    if (retest := run.studies.version()) is not None:
        _show_retest(run, retest)


def _show_retest(run: Run, retest: VersionCheck) -> None:
    bold(retest.model)
    for sentence in warnings_in(retest.notes):
        notice("warning", sentence)

    def again() -> None:
        with errors_shown():
            run.studies.check_version_again(wait=False)

    if retest.uncovered:
        job = run.jobs.latest("version")
        st.button("Run it again on all labels", on_click=again, disabled=bool(job and job.running))
    bugs = {
        "Bugs fixed": retest.fixed,
        "Bugs remaining": retest.remaining,
        "New bugs": retest.new,
        "Unknown": retest.unknown,
    }
    for column, (name, ids) in zip(st.columns(len(bugs), border=True), bugs.items(), strict=True):
        column.metric(name, f"{len(ids):,}")
    if retest.unknown:
        muted(retest.unknown_text)
    st.caption(f"{len(retest.still_right):,} more are still right. {retest.caveat}")
    label, icon = "Get a verdict on Versions", ":material/arrow_forward:"
    st.page_link(session.page("versions"), label=label, icon=icon, query_params={"run": run.id})
    st.download_button(
        "Download CSV", retest.sheet.content, "version.csv", "text/csv", on_click="ignore"
    )
