"""The settings that say how to read a dataset."""

from dataclasses import dataclass

from certpri_core.options.fields import check_choices, setting


@dataclass(frozen=True)
class DataOptions:
    form: str = setting(
        "auto",
        "The form of the data. Detected if 'auto'.",
        choices=("auto", "image", "table", "text", "speech", "signal", "graph"),
    )
    classes: str | None = setting(None, "Class names, one a line, in the model's order.", file=True)
    truth: str | None = setting(None, "Ground truth: a table of ids and labels.", file=True)
    train: str | None = setting(None, "The training inputs, in the same form.", file=True)

    def __post_init__(self) -> None:
        check_choices(self)
