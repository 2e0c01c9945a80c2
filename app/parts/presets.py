"""Asking how images were normalised in training, where the model does not say."""

import streamlit as st

from certpri_core.store.stored_run import Facts, PresetTrial

_MEANINGS = {
    "none": "Pixels from 0 to 1",
    "symmetric": "Pixels from −1 to 1",
    "0-255": "Pixels from 0 to 255",
    "imagenet": "ImageNet's mean and deviation",
    "cifar10": "CIFAR-10's mean and deviation",
    "mnist": "MNIST's mean and deviation",
    "clip": "CLIP's mean and deviation",
    "own": "Your own mean and deviation",
}


def ask_for_preset(facts: Facts, key: str) -> PresetTrial | None:
    """The lead's choice, if it is not what the check ran with."""
    trials = [PresetTrial(**trial) for trial in facts.presets]
    if len(trials) < 2:
        return None
    captions = [
        f"{_figures(trial)} on {trial.inputs} inputs"
        + " · as checked" * (trial is trials[0])
        + " · **clearly better**" * trial.better
        for trial in trials
    ]
    place = st.radio(
        "How were the images scaled when this model was trained? Its file does not say.",
        range(len(trials)),
        format_func=lambda at: f"{_MEANINGS[trials[at].name]} ({trials[at].name})",
        captions=captions,
        key=f"preset-{key}",
    )
    if trials[0].measure == "confidence":
        st.caption(
            "Do not go by confidence: pixels that are too large make any model sure. Separation "
            "is how far its top class stands out, and tends to be highest with the right scaling. "
            "Ground truth or your own predictions settle it."
        )
    return trials[place] if place else None


def _figures(trial: PresetTrial) -> str:
    if trial.measure == "accuracy":
        return f"Accuracy {trial.value:.0%}"
    return f"Separation {trial.merit:.2f}, confidence {trial.value:.0%}"
