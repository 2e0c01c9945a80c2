"""Warn of settings that were given, and that mean nothing to the job."""

from certpri_core.errors import warning
from certpri_core.options.fields import as_list, default_of, flag_of, spec_of
from certpri_core.options.settings import FIELDS, Settings

# An audit runs its model once, and measures nothing around an input.
NOT_IN_AN_AUDIT = (
    *("center", "norm", "radius", "batches", "samples", "output_min", "output_max", "precision"),
    *("refine", "scheduler", "train", "train_truth", "train_embeddings"),
)


_NOT_FOR_ARRAYS = (
    *("feature_columns", "ignore_columns", "category_columns", "categories", "keep_column_order"),
    *("missing", "scale", "table_encoding", "text_column", "sheet"),
)


def unused_settings(
    settings: Settings, form: str | None, *, has_model: bool, is_array: bool = False
) -> list[str]:
    """`form` is None for logged predictions that came without their inputs."""
    task, flags = settings.scoring.task, dict[str, list[str]]()
    for name, value in settings.keywords().items():
        spec = spec_of(FIELDS[name])
        if as_list(value) == as_list(default_of(FIELDS[name])):
            continue
        # Data of any form may be listed in a table, and so may its truth.
        forms = [form, *(() if spec.needs_model else ("table", "text"))] if form else spec.forms
        needs_columns = is_array and name in _NOT_FOR_ARRAYS
        if spec.applies(task, forms, has_model=has_model) and not needs_columns:
            continue
        where = "on an array" if needs_columns else f"on {form} data"
        if spec.tasks and task not in spec.tasks:
            where = f"for the task {task}"
        elif spec.needs_model and not has_model:
            where = "on logged predictions"
        flags.setdefault(where, []).append(flag_of(name))
    return [_no_effect(own, where) for where, own in flags.items()]


def unused_in_audit(settings: Settings) -> list[str]:
    given = settings.keywords()
    flags = [flag_of(name) for name in NOT_IN_AN_AUDIT if given[name] != default_of(FIELDS[name])]
    return [_no_effect(flags, "in an audit")] if flags else []


def _no_effect(flags: list[str], where: str) -> str:
    return warning(f"{', '.join(flags)} {'have' if flags[1:] else 'has'} no effect {where}.")
