"""What a lead says of a new version of the model."""

from numbers import Real

from certpri_core.errors import InputError
from certpri_core.options.model_options import ModelOptions

VERSION_OPTIONS = (*ModelOptions.__dataclass_fields__, "columns", "classes", "threshold")
CHANGE_EXPORTS = ("disagreements", "broke", "mended", "classes", "slices")
TRAINED_ON = {
    "no": "None of the labels",
    "exported": "The exported training sets",
    "all": "Every label so far",
}
TRAINED_ON_HELP = (
    "Which of the earlier labels the new version was trained on: no, exported (the training sets "
    "that were exported) or all. Needed after an export that was not --without-checks."
)


def checked_margin(margin: object) -> float | None:
    if margin is None:
        return None
    if isinstance(margin, bool) or not (isinstance(margin, Real) and 0 <= float(margin) < 1):
        raise InputError(
            f"not_worse_than is {margin!r}. Use a share from 0 to below 1, such as 0.01 for one "
            "point of accuracy."
        )
    return float(margin)
