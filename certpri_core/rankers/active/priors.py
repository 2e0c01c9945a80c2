"""The Gaussian prior of each queue feature's weight, and the words that explain the feature.

A classifier's bugs have two causes here. The *ordinary* one is that the input is hard. The
confidence and γ_L say so, so its weights start at their usual values and move little. A *blind
spot*, such as an attack, a backdoor or a shift, is assumed absent, but may depend on anything.
Keeping them apart lets one confident mistake redirect the queue without unlearning the rest.
"""

import numpy as np

from certpri_core.rankers.label_noise import WEIGHTS, has_cues

Prior = tuple[float, float]  # a weight's prior mean and spread

_ORDINARY: dict[str, Prior] = {
    "constant": (-2.7, 1.0),
    "rank": (0.4, 0.35),
    "confidence": (-1.2, 0.35),
    "confidence squared": (-0.3, 0.3),
    "class": (0.0, 0.3),
    "component": (0.0, 0.0),
    "kind": (0.0, 0.0),
    "consensus": (-0.2, 0.12),
    "support/input": (-0.05, 0.12),
    "class lead/input": (-0.05, 0.12),
    "isolation/middle": (0.05, 0.12),
    "isolation/input": (0.05, 0.12),
    "training support/last": (-0.2, 0.12),
    "training support": (-0.1, 0.12),
    "any other": (0.0, 0.12),
}
_BLIND_SPOT: dict[str, Prior] = {
    "constant": (-5.0, 1.5),
    "rank": (0.0, 0.0),
    "confidence": (0.0, 0.7),
    "confidence squared": (0.0, 1.4),
    "class": (0.0, 1.0),
    "component/last": (0.0, 0.72),
    "component/input": (0.0, 1.0),
    "kind": (0.0, 1.5),
    "any other": (0.0, 0.45),
}
_REGRESSION: dict[str, Prior] = {
    "constant": (-1.0, 0.7),
    "rank": (0.15, 0.15),
    "prediction": (0.0, 0.3),
    "component": (0.0, 0.3),
    "kind": (0.0, 0.2),
    "isolation": (0.06, 0.08),
    "training distance": (0.04, 0.08),
    "training error": (0.05, 0.08),
    "training spread": (0.03, 0.08),
    "any other": (0.0, 0.08),
}
# With second opinions, their consensus takes the place of the confidence and γ_L.
_CONSENSUS_ORDINARY: dict[str, Prior] = {
    "agreement": (-1.6, 0.35),
    "agreement squared": (-0.3, 0.15),
    "rank": (0.0, 0.15),
    "confidence": (0.0, 0.2),
    "class": (0.0, 0.25),
    "any other": (0.0, 0.08),
    "confidence squared": (0.0, 0.15),
    "consensus": (0.0, 0.12),
    "opinion": (-0.1, 0.35),
    "other opinion": (0.0, 0.25),
}
_CONSENSUS_BLIND_SPOT: dict[str, Prior] = {
    "agreement": (0.0, 0.0),
    "agreement squared": (0.0, 0.0),
    **dict.fromkeys(("opinion", "other opinion", "copies"), (-0.3, 0.8)),
}
_BLIND_SPOT_CONSTANTS = (-6.7, -4.5)  # if trials find nothing, and if they find bugs
_CONSENSUS_REGRESSION: dict[str, Prior] = {
    "agreement": (-0.2, 0.15),
    "agreement squared": (0.0, 0.05),
    "rank": (0.0, 0.1),
    "opinion": (0.0, 0.2),
}
# Where training labels predict the errors, a few labels have less to add.
_EXPECTED_ERROR_REGRESSION: dict[str, Prior] = {
    **{name: (mean / 2, spread / 2) for name, (mean, spread) in _REGRESSION.items()},
    "constant": _REGRESSION["constant"],
    "agreement": (-0.35, 0.15),
    "rank": (0.0, 0.1),
    "opinion": (0.0, 0.1),
}
# In an audit the cues say nearly all. The rank only breaks their ties.
_AUDIT: dict[str, Prior] = {
    **WEIGHTS,
    "constant": (-4.2, 2.0),
    "rank": (0.05, 0.02),
    "opinions' verdict": (-2.5, 1.0),
    "class": (0.0, 0.7),
    "component/last": (0.0, 0.7),
    "any other": (0.0, 0.08),
}

_TOPICS = {
    "how far the model rejects its label": ["label odds", "label margin", "label gap"],
    "its pair of classes": ["label confusion", "label likeness"],
    "the confidence of all opinions together": ["agreement", "agreement squared"],
    "a second opinion": ["opinion", "other opinion", "opinions' verdict"],
    "its place in the fixed order": ["rank"],
    "the model's confidence": ["confidence", "confidence squared", "top logit"],
    "the prediction itself": ["class", "prediction"],
    "how the prediction responds to small changes": [
        *("slope", "noise", "fade", "simplify", "blur", "shift", "mirror", "consensus", "copies")
    ],
    "the level and texture of its values": [
        *("mean", "contrast", "blank", "roughness", "fine grain", "grain")
    ],
    "how unusual it is": ["novelty", "isolation", "class distance"],
    "what the model predicts for similar inputs": ["support", "dissent", "class lead", "mismatch"],
    "the training inputs nearest to it": [
        "difficulty",
        *(f"training {name}" for name in ("distance", "support", "dissent", "error", "spread")),
    ],
    "its likeness to bugs already found": ["component", "kind"],
}
_TOPIC_OF = {name: topic for topic, names in _TOPICS.items() for name in names}


def priors(
    columns: list[str], *, has_classes: bool, evidence: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and spreads, each columns × causes, given the `blind_spot_evidence`."""
    causes = [_ORDINARY, _BLIND_SPOT] if has_classes else [_REGRESSION]
    if "agreement" in columns:
        constant = float(np.interp(evidence, (0, 1), _BLIND_SPOT_CONSTANTS))
        blind_spot = _CONSENSUS_BLIND_SPOT | {"constant": (constant, 1.5)}
        expected = _EXPECTED_ERROR_REGRESSION if "difficulty" in map(_stem, columns) else {}
        regression = _CONSENSUS_REGRESSION | expected
        changes = [_CONSENSUS_ORDINARY, blind_spot] if has_classes else [regression]
        causes = [cause | change for cause, change in zip(causes, changes, strict=True)]
    if has_cues(columns):
        causes[0] = _AUDIT if has_classes else _AUDIT | {"constant": _REGRESSION["constant"]}
    pairs = np.array([[_prior_of(column, cause) for cause in causes] for column in columns])
    # A space's components share its spread, so each of a narrow table's counts for more.
    sharing = [columns.count(name) if _stem(name) == "component" else 1 for name in columns]
    return pairs[..., 0], pairs[..., 1] / np.sqrt(sharing)[:, None]


def _prior_of(column: str, cause: dict[str, Prior]) -> Prior:
    return cause.get(column, cause.get(_stem(column), cause["any other"]))


def topic_of(column: str) -> str | None:
    return _TOPIC_OF.get(_stem(column))


def _stem(column: str) -> str:
    return column.partition("/")[0]
