"""The settings that say how to load and run a model."""

from dataclasses import dataclass

from certpri_core.options.fields import CLASSES, MODEL, check_values, setting

MODEL_FILES = ("model_code", "base_model", "processor")  # the settings that travel with a model
RUN_BY = ", run by "  # in the description of a model whose predictions come from its library


def earlier_choice(description: str) -> str:
    """Return the `predict_with` that runs a stored run's model as it ran when it was created."""
    return "library" if RUN_BY in description else "certpri"


@dataclass(frozen=True)
class ModelOptions:
    device: str = setting("auto", "Where the model runs: auto, cpu, cuda, cuda:N or mps.", **MODEL)
    black_box: bool = setting(False, "Use the model's outputs only, with no gradients.", **MODEL)
    trust_code: bool = setting(
        False, "Allow a pickled model or a .py file to run its code.", **MODEL
    )
    model_code: str | None = setting(
        None, "A model.py that builds the architecture.", file=True, **MODEL
    )
    architecture: str | None = setting(
        None,
        "An architecture of torchvision or timm, or a function or class in model_code. "
        "Recognised from the weights if not set.",
        **MODEL,
    )
    outputs: str = setting(
        "auto",
        "What a classifier returns. Detected if 'auto'.",
        choices=("auto", "logits", "probabilities", "log-probabilities", "sigmoid", "logit"),
        **CLASSES,
    )
    output_key: str | None = setting(
        None, "The name or position of the predictions, where a model returns a dict or tuple."
    )
    adjacency: str = setting(
        "auto",
        "How a graph model takes the edges. 'auto' tries an edge index, then a dense matrix.",
        choices=("auto", "edge-index", "dense", "normalized"),
        forms=("graph",),
        **MODEL,
    )
    no_speedups: bool = setting(
        False, "Take gradients from the model as it is, and not from a faster form.", **MODEL
    )
    predict_with: str = setting(
        "auto",
        "Whose call runs the model. 'auto' takes CertPri's, which gives gradients, if it agrees "
        "with that of the model's library.",
        choices=("auto", "certpri", "library"),
        **MODEL,
    )
    sparse: bool = setting(
        False,
        "The model gets its rows as a sparse matrix, whose zeros XGBoost reads as missing.",
        forms=("table",),
        **MODEL,
    )
    base_model: str | None = setting(
        None,
        "The folder, zip or hub name of the model that a PEFT adapter adapts.",
        file=True,
        **MODEL,
    )
    processor: str | None = setting(
        None,
        "A Hugging Face image processor or feature extractor, if the model has none beside it.",
        file=True,
        forms=("image", "speech"),
        **MODEL,
    )

    def __post_init__(self) -> None:
        check_values(self)


@dataclass(frozen=True)
class CheckOptions:
    """The setting that compares CertPri's predictions with the expected ones."""

    expect: str | None = setting(
        None,
        "Your own predictions for some or all inputs. If CertPri's differ, it stops and says why.",
        file=True,
    )

    def __post_init__(self) -> None:
        check_values(self)
