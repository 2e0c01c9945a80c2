"""Copy another version of the model, or its predictions, into a run for a job to read."""

from pathlib import Path
from typing import Any

from certpri_core.accounts import require_trust
from certpri_core.annotations.labels.class_lists import distinct_names, read_classes
from certpri_core.annotations.predictions.prediction_files import predictions_as_file
from certpri_core.errors import InputError
from certpri_core.options.column_settings import as_settings
from certpri_core.options.data_options import DataOptions
from certpri_core.options.fields import comma_separated
from certpri_core.options.version_options import VERSION_OPTIONS
from certpri_core.store.given_tables import as_table_file
from certpri_core.store.opinion_files import as_file
from certpri_core.store.stored_run import StoredRun
from certpri_core.store.uploads import Upload, check_array, is_log, store_model


def check_version(model: Any, options: dict[str, Any], *, signed_in: bool) -> None:
    if signed_in and not (is_log(model) or _is_answers(model) or predictions_as_file(model)):
        require_trust(options)
    if unknown := options.keys() - {*VERSION_OPTIONS}:
        raise InputError(f"{', '.join(sorted(unknown))}: a new version takes model options only.")
    check_array(model)


def store_version(
    run: StoredRun, folder: Path, model: Any, options: dict[str, Any]
) -> dict[str, Any]:
    """Return the `model` and the `options` that the job takes."""
    if _is_answers(model):
        model = as_file(model, folder / "answers")
    elif saved := predictions_as_file(model):
        model = Upload(*saved)
    # Trust and the kind of output belong to one file, so they do not carry over.
    options = {"trust_code": False, "outputs": "auto", "architecture": None} | options
    options["columns"] = as_settings(options.get("columns"))
    if (classes := options.pop("classes", None)) is not None:
        with as_table_file(classes, "classes") as path:
            options["class_names"] = distinct_names(read_classes(path, DataOptions()).names)
    if not isinstance(options.get("threshold"), str | None):
        options["threshold"] = comma_separated(options["threshold"])
    if is_log(model) == run.facts.has_model:  # a column is no key of a model's outputs
        options.setdefault("output_key", None)
    return {"model": store_model(run.files, folder, model, options), "options": options}


def _is_answers(given: Any) -> bool:
    """Return whether it is a list, a Series or an array of objects, which NumPy cannot save."""
    is_objects = getattr(getattr(given, "dtype", None), "kind", "") == "O"
    return isinstance(given, list | tuple) or hasattr(given, "to_frame") or is_objects
