"""The settings that say how to read a dataset."""

import math
from dataclasses import dataclass
from typing import Any

from certpri_core.errors import InputError
from certpri_core.options.column_settings import ROLES, as_settings
from certpri_core.options.fields import CLASSES, MODEL, check_values, comma_separated, setting

FORMS = ("image", "table", "text", "speech", "signal", "graph")
_IMAGE: dict[str, Any] = {"forms": ("image",)}
_TABLE: dict[str, Any] = {"forms": ("table",)}
_TEXT: dict[str, Any] = {"forms": ("text",)}
_ROWS: dict[str, Any] = {"forms": ("table", "text")}
_SPEECH: dict[str, Any] = {"forms": ("speech",)}
_GRAPH: dict[str, Any] = {"forms": ("graph",)}
_LISTS = (
    *("resize", "crop", "mean", "std"),
    *("truth_column", "id_column", "text_column"),
    *("feature_columns", "ignore_columns", "category_columns"),
)


@dataclass(frozen=True)
class DataOptions:
    form: str = setting(
        "auto", "The form of the data. Detected if 'auto'.", choices=("auto", *FORMS)
    )
    classes: str | None = setting(
        None, "Class names, one a line, in the model's order.", file=True, **CLASSES
    )
    truth: str | None = setting(None, "Ground truth: a table of ids and labels.", file=True)
    train: str | None = setting(None, "The training inputs, in the same form.", file=True, **MODEL)
    train_truth: str | None = setting(
        None, "The training inputs' labels, if they do not hold their own.", file=True, **MODEL
    )
    truth_column: str | None = setting(
        None,
        "The column or .npz array that holds the ground truth (several: a,b), or 'none'. "
        "Detected if not set.",
    )
    truth_pattern: str | None = setting(
        None,
        "Take the ground truth from file names, such as {label}_*.",
        forms=("image", "speech", "text"),
    )
    label_numbers: str = setting(
        "auto",
        "How numbers stand for classes: as indices from 0, counted from 1, or sorted as text "
        "(0, 1, 10, 2) as ImageFolder sorts folders.",
        choices=("auto", "indices", "from-1", "text-order"),
        **CLASSES,
    )
    files: str | None = setting(
        None,
        "The folder or zip of the files that a table names. The table's own folder if not set.",
        file=True,
        forms=("image", "speech"),
    )
    metadata: str | None = setting(
        None,
        "A table of ids and any columns, for finding slices. The model never sees it.",
        file=True,
    )
    columns: tuple[str, ...] = setting(
        (),
        "The roles of the columns in a table of predictions, labels or metadata, as in "
        "id=image_name,scores=cat|dog. With several tables, start with the file's name and a "
        f"colon. The roles are {', '.join(ROLES)}.",
        many=True,
    )
    encoding: str | None = setting(
        None, "The code page of text files and zipped names that are not Unicode, such as cp1250."
    )
    decimal: str = setting(
        "auto", "The decimal mark in tables and label files.", choices=("auto", "point", "comma")
    )

    preset: str = setting(
        "auto",
        "The image size and pixel values that the model expects. 'auto' follows its architecture. "
        "One that normalises inside expects 'none' (0 to 1) or '0-255'.",
        choices=(
            *("auto", "none", "imagenet", "inception", "clip"),
            *("cifar10", "mnist", "symmetric", "0-255"),
        ),
        **_IMAGE,
        **MODEL,
    )
    resize: str | None = setting(
        None, "The shorter side in pixels (256), or height x width (224x224).", **_IMAGE, **MODEL
    )
    crop: str | None = setting(
        None, "A centre crop after resizing: 224, or 224x192.", **_IMAGE, **MODEL
    )
    mean: str | None = setting(
        None,
        "Subtracted from pixels in [0, 1]: one number, or one a channel (a,b,c).",
        **_IMAGE,
        **MODEL,
    )
    std: str | None = setting(
        None, "Pixels are then divided by this, given likewise.", **_IMAGE, **MODEL
    )
    color: str = setting(
        "auto",
        "The channels that the model reads.",
        choices=("auto", "rgb", "bgr", "gray", "rgba"),
        **_IMAGE,
    )
    bit_depth: int | None = setting(
        None,
        "The bits that 16-bit images use, such as 12. Their largest number is white.",
        **_IMAGE,
    )

    header: str = setting(
        "auto", "Whether the first row names the columns.", choices=("auto", "yes", "no"), **_ROWS
    )
    sheet: str | None = setting(None, "The sheet of a workbook. The first if not set.", **_ROWS)
    id_column: str | None = setting(None, "The column of ids, by name or number from 1, or 'none'.")
    feature_columns: str | None = setting(
        None, "The model's columns, in its order (a,b). All the others if not set.", **_TABLE
    )
    ignore_columns: str | None = setting(
        None, "Columns that neither the model nor the labeler sees (a,b).", **_TABLE
    )
    category_columns: str | None = setting(
        None, "Columns that hold categories although they look like numbers (a,b).", **_TABLE
    )
    categories: str = setting(
        "auto",
        "How categories become numbers. 'auto' takes the one that fits the model's width.",
        choices=("auto", "one-hot", "one-hot-missing", "drop-first", "ordinal"),
        **_TABLE,
        **MODEL,
    )
    keep_column_order: bool = setting(
        False,
        "Put one-hot columns where their column stood, not after the numbers.",
        **_TABLE,
        **MODEL,
    )
    missing: str = setting(
        "mean",
        "What stands in for a missing number.",
        choices=("mean", "median", "zero", "refuse"),
        **_TABLE,
        **MODEL,
    )
    scale: str = setting(
        "none",
        "How number columns were scaled in training.",
        choices=("none", "standard", "min-max"),
        **_TABLE,
        **MODEL,
    )
    table_encoding: str | None = setting(
        None, "A JSON file that spells out the training's encoding.", file=True, **_TABLE, **MODEL
    )

    text_column: str | None = setting(None, "The column of texts. Detected if not set.", **_TEXT)
    tokenizer: str | None = setting(
        None, "A tokenizer.json, or a vocabulary as text or JSON.", file=True, **_TEXT
    )
    max_tokens: int | None = setting(
        None, "Texts are cut or padded to this length.", **_TEXT, **MODEL
    )
    padding: str = setting(
        "auto", "Where short texts are padded.", choices=("auto", "end", "start"), **_TEXT, **MODEL
    )

    sample_rate: int | None = setting(
        None, "The model's sample rate in Hz. The files' commonest if not set.", **_SPEECH
    )
    seconds: float | None = setting(None, "Clips are cut or padded to this length.", **_SPEECH)

    edges: str = setting(
        "auto",
        "'undirected' adds each edge's reverse. 'auto' does so unless the file has edge_index.",
        choices=("auto", "undirected", "as-given"),
        **_GRAPH,
    )
    nodes: str | None = setting(
        None, "The array that selects the nodes to rank, or 'all'. test_mask if present.", **_GRAPH
    )

    def __post_init__(self) -> None:
        # Scripts pass numbers and sequences where the command line passes text.
        for name in _LISTS:
            value = getattr(self, name)
            if value is not None and not isinstance(value, str):
                object.__setattr__(self, name, comma_separated(value))
        if isinstance(self.header, bool):
            object.__setattr__(self, "header", "yes" if self.header else "no")
        object.__setattr__(self, "columns", as_settings(self.columns))
        check_values(self)
        for name in ("max_tokens", "sample_rate", "seconds"):
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and value > 0):
                raise InputError(f"{name} is {value}. Use a number above 0.")
        if self.bit_depth is not None and not 1 <= self.bit_depth <= 16:
            raise InputError(f"bit_depth is {self.bit_depth}. Use a number from 1 to 16.")
        if self.truth_pattern and self.truth_pattern.count("{label}") != 1:
            raise InputError(
                f"truth_pattern is {self.truth_pattern!r}. It needs {{label}} once, as in "
                "{label}_*."
            )
        if self.encoding:
            try:
                "a".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(
                    f"encoding is {self.encoding!r}, which is unknown. Use a name such as cp1252."
                ) from None
