"""The settings that say how to load and run a model."""

from dataclasses import dataclass

from certpri_core.options.fields import check_choices, setting


@dataclass(frozen=True)
class ModelOptions:
    device: str = setting("auto", "Where the model runs: auto, cpu, cuda, cuda:N or mps.")
    black_box: bool = setting(False, "Use the model's outputs only, with no gradients.")
    trust_code: bool = setting(False, "Allow a pickled model or a .py file to run its code.")
    model_code: str | None = setting(None, "A model.py that builds the architecture.", file=True)
    architecture: str | None = setting(
        None, "A torchvision architecture. Recognised from the weights if not set."
    )
    outputs: str = setting(
        "auto",
        "What a classifier returns. Detected if 'auto'.",
        choices=("auto", "logits", "probabilities", "log-probabilities", "sigmoid", "logit"),
    )

    def __post_init__(self) -> None:
        check_choices(self)
