"""The models that predict no one thing an input, and how Hugging Face's classes name them."""

import re

from certpri_core.errors import InputError

NEEDED = "CertPri tests models that give one prediction an input: a class, classes or numbers."
DETECTOR = f"a detector: it finds objects in an image. {NEEDED}"
SEGMENTER = f"a segmenter: it labels each pixel. {NEEDED}"
ENCODER = (
    "an encoder: it describes an input, and predicts nothing. Give the model with its "
    "classification head. An encoder can serve as --embeddings."
)
_OTHERS = {
    r"Detection|Grounding|Keypoint|PoseEstimation": DETECTOR,
    r"Segmentation|^Sam\d*Model": SEGMENTER,
    r"DepthEstimation|SuperResolution|Matting": f"a model of values for each pixel. {NEEDED}",
    r"TokenClassification|FrameClassification": f"a tagger: it labels each token. {NEEDED}",
    r"QuestionAnswering|MultipleChoice": f"a model that answers questions. {NEEDED}",
    r"CausalLM|LMHead|Generation|ForCTC": f"a model that writes text. {NEEDED}",
    r"Masked|PreTraining|(Model|Backbone|WithProjection|XVector)$": ENCODER,
}


def check_purpose(architecture: str, name: str) -> None:
    if re.search(r"(Sequence|Image|Audio)Classification", architecture):
        return
    for pattern, purpose in _OTHERS.items():
        if re.search(pattern, architecture):
            raise InputError(f"{name} ({architecture}) is {purpose}")
