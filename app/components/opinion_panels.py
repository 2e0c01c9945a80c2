"""Second opinions: offering them for a new run, adding one later, and who disagrees."""

from collections import Counter
from typing import Any

import streamlit as st

from certpri_core.options.settings import FIELDS
from certpri_core.run import Run

from .job_progress import show_latest_job
from .safe_text import errors_shown, muted, notice
from .settings_form import TRUST, fields_of, model_uploads, upload_of

OPINION_FIELDS = ("second_opinion", "embeddings", "train_embeddings")
_WHY = (
    "A model cannot see its own confident mistakes, but another one often can. Inputs on which "
    "they disagree come sooner. An opinion need not be better than your model, and one that is no "
    "help is left out."
)
_MODELS = (
    "An older version or a larger model for the same task. Or a table of its probabilities, logits "
    "or plain answers, with an id column or in the data's order."
)
_ENCODER = (
    "A pretrained network that knows which inputs are alike, or a .npy with one row an input. A "
    "prediction that is out of line with those of similar inputs comes sooner."
)
_VIEWS = {
    "noise": "with noise",
    "fade": "faded",
    "simplify": "simplified",
    "blur": "blurred",
    "shift": "shifted",
    "mirror": "mirrored",
}


def opinion_fields() -> dict[str, Any]:
    """For New run. Returns keywords of `create_run`."""
    with st.expander("Second opinions, to find more bugs"):
        st.caption(f"{_WHY} You can also add them later, under Manage.")
        left, right = st.columns(2)
        models = left.file_uploader(
            "Other models, or files of their predictions",
            accept_multiple_files=True,
            key="new-second_opinion",
            help=_MODELS,
        )
        encoder = right.file_uploader(
            "An encoder, or its embeddings", key="new-embeddings", help=_ENCODER
        )
    return {"second_opinion": list(map(upload_of, models)), "embeddings": upload_of(encoder)}


def manage_opinions(run: Run) -> None:
    st.caption(_WHY)
    if not run.is_open:
        st.info("Opinions can be added once the queue is open.")
        return
    with errors_shown():
        _standings(run)
    with errors_shown():
        _add(run)
    show_latest_job(run, "opinions")


def show_opinions(run: Run, index: int) -> None:
    """For Inspect."""
    hearing = run.opinions.on(index)
    if hearing is None:
        return
    st.subheader("Second opinions")
    for name, answer, disagrees in sorted(hearing.answers, key=lambda each: not each[2]):
        verb = "Disagrees" if disagrees else "Agrees"
        said = f"{verb}: {name} says {run.task.spell(answer)}"
        st.text(f"No answer: {name}" if answer is None else said)
    if hearing.views:
        counts = Counter(_VIEWS[name] for name in hearing.overturning)
        which = ", ".join(name + f" ({n})" * (n > 1) for name, n in counts.items())
        st.text(
            f"The model changes its mind on {len(hearing.overturning)} of {hearing.views} slightly "
            f"changed copies of this input{': ' * bool(which)}{which}."
        )
    st.caption(f"By all opinions together, it is number {hearing.rank:,} of {run.facts.inputs:,}.")


def _standings(run: Run) -> None:
    standings = run.opinions.standings()
    if standings:
        rows = [
            {
                "Opinion": each.name,
                "From": "You" if each.added else "Built in",
                "Inputs answered": each.answered,
                "Disagrees on": each.disagrees,
                "Weight before labels": f"{each.share:.0%}",
            }
            for each in standings
        ]
        st.dataframe(rows, hide_index=True, placeholder="–")
        st.caption("The rest of the weight is the model's own, on each input and changed copies.")
    for sentence in run.opinions.warnings():
        notice("warning", sentence)
    added = run.opinions.added()
    if added and run.policy.order != "learning":
        st.info("This queue keeps a fixed order. Let it learn from the labels to use the opinions.")
    for key, name in added.items():
        words, action = st.columns([4, 1], vertical_alignment="center")
        with words:
            muted(name)
        if action.button("Remove", key=f"remove-{key}", width="stretch"):
            run.opinions.remove(key, wait=False)


def _add(run: Run) -> None:
    with st.form(f"opinions-{run.id}-{len(run.opinions.added())}", border=False):
        left, right = st.columns(2)
        files = left.file_uploader(
            "Another model, or a file of its predictions", accept_multiple_files=True, help=_MODELS
        )
        encoder = right.file_uploader("An encoder, or its embeddings", help=_ENCODER)
        with st.expander("Advanced"):
            names = ("architecture", "outputs", "output_key")
            options = fields_of([FIELDS[name] for name in names], "opinion")
        options["trust_code"] = st.checkbox(TRUST)
        if st.form_submit_button("Add the opinion", type="primary"):
            model, code = model_uploads(files)
            options |= {"model_code": code} if code else {}
            run.opinions.add(model, embeddings=upload_of(encoder), wait=False, **options)
