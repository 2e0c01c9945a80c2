"""The second-opinion panels of New run, Manage and Inspect."""

from collections import Counter
from typing import Any

import streamlit as st

from certpri_core.options.settings import FIELDS
from certpri_core.run import Run
from certpri_core.store.uploads import Upload

from .column_roles import checked_columns
from .job_progress import show_latest_job
from .opinion_uploads import sort_uploads
from .safe_text import bold, errors_shown, muted, notice
from .settings_form import TRUST_LABEL, hub_field, setting_fields, upload_of
from .text_table import show_table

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
    "A pretrained network that knows which inputs are alike, or a .npy with one row per input. "
    "A prediction that is out of line with those of similar inputs comes sooner."
)
_AUGMENTATIONS = {
    "noise": "with noise",
    "fade": "faded",
    "simplify": "simplified",
    "blur": "blurred",
    "shift": "shifted",
    "mirror": "mirrored",
}


def opinion_fields() -> dict[str, Any]:
    """Draw New run's upload fields, and return them as keywords of `create_run`."""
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
        named = hub_field(left, "new-opinion-hub"), hub_field(right, "new-encoder-hub")
    others = [*map(upload_of, models), *filter(None, named[:1])]
    return {"second_opinion": others, "embeddings": named[1] or upload_of(encoder)}


def manage_opinions(run: Run, shown: bool = True) -> None:
    """Unless the tab is `shown`, draw only its fields, so that they keep what was entered."""
    st.caption(_WHY)
    with st.container():  # so that the fields keep their place, and an upload goes on
        for section in (_show_summaries, _offer_removal) if shown else ():
            with errors_shown():
                section(run)
    with errors_shown():
        _show_add_form(run, shown)
    if shown:
        show_latest_job(run, "opinions")


def show_opinions(run: Run, index: int) -> None:
    opinions = run.opinions.on(index)
    if opinions is None:
        return
    st.subheader("Second opinions")
    for name, answer, disagrees in sorted(opinions.answers, key=lambda each: not each[2]):
        verb = "Disagrees" if disagrees else "Agrees"
        said = f"{verb}: {name} says {run.task.spell(answer)}"
        st.text(f"No answer: {name}" if answer is None else said)
    if opinions.views:
        counts = Counter(_AUGMENTATIONS[name] for name in opinions.overturning)
        which = ", ".join(name + f" ({n})" * (n > 1) for name, n in counts.items())
        st.text(
            f"The prediction changes under {len(opinions.overturning)} of {opinions.views} "
            f"augmentations (slightly changed copies of this input){': ' * bool(which)}{which}."
        )
    st.caption(f"The consensus of all opinions ranks it {opinions.rank:,} of {run.facts.inputs:,}.")


def _show_summaries(run: Run) -> None:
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
        show_table(rows)
        st.caption("The rest of the weight goes to the model's own prediction and augmentations.")
    for sentence in run.opinions.warnings():
        notice("warning", sentence)


def _offer_removal(run: Run) -> None:
    added = run.opinions.added()
    if added and run.policy.order != "learning":
        st.info("This queue keeps a fixed order. Let it learn from the labels to use the opinions.")
    for key, name in added.items():
        row = st.container(horizontal=True, wrap=False, vertical_alignment="center")
        with row.container():
            muted(name)
        if row.button("Remove", key=f"remove-{key}"):
            with errors_shown():
                run.opinions.remove(key, wait=False)


def _show_add_form(run: Run, shown: bool) -> None:
    left, right = st.columns(2)
    key = f"opinions-{run.id}-{len(run.opinions.added())}"
    label = "Other models, or files of their predictions"
    files = left.file_uploader(label, accept_multiple_files=True, help=_MODELS, key=f"{key}-model")
    encoder = right.file_uploader(
        "An encoder, or its embeddings", help=_ENCODER, key=f"{key}-encoder"
    )
    hub_model, hub_encoder = hub_field(left, f"{key}-hub"), hub_field(right, f"{key}-encoder-hub")
    uploaded = st.container()
    with st.expander("Advanced"):
        names = ("architecture", "outputs", "output_key")
        options = setting_fields([FIELDS[name] for name in names], "opinion")
    options["trust_code"] = st.checkbox(TRUST_LABEL)
    if not shown:
        return
    with uploaded:
        how = {name: options[name] for name in names[1:]}
        opinions = [
            {"second_opinion": upload, "columns": _show_upload(run, place, upload, code, how)}
            | code
            for place, (upload, code) in enumerate(sort_uploads(files))
        ]
    is_unclear = any(each["columns"] is None for each in opinions)
    named = {"second_opinion": hub_model, "embeddings": hub_encoder or upload_of(encoder)}
    opinions += [{keyword: given} for keyword, given in named.items() if given]
    label = f"Add the {len(opinions)} opinions" if len(opinions) > 1 else "Add the opinion"
    if st.button(label, type="primary", disabled=is_unclear):
        run.opinions.add_each([options | each for each in opinions], wait=False)


def _show_upload(
    run: Run, place: int, upload: Upload, code: dict[str, Any], how: dict[str, Any]
) -> str | None:
    """Show one opinion's files. Return a table's `columns`, "" for a model, or None if unclear."""
    with st.container(border=True, key=f"uploaded-opinion-{place}"):
        bold(upload.name, 1)
        if others := [each.name for each in (*upload.companions, *code.values())]:
            muted(f"With {', '.join(others)}")
        return checked_columns(run, upload, "predictions", place, **how)
