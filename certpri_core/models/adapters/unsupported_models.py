"""Recognises models that give no single prediction an input: detectors, encoders and others."""

import re
from collections.abc import Mapping
from typing import Any

import torch

from certpri_core.errors import InputError
from certpri_core.models.adapters.pooler import BY_POSITION, POOLED
from certpri_core.tasks import Task
from certpri_core.utils.phrases import shape_text

NEEDED = "CertPri tests models that give one prediction an input: a class, classes or numbers."
DETECTOR = f"a detector: it finds objects in an image. {NEEDED}"
SEGMENTER = f"a segmenter: it labels each pixel. {NEEDED}"
ENCODER = (
    "an encoder: it describes an input, and predicts nothing. Give the model with its "
    "classification head. An encoder can serve as --embeddings."
)
USUAL_KEYS = ("logits", "logit", "log_probs", "probabilities", "probs", "predictions", "out")
FEATURE_CHANNELS = 256  # more than segmenters have classes
_OTHERS = {
    r"Detection|Grounding|Keypoint|PoseEstimation": DETECTOR,
    r"Segmentation|^Sam\d*Model": SEGMENTER,
    r"DepthEstimation|SuperResolution|Matting": f"a model of values for each pixel. {NEEDED}",
    r"TokenClassification|FrameClassification": f"a tagger: it labels each token. {NEEDED}",
    r"QuestionAnswering|MultipleChoice": f"a model that answers questions. {NEEDED}",
    r"CausalLM|LMHead|Generation|ForCTC": f"a model that writes text. {NEEDED}",
    r"Masked|PreTraining|(Model|Backbone|WithProjection|XVector)$": ENCODER,
}


def check_architecture(architecture: str, name: str) -> None:
    """Refuse a Hugging Face architecture whose name shows that it is no classifier."""
    if re.search(r"(Sequence|Image|Audio)Classification", architecture):
        return
    for pattern, purpose in _OTHERS.items():
        if re.search(pattern, architecture):
            raise InputError(f"{name} ({architecture}) is {purpose}")


def unsupported_reason(
    result: Any, entries: Mapping[str, Any], given: torch.Tensor, task: Task
) -> str | None:
    """Say from its outputs why a model is unsupported, in words that follow its name."""
    shapes = {key: tuple(getattr(value, "shape", ())) for key, value in entries.items()}
    if any(len(shapes.get(key, ())) == 2 for key in USUAL_KEYS):
        return None
    first = result[0] if isinstance(result, list) and result else None
    keys = [*entries, *(map(str, first) if isinstance(first, Mapping) else ())]
    if any(key.lower().endswith(("boxes", "dets")) for key in keys):
        return f"returns boxes, so it is {DETECTOR}"
    hidden = [key for key in keys if key in BY_POSITION or (key in POOLED and len(keys) == 1)]
    if hidden:
        return f"returns {hidden[0]}, so it is {ENCODER}"
    has_rows = any(sum(size > 1 for size in shape[1:]) <= 1 for shape in shapes.values())
    shape = next(iter(shapes.values()), ())
    if has_rows or not task.has_classes or shape[:1] != given.shape[:1]:
        return None
    said = f"returns {shape_text(shape[1:])} values an input, so it seems to be"
    if given.ndim < 4:
        is_steps = len(shape) == 3 and shape[1] in given.shape[1:]
        return f"{said} an encoder or a tagger, with a row a token or step. {NEEDED}" * is_steps
    if len(shape) == 3 and shape[1:] not in (given.shape[2:], given.shape[1:3]):
        return f"{said} a detector or an encoder, with a row a box or a patch. {NEEDED}"
    is_features = len(shape) == 4 and shape[1] >= FEATURE_CHANNELS and shape[1] > shape[2]
    return f"{said} {ENCODER if is_features else SEGMENTER}"
